"""The one table of operators, and the means by which each back end answers for all of it.

A back end is code that gives operators a meaning: numbers, derivatives, bounds or formulas. It
states its rules in a `BackEnd`, which will not be built if an operator is left out. So an operator
that is added here can never fall through to the rule of another.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Generic, TypeVar

from markovclt.errors import InputError
from markovclt.expressions.tree import Apply, Node

Rule = TypeVar("Rule")


class Shape(Enum):
    """How a value depends on its arguments."""

    SMOOTH = auto()
    KINKED = auto()  # continuous, with a corner
    STEPPED = auto()  # with jumps, as a floor has
    TRUTH = auto()  # 1 or 0
    CHOICE = auto()  # one argument or another, as the first decides


@dataclass(frozen=True)
class Operator:
    """One with a `binding` is written as a sign or a word, and a higher binding is tighter.

    The others are written as functions. One that `takes_list` is applied to two items at a time.
    """

    arity: int
    shape: Shape
    binding: int = 0
    takes_list: bool = False


COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

OPERATORS: Mapping[str, Operator] = {
    "if": Operator(3, Shape.CHOICE, binding=1),  # condition, then, otherwise
    "or": Operator(2, Shape.TRUTH, binding=2),
    "and": Operator(2, Shape.TRUTH, binding=3),
    "not": Operator(1, Shape.TRUTH, binding=4),
    **dict.fromkeys(COMPARISONS, Operator(2, Shape.TRUTH, binding=5)),
    "+": Operator(2, Shape.SMOOTH, binding=6),
    "-": Operator(2, Shape.SMOOTH, binding=6),
    "*": Operator(2, Shape.SMOOTH, binding=7),
    "/": Operator(2, Shape.SMOOTH, binding=7),
    "neg": Operator(1, Shape.SMOOTH, binding=8),
    "**": Operator(2, Shape.SMOOTH, binding=9),
    "min": Operator(2, Shape.KINKED, takes_list=True),
    "max": Operator(2, Shape.KINKED, takes_list=True),
    "abs": Operator(1, Shape.KINKED),
    "exp": Operator(1, Shape.SMOOTH),
    "log": Operator(1, Shape.SMOOTH),
    "sqrt": Operator(1, Shape.SMOOTH),
    "sin": Operator(1, Shape.SMOOTH),
    "cos": Operator(1, Shape.SMOOTH),
    "floor": Operator(1, Shape.STEPPED),
    "ceil": Operator(1, Shape.STEPPED),
    "round": Operator(1, Shape.STEPPED),  # a half goes up, as in PRISM
    "mod": Operator(2, Shape.STEPPED),  # with the divisor's sign, as in Python
}


def of_shape(*shapes: Shape) -> tuple[str, ...]:
    return tuple(name for name, operator in OPERATORS.items() if operator.shape in shapes)


CONDITIONS = of_shape(Shape.TRUTH)
JUMPING = of_shape(Shape.STEPPED, Shape.TRUTH, Shape.CHOICE)
"""The operators that have no delta method."""


def is_condition(node: Node) -> bool:
    """Whether its value is always 1 or 0."""
    return isinstance(node, Apply) and node.operator in CONDITIONS


NO_CLT = (
    "It applies '{}' to an average, which is not smooth and has no CLT. "
    "Move the condition inside the average, as in time_average(n > 0)."
)


THROUGH_FLOOR: Mapping[str, Callable[..., Any]] = {
    "ceil": lambda do, half, x: do("neg", [do("floor", [do("neg", [x])])]),
    "round": lambda do, half, x: do("floor", [do("+", [x, half])]),
    "mod": lambda do, half, a, b: do("-", [a, do("*", [b, do("floor", [do("/", [a, b])])])]),
}
"""Definitions for a back end that is exact, and so needs only `floor`.

Each takes the back end's own `do(operator, arguments)` and its value for ½, then the arguments.
"""


class BackEnd(Generic[Rule]):
    """A rule for each operator but those it `refuses`. `because` has a {} for the operator."""

    def __init__(
        self, rules: Mapping[str, Rule], *, refuses: Iterable[str] = (), because: str = ""
    ) -> None:
        self._rules, self._because = rules, because
        self.refuses = frozenset(refuses)
        answered_once = rules.keys() ^ self.refuses
        if wrong := sorted(answered_once ^ OPERATORS.keys()):
            raise NotImplementedError(
                f"A back end must have a rule for each operator or else refuse it: see {wrong}."
            )

    def __getitem__(self, operator: str) -> Rule:
        if operator in self.refuses:
            raise InputError(self._because.format(operator))
        return self._rules[operator]
