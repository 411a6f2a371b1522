from fractions import Fraction

import numpy as np
import pytest

import markovclt as mc
from markovclt.chain import Chain, data_of


def tandem(capacity):
    def step(state):
        a, b = state
        yield (a + 1, b), 1.0 if a < capacity else 0, "arrival"
        yield [(a - 1, b + 1), a * (b < capacity), ["service", "move"]]
        if b:
            yield (a, b - 1), Fraction(1, 3), ("service", "service")
        yield state, np.float64(2)
        yield "never", 0, "unused"

    return step


def test_rules_give_the_rows_of_a_breadth_first_search():
    step, visited = tandem(4), []

    def recording(state):
        visited.append(state)
        return step(state)

    chain = Chain.from_rules((0, 0), recording, max_states=25)
    order, rows = [(0, 0)], []
    for state in order:
        for target, rate, *events in step(state):
            rows.append((state, target if rate else state, rate, *events))
            if rate and target not in order:
                order.append(target)
    assert list(chain.states) == order == visited
    ours, listed = data_of(chain).transitions, data_of(Chain.from_transitions(rows)).transitions
    assert ours.kinds == listed.kinds
    for column in ("source", "target", "rate", "kind", "given_rate"):
        assert getattr(ours, column).tolist() == getattr(listed, column).tolist()


@pytest.mark.parametrize("capacity", [4, np.inf])
def test_one_state_too_many_is_refused_with_advice(capacity):
    advice = r"more than 24 states.*unbounded = \[.*markovclt\.queues.*max_states"
    with pytest.raises(mc.LimitError, match=advice):
        Chain.from_rules((0, 0), tandem(capacity), max_states=24)


@pytest.mark.parametrize(
    "move, message",
    [
        (([1], 1), "not hashable"),
        ((np.nan, 1), "label is NaN"),
        ((1, 1, ([],)), "Events must be names"),
        ((1,), "It must yield"),
        ("ab", "It must yield"),
        ((1, np.zeros(2)), "A rate must be"),
    ],
)
def test_bad_moves(move, message):
    with pytest.raises(mc.InputError, match=message):
        Chain.from_rules(0, lambda n: None if n else [move])
