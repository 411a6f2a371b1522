"""A box: the states of an infinite model that lie within a margin of its start.

A transition that would leave the box escapes, and is counted as never arriving. The chance of the
goal therefore lies between the chance within the box, and that plus the chance of escape.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from markovclt._support.arrays import Floats, Mask
from markovclt.chains.data import ChainData
from markovclt.chains.reachability import can_reach
from markovclt.chains.states import States
from markovclt.efficiency.passages.course import LIVE, Course
from markovclt.efficiency.passages.moments import Moments, moments
from markovclt.efficiency.passages.targets import meeting
from markovclt.expressions.tree import Expression
from markovclt.models.exploration import Explored, destinations, enlarge
from markovclt.models.infinite.kept import initial_point
from markovclt.models.infinite.regions import Region
from markovclt.models.state_space import StateSpace


@dataclass(frozen=True, eq=False)
class Box:
    """The goal is where `condition` holds. The start is state number 0."""

    space: StateSpace
    condition: Expression
    margin: int
    explored: Explored

    @staticmethod
    def of(space: StateSpace, condition: Expression, margin: int) -> Box:
        centre = initial_point(space)[0]
        axes = np.vstack([np.eye(len(centre)), -np.eye(len(centre))])
        facets = Region(axes, axes @ centre + margin).facets(space.rule_set)
        found = enlarge(space.rule_set, space.initial, space.parameters, facets, space.max_states)
        return Box(space, condition, margin, found)

    def __len__(self) -> int:
        return len(self.explored.values)

    def __str__(self) -> str:
        ranges = zip(self.space.rule_set.unbounded, self._points.T, strict=True)
        within = ", ".join(f"{name} from {x.min():,.0f} to {x.max():,.0f}" for name, x in ranges)
        return f"the {len(self):,} states with {within}"

    @property
    def closed(self) -> bool:
        """Whether nothing escapes, so that the box is the whole model."""
        return not self.explored.stopped.any()

    @cached_property
    def chain(self) -> ChainData:
        """An escape is a self-loop here."""
        return self.explored.chain(self.space.rule_set, self.space.parameters)

    @cached_property
    def goal(self) -> Mask:
        return meeting(self.chain, self.condition)

    @cached_property
    def course(self) -> Course:
        """On the chain with one more state, to which the escapes lead."""
        target = self.chain.transitions.target.copy()
        target[np.flatnonzero(self.explored.stopped)] = len(self)
        moves = replace(self.chain.transitions, target=target)
        chain = ChainData(States(range(len(self) + 1)), moves, self.chain.discrete)
        return Course.of(chain, np.append(self.goal, False), np.eye(1, len(self) + 1)[0])

    @cached_property
    def times(self) -> Moments | None:
        return moments(self.course)

    @cached_property
    def lost(self) -> Mask:
        """The states from which no path within the box leads to the goal."""
        return ~can_reach(self.chain.rates, self.goal)

    @cached_property
    def live_escape(self) -> float:
        """The chance of an escape from a live state."""
        solver = self.course.solver
        assert solver is not None
        return float(self._visits @ (self._escaping[self.course.members] / solver.exit_rate))

    @property
    def most_chance(self) -> float:
        """An upper bound on the chance of the goal in the whole model."""
        if self._escaping[self.lost].any():
            return 1.0
        return min(self.course.probability + self.live_escape, 1.0)

    def visits_beyond(self, margin: int) -> float:
        """The mean number of visits outside a smaller box, given that the goal is reached."""
        course = self.course
        if not course.resolved:
            return 0.0
        outer = self.distances(self._points[course.members]) > margin
        return float((self._visits * course.chances.values[LIVE])[outer].sum() / course.probability)

    def misses(self, points: Floats) -> Mask:
        """Whether each point lies past a side of the box through which something escapes."""
        escapes = np.flatnonzero(self.explored.stopped)
        names, centre = self.space.rule_set.unbounded, initial_point(self.space)
        ends = [destinations(self.chain, self.space.rule_set, name, escapes) for name in names]
        reached, offsets = np.column_stack(ends) - centre, points - centre
        above = (offsets > self.margin) & (reached.max(axis=0) > self.margin)
        below = (offsets < -self.margin) & (reached.min(axis=0) < -self.margin)
        return (above | below).any(axis=1)

    def distances(self, points: Floats) -> Floats:
        """The least margin that holds each point, which has a column per unbounded variable."""
        return np.abs(points - initial_point(self.space)).max(axis=1)

    @cached_property
    def _escaping(self) -> Floats:
        return self.explored.moves.per_state(self.explored.stopped.astype(float), len(self))

    @cached_property
    def _points(self) -> Floats:
        return self.explored.values[:, self.space.rule_set.unbounded_columns].astype(float)

    @cached_property
    def _visits(self) -> Floats:
        assert self.course.solver is not None
        return self.course.solver.visits(self.course.start[LIVE])
