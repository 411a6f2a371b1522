"""`markovclt service-level`, in each form of output."""

import csv
import io
import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import markovclt as mc
from markovclt.cli.main import main

PLAIN = "service-level --arrival-rate 2.4 --servers 3 --within 0.5"
SHORT_DAY = f"{PLAIN} --service-rate 0.9 --abandonment-rate 0.2 --horizon 20"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def test_json_has_the_keys_of_solve():
    found, solved = json.loads(run(f"{PLAIN} --json").stdout), mc.queues.erlang_c(1, 2).solve()
    assert found.keys() == solved.to_dict().keys()
    assert found["diagnostics"].keys() == solved.diagnostics.keys()
    assert found["variance"] == {"service_level": pytest.approx(2.77931481358)}


@pytest.mark.parametrize("line", [PLAIN, f"{PLAIN} --horizon 5000 --confidence 0.9", SHORT_DAY])
def test_a_saved_result_is_shown_again(line):
    assert run(f"{line} --output saved.json").stdout == run("show saved.json").stdout
    assert run("show saved.json --json").stdout == Path("saved.json").read_text()


def test_a_day_comes_first_and_every_form_has_its_warning():
    text = run(SHORT_DAY).stdout
    assert text.startswith("One day of length 20") and text.count("Do not trust") == 1
    assert text.index("Do not trust") < text.index("asymptotic variance")
    assert "Do not trust" in run(f"{SHORT_DAY} --latex").stdout
    table = run(f"{SHORT_DAY} --csv")
    first, *others = csv.DictReader(io.StringIO(table.stdout))
    day = mc.queues.service_level(2.4, 3, 0.5, 0.9, 0.2, horizon=20).day
    assert (float(first["low"]), float(first["high"])) == day.interval
    assert [row["low"] for row in others] == [""] * 3 and "Do not trust" in table.stderr


@pytest.mark.parametrize("damage", [{"interval": [0]}, {"doubts": 3}, {"horizon": "long"}])
def test_a_damaged_day_is_refused(damage):
    saved = mc.queues.service_level(2.4, 3, 0.5, horizon=20).to_dict()
    saved["day"] |= damage
    Path("saved.json").write_text(json.dumps(saved))
    with pytest.raises(mc.InputError, match="'day'"):
        mc.load_result("saved.json")


def test_refusals():
    unstable = run(f"{PLAIN} --service-rate 0.8")
    assert unstable.exit_code == 2 and "unstable" in unstable.stderr
    assert "Did you mean 'service-level'" in run("service_level").stderr
