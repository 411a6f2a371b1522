"""The leaves that the parser makes, and that are replaced before a back end sees a tree.

A template is an expression with an `Element` or a `Reduction` in it. `families` writes those out.
"""

from __future__ import annotations

from dataclasses import dataclass

from markovclt.expressions.tree import Expression, Node, leaves

REDUCTIONS = {"sum": "+", "prod": "*", "min": "min", "max": "max", "any": "or", "all": "and"}
"""The functions that take a range, and the operator with which each joins its terms."""

EVENTS_AT = {"event_rate": 0, "event_average": 1}
"""Which argument of an average names events."""


@dataclass(frozen=True, eq=False)
class AverageCall(Node):
    """`time_average(...)` or its kin, as written; `markovclt.measures` gives it a meaning."""

    function: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Element(Node):
    """`n[i + 1]`, or `P[i][j]`."""

    name: str
    indices: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Range:
    """`index in first..last if condition`. Both ends are included."""

    index: str
    first: Expression
    last: Expression
    condition: Expression | None = None


@dataclass(frozen=True, eq=False)
class Reduction(Node):
    """`sum(term for ...)` or its kin. With no ranges, the term is the name of a whole list."""

    function: str
    term: Expression
    ranges: tuple[Range, ...]


def is_template(expression: Expression) -> bool:
    return any(
        any(map(is_template, node.arguments))
        if isinstance(node, AverageCall)
        else isinstance(node, Element | Reduction)
        for node in leaves(expression.root)
    )
