"""Simulate a model from its rules, without listing its states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from markovclt import Measure
from markovclt._internal.chains import (
    Average,
    EventRate,
    State,
    TimeAverage,
    averages_in,
    require_events,
    reward_of,
    tree_of,
)
from markovclt._internal.expressions import (
    MACHINE_HELPERS,
    Constant,
    Expression,
    as_expression,
    run_expression,
    same,
)
from markovclt._internal.models import PROBABILITY_ROUNDING, RuleCode, RuleSet, too_probable
from markovclt._internal.support import Floats, Indices, Mask
from markovclt.errors import InputError
from validation.simulators.engine import (
    BAD_VALUE,
    EVENTS,
    FINISHED,
    FIRST_TOTAL,
    LENGTH,
    NO_RETURN,
    PIECES_DONE,
    STOP,
    STOPPED,
    blank_totals,
    event_loop,
    generator,
    no_return,
)

_TOO_PROBABLE, _NOT_ONE = -1, -2


@dataclass(frozen=True, eq=False)
class RuleEngine:
    """The first expressions of `code` are what each total earns.

    `earns[r, k]` says whether rule r adds to total k, and the last row whether time does. In
    discrete time, the row before that is for staying put.
    """

    rule_set: RuleSet
    code: RuleCode
    earns: Mask
    start: State
    limits: Indices
    regenerative: bool

    @staticmethod
    def of(
        rule_set: RuleSet,
        parameters: Mapping[str, Constant],
        averages: Sequence[Average],
        *,
        regenerative: bool = False,
    ) -> RuleEngine:
        earns = np.zeros((len(rule_set.kinds) + 1, len(averages)), dtype=bool)
        for k, average in enumerate(averages):
            if isinstance(average, TimeAverage):
                earns[-1, k] = True
            else:
                earns[:-1, k] = _selected(rule_set, average.on)
        rewards = [_reward(average) for average in averages]
        code = RuleCode.of(rule_set.rules, list(rule_set.variables), parameters, leading=rewards)
        start, limits = rule_set.initial_state(parameters), rule_set.limits(parameters)
        return RuleEngine(rule_set, code, earns, start, limits, regenerative)

    @property
    def width(self) -> int:
        return self.earns.shape[1]

    def run(self, seed: np.random.SeedSequence, pieces: Floats, signal: Indices) -> Floats:
        code, count = self.code, len(self.start)
        totals, registers = blank_totals(pieces, self.width), code.program.registers.copy()
        registers[:count] = self.start
        rising, changed, home = np.empty(len(self.rule_set.rules)), np.empty(count), np.empty(count)
        status, which, value = _follow(
            generator(seed),
            code.program.code,
            code.program.spans,
            registers,
            code.first,
            code.assigned,
            self.limits,
            self.earns,
            self.rule_set.discrete,
            self.rule_set.combinations.drawn,
            self.regenerative,
            rising,
            changed,
            home,
            totals,
            signal,
        )
        if status == NO_RETURN:
            raise no_return()
        state = State(map(int, registers[:count]), tuple(self.rule_set.variables))
        if status == _TOO_PROBABLE:
            raise too_probable(self.rule_set.rules[which], value, state)
        if status == _NOT_ONE:
            raise InputError(
                f"{self.rule_set.rules[int(np.argmax(rising > 0))].place}: the run reached state "
                f"{state}, where the probabilities of this command, or of another that applies, do "
                "not sum to 1. Correct them."
            )
        if status == BAD_VALUE:
            raise code.expressions[which].error(self._complaint(which, value, state))
        return totals

    def _complaint(self, which: int, value: float, state: State) -> str:
        if np.isnan(value):
            advice = self.code.expressions[which].if_undefined
            return f"the run reached state {state}, where it is undefined. {advice}"
        demand = "It must be finite."
        if (variable := self.code.assigned[which]) >= 0:
            demand = self.rule_set.demand_on(list(self.rule_set.variables)[variable], self.limits)
        elif which - 1 in self.code.first:
            demand = (
                "A rate must be finite and not negative: add a condition that excludes that state."
            )
        return f"the run reached state {state}, where it comes to {value:.10g}. {demand}"


def describable(measures: Mapping[str, Measure]) -> bool:
    """Whether the measures use only text, numbers and event names, and so need no state list."""
    averages = [a for measure in measures.values() for a in averages_in(tree_of(measure))]
    return all(
        isinstance(_given_reward(average), Expression | Real)
        and not callable(getattr(average, "on", None))
        for average in averages
    )


def _given_reward(average: Average) -> object:
    counts_events = isinstance(average, EventRate) and average.weight is None
    return 1 if counts_events else reward_of(average)


def _reward(average: Average) -> Expression:
    reward = _given_reward(average)
    return reward if isinstance(reward, Expression) else as_expression(reward, "A measure")


def _selected(rule_set: RuleSet, on: object) -> list[bool]:
    if not isinstance(on, tuple):
        return [True] * len(rule_set.kinds)
    require_events(on, rule_set.events)
    return [any(event in on for event in rule.events) for rule in rule_set.kinds]


def _is_at(home: Floats, registers: Floats) -> bool:
    v = 0
    while v < len(home) and home[v] == registers[v]:
        v += 1
    return v == len(home)


@event_loop(*MACHINE_HELPERS, _is_at)
def _follow(
    rng: np.random.Generator,
    code: Indices,
    spans: Indices,
    registers: Floats,
    first: Indices,
    assigned: Indices,
    limits: Indices,
    earns: Mask,
    discrete: bool,
    drawn: bool,
    regenerative: bool,
    rising: Floats,
    changed: Floats,
    home: Floats,
    totals: Floats,
    signal: Indices,
) -> tuple[int, int, float]:
    """Fill the totals; the state is in the first registers. Returns a status and its cause."""
    rules, overtime = len(rising), totals[1:, LENGTH].sum()
    time = len(earns) - 1
    for piece in range(len(totals)):
        row = totals[piece]
        left, returning = row[LENGTH], False
        while not (returning and _is_at(home, registers)):
            if signal[STOP]:
                return STOPPED, 0, 0.0
            total = 0.0
            for rule in range(rules):
                guard = run_expression(code, spans, first[rule], registers)
                if guard != guard:
                    return BAD_VALUE, first[rule], guard
                rate = (
                    run_expression(code, spans, first[rule] + 1, registers) if guard != 0 else 0.0
                )
                total += rate
                if not (rate >= 0 and total < np.inf):
                    return BAD_VALUE, first[rule] + 1, rate
                rising[rule] = total
                if discrete and not drawn and total > 1 + PROBABILITY_ROUNDING:
                    return _TOO_PROBABLE, rule, total
            if drawn and total > 0 and abs(total - 1) > PROBABILITY_ROUNDING:
                return _NOT_ONE, 0, total
            if discrete:
                stay, level = 1.0, rng.random()
            else:
                stay = rng.standard_exponential() / total if total > 0 else np.inf
                level = rng.random() * total
            rule, last = 0, time - 1
            while rule < last and rising[rule] <= level:
                rule += 1
            for k in range(earns.shape[1]):
                if earns[time, k] or (earns[rule, k] and stay <= left):
                    value = run_expression(code, spans, k, registers)
                    if not abs(value) < np.inf:
                        return BAD_VALUE, k, value
                    row[FIRST_TOTAL + k] += value * min(stay, left) if earns[time, k] else value
            if stay > left:
                if returning:
                    return NO_RETURN, 0, 0.0
                if not regenerative or piece == 0:
                    break
                left, returning = overtime, True
                continue
            left -= stay
            row[EVENTS] += 1
            if rule == rules:  # staying put
                continue
            for which in range(first[rule] + 2, first[rule + 1]):
                value = run_expression(code, spans, which, registers)
                whole, v = np.rint(value), assigned[which]
                if not (limits[v, 0] <= whole <= limits[v, 1] and same(value, whole)):
                    return BAD_VALUE, which, value
                changed[v] = whole
            for which in range(first[rule] + 2, first[rule + 1]):
                registers[assigned[which]] = changed[assigned[which]]
        if returning:
            row[LENGTH] += overtime - left
            overtime = left
        for v in range(len(home)):
            home[v] = registers[v]
        signal[PIECES_DONE] += 1
    return FINISHED, 0, 0.0
