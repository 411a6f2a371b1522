"""The matrix-geometric method, against formulas and against generous finite chains."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from markovclt.chains.states import State
from markovclt.errors import InputError
from markovclt.expressions.parser import parse
from markovclt.expressions.program import evaluate
from markovclt.models.infinite.exact.base import Earnings, OutOfReach
from markovclt.models.infinite.exact.levels import solve_by_levels
from markovclt.queues import mmpp, phase_type_queue
from markovclt.queues.distributions import distribution
from markovclt.variance.poisson import solve_anchored
from tests.models.samples import DOWN, UP, birth_death, rules_model


def earnings(state=None, **jumps):
    """`e0="n"` earns n at the transitions of kind 0."""
    by_kind = {int(event[1:]): parse(text) for event, text in jumps.items()}
    return Earnings(parse(state) if state else None, by_kind)


NUMBER, ARRIVALS, DEPARTURES = earnings("n"), earnings(e0="1"), earnings(e1="1")
ONE = parse("1")


def solved(model, *functionals):
    return solve_by_levels(model.state_space(), functionals or [NUMBER])


def variance(solution):
    variation = solution.variation(np.eye(1))
    return variation.covariance[0, 0], variation.error[0, 0]


def assert_vouched(estimate, exact, digits):
    """The stated error covers the true one, and is itself small."""
    value, error = (np.ravel(part)[0] for part in estimate)
    assert abs(Fraction(value) - Fraction(exact)) <= error <= 10.0**-digits * abs(exact)


def assert_matches_finite(space, functionals, cap, rates=None, tolerance=1e-9):
    """Compare everything with the sums as they are defined, on the chain up to `cap`."""
    solution = solve_by_levels(space, functionals)
    chain = space.chain({space.rule_set.unbounded[0]: cap})
    moves, pi, count = chain.transitions, chain.factorization.stationary, len(chain.states)

    def in_states(expression):
        return evaluate(expression, chain.states.columns, chain.parameters, count)

    def at_moves(by_kind):
        values = np.zeros(len(moves))
        for kind, expression in by_kind.items():
            values[moves.kind == kind] = in_states(expression)[moves.source[moves.kind == kind]]
        return values

    g = np.column_stack([at_moves(own.jumps) for own in functionals])
    f = np.column_stack([in_states(own.state or parse("0")) for own in functionals])
    r = f + np.column_stack([moves.per_state(column, count) for column in g.T])
    poisson = solve_anchored(chain.factorization, r)
    b = poisson.b.values
    jumps = g + b[moves.target] - b[moves.source]
    covariance = (jumps.T * pi[moves.source] * moves.rate) @ jumps

    def close(value, error, expected, scale):
        assert (np.abs(value - expected) <= error + 1e-12 * scale + 1e-25).all()
        assert (error <= tolerance * scale + 1e-11).all()

    close(*solution.mean, poisson.mean, pi @ np.abs(r))
    variation = solution.variation(np.eye(len(functionals)))
    size = np.sqrt(covariance.diagonal() + pi[moves.source] * moves.rate @ g**2)
    close(variation.covariance, variation.error, covariance, np.outer(size, size))
    distance = np.abs(chain.states.columns[space.rule_set.unbounded[0]])
    for k in (0, int(np.argmin(np.abs(distance - cap // 4)))):
        close(*solution.bias(chain.states[k]), b[k] - pi @ b, np.abs(b[k]) + pi @ np.abs(b))
    rates = rates or {0: ONE}
    flux = pi[moves.source] * at_moves(rates)
    scale = np.abs(flux) @ (np.abs(g) + np.abs(jumps)) + pi @ np.abs(r)
    close(*solution.slopes(rates, functionals), flux @ jumps + poisson.mean, scale)
    return solution


@pytest.mark.parametrize(
    ("load", "digits"), [("0.001", 12), ("0.5", 12), ("0.999999", 7), ("0.9999999999", 3)]
)
def test_single_server_queue_at_any_load(load, digits):
    model, rho = birth_death(load, "1"), Fraction(load)
    solution, far = solved(model), State([10**6], ("n",))
    offset = rho / (1 - rho) ** 3
    assert_vouched(solution.mean, rho / (1 - rho), digits)
    assert_vouched(variance(solution), 2 * rho * (1 + rho) / (1 - rho) ** 4, digits)
    assert_vouched(solution.bias(model.initial), -offset, digits)
    assert_vouched(solution.bias(far), 10**6 * (10**6 + 1) / (2 - 2 * rho) - offset, digits - 1)
    assert_vouched(solution.slopes({0: ONE}, [Earnings()]), 1 / (1 - rho) ** 2, digits)
    assert variance(solution)[0] == pytest.approx(
        float(2 * rho * (1 + rho) / (1 - rho) ** 4), rel=10.0 ** -(digits + 2)
    )
    assert solution.decay == pytest.approx(-math.log(rho), rel=10.0**-digits)


@pytest.mark.parametrize("load", ["0.3", "0.999999"])
def test_arrivals_less_departures_have_no_variance(load):
    solution = solved(birth_death(load, "1"), ARRIVALS, DEPARTURES)
    variation = solution.variation(np.array([[1.0, -1.0], [0.0, 1.0]]))
    assert abs(variation.covariance[0, 0]) <= variation.error[0, 0] < 1e-6
    assert variation.error[0, 0] < 1e-9 * variation.gross[0]
    assert_vouched((variation.covariance[1, 1], variation.error[1, 1]), Fraction(load), 6)


def modulated(arrivals, service, switching, start=0):
    rules = [(True, arrivals, UP), ("n > 0", service, DOWN), (True, switching, {"u": "1 - u"})]
    return rules_model(rules, state={"n": start, "u": 0})


@pytest.mark.parametrize(
    ("switching", "mean", "expected"),
    [("0.01", 65.60673647907, 13829594.05456), ("1e-5", 60005.7498396, 1.116254412248e16)],
)
def test_long_bursts(switching, mean, expected):
    solution = solved(modulated("1.4 if u else 0.2", "1", switching))
    assert solution.mean.value[0] == pytest.approx(mean, rel=1e-10)
    assert variance(solution)[0] == pytest.approx(expected, rel=1e-10)
    assert variance(solution)[1] < 1e-8 * expected


def test_phases_that_almost_never_change():
    """Departures are Poisson to within a bounded amount, however the service varies."""
    solution = solved(modulated("1", "2 + u", "1e-9"), DEPARTURES)
    assert_vouched(variance(solution), 1, 9)


def test_phases_that_change_very_quickly():
    solution = solved(modulated("0.3 + u", "1", "1e9"), earnings("u"))
    assert_vouched(variance(solution), Fraction(1, 4 * 10**9), 9)


def test_departures_under_a_heavy_modulated_load():
    """They vary as the arrivals do, though b is a million times as large as their variance."""
    solution = solved(modulated("0.499999 + u", "1", "1"), DEPARTURES)
    assert_vouched(variance(solution), Fraction("0.999999") + Fraction(1, 4), 6)


@pytest.mark.parametrize("switching", ["1", "0.001"])
def test_many_phases_that_do_not_matter(switching):
    turns = [(True, switching, {"u": f"mod({a} * u + 1, 41)"}) for a in (1, 7)]
    rules = [(True, "0.999", UP), ("n > 0", "1", DOWN), *turns]
    solution, rho = solved(rules_model(rules, state={"n": 0, "u": 0})), Fraction("0.999")
    assert_vouched(variance(solution), 2 * rho * (1 + rho) / (1 - rho) ** 4, 8)


def test_rare_events_keep_their_digits():
    solution = solved(birth_death("0.5", "1"), earnings("n > 300"), earnings("n <= 300"))
    assert_vouched(solution.mean, Fraction(1, 2**301), 12)
    covariance = solution.variation(np.eye(2)).covariance
    assert covariance == pytest.approx(
        12 * 2.0**-301 * np.array([[1, -1], [-1, 1]]), rel=1e-12, abs=0
    )


def test_many_servers_are_rarely_idle():
    load, servers = Fraction(600), 620
    weights = [load**k / math.factorial(k) for k in range(servers + 1)]
    total = sum(weights) + weights[-1] * load / (servers - load)
    solution = solved(birth_death("600", "min(n, 620)"), earnings("n == 0"))
    assert solution.mean.value[0] == pytest.approx(float(1 / total), rel=1e-12, abs=0)


def test_slope_at_a_tiny_rate():
    rules = [
        (True, "0.5", UP),
        ("u == 1 and n > 0", "1", DOWN),
        ("u == 1", "1e-40", {"u": "0"}),
        ("u == 0", "0.01", {"u": "1"}),
    ]
    solution = solved(rules_model(rules, state={"n": 0, "u": 1}))
    assert_vouched(solution.slopes({2: ONE}, [Earnings()]), 10200, 10)


def test_slopes_may_have_thresholds_and_undefined_branches_of_their_own():
    solution = solved(birth_death("0.5", "1"))
    slope = solution.slopes({}, [earnings("0 / 0 if n == 20.5 else n > 40")])
    assert_vouched(slope, Fraction(1, 2**41), 12)
    with pytest.raises(OutOfReach):
        solution.slopes({}, [earnings("0 / 0 if n == 20 else 1")])


def test_what_earns_in_the_long_run():
    rush = modulated("0.5 if u else 2", "1", "0 if u else 0.01")
    functionals = earnings("u == 0"), earnings("n > 90"), earnings(e2="1"), earnings(e1="n > 3")
    solution = solved(rush, *functionals)
    assert solution.earning.tolist() == [False, True, False, True]
    assert solution.decay == pytest.approx(math.log(2))


def flip(updates):
    return {**updates, "u": "1 - u"}


SHAPES = {
    "batches": [(True, "0.1", {"n": "n + 5"}), ("n > 0", "min(n, 3) / 2", DOWN)],
    "bulk service": [(True, "2", UP), ("n > 0", "1", {"n": "max(n - 7, 0)"})],
    "parity": [(True, "1", UP), ("n > 0", "0.5 if mod(n, 2) == 0 else 4", DOWN)],
    "pairs": [(True, "1", {"n": "n + 2"}), ("n > 0", "3", {"n": "n - 2"})],
    "rounded jumps": [(True, "1", UP), ("n > 0", "2", {"n": "3 * floor((n - 1) / 3)"})],
    "phase tied to level": [(True, "1", flip(UP)), ("n > 0", "2 + u", flip(DOWN))],
    "long jump from idle": [(True, "1", {"n": "n + 1 if n else 30"}), ("n > 0", "2", DOWN)],
    "both sides": [(True, "1 if n > 2 else 3", UP), (True, "2", DOWN), (True, "1", flip({}))],
    "mirror image": [(True, "1", DOWN), ("n < 4", "2", UP)],
    "a floor below zero": [(True, "1", UP), ("n > -6", "2", DOWN)],
    "rush hour": [(True, "1 if u else 3", UP), ("n > 0", "2", DOWN), ("u == 0", "1", flip({}))],
    "absorbed": [("n > 0 or u == 0", "1", UP), ("n > 0", "2", {**DOWN, "u": "1"})],
    "hysteresis": [
        (True, "1", {**UP, "u": "u or n >= 12"}),
        ("n > 0", "3 if u else 0.8", {**DOWN, "u": "u and n > 4"}),
    ],
    "waits for five": [
        (True, "1", {**UP, "u": "u or n == 4"}),
        ("u", "2", {**DOWN, "u": "n > 1"}),
        ("u == 0", "n", {}),
    ],
    "a run of arrivals": [
        (True, "1", {**UP, "u": "min(u + 1, 9)"}),
        ("n > 0", "2 + (u == 9)", {**DOWN, "u": "9 if u == 9 and n > 1 else 0"}),
    ],
    "sinks before it climbs": [
        ("u == 0", "1", UP),
        ("n > 0 and u == 0", "2", {**DOWN, "u": "n == 3"}),
        ("u == 1", "1", {**DOWN, "u": "2 * (n > 1)"}),
        ("u == 2", "5", {"n": "n + 2 * (n > 1)", "u": "n > 1"}),
    ],
}
MEASURES = [
    NUMBER,
    earnings("(n - 3.5)**2 * (1 + u)"),
    earnings("floor(n / 2) if n > 6 else -u", e1="1"),
    ARRIVALS,
    earnings(e0="abs(n)", e1="-n * u"),
]


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_of_models(shape):
    space = rules_model(SHAPES[shape], state={"n": 0, "u": 0}).state_space()
    assert_matches_finite(space, MEASURES, 600, {0: ONE, 1: parse("n * n - u")})


def test_discrete_time():
    space = modulated("0.1 + 0.2 * u", "0.4", "0.3").state_space()
    space = replace(space, rule_set=replace(space.rule_set, discrete=True))
    assert_matches_finite(space, [NUMBER, earnings(e0="n", e3="n + u")], 200, {3: ONE})


def test_phase_type_queue_with_several_servers():
    arrivals = mmpp([0.5, 2.5], [[-1, 1], [2, -2]])
    space = phase_type_queue(arrivals, distribution(1, 0.4), servers=2).state_space()
    assert_matches_finite(space, [earnings("queue + busy1"), earnings(e2="queue")], 150)


def random_model(rng):
    """A few phases, sparsely connected, with jumps, thresholds and now and then a period."""
    phases, rules = int(rng.integers(1, 6)), []

    def rate(scale):
        low, high = np.round(scale * rng.uniform(0.2, 1, 2), 3)
        tests = ["1", f"n < {rng.integers(9)}", "mod(n + u, 3) == 1", "n * n > 5 * u + n"]
        return f"{low} if {rng.choice(tests, p=[0.5, 0.3, 0.1, 0.1])} else {high}"

    for u in range(phases):
        up, down = rng.integers(1, 4, 2)
        after = [{"u": str(rng.integers(phases) if rng.random() < 0.5 else u)} for _ in range(3)]
        rules += [
            (f"u == {u}", rate(0.5 / up), {"n": f"n + {up}", **after[0]}),
            (f"u == {u} and n > 0", rate(5), {"n": f"max(n - {down}, 0)", **after[1]}),
            (f"u == {u}", rate(10.0 ** rng.integers(-2, 2)), after[2]),
        ]
    return rules_model(rules, state={"n": int(rng.integers(6)), "u": 0})


@pytest.mark.parametrize("seed", range(25))
def test_random_models(seed):
    space = random_model(np.random.default_rng(seed)).state_space()
    if len(space.chain({"n": 60}).closed_classes) > 1:
        with pytest.raises(OutOfReach):
            solve_by_levels(space, MEASURES)
    else:
        assert_matches_finite(space, MEASURES, 400, tolerance=1e-8)


def test_a_distant_initial_state_is_not_explored():
    model = modulated("0.5", "1", "1", start=10**8)
    solution = solved(model)
    assert len(solution.sample.states) < 100
    assert_vouched(solution.bias(model.initial), 10**8 * (10**8 + 1) - 4, 12)


def test_a_distant_initial_state_keeps_its_own_closed_class():
    rules = [(True, "1", flip(UP)), ("n > 0", "2", flip(DOWN))]
    for start in (2000, 2001):
        model = rules_model(rules, state={"n": start, "u": 0})
        mean = solved(model, earnings("u")).mean.value[0]
        assert mean == pytest.approx(2 / 3 if start % 2 else 1 / 3)


@pytest.mark.parametrize(
    ("model", "finding"),
    [
        (
            birth_death("1 if n <= 50 else 3", "2"),
            "from n = 51 on, n keeps growing, by about 1 per",
        ),
        (birth_death("1", "0"), "keeps growing, by about 1 per"),
        (birth_death("0.1 + 0.2", "0.3"), "no drift back towards zero"),
        (birth_death("1 + 1e-15", "1"), "keeps growing, by about 1e-15"),
        (modulated("1.7 if u else 0.3", "1", "1 / 3"), "no drift back towards zero"),
        (modulated("3 if u else 0.3", "1", "0 if u else 1e-30"), "keeps growing, by about 2 per"),
        (rules_model([(True, "1", UP), (True, "2", DOWN)]), "n keeps falling, by about 1 per"),
    ],
)
def test_unstable_models(model, finding):
    with pytest.raises(InputError, match=f"model is unstable: .*{finding}"):
        solved(model)


@pytest.mark.parametrize(
    "model",
    [
        birth_death("1", "n"),
        birth_death("1", "2 + 1 / n"),
        birth_death("1", "2 + sin(n)"),
        birth_death("1", "2 + (n > 1e9)"),
        birth_death("1", "2 + mod(n, sqrt(2))"),
        birth_death("1 - 1e-15", "1"),
        birth_death("n < 5", "1"),
        rules_model([(True, "1", UP), (True, "1", {"n": "0"})]),
        rules_model([(True, "1", UP), (True, "1", {"n": "floor(n / 2)"})]),
        # n has no drift, but only until it first reaches 0.
        modulated("1", "1 + u", "n == 0 and u == 0"),
        # n moves with u, and so stays where it began.
        rules_model([("u", "1", flip(DOWN)), ("1 - u", "1", flip(UP))], state={"n": 9, "u": 0}),
        # Two closed classes
        rules_model(
            [(True, "1", UP), ("n > 0", "2", DOWN), *[("u == 0", "1", {"u": u}) for u in "12"]],
            state={"n": 0, "u": 0},
        ),
    ],
)
def test_other_models_are_declined(model):
    with pytest.raises(OutOfReach):
        solved(model)


@pytest.mark.parametrize("reward", ["sqrt(n)", "1.1**n", "1 / (n - 3)", "n**20", "log(n < 7)"])
def test_other_rewards_are_declined(reward):
    with pytest.raises(OutOfReach):
        solved(birth_death("1", "2"), earnings(reward))


def test_a_negative_rate_is_the_models_fault():
    with pytest.raises(InputError, match=r"the rate is -1 in state \(n=41\)"):
        solved(birth_death("1 if n <= 40 else -1", "2"))
