"""Rational functions with integer coefficients, on FLINT's polynomials.

A generator stands for a symbol, or for anything else that is not rational, such as exp(a) or √2.
Generators count as independent. That can miss a cancellation, but never makes a result wrong.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import flint
import sympy
from sympy import Expr

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.evaluation import nearest_float
from closedform.algebra.factoring import factor, over_rationals
from closedform.algebra.forms import polynomial, power, scaled
from closedform.limits import ADVICE, MAX_TERMS
from markovclt.errors import InputError, LimitError

Polynomial: TypeAlias = Any

_DIVISORS_KEPT = 8
# exp(3a) is the cube of exp(a), but exp(12345/678) is better left as a generator of its own.
_LARGEST_SHARED_POWER = 24


class Ratio:
    """A quotient of polynomials in lowest terms."""

    __slots__ = ("bottom", "top")

    def __init__(self, top: Polynomial, bottom: Polynomial | None = None) -> None:
        if bottom is None:
            bottom = top.context().constant(1)
        elif bottom.is_zero():
            raise ZeroDivisionError("division by zero")
        elif not bottom.is_one():
            common = top.gcd(bottom) * (1 if bottom.leading_coefficient() > 0 else -1)
            top, bottom = top / common, bottom / common
        self.top, self.bottom = top, bottom

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __neg__(self) -> Ratio:
        return _reduced(-self.top, self.bottom)

    def __add__(self, other: Ratio | int) -> Ratio:
        a, b = self._beside(other)
        if not a or not b:
            return a or b
        shared = a.bottom.gcd(b.bottom)
        left, right = a.bottom / shared, b.bottom / shared
        part = Ratio(a.top * right + b.top * left, shared)
        return _reduced(part.top, part.bottom * left * right) if part else part

    def __mul__(self, other: Ratio | int) -> Ratio:
        a, b = self._beside(other)
        first, second = Ratio(a.top, b.bottom), Ratio(b.top, a.bottom)
        return _reduced(first.top * second.top, first.bottom * second.bottom)

    def __sub__(self, other: Ratio | int) -> Ratio:
        return self + -other

    def __rsub__(self, other: int) -> Ratio:
        return -self + other

    def __truediv__(self, other: Ratio | int) -> Ratio:
        return self * self._beside(other)[1] ** -1

    def __pow__(self, exponent: int) -> Ratio:
        if exponent >= 0:
            return _reduced(self.top**exponent, self.bottom**exponent)
        if not self:
            raise ZeroDivisionError("division by zero")
        sign = 1 if self.top.leading_coefficient() > 0 else -1
        return _reduced(sign * self.bottom, sign * self.top) ** -exponent

    __radd__ = __add__
    __rmul__ = __mul__

    def within(self, ring: Any) -> Ratio:
        """The same value in a ring with more generators."""
        if self.top.context() is ring:
            return self
        return _reduced(self.top.project_to_context(ring), self.bottom.project_to_context(ring))

    def _beside(self, other: Ratio | int) -> tuple[Ratio, Ratio]:
        ring = self.top.context()
        if not isinstance(other, Ratio):
            return self, Ratio(ring.constant(other))
        if other.top.context().nvars() > ring.nvars():
            ring = other.top.context()
        return self.within(ring), other.within(ring)


def _reduced(top: Polynomial, bottom: Polynomial) -> Ratio:
    ratio = Ratio.__new__(Ratio)
    ratio.top, ratio.bottom = top, bottom
    return ratio


class Field:
    """Converts between SymPy and `Ratio`. It gains generators as it meets them."""

    def __init__(self, assumptions: Assumptions | None = None) -> None:
        self.assumptions = assumptions or Assumptions()
        self.generators: list[Expr] = []
        self.ring = _ring(1)
        self._known: dict[Expr, Ratio] = {}
        self._factors: dict[tuple[str, int], tuple[int, Expr]] = {}
        self._divisors: list[Polynomial] = []

    def __call__(self, value: Expr | int) -> Ratio:
        if isinstance(value, int):
            return Ratio(self.ring.constant(value))
        if value not in self._known:
            self._known[value] = self._convert(value)
        return self._known[value]

    def define(self, symbol: sympy.Symbol, value: Ratio) -> None:
        """Let a symbol that has not been met yet stand for a value."""
        self._known[symbol] = value

    def total(self, terms: Iterable[Ratio]) -> Ratio:
        """The sum, taken in pairs, so that a long polynomial is not copied once for each term."""
        parts = list(terms) or [self(0)]
        while len(parts) > 1:
            odd = parts[-1:] if len(parts) % 2 else []
            parts = [a + b for a, b in zip(parts[::2], parts[1::2], strict=False)] + odd
        return parts[0]

    def common(self, values: Sequence[Ratio]) -> tuple[list[Polynomial], Polynomial]:
        """The values as numerators over their least common denominator."""
        values = [value.within(self.ring) for value in values]
        bottom = self.ring.constant(1)
        for value in values:
            if not value.bottom.is_one():
                bottom *= value.bottom / bottom.gcd(value.bottom)
        return [value.top * (bottom / value.bottom) for value in values], bottom

    def factored(self, value: Ratio) -> Expr:
        """The value in SymPy, with each factor's sign chosen to make it positive: 1 − ρ."""
        if not value:
            return sympy.S.Zero
        value = value.within(self.ring)
        below, bottom = self._product(value.bottom)
        above, top = self._product(value.top)
        result = scaled(sympy.Rational(above, below), top / bottom)
        if bottom == 0 or result is sympy.nan:
            raise InputError("A formula divides by zero.")
        return result

    def _product(self, whole: Polynomial) -> tuple[int, Expr]:
        if whole.is_constant():
            return int(whole.leading_coefficient()), sympy.S.One
        require_size(whole, MAX_TERMS)
        content, factors = factor(whole, self._divisors)
        powers = []
        for part, exponent in factors:
            key = str(part), len(self.assumptions.relations)
            if key not in self._factors:
                sign = self._orientation(part)
                self._divisors += [part] * (len(self._divisors) < _DIVISORS_KEPT)
                self._factors[key] = sign, polynomial(self.generators, (sign * part).terms())
            sign, base = self._factors[key]
            content *= sign**exponent
            powers.append(base**exponent)
        return content, sympy.Mul(*powers)

    def _orientation(self, part: Polynomial) -> int:
        coefficients = part.coeffs()
        if min(coefficients) > 0 or max(coefficients) < 0:
            return 1 if coefficients[0] > 0 else -1
        typical = over_rationals(part)(*self._typical_values())
        return 1 if (typical or coefficients[-1]) > 0 else -1

    def _typical_values(self) -> list[Any]:
        """The generators at a point where the assumptions hold; zeros if none is found."""
        symbols = {symbol for generator in self.generators for symbol in generator.free_symbols}
        point = next(self.assumptions.points(symbols), None)
        try:
            values = [nearest_float(generator, point or {}) for generator in self.generators]
            return [flint.fmpq(*value.as_integer_ratio()) for value in values]
        except (InputError, OverflowError):
            return [flint.fmpq(0)] * len(self.generators)

    def _convert(self, value: Expr) -> Ratio:
        if value.is_Rational:
            return _reduced(self.ring.constant(value.p), self.ring.constant(value.q))
        if value.is_Add:
            return self.total(map(self, value.args))
        if value.is_Mul:
            return reduce(Ratio.__mul__, map(self, value.args))
        base, exponent = value.as_base_exp()
        if exponent.is_Integer and exponent != 1:
            return self(base) ** int(exponent)
        multiple, rest = exponent.as_coeff_Mul(rational=True)
        if multiple.p != 1 and abs(multiple.p) <= _LARGEST_SHARED_POWER:
            return self(base ** (rest / multiple.q)) ** multiple.p
        if not value.has(sympy.Piecewise) and value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise ZeroDivisionError("division by zero")
        self.generators.append(value)
        self.ring = _ring(len(self.generators))
        return Ratio(self.ring.gen(len(self.generators) - 1))


def _ring(count: int) -> Any:
    return flint.fmpz_mpoly_ctx.get(tuple(f"x{k}" for k in range(count)), "lex")


def require_size(value: Polynomial, most: int) -> None:
    if len(value) > most:
        raise LimitError(
            f"A polynomial has reached {len(value):,} terms, past the limit of {most:,}. {ADVICE}"
        )


def tidy(value: Expr, assumptions: Assumptions | None = None) -> Expr:
    """One quotient in lowest terms, factored."""
    field = Field(assumptions)
    return field.factored(field(sympy.S(value)))


def square_root(product: Expr, assumptions: Assumptions) -> Expr:
    """The root of a factored formula, taken factor by factor where they are positive."""
    outside = inside = sympy.S.One
    for part in sympy.Mul.make_args(product):
        base, exponent = part.as_base_exp()
        if base.free_symbols and assumptions.sign(base) == 1:
            outside *= base ** (exponent / 2)
        else:
            inside *= part
    return outside * power(inside, sympy.S.Half)


def leading_term(value: Expr, symbol: sympy.Symbol) -> Expr:
    """The monomial in `symbol` to which a rational function is asymptotic as that grows."""
    top, bottom = (sympy.Poly(part, symbol) for part in sympy.fraction(tidy(value)))
    return top.LC() / bottom.LC() * symbol ** (top.degree() - bottom.degree())
