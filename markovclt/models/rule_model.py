"""A model given by rules: parameters, integer state variables and guarded transitions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from markovclt._support.arrays import Floats, Indices, Mask
from markovclt._support.notes import warned
from markovclt.chain import Chain, as_chain
from markovclt.chains.data import ChainData
from markovclt.chains.states import State
from markovclt.errors import (
    InputError,
    ReducibleChainError,
    TooManyStates,
    brief,
    listing,
    suggestion,
)
from markovclt.expressions.lists import canonical, entries_of, valid_indices
from markovclt.expressions.tree import Name, substitute
from markovclt.measures import Measure, all_reward_expressions, measure_of, time_average, tree_of
from markovclt.models.base import Solvable
from markovclt.models.equalities import equality_warnings
from markovclt.models.exploration import MAX_STATES
from markovclt.models.long_run import LongRun, Needs
from markovclt.models.parameters import Definitions
from markovclt.models.rules import FrontEnd, RuleSet
from markovclt.models.solving import find_long_run
from markovclt.models.starts import STATIONARY, in_state, is_initial, variable_values
from markovclt.models.state_space import StateSpace

# A path to a start may have to overshoot it, as with arrivals in batches.
_ROOM_ABOVE_A_START = 16
_EXTRA_ROOM_POWERS = range(5, 16)
_ENOUGH_FOR_A_SLIP = 20_000  # states among which a start was not found
_SEARCHED_STATES = 1_000_000  # of an infinite model, for its start


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RuleModel(Solvable):
    """If the front end is asked again, the measures that were `added` are read again too."""

    front_end: FrontEnd
    title: str = ""
    max_states: int = MAX_STATES

    @staticmethod
    def written_by(
        front_end: FrontEnd, definitions: Definitions, *, name: str, title: str = ""
    ) -> RuleModel:
        rule_set = _written(front_end, definitions)
        return RuleModel(
            name=name,
            title=title,
            front_end=front_end,
            definitions=definitions,
            rule_set=rule_set,
            measures=dict(rule_set.measures),
        )

    def __repr__(self) -> str:
        if lacking := [name for name in self.definitions.unset if name in self.definitions]:
            return f"<Model {self.name}; awaiting values for {', '.join(lacking)}>"
        return super().__repr__()

    def with_parameters(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        changes = {canonical(name): value for name, value in {**(values or {}), **more}.items()}
        self.require_parameters(changes)
        definitions = self.definitions.changed(changes)
        if self._keeps_its_structure(definitions):
            return replace(self, definitions=definitions)
        rule_set = _written(self.front_end, definitions)
        model = replace(
            self,
            definitions=definitions,
            rule_set=rule_set,
            measures=dict(rule_set.measures),
            added=(),
        )
        for measures in self.added:
            named = model.named_measures()
            model = model.with_measures(
                {
                    name: given if isinstance(given, str) else measure_of(tree_of(given), named)
                    for name, given in measures.items()
                }
            )
        return model

    def _keeps_its_structure(self, definitions: Definitions) -> bool:
        structural = self.rule_set.structural
        return (
            valid_indices(definitions) == valid_indices(self.definitions)
            and definitions.structural.keys() <= structural.keys()
            and (not structural or definitions.values_of(structural) == structural)
        )

    def with_measures(self, measures: Mapping[str, Measure | str]) -> Self:
        model = super().with_measures(measures)
        texts = [text for text in measures.values() if isinstance(text, str)]
        # Where an object is made of the model's own measures, it must follow them to other sizes.
        names = {id(tree_of(own)): Name(name) for name, own in self.named_measures().items()}
        kept = {
            name: given
            if isinstance(given, str)
            else Measure(substitute(tree_of(given), lambda leaf: leaf, names))
            for name, given in measures.items()
        }
        rule_set = self.rule_set.depending_on(texts, self.definitions)
        return replace(model, rule_set=rule_set, added=(*self.added, kept))

    def named_measures(self) -> dict[str, Measure]:
        """Those that another measure can refer to."""
        every = {**self.rule_set.measures, **self.measures}
        return {name: measure for name, measure in every.items() if name not in self.definitions}

    def require_parameters(self, names: Iterable[str]) -> None:
        for name in map(canonical, names):
            is_known = name in self.definitions or name in self.definitions.spare
            if not is_known and not entries_of(name, self.definitions):
                advice = suggestion(name, self.definitions, "parameters")
                raise InputError(f"{self.name} has no parameter {brief(name)}. {advice}")

    def doubts(self, measures: Mapping[str, Measure] | None = None) -> list[str]:
        rewards = all_reward_expressions((measures or self.measures).values())
        return equality_warnings([*self.rule_set.expressions, *rewards], self.parameters)

    def state_space(self, most_states: int | None = None) -> StateSpace:
        return StateSpace(
            name=self.name,
            rule_set=self.rule_set,
            parameters=self.parameters,
            initial=self.initial,
            max_states=min(self.max_states, most_states or self.max_states),
            closed_class=self.closed_class,
        )

    def chain_data(self, most_states: int | None = None) -> ChainData:
        if unbounded := self.rule_set.unbounded:
            raise InputError(
                f"{self.name} has infinitely many states ({', '.join(unbounded)} is "
                "unbounded), so they cannot be listed. Solve the model, or give it a capacity."
            )
        return self.state_space(most_states).chain({})

    def chain(self) -> Chain:
        if not self.rule_set.unbounded:
            return super().chain()
        measures = self.measures or {name: time_average(name) for name in self.rule_set.unbounded}
        long_run = self.long_run(measures)
        chain = long_run.linearization(Needs(duration=math.inf)).chain
        if long_run.truncated:
            warned(
                [
                    f"{self.name} has infinitely many states. This chain keeps "
                    f"{len(chain.states):,}, which is enough for {listing(measures)}. For other "
                    "measures, use the model itself."
                ]
            )
        return as_chain(chain)

    def long_run(self, measures: Mapping[str, Measure], start: Any = None) -> LongRun:
        return find_long_run(self._with_room_for(start).state_space(), measures)

    @property
    def initial(self) -> State:
        return State(self._initial_states[0].tolist(), tuple(self.rule_set.variables))

    @cached_property
    def _initial_states(self) -> Indices:
        return self.rule_set.initial_states(self.definitions.evaluated)

    @property
    def initial_count(self) -> int:
        return len(self._initial_states)

    def moved_to(self, start: Any) -> Self | None:
        if is_initial(start):
            self._require_one_initial_state(self.initial)
            return self
        values = variable_values(self.rule_set.variables, start)
        if values is None:
            return None
        return replace(self, rule_set=self.rule_set.started_at(values, self.parameters))

    def require_reachable(self, start: Any, most_states: int | None = None) -> None:
        """A start such as n = 101 with 100 servers is a slip, though the rules may not mind it."""
        moved = self.moved_to(start)
        if moved is None or (moved is self and self.closed_class is None):
            return
        state, usual, unbounded = moved.initial, self.initial, self.rule_set.unbounded
        if not unbounded:
            self._position_of(state, self.state_space(most_states).explored({}))
            return
        space = self.state_space(min(most_states or _SEARCHED_STATES, _SEARCHED_STATES))
        levels = {name: max(abs(state[name]), abs(usual[name])) for name in unbounded}
        # One variable may rise only with another, or only once another has passed a threshold.
        total = sum(levels.values())
        for least in (0, total, *(total + 2**k for k in _EXTRA_ROOM_POWERS)):
            caps = {name: max(x, least) + _ROOM_ABOVE_A_START for name, x in levels.items()}
            try:
                chain = space.explored(caps)
            except TooManyStates:
                return  # It is not shown to be a slip, and the answers from there are right.
            if self._matches(state, chain).any():
                return
            if least >= total and len(chain.states) > _ENOUGH_FOR_A_SLIP:
                break
        self._position_of(state, chain)

    def start_on(self, chain: ChainData, start: Any) -> tuple[Floats, str]:
        if moved := self.moved_to(start):
            return in_state(chain, self._position_of(moved.initial, chain))
        return super().start_on(chain, start)

    def _long_run_from(self, start: Any) -> LongRun:
        """An infinite model with several closed classes is solved if the start reaches only one."""
        moved = self._with_room_for(start)
        try:
            return self.long_run(self.measures)
        except ReducibleChainError:
            if moved is self:
                raise
        return moved.long_run(self.measures)

    def _with_room_for(self, start: Any) -> Self:
        """A truncation leaves room around the initial state, so the start becomes that."""
        moved = self.moved_to(start)  # This refuses a mistyped start before the costly work.
        if not self.rule_set.unbounded:
            return self
        if moved:
            self.require_reachable(start)
            return moved
        if start is not None and not isinstance(start, str):
            raise InputError(
                f"{self.name} has infinitely many states, so its start must be one state, such as "
                f"{self.initial}, or '{STATIONARY}'; got {brief(start)}."
            )
        return self

    def _matches(self, state: State, chain: ChainData) -> Mask:
        columns = chain.states.columns
        agreeing = [columns[name] == state[name] for name in self.rule_set.variables]
        return np.asarray(np.logical_and.reduce(agreeing))

    def _position_of(self, state: State, chain: ChainData) -> int:
        matches = self._matches(state, chain)
        if not matches.any():
            within = "" if self.closed_class is None else ", or is outside the chosen closed class"
            raise InputError(
                f"The start {state} is not a state of {self.name}: it cannot be reached from "
                f"{self.initial}{within}. Choose another, or change the model's initial values."
            )
        return int(np.argmax(matches))


def _written(front_end: FrontEnd, definitions: Definitions) -> RuleSet:
    """What shapes a parameter's definition shapes the model too."""
    rule_set = front_end(definitions)
    if not definitions.structural:
        return rule_set
    return replace(rule_set, structural={**definitions.structural, **rule_set.structural})
