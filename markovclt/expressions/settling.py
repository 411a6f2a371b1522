"""Drop the branches of a tree that known values rule out, and do the arithmetic on those values."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from markovclt.expressions.constants import Constant, simplified
from markovclt.expressions.operators import is_condition
from markovclt.expressions.tree import Apply, Expression, Node, Number

ZERO, ONE = Number(Fraction(0)), Number(Fraction(1))


class Part(NamedTuple):
    """A tree, and its value if that is known."""

    node: Node
    value: Constant | None = None


def constant(number: Number) -> Part:
    return Part(number, number.value)


def settled(operator: str, parts: list[Part]) -> Part:
    node, values = Apply(operator, tuple(p.node for p in parts)), [p.value for p in parts]
    if operator == "if" and values[0] is not None:
        return parts[1] if values[0] else parts[2]
    if operator in ("and", "or") and (known := [v for v in values if v is not None]):
        if any(bool(value) == (operator == "or") for value in known):
            return constant(ONE if operator == "or" else ZERO)
        for part in parts:
            if part.value is None and is_condition(part.node):
                return part
    numbers = tuple(Number(value) for value in values if value is not None)
    if len(numbers) < len(parts):
        return Part(node)
    result = simplified(Expression(Apply(operator, numbers), operator), {})
    # Only a fraction is exact; anything else is left for the back ends to work out.
    if isinstance(result, Number) and isinstance(result.value, Fraction):
        return constant(result)
    return Part(node)
