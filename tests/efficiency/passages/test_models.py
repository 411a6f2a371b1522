import json
import math
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import markovclt as mc
from markovclt.cli.main import main
from markovclt.efficiency import passage
from markovclt.errors import InputError, LimitError, ModelWarning

EXAMPLES = Path(__file__).parents[3] / "examples"
GAME = ",start,win,lose\nstart,0.5,0.4,0.1\nwin,0,1,0\nlose,0,0,1\n"
LINE = """unbounded = ["n"]
[state]
n = 1
[[transition]]
rate = "{up}"
next = {{ n = "n + 1" }}
[[transition]]
when = "n > 0"
rate = "{down}"
next = {{ n = "n - 1" }}
"""


@pytest.fixture
def written(tmp_path):
    def write(name, text, **options):
        (tmp_path / name).write_text(text)
        return mc.load(tmp_path / name, **options)

    return write


def numbers(result):
    return pytest.approx((result.probability, result.mean, result.variance), rel=1e-10, abs=0)


def test_the_command_prints_json(tmp_path):
    (tmp_path / "game.csv").write_text(GAME)
    arguments = ["passage", str(tmp_path / "game.csv"), "--target", "win", "--by", "2", "--json"]
    assert "--start start" in CliRunner().invoke(main, arguments).stderr
    found = json.loads(CliRunner().invoke(main, [*arguments, "--start", "start"]).stdout)
    keys = ("probability", "mean", "variance", "probability_by")
    assert [found[key] for key in keys] == pytest.approx([0.8, 2, 2, 0.6])
    found = json.loads(CliRunner().invoke(main, [*arguments, "--start", "lose"]).stdout)
    assert [found[key] for key in keys] == [0, None, None, 0]


@pytest.mark.parametrize(
    "target",
    ["win, lose", ["win", "lose"], "not start", "state != 'start'", lambda s: s != "start"],
)
def test_targets_in_a_matrix(written, target):
    assert numbers(passage(written("game.csv", GAME), target, start="start")) == (1, 2, 2)


def test_labels_and_variables_of_a_checker_file(written, tmp_path):
    (tmp_path / "m.lab").write_text('0="init" 1="full"\n0: 0\n2: 1\n')
    (tmp_path / "m.sta").write_text("(x,y)\n0:(0,0)\n1:(1,0)\n2:(1,1)\n")
    model = written("m.tra", "3 3\n0 1 2\n1 2 4\n2 0 3\n")
    for target in ("full", "y > 0", "x=1,y=1", (1, 1)):
        assert numbers(passage(model, target)) == (1, 0.75, 1 / 4 + 1 / 16)


@pytest.mark.parametrize(
    "target", ["failed > spare", "3", "failed=3", 3, "3, 4", [3, "failed > 5"]]
)
def test_targets_of_a_model_with_rules(target):
    model = mc.load(EXAMPLES / "redundant_disks.toml").with_parameters(life=8, rebuild=1)
    times = [1, (1 + 1) / (7 / 8), (1 + 16 / 7) / (6 / 8)]
    result = passage(model, target)
    assert (result.mean, result.start) == (pytest.approx(sum(times)), "state (failed=0)")
    assert passage(model, target, start="failed=2").mean == pytest.approx(times[2])


def test_a_start_that_is_a_distribution():
    lamp = mc.Chain.from_transitions([("lit", "dark", 1), ("dark", "lit", 3)])
    result = passage(lamp, "dark", start="stationary", by=0)
    assert numbers(result) == (1, 0.75, 1.5 - 0.75**2)
    assert result.probability_by == pytest.approx(0.25)
    assert numbers(passage(lamp, "dark", start="dark")) == (1, 0, 0)


def test_a_target_that_no_state_meets():
    with pytest.warns(ModelWarning, match="No state"):
        result = passage(mc.load(EXAMPLES / "mm1k.toml"), "n < 0", by=1)
    assert (result.probability, result.probability_by) == (0, 0) and math.isnan(result.mean)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "wn"}, "Did you mean 'win'"),
        ({"target": "win,los"}, "Did you mean 'lose'"),
        ({"target": "7"}, "not a state"),
        ({"target": []}, "no state"),
        ({"target": "win", "by": 1.5}, "whole number"),
        ({"target": "win", "by": -1}, "0 or more"),
    ],
)
def test_mistakes_are_refused(written, options, message):
    with pytest.raises(InputError, match=message):
        passage(written("game.csv", GAME), start="start", **options)


@pytest.mark.parametrize("stay", ["1e-14", "1e-30"])
def test_the_chance_that_rules_leave_over_keeps_its_digits(written, stay):
    model = written("m.toml", 'time = "discrete"\n' + LINE.format(up=f"1 - {stay}", down=0))
    assert numbers(passage(model, "n > 10")) == (1, 10, 10 * float(stay))


@pytest.mark.parametrize("lam", [0.5, 1, 2])
def test_overflow_of_a_queue_stable_or_not(lam):
    result = passage(mc.load(EXAMPLES / "mm1.toml").with_parameters(lam=lam), "n >= 100")
    climbs = np.cumsum((1 / lam) ** np.arange(1, 101))
    assert (result.mean, result.notes) == (pytest.approx(climbs.sum(), rel=1e-12), [])


def test_a_busy_period(written):
    result = passage(written("m.toml", LINE.format(up=0.5, down=1)), "n == 0")
    assert result.probability == 1 and numbers(result) == (1, 2, 1.5 / 0.5**3)
    assert "proves" in result.notes[0]


def test_extinction_of_a_growing_population(written):
    result = passage(written("m.toml", LINE.format(up="2 * n", down="n")), 0, by=1)
    assert (result.probability, result.mean) == pytest.approx((0.5, math.log(2)), rel=1e-12)
    assert result.probability_by == pytest.approx((math.e - 1) / (2 * math.e - 1), rel=1e-12)
    assert "not proved" in result.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("up", "down", "target"),
    [("2", "1", "n == 0 or n == 700"), ("2 * n", "n + n * n / 300", "n == 0")],
)
def test_what_lies_beyond_a_settled_box_is_not_missed(written, up, down, target):
    assert passage(written("m.toml", LINE.format(up=up, down=down)), target).probability == 1


def test_answers_that_do_not_settle_are_refused(written):
    model = written("m.toml", LINE.format(up=1, down=1), max_states=200)
    with pytest.raises(LimitError, match=r"between 0\.992\d+ and 1"):
        passage(model, "n == 0")
    with pytest.raises(LimitError, match="none of the"):
        passage(model, "n < 0")
    with pytest.raises(InputError, match="capacity"):
        passage(model, "n == 0", start="stationary")


def test_a_nearly_fixed_time_whose_means_are_not_whole():
    """One step in the middle is repeated with chance 0.4, so the variance is a geometric time's."""
    steps = np.eye(201, k=1)
    steps[100, 100:102], steps[200, 200] = (0.4, 0.6), 1
    found = passage(mc.Chain.from_transition_matrix(steps), 200, start=0)
    assert (found.mean, found.variance) == pytest.approx((199 + 1 / 0.6, 0.4 / 0.36), rel=1e-12)
