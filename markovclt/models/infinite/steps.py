"""Choose the next kept set.

The exposure of an answer (see `answers`) is in proportion to the probability at the edge. So that
must fall by as much as the exposure is too large, and `tails` foresees the region where it has. A
much larger region is approached in steps of equal ratio, so the last solve is most of the work.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.errors import TooManyStates
from markovclt.models.infinite.answers import Answer
from markovclt.models.infinite.kept import KeptSet
from markovclt.models.infinite.regions import Region
from markovclt.models.infinite.tails import Outlook


class Goal(NamedTuple):
    """The relative `error` accepted while it takes no more than these `states`.

    A step has a smaller `aim`, so that it seldom falls short. The error is taken to be at least
    this `share` of the exposure.
    """

    states: float
    error: float
    aim: float
    share: float


class Step(NamedTuple):
    kept: KeptSet
    final: bool  # whether it is expected to be large enough


GOALS = (
    Goal(states=100_000, error=1e-9, aim=1e-10, share=1.0),
    Goal(states=1_200_000, error=1e-7, aim=3e-9, share=0.01),
    Goal(states=math.inf, error=1e-5, aim=5e-7, share=0.01),
)

_LEAST_FALL = math.log(100)  # of the probability at the edge
_EXPOSURE_POWER = 2.5
_LEAST_GROWTH = 1.05


class Stepper:
    """`body` is the last region that followed the probability."""

    def __init__(self, body: Region) -> None:
        self.body = body
        self._goal = 0
        self._hopeless = False
        self._filling = 1.0  # the set grows like this power of the box around it

    def level_wanted(
        self, answer: Answer, error: float, outlook: Outlook, *, confirmed: bool
    ) -> float | None:
        """The level down to which states should be kept, or None if enough are."""
        kept, exposure = answer.kept, answer.relative(answer.exposure)
        level = present = kept.edge_level
        for k, goal in enumerate(GOALS[self._goal :], self._goal):
            deserved = k == self._goal or len(kept) > GOALS[k - 1].states / 4
            if error <= goal.error and confirmed and deserved:
                return None
            excess = max(goal.share * exposure, min(error, exposure), 1e-300) / goal.aim
            # A rare value is at first far too small, and would ask for far too much.
            level = max(present - max(math.log(excess), _LEAST_FALL), deeper(present))
            # The Poisson solutions grow with the set, and so does the number of edge states.
            power = _EXPOSURE_POWER + outlook.growing.sum() - 1
            level -= power * math.log(min(outlook.growth(level).max(), _most_growth(outlook)))
            growth = outlook.growth(level)
            # With one or two variables, elimination is quick at any size.
            budget = math.inf if k and len(growth) < 3 else goal.states
            if self._size(kept, growth) <= min(budget, kept.space.max_states):
                # A forecast from far off is too rough to give up a stricter goal for.
                self._goal = k if growth.max() <= _most_growth(outlook) else self._goal
                break
        return level

    def step(self, outlook: Outlook, level: float, *, slanted: bool) -> Step | None:
        """The set for this level, or one on the way there. None if that is past the limit.

        A level of minus infinity doubles the range of each variable.
        """
        kept, growth = outlook.kept, outlook.growth(level)
        needed, most, limit = growth.max(), _most_growth(outlook), kept.space.max_states
        if needed == math.inf:
            most = 2.0
        elif needed > most:
            most = needed ** (1 / math.ceil(math.log(needed, most)))
        # A tail that is lighter than geometric makes the forecast too large, but not by this much.
        far_beyond = (
            2 ** max(outlook.growing.sum(), 3) * limit < self._size(kept, growth) < math.inf
        )
        was_hopeless, self._hopeless = self._hopeless, far_beyond and len(kept) > limit / 1000
        while most > _LEAST_GROWTH and not (was_hopeless and self._hopeless):
            nearer = level if level == -math.inf else _level_within(outlook, level, most)
            if self._size(kept, np.minimum(outlook.growth(nearer), most)) <= 1.1 * limit:
                try:
                    larger = self._moved_to(kept, outlook.region(nearer, most, slanted=slanted))
                    return Step(larger, needed <= most)
                except TooManyStates:
                    pass
            most **= 0.7
        return None

    def widened(self, kept: KeptSet) -> KeptSet:
        """Larger in every direction, for when the probabilities are no guide."""
        points = np.vstack([kept.points, kept.beyond])
        self.body = Region.around(points, 1 + float(np.ptp(points, axis=0).max()) / 4)
        return kept.enlarged(self.body, home=kept.home)

    def held_by_differences(self, kept: KeptSet) -> bool:
        """Whether limits on differences, which should only trim the set, stop most of the flow."""
        passed, rows = self.body.passed_by(kept.beyond), self.body.directions
        differences = (rows > 0).any(axis=1) & (rows < 0).any(axis=1)
        alone = passed[:, differences].any(axis=1) & ~passed[:, ~differences].any(axis=1)
        return bool(kept.flows[alone].sum() > kept.flows.sum() / 2)

    def _moved_to(self, kept: KeptSet, region: Region) -> KeptSet:
        larger = kept.enlarged(region, home=kept.likeliest)
        if larger is kept:
            return self.widened(kept)
        self.body = region
        if (box := _box(larger) / _box(kept)) > 2:
            self._filling = float(np.clip(math.log(len(larger) / len(kept), box), 0.3, 1))
        return larger

    def _size(self, kept: KeptSet, growth: Floats) -> float:
        return len(kept) * float(np.prod(growth)) ** self._filling


def least_share(kept: KeptSet) -> float:
    return next(goal.share for goal in GOALS if len(kept) <= goal.states)


def deeper(level: float) -> float:
    """The lowest level worth a single step from this one."""
    return 2 * level - 30


def _level_within(outlook: Outlook, level: float, most_growth: float) -> float:
    """The lowest level, down to this one, that takes no more growth.

    A set for one level has the shape of the probability, which makes the next forecast good.
    """
    if outlook.growth(level).max() <= most_growth:
        return level
    near = max(outlook.kept.edge_level - _LEAST_FALL, level)
    for _ in range(12):
        middle = (near + level) / 2
        fits = outlook.growth(middle).max() <= most_growth
        near, level = (middle, level) if fits else (near, middle)
    return near


def _box(kept: KeptSet) -> float:
    return float((np.ptp(kept.points, axis=0) + 1).prod())


def _most_growth(outlook: Outlook) -> float:
    """In each variable, in one step."""
    return float(min(4, 40 ** (1 / max(outlook.growing.sum(), 1))))
