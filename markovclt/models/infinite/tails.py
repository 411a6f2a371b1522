"""Foresee, from the probabilities in a kept set, where the states above some probability lie.

A `level` is the logarithm of a state's probability. The tail in a direction is the level of the
likeliest state at each height or beyond. A truncation hardly distorts it, as it would a sum over
those states. It is continued from near the edge, by a line or a parabola.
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

# The curve goes through three heights, at these shares of the way from the mode to the edge.
_SHARES = (0.3, 0.55, 0.8)
_LEAST_FALL = 0.25  # if the level falls by less between the last two, nothing can be foreseen
_BENDING = 1.3  # a slope that grows by less is taken for a straight line's
_CLIFF = math.log(1000)
_FILLED = 0.6


class _Tail:
    """The probabilities may include some outside the `body`, such as the way to a rare event.

    `stop` is the greatest height that the main flow at the edge would have reached.
    """

    def __init__(self, heights: Floats, chances: Floats, body: Mask, stop: float) -> None:
        order = np.argsort(heights, kind="stable")
        self._heights = heights[order]
        with np.errstate(divide="ignore"):
            self._levels = np.log(np.maximum.accumulate(chances[order][::-1])[::-1])
        self.bottom, self.top = float(heights[body].min()), float(heights[body].max())
        if stop < self.top and self._level(stop + 1) < self._level(stop) - _CLIFF:
            self.top = max(stop, self.bottom)  # what lies higher is in another part of the set
        mode = min(float(heights[np.argmax(chances)]), self.top)
        places = [mode + share * (self.top - mode) for share in _SHARES]
        first, second, last = map(self._level, places)
        self._far, self._far_level, spacing = places[-1], last, places[1] - places[0]
        self._slope = self._curvature = 0.0
        if last > -math.inf and (fall := second - last) >= _LEAST_FALL:
            self._slope = fall / spacing
            if fall > _BENDING * (first - second) and first - second >= _LEAST_FALL:
                # The bend fades further out, as a Poisson tail's does, so only half is counted.
                self._curvature = (fall - (first - second)) / spacing**2 / 2
                self._slope += self._curvature * spacing

    def reach(self, level: float) -> float:
        """The height at which the tail falls to this level; infinite if it is not yet falling."""
        if self._far_level <= level:
            return self.known(level)
        if not self._slope or level == -math.inf:
            return math.inf
        drop = self._far_level - level
        slope_there = math.sqrt(self._slope**2 + 2 * self._curvature * drop)
        return max(self._far + 2 * drop / (self._slope + slope_there), self.known(level))

    def known(self, level: float) -> float:
        """The least that the reach can be."""
        return self._last_above(level) + 1

    def _last_above(self, level: float) -> float:
        return float(self._heights[max(int(np.count_nonzero(self._levels > level)) - 1, 0)])

    def _level(self, height: float) -> float:
        above = self._levels[np.searchsorted(self._heights, height) :]
        return float(above[0]) if len(above) else -math.inf


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a solved kept set foretells. The `body` has its regions, but for mere narrow ways."""

    kept: KeptSet
    body: Sequence[Region]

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
        growth = self.growth(level)
        factors = np.minimum(growth, most_growth)
        points, _, body = self._spread
        rows = directions((np.ptp(points[body], axis=0) + 1) * factors, slanted=slanted)
        limits, shift = [], self._shift_of_edge(np.where(growth < math.inf, 1.0, factors))
        for row in rows:
            if not (self._open & (np.append(row, -row) > 0)).any():
                limits.append(float((points @ row).max()))
                continue
            tail = self._tail(row)
            farthest = tail.top + (most_growth - 1) * (tail.top - tail.bottom + 1)
            # A tail that other limits have cut short would hold back a pile at the edge.
            following = min(tail.known(level), tail.top + 1) + row @ shift
            limits.append(max(min(tail.reach(level), farthest), tail.known(level), following))
        return Region(rows, np.array(limits))

    def reaches(self, point: Floats, level: float) -> bool:
        """Whether the point may have a probability above this level."""
        heights = np.append(point, -point)
        return all(h <= tail.reach(level) for h, tail in zip(heights, self._axes, strict=True))

    def _shift_of_edge(self, factors: Floats) -> Floats:
        """How far the centre of the flow at the edge moves, if the ranges grow by these factors."""
        kept = self.kept
        centre = kept.chain.factorization.stationary @ kept.points
        outwards = kept.chances_beyond @ kept.beyond / kept.edge_chance - centre
        rising, falling = np.split(np.array([tail.top for tail in self._axes]), 2)
        room = np.where(outwards > 0, rising - centre, falling + centre)
        share = np.clip(outwards / np.maximum(room, 1), -1, 1)
        return np.asarray(share * (factors - 1) * (rising + falling + 1))

    @cached_property
    def growing(self) -> Mask:
        """Which variables have filled the body, and so have not met a bound of their own."""
        tops = np.array([tail.top for tail in self._axes])
        limits = np.max([region.limits[: len(tops)] for region in self.body], axis=0)
        allowed = np.where(self._open, limits, tops)
        taken, offered = (x.reshape(2, -1).sum(axis=0) + 1 for x in (tops, allowed))
        return np.asarray(taken >= _FILLED * offered)

    @cached_property
    def _spread(self) -> tuple[Floats, Floats, Mask]:
        """Points, with those just beyond the edge; their probabilities; which are in the body."""
        kept = self.kept
        body = np.logical_or.reduce([region.holds(kept.points) for region in self.body])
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
        main = self.kept.chances_beyond >= self.kept.chances_beyond.max() / 100
        stop = float((self.kept.beyond[main] @ direction).max())
        return _Tail(points @ direction, chances, body, stop)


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
