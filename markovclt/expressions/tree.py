"""Expression trees, and the one traversal that all back ends use.

The operators of `Apply` are those of the table in `operators`. A measure's tree has the averages
of `markovclt.measures` among its leaves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeVar

from markovclt.errors import InputError, brief

Value = TypeVar("Value")


class Node:
    """A node of a tree. Every kind but `Apply` is a leaf."""


@dataclass(frozen=True)
class Number(Node):
    """A constant. One that was typed is exact: 0.1 is 1/10."""

    value: Fraction | float


@dataclass(frozen=True)
class Name(Node):
    name: str
    quoted: bool = field(default=False, compare=False, repr=False)


@dataclass(frozen=True, eq=False)
class Apply(Node):
    operator: str
    arguments: tuple[Node, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        """As a flat list, because pickle would recurse through a long sum and fail."""
        nodes = list(_children_first(self))
        position = {id(node): k for k, node in enumerate(nodes)}
        flat = [
            (n.operator, [position[id(a)] for a in n.arguments]) if isinstance(n, Apply) else n
            for n in nodes
        ]
        return _from_flat, (flat,)


@dataclass(frozen=True, eq=False)
class Expression:
    """A tree with the text it came from and the place where that stands, for messages."""

    root: Node
    text: str
    place: str = ""
    if_undefined: str = "Look for a division by zero."

    def names(self) -> list[str]:
        return list(dict.fromkeys(n.name for n in leaves(self.root) if isinstance(n, Name)))

    def error(self, problem: str) -> InputError:
        where = f"{self.place}: in" if self.place else "In"
        return InputError(f"{where} {brief(self.text, 80)}, {problem}")


def fold(
    root: Node, leaf: Callable[[Node], Value], apply: Callable[[str, list[Value]], Value]
) -> Value:
    """Evaluate from the leaves up: without recursion, and once for a node that is shared."""
    values: dict[int, Value] = {}
    for node in _children_first(root):
        if isinstance(node, Apply):
            values[id(node)] = apply(node.operator, [values[id(a)] for a in node.arguments])
        else:
            values[id(node)] = leaf(node)
    return values[id(root)]


def leaves(root: Node) -> list[Node]:
    """The leaves, from left to right."""
    return [node for node in _children_first(root) if not isinstance(node, Apply)]


def substitute(
    root: Node, leaf: Callable[[Node], Node], whole: Mapping[int, Node] | None = None
) -> Node:
    """The tree with each leaf replaced, and each node whose id is a key of `whole` too."""
    new = dict(whole or {})
    for node in _children_first(root):
        if id(node) in new:
            continue
        if isinstance(node, Apply):
            new[id(node)] = Apply(node.operator, tuple(new[id(a)] for a in node.arguments))
        else:
            new[id(node)] = leaf(node)
    return new[id(root)]


def joined(operator: str, nodes: Sequence[Node]) -> Node:
    """One or more nodes under an associative operator, in order, as a tree of little depth."""
    while len(nodes) > 1:
        pairs = [tuple(nodes[k : k + 2]) for k in range(0, len(nodes), 2)]
        nodes = [Apply(operator, pair) if len(pair) == 2 else pair[0] for pair in pairs]
    return nodes[0]


def operands(root: Node, operator: str, most: int = 10_000) -> list[Node]:
    """What `joined` would join. Shared nodes can double at each step, so only `most` are opened."""
    pending, found = [root], []
    while pending:
        node = pending.pop()
        if isinstance(node, Apply) and node.operator == operator and (most := most - 1) >= 0:
            pending += reversed(node.arguments)
        else:
            found.append(node)
    return found


def size(root: Node) -> int:
    """The number of nodes, with a shared one counted once."""
    return sum(1 for _ in _children_first(root))


def _from_flat(flat: list[Node | tuple[str, list[int]]]) -> Node:
    nodes: list[Node] = []
    for item in flat:
        if isinstance(item, tuple):
            item = Apply(item[0], tuple(nodes[k] for k in item[1]))
        nodes.append(item)
    return nodes[-1]


def _children_first(root: Node) -> Iterator[Node]:
    seen: set[int] = set()
    pending = [(root, False)]
    while pending:
        node, expanded = pending.pop()
        if expanded:
            yield node
        elif id(node) not in seen:
            seen.add(id(node))
            pending.append((node, True))
            if isinstance(node, Apply):
                pending.extend((argument, False) for argument in reversed(node.arguments))
