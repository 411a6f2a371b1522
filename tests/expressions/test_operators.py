"""Every operator through every back end, by way of what users call.

The expected values come from the plain evaluator and its finite differences. The machine, the
constants and the bounds get a closer look in test_evaluation.
"""

import math
from fractions import Fraction

import numpy as np
import pytest

import closedform as cf
import markovclt as mc
from markovclt.efficiency import finite_horizon, sensitivities
from markovclt.expressions.degree import is_linear_in
from markovclt.expressions.lattices import has_unmeetable_equality
from markovclt.expressions.operators import OPERATORS, BackEnd, Shape
from markovclt.expressions.parser import parse
from markovclt.expressions.tree import Name
from markovclt.io.modelfile.schema import build_model
from markovclt.models.infinite.evidence import landmarks
from tests.expressions.plain_evaluator import Unstable, plain_value, python_tree
from tests.models.samples import birth_death
from validation import simulate
from validation.analysis.formulas import linearized, read_formula

every_operator = pytest.mark.parametrize("name", OPERATORS)
SMOOTH_ENOUGH = [n for n, op in OPERATORS.items() if op.shape in (Shape.SMOOTH, Shape.KINKED)]
STEP = Fraction(1, 10**6)
A = Fraction(13, 10)
# The chain is uniform on n = 0, 1, 2, so the time average of n is 1.
RING = {
    "parameters": {"a": A},
    "state": {"n": 0},
    "transition": [{"rate": 1, "next": {"n": "n + 1 if n < 2 else 0"}}],
}


def written(name, x, y="0.7", z="2"):
    operator = OPERATORS[name]
    if not operator.binding:
        return f"{name}({', '.join([x, y][: operator.arity])})"
    forms = {"if": "(({1}) if ({0}) else ({2}))", "not": "(not ({0}))", "neg": "(-({0}))"}
    return forms.get(name, f"(({{0}}) {name} ({{1}}))").format(x, y, z)


def value(text, **names):
    return plain_value(python_tree(text), names)


def slope(text, name, at, **others):
    above, below = (value(text, **others, **{name: at + step}) for step in (STEP, -STEP))
    return (above - below) / float(2 * STEP)


def ring(**measures):
    return build_model(RING, "ring").with_measures(measures)


def in_states(name):
    """Both arguments move with a, and no state is at a kink or a jump."""
    return written(name, "a * (n + 1)", "a / 3 + 1")


@every_operator
def test_numbers_and_sensitivities_of_a_reward(name):
    text = in_states(name)
    model = ring(x=f"time_average({text})")
    mean = np.mean([value(text, a=A, n=n) for n in range(3)])
    assert model.solve().mean["x"] == pytest.approx(mean, rel=1e-12)
    derivative = np.mean([slope(text, "a", A, n=n) for n in range(3)])
    assert sensitivities(model).derivative["x"]["a"] == pytest.approx(derivative, abs=1e-7)


@every_operator
def test_formulas_and_claims_about_a_reward(name):
    model = ring(x=f"time_average({in_states(name)})")
    assert float(cf.derive(model).mean["x"]) == pytest.approx(model.solve().mean["x"], rel=1e-12)
    terms = [written(name, f"1.3 * {n + 1}", "1.3 / 3 + 1") for n in range(3)]
    assert cf.verify(model, "x", mean=f"({' + '.join(terms)}) / 3").status == "proved"
    assert cf.verify(model, "x", mean=f"({' + '.join(terms)}) / 3 + 1e-9").status == "refuted"


@pytest.mark.parametrize("name", SMOOTH_ENOUGH)
def test_the_three_delta_methods(name):
    text = written(name, "a * L", "L / 3 + 0.5")
    model = ring(L="time_average(n)", x=text)
    result, expected = model.solve(), slope(text, "L", Fraction(1), a=A)
    assert result.mean["x"] == pytest.approx(value(text, a=A, L=1))
    assert result.covariance[0, 1] / result.covariance[0, 0] == pytest.approx(expected)
    exact = cf.derive(model, bias=True)
    assert float(exact.covariance[0, 1] / exact.covariance[0, 0]) == pytest.approx(expected)
    formula = read_formula(written(name, "1.3 * L", "L / 3 + 0.5"), ["L"])
    assert linearized(formula, np.ones(1))[1][0] == pytest.approx(expected)
    # The bias tests the second derivatives, of which the two packages each have their own.
    run = finite_horizon(model, 1e5)
    bias = (run.mean["x"] - result.mean["x"]) * 1e5
    assert bias == pytest.approx(float(exact.bias["x"]), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("name", [name for name in OPERATORS if name not in SMOOTH_ENOUGH])
@pytest.mark.parametrize(
    "back_end", [lambda m: m.solve(), cf.derive, lambda m: simulate(m, horizon=5, seed=0)]
)
def test_what_jumps_is_refused_by_name_outside_an_average(name, back_end):
    model = ring(x=written(name, "time_average(n) * a"))
    with pytest.raises(mc.InputError, match=f"'{name}' .* not smooth"):
        back_end(model)


@every_operator
def test_what_is_called_linear_is(name):
    for text in (written(name, "x"), written(name, "0.7", "x"), written(name, "x", "x + 1")):
        points = [Fraction(k, 7) for k in (-20, -9, 2, 13, 24)]
        bends = np.diff([value(text, x=x) for x in points], 2)
        if is_linear_in(parse(text).root, Name):
            assert np.abs(bends).max() < 1e-12, text
    assert is_linear_in(parse(written(name, "x")).root, Name) == (
        name in ("+", "-", "*", "/", "neg")
    )


@every_operator
def test_an_equality_that_can_be_met_gets_no_warning(name):
    for first, second in ("n / 2", "3"), ("n", "n / 4 + 1"), ("2 * n + 1", "5"), ("n / 4", "1.5"):
        text = written(name, first, second)
        for n in range(-3, 6):
            try:
                met = value(text, n=Fraction(n))
            except Unstable:
                continue
            if math.isfinite(met):
                assert not has_unmeetable_equality(parse(f"{text} == {met!r}").root), (text, n)


@pytest.mark.parametrize("text", ["mod(n, 2) == 0.5", "mod(2 * n, 4) == 1", "ceil(n / 3) == 1.5"])
def test_a_remainder_that_cannot_be_met(text):
    with pytest.warns(mc.ModelWarning) as caught:
        ring(x=f"time_average({text})").solve()
    assert any("no whole number can meet" in str(warning.message) for warning in caught)


def landmarks_of(reward):
    model = birth_death(0.5, 1, reward)
    space = model.state_space()
    return landmarks(space, model.measures, space.chain({"n": 16})).of_rewards[:, 0]


@every_operator
def test_a_threshold_is_seen_through_any_operator(name):
    logical = {"if": "1", "and": "1", "or": "0", "not": "", "==": "0", "!=": "0"}
    arguments = ("n > 5000", logical[name]) if name in logical else ("1 + (n > 5000)", "1.5")
    assert (abs(landmarks_of(written(name, *arguments)) - 5001) <= 1).any()


@pytest.mark.parametrize("text", ["floor(n / 5000)", "mod(n, 5000)", "round(n / 10000)"])
def test_the_first_step_of_a_rounding_is_a_threshold(text):
    assert abs(landmarks_of(text)[0] - 5000) <= 1


@pytest.mark.parametrize("text", ["floor(a * 10)", "ceil(a * 10)", "round(a * 5)", "mod(2.6, a)"])
def test_there_is_no_derivative_at_a_jump(text):
    assert "a" in sensitivities(ring(x=f"time_average({text})")).skipped


def test_a_claim_is_read_on_both_sides_of_a_jump():
    model = ring(x="time_average(n) * a")
    assert cf.verify(model, "x", mean="a + mod(7, 2) - round(0.5)").status == "proved"
    assert cf.verify(model, "x", mean="a * (sin(a)^2 + cos(a)^2)").status == "proved"
    for claim in ("mod(a, 5)", "a * ceil(a / 5)", "a + round(a / 10)"):
        assert cf.verify(model, "x", mean=claim).status == "refuted"


def test_a_back_end_answers_for_each_operator_once():
    rules = dict.fromkeys(OPERATORS, print)
    without_mod = {name: rule for name, rule in rules.items() if name != "mod"}
    for wrong in (
        lambda: BackEnd(without_mod),
        lambda: BackEnd(rules, refuses=["mod"]),
        lambda: BackEnd(rules | {"modulo": print}),
    ):
        with pytest.raises(NotImplementedError, match="'mod"):
            wrong()
    with pytest.raises(mc.InputError, match="No mod here"):
        BackEnd(without_mod, refuses=["mod"], because="No {} here.")["mod"]
