"""The states that meet a condition, found without trying every combination of values.

Variables get their values one at a time, and a partial state is dropped as soon as no values of
the others could meet the condition.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from markovclt._support.arrays import Indices
from markovclt.errors import LimitError
from markovclt.expressions.constants import Constant, simplified
from markovclt.expressions.intervals import Interval, bounds
from markovclt.expressions.program import evaluate
from markovclt.expressions.tree import Apply, Expression, Name, Node, Number, fold, leaves, operands

MAX_CANDIDATES = 5_000_000

_FEW_VALUES = 64
_FALSE, _TRUE = Number(Fraction(0)), Number(Fraction(1))


def states_meeting(
    condition: Expression, names: Sequence[str], limits: Indices, parameters: Mapping[str, Constant]
) -> Indices:
    """A row for each state, in lexicographic order. `limits` has the range of each variable."""
    root = simplified(condition, parameters)
    box = {name: (float(low), float(high)) for name, (low, high) in zip(names, limits, strict=True)}
    rows = np.zeros((1, 0), dtype=np.int32)
    for count, name in enumerate(names, 1):
        values = _possible_values(root, box, name, MAX_CANDIDATES // len(rows))
        if values is None:
            problem = (
                f"there are more than {MAX_CANDIDATES:,} initial states to try, on coming to "
                f"{name}. Fix more of the variables, as in {name}=0."
            )
            raise LimitError(str(condition.error(problem)))
        rows = np.column_stack([np.repeat(rows, len(values), axis=0), np.tile(values, len(rows))])
        columns = dict(zip(names[:count], rows.T, strict=True))
        hopeful = replace(condition, root=_at_best(root, columns))
        met = evaluate(hopeful, columns, {}, len(rows))
        if count == len(names) and np.isnan(met).any():
            raise condition.error("the value is undefined in some state. Is a divisor zero?")
        rows = rows[met != 0]
        if not len(rows):
            raise condition.error("no state meets the condition for initial states. Correct it.")
        box[name] = (float(rows[:, -1].min()), float(rows[:, -1].max()))
    return rows


def _possible_values(
    root: Node, box: Mapping[str, Interval], name: str, most: int
) -> Indices | None:
    """The values that interval arithmetic does not rule out; None if there are too many."""
    tests = [test for test in operands(root, "and") if Name(name) in leaves(test)]
    pending, found = [(int(box[name][0]), int(box[name][1]))], [np.empty(0, dtype=np.int32)]
    while pending:
        low, high = pending.pop()
        if high - low >= _FEW_VALUES:
            truths = [bounds(test, {**box, name: (float(low), float(high))}) for test in tests]
            if any(greatest <= 0 for _, greatest in truths):
                continue
            if any(least <= 0 for least, _ in truths) and len(found) < _FEW_VALUES:
                middle = (low + high) // 2
                pending += [(middle + 1, high), (low, middle)]
                continue
        most -= high - low + 1
        if most < 0:
            return None
        found.append(np.arange(low, high + 1, dtype=np.int64).astype(np.int32))
    return np.concatenate(found)


def _at_best(root: Node, known: Collection[str]) -> Node:
    """The condition, with each test of another variable settled in its favour."""

    # A value is the node at worst and at best, or None if it depends on another variable.
    def leaf(node: Node) -> tuple[Node, Node] | None:
        return None if isinstance(node, Name) and node.name not in known else (node, node)

    def apply(operator: str, parts: list[tuple[Node, Node] | None]) -> tuple[Node, Node] | None:
        worst, best = zip(*(part or (_FALSE, _TRUE) for part in parts), strict=True)
        if all(w is b for w, b in zip(worst, best, strict=True)):
            settled = Apply(operator, worst)
            return settled, settled
        if operator == "not":
            return Apply("not", best), Apply("not", worst)
        if operator in ("and", "or"):
            return Apply(operator, worst), Apply(operator, best)
        return None

    return (fold(root, leaf, apply) or (_FALSE, _TRUE))[1]
