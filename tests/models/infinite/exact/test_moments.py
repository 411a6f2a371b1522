import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx

import markovclt as mc
from markovclt import queues
from markovclt.chains.states import State
from markovclt.expressions.derivatives import Dual, differentiate
from markovclt.expressions.parser import parse
from markovclt.expressions.program import evaluate
from markovclt.expressions.tree import Expression, Name, Number
from markovclt.models.infinite.exact.base import Earnings, OutOfReach
from markovclt.models.infinite.exact.moments import solve_by_moments
from markovclt.variance.poisson import centred_solution
from tests.models.samples import DOWN, UP, birth_death, rules_model

INFINITE_SERVER = [(True, "lam", UP), ("n > 0", "mu * n", DOWN)]
TELEGRAPH = [
    ("g == 0", "kon", {"g": "1"}),
    ("g == 1", "koff", {"g": "0"}),
    ("g == 1", "k", UP),
    (True, "d * n", DOWN),
]


def model_of(rules, state=None, unbounded="n", **parameters):
    return rules_model(rules, "time_average(1)", state, unbounded, **parameters)


def telegraph(**parameters):
    return model_of(TELEGRAPH, {"g": 0, "n": 0}, **parameters)


def earnings_of(reward):
    """A reward is the text of a state reward, or the text of a jump reward for some rules."""
    if isinstance(reward, str):
        return Earnings(parse(reward))
    return Earnings(jumps={kind: parse(text) for kind, text in reward.items()})


def solve(model, *rewards):
    return solve_by_moments(model.state_space(), [earnings_of(r) for r in rewards or ["n"]])


def covariance(solution):
    return solution.variation(np.eye(len(solution.mean.value))).covariance


def slopes(solution, model, rewards, name):
    def leaf(node):
        return Dual(node, Number(1.0) if node == Name(name) else None)

    def slope(expression):
        root = None if expression is None else differentiate(expression.root, leaf)
        return None if root is None else Expression(root, name)

    def by_kind(expressions):
        return {k: slope(e) for k, e in expressions.items() if slope(e) is not None}

    rates = by_kind({k: rule.rate for k, rule in enumerate(model.rule_set.rules)})
    direct = [Earnings(slope(e.state), by_kind(e.jumps)) for e in map(earnings_of, rewards)]
    return solution.slopes(rates, direct).value


def on_finite_chain(model, rewards, cap):
    """The chain, means, covariance and centred Poisson solutions, from their definitions."""
    chain = model.state_space().chain(dict.fromkeys(model.rule_set.unbounded, cap))
    moves, count, pi = chain.transitions, len(chain.states), chain.factorization.stationary
    rates, jumps = np.zeros((count, len(rewards))), np.zeros((len(moves), len(rewards)))
    for k, earnings in enumerate(map(earnings_of, rewards)):
        if earnings.state:
            rates[:, k] = evaluate(earnings.state, chain.states.columns, chain.parameters, count)
        for kind, earned in earnings.jumps.items():
            values = evaluate(earned, chain.states.columns, chain.parameters, count)
            jumps[moves.kind == kind, k] = values[moves.source[moves.kind == kind]]
        rates[:, k] += moves.per_state(jumps[:, k], count)
    b = centred_solution(chain.factorization, rates)
    jumps += b[moves.target] - b[moves.source]
    return chain, pi @ rates, jumps.T @ ((pi[moves.source] * moves.rate)[:, None] * jumps), b


def check_against_finite_chain(model, rewards, cap, tolerance=1e-8):
    solution = solve(model, *rewards)
    chain, mean, expected, b = on_finite_chain(model, rewards, cap)
    close = {"rel": tolerance, "abs": tolerance}
    assert solution.mean.value == approx(mean, **close)
    assert covariance(solution) == approx(expected, **close)
    for k in range(min(len(b), 5)):
        assert solution.bias(chain.states[k]).value == approx(b[k], **close)
    for name, value in model.parameters.items():
        step = Fraction(value) / 10**6
        ends = [model.with_parameters({name: value + sign * step}) for sign in (1, -1)]
        above, below = (solve(end, *rewards).mean.value for end in ends)
        difference = (above - below) / float(2 * step)
        assert slopes(solution, model, rewards, name) == approx(difference, rel=1e-6, abs=1e-6)
    return solution, chain


def test_gene_expression():
    rules = [
        (True, 2, {"m": "m + 1"}),
        (True, "0.2 * m", {"m": "m - 1"}),
        (True, "2 * m", {"p": "p + 1"}),
        (True, "0.02 * p", {"p": "p - 1"}),
    ]
    solution = solve(model_of(rules, {"m": 0, "p": 0}, "mp"), "m", "p")
    assert solution.mean.value == approx([10, 1000], rel=1e-15)
    assert covariance(solution).diagonal() == approx([100, 1_100_000], rel=1e-15)
    assert solution.residual < 1e-30


@pytest.mark.parametrize(
    "kon, koff, k, d",
    [(0.01, 0.1, 50, 0.1), (1e9, 1e9, 1, 1e-9), (1e-9, 1e-9, 1e9, 1e9), (1e-40, 1, 3, 2)],
)
def test_telegraph(kon, koff, k, d):
    solution = solve(telegraph(kon=kon, koff=koff, k=k, d=d))
    total = kon + koff
    variation = solution.variation(np.eye(1))
    exact = 2 * k * kon * (total**2 + k * koff) / (d**2 * total**3)
    assert solution.mean.value[0] == approx(k * kon / total / d, rel=1e-14, abs=0)
    assert variation.covariance[0, 0] == approx(exact, rel=1e-14, abs=0)
    assert 0 < variation.error[0, 0] < 1e-15 * exact


def test_a_small_variance_beside_a_huge_mean():
    mean = 10**9
    solution = solve(model_of(INFINITE_SERVER, lam=mean, mu=1), "n * n", "n", "(n - lam) ** 2")
    # In Charlier polynomials, (n − m)² − m = C₂ + C₁, which decay at the rates 2 and 1.
    exact = 2 * mean**2 + 2 * mean
    variation = solution.variation(np.array([[1.0, -2.0 * mean, 0.0], [0.0, 0.0, 1.0]]))
    assert variation.covariance == approx(np.full((2, 2), exact), rel=1e-15)
    assert solution.mean.value[2] == mean
    assert solution.bias(State([2 * mean], ("n",))).value[1] == mean


def test_what_cancels_or_is_never_earned():
    rules = [*INFINITE_SERVER, (True, "m", {"m": "m - 1"}), ("g == 0", 1, {"g": "1"})]
    model = model_of(rules, {"n": 0, "m": 5, "g": 0}, "nm", lam=0.3, mu=0.7)
    solution = solve(model, {0: "1", 1: "-1"}, "1 / 3", "m", "g == 0", {2: "1"}, "g == 1")
    variation = solution.variation(np.eye(6))
    assert solution.earning.tolist() == [True, True, False, False, False, True]
    assert not variation.covariance.any() and not variation.error[1:, 1:].any()
    assert variation.error[0, 0] < 1e-100 and variation.gross[0] == approx(4 * 0.3)
    assert not solution.mean.value[2:5].any() and not solution.mean.error[2:5].any()
    assert solution.bias(model.initial).value[2:] == approx([5, 1, 5, -1])


def open_network(stations, rng, speeds):
    """Its rules, drift matrix, arrival rates, and the jump and station of each service rule."""
    names = [f"x{k}" for k in range(stations)]
    arrivals, drift = rng.integers(1, 9, stations), np.zeros((stations, stations))
    rules = [(True, int(lam), {x: f"{x} + 1"}) for x, lam in zip(names, arrivals, strict=True)]
    services = []
    for i, x in enumerate(names):
        for j in {None, (i + 1) % stations, int(rng.integers(stations))} - {i}:
            rate, jump, updates = float(rng.choice(speeds)), np.zeros(stations), {x: f"{x} - 1"}
            jump[i] = -1
            if j is not None:
                jump[j], updates[names[j]] = 1, f"{names[j]} + 1"
            rules.append((f"{x} > 0", f"{rate} * {x}", updates))
            drift[:, i] += rate * jump
            services.append((i, rate, jump))
    return model_of(rules, dict.fromkeys(names, 0), names), drift, arrivals, services


@pytest.mark.parametrize("stations", [3, 30, 40])
def test_networks_of_infinite_server_queues(stations):
    model, drift, arrivals, services = open_network(stations, np.random.default_rng(1), [0.3, 1, 7])
    solution = solve(model, *model.rule_set.unbounded)
    inverse = np.linalg.inv(drift)
    mean = -inverse @ arrivals
    noise = np.diag(arrivals) + sum(q * mean[i] * np.outer(v, v) for i, q, v in services)
    assert solution.mean.value == approx(mean, rel=1e-12)
    assert covariance(solution) == approx(inverse @ noise @ inverse.T, rel=1e-10)
    assert len(solution.sample.states) < 10
    assert set(solution.sample.transitions.kind) == set(range(len(model.rule_set.rules)))


@pytest.mark.parametrize("phases, speed", [(5, 1e9), (50, 1), (50, 1e9)])
def test_phases_that_do_not_matter_however_stiff(phases, speed):
    rules = [*INFINITE_SERVER, (True, speed, {"g": f"mod(g + 1, {phases})"})]
    model = model_of(rules, {"n": 0, "g": 0}, lam=3, mu=1e-9)
    solution = solve(model, "n", "n * (g == 2)")
    assert solution.mean.value == approx([3e9, 3e9 / phases], rel=1e-15)
    assert covariance(solution)[0] == approx([6e18, 6e18 / phases], rel=1e-15)
    assert (solution.mean.error < 1e-15 * solution.mean.value).all()


def test_a_rare_phase_keeps_its_digits():
    rules = [("g < 99", 1, {"g": "g + 1"}), ("g > 0", 100, {"g": "g - 1"}), *INFINITE_SERVER]
    solution = solve(model_of(rules, {"n": 0, "g": 99}, lam=2, mu=1), "n * (g == 99)")
    assert solution.mean.value[0] == approx(2 * 0.99e-198, rel=1e-14, abs=0)
    assert solution.mean.error[0] < 1e-212


def random_network(rng):
    def rate(name):
        return f"{rng.integers(1, 10) / 10} * {name}"

    def guard():
        return str(rng.choice(["true", "g == 0", "g > 0", "g != 1"]))

    rules = [
        (True, rate("c"), {"g": "mod(g + 1, 3)", "a": f"a + {rng.integers(2)}"}),
        (guard(), rate("lam"), {"a": f"a + {rng.integers(1, 3)}"}),
        ("a > 0", f"(3 + {rate('g')}) * mu * a", {"a": "a - 1"}),
        (True, "4 * mu * b", {"b": "max(b - 1, 0)"}),
    ]
    extras = [
        (guard(), rate("a"), {"a": "a - 1", "b": "b + 1"}),
        (guard(), rate("b"), {"a": "a + 1", "b": "b - 1"}),
        (guard(), rate("(lam + a + b) / 4"), {"b": "b + 1"}),
        (guard(), rate("c"), {"a": "0", "g": "1"}),
        (guard(), rate("c"), {"a": "0", "b": "a + b"}),
        (guard(), rate("a"), {}),
    ]
    rules += [extra for extra in extras if rng.random() < 0.6]
    start = {"a": int(rng.integers(3)), "g": int(rng.integers(3)), "b": int(rng.integers(2))}
    return model_of(rules, start, "ba", c=0.7, lam=0.9, mu=1.1)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 30))]
)
def test_random_networks_against_finite_chains(seed):
    model = random_network(np.random.default_rng(seed))
    rewards = ["a", "lam * a * b * (g == 1) + g", {0: "b", 2: "mu * (a > 0)"}, {3: "b ** 2"}]
    solution, chain = check_against_finite_chain(model, rewards, 18, 1e-6)

    def long_run(data):
        closed = data.on_states(data.closed_classes[0])
        return set(closed.transitions.kind), set(closed.states.columns["g"])

    assert long_run(solution.sample) == long_run(chain)
    assert len(solution.sample.closed_classes) == 1
    assert solution.sample.states[0] == model.initial


def test_erlang_a_with_patience_as_long_as_service():
    model = queues.erlang_a(7, 5, 1)
    solution = solve(model, "n", {1: "1", 2: "1"})
    assert solution.mean.value == approx([7, 7])
    assert covariance(solution) == approx(np.array([[14, 7], [7, 7]]))
    assert slopes(solution, model, ["n", "0"], "lam") == approx([1, 1])
    assert set(solution.sample.transitions.kind) == {0, 1, 2}
    with pytest.raises(OutOfReach):
        slopes(solution, model, ["n", "0"], "theta")
    with pytest.raises(OutOfReach):
        solve(model, {2: "1"})


def test_irrational_rates():
    birth, death = 2**0.5, np.e
    solution = solve(birth_death("1 + sqrt(2) * n", "exp(1) * n"))
    mean = 1 / (death - birth)
    assert solution.mean.value[0] == approx(mean, rel=1e-14)
    assert covariance(solution)[0, 0] == approx(2 * death * mean**3, rel=1e-14)


def test_a_count_that_doubles_has_only_some_moments():
    model = model_of([*INFINITE_SERVER, (True, 1, {"n": "2 * n"})], lam=1, mu=2)
    # The mean is 1 and the second moment 5, the Poisson solution is n, and moment 4 is infinite.
    assert covariance(solve(model))[0, 0] == approx(1 + 2 * 1 + 5)
    with pytest.raises(OutOfReach):
        solve(model, "n * n")


def test_slopes_count_only_transitions_that_exist():
    model = model_of([(True, "1", UP), ("n > 0", "max(n, k) * mu", DOWN)], k=0, mu=2)
    solution = solve(model)
    assert slopes(solution, model, ["n"], "mu") == approx([-0.25])
    assert slopes(solution, model, ["n"], "k") == [0]
    model = model_of([(True, "1", UP), (True, "c + n / 2", UP), (True, "n", DOWN)], c=0)
    with pytest.raises(OutOfReach):
        slopes(solve(model), model, ["n"], "c")


@pytest.mark.parametrize(
    "rules",
    [
        [(True, 1, UP), ("n > 0", 2, DOWN)],
        [(True, 1, UP), ("n > 1", "n", DOWN)],
        [(True, 1, UP), ("n != 1000", "n", DOWN)],
        [(True, 1, UP), (True, "min(n, 1e9)", DOWN)],
        [(True, 1, UP), (True, "n * n", DOWN)],
        [(True, "0.5 ** n", UP), (True, "n", DOWN)],
        [(True, 1, UP), (True, "n + 1", DOWN)],  # it goes below 0
        [(True, 1, UP), (True, "n", {"n": "n - 2"})],
        [(True, 1, UP), (True, "n", {"n": "0"})],
        [(True, 1, {"n": "n + 0.5"}), (True, "n", DOWN)],
        [(True, "3.5 - n", UP), (True, "n", DOWN)],  # a negative rate
        [(True, 1, UP), (True, "n + 3 * (n == 2)", DOWN), (True, "-3 * (n == 2)", DOWN)],
        [(True, "n / n", UP), (True, "n", DOWN)],  # undefined at 0
        [(True, 1, UP), (True, "n", DOWN), (True, "n", {"g": "1 - g"})],
        [(True, 1, UP), (True, "n", DOWN), (True, 1, {"g": "n > 0"})],
        [(True, 1, UP), (True, "n", DOWN), (True, 1, {"g": "g + 1"})],
        [(True, "n", DOWN), ("g == 0", 1, {"g": "1"}), ("g == 0", 1, {"g": "2"})],
        [(True, "n", UP), (True, "n", DOWN)],  # it dies out, in an infinite mean time
        [(True, "1 + 2 * n", UP), (True, "sqrt(2) * sqrt(2) * n", DOWN)],  # rounding decides
        [(True, 1, {"g": "1 - g"})],  # n is conserved
    ],
)
def test_models_that_are_declined(rules):
    with pytest.raises(OutOfReach):
        solve(model_of(rules, {"n": 1, "g": 0}))


@pytest.mark.parametrize("reward", ["n == 0", "min(n, 50)", "sqrt(n)", "1 / n", {0: "n > 0"}])
def test_rewards_that_are_declined(reward):
    with pytest.raises(OutOfReach):
        solve(birth_death(1, "n"), reward)


def test_discrete_time_a_chosen_class_and_an_impossible_start_are_declined():
    space = birth_death(0.1, "n / 1000").state_space()
    discrete = replace(space, rule_set=replace(space.rule_set, discrete=True))
    for other in (discrete, replace(space, closed_class=1)):
        with pytest.raises(OutOfReach):
            solve_by_moments(other, [earnings_of("n")])
    with pytest.raises(OutOfReach):
        solve(birth_death(0, "n")).bias(State([3], ("n",)))


def switching_births(fast):
    """Each unit dies at rate 1, and gives birth at the rate `fast` in one of two phases."""
    rules = [(True, 1, {"g": "1 - g"}), (True, f"1 + {fast} * g * n", UP), (True, "n", DOWN)]
    return model_of(rules, {"n": 0, "g": 0})


def test_a_random_environment():
    # Moment k is finite while (k + 1)(1 + k − k fast) > 1: below 4/3 for k = 2, and 3/2 for k = 1.
    check_against_finite_chain(switching_births(0.8), ["n", "n * g"], 150)
    for stable_with_an_infinite_moment in (Fraction(4, 3), 1.4, 1.5, 1.9):
        with pytest.raises(OutOfReach):
            solve(switching_births(stable_with_an_infinite_moment))
    with pytest.raises(mc.InputError, match="is unstable: n keeps growing"):
        solve(switching_births(2.1))


@pytest.mark.parametrize(
    "rules, finding",
    [
        ([(True, 1, UP)], "n gains more"),
        ([(True, "1 + n", UP), (True, "n", DOWN)], "n gains more"),
        ([(True, "1 + 1.000000001 * n", UP), (True, "n", DOWN)], "n keeps growing"),
        ([(True, "2 * m", {"m": "m + 1"}), (True, "m", {"m": "m - 1"})], "m can grow for ever"),
        (
            [
                (True, 1, UP),
                (True, "0.3 * n", {"n": "n - 1", "m": "m + 1"}),
                (True, "0.7 * m", {"n": "n + 1", "m": "m - 1"}),
            ],
            r"n \+ m gains more",
        ),
    ],
)
def test_unstable_models(rules, finding):
    with pytest.raises(mc.InputError, match=f"is unstable: {finding}"):
        solve(model_of(rules, {"n": 0, "m": 1}, "nm"))


def test_growth_that_cannot_happen_is_not_instability():
    absent = [*INFINITE_SERVER, (True, "5 * m", {"m": "m + 1", "n": "n + 1"})]
    solution = solve(model_of(absent, {"n": 0, "m": 0}, "nm", lam=2, mu=1), "n", "m")
    assert solution.mean.value.tolist() == [2, 0]
    for rules in (
        [(True, "1 + 2 * n", UP), (True, 1, {"n": "0"})],
        [("g == 0", "1 + 5 * n", UP), (True, "n", DOWN), (True, 1, {"g": "1"})],
    ):
        with pytest.raises(OutOfReach):
            solve(model_of(rules, {"n": 0, "g": 0}))


def test_a_queue_is_declined_without_heavy_imports():
    script = """
import sys
import markovclt as mc
from markovclt.models.infinite.exact.base import OutOfReach
from markovclt.models.infinite.exact.moments import solve_by_moments
try:
    solve_by_moments(mc.queues.erlang_c(1, 2).state_space(), [])
except OutOfReach:
    print("declined", *{"flint", "numba", "sympy"} & sys.modules.keys())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "declined\n", done.stderr
