"""Outline the whole points t of a box at which a polynomial is not negative, in exact arithmetic.

The box runs from 0 to limits that may be infinite. An outline is a list of points whose convex hull
holds all those points. At the others the polynomial is below a negative constant, since its values
are multiples of one fraction.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from markovclt.expressions.polynomials import Bound, Polynomial, Rational

Corner = tuple[Rational, ...]

_MAX_BOXES = 1500
_MAX_SIDES = 10
_FARTHEST = 2**31
_PARTS_OF_THE_EXTENT = {1: _FARTHEST, 2: 16}  # by the number of variables; 4 with more


def outline(polynomial: Polynomial, limits: Sequence[Bound]) -> list[Corner] | None:
    """None unless the points are shown to be finitely many."""
    if polynomial.ceiling(limits) < 0:
        return []
    if sum(limit > 0 for limit in limits) > _MAX_SIDES:
        return None
    if polynomial.degree <= 1:
        return _under_a_plane(polynomial, limits)
    boxes = finite_cover(polynomial, limits)
    if boxes is None:
        return None
    # The first cover may be far too large, and it sets the scale of the first trimming.
    before = math.inf
    while boxes and 2 * (volume := math.prod(extent + 1 for extent in _extents(boxes))) < before:
        boxes, before = _trimmed(boxes), volume
    return [corner for box in boxes for corner in box.corners()]


@dataclass(frozen=True)
class Box:
    """`polynomial` is in coordinates that begin at `start`. `turn` is the axis to cut next."""

    polynomial: Polynomial
    start: tuple[int, ...]
    limits: tuple[Bound, ...]
    turn: int = 0

    def corners(self) -> Iterator[Corner]:
        ends = zip(self.start, self.limits, strict=True)
        return itertools.product(*({start, start + int(limit)} for start, limit in ends))

    def ends_along(self, axis: int) -> bool:
        """Whether an unlimited axis needs no help from cuts across the others."""
        if self.limits[axis] < math.inf:
            return False
        return self.polynomial.shifted(axis, _FARTHEST).ceiling(self.limits) < 0

    def parts(self, axis: int) -> list[Box]:
        """The two sides of a cut, less any on which the polynomial is negative."""
        limit = self.limits[axis]
        at = 3 * self.start[axis] + 4 if limit == math.inf else int(limit + 1) // 2
        start, near, far = list(self.start), list(self.limits), list(self.limits)
        start[axis], near[axis], far[axis] = start[axis] + at, at - 1, limit - at
        sides = [
            Box(self.polynomial, self.start, tuple(near), axis + 1),
            Box(self.polynomial.shifted(axis, at), tuple(start), tuple(far), axis + 1),
        ]
        return [side for side in sides if side.polynomial.ceiling(side.limits) >= 0]


def finite_cover(polynomial: Polynomial, limits: Sequence[Bound]) -> list[Box] | None:
    """Finite boxes outside which the polynomial is negative."""
    whole, size = polynomial * polynomial.denominator, len(limits)
    pending = [Box(whole, (0,) * size, tuple(limits))]
    finite: list[Box] = []
    for _ in range(_MAX_BOXES):
        if not pending:
            return finite
        box = pending.pop()
        if math.inf not in box.limits:
            finite.append(box)
            continue
        axes = [i for i in whole.variables if box.limits[i] > 0]
        if not axes or max(box.start) > _FARTHEST:
            return None
        in_turn = min(axes, key=lambda axis: (axis - box.turn) % size)
        # The far side comes up next, so that a hopeless search soon ends.
        pending += box.parts(next(filter(box.ends_along, axes), in_turn))
    return None


def _extents(boxes: list[Box]) -> list[int]:
    sides = range(len(boxes[0].start))
    return [max(box.start[i] + int(box.limits[i]) for box in boxes) for i in sides]


def _trimmed(boxes: list[Box]) -> list[Box]:
    """Cut the boxes further, while that may take much off the hull."""
    extents = _extents(boxes)
    parts = _PARTS_OF_THE_EXTENT.get(sum(extent > 0 for extent in extents), 4)
    pending, kept = deque(boxes), []
    for _ in range(_MAX_BOXES):
        if not pending:
            break
        box = pending.popleft()
        axes = [
            i
            for i in box.polynomial.variables
            if box.limits[i] * parts > box.start[i] + box.limits[i] + extents[i] // 4
        ]
        ends = itertools.product(*({0, int(limit)} for limit in box.limits))
        if axes and any(box.polynomial.at(end) < 0 for end in ends):
            pending += box.parts(max(axes, key=lambda i: box.limits[i] / extents[i]))
        else:
            kept.append(box)
    return [*kept, *pending]


def _under_a_plane(plane: Polynomial, limits: Sequence[Bound]) -> list[Corner] | None:
    """The vertices: the box's own that qualify, and where the plane crosses its edges."""
    if any(limit == math.inf and plane.slope(i) >= 0 for i, limit in enumerate(limits)):
        return None
    corners: list[Corner] = []
    for vertex in itertools.product(*({0} if top == math.inf else {0, int(top)} for top in limits)):
        if (height := plane.at(vertex)) < 0:
            continue
        corners.append(vertex)
        for i in plane.variables:
            crossing = vertex[i] - Fraction(height) / plane.slope(i)
            if 0 <= crossing <= limits[i]:
                corners.append((*vertex[:i], crossing, *vertex[i + 1 :]))
    return corners
