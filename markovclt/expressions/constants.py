"""Evaluate the parts of an expression that hold no state variable, exactly where possible."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from markovclt.errors import LimitError, brief, suggestion
from markovclt.expressions import machine
from markovclt.expressions.lists import entries_of
from markovclt.expressions.operators import COMPARISONS, BackEnd
from markovclt.expressions.tree import Apply, Expression, Name, Node, Number, fold

Constant: TypeAlias = Fraction | float

MAX_EXPONENT = 1_000_000
_EXACT_BITS = 4096


def simplified(expression: Expression, values: Mapping[str, Constant]) -> Node:
    """The tree with the named values put in and every constant part worked out.

    An undefined part becomes NaN, which matters only if a condition lets it through.
    """

    def leaf(node: Node) -> Node:
        return Number(values[node.name]) if isinstance(node, Name) and node.name in values else node

    def apply(name: str, arguments: list[Node]) -> Node:
        known = [argument.value for argument in arguments if isinstance(argument, Number)]
        first, last = arguments[0], arguments[-1]
        if name == "**" and isinstance(last, Number) and not _modest(last.value):
            problem = f"an exponent is past the limit of {MAX_EXPONENT:,}. Use a smaller one."
            raise LimitError(str(expression.error(problem)))
        # A known first argument, other than NaN, may settle the matter alone.
        if isinstance(first, Number) and first.value == first.value:
            if name == "if":
                return arguments[1] if first.value else last
            if name == "or" and first.value:
                return Number(Fraction(1))
            if name == "and" and not first.value:
                return Number(Fraction(0))
        if len(known) == len(arguments):
            return Number(_operate(name, known))
        return Apply(name, tuple(arguments))

    return fold(expression.root, leaf, apply)


def constant_value(expression: Expression, values: Mapping[str, Constant]) -> Constant:
    """The value of an expression that may use only the named values."""
    require_names(expression, values)
    root = simplified(expression, values)
    if not isinstance(root, Number) or not math.isfinite(to_float(root.value)):
        raise expression.error(
            "the value is not a finite number. Look for a division by zero or an overflow."
        )
    return root.value


def require_names(expression: Expression, known: Mapping[str, Any]) -> None:
    for name in expression.names():
        if name not in known:
            if entries := entries_of(name, known):
                raise expression.error(f"{name} is a list. Write {entries[0]}, or sum({name}).")
            raise expression.error(f"the name {brief(name)} is unknown. {suggestion(name, known)}")


def to_float(value: Constant) -> float:
    """The nearest float, or NaN beyond their range."""
    try:
        return float(value)
    except OverflowError:
        return math.nan


def as_decimal(value: Constant) -> str:
    """The value as a message shows it: 13.1 and not 131/10."""
    return repr(to_float(value)).removesuffix(".0")


def without_rounding(value: float) -> float | int:
    """The whole number that a float such as 0.1 * 3 * 10 stands for, or else the float."""
    return round(value) if math.isfinite(value) and machine.same(value, round(value)) else value


def _modest(exponent: Constant) -> bool:
    return not (exponent > MAX_EXPONENT or exponent < -MAX_EXPONENT)


def _operate(name: str, values: list[Constant]) -> Constant:
    if any(value != value for value in values):
        return math.nan
    inexact = any(isinstance(value, float) for value in values)
    if inexact and name in COMPARISONS and machine.same(*map(to_float, values)):
        values = [values[0], values[0]]
    try:
        result = _OPERATIONS[name](*values)
    except (ArithmeticError, ValueError):
        return math.nan
    if isinstance(result, float):
        return result
    exact = Fraction(result)
    return exact if _bits(exact) <= _EXACT_BITS else to_float(exact)


def _rounding(exact: Callable[..., Any], forgiving: Callable[..., float]) -> Callable[..., Any]:
    """Floats are rounded as the machine does it: floor(log(1000) / log(10)) is 3."""

    def rule(*values: Constant) -> Any:
        if all(isinstance(value, Fraction) for value in values):
            return exact(*values)
        if not all(map(math.isfinite, values)):
            return math.nan
        result = float(forgiving(*map(float, values)))
        return int(result) if result.is_integer() else result

    return rule


def _power(base: Constant, exponent: Constant) -> Constant:
    whole = isinstance(exponent, Fraction) and exponent.denominator == 1
    if whole and isinstance(base, Fraction) and _bits(base) * abs(int(exponent)) <= _EXACT_BITS:
        return base ** int(exponent)
    return math.pow(base, exponent)


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


_OPERATIONS = BackEnd[Callable[..., Any]](
    {
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": operator.truediv,
        "**": _power,
        "neg": operator.neg,
        "<": operator.lt,
        "<=": operator.le,
        ">": operator.gt,
        ">=": operator.ge,
        "==": operator.eq,
        "!=": operator.ne,
        "and": lambda a, b: bool(a and b),
        "or": lambda a, b: bool(a or b),
        "not": operator.not_,
        "if": lambda test, then, otherwise: then if test else otherwise,
        "min": min,
        "max": max,
        "abs": abs,
        "exp": math.exp,
        "log": math.log,
        "sqrt": math.sqrt,
        "sin": math.sin,
        "cos": math.cos,
        "floor": _rounding(math.floor, machine.round_down),
        "ceil": _rounding(math.ceil, machine.round_up),
        "round": _rounding(lambda x: math.floor(x + Fraction(1, 2)), machine.round_half_up),
        "mod": _rounding(operator.mod, machine.remainder),
    }
)
