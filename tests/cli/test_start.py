"""`solve --start` and `sweep --start`, in each form of output."""

import csv
import io
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from pytest import approx

import markovclt as mc
from markovclt.cli.main import main

PLANT = """from,to,rate,event
brand new,up,3,accept
brand new,=scrap,1,reject
up,down,1,failure
down,up,4,repair
"""
MEASURES = "--measure 'x=time_average(down)' --measure 'r=x/event_rate(failure)'"
SOLVE = f"solve plant.csv --start 'brand new' {MEASURES}"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).parents[2] / "examples" / "gamblers_ruin.toml", "ruin.toml")
    Path("plant.csv").write_text(PLANT)


def run(line, *, fails=False):
    done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert bool(done.exit_code) == fails, done.output
    return done.output if fails else done.stdout


def data(line):
    return json.loads(run(f"{line} --json"))


@pytest.mark.parametrize("model", ["ruin.toml", "plant.csv"])
def test_the_error_gives_a_flag_that_can_be_pasted(model):
    flag = re.search(r"as in (--start .*?) \(in Python", run(f"solve {model}", fails=True))[1]
    assert len(data(f"solve {model} {flag}")["classes"]) == 2


def test_json():
    found = data(SOLVE)
    assert found["mean"] == {"x": approx(0.15), "r": None}
    assert found["variance"] == {"x": None, "r": None}
    working, scrapped = found["classes"]
    assert (working["number"], working["size"], working["states"]) == (1, 2, ["up", "down"])
    assert working["probability"] == approx(0.75)
    assert working["mean"] == approx({"x": 0.2, "r": 0.25})
    assert working["variance"]["x"] == working["covariances"]["x"]["x"] == approx(0.064)
    assert scrapped["mean"] == scrapped["variance"] == {"x": 0, "r": None}


def test_csv_and_latex():
    rows = list(csv.DictReader(io.StringIO(run(f"{SOLVE} --csv"))))
    assert [row["class"] for row in rows] == ["all", "all", "1", "1", "2", "2"]
    assert float(rows[0]["mean"]) == approx(0.15) and rows[0]["variance"] == ""
    assert float(rows[2]["variance"]) == approx(0.064) and rows[4]["states"] == "'=scrap"
    latex = run(f"{SOLVE} --latex")
    assert latex.count(r"\begin{tabular}") == 3 and r"1 & $0.75$ & 2 & up, down \\" in latex


@pytest.mark.parametrize("form", ["", "--json", "--csv", "--latex"])
def test_a_saved_result_is_shown_again(form):
    run(f"{SOLVE} --output saved.json")
    assert run(f"show saved.json {form}") == run(f"{SOLVE} {form}")


@pytest.mark.parametrize(
    "damage",
    [{"probability": 2}, {"number": "1"}, {"states": 3}, {"mean": {}}, {"covariances": {"x": 1}}],
)
def test_a_damaged_class_is_refused(damage):
    saved = data(SOLVE)
    saved["classes"][0] |= damage
    Path("saved.json").write_text(json.dumps(saved))
    with pytest.raises(mc.InputError, match="'classes'"):
        mc.load_result("saved.json")


def test_a_large_chain_with_no_measures_gives_the_chances():
    Path("fan.csv").write_text("from,to,rate\n" + "".join(f"0,{k},{k}\n" for k in range(1, 301)))
    text = run("solve fan.csv --start 0 --output saved.json")
    assert "290 more" in text and len(text.splitlines()) < 40 and run("show saved.json") == text
    rows = list(csv.DictReader(io.StringIO(run("show saved.json --csv"))))
    assert [float(r["probability"]) * 45150 for r in rows] == approx(list(range(1, 301)))


def test_the_initial_state_of_a_listed_chain():
    assert "has no initial state" in run("solve plant.csv --start initial", fails=True)
    Path("named.csv").write_text(PLANT.replace("brand new", "initial"))
    assert data("solve named.csv --start initial")["mean"]["=scrap"] == approx(0.25)
    Path("m.tra").write_text("4 3\n0 1 1\n0 2 3\n3 2 1\n")
    line = "solve m.tra --time continuous --measure 'x=time_average(state)' --start"
    for marked, mean in ("0: 0", 1.75), ("3: 0", 2):
        Path("m.lab").write_text(f'0="init"\n{marked}\n')
        assert data(f"{line} initial")["mean"]["x"] == approx(mean)
        assert data(f"{line} 0")["mean"]["x"] == approx(1.75)
    Path("m.lab").write_text('0="init"\n0: 0\n3: 0\n')
    assert "2 initial states" in run(f"{line} initial", fails=True)


def test_sensitivities_need_one_ending():
    assert "2 closed classes" in run("solve ruin.toml --start 5 --sensitivities", fails=True)
    found = data("solve ruin.toml --start 10 --sensitivities")
    assert found["sensitivities"]["mean"] == found["mean"] == {"final_fortune": 10, "broke": 0}


@pytest.mark.parametrize("output", ["sweep.csv", "sweep.json"])
def test_a_sweep_from_a_start_is_resumed_only_from_that_start(output, monkeypatch):
    line = f"sweep ruin.toml --set p=0.5 --vary goal=8,10 --workers 1 --output {output}"
    line += " --measure 'r=broke/final_fortune'"
    points = data(f"{line} --start fortune=goal-2")["points"]
    assert [point["mean"]["broke"] for point in points] == approx([2 / 8, 2 / 10])
    assert points[0]["variance"]["broke"] is None and "no single CLT" in points[0]["note"]
    assert "other settings" in run(f"{line} --start 3 --resume", fails=True)
    assert "not a variable" in run(f"{line} --start fortun=3", fails=True)
    monkeypatch.setattr("markovclt.efficiency.sweeps.running._solve_point", lambda *_: 1 / 0)
    assert data(f"{line} --start fortune=goal-2 --resume")["points"] == points


@pytest.mark.slow
def test_pictures():
    from matplotlib.figure import Figure

    run(f"{SOLVE} --plot endings.svg")
    assert Path("endings.svg").stat().st_size
    result = mc.load("ruin.toml").solve("initial")
    bars = mc.plots.closed_classes(result, ax=Figure().subplots()).patches
    assert [bar.get_width() for bar in bars] == [c.probability for c in result.classes]
    with pytest.raises(mc.InputError, match="no correlations"):
        mc.plots.correlation(result)
    with pytest.raises(mc.InputError, match="no ellipse"):
        mc.plots.ellipse(result, dict.fromkeys(result.names, (0, 1)), 10)
    with pytest.raises(mc.InputError, match="variance to draw"):
        mc.plots.sweep_variance(mc.efficiency.sweep(mc.load("ruin.toml"), {"p": [0.5]}, start=5))


RACE = """dtmc
const double p;
formula lead = p;
module race
  x : [0..2] init 0;
  [] x = 0 -> lead : (x' = 1) + 1 - lead : (x' = 2);
endmodule
label "won" = x = 1;
"""


def test_a_prism_model_starts_unasked():
    Path("race.pm").write_text(RACE)
    assert data("solve race.pm --set p=0.25")["mean"]["won"] == approx(0.25)
    assert data("solve race.pm --set p=0.25 --start x=2")["mean"]["won"] == 0
    assert "classes" not in data("solve race.pm --set p=0.25 --closed-class 1")
    line = "sweep race.pm --vary p=0.1,0.2 --workers 1 --output sweep.csv"
    assert [point["mean"]["won"] for point in data(line)["points"]] == approx([0.1, 0.2])
    run(f"{line} --resume")
    Path("race.pm").write_text(RACE.replace("lead = p", "lead = p / 2"))
    assert "another model" in run(f"{line} --resume", fails=True)
    Path("race.pm").write_text(RACE.replace(" init 0", "") + "init x < 2 endinit\n")
    assert "--start x=0" in run("solve race.pm --set p=0.25", fails=True)
