"""Users' numbers and expression trees as exact SymPy values. No text reaches `sympify`."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import partial
from numbers import Rational, Real
from typing import Any, TypeAlias

import numpy as np
import sympy
from sympy import Expr, Symbol

from closedform.algebra.forms import power
from markovclt._internal.expressions import (
    COMPARISONS,
    MAX_EXPONENT,
    THROUGH_FLOOR,
    BackEnd,
    Expression,
    Name,
    Node,
    Number,
    fold,
    require_names,
)
from markovclt.errors import InputError, LimitError, brief

Sign: TypeAlias = Callable[[Expr], int | None]
_Rule: TypeAlias = Callable[[str, list[Any], Sign, bool], Any]

SHORT_CIRCUITS = ("if", "and", "or")
"""The operators whose first argument decides whether the others are needed."""

_KINKS = {"min": sympy.Min, "max": sympy.Max, "abs": sympy.Abs}
_TRUE_SIGNS = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1), "==": (0,), "!=": (-1, 1)}


class StructureError(InputError):
    """The model's shape depends on the values of the symbols called `names`.

    If there is a `gap`, knowing its sign would remove this obstacle.
    """

    def __init__(
        self, message: str, names: frozenset[str] = frozenset(), gap: Expr | None = None
    ) -> None:
        super().__init__(message)
        self.names, self.gap = names, gap


class VanishingRate(StructureError):
    """A rate that depends on the state is 0 in some state, at the model's values alone."""


class NoValue(InputError):
    """The quantity does not exist, as opposed to being out of our reach."""


@dataclass(frozen=True)
class Undecided:
    """A value that depends on which way a test of these symbols goes."""

    symbols: frozenset[Symbol]
    gap: Expr | None = None

    @classmethod
    def about(cls, gap: Expr) -> Undecided:
        return cls(frozenset(gap.free_symbols), gap)

    def error(self, where: Callable[[str], Exception]) -> StructureError:
        names = frozenset(symbol.name for symbol in self.symbols if not symbol.is_Dummy)
        problem = (
            f"a comparison, a rounding, min, max or abs depends on the value of "
            f"{', '.join(sorted(names)) or 'a constant'}, so no one formula holds for all values. "
            "Leave that out of the symbols."
        )
        return StructureError(str(where(problem)), names, self.gap)


Value: TypeAlias = Expr | Undecided


def exact(value: Any, what: str) -> Expr:
    """A number or SymPy expression. A float means the decimal that it prints as."""
    result = None
    if isinstance(value, Expr) and not value.is_Matrix:
        floats = value.atoms(sympy.Float)
        result = value.xreplace({part: exact(float(part), what) for part in floats})
    elif isinstance(value, bool | np.bool_) or value is sympy.true or value is sympy.false:
        result = sympy.Integer(bool(value))
    elif isinstance(value, Rational):
        result = sympy.Rational(int(value.numerator), int(value.denominator))
    elif isinstance(value, Real | Decimal) and math.isfinite(value):
        result = exact(Fraction(str(value)), what)
    if result is None or not is_defined(result):
        raise InputError(
            f"{what} must be a finite real number or a SymPy expression; got {brief(value)}."
        )
    return result


def is_defined(value: Expr) -> bool:
    if value.is_Rational:
        return True
    if value.has(sympy.Piecewise):
        # A branch without a value matters only where it is taken.
        return is_defined(value.xreplace({p: sympy.Dummy() for p in value.atoms(sympy.Piecewise)}))
    undefined = value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I)
    return not undefined and value.is_real is not False


def defined_or_nan(value: Expr) -> Expr:
    return value if is_defined(value) else sympy.nan


def translate(
    expression: Expression,
    values: Mapping[str, Value],
    sign: Sign,
    *,
    where: str = "",
    kinks: bool = False,
) -> Expr:
    """The expression's value. With `kinks`, what is undecided stays in it, branches and all."""
    require_names(expression, values)

    def leaf(node: Node) -> Value:
        if isinstance(node, Name):
            return values[node.name]
        assert isinstance(node, Number)
        return exact(node.value, "A constant")

    def apply(name: str, parts: list[Value]) -> Value:
        try:
            return operate(name, parts, sign, kinks)
        except (TypeError, ValueError):
            # SymPy will not compare a value that is undefined in one of its branches.
            if not any(isinstance(p, Expr) and p.has(sympy.Piecewise) for p in parts):
                raise
            raise expression.error(
                "a compared value is undefined in one of its branches. Look for a division by zero."
            ) from None

    result = fold(expression.root, leaf, apply)
    if isinstance(result, Undecided):
        raise result.error(expression.error)
    if result is sympy.nan:
        raise expression.error(f"the value is undefined{where}. {expression.if_undefined}")
    return result


def operate(name: str, parts: list[Any], sign: Sign, kinks: bool = False) -> Any:
    """One operation. NaN and `Undecided` pass through all but a branch that is not taken."""
    needed = parts[:1] if name in SHORT_CIRCUITS else parts
    for part in needed:
        if isinstance(part, Undecided) or part is sympy.nan:
            return part
    return _RULES[name](name, parts, sign, kinks)


def _short_circuit(name: str, parts: list[Any], sign: Sign, kinks: bool) -> Any:
    test = operate("!=", [parts[0], sympy.S.Zero], sign)
    if isinstance(test, Undecided):
        return _with_branches(name, parts) if kinks else test
    if name == "if":
        return parts[1] if test else parts[2]
    settled = bool(test) == (name == "or")
    return test if settled else operate("!=", [parts[1], sympy.S.Zero], sign, kinks)


def _by_sign(name: str, parts: list[Expr], sign: Sign, kinks: bool) -> Value:
    """An operation that the sign of one value decides: its argument, or a difference of two."""
    gap = parts[0] - parts[1] if len(parts) == 2 else parts[0]
    side = sign(gap)
    if side is None and kinks:
        return _KINKS[name](*parts) if name in _KINKS else _with_branches(name, parts)
    if side is None:
        return Undecided.about(gap)
    if name in ("min", "max"):
        return parts[(side < 0) == (name == "max")]
    if name == "abs":
        return side * gap
    return sympy.Integer(side in _TRUE_SIGNS["==" if name == "not" else name])


def _floor(name: str, parts: list[Expr], sign: Sign, kinks: bool) -> Value:
    (value,) = parts
    if value.is_number or value.is_integer or kinks:
        return sympy.floor(value)
    return Undecided(frozenset(value.free_symbols))


def _through_floor(name: str, parts: list[Expr], sign: Sign, kinks: bool) -> Value:
    return THROUGH_FLOOR[name](partial(operate, sign=sign, kinks=kinks), sympy.S.Half, *parts)


def _with_branches(name: str, parts: list[Expr]) -> Expr:
    if name in COMPARISONS:
        condition = sympy.Rel(parts[0], parts[1], name)
    elif name == "if":
        return sympy.Piecewise((parts[1], _truth(parts[0])), (parts[2], True))
    else:
        connective = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not}[name]
        condition = connective(*map(_truth, parts))
    return sympy.Piecewise((1, condition), (0, True))


def _truth(value: Expr) -> Any:
    if isinstance(value, sympy.Piecewise) and [piece.expr for piece in value.args] == [1, 0]:
        return value.args[0].cond
    return sympy.Ne(value, 0)


def _power(name: str, parts: list[Expr], sign: Sign, kinks: bool) -> Value:
    base, exponent = parts
    if exponent.is_Rational and abs(exponent) > MAX_EXPONENT:
        raise LimitError(f"An exponent is past the limit of {MAX_EXPONENT:,}. Use a smaller one.")
    if base == 0 and sign(exponent) == 1:
        return base
    return defined_or_nan(power(base, exponent))


def _always_defined(function: Callable[..., Expr]) -> _Rule:
    return lambda name, parts, sign, kinks: function(*parts)


def _where_defined(function: Callable[..., Expr]) -> _Rule:
    return lambda name, parts, sign, kinks: defined_or_nan(function(*parts))


_RULES = BackEnd[_Rule](
    {
        "+": _always_defined(operator.add),
        "-": _always_defined(operator.sub),
        "*": _always_defined(operator.mul),
        "neg": _always_defined(operator.neg),
        "/": _where_defined(operator.truediv),
        "**": _power,
        "exp": _where_defined(sympy.exp),
        "log": _where_defined(sympy.log),
        "sqrt": _where_defined(lambda value: power(value, sympy.S.Half)),
        "sin": _where_defined(sympy.sin),
        "cos": _where_defined(sympy.cos),
        "floor": _floor,
        **dict.fromkeys(THROUGH_FLOOR, _through_floor),
        **dict.fromkeys(SHORT_CIRCUITS, _short_circuit),
        **dict.fromkeys((*COMPARISONS, "not", *_KINKS), _by_sign),
    }
)
