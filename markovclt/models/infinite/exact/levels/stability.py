"""Decide whether a tail leads back to the core.

Far out, the phases form a chain of their own. The tail leads back, in a finite mean time, if the
level drifts down in every closed class of that chain (Neuts, 1981). A class that does not drift
down makes the model unstable only if the model can climb without end in it.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovclt._support.arrays import Floats, Indices
from markovclt.chains.reachability import can_reach, closed_classes
from markovclt.expressions.constants import simplified
from markovclt.expressions.tree import Number
from markovclt.models.infinite.exact.base import OutOfReach
from markovclt.models.infinite.exact.levels.layout import Layout, Tail
from markovclt.models.infinite.verdicts import unstable
from markovclt.solvers import factorize

_TOO_CLOSE = 1e-12  # a drift this small, against the speed of the moves, may be rounding
_MOST_EXACT_PHASES = 600
_ATTEMPTS = 8


def leads_back(layout: Layout, tail: Tail) -> bool:
    """Raise if the model is unstable. False means that the sample is too shallow to tell."""
    moves, values = tail.moves, tail.columns[tail.variable]
    outwards = tail.step * abs(tail.stride) + abs(values[moves.target]) - abs(values[moves.source])
    rates, decided = moves.rate_matrix(len(tail)), True
    for members in closed_classes(rates):
        shares = np.zeros(len(tail))
        shares[members] = _stationary(rates[members][:, members]) if len(members) > 1 else 1.0
        flow = shares[moves.source] * moves.rate
        drift, rounding = float(flow @ outwards), _TOO_CLOSE * float(flow @ np.abs(outwards))
        if drift < -rounding:
            continue
        if not outwards[np.isin(moves.source, members)].any():
            raise OutOfReach(f"{tail.variable} may come to rest anywhere")
        climber = _climber(layout, tail, members)
        if climber is None:
            decided = False
            continue
        if drift <= rounding:
            drift = _exact_drift(tail, members, outwards)
        if drift > 0 or (drift == 0 and _recurs(layout, climber)):
            raise unstable(layout.space.name, _finding(layout, tail, drift))
        raise OutOfReach(f"{tail.variable} has next to no drift")
    return decided


def _stationary(rates: sparse.csr_array) -> Floats:
    return factorize(rates, np.arange(rates.shape[0])).stationary


def _finding(layout: Layout, tail: Tail, drift: float) -> str:
    name, rising = tail.variable, tail.stride > 0
    where = f"from {name} = {layout.floor} on" if rising else f"from {name} = {-layout.floor} down"
    if drift == 0:
        return f"{where}, {name} has no drift back towards zero"
    unit = "step" if layout.space.rule_set.discrete else "unit time"
    moving = "growing" if rising else "falling"
    return f"{where}, {name} keeps {moving}, by about {drift:.3g} per {unit}"


def _climber(layout: Layout, tail: Tail, members: Indices) -> int | None:
    """A state of the sample that leads to its own phase on a higher level, within the tail."""
    states = np.flatnonzero(np.isin(tail.phase, members))
    within = layout.sample.rates[states][:, states]
    level, phase = tail.level[states], tail.phase[states]
    by_level = np.argsort(level, kind="stable")
    for start in by_level[:: max(len(states) // _ATTEMPTS, 1)]:
        reached = csgraph.breadth_first_order(within, start, return_predecessors=False)
        if ((phase[reached] == phase[start]) & (level[reached] > level[start])).any():
            return int(states[start])
    return None


def _recurs(layout: Layout, state: int) -> bool:
    """Whether the core leads back to the state. If not, a walk with no drift ends there."""
    rates = layout.sample.rates
    reached = csgraph.breadth_first_order(rates, state, return_predecessors=False)
    in_core = reached[layout.core[reached]]
    returning = can_reach(rates, np.arange(rates.shape[0]) == state)
    return len(in_core) > 0 and bool(returning[in_core].all())


def _exact_drift(tail: Tail, members: Indices, outwards: Indices) -> float:
    """The drift of a closed class, from the rates as fractions."""
    size, moves, space = len(members), tail.moves, tail.space
    if size > _MOST_EXACT_PHASES:
        raise OutOfReach(f"{tail.variable} has next to no drift")
    from flint import fmpq, fmpq_mat

    assert moves.kind is not None
    balance, speeds, total = fmpq_mat(size, size), fmpq_mat(1, size), fmpq_mat(size, 1)
    moving = (moves.source != moves.target) | (outwards != 0)
    for e in np.flatnonzero(np.isin(moves.source, members) & moving):
        state = {name: Fraction(int(v[moves.source[e]])) for name, v in tail.columns.items()}
        exact = simplified(space.rule_set.kinds[moves.kind[e]].rate, {**space.parameters, **state})
        assert isinstance(exact, Number)
        rate = fmpq(*exact.value.as_integer_ratio())
        source, target = np.searchsorted(members, [moves.source[e], moves.target[e]]).tolist()
        balance[target, source] += rate
        balance[source, source] -= rate
        speeds[0, source] += rate * int(outwards[e])
    # One balance equation follows from the rest, and makes way for the sum of the shares.
    for phase in range(size):
        balance[0, phase] = 1
    total[0, 0] = 1
    drift = (speeds * balance.solve(total))[0, 0]
    return int(drift.p) / int(drift.q)
