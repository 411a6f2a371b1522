"""An expression on a region of whole points: a polynomial, or two polynomials that enclose it.

A part that is no polynomial becomes one of the `unknowns`. A comparison that goes both ways asks
for the region to be divided.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from markovclt.expressions import machine
from markovclt.expressions.constants import to_float
from markovclt.expressions.operators import THROUGH_FLOOR, BackEnd
from markovclt.expressions.polynomials import ONE, ZERO, Bound, Monomial, Polynomial
from markovclt.expressions.regions import Region
from markovclt.expressions.tree import Name, Node, Number, fold
from markovclt.expressions.unknowns import Enclosure, Unknowns, Unsettled

_MAX_DEGREE = 24
_MAX_TERMS = 300
_MAX_MODULUS = 12
_SHORT_DENOMINATOR = 10**9  # with such coefficients, unequal values differ by more than rounding
_NEAR = Fraction(1, 10**11)
_LIBRARY_ERROR = Fraction(1, 2**36)
_HUGE = 1e12  # a bound past this is loosened, to keep the numbers in hand
_HALF = Polynomial.number(Fraction(1, 2))


def enclose(root: Node, region: Region, values: Mapping[str, Polynomial]) -> Enclosure:
    """`values` has a polynomial in x for each name. Raises `Unsettled`."""
    reading = _Reading(region)

    def leaf(node: Node) -> Polynomial | Unsettled:
        if isinstance(node, Name):
            return reading.plain(values[node.name])
        assert isinstance(node, Number)
        finite = math.isfinite(to_float(node.value))
        return Polynomial.number(node.value) if finite else Unsettled()

    def apply(name: str, arguments: list[Any]) -> Polynomial | Unsettled:
        # What is unsettled passes through everything except a branch that is not taken.
        if name == "if" and isinstance(arguments[0], Polynomial) and not arguments[0].degree:
            return arguments[1] if arguments[0] else arguments[2]
        if name in ("and", "or") and (decisive := ONE if name == "or" else ZERO) in arguments:
            return decisive
        try:
            if name in ("if", "and", "or") and isinstance(arguments[0], Polynomial):
                truth = reading.truth(arguments[0])
                if truth != arguments[0] and not truth.degree:
                    return apply(name, [truth, *arguments[1:]])
            unsettled = [argument for argument in arguments if isinstance(argument, Unsettled)]
            return unsettled[0] if unsettled else reading.do(name, arguments)
        except Unsettled as outcome:
            return outcome

    value = fold(root, leaf, apply)
    if isinstance(value, Unsettled):
        raise value
    return reading.enclosure(value)


class _Reading(Unknowns):
    """The operators, on one region."""

    def do(self, name: str, arguments: list[Polynomial]) -> Polynomial:
        return _RULES[name](self, *arguments)

    def add(self, a: Polynomial, b: Polynomial) -> Polynomial:
        total = a + b
        if total and not (a.degree or b.degree) and total.sizes[0] < _NEAR * sum(a.sizes):
            raise Unsettled  # the machine may or may not take what is left for rounding
        return total

    def multiply(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if a.degree + b.degree > _MAX_DEGREE or len(a.terms) * len(b.terms) > _MAX_TERMS:
            raise Unsettled
        return a * b

    def truth(self, a: Polynomial) -> Polynomial:
        if not a.degree:
            return ONE if a else ZERO
        return self.positive(a) + self.positive(-a)

    def exceeds(self, a: Polynomial, b: Polynomial) -> Polynomial:
        """1 or 0. As in the machine, values that differ by rounding alone are equal."""
        gap = self.plain(a - b)
        if gap.denominator <= _SHORT_DENOMINATOR and self.is_known(gap):
            return self.positive(gap)
        if not gap.degree and not self.plain(a).degree:
            left, right = (to_float(Fraction(self.plain(side).constant)) for side in (a, b))
            return ONE if gap.constant > 0 and not machine.same(left, right) else ZERO
        near = _NEAR * max(a.sizes + b.sizes)
        clearly = self.positive(gap - near)
        if clearly == ONE or not self.positive(gap):
            return clearly
        axes = [i for i in self.region.local(gap).variables if self.limits[i] < math.inf]
        if axes and self.is_known(gap):
            raise Unsettled(self.region.halves(axes))
        return self.unknown(("exceeds", a, b), 0, 1)

    def differs(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return self.exceeds(a, b) + self.exceeds(b, a)

    def choose(self, truth: Polynomial, then: Polynomial, otherwise: Polynomial) -> Polynomial:
        return otherwise + self.multiply(truth, then - otherwise)

    def larger(self, a: Polynomial, b: Polynomial) -> Polynomial:
        low, high = self.span(a - b)
        if low >= 0 or high <= 0:
            return a if low >= 0 else b
        # A tie joins the part that has no end, which leaves fewer parts in all.
        if high == math.inf:
            a, b = b, a
        truth = self.exceeds(a, b)
        if not truth.degree:
            return a if truth else b
        return self.unknown(("max", a, b), *map(max, self.span(a), self.span(b)))

    def divide(self, a: Polynomial, b: Polynomial) -> Polynomial:
        b = self.plain(b)
        if b and not b.degree:
            return a * (1 / Fraction(b.constant))
        if self.positive(b) != ONE:
            if self.positive(-b) != ONE:
                raise Unsettled
            a, b = -a, -b
        # In xy / (1 + y), the factor x comes out and leaves a ratio that is bounded.
        top, outside = a, ONE
        while (span := self.span_of_ratio(top, b)) is None:
            shared = [i for i in top.variables if all(i in monomial for monomial in top.terms)]
            if not shared:
                low, high = self.span(b)
                least = 0 if high == math.inf else 1 / Fraction(high)
                return self.multiply(a, self.quotient(ONE, b, least, 1 / Fraction(low)))
            factor = min(shared, key=b.variables.__contains__)
            top = Polynomial({_without(m, factor): c for m, c in top.terms.items()})
            outside *= Polynomial.variable(factor)
        return self.multiply(outside, self.quotient(top, b, *span))

    def power(self, a: Polynomial, b: Polynomial) -> Polynomial:
        a, b = self.plain(a), self.plain(b)
        exponent = b.constant
        if not b.degree and isinstance(exponent, int) and abs(exponent) <= _MAX_DEGREE:
            product = ONE
            for _ in range(abs(exponent)):
                product = self.multiply(product, a)
            return product if exponent >= 0 else self.divide(ONE, product)
        if not (a.degree or b.degree) and a.constant >= 0:
            return self.monotone(math.pow, a, b)
        if self.span(a)[0] < 0 and self.positive(-a):
            raise Unsettled
        if b.degree or exponent < 0:
            return self.monotone(math.exp, self.multiply(b, self.logarithm(a)))
        if 1 < exponent < _MAX_DEGREE:
            return self.multiply(a, self.power(a, b - 1))
        return self.monotone(math.pow, a, b)

    def logarithm(self, a: Polynomial) -> Polynomial:
        if self.positive(a) != ONE:
            raise Unsettled
        return self.monotone(math.log, a)

    def monotone(self, function: Callable[..., float], a: Polynomial, *b: Polynomial) -> Polynomial:
        """A function that rises with its first argument. Any other is constant."""
        low, high = self.span(a)
        if any(math.isnan(to_float(end)) for end in (low, high)):
            raise Unsettled

        def at(end: Bound) -> float:
            try:
                return function(end, *(c.constant for c in b))
            except OverflowError:
                return math.inf
            except ValueError:
                raise Unsettled from None

        least, most = at(low), at(high)
        if low == high and math.isfinite(least):
            return Polynomial.number(least)
        least, most = min(least, _HUGE), most if most < _HUGE else math.inf
        return self.unknown((function, a, *b), _widened(least, -1), _widened(most, 1))

    def wave(self, function: Callable[[float], float], a: Polynomial) -> Polynomial:
        if self.plain(a).degree:
            return self.unknown((function, a), -1, 1)
        return self.monotone(function, a)

    def floor(self, a: Polynomial) -> Polynomial:
        local = self.region.local(a)
        if not local.degree:
            short = local.denominator <= _SHORT_DENOMINATOR
            whole = local.constant if short else machine.round_down(float(local.constant))
            return Polynomial.number(math.floor(whole))
        if self.is_known(a) and local.denominator <= _SHORT_DENOMINATOR:
            low, high = local.span(self.limits)
            if high - low < 1 and math.floor(low) == math.floor(high):
                return Polynomial.number(math.floor(low))
            fractions = [(c.denominator, m[0]) for m, c in local.terms.items() if m]
            modulus, axis = max(fractions)
            if modulus == 1:
                return a - local.constant % 1
            if modulus <= _MAX_MODULUS and local.degree == 1:
                raise Unsettled(self.region.by_remainder(axis, modulus))
        return a - self.unknown(("floor", a), 0, 1)


def _without(monomial: Monomial, index: int) -> Monomial:
    position = monomial.index(index)
    return monomial[:position] + monomial[position + 1 :]


def _widened(value: float, direction: int) -> Bound:
    if math.isinf(value):
        return value
    return Fraction(value) + direction * abs(Fraction(value)) * _LIBRARY_ERROR


def _through_floor(name: str) -> Callable[..., Polynomial]:
    return lambda on, *arguments: THROUGH_FLOOR[name](on.do, _HALF, *arguments)


_RULES = BackEnd[Callable[..., Polynomial]](
    {
        "+": _Reading.add,
        "-": lambda on, a, b: on.add(a, -b),
        "*": _Reading.multiply,
        "/": _Reading.divide,
        "**": _Reading.power,
        "neg": lambda on, a: -a,
        ">": _Reading.exceeds,
        "<": lambda on, a, b: on.exceeds(b, a),
        "<=": lambda on, a, b: ONE - on.exceeds(a, b),
        ">=": lambda on, a, b: ONE - on.exceeds(b, a),
        "!=": _Reading.differs,
        "==": lambda on, a, b: ONE - on.differs(a, b),
        "not": lambda on, a: ONE - on.truth(a),
        "and": lambda on, a, b: on.choose(on.truth(a), on.truth(b), ZERO),
        "or": lambda on, a, b: on.choose(on.truth(a), ONE, on.truth(b)),
        "if": lambda on, test, then, otherwise: on.choose(on.truth(test), then, otherwise),
        "max": _Reading.larger,
        "min": lambda on, a, b: -on.larger(-a, -b),
        "abs": lambda on, a: on.larger(a, -a),
        "exp": lambda on, a: on.monotone(math.exp, a),
        "log": _Reading.logarithm,
        "sqrt": lambda on, a: on.power(a, _HALF),
        "sin": lambda on, a: on.wave(math.sin, a),
        "cos": lambda on, a: on.wave(math.cos, a),
        "floor": _Reading.floor,
        **{name: _through_floor(name) for name in THROUGH_FLOOR},
    }
)
