"""A measure as a model file writes it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Real

from markovclt.expressions.parser import as_expression
from markovclt.expressions.printing import printed, printed_name
from markovclt.expressions.tree import Expression, Name, Node, Number, substitute
from markovclt.measures import EventAverage, EventRate, Measure, TimeAverage, tree_of


class NotText(Exception):
    """The measure holds something that text cannot, such as a Python function or an array."""


def measure_text(
    measure: Measure,
    earlier: Mapping[str, Measure],
    text_of: Callable[[Expression], str],
    changed: Callable[[Node], Node] = lambda leaf: leaf,
) -> str:
    """A part that is one of the `earlier` measures goes by its name. Leaves may be `changed`."""
    named = {id(tree_of(other)): Name(name) for name, other in reversed(list(earlier.items()))}

    def leaf(node: Node) -> Node:
        if isinstance(node, Number) and not isinstance(node.value, Real):
            raise NotText
        return changed(node)

    root = substitute(tree_of(measure), leaf, named)
    return printed(root, lambda node: _average(node, text_of))


def _average(node: Node, text_of: Callable[[Expression], str]) -> str:
    def reward(given: object) -> str:
        if not isinstance(given, Expression | Real):
            raise NotText
        return text_of(given if isinstance(given, Expression) else as_expression(given, "A reward"))

    if isinstance(node, TimeAverage):
        return f"time_average({reward(node.f)})"
    assert isinstance(node, EventRate | EventAverage)
    if not isinstance(node.on, tuple) or not all(isinstance(event, str) for event in node.on):
        raise NotText
    events = " or ".join(printed_name(str(event)) for event in node.on)
    if isinstance(node, EventAverage):
        return f"event_average({reward(node.f)}, {events})"
    return f"event_rate({events}{'' if node.weight is None else ', ' + reward(node.weight)})"
