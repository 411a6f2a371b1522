"""The tail of the only unbounded variable, where the rules repeat as it grows.

The drift at single levels then means nothing, so the variable moves freely in a window of four
equal parts, each a whole number of periods. The slope is the logarithm of the ratio of π in the
two middle parts, per level.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.expressions.constants import simplified, to_float
from markovclt.expressions.tree import Apply, Expression, Name, Node, Number, fold
from markovclt.models.infinite.evidence.drift import Side
from markovclt.models.infinite.evidence.frozen import explore_from
from markovclt.models.infinite.evidence.switches import FARTHEST_LEVEL, VALUES

_SHORTEST_PART, _LONGEST_PART = 32, 8192
_MISMATCHES = (3e-3, 1e-4)  # as shares of a period, for a rough window and for a fine one
_PLAIN = 0.25  # a logarithm that a rough window cannot have wrong in sign
_STEEP = 700  # a logarithm beyond which a ratio underflows


def part_lengths(side: Side) -> list[int]:
    """Numbers of levels that hold whole periods, roughly and finely, if the rules repeat."""
    expressions = side.space.rule_set.expressions
    periods = np.array([p for e in expressions for p in _periods(side, e) if p <= _LONGEST_PART])
    if not len(periods):
        return []
    lengths = np.arange(_SHORTEST_PART, _LONGEST_PART + 1)
    cycles = lengths[:, None] / periods
    mismatch = np.abs(cycles - np.maximum(np.rint(cycles), 1)).max(axis=1)
    return sorted({int(lengths[np.argmin(np.maximum(mismatch, most))]) for most in _MISMATCHES})


def refuse_long_periods(side: Side) -> None:
    """For a drift that is outward at some distant level, which a period may explain."""
    for expression in side.space.rule_set.expressions:
        if (period := max(_periods(side, expression), default=0)) > _LONGEST_PART:
            raise expression.error(
                f"the value repeats only every {period:,.0f} levels of {side.name}, and at some "
                f"distant levels {side.name} drifts outward, so markovclt cannot tell whether the "
                "model is stable. Keep what repeats in a state variable of its own, or give "
                f"{side.name} a capacity."
            )


def slope(side: Side, level: int, parts: list[int]) -> float:
    """The slope in a window that starts at this level, in its worst closed class."""
    rough = _slope(side, level, parts[0])
    plain = len(parts) == 1 or abs(rough) * parts[0] > _PLAIN
    return rough if plain else _slope(side, level, parts[1])


def _slope(side: Side, level: int, part: int) -> float:
    rule_set, name = side.space.rule_set, side.name
    low, high = (
        Number(float(end))
        for end in sorted(side.sign * np.array([0, 4 * part]) + side.sign * level)
    )

    def confined(update: Expression) -> Expression:
        return replace(update, root=Apply("min", (Apply("max", (update.root, low)), high)))

    rules = tuple(
        replace(rule, next={**rule.next, name: confined(rule.next[name])})
        if name in rule.next
        else rule
        for rule in rule_set.rules
    )
    # The variable may keep to a lattice, so it enters at a multiple of the part from an exit.
    start = side.exits[0].copy()
    start[side.column] += side.sign * part * math.ceil((level - side.edge) / part + 1)
    window = explore_from(side.space, replace(rule_set, rules=rules), start, side.max_states * part)
    slopes = []
    for members in window.closed_classes:
        chain = window.on_states(members)
        parts = np.minimum((side.sign * chain.states.columns[name] - level) // part, 3)
        mass = np.bincount(parts, chain.factorization.stationary, minlength=4)
        if min(mass[1:3]) > math.exp(-_STEEP):
            slopes.append(math.log(mass[2] / mass[1]) / part)
        else:
            slopes.append((_STEEP if mass[3] > 0.5 else -_STEEP) / (2 * part))
    return max(slopes)


def _periods(side: Side, expression: Expression) -> list[float]:
    """Those of the operations that repeat, judged by how fast their arguments grow far out."""
    names, periods = list(side.space.rule_set.variables), []
    levels = side.sign * (FARTHEST_LEVEL / 2**10 + np.array([0, 1, 2**10]))

    def leaf(node: Node) -> Floats:
        if isinstance(node, Number):
            return np.full(3, to_float(node.value))
        assert isinstance(node, Name)
        phase = np.full(3, side.exits[0, names.index(node.name)])
        return levels if node.name == side.name else phase

    def apply(operator: str, arguments: list[Floats]) -> Floats:
        first, last = arguments[0], arguments[-1]
        turns = {
            **dict.fromkeys(("sin", "cos"), first / math.tau),
            **dict.fromkeys(("floor", "ceil", "round"), first),
            "mod": first / last,
            "**": last / 2 * (first < 0),
        }.get(operator, np.zeros(3))
        period = abs(2**10 / (turns[2] - turns[0]))
        # A staircase with long or unit steps is judged well enough level by level.
        if operator in ("floor", "ceil", "round"):
            if period <= _LONGEST_PART and (turns % 1).any():
                periods.append(period)
        elif period < np.inf:
            periods.append(period)
        return np.asarray(VALUES[operator](*arguments), float)

    if side.name in expression.names():
        with np.errstate(all="ignore"):
            fold(simplified(expression, side.space.parameters), leaf, apply)
    return periods
