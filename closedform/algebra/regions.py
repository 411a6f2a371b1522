"""Cases in which some symbols are sizes: whole numbers that stand in exponents and in sums' limits.

A plain case treats a whole number much as a real one. A region knows that K > 0 and K < 2 leave
K = 1, that 1 − ρᴷ has the sign of 1 − ρ, and that examples should be small.
"""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import sympy
from sympy import Expr, Symbol

from closedform.algebra.assumptions import Assumptions, Point, is_strict, margin
from closedform.algebra.cases import Case, factors_of, sides_of
from closedform.algebra.field import Field
from closedform.algebra.inequalities import Form, bounds, is_contradictory, linear_form
from closedform.algebra.powers import PowerField

_LARGEST_EXAMPLE = 5_000
_WIDEST_OFFSET = 24


@dataclass(frozen=True)
class Region(Case):
    @classmethod
    def within(cls, assumptions: Assumptions) -> Region:
        return cls(assumptions.relations, assumptions.reference, assumptions.whole)

    def sign(self, value: Expr) -> int | None:
        sign = super().sign(value)
        if sign is not None or not value.free_symbols & self.whole:
            return sign
        if value not in self._size_signs:
            self._size_signs[value] = self._sign_of_powers(value) or self._sign_of_product(value)
        return self._size_signs[value]

    def is_size(self, value: Expr) -> bool:
        return self._form(value) is not None and self.is_whole(sympy.expand(value))

    def split(self, gap: Expr) -> list[Case] | None:
        parts = super().split(gap)
        if parts is None:
            return None
        pinned = (part.pinned() for part in parts if isinstance(part, Region))
        return [part for part in pinned if part]

    def pinned(self) -> Region | None:
        """The same values, with an equality solved wherever the inequalities leave only that."""
        for form in self._forms:
            gap = sympy.Add(*(c * key for key, c in form.items()))
            if gap.free_symbols and not self._may_be(gap, strict=True):
                edge = self.where_zero(gap)
                named = (*self.conditions[:-1], sympy.Eq(*sides_of(gap), evaluate=False))
                if edge is None or not edge.zeros:
                    return edge and replace(edge, conditions=named).pinned()
        return self

    def is_empty(self) -> bool:
        return is_contradictory(self._forms) or super().is_empty()

    def new_field(self) -> Field:
        return PowerField(self)

    def factors(self, value: Expr) -> tuple[tuple[Expr, int], ...]:
        field = self.new_field()
        return factors_of(field.factored(field(value)))

    @cached_property
    def _size_signs(self) -> dict[Expr, int | None]:
        return {}

    @cached_property
    def _forms(self) -> list[Form]:
        forms = (self._form(margin(r), strict=is_strict(r)) for r in self.relations)
        return [form for form in forms if form is not None]

    def _form(self, value: Expr, *, strict: bool = False) -> Form | None:
        return linear_form(value, strict=strict) if value.free_symbols <= self.whole else None

    def _may_be(self, value: Expr, *, strict: bool) -> bool:
        """False only if the value is nowhere above 0, or without `strict` nowhere at least 0."""
        form = self._form(value, strict=strict)
        return form is None or not is_contradictory([*self._forms, form])

    def _sign_of_product(self, value: Expr) -> int | None:
        total = 1
        for base, exponent in factors_of(value):
            sign = super().sign(base) or self._sign_of_sum(base)
            if not sign:
                return None
            total *= sign ** (exponent % 2)
        return total

    def _sign_of_sum(self, value: Expr) -> int | None:
        """Positive quantities with coefficients that are linear in the sizes: sμ + (K − s)θ."""
        groups: dict[Expr, Expr] = defaultdict(lambda: sympy.S.Zero)
        for term in sympy.Add.make_args(value):
            parts = sympy.Mul.make_args(term)
            count = sympy.Mul(*(part for part in parts if part.is_Rational or part in self.whole))
            groups[term / count] += count
        if not all(self._is_positive(part) for key in groups for part in sympy.Mul.make_args(key)):
            return None
        for sign in (1, -1):
            against = [-sign * count for count in groups.values()]
            if not any(self._may_be(count, strict=True) for count in against):
                strictly = not all(self._may_be(count, strict=False) for count in against)
                return sign if strictly else None
        return None

    def _is_positive(self, factor: Expr) -> bool:
        base = factor.as_base_exp()[0]
        if isinstance(base, sympy.factorial):
            return self.sign(base.args[0] + 1) == 1
        if isinstance(base, sympy.RisingFactorial):
            return self.sign(base.args[0]) == self.sign(base.args[1] + 1) == 1
        if isinstance(base, sympy.Sum) and len(base.limits) == 1:
            ((index, first, last),) = base.limits
            if self.sign(first + 1) != 1 or self.sign(last - first + 1) != 1:
                return False
            term = base.function.xreplace({index: sympy.Dummy(integer=True, nonnegative=True)})
            return bool(self.typed(term).is_positive)
        return (self.sign(base) if base != factor else super().sign(base)) == 1

    def _sign_of_powers(self, value: Expr) -> int | None:
        """a − b has the sign of e (x − 1), if a is positive and a/b = xᵉ."""
        if not value.is_Add or len(value.args) != 2 or value.is_rational_function():
            return None
        first, second = sorted(value.args, key=lambda term: term.could_extract_minus_sign())
        exponents: dict[Expr, Expr] = defaultdict(lambda: sympy.S.Zero)
        for part in sympy.Mul.make_args(-first / second):
            base, exponent = part.as_base_exp()
            exponents[base] += exponent
        common = next(iter(exponents.values()))
        shares = {base: sympy.cancel(exponent / common) for base, exponent in exponents.items()}
        if not all(share.is_Integer and self.sign(base) == 1 for base, share in shares.items()):
            return None
        gap = sympy.Mul(*(base**share for base, share in shares.items())) - 1
        if not gap.is_rational_function():
            return None
        return math.prod(self.sign(part) or 0 for part in (first, common, gap)) or None

    def _candidates(self, symbols: list[Symbol]) -> Iterator[Point]:
        """Large sizes make huge numbers, so the sizes start at their least and grow slowly."""
        generator = random.Random(0)
        for attempt, point in enumerate(super()._candidates(symbols)):
            forms, sizes = list(self._forms), {}
            for size in (symbol for symbol in symbols if symbol in self.whole):
                low, high = bounds(size, forms)
                low = low if low > -math.inf else min(high, 1)
                value = int(min(low + generator.randint(0, min(attempt, _WIDEST_OFFSET)), high))
                forms += [{size: 1, sympy.S.One: -value}, {size: -1, sympy.S.One: value}]
                sizes[size] = sympy.Integer(value)
            if all(abs(value) <= _LARGEST_EXAMPLE for value in sizes.values()):
                yield point | sizes
