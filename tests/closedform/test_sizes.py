"""Formulas in a capacity or a number of servers, against numbers and against fixed sizes."""

import json
import random

import pytest
import sympy
from click.testing import CliRunner

import closedform as cf
import markovclt as mc
from closedform.commands.derive import command
from markovclt import queues
from tests.closedform.helpers import INLINE, example
from tests.closedform.sized_models import assert_right_at, random_station, station

MM1K = example("mm1k")
slow = pytest.mark.slow


def test_a_capacity_with_its_limit_at_a_load_of_one():
    model = MM1K.with_only(["number", "blocking"])
    result = cf.derive(model, symbols="lam, mu, K", **INLINE)
    for lam, K in [(2, 1), (3, 1), (2, 4), (1, 5)]:
        assert_right_at(result, model, lam=lam, mu=2, K=K)
    text = str(result)
    assert "blocking = rho**K*(1 - rho)/(1 - rho**(K + 1))\n    but 1/(K + 1)  if lam = mu" in text
    assert r"\rho^{K}" in result.latex()
    written = sympy.sympify(result.to_dict()["variance"]["number"])
    assert written.subs({"lam": 1, "mu": 1, "K": 1}) == sympy.Rational(1, 4)
    for impossible in (0, 2.5):
        with pytest.raises(mc.InputError, match="K"):
            result.at(K=impossible)


def test_servers_with_erlangs_sums():
    model = mc.load("M/M/s").with_only(["delayed"])
    result = cf.derive(model, **INLINE)
    assert "delayed = B/(B*rho - rho + 1)" in str(result)
    for s in (1, 3):
        assert_right_at(result, model, lam="0.8", s=s)
    with pytest.raises(mc.InputError, match="lam < s"):
        result.at(lam=2, s=2)
    with pytest.raises(mc.InputError, match="B names a sum"):
        result.at(lam="B")


@slow
@pytest.mark.filterwarnings("ignore:The condition")
@pytest.mark.parametrize("seed", range(2, 9))
def test_random_stations_at_small_sizes_and_balanced_rates(seed):
    model = random_station(random.Random(seed))
    result = cf.derive(model, symbols="lam, K, m", bias=True, **INLINE)
    for K, m, lam in [(1, 1, 1), (1, 3, 2), (2, 2, 2), (5, 2, 2), (4, 3, 1), (3, 5, 3)]:
        point = {"K": K, "m": m, "lam": lam}
        fixed = cf.derive(model.with_parameters(point), bias=True, **INLINE)
        assert dict(assert_right_at(result, model, **point).bias) == dict(fixed.bias)


_WALK = [("up", "n < K", "p", 1), ("down", "n > -K", "q", -1)]
_QUADRATIC = [("up", "n < K", "p * (n + 1) * (K - n)", 1), ("down", "n > 0", "n * q", -1)]
_MEASURES = {"size": "time_average(abs(n))", "falls": "event_rate(down)"}
_RATES = {"p": "1/4", "q": "1/3", "K": 3}


@slow
@pytest.mark.parametrize(
    ("model", "only", "points"),
    [
        (queues.mmsk(2, waiting_room=1), "sojourn", [{"s": 2, "k": 0}, {"s": 2, "k": 3}]),
        (queues.mmsk(2, waiting_room=1), "blocking", [{"s": 1, "k": 1}, {"s": 4, "k": 2}]),
        (queues.erlang_c(2, 3), "wait", [{"s": 3}, {"s": 8}]),
        (queues.erlang_b(2, 3), "utilization", [{"s": 1}, {"s": 6}]),
        (queues.finite_source(2, 3), "number", [{"N": 1}, {"N": 2}, {"N": 6}]),
        (queues.erlang_a(3, 2, 0.5, waiting_room=1), "abandoned", [{"k": 1}, {"k": 4}]),
        (mc.load("M/M/s/3"), "blocking", [{"lam": 2, "s": s} for s in (1, 2, 3)]),
        (station(_QUADRATIC, _MEASURES, **_RATES), None, [{"K": 1}, {"K": 4}]),
        (
            station(_WALK, _MEASURES, top='time = "discrete"', start="K", **_RATES),
            None,
            [{"K": 1, "p": "1/3"}, {"K": 3, "p": "1/3"}, {"K": 3, "p": "1/2"}],
        ),
    ],
)
def test_other_models(model, only, points):
    model = model.with_only(only and [only])
    result = cf.derive(model, symbols=list(points[0]), **INLINE)
    for point in points:
        assert_right_at(result, model, **point)


@slow
def test_a_size_at_which_a_measure_has_no_value_is_left_out():
    result = cf.derive(MM1K, {"x": "1 / time_average(n > 1)"}, symbols="K", **INLINE)
    assert result.at(K=2).mean["x"] == sympy.Rational(271, 81)
    assert "Not covered: K = 1" in result.notes[0]
    with pytest.raises(mc.InputError, match="no real value"):
        result.at(K=1)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("time_average(2 * n > K)", "not sums of whole sizes"),
        ("time_average(1 / (n + 1))", "no polynomial in n"),
        ("max(time_average(n), 2)", "whose branch depends"),
    ],
)
def test_what_is_out_of_reach_is_named(measure, message):
    with pytest.raises(mc.InputError, match=message):
        cf.derive(MM1K, {"x": measure}, symbols="K", **INLINE)


def test_parameters_without_values_are_symbols_that_meet_the_demands():
    arguments = ["M/M/12/K", "--set", "lam=1", "--only", "blocking", "--json"]
    data = json.loads(CliRunner().invoke(command, arguments).stdout)
    assert (data["symbols"], data["assumptions"], data["states"]) == (["K"], ["K >= 12"], None)


def test_a_list_stands_for_its_entries():
    model = example("line", N=2, K=1).with_only(["number"])
    result = cf.derive(model, symbols="mu", **INLINE)
    assert r"\mu_{2}" in result.latex()
    there = model.with_parameters({"mu[1]": 3, "mu[2]": 2}).solve().mean["number"]
    assert float(result.at(mu=[3, 2]).mean["number"]) == pytest.approx(there)
    assert cf.verify(model, "number", mean=result.to_dict()["mean"]["number"], **INLINE)
    wrong = cf.verify(model, "number", mean="sum(mu[i] for i in 1..N) / N", **INLINE)
    assert list(wrong.counterexample.point) == ["mu[1]", "mu[2]"]


@slow
@pytest.mark.parametrize(("size", "levels"), [("const int K;", "[0..K]"), ("const K = 9;", "int")])
def test_a_prism_command_must_have_probabilities_that_sum_to_one(tmp_path, size, levels):
    guard = "true" if levels == "int" else "n < K"
    text = f"""dtmc {size} module queue n : {levels} init 0;
        [] n = 0 -> 0.25 : (n' = 1) + 0.75 : true;
        [] n > 0 & {guard} -> 0.25 : (n' = n + 1) + FALL : (n' = n - 1);
        [] n > 0 & !({guard}) -> (n' = n - 1);
        endmodule label "empty" = n = 0;"""
    path = tmp_path / "queue.prism"
    path.write_text(text.replace("FALL", "0.75"))
    result, model = cf.derive(path, ["empty"], **INLINE), mc.load(path).with_only(["empty"])
    assert_right_at(result, model, **({} if levels == "int" else {"K": 3}))
    path.write_text(text.replace("FALL", "0.5"))
    with pytest.raises(mc.InputError, match="do not sum to 1"):
        cf.derive(path, ["empty"], **INLINE)
