"""Convex regions in the space of the unbounded variables.

A point has a value for each of those variables. Its height in a direction u is u·x, and a region
limits the height in each of some directions: the axes, and their sums and differences. So it can be
a box, a simplex such as a + b + c ≤ 100, or a band such as |a − b| ≤ 10.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from markovclt._support.arrays import Floats, Mask
from markovclt.models.rules import RuleSet

_EVERY_SUM_UP_TO = 3  # variables
_PAIRS_UP_TO = 8
_SLACK = 1e-6  # keeps rounding from deciding whether a point is inside


@dataclass(frozen=True, eq=False)
class Region:
    """The points whose height in each row of `directions` is at most that entry of `limits`."""

    directions: Floats
    limits: Floats

    @staticmethod
    def around(points: Floats, margin: float, *, slanted: bool = False) -> Region:
        """The points' hull, and all within `margin` steps of it."""
        rows = directions(np.ptp(points, axis=0) + margin, slanted=slanted)
        return Region(rows, (points @ rows.T).max(axis=0) + margin * np.abs(rows).max(axis=1))

    def passed_by(self, points: Floats) -> Mask:
        """Whether each point, in a row, is beyond each limit."""
        return points @ self.directions.T > self.limits + _SLACK

    def holds(self, points: Floats) -> Mask:
        inside = np.ones(len(points), dtype=bool)
        for direction, limit in zip(self.directions, self.limits, strict=True):
            inside &= points @ direction <= limit + _SLACK
        return inside

    def facets(self, rule_set: RuleSet) -> Floats:
        """As exploration takes it: a weight on every variable, and then the limit."""
        facets = np.zeros((len(self.limits), len(rule_set.variables) + 1))
        facets[:, rule_set.unbounded_columns] = self.directions
        facets[:, -1] = self.limits + _SLACK
        return facets


def directions(extents: Floats, *, slanted: bool) -> Floats:
    """Sums of variables, as they are and in units of their extents. `slanted` adds differences.

    The first rows are the axes, and then the axes reversed.
    """
    signs = _signs(len(extents))
    if not slanted:
        signs = signs[(signs >= 0).all(axis=1) | (signs <= 0).all(axis=1)]
    # Variables of about the same extent count alike, so that a transfer keeps the height.
    units = 2 ** (np.rint(2 * np.log2(extents / extents.max())) / 2)
    sums = signs[np.count_nonzero(signs, axis=1) > 1]
    scaled = sums / units
    scaled /= np.abs(scaled).max(axis=1, keepdims=True, initial=0)
    return np.vstack([signs, scaled[(scaled != sums).any(axis=1)]])


def axes_and_total(count: int) -> Floats:
    total = np.ones((int(count > 1), count))
    return np.vstack([np.eye(count), -np.eye(count), total, -total])


def _signs(count: int) -> Floats:
    rows = [tuple(row) for row in axes_and_total(count)]
    if count <= _EVERY_SUM_UP_TO:
        rows += itertools.product((1, 0, -1), repeat=count)
    elif count <= _PAIRS_UP_TO:
        for a, b in itertools.combinations(np.eye(count), 2):
            rows += map(tuple, (a + b, a - b, b - a, -a - b))
    return np.array([row for row in dict.fromkeys(rows) if any(row)], dtype=float)
