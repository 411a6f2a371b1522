"""Cells, against the states and transitions that exploration finds."""

from collections import defaultdict

import pytest

from markovclt.expressions.parser import parse
from markovclt.expressions.polynomials import ZERO, Polynomial
from markovclt.expressions.unknowns import Enclosure
from markovclt.models.infinite.cells import cells_of, phase_names
from tests.models.infinite.proof.families import arbitrary, model, non_preemptive


def rate_of(cell, rule):
    return next((move.rate for move in cell.moves if move.rule == rule), Enclosure(ZERO, ZERO))


def agrees(cell, first, second):
    return second is not None and not cell.region.local(first - second)


def assert_cells_match_the_chain(space, cells, cap):
    unbounded, others = space.rule_set.unbounded, phase_names(space)
    chain = space.explored(dict.fromkeys(unbounded, cap))
    states = [(tuple(s[v] for v in others), tuple(s[v] for v in unbounded)) for s in chain.states]
    moves, leaving = chain.transitions, defaultdict(dict)
    for k, source in enumerate(moves.source):
        leaving[source][moves.kind[k]] = (moves.rate[k], states[moves.target[k]])
    for number, (phase, x) in enumerate(states):
        (cell,) = [cell for cell in cells if cell.phase == phase and x in cell.region]
        assert leaving[number].keys() <= {move.rule for move in cell.moves}
        for move in cell.moves:
            rate, target = leaving[number].get(move.rule, (0.0, None))
            assert move.rate.low.at(x) <= rate * (1 + 1e-12)
            assert move.rate.high is None or move.rate.high.at(x) >= rate * (1 - 1e-12)
            new = tuple(value.at(x) for value in move.target)
            assert target is None or max(new) > cap or target == (move.phase, new)


@pytest.mark.parametrize("seed", range(7))
def test_random_rules_are_described_at_every_state(seed):
    space = arbitrary(seed).state_space()
    assert_cells_match_the_chain(space, cells_of(space), 10)


def test_fine_cells_bring_the_bounds_closer():
    space = model([(True, 3, {"n": 1}), (True, "sqrt(n)", {"n": -1})], "n").state_space()
    cells = cells_of(space, fine=True)
    assert_cells_match_the_chain(space, cells, 120)
    (rate,) = [rate_of(cell, 1) for cell in cells if (100,) in cell.region]
    assert 8.9 < rate.low.constant < rate.high.constant < 11.2


def test_an_idle_server_has_no_queue():
    cells = cells_of(non_preemptive(0.2, [1, 2]).state_space())
    (idle,) = [cell.region for cell in cells if cell.phase == (0,)]
    assert idle.origin == idle.limits == (0, 0)


def test_one_polynomial_is_recognised_across_cells():
    rules = [(True, 1, {"n": 1}), ("n > 0", "2 * n", {"n": -1}), ("n > 1", "2 * n", {"n": -1})]
    cells = cells_of(model(rules, "n").state_space(), [parse("abs(2 * n)"), parse("log(n - 3)")])
    twice = Polynomial.variable(0) * 2
    assert all(agrees(cell, twice, rate_of(cell, 1).exact) for cell in cells)
    assert not all(agrees(cell, twice, rate_of(cell, 2).exact) for cell in cells)
    assert all(agrees(cell, twice, cell.values[0].exact) for cell in cells)
    assert any(cell.values[1].exact is None for cell in cells)


@pytest.mark.parametrize(
    "rule",
    [
        (True, "5.5 - n", {"n": -1}),
        (True, "1 / (n - 7)^2", {"n": 1}),
        (True, 1, {"n": "n * n"}),
        (True, 1, {"n": "n / 2"}),
        (True, 1, {"last": "n"}),
        (True, 1, {"count": 1}),
    ],
)
def test_rules_that_are_invalid_or_out_of_reach_have_no_cells(rule):
    assert cells_of(model([(True, 1, {"n": 1}), rule], "n").state_space(), max_steps=3000) is None
