"""Foresee, from the probabilities in a kept set, the region outside which little is left.

The tail in a direction is the probability of that height or more. Its logarithm is continued in a
straight line from near the edge. A `level` is the logarithm of a probability.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markovclt._support.arrays import Floats, Mask
from markovclt.models.infinite.kept import KeptSet
from markovclt.models.infinite.regions import Region, directions

NEGLIGIBLE = 1e-11

# The line goes through two heights, at these shares of the way from the median to the edge.
_NEAR, _FAR = 0.55, 0.85
_PILED_UP = math.log(0.02)  # with more than this beyond the far one, no line can be drawn,
_LEAST_FALL = 0.3  # nor if the level falls by less than this between the two
_FILLED = 0.6


class _Tail:
    """The probabilities may include some outside the `body`, such as the way to a rare event."""

    def __init__(self, heights: Floats, chances: Floats, body: Mask) -> None:
        order = np.argsort(heights, kind="stable")
        self._heights = heights[order]
        with np.errstate(divide="ignore"):
            self._levels = np.log(np.cumsum(chances[order][::-1])[::-1])
        self.bottom, self.top = float(heights[body].min()), float(heights[body].max())
        median = min(self._last_above(math.log(0.5)), self.top)
        near, self._far = (median + share * (self.top - median) for share in (_NEAR, _FAR))
        self._far_level = self._level(self._far)
        fall = self._level(near) - self._far_level if self._far_level > -math.inf else 0.0
        falling = self._far_level < _PILED_UP and fall >= _LEAST_FALL
        self._slope = fall / (self._far - near) if falling else 0.0

    def reach(self, level: float) -> float:
        """The height at which the tail falls to this level; infinite if it is not yet falling."""
        if self._far_level <= level:
            return self.known(level)
        distance = (self._far_level - level) / self._slope if self._slope else math.inf
        return max(self._far + distance, self.known(level))

    def known(self, level: float) -> float:
        """The least that the reach can be."""
        return self._last_above(level) + 1

    def _last_above(self, level: float) -> float:
        return float(self._heights[max(int(np.count_nonzero(self._levels > level)) - 1, 0)])

    def _level(self, height: float) -> float:
        return float(self._levels[np.searchsorted(self._heights, height)])


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a solved kept set foretells. `body` is the last region that followed the probability."""

    kept: KeptSet
    body: Region

    def growth(self, level: float) -> Floats:
        """The factor by which the range of each variable must grow."""
        count = len(self.growing)
        rising, falling = self._axes[:count], self._axes[count:]
        ranges = np.array([up.top + down.top + 1 for up, down in zip(rising, falling, strict=True)])
        gains = np.array([max(tail.reach(level) - tail.top, 0) for tail in self._axes])
        gains[~self._open] = 0
        return np.where(self.growing, 1 + (gains[:count] + gains[count:]) / ranges, 1.0)

    def region(self, level: float, most_growth: float, *, slanted: bool) -> Region:
        """The region for this level, or as much of it as `most_growth` allows in each direction."""
        factors = np.minimum(self.growth(level), most_growth)
        points, _, body = self._spread
        rows = directions((np.ptp(points[body], axis=0) + 1) * factors, slanted=slanted)
        limits = []
        for row in rows:
            if not (self._open & (np.append(row, -row) > 0)).any():
                limits.append(float((points @ row).max()))
                continue
            tail = self._tail(row)
            farthest = tail.top + (most_growth - 1) * (tail.top - tail.bottom + 1)
            limits.append(max(min(tail.reach(level), farthest), tail.known(level)))
        return Region(rows, np.array(limits))

    def reaches(self, point: Floats, level: float) -> bool:
        """Whether the point may have a probability above this level."""
        heights = np.append(point, -point)
        return all(h <= tail.reach(level) for h, tail in zip(heights, self._axes, strict=True))

    @cached_property
    def growing(self) -> Mask:
        """Which variables have filled the body, and so have not met a bound of their own."""
        tops = np.array([tail.top for tail in self._axes])
        allowed = np.where(self._open, self.body.limits[: len(tops)], tops)
        taken, offered = (x.reshape(2, -1).sum(axis=0) + 1 for x in (tops, allowed))
        return np.asarray(taken >= _FILLED * offered)

    @cached_property
    def _spread(self) -> tuple[Floats, Floats, Mask]:
        """Points, with those just beyond the edge; their probabilities; which are in the body."""
        kept = self.kept
        body = self.body.holds(kept.points)
        body[kept.chain.factorization.anchor] = True
        return (
            np.vstack([kept.points, kept.beyond]),
            np.append(kept.chain.factorization.stationary, kept.chances_beyond),
            np.pad(body, (0, len(kept.beyond))),
        )

    @cached_property
    def _open(self) -> Mask:
        """For each axis and then each reversed, whether the variable may go on that way."""
        kept = self.kept
        inside, outside = (np.hstack([x, -x]).max(axis=0) for x in (kept.points, kept.beyond))
        return (inside > 0) | (outside > inside)

    @cached_property
    def _axes(self) -> list[_Tail]:
        axes = np.eye(self.kept.points.shape[1])
        return [self._tail(axis) for axis in np.vstack([axes, -axes])]

    def _tail(self, direction: Floats) -> _Tail:
        points, chances, body = self._spread
        return _Tail(points @ direction, chances, body)


def is_a_low_power(history: Sequence[tuple[int, float]], most_states: int) -> bool:
    """Whether the probability at the edge will not become negligible within this many states.

    `history` has it for each size of the set so far. A power is a line on a log-log plot.
    """
    if len(history) < 4 or history[-1][0] < 4096 or not all(chance for _, chance in history):
        return False
    size, chance = np.log(history[-4:]).T
    total = chance + size  # about the probability beyond the edge
    slopes = np.diff(total) / np.diff(size)
    at_limit = total[-1] + slopes[-1] * (math.log(most_states) - size[-1])
    straight = np.ptp(slopes) < 0.02 * abs(slopes[-1]) and slopes[-1] < 0.9
    return bool(straight and at_limit > math.log(NEGLIGIBLE))
