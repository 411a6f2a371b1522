"""What the operators and functions of the PRISM language take, give and mean."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from markovclt.errors import InputError, brief, suggestion
from markovclt.expressions.parser import MAX_ARGUMENTS
from markovclt.expressions.tree import Apply, Node, Number, joined

BOOL, INT, DOUBLE = "bool", "int", "double"
ZERO, ONE = Number(Fraction(0)), Number(Fraction(1))
_UNDEFINED = Apply("/", (ZERO, ZERO))

_LOGICAL = {"&": "and", "|": "or", "!": "not", "<=>": "=="}
_EQUALITIES = {"=": "==", "!=": "!="}
_ORDERINGS = ("<", "<=", ">", ">=")
_ROUNDINGS = ("floor", "ceil", "round")
# The least and the most arguments of each function.
_FUNCTIONS = {
    **dict.fromkeys(("min", "max"), (1, MAX_ARGUMENTS)),
    **dict.fromkeys(_ROUNDINGS, (1, 1)),
    **dict.fromkeys(("pow", "mod", "log"), (2, 2)),
}


class Typed(NamedTuple):
    node: Node
    type: str


def call(function: str, values: Sequence[Typed], error: Callable[[str], InputError]) -> Typed:
    if function not in _FUNCTIONS:
        advice = suggestion(function, _FUNCTIONS, "functions")
        raise error(f"{brief(function)} is not a function. {advice}")
    least, most = _FUNCTIONS[function]
    if not least <= len(values) <= most:
        wanted = f"{least} argument(s)" if least == most else f"{least} to {most} arguments"
        raise error(f"{function} takes {wanted}, not {len(values)}.")
    return operate(function, values, error)


def operate(operator: str, values: Sequence[Typed], error: Callable[[str], InputError]) -> Typed:
    """`error` puts the operator's place before a problem."""
    nodes, types = tuple(value.node for value in values), [value.type for value in values]
    if operator == "?":
        if types[0] != BOOL:
            raise error("what stands before ? must be a condition, as in x>0 ? 1 : 2.")
        return Typed(Apply("if", nodes), _common(types[1:], "the two cases", error))
    if operator in _EQUALITIES:
        _common(types, "the two sides", error)
        return Typed(Apply(_EQUALITIES[operator], nodes), BOOL)
    if operator in (*_LOGICAL, "=>"):
        if set(types) != {BOOL}:
            raise error(f"{operator} takes conditions, not numbers. Compare, as in x>0.")
        if operator == "=>":
            return Typed(Apply("or", (Apply("not", nodes[:1]), nodes[1])), BOOL)
        return Typed(Apply(_LOGICAL[operator], nodes), BOOL)
    if BOOL in types:
        sign = "-" if operator == "neg" else operator
        raise error(f"{sign} takes numbers, not conditions. For 1 or 0, write (b ? 1 : 0).")
    return _arithmetic(operator, nodes, DOUBLE if DOUBLE in types else INT, error)


def _arithmetic(
    operator: str, nodes: tuple[Node, ...], kind: str, error: Callable[[str], InputError]
) -> Typed:
    if operator in _ORDERINGS:
        return Typed(Apply(operator, nodes), BOOL)
    if operator in _ROUNDINGS:
        return Typed(Apply(operator, nodes), INT)
    if operator == "/":
        return Typed(Apply(operator, nodes), DOUBLE)
    if operator == "log":
        return Typed(Apply("/", tuple(Apply("log", (node,)) for node in nodes)), DOUBLE)
    if operator in ("min", "max"):
        return Typed(joined(operator, nodes), kind)
    if operator == "neg" and isinstance(nodes[0], Number):
        return Typed(Number(-nodes[0].value), kind)
    if operator == "mod":
        problem = "the divisor of mod must be positive."
        return Typed(_only_if(">", Apply("mod", nodes), lambda: error(problem)), kind)
    if operator in ("^", "pow"):
        power = Apply("**", nodes)
        problem = "a power of an int cannot have a negative exponent. Write the base as in 2.0."
        return Typed(
            power if kind == DOUBLE else _only_if(">=", power, lambda: error(problem)), kind
        )
    return Typed(Apply(operator, nodes), kind)


def _only_if(comparison: str, value: Apply, error: Callable[[], InputError]) -> Node:
    """The value, which is defined only where its second argument compares so with 0."""
    second = value.arguments[1]
    if not isinstance(second, Number):
        return Apply("if", (Apply(comparison, (second, ZERO)), value, _UNDEFINED))
    if second.value < 0 or (second.value == 0 and comparison == ">"):
        raise error()
    return value


def _common(types: Sequence[str], what: str, error: Callable[[str], InputError]) -> str:
    if BOOL in types and set(types) != {BOOL}:
        raise error(
            f"one of {what} is a condition and the other a number. Write true or false for a "
            "Boolean value."
        )
    return DOUBLE if DOUBLE in types else types[0]
