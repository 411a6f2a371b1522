"""Chains with several closed classes, from a start."""

import math
import warnings
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import markovclt as mc
from markovclt.io.modelfile.schema import build_model
from markovclt.models.base import solvable
from tests import reference
from tests.models.samples import DOWN, UP, rules_model

RUIN = Path(__file__).parents[2] / "examples" / "gamblers_ruin.toml"


def solve(rows, start, **measures):
    chain = rows if isinstance(rows, mc.Chain) else mc.Chain.from_transitions(rows)
    return solvable(chain).with_measures(measures).solve(start)


def in_state(*labels):
    return mc.time_average(dict.fromkeys(labels, 1))


def switch(name, on, off):
    return [(f"{name}0", f"{name}1", on, "on"), (f"{name}1", f"{name}0", off, "off")]


def notes(result):
    return " ".join(result.diagnostics["notes"])


@st.composite
def loops(draw):
    rate, event = st.integers(1, 40).map(lambda k: k / 8), st.sampled_from("ab")
    return 1, draw(st.lists(st.tuples(st.just(0), st.just(0), rate, event), max_size=3))


@settings(max_examples=25)
@given(st.lists(reference.chains() | loops(), min_size=2, max_size=4), st.integers(0, 99))
def test_random_chains_against_fractions(classes, seed):
    random = np.random.default_rng(seed)
    # From "s" and "t", which lead to each other, there are ways into every class.
    entry = random.integers(1, 9, (2, len(classes))).tolist()
    rows = [("s", "t", 3, "a"), ("t", "s", 2, "b")]
    for k, (count, own) in enumerate(classes):
        rows += [("s", (k, 0), entry[0][k]), ("t", (k, count - 1), entry[1][k])]
        rows += [((k, i), (k, j), rate, event) for i, j, rate, event in own]
    f = {(k, i): int(random.integers(1, 9)) for k, (n, _) in enumerate(classes) for i in range(n)}
    time, rate = mc.time_average(f), mc.event_rate("a")
    shuffled = [rows[k] for k in random.permutation(len(rows))]
    result = solve(shuffled, "s", time=time, rate=rate, ratio=rate / time)

    weights = [a + Fraction(3 * b, 2 + sum(entry[1])) for a, b in zip(*entry, strict=True)]
    mixture = np.zeros(3)
    assert len(result.classes) == len(classes)
    for ending in result.classes:
        k = ending.states[0][0]
        count, own = classes[k]
        functionals = [([f[k, i] for i in range(count)], [0] * len(own))]
        functionals.append(([0] * count, [int(event == "a") for *_, event in own]))
        (x, y), covariance = (
            reference.cumulants(count, own, functionals)
            if own
            else ((f[k, 0], 0), np.zeros((2, 2)))
        )
        jacobian = np.array([[1, 0], [0, 1], [-y / x / x, 1 / x]])
        found = [
            [ending.covariances.get(a, {}).get(b, 0) for b in result.names] for a in result.names
        ]
        assert np.array(found) == approx(jacobian @ covariance @ jacobian.T, rel=1e-10, abs=1e-13)
        assert list(ending.variance.values()) == np.diagonal(found).tolist()
        assert list(ending.mean.values()) == approx([x, y, y / x], rel=1e-12)
        assert ending.probability == approx(float(weights[k] / sum(weights)), rel=1e-13)
        assert ending.size == count
        mixture += float(weights[k] / sum(weights)) * np.array([x, y, y / x])
    assert list(result.mean.values()) == approx(mixture, rel=1e-12)


@pytest.mark.parametrize("start", ["initial", "fortune=3", "7", {"fortune": 1}, (9,), 0])
def test_the_gamblers_ruin(start):
    fortune = {"initial": 5, "fortune=3": 3, "7": 7, "{'fortune': 1}": 1, "(9,)": 9, "0": 0}
    odds = Fraction(52, 48)
    win = float((odds ** fortune[str(start)] - 1) / (odds**10 - 1))
    result = mc.load(RUIN).solve(start)
    assert result.mean == approx({"final_fortune": 10 * win, "broke": 1 - win}, rel=1e-13)
    assert np.isnan(result.covariance).all() if win else not result.covariance.any()


def test_a_distribution_as_the_start():
    rows = [("s", "a", 1), ("s", "b", 3), ("u", "c", 1)]
    for start in {"s": 0.5, "a": 0.5}, [0.5, 0.5, 0, 0, 0]:
        result = solve(rows, start, x=in_state("a"))
        assert {c.states: c.probability for c in result.classes} == {("a",): 0.625, ("b",): 0.375}
    with pytest.raises(mc.ReducibleChainError):
        solve(rows, "stationary", x=in_state("a"))


def test_classes_are_numbered_as_closed_class_counts_them():
    model = mc.load(RUIN)
    for start in "fortune=1", "fortune=9", "fortune=0":
        for ending in model.solve(start).classes:
            assert replace(model, closed_class=ending.number).chain().states == ending.states
    with pytest.raises(mc.InputError, match="outside the chosen closed class"):
        replace(model, closed_class=1).solve("fortune=0")


def test_with_one_class_a_start_is_only_checked():
    for model in mc.queues.erlang_b(2, 3), mc.queues.mmsk(0.5):
        assert model.solve("n=2").to_dict() == model.solve().to_dict()
        assert model.solve("initial").to_dict() == model.solve("stationary").to_dict()
        for slip in "m=2", "n=0.5", "initail":
            with pytest.raises(mc.InputError):
                model.solve(slip)
    with pytest.raises(mc.InputError, match="cannot be reached"):
        mc.queues.erlang_b(2, 3).solve("n=4")


def test_a_start_that_reaches_one_class_has_its_clt():
    rows = [("s", "a0", 1), ("t", "z", 1), *switch("a", 1, 4)]
    result = solve(rows, "s", x=in_state("a1"), y=mc.event_rate("on"))
    alone = solve(switch("a", 1, 4), None, x=in_state("a1"), y=mc.event_rate("on"))
    assert result.mean == alone.mean and (result.covariance == alone.covariance).all()
    assert [c.probability for c in result.classes] == [1] and not result.diagnostics["notes"]


def test_however_rare_another_limit_is_there_is_no_single_clt():
    rare = [("s", "a0", 1), ("s", "t", 1e-100), ("t", "a0", 1), *switch("a", 1, 4)]
    result = solve([*rare, ("t", "z", 1e-100)], "s", x=in_state("a1"), z=in_state("z"))
    assert result.mean == approx({"x": 0.2, "z": 1e-200}, rel=1e-13, abs=0)
    assert np.isnan(result.covariance).all()
    with pytest.warns(mc.AccuracyWarning):
        result = solve([*rare, ("t", "z", 1e-250)], "s", x=in_state("a1"), z=in_state("z"))
    assert np.isnan(result.covariance).all() and result.classes[1].probability == 0
    assert result.diagnostics["too_small"]["mean"] == ["z"] and "~0" in str(result)


def test_what_is_the_same_in_every_class_has_one_clt():
    rows = [("s", "a0", 1), ("s", "b0", 2), *switch("a", 0.3, 0.3), *switch("b", 0.1 * 3, 0.3)]
    same, crossed = in_state("a1", "b1"), in_state("a1", "b0")
    result = solve(rows, "s", same=same, twice=2 * same, crossed=crossed)
    variance = 1 / 4 / 0.3
    expected = np.array([[1, 2, np.nan], [2, 4, np.nan], [np.nan, np.nan, 1]]) * variance
    assert result.covariance == approx(expected, nan_ok=True)
    assert "no joint CLT" in notes(result) and "no single CLT" not in notes(result)


@pytest.mark.parametrize(("on", "off", "what"), [(2, 2, "variance"), (1, 1 + 1e-11, "value")])
def test_a_difference_in_the_variance_or_the_last_digits_is_enough(on, off, what):
    rows = [("s", "a0", 1), ("s", "b0", 2), *switch("a", 1, 1), *switch("b", on, off)]
    result = solve(rows, "s", x=in_state("a1", "b1"))
    assert result.mean["x"] == approx(0.5) and math.isnan(result.variance["x"])
    assert f"{what} depends" in notes(result)


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("time_average(n) / event_rate(e3)", math.nan),
        ("(time_average(n) / event_rate(e3)) ^ 0", math.nan),
        ("1 / (time_average(0.1) + time_average(0.2) - time_average(0.3 + n))", math.nan),
        ("event_average(n, e3)", math.nan),
        ("time_average(n / n)", math.nan),
        ("log(time_average(n))", math.nan),
        ("time_average(n) ^ -1", math.nan),
        ("sqrt(time_average(n))", 0),
        ("time_average(n) ^ 1.5", 0),
        ("1 + abs(time_average(n))", 1),
        ("max(time_average(n), event_rate(e3))", 0),
        ("min(time_average(n), event_rate(e3))", 0),
    ],
)
def test_a_measure_without_a_limit_or_a_clt_in_one_class(text, limit, size):
    rules = [("n == 1", 1, {"n": "0"}), ("n == 1", 3, {"n": "2"}), ("n == 2", 1, UP)]
    rules += [("n == 3", 1, DOWN), ("n == 0", size - 1, {"m": "1 - m"})]
    model = rules_model(rules, text, {"n": 1, "m": 0}, ()).with_measures({"y": "time_average(n)"})
    result = model.solve("initial")
    dead, alive = result.classes
    alone = replace(model, closed_class=2).solve()
    assert (alive.mean, alive.variance) == (alone.mean, alone.variance) and dead.size == size
    assert dead.mean == approx({"x": limit, "y": 0}, nan_ok=True)
    assert math.isnan(dead.variance["x"]) and "'x' in closed class 1" in notes(result)
    expected = {"x": limit / 4 + 0.75 * alone.mean["x"], "y": 0.75 * 2.5}
    assert result.mean == approx(expected, nan_ok=True)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "A + B - 2 * A * B / (1 + A) + exp(-A) + log(B) + sqrt(A * time_average(n))",
        "sin(A) * cos(B) + abs(A - B) + min(A, B) - 3 * max(A, B) + A ^ B + (-A) ^ 3 + 2 ^ B",
        "event_average(n, a) + event_rate(a or b, n / 7)",
    ],
)
def test_absorbing_states_agree_with_solving_each_alone(text, discrete):
    rules = [{"when": "n == 0", "rate": 0.25, "next": {"n": n}} for n in "123"]
    for event, rate in ("a", "n / 10"), ("b", "0.25"):
        rules.append({"event": event, "when": "n > 0", "rate": rate, "next": {"n": "n"}})
    measures = {"A": "event_rate(a)", "B": "event_rate(b)", "x": text}
    document = {"state": {"n": 0}, "transition": rules, "measures": measures}
    model = build_model(document | {"time": "discrete" if discrete else "continuous"}, "model")
    for ending in model.solve("initial").classes:
        alone = replace(model, closed_class=ending.number).solve()
        assert ending.mean == approx(alone.mean, rel=1e-13)
        assert ending.variance == approx(alone.variance, rel=1e-12)
        assert list(ending.covariances["A"].values())[:2] == approx(alone.covariance[0, :2])


def test_mistakes_in_a_measure_are_still_errors():
    model = mc.load(RUIN)
    with pytest.raises(mc.InputError, match="not smooth"):
        model.with_measures({"x": "floor(broke)"}).solve("initial")
    on_the_way = model.with_measures({"x": "time_average(1 / (fortune - 3))"})
    with pytest.raises(mc.InputError, match="fortune=3"):
        on_the_way.solve("initial")
    assert on_the_way.solve("fortune=10").mean["x"] == approx(1 / 7)


def test_periodic_classes_and_the_time_in_each_state():
    P = np.zeros((6, 6))
    P[0, [0, 1, 3]], P[[1, 2, 3, 4, 5], [2, 1, 4, 5, 3]] = [0.5, 0.2, 0.3], 1
    result = solvable(mc.Chain.from_transition_matrix(P)).solve(0)
    assert list(result.mean.values()) == approx([0, 0.2, 0.2, 0.2, 0.2, 0.2])
    assert [set(c.variance.values()) for c in result.classes] == [{0}, {0}]
    assert result.variance["0"] == 0 and math.isnan(result.variance["1"])


def test_a_fair_game_has_the_mean_zero():
    model = mc.load(RUIN).with_parameters(p=0.5, goal=13)
    assert model.with_measures({"gain": "final_fortune - 5"}).solve("initial").mean["gain"] == 0


def test_many_classes_give_few_lines_and_few_warnings():
    rows = [row for k in range(60) for row in [("s", f"{k}-0", k + 1), *switch(f"{k}-", 1, 2)]]
    on = mc.time_average(lambda label: label.endswith("1"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = solve(rows, "s", x=on, lossy=(on + 1e12) - 1e12)
    assert 0 < len(caught) <= 4 and caught[0].category is mc.AccuracyWarning
    assert len(str(result).splitlines()) < 80 and "50 more" in str(result)
    assert result.variance["x"] == approx(4 / 27)


def test_digits_that_are_lost_in_a_rare_absorbing_state_get_a_warning():
    big, small = mc.time_average({"b": 1e12}), mc.time_average({"a": 1, "b": 0.1})
    with pytest.warns(mc.AccuracyWarning, match="In closed class 2"):
        solve([("s", "a", 1), ("s", "b", 1e-9)], "s", x=(small + big) - big)


@pytest.mark.slow
def test_unbounded_variables_that_take_few_values():
    rules = [("n > 0 and s > 0", "n * s / 20", {"n": "n + 1", "s": "s - 1"}), ("n > 0", "n", DOWN)]
    declared, finite = (
        rules_model(rules, "time_average(s)", {"n": 1, "s": 30}, names) for names in ("ns", ())
    )
    result = declared.solve("initial")
    assert result.mean == finite.solve("initial").mean and len(result.classes) == 31
    assert replace(declared, closed_class=29).solve().mean == result.classes[28].mean


@pytest.mark.slow
def test_an_infinite_model_is_refused_unless_the_start_reaches_one_class():
    rules = [(True, "0.5 + f / 10", UP), ("n > 0", 1, DOWN)]
    model = rules_model([*rules, *(("f == 0", 1, {"f": f}) for f in "12")], state={"n": 0, "f": 0})
    model = replace(model, max_states=5000)
    with pytest.raises(mc.ReducibleChainError, match="Give n a capacity"):
        model.solve("initial")
    assert model.solve("f=2").mean["x"] == approx(0.7 / 0.3, rel=1e-9)
