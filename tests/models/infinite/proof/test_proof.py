"""Certificates are checked by brute force on explored chains, and verdicts against known loads."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls

from markovclt import queues
from markovclt.errors import InputError
from markovclt.expressions.polynomials import Polynomial
from markovclt.models.infinite.cells import cells_of, phase_names
from markovclt.models.infinite.proof import prove
from markovclt.models.infinite.proof.budget import Budget
from markovclt.models.infinite.proof.functions import StateFunction
from markovclt.models.infinite.proof.stability import certify
from tests.models.infinite.proof.families import (
    arbitrary,
    known_load,
    model,
    non_preemptive,
    preemptive,
    retrial,
    shortest_queue,
    two_genes,
)
from tests.models.samples import birth_death

LONGEST_JUMP = 4


def assert_certified(space, certificate, cap=None):
    """Every explored state whose drift is not negative lies in the hull of the corners."""
    unbounded, others = space.rule_set.unbounded, phase_names(space)
    cap = cap or {1: 2 * int(certificate.corners.max()) + 40, 2: 28, 3: 13}[len(unbounded)]
    chain = space.explored(dict.fromkeys(unbounded, cap))
    x = np.array([[state[v] for v in unbounded] for state in chain.states])
    phases = [tuple(state[v] for v in others) for state in chain.states]
    pieces = {phase: certificate.function.in_phase(phase) for phase in set(phases)}
    heights = np.array([float(pieces[p].at(at)) for p, at in zip(phases, x.tolist(), strict=True)])
    moves = chain.transitions
    terms = moves.rate * (heights[moves.target] - heights[moves.source])
    drift, size = (np.bincount(moves.source, t, len(x)) for t in (terms, np.abs(terms)))
    exceptional = (drift >= -1e-14 * size) & (np.abs(x).max(axis=1) <= cap - LONGEST_JUMP)
    hull = np.vstack([certificate.corners.T, np.ones(len(certificate.corners))])
    for point in np.unique(x[exceptional], axis=0):
        assert nnls(hull, np.append(point, 1.0))[1] < 1e-7, point
    for point in x[np.abs(x).max(axis=1) == cap].tolist():
        assert certificate.function.shared.at(point) > 0


def outcome(space):
    try:
        return prove(space)
    except InputError as error:
        return str(error)


def phase_type(mean_service):
    arrivals, service = queues.distribution(1, 0.5), queues.distribution(mean_service, 2)
    return queues.phase_type_queue(arrivals, service, servers=2)


ARRIVE = (True, 1, {"n": 1})
STABLE = {
    "shortest queue": shortest_queue(1),
    "busy shortest queue": shortest_queue(1.8),
    "tandem": queues.tandem(0.7, [1, 1, 1]),
    "fast then slow": queues.tandem(0.5, [10, 1]),
    "teams in tandem": queues.tandem(2, [1, 0.5], servers=[3, 6]),
    "blocking": queues.tandem(0.5, [1, 1, 1], capacities=[None, 3, None]),
    "Erlang A": queues.erlang_a(20, 10, 0.1),
    "Erlang C": queues.erlang_c(9.5, 10),
    "phase type": phase_type(1.8),
    "retrial": retrial(0.8, 1, "n / 2"),
    "retrial with servers": retrial(2.7, 3, "0.2 * n"),
    "constant retrial": retrial(0.6, 1, 1),
    "constant retrial with servers": retrial(2, 3, 4),
    "pre-emptive": preemptive(0.4, [1, 2, 1.5]),
    "non-pre-emptive": non_preemptive(0.4, [1, 2, 1.5]),
    "mutual activation": two_genes("1 + 14 * X^4 / (6^4 + X^4)"),
    "toggle": two_genes("10 / (1 + X^2.5)"),
    "exponential toggle": two_genes("10 * exp(-X / 3)"),
    "Schlögl": birth_death("0.015 * n * (n - 1) + 200", "n * (n - 1) * (n - 2) / 60000 + 3.5 * n"),
    "a distant trap": birth_death("3 if n >= 200 and n < 300 else 0.5", 1),
    "saturating": birth_death(1, "2 * n / (10 + n)"),
    "square root": birth_death(5, "sqrt(n)"),
    "resets": model([ARRIVE, (True, 0.02, {"n": "0"})], "n"),
    "halving": model([ARRIVE, (True, 0.1, {"n": "floor(n / 2)"})], "n"),
    "batches": model([(True, 0.3, {"n": 3}), (True, 0.5, {"n": "max(n - 2, 0)"})], "n"),
    "both signs": model([(True, "1 if n > -5 else 2", {"n": 1}), (True, 1.5, {"n": -1})], "n"),
    "bounded after all": model([(True, "20 - n", {"n": 1})], "n"),
    "overloaded out of reach": birth_death("2 * (n != 5)", 1),
    "overloaded at first": model(
        [(True, "0.5 if p else 2", {"n": 1}), ("n", 1, {"n": -1}), (True, 0.01, {"p": "1"})], "n"
    ),
    "processor sharing": model(
        [(True, 0.45, {v: 1}) for v in "ab"] + [(v, f"{v} / (a + b)", {v: -1}) for v in "ab"], "ab"
    ),
    "dimers": model(
        [
            (True, 3, {"a": 1}),
            (True, "0.1 * a * (a - 1)", {"a": -2, "b": 1}),
            (True, "0.5 * b", {"a": 2, "b": -1}),
            (True, "b", {"b": -1}),
        ],
        "ab",
    ),
}


@pytest.mark.parametrize("name", STABLE)
def test_stable_models_are_certified(name):
    space = STABLE[name].state_space()
    assert_certified(space, prove(space))


@pytest.mark.parametrize(
    ("unstable", "finding"),
    [
        (preemptive(1, [2, 2, 2]), "a + b + c keeps growing, by at least 1 per unit time"),
        (non_preemptive(1, [1, 2]), "a + 0.5 b keeps growing, by at least 0.5 per unit time"),
        (non_preemptive("2 / 3", [1, 2]), "a + 0.5 b does not drift back down"),
        (queues.tandem(0.4, [1, 0.3]), "n1 + n2 keeps growing, by at least 0.1 per"),
        (queues.tandem(1.2, [1, 0.8]), "n1 + n2 keeps growing, by at least 0.4 per"),
        (shortest_queue(2), "a + b does not drift back down"),
        (shortest_queue(2.5), "a + b keeps growing, by at least 0.5 per"),
        (retrial(1, 1, "n"), "n does not drift back down"),
        (retrial(3.5, 3, "n / 10"), "n keeps growing"),
        (retrial(0.62, 1, 1), "n keeps growing"),  # it is stable up to λ (λ + 1) = 1
        (phase_type(2.5), "queue keeps growing, by at least 0.2 per"),
        (birth_death(1, "5 if n < 10 else 0.5"), "n does not drift back down"),
        (model([ARRIVE, (True, 1.5, {"n": -1})], "n"), "n keeps falling, by at least 0.5 per"),
    ],
)
def test_unstable_models_are_refused(unstable, finding):
    assert f"is unstable: {finding}" in outcome(unstable.state_space())


def test_growth_in_discrete_time_is_by_the_step():
    space = birth_death(0.5, 0.25).state_space()
    space = replace(space, rule_set=replace(space.rule_set, discrete=True))
    assert "by at least 0.25 per step" in outcome(space)


@pytest.mark.parametrize(
    "undecided",
    [
        birth_death("n^2 + 1", "n^2"),  # stable, though n always drifts upwards
        birth_death(1, "1 + 1 / (2 * n)"),  # unstable, though n always drifts downwards
        model([(True, "2 * n", {"n": 1}), (True, "n", {"n": -1})], "n", n=1),  # it may die out
        model([("not p", 1, {"n": 1}), ("not p", 1, {"p": "1"})], "n"),  # it stops anywhere
    ],
)
def test_the_sign_of_the_drift_is_not_taken_for_a_proof(undecided):
    assert prove(undecided.state_space()) is None


def test_a_function_that_falls_for_ever_proves_nothing():
    cells = cells_of(birth_death(2, 1).state_space())
    assert certify(StateFunction(-Polynomial.variable(0)), cells, Budget()) is None


def test_the_set_holds_both_modes_of_a_switch():
    space = two_genes("1 + 200 * X^4 / (45^4 + X^4)").state_space()
    corners = prove(space).corners
    hull = np.vstack([corners.T, np.ones(len(corners))])
    assert all(nnls(hull, [mode, mode, 1.0])[1] < 1e-7 for mode in (1, 200))
    assert corners.max() < 260 and len(corners) < 70


@pytest.mark.parametrize(("lam", "most"), [(0.7, 12), (0.8, 25), (0.9, 100), (0.95, 420)])
def test_the_set_for_three_queues_is_small(lam, most):
    assert prove(queues.tandem(lam, [1, 1, 1]).state_space()).corners.sum(axis=1).max() < most


def test_the_set_follows_variables_of_unlike_sizes():
    rules = [(True, 2, {"m": 1}), (True, "0.2 * m", {"m": -1})]
    rules += [(True, "2 * m", {"p": 1}), (True, "0.02 * p", {"p": -1})]
    most_m, most_p = prove(model(rules, "mp").state_space()).corners.max(axis=0)
    assert 10 <= most_m < 150 and 1000 <= most_p < 2500


def test_many_servers_need_no_linear_program():
    code = (
        "import sys; from markovclt import queues; from markovclt.models.infinite import proof; "
        "corners = proof.prove(queues.erlang_a(10100, 10000, 0.5).state_space()).corners; "
        "print(corners.max(), 'scipy.optimize' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "10200.0 False\n"


def seeds(quick, slow):
    later = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow)]
    return [*range(quick), *later]


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_random_queues_are_told_apart_by_their_load(seed):
    queue, load = known_load(seed)
    space = queue.state_space()
    if load < 1:
        assert_certified(space, prove(space))
    else:
        assert "is unstable" in outcome(space)


@pytest.mark.slow
def test_what_is_proved_of_arbitrary_rules_is_true():
    certified = refused = 0
    for seed in range(22):
        space = arbitrary(seed).state_space()
        found = outcome(space)
        if isinstance(found, str):
            refused += 1
            chain = space.chain(dict.fromkeys(space.rule_set.unbounded, 40))
            far = [max(s[v] for v in space.rule_set.unbounded) > 20 for s in chain.states]
            assert chain.factorization.stationary @ far > 0.2
        elif found is not None:
            certified += 1
            assert_certified(space, found)
    assert certified >= 10 and refused >= 2
