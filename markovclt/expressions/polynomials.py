"""Small polynomials with exact coefficients, in variables that are numbered from 0.

A monomial lists its variables in order, with repeats: (0, 0, 1) is x₀²x₁, and () is 1.
FLINT is faster on large ones, but importing it takes longer than a small model takes to solve.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

Rational: TypeAlias = int | Fraction
Bound: TypeAlias = int | Fraction | float
"""A float only if it is infinite."""
Monomial: TypeAlias = tuple[int, ...]


class Polynomial:
    """`terms` has the coefficient of each monomial, and no zeros. It is never changed."""

    __slots__ = ("terms",)

    def __init__(self, terms: Mapping[Monomial, Rational]) -> None:
        # Arithmetic on an int is many times faster than on a Fraction.
        self.terms: dict[Monomial, Rational] = {
            monomial: c.numerator if c.denominator == 1 else c for monomial, c in terms.items() if c
        }

    @staticmethod
    def number(value: Rational | float) -> Polynomial:
        return Polynomial({(): Fraction(value) if isinstance(value, float) else value})

    @staticmethod
    def variable(index: int) -> Polynomial:
        return Polynomial({(index,): 1})

    @staticmethod
    def linear(constant: Rational, slopes: Iterable[Rational]) -> Polynomial:
        return Polynomial({(): constant} | {(i,): slope for i, slope in enumerate(slopes)})

    @staticmethod
    def total(parts: Iterable[Polynomial]) -> Polynomial:
        terms: dict[Monomial, Rational] = {}
        for part in parts:
            for monomial, c in part.terms.items():
                terms[monomial] = terms[monomial] + c if monomial in terms else c
        return Polynomial(terms)

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def constant(self) -> Rational:
        return self.terms.get((), 0)

    @property
    def variables(self) -> list[int]:
        return sorted({i for monomial in self.terms for i in monomial})

    @property
    def denominator(self) -> int:
        """The least multiplier that makes every coefficient whole."""
        return math.lcm(*(c.denominator for c in self.terms.values()))

    @property
    def sizes(self) -> list[Rational]:
        """The absolute values of the coefficients."""
        return [max(c, -c) for c in self.terms.values()]

    def slope(self, index: int) -> Rational:
        return self.terms.get((index,), 0)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __repr__(self) -> str:
        return f"Polynomial({self.terms})"

    def __add__(self, other: Polynomial | Rational) -> Polynomial:
        addend = other if isinstance(other, Polynomial) else Polynomial.number(other)
        return Polynomial.total((self, addend))

    def __neg__(self) -> Polynomial:
        return Polynomial({monomial: -c for monomial, c in self.terms.items()})

    def __sub__(self, other: Polynomial | Rational) -> Polynomial:
        return self + -other

    def __mul__(self, other: Polynomial | Rational) -> Polynomial:
        if not isinstance(other, Polynomial):
            return Polynomial({monomial: c * other for monomial, c in self.terms.items()})
        terms: dict[Monomial, Rational] = {}
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                monomial = tuple(sorted(left + right))
                terms[monomial] = terms[monomial] + a * b if monomial in terms else a * b
        return Polynomial(terms)

    def __pow__(self, exponent: int) -> Polynomial:
        return math.prod([self] * exponent, start=ONE)

    def at(self, point: Sequence[Rational]) -> Rational:
        return sum(c * math.prod(point[i] for i in monomial) for monomial, c in self.terms.items())

    def composed(self, values: Mapping[int, Polynomial]) -> Polynomial:
        """With polynomials in place of some of the variables, all at once."""
        if not any(self.terms):
            return self
        parts = []
        for monomial, c in self.terms.items():
            part = Polynomial({tuple(i for i in monomial if i not in values): c})
            parts.append(math.prod((values[i] for i in monomial if i in values), start=part))
        return Polynomial.total(parts)

    def shifted(self, index: int, by: Rational) -> Polynomial:
        """With one variable increased."""
        terms: dict[Monomial, Rational] = {}
        for monomial, c in self.terms.items():
            power = monomial.count(index)
            start = monomial.index(index) if power else 0
            for k in range(power + 1):
                lower = monomial[:start] + monomial[start + k :]
                terms[lower] = terms.get(lower, 0) + c * (math.comb(power, k) * by**k)
        return Polynomial(terms)

    def ceiling(self, limits: Sequence[Bound]) -> Bound:
        """An upper bound where each variable is between 0 and its limit; if linear, the least."""
        # Each product of unlimited variables has a coefficient that the other variables bound.
        largest: dict[Monomial, Bound] = {(): 0}
        for monomial, c in self.terms.items():
            unlimited = tuple(i for i in monomial if limits[i] == math.inf)
            if c > 0 or unlimited == monomial:
                size = math.prod(limits[i] for i in monomial if i not in unlimited)
                largest[unlimited] = largest.get(unlimited, 0) + c * size
        constant = largest.pop(())
        return math.inf if any(c > 0 for c in largest.values()) else constant

    def span(self, limits: Sequence[Bound]) -> tuple[Bound, Bound]:
        """A lower and an upper bound, likewise."""
        if not any(self.terms):
            return self.constant, self.constant
        return -(-self).ceiling(limits), self.ceiling(limits)


ZERO, ONE = Polynomial({}), Polynomial({(): 1})
