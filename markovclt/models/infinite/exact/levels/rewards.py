"""Rewards as arrays of polynomials in the level, with the axes (power, place, functional).

A place is a state or a transition of the core, or of any one level of a tail. In the core there is
only the power 0.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from markovclt._support.arrays import Floats, Mask
from markovclt.chains.transitions import Transitions
from markovclt.expressions.eventual import padded
from markovclt.expressions.tree import Expression
from markovclt.models.infinite.exact.base import Earnings

Reader: TypeAlias = Callable[[Expression, Mask], Floats]
"""Gives an expression's coefficients in each state. Only those in the marked states count."""


class Rewards(NamedTuple):
    """What is earned per unit time in each state, and at each transition."""

    state: Floats
    jump: Floats


def uses(
    earnings: Earnings, moves: Transitions, count: int
) -> Iterator[tuple[Expression, Mask, Mask | None]]:
    """Each expression, the states it is read in, and the transitions, if any, that earn it."""
    if earnings.state is not None:
        yield earnings.state, np.ones(count, dtype=bool), None
    kinds: dict[Expression, list[int]] = {}
    for kind, expression in earnings.jumps.items():
        kinds.setdefault(expression, []).append(kind)
    assert moves.kind is not None
    for expression, own in kinds.items():
        chosen, used = np.isin(moves.kind, own), np.zeros(count, dtype=bool)
        used[moves.source[chosen]] = True
        if chosen.any():
            yield expression, used, chosen


def tabulate(earnings: Sequence[Earnings], moves: Transitions, count: int, read: Reader) -> Rewards:
    found = [
        (column, read(expression, used), chosen)
        for column, own in enumerate(earnings)
        for expression, used, chosen in uses(own, moves, count)
    ]
    terms = max((len(values) for _, values, _ in found), default=1)
    state, jump = (np.zeros((terms, size, len(earnings))) for size in (count, len(moves)))
    for column, values, chosen in found:
        if chosen is None:
            state[:, :, column] = padded(values, terms)
        else:
            jump[:, chosen, column] = padded(values[:, moves.source[chosen]], terms)
    return Rewards(state, jump)


def per_state(jump: Floats, moves: Transitions, count: int) -> Floats:
    """Σ q g over the transitions from each state."""
    total = np.zeros((len(jump), count, jump.shape[2]))
    for power, column in np.argwhere(jump.any(axis=1)):
        total[power, :, column] = moves.per_state(jump[power, :, column], count)
    return total
