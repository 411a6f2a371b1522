"""What a small truncation says of the states beyond it, and rules with variables held still.

The phase is the values of the variables that are not unbounded.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.chains.data import ChainData
from markovclt.chains.states import State
from markovclt.models.exploration import destinations, explore
from markovclt.models.infinite.evidence.switches import FARTHEST_LEVEL
from markovclt.models.rules import RuleSet
from markovclt.models.state_space import StateSpace


def state_rows(space: StateSpace, chain: ChainData) -> Floats:
    """A row for each state, with a column for every variable."""
    columns = chain.states.columns
    return np.column_stack([columns[name] for name in space.rule_set.variables]).astype(float)


def extent(space: StateSpace, chain: ChainData) -> tuple[Floats, Floats]:
    """The least and greatest values to try for the unbounded variables, by the signs they take."""
    blocked = chain.transitions.source == chain.transitions.target
    low, high = [], []
    for name in space.rule_set.unbounded:
        beyond = destinations(chain, space.rule_set, name, blocked)
        values = np.concatenate([chain.states.columns[name], beyond])
        low.append(-FARTHEST_LEVEL if values.min() < 0 else 0)
        high.append(0 if values.min() < 0 and values.max() <= 0 else FARTHEST_LEVEL)
    return np.array(low, float), np.array(high, float)


def without_moving(rule_set: RuleSet, names: Collection[str]) -> RuleSet:
    rules = tuple(
        replace(rule, next={key: value for key, value in rule.next.items() if key not in names})
        for rule in rule_set.rules
    )
    return replace(rule_set, rules=rules)


def explore_from(space: StateSpace, rule_set: RuleSet, row: Floats, max_states: int) -> ChainData:
    state = State([int(value) for value in row], tuple(rule_set.variables))
    return explore(rule_set, state, space.parameters, {}, max_states)
