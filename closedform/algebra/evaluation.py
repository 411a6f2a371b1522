"""Numbers from formulas, right to 12 digits or more. No code is generated.

Formulas for large chains have huge coefficients of both signs, so plain floating point can
overflow or cancel. Arrays are evaluated in floats with a running error bound, and the points
where that bound is poor are done again in ball arithmetic at whatever precision they need.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from typing import Any

import flint
import numpy as np
import sympy
from flint import arb
from sympy import Expr, Symbol

from markovclt._internal.support import EPSILON, Floats
from markovclt.errors import InputError, LimitError, brief

MAX_SUMMANDS = 1_000_000

_PRECISIONS = (128, 512, 2048, 8192, 65536)
_GOOD_ENOUGH = 1e-12
_TINY = 1e-290
_METHODS = {"Abs": "__abs__", "factorial": "fac", "ceiling": "ceil", "Min": "min", "Max": "max"}

Values = Mapping[Symbol, Any]


def nearest_float(formula: Expr, point: Values) -> float:
    """The formula where each symbol is a float, a ball or a SymPy expression in earlier ones."""
    for ball in _ever_tighter(formula, point):
        if ball.is_finite() and (
            ball.rel_accuracy_bits() > 60 or ball.abs_upper() < arb(2) ** -1100
        ):
            return float(ball) + 0.0
    where = ", ".join(f"{symbol} = {brief(value, 30)}" for symbol, value in point.items())
    raise InputError(f"The formula has no real value{f' at {where}' if where else ''}.")


def sign_at(formula: Expr, point: Values) -> int | None:
    """The sign, with proof. None where it is undefined, or too near zero to tell."""
    rational = all(part.exp.is_Integer for part in formula.atoms(sympy.Pow))
    if rational and all(isinstance(value, Expr) for value in point.values()):
        exact = formula.xreplace(dict(point))
        if exact.is_Rational:
            return (exact.p > 0) - (exact.p < 0)
    for ball in _ever_tighter(formula, point):
        if ball.is_finite() and (ball > 0 or ball < 0 or ball.is_zero()):
            return int(ball > 0) - int(ball < 0)
    return None


def evaluate_arrays(
    formula: Expr, arrays: Mapping[Symbol, Floats], definitions: Mapping[Symbol, Expr]
) -> Floats:
    """The formula at each point of arrays of one shape."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    with np.errstate(all="ignore"):
        known = {symbol: (array, 0.0) for symbol, array in arrays.items()}
        rough, error = _with_error(formula, known)
        values = np.array(np.broadcast_to(rough, shape), dtype=float)
        doubtful = ~(np.isfinite(values) & (error <= _GOOD_ENOUGH))
    needed = needed_definitions([formula], definitions)
    for index in map(tuple, np.argwhere(doubtful)):
        point = {symbol: float(array[index]) for symbol, array in arrays.items()}
        values[index] = nearest_float(formula, point | needed)
    return values


def needed_definitions(
    formulas: Iterable[Expr], definitions: Mapping[Symbol, Expr]
) -> dict[Symbol, Expr]:
    """Those that the formulas use, directly or not. Each is in terms of earlier ones."""
    used = {symbol for formula in formulas if definitions for symbol in formula.free_symbols}
    for short, long in reversed(list(definitions.items())):
        used |= long.free_symbols if short in used else set()
    return {short: long for short, long in definitions.items() if short in used}


def _with_error(node: Expr, known: dict[Expr, tuple[Any, Any]]) -> tuple[Any, Any]:
    """A value and a bound on its relative error, which is infinite where floats will not do."""
    if node in known:
        return known[node]
    if node.is_Rational:
        value: Any = np.float64(float(node))
        exact = node.q == 1 and abs(node.p) < 2**53
        return value, 0.0 if exact else EPSILON if abs(value) > _TINY else math.inf
    if not isinstance(node, sympy.Add | sympy.Mul | sympy.Pow | sympy.exp):
        return np.float64(1), math.inf
    values, errors = zip(*(_with_error(part, known) for part in node.args), strict=True)
    if node.is_Add:
        value = sum(values)
        rounding = (len(values) - 1) * EPSILON
        error = sum(abs(v) * (e + rounding) for v, e in zip(values, errors, strict=True)) / abs(
            value
        )
    elif node.is_Mul:
        value, error = values[0], sum(errors) + len(values) * EPSILON
        for factor in values[1:]:
            value = value * factor
            error = error + _TINY / abs(value)
    elif node.is_Pow:
        value = np.power(*values)
        error = abs(values[1]) * (errors[0] + errors[1] * abs(np.log(abs(values[0])))) + EPSILON
    else:
        value = np.exp(values[0])
        error = abs(values[0]) * errors[0] + EPSILON
    # The last term marks an underflow, and an overflow leaves NaN.
    known[node] = value, error + 0 * value + _TINY / abs(value)
    return known[node]


def _ever_tighter(formula: Expr, point: Values) -> Iterator[arb]:
    for bits in _PRECISIONS:
        with flint.ctx.workprec(bits):
            ball = Balls(point)(formula)
        yield ball


class Balls:
    """Evaluates formulas at one point, in ball arithmetic at FLINT's current precision."""

    def __init__(self, point: Values) -> None:
        self._values: dict[Symbol, arb] = {}
        self._partial_sums: dict[Expr, tuple[Any, int, arb]] = {}
        for symbol, value in point.items():
            self._values[symbol] = self(value) if isinstance(value, Expr) else arb(value)

    def __call__(self, node: Expr) -> arb:
        if node in self._values:
            return self._values[node]
        if node.is_Rational:
            return arb(node.p) / node.q
        if node is sympy.E or node is sympy.pi:
            return arb.const_e() if node is sympy.E else arb.pi()
        if isinstance(node, sympy.UnevaluatedExpr):
            return self(node.args[0])
        if isinstance(node, sympy.Sum):
            return self._sum(node)
        if isinstance(node, sympy.Piecewise):
            return self._branch(node)
        if isinstance(node, sympy.Integral):
            raise InputError(
                "The formula holds an integral that has no closed form. For a number, use "
                ".at(...)[name].evalf()."
            )
        if isinstance(node, sympy.hyper):
            return self(node.argument).hypgeom([*map(self, node.ap)], [*map(self, node.bq)])
        if isinstance(node, sympy.CRootOf):
            digits = flint.ctx.dps
            return self(sympy.Rational(node.eval_approx(digits + 5))) * arb(1, f"1e-{digits}")
        parts = [self(part) for part in node.args if isinstance(part, Expr)]
        if node.is_Add or node.is_Mul:
            return sum(parts[1:], parts[0]) if node.is_Add else math.prod(parts[1:], start=parts[0])
        if node.is_Pow:
            return _power(*parts)
        if isinstance(node, sympy.RisingFactorial | sympy.FallingFactorial):
            top, count = parts
            return (top if isinstance(node, sympy.RisingFactorial) else top - count + 1).rising(
                count
            )
        name = type(node).__name__
        method = getattr(arb, _METHODS.get(name, name), None)
        if method is None or (len(parts) != 1 and name not in ("Min", "Max")):
            raise InputError(f"Cannot evaluate {brief(node)} as a real number.")
        return method(parts[0]) if len(parts) == 1 else reduce(method, parts)

    def _branch(self, node: sympy.Piecewise) -> arb:
        """A ball around every branch that may hold. NaN if it may be that none does."""
        possible = []
        for value, condition in node.args:
            truths = {test: self._holds(test) for test in condition.atoms(sympy.Rel)}
            taken = condition.xreplace({t: sympy.S(v) for t, v in truths.items() if v is not None})
            if taken is not sympy.false:
                possible.append(arb.nan() if value is sympy.nan else self(value))
            if taken is sympy.true:
                return reduce(arb.union, possible)
        return arb.nan()

    def _holds(self, test: sympy.Rel) -> bool | None:
        gap = self(test.lhs) - self(test.rhs)
        if not (gap > 0 or gap < 0 or gap.is_zero()):
            return None
        return bool(test.func(int(gap > 0) - int(gap < 0), 0))

    def _sum(self, node: sympy.Sum) -> arb:
        """A sum goes on from where it last stopped, so that a nested one takes linear time."""
        (index, *ends), term = node.limits[0], node.function
        first, last = (self._whole(end) for end in ends)
        if len(node.limits) > 1 or last - first > MAX_SUMMANDS:
            raise LimitError(f"A sum may have one index and up to {MAX_SUMMANDS:,} terms.")
        # Balls with a radius are unequal to themselves, but lists compare identity first.
        inputs = [first, *(self._values.get(symbol) for symbol in term.free_symbols - {index})]
        before, done, total = self._partial_sums.get(node, (None, 0, arb(0)))
        if before != inputs or done > last:
            done, total = first - 1, arb(0)
        for position in range(done + 1, last + 1):
            self._values[index] = arb(position)
            total += self(term)
        self._partial_sums[node] = inputs, max(last, first - 1), total
        return total

    def _whole(self, end: Expr) -> int:
        value = self(end)
        if not value.is_integer():
            raise InputError(f"{end} counts terms of a sum, so it must be a whole number.")
        return int(value.unique_fmpz() or 0)


def _power(base: arb, exponent: arb) -> arb:
    if base.contains(0) and exponent.is_integer() and exponent > 0:
        # FLINT has no power of a ball around zero.
        return arb(0, (base.abs_upper() ** exponent).abs_upper())
    return base**exponent
