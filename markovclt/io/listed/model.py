"""A model whose file lists its transitions: a matrix, an edge list or a model checker's export."""

from __future__ import annotations

import shlex
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from markovclt._support.arrays import Indices
from markovclt._support.notes import plain
from markovclt.chains.data import ChainData
from markovclt.chains.events import require_events
from markovclt.chains.reachability import can_reach
from markovclt.errors import InputError, brief, listing, suggestion
from markovclt.expressions.tree import Apply, Expression, Name, Node, fold, substitute
from markovclt.io.listed.chain import ListedChain, Values
from markovclt.measures import (
    EventRate,
    Measure,
    TimeAverage,
    all_reward_expressions,
    named_events,
    parse_measure,
    tree_of,
    unknown_in_measure,
)
from markovclt.models.base import Solvable
from markovclt.results import Result
from markovclt.variance.occupancy import MAX_STATES_SHOWN
from markovclt.variance.undetermined import UndeterminedReward, explained, undetermined

MAX_OWN_MEASURES = 100
_NUMBER = "state"


class Columns(dict[str, np.ndarray]):
    """Columns of floats or integers. `exact` has the typed fractions of some of them."""

    exact: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ListedModel(Solvable):
    """In a measure, a state's label is 1 in that state, and `state` is a state's number.

    If the states that the file's own start cannot reach were left out, `uncut` has them all.
    Another start may need it, with the measures that were `added`.
    """

    listed: ListedChain
    uncut: ListedChain | None = None

    @staticmethod
    def build(found: ListedChain, name: str, closed_class: int | None) -> ListedModel:
        if isinstance(found.states[0], int | tuple) and _NUMBER not in found.columns:
            numbers = np.arange(len(found.states)) if found.states.columns else found.states[:]
            found.columns[_NUMBER] = Values(np.array(numbers))
        whole = ChainData(found.states, found.transitions, discrete=found.discrete)
        uncut = None
        if closed_class is not None:
            found = _on_states(found, whole, whole.class_members(closed_class))
        elif len(found.starts) and (reached := _from_its_start(found, whole)):
            found, uncut = reached, found
        return _with_own_measures(name, found, uncut)

    def result(self, start: Any = None) -> Result:
        if self.uncut is None or self._has_start(start):
            return super().result(start)
        model = _with_own_measures(self.name, _copied(self.uncut))
        for measures in self.added:
            model = model.with_measures(measures)
        return model.with_only(list(self.measures) or None).result(start)

    def _has_start(self, start: Any) -> bool:
        try:
            self.start_on(self.chain_data(), start)
        except InputError:
            return False
        return True

    @property
    def initial(self) -> Hashable | None:
        starts = self.listed.starts
        return self.listed.states[int(starts[0])] if len(starts) == 1 else None

    @property
    def initial_count(self) -> int:
        return len(self.listed.starts)

    @property
    def discrete(self) -> bool:
        return self.listed.discrete

    def chain_data(self, most_states: int | None = None) -> ChainData:
        return self._chain.on_class(self.closed_class)

    @cached_property
    def _chain(self) -> ChainData:
        """Only the states that measures name get a column: all would take quadratic memory."""
        found = self.listed
        # In an average, a reward's name must not stand for its state rewards alone.
        usable = {n: column for n, column in found.columns.items() if n not in found.jump_rewards}
        columns = Columns({name: column.values for name, column in usable.items()})
        columns.exact = {n: c.exact for n, c in usable.items() if c.exact is not None}
        for name in _names_used(self.measures or self._state_measures()):
            if name not in columns and name in self._positions:
                columns[name] = np.zeros(len(found.states), dtype=np.int8)
                columns[name][self._positions[name]] = 1
        states = found.states.with_columns(columns)
        return ChainData(states, found.transitions, discrete=found.discrete)

    @cached_property
    def _positions(self) -> dict[str, int]:
        states = self.listed.states
        return {} if states.columns else {str(label): k for k, label in enumerate(states)}

    def _state_measures(self) -> dict[str, Measure]:
        if len(self.listed.states) > MAX_STATES_SHOWN:
            return {}
        return {name: _average_of(name) for name in self._positions}

    def required_measures(self) -> Mapping[str, Measure]:
        if unknown := undetermined(self.measures):
            raise InputError(
                f"{self.name}: {explained(unknown)} Only solve can take such a measure; in "
                "Python, name the other measures."
            )
        return self.measures or self._state_measures() or super().required_measures()

    def ready_for(self, measures: Mapping[str, Measure]) -> Self:
        # A copy must be factorised again, so it is made only if a state's column is lacking.
        lacking = set(_names_used(measures)) - self._chain.states.columns.keys()
        return replace(self, measures=measures) if lacking else self

    def without_unknown_variances(self) -> Self:
        unknown = undetermined(self.measures)
        kept = {name: measure for name, measure in self.measures.items() if name not in unknown}
        if not unknown:
            return self
        if not kept or not unknown.keys() <= self.listed.jump_rewards.keys():
            self.required_measures()
        note = f"Left out here: {listing(unknown)}. {explained(unknown)}"
        return replace(self, measures=kept, notes=(*self.notes, note))

    def _measure_hint(self) -> str:
        states = self.listed.states
        label = states[len(states) - 1]
        if isinstance(label, str):
            term, meaning = (
                label if label.isidentifier() else _quoted(label),
                "a label is 1 in its state",
            )
        else:
            numbers = self.listed.columns[_NUMBER].values
            term = f"{_NUMBER} > {numbers.min()}"
            meaning = f"{_NUMBER} runs from {numbers.min()} to {numbers.max()}"
        option = shlex.quote(f"x=time_average({term})")
        return f"--measure {option}, where {meaning}, or --rewards FILE"

    def _read_measure(self, text: str, place: str, named: Mapping[str, Measure]) -> Measure:
        events = self.listed.transitions.events

        def checked(node: Node) -> Node:
            if isinstance(node, Name):
                inside = {node.name: None} if self._has_name(node.name) else {}
                raise InputError(f"{place}: {unknown_in_measure(node.name, inside, named)}")
            require_events(named_events(node), events, place, self.listed.why_no_events)
            part = "weight" if isinstance(node, EventRate) else "f"
            if isinstance(getattr(node, part, None), Expression):
                return replace(node, **{part: self._resolved(getattr(node, part))})  # type: ignore[type-var]
            return node

        return Measure(substitute(tree_of(parse_measure(text, place, named)), checked))

    def _has_name(self, name: str) -> bool:
        return name in self.listed.columns or name in self._positions

    def _resolved(self, expression: Expression) -> Expression:
        """Read `state == 'busy'` as a test for that state, and check every name."""

        def apply(operator: str, arguments: list[Node]) -> Node:
            names = [node.name for node in arguments if isinstance(node, Name)]
            if len(names) == 2 and _NUMBER in names and operator in ("==", "!="):
                other = names[1] if names[0] == _NUMBER else names[0]
                if other not in self.listed.columns:
                    return Name(other) if operator == "==" else Apply("not", (Name(other),))
            return Apply(operator, tuple(arguments))

        resolved = replace(expression, root=fold(expression.root, lambda node: node, apply))
        for name in resolved.names():
            if not self._has_name(name):
                advice = suggestion(name, [*self.listed.columns, *self._positions])
                raise expression.error(f"the name {brief(name)} is unknown. {advice}")
            if name in self.listed.jump_rewards and expression.place:
                raise expression.error(
                    f"{brief(name)} is earned on transitions, so it has no value in a state. It "
                    "is a measure already: use it outside any average."
                )
        return resolved


def _with_own_measures(
    name: str, found: ListedChain, uncut: ListedChain | None = None
) -> ListedModel:
    measures, notes = _own_measures(found), tuple(plain(found.notes))
    return ListedModel(name=name, listed=found, measures=measures, notes=notes, uncut=uncut)


def _copied(found: ListedChain) -> ListedChain:
    """A copy to which notes and columns can be added."""
    return replace(found, notes=list(found.notes), columns=dict(found.columns))


def _own_measures(found: ListedChain) -> dict[str, Measure]:
    """A measure for each variable, label, reward and event of a model checker's file."""
    measures = {}
    for name in found.measured:
        measures[name] = _reward(found, name) if name in found.jump_rewards else _average_of(name)
    events = found.transitions.events if found.measure_events else ()
    for event in events:
        name = str(event)
        while name in measures:
            name += "_rate"
        measures[name] = Measure(EventRate((event,)))
    if len(measures) > MAX_OWN_MEASURES:
        found.notes.append(
            f"Only the first {MAX_OWN_MEASURES} of its {len(measures):,} measures are given. "
            "Ask for others with --measure."
        )
    return dict(list(measures.items())[:MAX_OWN_MEASURES])


def _reward(found: ListedChain, name: str) -> Measure:
    """A reward that is earned on transitions. What states earn besides gets a column."""
    jumps = Measure(EventRate(None, found.jump_rewards[name]))
    if not found.columns[name].values.any():
        return jumps
    steady = found.add_column(f"{name}_state", found.columns[name], "reward", measured=False)
    return _average_of(steady) + jumps


def _from_its_start(found: ListedChain, whole: ChainData) -> ListedChain | None:
    """Without the states that the start cannot reach, where that leaves one long run of several.

    Otherwise all stay, so that the closed classes keep the numbers that --closed-class takes.
    """
    if len(whole.closed_classes) == 1:
        return None
    is_start = np.zeros(len(found.states), dtype=bool)
    is_start[found.starts] = True
    reached = can_reach(whole.rates.T, is_start)
    if sum(reached[members[0]] for members in whole.closed_classes) > 1:
        return None
    found = _copied(found)
    found.notes.append(
        f"{(~reached).sum():,} state(s) cannot be reached from the initial state, and were left "
        "out. To choose a closed class among them, pass --closed-class."
    )
    return _on_states(found, whole, np.flatnonzero(reached))


def _on_states(found: ListedChain, whole: ChainData, members: Indices) -> ListedChain:
    """On states that no transition leaves. Rewards go by position, so they are cut down too."""
    part = whole.on_states(members)
    inside = np.isin(found.transitions.source, members)

    def cut_down(earned: Values | UndeterminedReward) -> Values | UndeterminedReward:
        if isinstance(earned, Values):
            return earned.at(inside)
        averaged = earned.averaged.at(inside) if isinstance(earned.averaged, Values) else None
        return UndeterminedReward(earned.name, earned.cause, averaged)

    return replace(
        found,
        states=part.states,
        transitions=part.transitions,
        starts=np.flatnonzero(np.isin(members, found.starts)),
        columns={name: column.at(members) for name, column in found.columns.items()},
        jump_rewards={name: cut_down(earned) for name, earned in found.jump_rewards.items()},
    )


def _average_of(name: str) -> Measure:
    return Measure(TimeAverage(Expression(Name(name), _quoted(name))))


def _quoted(name: str) -> str:
    return f"'{name}'" if '"' in name else f'"{name}"'


def _names_used(measures: Mapping[Any, Measure]) -> Iterator[str]:
    for reward in all_reward_expressions(measures.values()):
        yield from reward.names()
