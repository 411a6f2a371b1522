"""Runs that have no single long run, against high-precision matrix functions and formulas."""

import json
import math
import warnings

import mpmath
import numpy as np
import pytest
from click.testing import CliRunner

import markovclt as mc
from markovclt import queues
from markovclt.cli.main import main
from markovclt.efficiency import finite_horizon, horizon_curves, plan
from markovclt.efficiency.time import totals

GAME = mc.Chain.from_transition_matrix([[0.5, 0.4, 0.1], [0, 1, 0], [0, 0, 1]])
WON = {"won": mc.time_average([0, 1, 0])}
BRANCHING = """
unbounded = ["n"]
[state]
n = 1
[[transition]]
event = "birth"
rate = "2 * n"
next = { n = "n + 1" }
[[transition]]
when = "n > 0"
rate = "n"
next = { n = "n - 1" }
[measures]
size = "time_average(n)"
"""


def continuous(rates):
    rates = np.array(rates, dtype=float)
    return mc.Chain.from_generator(rates - np.diag(rates.sum(axis=1)))


def printed(result):
    return " ".join(str(result).split())


@pytest.fixture(params=["doubling", "path"])
def method(request, monkeypatch):
    if request.param == "path":
        monkeypatch.setattr(totals, "work_of_doubling", lambda *_: math.inf)


@mpmath.workdps(90)
def exact(rates, f, g, horizon, warm_up, discrete):
    """From state 0, by the first two derivatives of the moment generating function."""
    n = len(rates)
    q, first, second = mpmath.matrix(rates.tolist()), mpmath.zeros(n), mpmath.zeros(n)
    for i in range(n):
        q[i, :] /= sum(q[i, :]) if discrete else 1
        for j in range(n):
            earned = mpmath.mpf(g[i, j]) + (f[i] if discrete else 0)
            first[i, j], second[i, j] = q[i, j] * earned, q[i, j] * earned**2
        if not discrete:
            first[i, i], q[i, i] = f[i], -sum(q[i, :])
    system = mpmath.zeros(3 * n)
    for k in (0, n, 2 * n):
        system[k : k + n, k : k + n] = q
    system[:n, n : 2 * n], system[n : 2 * n, 2 * n :] = first, 2 * first
    system[:n, 2 * n :] = second

    def after(matrix, time):
        return matrix ** int(time) if discrete else mpmath.expm(matrix * time)

    row = after(q, warm_up)[0, :] * after(system, horizon)[:n, :]
    mean = sum(row[0, n : 2 * n]) / horizon
    return float(mean), float(sum(row[0, 2 * n :]) / horizon / horizon - mean**2)


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 6))]
)
def test_random_chains(method, seed):
    rng, discrete = np.random.default_rng(seed), seed % 2 == 1
    # Two transient states, a class of two, and an absorbing state.
    rates = 10 ** -rng.uniform(0, 3, (5, 5))
    rates[2:, :2] = rates[2:4, 4] = rates[4, :4] = 0
    if discrete:
        rates /= rates.sum(axis=1, keepdims=True)
    else:
        np.fill_diagonal(rates, 0)
    chain = mc.Chain.from_transition_matrix(rates) if discrete else continuous(rates)
    f, g = rng.normal(size=5), rng.normal(size=(5, 5))
    horizon, warm_up = math.ceil(10 ** rng.uniform(0, 13)), int(rng.choice([0, 7]))
    measures = {"x": mc.time_average(f) + mc.event_rate(weight=lambda s, t: g[s, t])}
    result = finite_horizon(chain, horizon, measures=measures, start=0, warm_up=warm_up)
    expected = exact(rates, f, g, horizon, warm_up, discrete)
    assert (result.mean["x"], result.variance["x"]) == pytest.approx(expected, rel=1e-7, abs=0)


def test_five_steps_of_a_game(method):
    measures = WON | {"lost": mc.time_average([0, 0, 1]), "on": mc.time_average([1, 0, 0])}
    result = finite_horizon(GAME, 5, measures=measures, start=0)
    assert result.mean["won"] == pytest.approx(0.49)
    assert result.variance["won"] == pytest.approx(0.1059)
    assert result.covariance[0, 1] == pytest.approx(-0.49 * 0.1225)  # No run does both.
    assert result.long_run_mean == pytest.approx({"won": 0.8, "lost": 0.2, "on": 0})
    assert math.isnan(result.asymptotic_variance["won"]) and result.asymptotic_variance["on"] == 0


def test_a_rare_ending_keeps_its_digits(method):
    chain, lost = continuous([[0, 1, 1e-100], [0] * 3, [0] * 3]), mc.time_average([0, 0, 1])
    curves = horizon_curves(chain, [1e6, 1e9, 1e15], measures={"x": lost}, start=0)
    t = curves.horizons
    assert curves.mean["x"] * 1e100 == pytest.approx(1 - 1 / t, rel=1e-9)
    assert curves.variance["x"] * 1e100 == pytest.approx(1 - 2 / t + 2 / t**2, rel=1e-9)


def test_repairs_before_a_failure_that_is_very_far_off():
    chain = continuous([[0, 1e-7, 0], [1, 0, 1e-8], [0, 0, 0]])
    repairs = mc.event_rate(lambda s, t: (s, t) == (1, 0))
    measures = {"repairs": repairs, "wait": mc.time_average([0, 1, 0]) / repairs}
    for chosen in ({"repairs": repairs}, measures):
        result = finite_horizon(chain, 1e18, measures=chosen)
        # Their number is geometric.
        assert result.mean["repairs"] * 1e18 == pytest.approx(1e8, rel=1e-10)
        assert result.variance["repairs"] * 1e36 == pytest.approx(1e8 * (1e8 + 1), rel=1e-10)
    assert result.pooled == ("wait",) and result.mean["wait"] == pytest.approx(1, rel=1e-10)
    assert "many runs pooled: 'wait'" in printed(result)


def test_an_average_over_events_that_end(method):
    # Each of three dies at rate 1, so the deaths see 3, 2 and 1.
    chain = continuous(np.diag([1, 2, 3], k=-1))
    measures = {"seen": mc.event_average([0, 1, 2, 3], None)}
    result = plan(chain, measures=measures, start=3, horizon=200)
    assert result.finite_horizon.points[-1].mean["seen"] == pytest.approx(2)
    assert printed(result).startswith("There is no single CLT for 'seen'.")
    with pytest.raises(mc.InputError, match="--horizon"):
        plan(chain, measures=measures, start=3)
    with pytest.raises(mc.InputError, match="never happens from this start"):
        finite_horizon(chain, 1, measures={"x": mc.event_average(1, lambda s, t: t > s)})
    with pytest.raises(mc.InputError, match="not smooth"):
        finite_horizon(GAME, 1, measures={"x": "floor(time_average(1))"}, start=0)


def test_one_absorbing_state_gets_no_run_length_and_no_false_warning():
    chain = continuous([[0, 2], [0, 0]])
    with warnings.catch_warnings(action="error"):
        result = plan(chain, measures={"x": mc.event_rate(lambda s, t: True)}, horizon=1)
    assert printed(result).startswith("Every run from state 0 ends in the absorbing state 1")
    assert "Run lengths" not in printed(result) and "Recommended" not in printed(result)
    assert result.replications == {"x": math.ceil(1.959964**2 / math.expm1(2) / 0.01**2)}


def test_a_start_that_reaches_one_class_gets_the_whole_plan():
    rates = np.array([[0, 1, 0, 0], [0, 0, 2, 0], [0, 3, 0, 0], [0, 0, 0, 0]])

    def planned(size):
        f = np.arange(size)
        measures = {"f": mc.time_average(f), "seen": mc.event_average(f, None)}
        return plan(continuous(rates[:size, :size]), measures=measures, start=0, horizon=30)

    assert planned(4).no_clt is None and printed(planned(4)) == printed(planned(3))


def test_the_command(tmp_path):
    (path := tmp_path / "game.csv").write_text(
        ",on,won,lost\non,0.5,0.4,0.1\nwon,0,1,0\nlost,0,0,1"
    )

    def run(*options):
        return CliRunner().invoke(main, ["plan", str(path), *options])

    data = json.loads(run("--start", "on", "--horizon", "5", "--json").stdout)
    assert data["finite_horizon"][-1]["mean"]["won"] == pytest.approx(0.49)
    for key in ("variance", "run_length", "run_events", "half_width", "initial_bias"):
        assert data[key]["won"] is None
    assert data["warm_up"] is None and data["doubts"] and data["replications"]["won"] == 16944
    assert run("--start", "on", "--horizon", "5").stdout.startswith("There is no single CLT")
    assert "--start on" in run("--horizon", "5").output
    assert "--horizon T" in run("--start", "on").output


def test_an_unstable_queue_is_like_one_with_ample_room():
    def moments(model):
        result = finite_horizon(model, 20, measures=["number"], start="n=3", warm_up=5)
        return result.mean["number"], result.variance["number"]

    ample = queues.mmsk(1.5, waiting_room=150)
    assert moments(queues.mmsk(1.5)) == pytest.approx(moments(ample), rel=1e-9)
    with pytest.raises(mc.InputError, match=r"unstable.*--horizon"):
        plan(queues.mmsk(1.5))


@pytest.mark.slow
def test_a_population_that_multiplies(tmp_path):
    (path := tmp_path / "branching.toml").write_text(BRANCHING)
    result = finite_horizon(mc.load(path), 2, start="initial")
    assert result.mean["size"] == pytest.approx(math.expm1(2) / 2, rel=1e-9)
    with pytest.raises(mc.LimitError, match="shorter horizon"):
        finite_horizon(mc.load(path, max_states=2000), 50, start="initial")
