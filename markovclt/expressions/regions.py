"""Sets of whole points of the form x = origin + Σ tᵢ rayᵢ, with whole tᵢ from 0 to a limit.

The tᵢ are the region's local coordinates. In them a polynomial can be bounded by its coefficients.
Every way of dividing a region puts each of its points in exactly one of the parts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

from markovclt.expressions.polynomials import Bound, Polynomial, Rational

Item = TypeVar("Item")
Point = tuple[int, ...]

_SHIFTS = [4**k for k in range(11)]


@dataclass(frozen=True)
class Region:
    """There is a ray for each variable. A limit may be 0 or infinite.

    `inverse` has each local coordinate as a polynomial in x.
    """

    origin: Point
    rays: tuple[Point, ...]
    limits: tuple[Bound, ...]
    inverse: tuple[Polynomial, ...] = field(compare=False, repr=False)

    @staticmethod
    def orthant(signs: Sequence[int]) -> Region:
        """The points with xᵢ ≥ 0 where the sign is 1, and xᵢ < 0 where it is −1."""
        axes = range(len(signs))
        origin = tuple(min(sign, 0) for sign in signs)
        rays = tuple(tuple(signs[i] * (i == j) for j in axes) for i in axes)
        inverse = tuple((Polynomial.variable(i) - origin[i]) * signs[i] for i in axes)
        return Region(origin, rays, (math.inf,) * len(signs), inverse)

    @cached_property
    def coordinates(self) -> dict[int, Polynomial]:
        """Each xᵢ as a polynomial in t."""
        moving = [(ray, limit > 0) for ray, limit in zip(self.rays, self.limits, strict=True)]
        return {
            i: Polynomial.linear(start, (ray[i] * free for ray, free in moving))
            for i, start in enumerate(self.origin)
        }

    @property
    def unlimited(self) -> list[int]:
        return [i for i, limit in enumerate(self.limits) if limit == math.inf]

    def local(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial in x as one in t. Coordinates whose limit is 0 drop out."""
        return polynomial.composed(self.coordinates)

    def span(self, polynomial: Polynomial) -> tuple[Bound, Bound]:
        """Bounds on a polynomial in x. If it is linear, they are its extremes."""
        return self.local(polynomial).span(self.limits)

    def __contains__(self, point: Sequence[int]) -> bool:
        local = (form.at(point) for form in self.inverse)
        return all(t == int(t) and 0 <= t <= top for t, top in zip(local, self.limits, strict=True))

    def overlap(
        self, start: Sequence[Rational], steps: Sequence[tuple[Sequence[Rational], Bound]]
    ) -> list[tuple[int, Bound]] | None:
        """A range for each local coordinate that holds the region's part of another set.

        That set is `start` plus multiples of some steps, each up to its limit. None if they are
        seen not to meet.
        """
        ranges: list[tuple[int, Bound]] = []
        for form, limit in zip(self.inverse, self.limits, strict=True):
            slopes = [(monomial[0], c) for monomial, c in form.terms.items() if monomial]
            low: Bound = form.constant + sum(c * start[i] for i, c in slopes)
            high = low
            for step, times in steps:
                if (change := sum(c * step[i] for i, c in slopes)) > 0:
                    high += change * times
                elif change < 0:
                    low += change * times
            least, most = math.ceil(max(low, 0)), min(high, limit)
            if least > most:
                return None
            ranges.append((least, most if most == math.inf else math.floor(most)))
        return ranges

    def between(self, axis: int, low: int, high: Bound) -> Region:
        """The part in which one local coordinate runs from `low` to `high`."""
        return Region(
            _along(self.origin, self.rays[axis], low),
            self.rays,
            _with(self.limits, axis, high - low),
            _with(self.inverse, axis, self.inverse[axis] - low),
        )

    def cut(self, axis: int, at: int) -> tuple[Region, ...]:
        """The part before a value of one local coordinate, and the part from there on."""
        return self.between(axis, 0, at - 1), self.between(axis, at, self.limits[axis])

    def halves(self, axes: Sequence[int]) -> tuple[Region, ...]:
        """Cut across the shortest of some limited axes, which is the soonest to be used up."""
        axis = min(axes, key=self.limits.__getitem__)
        return self.cut(axis, int(self.limits[axis] + 1) // 2)

    def by_remainder(self, axis: int, modulus: int) -> tuple[Region, ...]:
        """A part for each remainder of one local coordinate."""
        parts = []
        for remainder in range(int(min(modulus, self.limits[axis] + 1))):
            part = self.between(axis, remainder, self.limits[axis])
            limit = part.limits[axis]
            parts.append(
                Region(
                    part.origin,
                    _with(part.rays, axis, tuple(modulus * step for step in part.rays[axis])),
                    _with(part.limits, axis, limit if limit == math.inf else limit // modulus),
                    _with(part.inverse, axis, part.inverse[axis] * Fraction(1, modulus)),
                )
            )
        return tuple(parts)

    def divided_by_sign(self, local: Polynomial) -> tuple[Region, ...]:
        """Parts that are a step nearer to settling whether a polynomial in t is positive.

        Its span must leave that open. There are no parts if no step is known.
        """
        unlimited = [i for i in local.variables if self.limits[i] == math.inf]
        limited = [i for i in local.variables if i not in unlimited]
        if local.degree > 1:
            return self.halves(limited) if limited else self._past_the_roots(local, unlimited)
        if not unlimited and len(limited) > 1:
            return self.halves(limited)
        rising = max(unlimited or limited, key=local.slope)
        falling = min(unlimited or limited, key=local.slope)
        if local.slope(rising) > 0 > local.slope(falling):
            # As in Euclid's algorithm, the sum of the two rays has a smaller slope.
            tied_or_ahead = self._wedge(rising, falling)
            return tied_or_ahead, self._wedge(falling, rising).between(falling, 1, math.inf)
        low, high = local.span(self.limits)
        if local.slope(rising) > 0:
            return self.cut(rising, int(-low // local.slope(rising)) + 1)
        return self.cut(falling, -int(high // local.slope(falling)))

    def _wedge(self, larger: int, smaller: int) -> Region:
        """The part in which one unlimited coordinate is at least another."""
        diagonal = _along(self.rays[smaller], self.rays[larger], 1)
        excess = self.inverse[larger] - self.inverse[smaller]
        return replace(
            self,
            rays=_with(self.rays, smaller, diagonal),
            inverse=_with(self.inverse, larger, excess),
        )

    def _past_the_roots(self, local: Polynomial, axes: list[int]) -> tuple[Region, ...]:
        nearest = min(axes, key=lambda axis: -self.inverse[axis].constant)
        for moved in [*([axis] for axis in axes), axes]:
            for shift in _SHIFTS:
                far = local
                for axis in moved:
                    far = far.shifted(axis, shift)
                low, high = far.span(self.limits)
                if low > 0 or high <= 0:
                    return self.cut(nearest if len(moved) > 1 else moved[0], shift)
        return ()


def _along(point: Point, ray: Point, steps: int) -> Point:
    return tuple(start + steps * step for start, step in zip(point, ray, strict=True))


def _with(items: tuple[Item, ...], position: int, item: Item) -> tuple[Item, ...]:
    return (*items[:position], item, *items[position + 1 :])
