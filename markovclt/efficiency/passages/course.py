"""The course: all that a chain can do between its start and its first entry into the goal.

T is the time of that entry, and is 0 for a start in the goal. `chains.hitting` defines live and
lost states. A course keeps the live states that the start can reach, and has two more at the end:
one for the whole goal, and one for all lost states.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats, Indices, Mask
from markovclt.chains.data import ChainData
from markovclt.chains.hitting import (
    Chances,
    among,
    chances_of,
    resolution,
    stopped_in,
    sure_and_lost,
)
from markovclt.chains.reachability import can_reach
from markovclt.solvers.transient import TooManyJumps, Transient

GOAL, LOST = -2, -1
LIVE = slice(0, GOAL)


@dataclass(frozen=True, eq=False)
class Course:
    """Arrays have an entry for each live state, and then for `GOAL` and `LOST`.

    Attributes
    ----------
    rates : between distinct states
    staying : in discrete time the chance of staying put, and otherwise None. Where it is small
        it is taken as given, because 1 minus the chance of moving would have few digits.
    start : the chance of starting in each state
    members : the live states' positions in the chain
    """

    rates: sparse.csr_array
    staying: Floats | None
    start: Floats
    members: Indices

    @staticmethod
    def of(chain: ChainData, goal: Mask, start: Floats) -> Course:
        stopped = stopped_in(chain.rates, goal)
        members = np.flatnonzero(can_reach(stopped, goal) & can_reach(stopped.T, start > 0) & ~goal)
        count = len(members) + 2
        place = np.where(goal, count + GOAL, count + LOST).astype(np.int32)
        place[members] = np.arange(len(members))
        moves = stopped[members].tocoo()
        rates = sparse.csr_array((moves.data, (moves.row, place[moves.col])), shape=(count, count))
        staying = None
        if chain.discrete:
            loops = chain.transitions.source == chain.transitions.target
            given = np.append(chain.transitions.per_state(loops, len(goal))[members], [1.0, 1.0])
            moving = rates.sum(axis=1)
            staying = np.where(moving < 0.5, 1 - moving, given)
        return Course(rates, staying, np.bincount(place, start, count).astype(float), members)

    @property
    def discrete(self) -> bool:
        return self.staying is not None

    @property
    def possible(self) -> bool:
        """Whether any path leads from the start into the goal."""
        return bool(self.start[:LOST].any())

    @cached_property
    def solver(self) -> Transient | None:
        """For the live states. None if there are none, or they are left too slowly to count."""
        try:
            return among(self.rates, self._live) if len(self.members) else None
        except TooManyJumps:
            return None

    @cached_property
    def chances(self) -> Chances:
        goal = np.zeros(len(self.start), dtype=bool)
        goal[GOAL] = True
        sure, lost = sure_and_lost(self.rates, goal)
        return chances_of(self.rates, sure, lost, None if sure[LIVE].any() else self.solver)

    @cached_property
    def probability(self) -> float:
        """P(T < ∞). Both sums take the same order, so a sure goal gives exactly 1."""
        return float((self.start * self.chances.values).sum() / self.start.sum())

    @property
    def resolution(self) -> float:
        """The least probability that underflow leaves with its digits."""
        return float(resolution(self.start @ self.chances.noise))

    @property
    def resolved(self) -> bool:
        return self.probability >= self.resolution

    @property
    def _live(self) -> Mask:
        return np.arange(len(self.start)) < len(self.members)
