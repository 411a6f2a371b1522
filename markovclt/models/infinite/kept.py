"""The kept set: the states of an infinite model that stand for it, and the edge around them.

A transition that would leave the set is stopped. It becomes a self-loop, and still counts as its
event. The set only grows, by what can be reached within one region after another.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from markovclt._support.arrays import Floats, Indices, Mask
from markovclt.chains.data import ChainData
from markovclt.models.exploration import Explored, destinations, enlarge
from markovclt.models.infinite.regions import Region
from markovclt.models.state_space import StateSpace

# A trap is a closed class that the stopping has made. At least this share of its states are on the
# edge, and its nearest state is at least this share as far out as its farthest.
_THIN = 0.25


def initial_point(space: StateSpace) -> Floats:
    """The unbounded variables' initial values, as one row."""
    return np.array([space.initial], dtype=float)[:, space.rule_set.unbounded_columns]


@dataclass(frozen=True, eq=False)
class KeptSet:
    """`home` is the number of a likely state, if one is known. The initial state is number 0."""

    space: StateSpace
    explored: Explored
    home: int = 0

    @staticmethod
    def within(space: StateSpace, region: Region) -> KeptSet:
        facets = region.facets(space.rule_set)
        found = enlarge(space.rule_set, space.initial, space.parameters, facets, space.max_states)
        return KeptSet(space, found)

    def __len__(self) -> int:
        return len(self.explored.values)

    def enlarged(self, region: Region, *, home: int, room: float = np.inf) -> KeptSet:
        """With the region's states too. More than `room` new ones are `TooManyStates`."""
        space, limit = self.space, int(min(len(self) + room, self.space.max_states))
        facets = region.facets(space.rule_set)
        found = enlarge(space.rule_set, self.explored, space.parameters, facets, limit)
        return self if len(found.values) == len(self) else KeptSet(space, found, home)

    @property
    def likeliest(self) -> int:
        """A home for a larger set, by the solved chain. A closed class has numbers of its own."""
        return self.chain.factorization.anchor if self.space.closed_class is None else 0

    @cached_property
    def chain(self) -> ChainData:
        return self._whole.on_class(self.space.closed_class)

    @cached_property
    def edge(self) -> Indices:
        """Which of the chain's transitions are stopped."""
        stopped, whole = self._stopped, self._whole
        if self.space.closed_class is not None:
            members = np.zeros(len(self), dtype=bool)
            members[whole.class_members(self.space.closed_class)] = True
            stopped = stopped[members[whole.transitions.source]]
        return np.flatnonzero(stopped)

    @cached_property
    def points(self) -> Floats:
        """The unbounded variables, with a row for each of the chain's states."""
        columns = self.chain.states.columns
        return np.array([columns[name] for name in self.space.rule_set.unbounded], dtype=float).T

    @cached_property
    def beyond(self) -> Floats:
        """The point that each stopped transition would have led to."""
        rule_set = self.space.rule_set
        columns = [
            destinations(self.chain, rule_set, name, self.edge) for name in rule_set.unbounded
        ]
        return np.rint(np.column_stack(columns))

    def stopped_rates(self, chosen: Mask | None = None) -> Floats:
        """The total rate of stopped transitions by state, for each column that chooses some."""
        moves, count = self.chain.transitions, len(self.chain.states)
        sources, rates = moves.source[self.edge], moves.rate[self.edge]
        columns = [True] if chosen is None else chosen.T
        return np.column_stack([np.bincount(sources, rates * own, count) for own in columns])

    @cached_property
    def flows(self) -> Floats:
        """How often each stopped transition happens, per unit time in the long run."""
        moves = self.chain.transitions
        return self.chain.factorization.stationary[moves.source[self.edge]] * moves.rate[self.edge]

    @cached_property
    def chances_beyond(self) -> Floats:
        """About the probability that each point `beyond` would have."""
        moves = self.chain.transitions
        return self.flows / moves.total_rates(len(self.chain.states))[moves.source[self.edge]]

    @property
    def edge_chance(self) -> float:
        return float(self.chances_beyond.sum())

    @property
    def edge_level(self) -> float:
        """The logarithm of the mean of those probabilities, some of which must be positive."""
        return math.log(self.edge_chance) - math.log(len(self.edge))

    @property
    def caps(self) -> dict[str, int]:
        """The largest size of each variable; nothing if the chain is the whole model."""
        tops = np.abs(self.points).max(axis=0).astype(int).tolist()
        return dict(zip(self.space.rule_set.unbounded, tops, strict=True)) if len(self.edge) else {}

    @cached_property
    def _stopped(self) -> Mask:
        """By transition of the whole chain, which in discrete time has more than were explored."""
        stopped = self.explored.stopped
        return np.pad(stopped, (0, len(self._whole.transitions) - len(stopped)))

    @cached_property
    def _whole(self) -> ChainData:
        """Where stopping makes a trap along the edge, the stopped transitions lead home instead."""
        chain = self.explored.chain(self.space.rule_set, self.space.parameters)
        stopped, moves = np.flatnonzero(self.explored.stopped), chain.transitions
        on_edge, trapped = np.zeros((2, len(self)), dtype=bool)
        on_edge[moves.source[stopped]] = True
        columns = self.space.rule_set.unbounded_columns
        for members in chain.closed_classes:
            if self.home not in members and on_edge[members].mean() >= _THIN:
                sizes = np.abs(self.explored.values[members][:, columns]).sum(axis=1)
                trapped[members] = sizes.min() >= _THIN * sizes.max()
        if not trapped.any():
            return chain
        target = moves.target.copy()
        target[stopped[trapped[moves.source[stopped]]]] = self.home
        return replace(chain, transitions=replace(moves, target=target))
