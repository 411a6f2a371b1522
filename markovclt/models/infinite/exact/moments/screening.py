"""A quick test that turns away nearly every model whose rates are not linear."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction

from markovclt.errors import LimitError
from markovclt.expressions.constants import Constant, simplified, to_float
from markovclt.expressions.tree import Expression, Number
from markovclt.models.rule import Rule
from markovclt.models.state_space import StateSpace

_FAR = 2**24
_ROUNDING = 1e-12


def looks_linear(space: StateSpace) -> bool:
    """Whether, in the initial phase, the rate of each change is linear at three distant points."""
    rules, counts = space.rule_set.rules, space.rule_set.unbounded
    start = dict(zip(space.rule_set.variables, map(Fraction, space.initial), strict=True))
    points = [
        {**space.parameters, **start, **dict.fromkeys(counts, Fraction(level))}
        for level in (0, _FAR, 2 * _FAR)
    ]
    for group in same_updates(rules):
        varying = [rules[k] for k in group if _mentions(counts, rules[k].when, rules[k].rate)]
        if not varying:
            continue
        # This finds a queue even if its servers are idle at first: it is served at a fixed rate.
        if not _mentions(counts, *(rule.rate for rule in varying)) and any(
            _value(new, points[0]) < 0 for name, new in varying[0].next.items() if name in counts
        ):
            return False
        low, middle, high = (sum(rate_at(rule, point) for rule in varying) for point in points)
        if not abs(low - 2 * middle + high) <= _ROUNDING * high:
            return False
    return bool(counts)


def same_updates(rules: Iterable[Rule]) -> list[list[int]]:
    """The positions of the rules, in groups whose updates are written alike."""
    groups = defaultdict(list)
    for k, rule in enumerate(rules):
        written = frozenset((name, new.text.replace(" ", "")) for name, new in rule.next.items())
        groups[written].append(k)
    return list(groups.values())


def rate_at(rule: Rule, values: Mapping[str, Constant]) -> float:
    """`values` has every parameter and variable. The rate is 0 where the guard fails."""
    return _value(rule.rate, values) if _value(rule.when, values) else 0.0


def _value(expression: Expression, values: Mapping[str, Constant]) -> float:
    try:
        root = simplified(expression, values)
    except LimitError:  # as for 0.5 ** n, far out
        return math.nan
    return to_float(root.value) if isinstance(root, Number) else math.nan


def _mentions(names: Collection[str], *expressions: Expression) -> bool:
    return any(name in names for expression in expressions for name in expression.names())
