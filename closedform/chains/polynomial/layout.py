"""Split the states of a model with one count n into a finite head and a tail that repeats itself.

The head has the states with n < floor. From there on, each run of `width` values of n is a level,
numbered k = 0, 1, 2, ... A phase is a place within a level, with the values of the other variables.
In the tail every level has the same moves, none falls further than the next level, and every reward
is a polynomial in k. A move may rise by several levels.

Every state of the head can be reached, and every phase can be reached at levels as high as you
like. So nothing is assumed, and nothing refused, because of a state that the chain never visits.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import sympy
from sympy import Expr

from closedform.chains.exact import require_few_states
from closedform.chains.infinite import EndsAtSomeLevel
from closedform.chains.polynomial.reading import (
    MAX_PHASES,
    Far,
    OtherFamily,
    Periodic,
    Reader,
    Values,
)
from closedform.chains.polynomial.systems import Reward, read_rewards
from closedform.limits import MAX_STATES
from markovclt._internal.chains import Average
from markovclt._internal.models import Rule

_MOST_ROUNDS = 30
_LOWEST = -1000
_LONGEST_JUMP = 300


@dataclass(frozen=True)
class Move:
    """`step` is the change of level. The whole head counts as level −1."""

    rule: Rule
    rate: Expr
    source: int
    target: int
    step: int


@dataclass(frozen=True)
class Layout:
    """The places are the states of the head, the initial one first, and then the phases.

    Attributes
    ----------
    inner, entries, tail : the moves within the head, from it to a phase, and between phases. Head
        states and phases are each numbered from 0.
    landing : the head state one level below level 0, in those phases that have one
    """

    level: Far
    head: list[Values]
    phases: list[Values]
    inner: list[Move]
    entries: list[Move]
    tail: list[Move]
    landing: dict[int, int]
    rewards: list[Reward]


class _TooSmall(Exception):
    """The floor or the width has been raised, and the search must begin again."""


def layout_of(reader: Reader, averages: Mapping[Average, object]) -> Layout:
    plan = _Plan(reader)
    for _ in range(_MOST_ROUNDS):
        search = _Search(reader, plan)
        try:
            return search.layout(averages)
        except _TooSmall:
            pass
        except OtherFamily as obstacle:
            # What failed may be in a phase that ends at a threshold, or may need wider levels.
            if isinstance(obstacle, Periodic) and obstacle.period > 1:
                plan.period = plan.width = plan.width * obstacle.period
                if plan.width > MAX_PHASES:
                    raise
            elif not search.raise_floor():
                raise
    raise OtherFamily(f"The rules do not repeat themselves as {reader.counts[0]} grows")


class _Plan:
    """The width is a multiple of `period`."""

    def __init__(self, reader: Reader) -> None:
        self.position = reader.names.index(reader.counts[0])
        self.floor = max(int(start[self.position]) for start in reader.starts) + 1
        self.width = self.period = 1


class _Search:
    """One attempt, at the present floor and width. A phase is kept as its state at level 0."""

    def __init__(self, reader: Reader, plan: _Plan) -> None:
        self._reader, self._plan, self._name = reader, plan, reader.counts[0]
        self._level = Far(self._name)
        self._head = {start: k for k, start in enumerate(dict.fromkeys(reader.starts))}
        self._phases: dict[Values, int] = {}
        self._inner: list[Move] = []
        self._entries: list[Move] = []
        self._tail: list[Move] = []
        self._falls: list[set[int]] = []
        """For each phase, those in which the chain may first be a level lower."""

    def layout(self, averages: Mapping[Average, object]) -> Layout:
        self._explore()
        self._require_lasting_phases()
        head, phases = list(self._head), [self._moved(p, self._level) for p in self._phases]
        places = [*head, *phases]
        moves = [(move.source, move.rule) for move in (*self._inner, *self._entries)]
        moves += [(len(head) + move.source, move.rule) for move in self._tail]
        rewards = read_rewards(
            self._reader,
            averages,
            places,
            moves,
            lambda expression, place, _: self._reader.value(expression, places[place]),
        )
        if self.raise_floor():
            raise _TooSmall
        below = [self._moved(phase, -1) for phase in self._phases]
        landing = {k: self._head[state] for k, state in enumerate(below) if state in self._head}
        return Layout(
            *(self._level, head, phases, self._inner, self._entries, self._tail),
            *(landing, rewards),
        )

    def raise_floor(self) -> bool:
        """Past the thresholds that have been met, if there are any."""
        levels = self._reader.thresholds.pop(self._level, 0)
        self._plan.floor += levels * self._plan.width
        lowest = self._reader.starts[0][self._plan.position]
        if self._plan.floor - lowest > MAX_STATES:
            raise OtherFamily(
                f"A rule or a measure changes its form near {self._name} = {self._plan.floor:,}, "
                f"and exact results are limited to {MAX_STATES:,} states below such a threshold"
            )
        return levels > 0

    def _explore(self) -> None:
        pending = list(self._head)
        while pending:
            state = pending.pop()
            for rule, rate, target in self._moves(state):
                source, height = self._head[state], target[self._plan.position]
                if height < self._plan.floor:
                    self._inner.append(Move(rule, rate, source, self._met(target, pending), 0))
                    continue
                step = int(height - self._plan.floor) // self._plan.width + 1
                if step > _LONGEST_JUMP:
                    raise OtherFamily(f"{self._name} jumps by more than {_LONGEST_JUMP} at once")
                phase = self._entered(self._moved(target, 1 - step))
                self._entries.append(Move(rule, rate, source, phase, step))
                listed = list(self._phases)
                for fallen in sorted(_descent(self._falls, phase, step)[-1]):
                    self._met(self._moved(listed[fallen], -1), pending)

    def _met(self, state: Values, pending: list[Values]) -> int:
        if state not in self._head:
            if state[self._plan.position] < _LOWEST + self._reader.starts[0][self._plan.position]:
                raise OtherFamily(f"{self._name} has no lower bound")
            require_few_states(len(self._head) + 1)
            self._head[state] = len(self._head)
            pending.append(state)
        return self._head[state]

    def _entered(self, first: Values) -> int:
        """The number of a phase, once all the phases that it leads to have been read."""
        if first in self._phases:
            return self._phases[first]
        plan, pending, deepest = self._plan, [first], 0
        self._phases[first] = len(self._phases)
        while pending:
            phase = pending.pop()
            state = self._moved(phase, self._level)
            for rule, rate, far_target in self._moves(state):
                jump = sympy.expand(far_target[plan.position] - state[plan.position])
                if rate.has(Far):
                    problem = f"the rate keeps changing as {self._name} grows"
                    raise self._reader.obstacle(rule.rate, problem)
                if not jump.is_Integer:
                    problem = f"the jump is not the same whole number for all large {self._name}"
                    raise self._reader.obstacle(rule.next[self._name], problem)
                if abs(jump) > _LONGEST_JUMP:
                    raise OtherFamily(f"{self._name} jumps by more than {_LONGEST_JUMP} at once")
                deepest = max(deepest, -int(jump))
                step = (int(phase[plan.position] + jump) - plan.floor) // plan.width
                target = self._moved(far_target, -self._level - step)
                if target not in self._phases:
                    self._phases[target] = len(self._phases)
                    pending.append(target)
                self._tail.append(Move(rule, rate, self._phases[phase], self._phases[target], step))
            if len(self._phases) > MAX_PHASES:
                raise OtherFamily(f"A level of {self._name} has more than {MAX_PHASES} phases")
        if self.raise_floor() or deepest > plan.width:
            plan.width = max(plan.width, plan.period * math.ceil(deepest / plan.period))
            raise _TooSmall
        self._falls = _first_falls(len(self._phases), self._tail)
        return self._phases[first]

    def _moves(self, state: Values) -> list[tuple[Rule, Expr, Values]]:
        reader, moves = self._reader, []
        for rule in reader.rule_set.kinds:
            if (rate := reader.rate(rule, state)) == 0:
                continue
            target = list(state)
            for name, update in rule.next.items():
                position = reader.names.index(name)
                target[position] = new = reader.value(update, state)
                if name != self._name or not new.has(Far):
                    reader.require_value(rule, position, new)
            moves.append((rule, rate, tuple(target)))
        return moves

    def _moved(self, state: Values, levels: Expr | int) -> Values:
        position = self._plan.position
        height = sympy.expand(state[position] + levels * self._plan.width)
        return (*state[:position], height, *state[position + 1 :])

    def _require_lasting_phases(self) -> None:
        """Raise the floor above the phases that end at some level."""
        beside = _beside(len(self._phases), self._tail, self._falls)

        def above(move: Move) -> set[int]:
            """The phases after a move, before the chain is back at the level that it left."""
            return _union(beside, set().union(*_descent(self._falls, move.target, move.step)[:-1]))

        rises: list[set[int]] = [set() for _ in self._phases]
        for move in self._tail:
            rises[move.source] |= above(move)
        seen: list[set[int]] = []
        present = set[int]().union(*map(above, self._entries))
        while present not in seen:
            seen.append(present)
            present = _union(rises, present)
        if not present:
            raise EndsAtSomeLevel
        first = seen.index(present)
        if len(set().union(*seen[first:])) < len(self._phases):
            highest = max(move.step for move in (*self._entries, *self._tail))
            self._plan.floor += max(first, 1) * highest * self._plan.width
            raise _TooSmall


def _first_falls(count: int, tail: list[Move]) -> list[set[int]]:
    falls: list[set[int]] = [set() for _ in range(count)]
    growing = True
    while growing:
        growing = False
        for move in reversed(tail):
            reached = _descent(falls, move.target, move.step + 1)[-1]
            growing |= not reached <= falls[move.source]
            falls[move.source] |= reached
    return falls


def _beside(count: int, tail: list[Move], falls: list[set[int]]) -> list[set[int]]:
    """For each phase, those in which the chain may be at the same level before it falls."""
    reached = [{phase} for phase in range(count)]
    growing = True
    while growing:
        growing = False
        for move in reversed(tail):
            if move.step >= 0:
                further = _union(reached, _descent(falls, move.target, move.step)[-1])
                growing |= not further <= reached[move.source]
                reached[move.source] |= further
    return reached


def _descent(falls: list[set[int]], phase: int, levels: int) -> list[set[int]]:
    """The phases in which the chain may first be 0, 1, ..., `levels` levels lower."""
    found = [{phase}]
    for _ in range(levels):
        found.append(_union(falls, found[-1]))
    return found


def _union(sets: list[set[int]], chosen: Iterable[int]) -> set[int]:
    return set().union(*(sets[k] for k in chosen))
