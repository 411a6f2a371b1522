"""Find the states that a model's rules can reach, breadth first, and the transitions among them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from markovclt._support.arrays import EPSILON, Floats, Indices, Mask
from markovclt._support.kernels import INTERPRETED_STEPS
from markovclt._support.memory import fits_in_memory, require_memory
from markovclt._support.progress import progress
from markovclt.chains.data import ChainData
from markovclt.chains.states import State, States
from markovclt.chains.transitions import Transitions
from markovclt.errors import InputError, LimitError, TooManyStates
from markovclt.expressions import machine
from markovclt.expressions.constants import Constant
from markovclt.expressions.program import STEPS_PER_LINE, evaluate
from markovclt.models.rule import Rule
from markovclt.models.rule_code import JointCode, RuleCode
from markovclt.models.rules import RuleSet, not_one, too_probable
from markovclt.models.runaway import how_to_bound, refuse_runaway

MAX_STATES = 4_000_000

_STEPS_BETWEEN_REPORTS = 2e8
_TRANSITIONS_AT_ONCE = 4_000_000
_EXPANDED, _FOUND, _TRANSITIONS = range(3)  # the counts that the machine keeps


@dataclass(frozen=True, eq=False)
class Explored:
    """States as rows of `values`, and the moves among them. A `stopped` one is a self-loop."""

    values: Indices
    moves: Transitions
    stopped: Mask

    def chain(self, rule_set: RuleSet, parameters: Mapping[str, Constant]) -> ChainData:
        """A transition's `kind` is its rule's position in `rule_set.kinds`. `moves` come first."""
        states, moves = States.from_variables(tuple(rule_set.variables), self.values), self.moves
        if rule_set.combinations.drawn:
            stuck = np.bincount(moves.source, minlength=len(states)) == 0
            moves = moves.with_idle_loops(stuck.astype(float))
        elif rule_set.discrete:
            moves = _with_staying_put(rule_set.rules, states, moves)
        return ChainData(states, moves, rule_set.discrete, parameters)


def explore(
    rule_set: RuleSet,
    initial: State | Indices,
    parameters: Mapping[str, Constant],
    caps: Mapping[str, int],
    max_states: int,
) -> ChainData:
    """The chain in which a transition that would take a variable past its cap stays put.

    `initial` is one state, or a row for each of several.
    """
    search = _Search(rule_set, np.atleast_2d(np.array(initial)), parameters, caps)
    return search.run(max_states).chain(rule_set, parameters)


def enlarge(
    rule_set: RuleSet,
    known: Explored | State,
    parameters: Mapping[str, Constant],
    facets: Floats,
    max_states: int,
) -> Explored:
    """Add the states that can be reached within the facets, as `expand_states` takes them.

    Known states keep their numbers, and only those with a stopped move are expanded again.
    """
    caps = dict.fromkeys(rule_set.unbounded, machine.LARGEST_VALUE)
    if isinstance(known, State):
        return _Search(rule_set, np.array([known]), parameters, caps, facets).run(max_states)
    on_edge = np.zeros(len(known.values), dtype=bool)
    on_edge[known.moves.source[known.stopped]] = True
    order = np.argsort(on_edge, kind="stable")
    search = _Search(rule_set, known.values[order], parameters, caps, facets)
    outer = search.run(max_states, done=len(order) - int(on_edge.sum()))
    number = np.append(order, np.arange(len(order), len(outer.values))).astype(np.int32)
    inner, moves = known.moves.subset(~on_edge[known.moves.source]), outer.moves
    assert inner.kind is not None and moves.kind is not None
    joined = Transitions(
        np.append(inner.source, number[moves.source]),
        np.append(inner.target, number[moves.target]),
        np.append(inner.rate, moves.rate),
        np.append(inner.kind, moves.kind),
        moves.kinds,
    )
    values = np.concatenate([known.values, outer.values[len(order) :]])
    return Explored(values, joined, np.append(np.zeros(len(inner), dtype=bool), outer.stopped))


def destinations(chain: ChainData, rule_set: RuleSet, name: str, among: Mask | Indices) -> Floats:
    """The value that each chosen transition's rule gives the variable, stopped or not."""
    transitions, columns = chain.transitions, chain.states.columns
    assert transitions.kind is not None
    sources, kinds = transitions.source[among], transitions.kind[among]
    values = columns[name][sources].astype(float)
    for kind in np.unique(kinds):
        if (update := rule_set.kinds[kind].next.get(name)) is not None:
            own = kinds == kind
            before = {key: column[sources[own]] for key, column in columns.items()}
            values[own] = evaluate(update, before, chain.parameters, int(own.sum()))
    return values


def _with_staying_put(rules: Sequence[Rule], states: States, moves: Transitions) -> Transitions:
    """Give the probability that is left over in each state to a self-loop."""
    assert moves.kind is not None
    total = moves.total_rates(len(states))
    if (excessive := total > 1 + machine.PROBABILITY_ROUNDING).any():
        state = int(np.argmax(excessive))
        likeliest = int(np.argmax(np.where(moves.source == state, moves.rate, 0.0)))
        raise too_probable(rules[moves.kind[likeliest]], total[state], states[state])
    rounding = 4 * EPSILON * np.bincount(moves.source, minlength=len(states))
    return moves.with_idle_loops(np.where(1 - total > rounding, 1 - total, 0.0))


class _Search:
    """`_values` has a row for each state found, and `_table` is a hash table of those rows."""

    def __init__(
        self,
        rule_set: RuleSet,
        known: Indices,
        parameters: Mapping[str, Constant],
        caps: Mapping[str, int],
        facets: Floats | None = None,
    ) -> None:
        self._rule_set, self._combinations = rule_set, rule_set.combinations
        self._rules = rules = self._combinations.factors
        self._names = names = tuple(rule_set.variables)
        self._parameters, self._capped = parameters, caps
        self._facets = np.empty((0, len(names) + 1)) if facets is None else facets
        self._code = RuleCode.of(rules, names, parameters)
        self._layout = JointCode.of(self._combinations)
        self._work = np.zeros((3, len(rules)), dtype=np.int64)
        highest = [caps.get(name, machine.LARGEST_VALUE) for name in names]
        self._limits = np.column_stack([rule_set.limits(parameters), highest]).astype(np.int64)
        lines = len(self._code.program.code) + (len(rules) + len(self._facets) // 4) * len(names)
        self._steps_per_state = STEPS_PER_LINE * lines
        self._first_batch = max(INTERPRETED_STEPS // self._steps_per_state, 1)
        # Joints may make far more transitions than they have rules, so those are rationed too.
        self._make_room(INTERPRETED_STEPS // (STEPS_PER_LINE * len(names)) + len(rules))
        self._stored: list[tuple[Indices, Floats]] = []
        self._tally = np.array([0, len(known), 0], dtype=np.int64)
        self._values = known.astype(np.int32)
        self._grow(2 * len(known) + 256)

    @property
    def _expanded(self) -> int:
        return int(self._tally[_EXPANDED])

    @property
    def _found(self) -> int:
        return int(self._tally[_FOUND])

    def run(self, max_states: int, done: int = 0) -> Explored:
        """The first `done` states need no expanding, and their moves are left out."""
        self._tally[_EXPANDED] = done
        self._interpreted_until = done + self._first_batch
        self._find_states(max_states)
        return self._explored()

    def _find_states(self, max_states: int) -> None:
        stop = self._interpreted_until
        checked_for_runaway = False
        with progress("Exploring states") as report:
            while self._expanded < self._found:
                if self._expand(stop) == machine.FULL:
                    if self._found <= max_states:
                        self._grow(min(4 * len(self._values), max_states + 2))
                elif self._expanded < self._found:
                    # A model that outlasts the first batch is worth the attempt at a proof.
                    if not checked_for_runaway:
                        self._refuse_runaway(max_states)
                        checked_for_runaway = True
                    stop = self._expanded + self._batch()
                if self._found > max_states:
                    self._refuse_runaway(max_states)
                    raise self._too_many(max_states)
                report(self._found)

    def _explored(self) -> Explored:
        none = np.empty((3, 0), dtype=np.int32), np.empty(0)
        (source, target, kind), rates = (
            np.hstack(p) for p in zip(none, *self._stored, strict=True)
        )
        self._stored.clear()
        stopped = target == machine.STOPPED
        target[stopped] = source[stopped]
        if self._combinations.drawn:
            rates /= np.rint(np.bincount(source, rates))[source]
        found = Transitions(source, target, rates, kind, self._layout.kinds)
        return Explored(self._values[: self._found].copy(), found, stopped)

    def _make_room(self, transitions: int) -> None:
        self._moves, self._rates = np.empty((3, transitions), np.int32), np.empty(transitions)

    def _store(self) -> None:
        made, self._tally[_TRANSITIONS] = int(self._tally[_TRANSITIONS]), 0
        self._stored.append((self._moves[:, :made].copy(), self._rates[:made].copy()))
        count = sum(len(rates) for _, rates in self._stored)
        require_memory(40.0 * count, f"Storing {count:,} transitions", "Use a smaller model.")
        # The first states may be far busier than the rest, so a forecast gets a wide margin.
        forecast = count / max(self._expanded, 1) * self._found
        if count > 4 * _TRANSITIONS_AT_ONCE and not fits_in_memory(forecast * 40.0 / 100):
            raise LimitError(
                f"{self._rules[0].place}: the first {self._expanded:,} of {self._found:,} states "
                f"have {count:,} transitions, so all of them will not fit in memory. Use a smaller "
                "model."
            )

    def _batch(self) -> int:
        return int(_STEPS_BETWEEN_REPORTS // self._steps_per_state) + 1

    def _grow(self, capacity: int) -> None:
        require_memory(
            capacity * (4.0 * len(self._names) + 16),
            f"Exploring {capacity:,} states",
            "Use a smaller model.",
        )
        values = np.empty((capacity, len(self._names)), dtype=np.int32)
        values[: self._found] = self._values[: self._found]
        self._values = values
        # The size is a power of two, which the machine masks with, and leaves half the slots free.
        self._table = np.full(1 << (2 * capacity - 1).bit_length(), -1, dtype=np.int32)
        run = machine.index_states.sized(self._found * len(self._names) * STEPS_PER_LINE)
        run(self._table, values, self._found)

    def _expand(self, stop: int) -> int:
        code, program, layout = self._code, self._code.program, self._layout
        # The first batch is sized for interpreting; its cost is known only afterwards.
        start = self._expanded
        steps = stop * self._steps_per_state if stop > self._interpreted_until else 0
        status, which, value = machine.expand_states.sized(steps)(
            program.code,
            program.spans,
            program.registers,
            code.assigned,
            code.first,
            layout.rules,
            layout.parts,
            layout.joints,
            self._combinations.drawn,
            self._limits,
            self._facets,
            self._values,
            self._table,
            self._tally,
            stop,
            self._work,
            self._moves,
            self._rates,
        )
        self._store()
        machine.expand_states.record((self._expanded - start) * self._steps_per_state / 2)
        if status == machine.SPENT and len(self._rates) < _TRANSITIONS_AT_ONCE:
            self._make_room(_TRANSITIONS_AT_ONCE)
            machine.expand_states.record(INTERPRETED_STEPS)
        elif status == machine.SPENT and self._expanded == start:
            problem = (
                f"this command and its partners lead from one state in {value:,.0f} ways, and the "
                f"limit is {_TRANSITIONS_AT_ONCE:,}. Synchronise fewer modules."
            )
            raise LimitError(str(code.expressions[which].error(problem)))
        if status in (machine.FINISHED, machine.FULL, machine.SPENT):
            return status
        raise self._fault(status, which, value)

    def _fault(self, status: int, which: int, value: float) -> InputError:
        state = State(self._values[self._expanded].tolist(), self._names)
        expression = self._code.expressions[which]
        if status == machine.BAD_SUM:
            return not_one(expression, value, state)
        if np.isnan(value):
            problem = f"the value is undefined in state {state}. {expression.if_undefined}"
        elif status == machine.BAD_RATE:
            problem = (
                f"the rate is {value:g} in state {state}. A rate cannot be negative or "
                "infinite: correct it, or add a condition that excludes that state."
            )
        else:
            demand = self._rule_set.demand_on(self._names[self._code.assigned[which]], self._limits)
            problem = f"the value is {value:.10g} in state {state}. {demand}"
        return expression.error(problem)

    def _refuse_runaway(self, max_states: int) -> None:
        if self._rule_set.ranges:
            return  # No variable leaves its range, and the others are declared unbounded.
        reached = dict(zip(self._names, self._values[: min(self._found, 500)].T, strict=True))
        uncapped = [rule for rule in self._rules if not rule.next.keys() & self._capped]
        refuse_runaway(uncapped, reached, self._parameters, max_states)

    def _too_many(self, max_states: int) -> TooManyStates:
        if self._rule_set.ranges and not self._capped:
            return TooManyStates(
                f"{self._rules[0].place}: the model has more than {max_states:,} states. Make "
                "it smaller, or raise --max-states.",
                max_states,
            )
        values = self._values[: self._found]
        low = np.array([column.min() for column in values.T], np.int64)
        high = np.array([column.max() for column in values.T], np.int64)
        widest = int(np.argmax(high - low))
        name, rising = self._names[widest], bool(high[widest] >= -low[widest])
        last = {variable: values[-1:, k] for k, variable in enumerate(self._names)}

        def movement(rule: Rule) -> float:
            change = evaluate(rule.next[name], last, self._parameters, 1)[0] - last[name][0]
            return float(change if rising else -change)

        movers = [rule for rule in self._rules if name in rule.next] or [self._rules[0]]
        place = max(movers, key=movement).place if len(movers) > 1 else movers[0].place
        return TooManyStates(
            f"{place}: the model has more than {max_states:,} states, with {name} ranging from "
            f"{low[widest]:,} to {high[widest]:,} so far. If the state space never ends: "
            f"{how_to_bound(name, rising)} If it is only large, raise --max-states.",
            max_states,
        )
