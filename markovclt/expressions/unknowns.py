"""Stand-ins, on a region of whole points x, for values that are not polynomials in x.

An unknown is a further variable, of which only a range is known. The same value always gets the
same unknown, so that exp(x) / (1 + exp(x)) is seen to stay below 1.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from markovclt.expressions.polynomials import ONE, ZERO, Bound, Monomial, Polynomial
from markovclt.expressions.regions import Region


@dataclass(frozen=True)
class Enclosure:
    """Polynomials in x below and above a value. None stands for no bound.

    If the value is known to be one polynomial over a positive one, `ratio` has the two.
    """

    low: Polynomial | None
    high: Polynomial | None
    ratio: tuple[Polynomial, Polynomial] | None = None

    @property
    def exact(self) -> Polynomial | None:
        return self.low if self.low == self.high else None


class Unsettled(Exception):
    """Try again on each of the `parts`. With none, the value is undefined or out of reach."""

    def __init__(self, parts: tuple[Region, ...] = ()) -> None:
        self.parts = parts


class Unknowns:
    """Polynomials here are in x, followed by the unknowns, which run from 0 to their limits."""

    def __init__(self, region: Region) -> None:
        self.region, self._size = region, len(region.origin)
        self.limits = list(region.limits)
        self._unknowns: dict[Hashable, Polynomial] = {}
        self._ratios: dict[int, tuple[Polynomial, Polynomial]] = {}

    def plain(self, value: Polynomial) -> Polynomial:
        """A number in place of a polynomial that is constant on the region."""
        local = self.region.local(value)
        return value if local.degree else local

    def enclosure(self, value: Polynomial) -> Enclosure:
        if self.is_known(value):
            return Enclosure(value, value)
        factors: dict[Monomial, dict[Monomial, Any]] = {}
        for monomial, c in self.region.local(value).terms.items():
            known = tuple(i for i in monomial if i < self._size)
            factors.setdefault(known, {})[monomial[len(known) :]] = c
        spans = {known: Polynomial(factor).span(self.limits) for known, factor in factors.items()}

        def side(which: int) -> Polynomial | None:
            terms: dict[Monomial, Any] = {known: span[which] for known, span in spans.items()}
            if any(abs(c) == math.inf for c in terms.values()):
                return None
            return Polynomial(terms).composed(dict(enumerate(self.region.inverse)))

        return Enclosure(side(0), side(1), self._as_ratio(value))

    def _as_ratio(self, value: Polynomial) -> tuple[Polynomial, Polynomial] | None:
        unknown, *others = (i for i in value.variables if i >= self._size)
        if others or unknown not in self._ratios or any(m.count(unknown) > 1 for m in value.terms):
            return None
        top, bottom = self._ratios[unknown]
        rest = value.composed({unknown: ZERO})
        return rest * bottom + (value - rest).composed({unknown: top}), bottom

    def is_known(self, value: Polynomial) -> bool:
        return all(i < self._size for i in value.variables)

    def span(self, value: Polynomial) -> tuple[Bound, Bound]:
        return self.region.local(value).span(self.limits)

    def positive(self, value: Polynomial) -> Polynomial:
        """1 or 0, or an unknown between them if no division of the region would help."""
        local = self.region.local(value)
        low, high = local.span(self.limits)
        if low > 0 or high <= 0:
            return ONE if low > 0 else ZERO
        if self.is_known(local) and (parts := self.region.divided_by_sign(local)):
            raise Unsettled(parts)
        return self.unknown(("positive", value), 0, 1)

    def span_of_ratio(self, a: Polynomial, b: Polynomial) -> tuple[Bound, Bound] | None:
        """A ratio of sums lies among the ratios of their terms, if those below are positive."""
        top, bottom = self.region.local(a).terms, self.region.local(b).terms
        if top.keys() - bottom.keys() or min(bottom.values()) < 0:
            return None
        ratios = [Fraction(top.get(monomial, 0)) / c for monomial, c in bottom.items()]
        low: Bound = min(ratios)
        high: Bound = max(ratios)
        (least, most), (smallest, largest) = self.span(a), self.span(b)
        if least >= 0 and max(most, largest) < math.inf:
            low = max(low, Fraction(least) / largest)
            high = min(high, Fraction(most) / smallest)
        return low, high

    def quotient(self, a: Polynomial, b: Polynomial, low: Bound, high: Bound) -> Polynomial:
        value = self.unknown(("/", a, b), low, high)
        if value.degree and self.is_known(a) and self.is_known(b):
            self._ratios[value.variables[0]] = (a - b * value.constant, b)
        return value

    def unknown(self, key: Hashable, low: Any, high: Any) -> Polynomial:
        """The value that `key` names, which lies between two `Bound`s."""
        if low == -math.inf and high == math.inf:
            raise Unsettled
        if low == high:
            return Polynomial.number(low)
        if key not in self._unknowns:
            new = Polynomial.variable(len(self.limits))
            self.limits.append(math.inf if math.inf in (-low, high) else high - low)
            self._unknowns[key] = -new + high if low == -math.inf else new + low
        return self._unknowns[key]
