"""`check` and `simulate` on chains with no single long run."""

import math

import numpy as np
import pytest
from scipy import stats

import markovclt as mc
from benchmarks.check_error_rates import RISK, endings, error_rates, game
from validation import check, simulate

LOST = {"lost": mc.time_average([0, 0, 1])}
TWO_WAYS = """
unbounded = ["n"]
[state]
way = 0
n = 0
[[transition]]
when = "way == 0"
rate = "100"
next = { way = "1" }
[[transition]]
when = "way == 0"
rate = "100"
next = { way = "2" }
[measures]
x = "time_average(way)"
"""


def played(lose, horizon, count):
    """Runs of the game, from its definition."""
    rng = np.random.default_rng(0)
    ended = np.maximum(horizon - rng.geometric(0.5, count), 0)
    return {"lost": ended * (rng.random(count) < lose) / horizon}


@pytest.mark.parametrize("horizon", [5, 10**9])
def test_a_wrong_chance_of_an_ending_is_caught(horizon):
    def checked(lose):
        runs = played(lose, horizon, 1000)
        return check(game(0.2), runs, measures=LOST, horizon=horizon, start=0)

    assert checked(0.2).passed
    wrong = checked(0.3)
    assert "mean too high" in wrong.measures["lost"].verdict
    assert wrong.measures["lost"].long_run_mean == pytest.approx(0.2)
    assert any("wrong chance" in note for note in wrong.notes)


def test_a_ratio_is_held_to_the_mean_of_each_runs_own():
    # The ratio is 1 / (T + 0.1) for an exponential time T. The ratio of the means is 1 / 1.1.
    chain = mc.Chain.from_generator([[-1, 1], [0, 0]])
    waited, ended = mc.time_average([1, 0]), mc.event_rate()
    time = np.minimum(np.random.default_rng(0).exponential(size=2000), 20)
    measures = {"x": ended / (waited + ended / 10)}
    assert check(chain, {"x": 1 / (time + 0.1)}, measures=measures, horizon=20).passed
    assert not check(chain, {"x": np.full(2000, 1 / 1.1)}, measures=measures, horizon=20).passed


def test_runs_too_long_to_repeat_get_cautious_tests():
    rates = np.array([[-2, 1, 0, 1], [0, -1, 1, 0], [0, 1, -1, 0], [0, 0, 0, 0]])
    chain, x = mc.Chain.from_generator(rates), mc.time_average([0, 1, 1, 0])

    def checked(ones, measure=x):
        runs = {"x": (np.arange(200) < ones) * 0.999999}
        return check(chain, runs, measures={"x": measure}, horizon=1e7, start=0)

    assert checked(105).passed and not checked(150).passed
    with pytest.raises(mc.LimitError, match="too long"):
        checked(100, x * x)


def test_a_start_is_needed():
    with pytest.raises(mc.ReducibleChainError, match="--start"):
        check(game(0.2), played(0.2, 5, 10), measures=LOST, horizon=5)
    with pytest.raises(mc.ReducibleChainError, match="--start"):
        simulate(game(0.2), LOST, horizon=5)


def test_a_simulation_gives_no_long_run_value():
    runs = simulate(game(0.2), LOST, horizon=5, start=0, replications=1000, seed=0)
    assert abs(runs.mean["lost"] - 0.1225) < 4 * math.sqrt(0.07149375 / 1000)
    assert runs.run_variance["lost"] == pytest.approx(0.07149375, rel=0.3)
    data = runs.to_dict()
    assert np.isnan([data["variance"]["lost"], *data["variance_interval"]["lost"]]).all()
    assert "asymptotic" not in str(runs) and "warm-up;" not in str(runs)
    with pytest.raises(mc.ReducibleChainError, match="Use replications"):
        simulate(game(0.2), LOST, horizon=500, start=0, method="batch_means")
    assert simulate(game(0.2), LOST, horizon=5, start=2, seed=0).no_clt is None


@pytest.mark.slow
def test_endings_that_only_the_runs_can_show(tmp_path):
    (path := tmp_path / "ways.toml").write_text(TWO_WAYS)
    runs = simulate(mc.load(path), horizon=100, replications=30, seed=0)
    assert any("different closed classes" in note for note in runs.notes)


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["two endings, 5 steps", "an ending in 1 run of 100,000"])
def test_false_alarms_are_as_promised(problem):
    rate = error_rates(endings()[problem]._replace(trials=1000))["false alarms"]
    assert rate * 1000 <= stats.binom.isf(1e-4, 1000, RISK)
