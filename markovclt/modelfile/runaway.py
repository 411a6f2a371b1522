"""Prove, without exploring it, that a state space is infinite or past the limit.

Take a rule that adds constants to its variables. If interval arithmetic shows its condition true
and its rate positive all along a line of k such steps, the model has more than k states.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from markovclt.expressions.constants import Constant, simplified, to_float
from markovclt.expressions.tree import Apply, Name, Node, Number, fold
from markovclt.modelfile.rules import Rule

Interval = tuple[float, float]

FOR_EVER = 1e100
_UNKNOWN = (math.nan, math.nan)


def constant_steps(rule: Rule, parameters: Mapping[str, Constant]) -> dict[str, float]:
    """The variables to which the rule adds a whole number other than zero, with that number."""
    steps = {}
    for name, update in rule.next.items():
        match simplified(update, parameters):
            case Apply("+" | "-" as sign, (Name(variable), Number(step))) if variable == name:
                steps[name] = to_float(step) if sign == "+" else -to_float(step)
    return {name: step for name, step in steps.items() if step and step.is_integer()}


def can_repeat(
    rule: Rule, state: Mapping[str, int], parameters: Mapping[str, Constant], times: float
) -> bool:
    """Whether the rule is sure to apply this many times in a row, starting from the state."""
    steps = constant_steps(rule, parameters)

    def leaf(node: Node) -> Interval:
        if isinstance(node, Number):
            return (to_float(node.value),) * 2
        assert isinstance(node, Name)
        if node.name in rule.next and node.name not in steps:
            return _UNKNOWN
        return _hull(state[node.name], state[node.name] + (times - 1) * steps.get(node.name, 0))

    return all(
        fold(simplified(expression, parameters), leaf, _bound)[0] > 0
        for expression in (rule.when, rule.rate)
    )


def _hull(*values: float) -> Interval:
    return (min(values), max(values)) if all(map(math.isfinite, values)) else _UNKNOWN


def _truth(always: bool, never: bool) -> Interval:
    return float(always), float(not never)


def _bound(operator: str, operands: list[Interval]) -> Interval:
    if any(math.isnan(low) for low, _ in operands):
        return _UNKNOWN
    (a, b), (c, d) = operands[0], operands[-1]
    match operator:
        case "+":
            return _hull(a + c, b + d)
        case "-":
            return _hull(a - d, b - c)
        case "*":
            return _hull(a * c, a * d, b * c, b * d)
        case "/" if c > 0:
            return _hull(a / c, a / d, b / c, b / d)
        case "min" | "and" if operator == "min" or (min(a, c) >= 0 and max(b, d) <= 1):
            return min(a, c), min(b, d)
        case "max" | "or" if operator == "max" or (min(a, c) >= 0 and max(b, d) <= 1):
            return max(a, c), max(b, d)
        case "<":
            return _truth(b < c, a >= d)
        case "<=":
            return _truth(b <= c, a > d)
        case ">" | ">=":
            return _bound(operator.replace(">", "<"), operands[::-1])
        case "==":
            return _truth(a == b == c == d, b < c or a > d)
        case "!=":
            return _truth(b < c or a > d, a == b == c == d)
    return _UNKNOWN
