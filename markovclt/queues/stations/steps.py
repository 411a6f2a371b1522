"""One transition, built up piece by piece without knowing the state.

The engine follows an event as a simulator would. Where a simulator looks at the state or draws a
random number, a `Step` splits: each branch gains a condition or a factor of its rate. A finished
step is one rule. Its methods speak of the variables as they stand after the changes so far, and
translate that to the state before the transition, in which rules are evaluated.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from markovclt.queues.building import all_of, rule
from markovclt.queues.phase_rules import tidy
from markovclt.queues.stations.layout import Real

Names: TypeAlias = tuple[str, ...]
"""Variables or parameters, which stand for their sum."""


@dataclass(frozen=True)
class Step:
    """A transition whose rate is `weight` times the `factors`.

    Attributes
    ----------
    ranges : by (counts, limit), the least and greatest values of counts - limit before the step
    tests : any other conditions
    shifts, values : what is added to some variables, and the new values of others
    events : how often each happens
    """

    weight: Real = 1
    factors: tuple[str, ...] = ()
    ranges: Mapping[tuple[Names, Names], tuple[float, float]] = field(default_factory=dict)
    tests: tuple[str, ...] = ()
    shifts: Mapping[str, int] = field(default_factory=dict)
    values: Mapping[str, str] = field(default_factory=dict)
    events: Counter[str] = field(default_factory=Counter)

    def times(self, weight: Real, *factors: str) -> Step:
        return replace(self, weight=self.weight * weight, factors=(*self.factors, *factors))

    def add(self, variable: str, amount: int) -> Step:
        shifts = {**self.shifts, variable: self.shifts.get(variable, 0) + amount}
        return replace(self, shifts={name: shift for name, shift in shifts.items() if shift})

    def assign(self, variable: str, value: str) -> Step:
        return replace(self, values={**self.values, variable: value})

    def record(self, events: Iterable[str]) -> Step:
        return replace(self, events=self.events + Counter(dict.fromkeys(events, 1)))

    def provided(self, test: str) -> Step:
        return replace(self, tests=(*self.tests, test))

    def shift(self, counts: Names) -> int:
        return sum(self.shifts.get(name, 0) for name in counts)

    def total(self, counts: Names) -> str:
        """The sum of the counts as they now stand."""
        return _plus(counts, self.shift(counts))

    # Each of these gives one step, or none if the condition contradicts an earlier one.

    def below(self, counts: Names, limit: Names = (), plus: int = 0) -> list[Step]:
        return self._within(counts, limit, -math.inf, plus - 1)

    def at_least(self, counts: Names, limit: Names = (), plus: int = 0) -> list[Step]:
        return self._within(counts, limit, plus, math.inf)

    def between(self, counts: Names, least: float, most: float) -> list[Step]:
        return self._within(counts, (), least, most)

    def if_any(self, counts: Names) -> list[Step]:
        return self.between(counts, 1, math.inf)

    def if_none(self, counts: Names) -> list[Step]:
        return self.between(counts, 0, 0)

    def as_rule(self) -> dict[str, Any]:
        conditions = [_condition(*form, *ends) for form, ends in self.ranges.items()]
        weight = tidy(self.weight) if isinstance(self.weight, float) else self.weight
        rate = " * ".join(self.factors if weight == 1 else (str(weight), *self.factors))
        events = [name for event, count in self.events.items() for name in repeats(event, count)]
        when = all_of(*conditions, *dict.fromkeys(self.tests))
        return rule(events, when, rate, {**self.shifts, **self.values})

    def _within(self, counts: Names, limit: Names, least: float, most: float) -> list[Step]:
        known = (-math.inf if limit else 0, math.inf if counts or limit else 0)
        low, high = self.ranges.get((counts, limit), known)
        shift = self.shift(counts)
        ends = max(low, least - shift), min(high, most - shift)
        if ends[0] > ends[1]:
            return []
        if ends == (low, high):
            return [self]
        return [replace(self, ranges={**self.ranges, (counts, limit): ends})]


def repeats(event: str, count: int) -> dict[str, int]:
    """Events whose weights add up to the count, since a transition has each event only once.

    Six losses are "loss", "loss +1" and "loss +4". Powers of 2 keep the events few.
    """
    extras = [2**k for k in range(count.bit_length()) if (count - 1) & 2**k]
    return {event: 1} | {f"{event} +{extra}": extra for extra in extras}


def merged(steps: Iterable[Step]) -> list[Step]:
    """With one step for all those that differ only in weight."""
    found: dict[tuple[Any, ...], Step] = {}
    for step in steps:
        tables = (step.ranges, step.shifts, step.values, step.events)
        key = (step.factors, step.tests, *(frozenset(table.items()) for table in tables))
        found[key] = replace(step, weight=found[key].weight + step.weight) if key in found else step
    return list(found.values())


def _plus(names: Names, amount: float) -> str:
    if not names:
        return f"{amount:.0f}"
    return " + ".join(names) + (f" {'-+'[amount > 0]} {abs(amount):.0f}" if amount else "")


def _condition(counts: Names, limit: Names, least: float, most: float) -> str:
    total = _plus(counts, 0)
    if least == most:
        return f"{total} == {_plus(limit, least)}"
    if most == math.inf:
        return f"{total} >= {_plus(limit, least)}" if limit else f"{total} > {least - 1:.0f}"
    upper = f"{total} < {_plus(limit, most + 1)}"
    return upper if least == (-math.inf if limit else 0) else f"{_plus(limit, least)} <= {upper}"
