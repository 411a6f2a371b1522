"""Prove, without exploring it, that a state space is infinite or past the limit.

A cycle is a sequence of rules that adds constants to the variables. If interval arithmetic shows
each condition true and each rate positive all along a line of k cycles, the model has more than k
states. Lines in independent directions span a lattice, whose size is the product of their lengths.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markovclt.errors import InputError, TooManyStates
from markovclt.expressions.constants import Constant, simplified
from markovclt.expressions.intervals import UNKNOWN, Interval, bounds, hull
from markovclt.expressions.program import evaluate
from markovclt.expressions.tree import Node
from markovclt.models.rule import Rule

Box = Mapping[str, Interval]

_FOR_EVER = 1e100
_SHORTEST_LINE = 4
_LONGEST_CYCLE = 16
# How much of a line to keep. The rest leaves room for the next: little if the variables have
# capacities of their own, and much if they share one.
_SHARES = (0.9, 0.3)


def refuse_runaway(
    rules: Sequence[Rule],
    reached: Mapping[str, np.ndarray],
    parameters: Mapping[str, Constant],
    max_states: int,
) -> None:
    """Raise if the rules provably lead to too many states. `reached` has a column per variable."""
    count, lines = len(next(iter(reached.values()))), []

    def at(position: int) -> Box:
        return {name: hull(float(column[position])) for name, column in reached.items()}

    for cycle in _cycles([_Step.of(rule, parameters) for rule in rules]):
        first, place = cycle.steps[0].rule, cycle.steps[-1].rule.place
        when, rate = (evaluate(e, reached, parameters, count) for e in (first.when, first.rate))
        applies = np.flatnonzero((when != 0) & (rate > 0))
        if not len(applies):
            continue
        start, (name, change) = at(applies[0]), next(iter(cycle.net.items()))
        action = f"this transition can {'raise' if change > 0 else 'lower'} {name}"
        if cycle.repeats(start, _FOR_EVER):
            raise InputError(
                f"{place}: the state space never ends, because {action} for ever. "
                f"{how_to_bound(name, change > 0)}"
            )
        if cycle.repeats(start, max_states):
            raise TooManyStates(
                f"{place}: the model has more than {max_states:,} states, because {action} that "
                "many times. Lower its capacity, or raise --max-states.",
                max_states,
            )
        if not cycle.erratic:
            lines.append(cycle)
    if len(lines) < 2 or len(reached) < 2:
        return
    for share in _SHARES:
        if spanning := _lattice(lines, at(0), share, max_states):
            names = ", ".join(dict.fromkeys(name for cycle in spanning for name in cycle.net))
            raise TooManyStates(
                f"{spanning[0].steps[-1].rule.place}: the model has more than {max_states:,} "
                f"states, because {names} have that many combinations of values. Lower their "
                "capacities, or raise --max-states.",
                max_states,
            )


def how_to_bound(name: str, rising: bool) -> str:
    if not rising:
        return f'Add a condition such as when = "{name} > 0".'
    return (
        f'Add a condition such as when = "{name} < 100", or put unbounded = ["{name}"] at the '
        "top of the file."
    )


@dataclass(frozen=True, eq=False)
class _Step:
    """A rule, the whole numbers that it adds to variables, and what must be positive for it."""

    rule: Rule
    changes: dict[str, float]
    tests: tuple[Node, Node]

    @staticmethod
    def of(rule: Rule, parameters: Mapping[str, Constant]) -> _Step:
        jumps = {name: rule.constant_jump(name, parameters) for name in rule.next}
        whole = {name: x for name, x in jumps.items() if x is not None and x.is_integer()}
        tests = simplified(rule.when, parameters), simplified(rule.rate, parameters)
        return _Step(rule, whole, tests)


class _Cycle:
    """`net` is what one pass adds. The `erratic` variables change in some other way."""

    def __init__(self, steps: Sequence[_Step]) -> None:
        self.steps = steps
        self.erratic = {name for s in steps for name in s.rule.next if name not in s.changes}
        totals: Counter[str] = Counter()
        for step in reversed(steps):
            totals.update(step.changes)
        self.net = {name: x for name, x in totals.items() if x and name not in self.erratic}

    def repeats(self, box: Box, times: float) -> bool:
        """Whether the cycle is sure to apply this many times in a row from anywhere in the box."""
        box = {**self.swept(box, times - 1), **dict.fromkeys(self.erratic, UNKNOWN)}
        for step in self.steps:
            if not all(bounds(test, box)[0] > 0 for test in step.tests):
                return False
            box |= {n: (box[n][0] + x, box[n][1] + x) for n, x in step.changes.items()}
        return True

    def swept(self, box: Box, times: float) -> Box:
        """A box around all that up to this many passes lead to."""
        moved = {
            n: hull(*box[n], *(end + times * x for end in box[n])) for n, x in self.net.items()
        }
        return {**box, **moved}

    def reach(self, box: Box, most: int) -> int:
        """How often it is sure to apply, to within a few percent; 0 if that is only a few times."""
        low, high = _SHORTEST_LINE, most
        if not self.repeats(box, low):
            return 0
        while high > 1.03 * low + 2:
            middle = round((low * high) ** 0.5)
            low, high = (middle, high) if self.repeats(box, middle) else (low, middle)
        return low


def _cycles(steps: Sequence[_Step]) -> list[_Cycle]:
    """Each rule alone, and after the rules that supply what it uses up, as in a tandem line."""
    supplier = {name: s for s in reversed(steps) for name, x in s.changes.items() if x > 0}
    alone, supplied = [_Cycle([step]) for step in steps], []
    for cycle in alone:
        while len(cycle.steps) < _LONGEST_CYCLE:
            used = next((name for name, x in cycle.net.items() if x < 0), "")
            if used not in supplier or supplier[used] in cycle.steps:
                break
            cycle = _Cycle([supplier[used], *cycle.steps])
        if len(cycle.steps) > 1:
            supplied.append(cycle)
    return [cycle for cycle in alone + supplied if cycle.net]


def _lattice(cycles: Sequence[_Cycle], box: Box, share: float, max_states: int) -> list[_Cycle]:
    """Cycles that together lead from the box to too many states; none if that is not shown."""
    size, spanning = 1, list[_Cycle]()
    for cycle in cycles:
        if not (length := cycle.reach(box, max_states)):
            continue
        directions = [[c.net.get(name, 0) for name in box] for c in (*spanning, cycle)]
        if np.linalg.matrix_rank(directions) < len(directions):
            continue
        spanning.append(cycle)
        if size * (length + 1) > max_states:
            return spanning
        kept = int(share * length)
        size, box = size * (kept + 1), cycle.swept(box, kept)
    return []
