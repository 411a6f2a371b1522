import random
from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import Matrix, Rational

import closedform as cf
import markovclt as mc
from markovclt import efficiency
from tests.closedform.helpers import INLINE, assert_matches, example, same

a, b, c, lam, mu = sympy.symbols("a b c lam mu")
INDICATORS = {str(k): mc.time_average({k: 1}) for k in range(3)}


def random_rows(seed, size, extra):
    """A cycle, random edges that may be loops or repeats, and a transient state."""
    draw = random.Random(seed)
    pairs = [(k, (k + 1) % size) for k in range(size)] + [(size, 0)]
    pairs += [(draw.randrange(size), draw.randrange(size)) for _ in range(extra)]
    events = ["x", "y", *(draw.choice(["x", "y", ("x", "y"), None]) for _ in pairs[2:])]
    rates = [Fraction(draw.randint(1, 9), draw.randint(1, 4)) for _ in pairs]
    return [(*pair, rate, event) for pair, rate, event in zip(pairs, rates, events, strict=True)]


def test_a_cycle_that_is_not_reversible():
    chain = cf.Chain.from_generator([[-1, 1, 0], [0, -2, 2], [3, 0, -3]])
    assert chain.stationary() == Matrix([[6, 3, 2]]) / 11
    assert chain.fundamental_matrix() == Matrix([[19, -7, -12], [-36, 26, 10], [-3, -18, 21]]) / 121
    expected = Matrix([[228, -150, -78], [-150, 156, -6], [-78, -6, 84]]) / 1331
    assert chain.clt(INDICATORS).covariance == expected


def test_discrete_time_differs_from_continuous_time():
    P = np.array([[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]])
    steps = cf.Chain.from_transition_matrix(P).clt(INDICATORS).covariance
    assert steps == Matrix([[134, -18, -116], [-18, 36, -18], [-116, -18, 134]]) / 375
    time = cf.Chain.from_generator(P - np.eye(3)).clt(INDICATORS).covariance
    assert time == Matrix([[224, -48, -176], [-48, 96, -48], [-176, -48, 224]]) / 375


def test_smallest_periodic_and_transient_chains():
    single = cf.Chain.from_transitions([(0, 0, a, "tick")]).clt({"N": mc.event_rate("tick")})
    assert (single.mean["N"], single.variance["N"]) == (a, a)
    first = {"first": mc.time_average([1, 0])}
    periodic = cf.Chain.from_transition_matrix([[0, 1], [1, 0]]).clt(first)
    assert periodic.variance["first"] == 0
    assert periodic.correlation[0, 0] is sympy.nan
    absorbed = cf.Chain.from_transition_matrix([[0.1, 0.9], [0, 1]]).clt(first, start=0)
    assert (absorbed.mean["first"], absorbed.bias["first"]) == (0, Rational(10, 9))


@pytest.mark.slow
def test_symbolic_results_satisfy_their_definitions():
    Q = Matrix([[-a - c, a, c], [0, -b, b], [c, 1, -c - 1]])
    chain = cf.Chain.from_generator(Q)
    pi, Z, ones = chain.stationary(), chain.fundamental_matrix(), sympy.ones(3, 1)
    f = Matrix([lam, 0, 2])
    residuals = [pi * Q, pi * Z, Z * ones, Q * Z - ones * pi + sympy.eye(3)]
    residuals.append(chain.solve_poisson(f) - Z * f)
    half = sympy.diag(*pi) * Z
    residuals.append(chain.clt(INDICATORS).covariance - half - half.T)
    assert all(same(entry, 0) for residual in residuals for entry in residual)


@pytest.mark.parametrize(("seed", "extra"), [(0, 3), (1, 8), (2, 20), (3, 70), (4, 70)])
def test_random_chains_match_the_numbers(seed, extra):
    rows = random_rows(seed, 9, extra)
    level, seen = mc.time_average(lambda k: k + 1), mc.event_average(lambda k: k * k + 1, "x")
    cost = mc.event_rate(("x", "y"), weight=lambda source, target: source - target + 10)
    mapped = mc.event_rate(weight={"x": 2, (0, 1): 0.5})
    measures = {
        "ratio": level / cost - seen,
        "smooth": np.exp(-level) + np.log(seen) * np.sqrt(cost),
        "powers": level ** Fraction(2, 3) + 2 ** (1 / seen) + abs(mapped - 1000) - level**-2,
    }
    chain = mc.Chain.from_transitions(rows)
    exact = cf.Chain.from_transitions(rows).clt(measures, start=9, **INLINE)
    assert_matches(exact, chain.clt(measures))
    planned = efficiency.plan(chain, measures=measures, horizon=1, start=9)
    for name in measures:
        bias = planned.initial_bias[name] + planned.nonlinearity_bias[name]
        assert float(exact.bias[name]) == pytest.approx(bias, rel=1e-8)


def test_events_in_discrete_time_match_the_numbers():
    P = [[Fraction(k, 6) for k in row] for row in [[1, 2, 3], [0, 5, 1], [4, 1, 1]]]
    measures = {
        "up": mc.event_rate(lambda source, target: target > source),
        "cost": mc.event_rate(weight=np.arange(9).reshape(3, 3)) / mc.time_average([1, 2, 4]),
    }
    numeric = mc.Chain.from_transition_matrix(P)
    assert_matches(cf.derive(numeric, measures), numeric.clt(measures))


def test_symbols_may_stand_in_measures():
    chain = cf.Chain.from_transitions([("up", "down", a), ("down", "up", b)])
    result = chain.clt({"cost": c * mc.time_average({"down": 1}) / Rational(1, 3)})
    assert same(result.variance["cost"], 9 * c**2 * 2 * a * b / (a + b) ** 3)


def test_rates_that_are_not_rational():
    def step(n):
        yield (n + 1) % 3, sympy.exp(-a * n) * sympy.sqrt(2)
        yield 0, sympy.sqrt(b)

    exact = cf.Chain.from_rules(0, step).clt(INDICATORS).at(a=0.5, b=3)
    numbers = mc.Chain.from_rules(
        0, lambda n: [(m, float(q.subs({a: 0.5, b: 3}))) for m, q in step(n)]
    )
    assert_matches(exact, numbers.clt(INDICATORS))


def test_rounded_floats_are_noted_and_rows_made_to_sum_to_one():
    result = cf.Chain.from_transition_matrix(np.full((3, 3), 1 / 3)).clt(INDICATORS)
    assert result.variance["0"] == Rational(2, 9)
    assert len(result.notes) == 2


def test_a_probability_brings_its_assumptions():
    chain = cf.Chain.from_transition_matrix([[1 - a, a], [b, 1 - b]], states="xy")
    result = chain.clt({"x": mc.time_average({"x": 1})})
    assert same(result.variance["x"], a * b * (2 - a - b) / (a + b) ** 3)
    assert set(map(str, result.assumptions)) == {"a > 0", "b > 0", "a < 1", "b < 1"}


def test_a_rate_that_cancels_is_no_transition():
    nothing = (a + 1) ** 2 - a**2 - 2 * a - 1
    chain = cf.Chain.from_transitions([(0, 1, nothing), (1, 0, a)])
    assert list(chain.stationary()) == [1, 0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cf.Chain.from_generator([[-a, b], [a, -b]]), "transposed"),
        (lambda: cf.Chain.from_generator([[1 - a, a], [b, 1 - b]]), "from_transition_matrix"),
        (lambda: cf.Chain.from_generator([[a, -a], [b, -b]]), "negative rate"),
        (lambda: cf.Chain.from_generator([[-a, a, 0], [b, -b, 0]]), "square"),
        (lambda: cf.Chain.from_transitions([(0, 1, "a")]), "SymPy expression"),
        (lambda: cf.Chain.from_transitions([(0, 1, sympy.oo)]), "finite"),
        (
            lambda: cf.Chain.from_transitions([(0, 1, a), (0, 2, b)]).stationary(),
            "2 closed classes",
        ),
        (lambda: cf.Chain.from_transitions([(0, 1, a)]).solve_poisson([1]), "2 states"),
        (lambda: cf.derive(3), "Expected a model"),
    ],
)
def test_bad_chains_are_refused(build, message):
    with pytest.raises(mc.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (mc.event_average([1, 2], "once"), "never happens"),
        (mc.event_rate("onse"), "Did you mean 'once'"),
        (np.sqrt(mc.time_average([1, 0])), "must be positive"),
        (abs(mc.time_average([1, 0])), "kink"),
    ],
)
def test_measures_without_a_clt_are_refused(measure, message):
    with pytest.raises(mc.InputError, match=f"Measure 'm'.*{message}"):
        cf.Chain.from_transitions([(0, 1, a, "once")]).clt({"m": measure})


def test_bias_from_a_distribution_is_the_mixture():
    chain, level = cf.Chain.from_transitions(random_rows(5, 3, 2)), {"L": mc.time_average(int)}
    first, second = (chain.clt(level, start=k, **INLINE).bias["L"] for k in (0, 1))
    assert chain.clt(level, start={0: 0.1, 1: 0.9}).bias["L"] == (first + 9 * second) / 10
    assert chain.clt(level, start="stationary").bias["L"] == 0


@pytest.mark.slow
def test_the_root_of_a_huge_fraction():
    model = example("erlang_loss").with_measures({"root": "sqrt(natural)"})
    exact, numeric = cf.derive(model), model.solve()
    assert_matches(exact, numeric)
    assert float(exact.correlation[0, 1]) == pytest.approx(numeric.correlation[0, 1])


@pytest.mark.slow
def test_four_states_with_twelve_symbols():
    rows = [(i, j, sympy.Symbol(f"q{i}{j}")) for i in range(4) for j in range(4) if i != j]
    values = {rate.name: 1 + k * k % 7 for k, (_, _, rate) in enumerate(rows)}
    result = cf.Chain.from_transitions(rows).clt(INDICATORS)
    numeric = mc.Chain.from_transitions([(i, j, values[q.name]) for i, j, q in rows]).clt(
        INDICATORS
    )
    np.testing.assert_allclose(
        result.covariance_function()(**values), numeric.covariance, rtol=1e-10
    )


@pytest.mark.slow
def test_five_hundred_states_in_fractions():
    rows = random_rows(6, 500, 2000)
    measures = {"L": mc.time_average(int), "W": mc.event_average(int, "x")}
    exact = cf.Chain.from_transitions(rows).clt(measures)
    assert_matches(exact, mc.Chain.from_transitions(rows).clt(measures))
