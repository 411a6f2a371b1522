"""How the only unbounded variable moves at levels that no truncated chain reaches.

The variable is frozen at a level while the phases run. The mean of the jumps that it would make,
under their stationary law, is its drift there. For a quasi-birth-death process this is Neuts's
stability condition, and where the drift fades like 1 / level it gives Lamperti's.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats
from markovclt.chains.data import ChainData
from markovclt.errors import MarkovCLTError, TooManyStates
from markovclt.expressions.program import evaluate
from markovclt.measures import PerTransition, event_rate
from markovclt.models.exploration import destinations
from markovclt.models.infinite.evidence.frozen import (
    explore_from,
    state_rows,
    without_moving,
)
from markovclt.models.infinite.evidence.switches import FARTHEST_LEVEL
from markovclt.models.state_space import StateSpace
from markovclt.variance.linearization import Linearization
from markovclt.variance.variation import quadratic_variation

_NO_DRIFT = 1e-12
_LOCAL_JUMP = 0.25
_MOST_CLASSES = 8


@dataclass(frozen=True, eq=False)
class Drift:
    """`level`, `mean` and `jumps` count away from zero. `chain` is that of the phases."""

    level: int
    mean: float
    chain: ChainData
    jumps: Floats

    @property
    def local(self) -> bool:
        """Whether the jumps are small beside the level, unlike a reset or a doubling."""
        return bool(np.abs(self.jumps).max(initial=0) <= _LOCAL_JUMP * self.level)

    def spread(self) -> float:
        """The asymptotic variance of the variable's movement."""
        if len(self.chain.states) == 1 and not self.chain.discrete:
            return float(self.chain.transitions.rate @ self.jumps**2)
        linear = Linearization(self.chain, {"": event_rate(weight=PerTransition(self.jumps))})
        return float(quadratic_variation(linear, linear.jacobian).covariance[0, 0])

    def decays_at(self, rate: float) -> bool:
        """Whether the tail falls faster than exp(−rate × level), even in the rarest phase.

        It does if minus the generator, tilted by exp(rate × jump), is a nonsingular M-matrix.
        """
        moves, count = self.chain.transitions, len(self.chain.states)
        gain = moves.rate * np.expm1(np.minimum(rate * self.jumps, 50))
        if count == 1:
            return bool(gain.sum() < 0)
        from scipy.sparse.linalg import splu

        tilt = sparse.csc_array((gain, (moves.source, moves.target)), shape=(count, count))
        try:
            factors = splu(sparse.csc_array(-self.chain.generator() - tilt))
        except RuntimeError:
            return False
        return bool((factors.solve(np.ones(count)) > 0).all())


class Side:
    """One side of zero on which a truncation stops the variable. `exits` are the states where."""

    def __init__(self, space: StateSpace, sign: int, exits: Floats, max_states: int) -> None:
        self.space, self.sign, self.exits, self.max_states = space, sign, exits, max_states
        (self.name,) = space.rule_set.unbounded
        self.column = list(space.rule_set.variables).index(self.name)
        self.edge = max(int((sign * exits[:, self.column]).max()), 1)
        self._frozen = without_moving(space.rule_set, [self.name])

    @staticmethod
    def all_of(space: StateSpace, chain: ChainData) -> Iterator[Side]:
        (name,), moves = space.rule_set.unbounded, chain.transitions
        loops, levels = moves.source == moves.target, chain.states.columns[name]
        beyond = destinations(chain, space.rule_set, name, loops)
        for sign in (1, -1):
            stopped = (sign * beyond > 0) & (beyond != levels[moves.source[loops]])
            if len(sources := np.unique(moves.source[loops][stopped])):
                outermost_first = sources[np.argsort(-sign * levels[sources], kind="stable")]
                exits = state_rows(space, chain)[outermost_first]
                yield Side(space, sign, exits, 4 * len(chain.states) + 1000)

    def walk(self, levels: Iterable[int]) -> tuple[list[Drift], bool]:
        """The drift at rising levels, and whether nothing bars the way past the last of them.

        Each level starts in the phases in which the last one ended, and counts the worst of them.
        """
        drifts: list[Drift] = []
        classes: list[Drift] = []
        starts, behaviour, longest = self.exits, np.empty(0), 0.0
        for level in levels:
            try:
                if classes and np.array_equal(behaviour, self._behaviour(starts, level)):
                    classes = [replace(drift, level=level) for drift in classes]
                else:
                    classes = [self._drift(phases, level) for phases in self._ends(starts, level)]
                    starts = np.vstack([state_rows(self.space, d.chain) for d in classes])
                    local = all(drift.local for drift in classes)
                    behaviour = self._behaviour(starts, level) if local else np.empty(0)
            except TooManyStates:
                # A phase that keeps in step with the variable has no bound once that is frozen.
                continue
            except MarkovCLTError:
                # Rules need not make sense in states that cannot be reached.
                return drifts, False
            drifts.append(max(classes, key=lambda drift: drift.mean))
            rise = max(drift.jumps.max(initial=0) for drift in classes)
            longest = max(longest, rise)
            if rise <= 0 and longest <= 1 and level > self.edge:
                return drifts, False
        return drifts, True

    def _ends(self, starts: Floats, level: int) -> list[ChainData]:
        """The closed classes of phases to which these states lead at this level."""
        pending, ends = starts.copy(), {}
        pending[:, self.column] = self.sign * level
        for _ in range(_MOST_CLASSES):
            whole = explore_from(self.space, self._frozen, pending[0], self.max_states)
            rows = state_rows(self.space, whole)
            for members in whole.closed_classes[:_MOST_CLASSES]:
                ends[min(map(tuple, rows[members]))] = whole.on_states(members)
            seen = set(map(tuple, rows))
            if not len(pending := pending[[tuple(row) not in seen for row in pending]]):
                break
        return list(ends.values())

    def _behaviour(self, states: Floats, level: int) -> Floats:
        """All that the level decides in these states. Where it repeats, so does the drift."""
        value = np.full(len(states), self.sign * level)
        there = dict(zip(self.space.rule_set.variables, states.T, strict=True)) | {self.name: value}
        parts = []
        for rule in self.space.rule_set.rules:
            for expression in rule.expressions:
                own = expression is rule.next.get(self.name)
                if own or self.name in expression.names():
                    values = evaluate(expression, there, self.space.parameters, len(value))
                    # For the variable itself it is the jump that must repeat, not the new value.
                    parts.append(values - value if own else values)
        return np.array(parts)

    def _drift(self, chain: ChainData, level: int) -> Drift:
        moves, rule_set = chain.transitions, self.space.rule_set
        everything = np.ones(len(moves), dtype=bool)
        jumps = self.sign * destinations(chain, rule_set, self.name, everything) - level
        if not np.isfinite(jumps).all():
            raise MarkovCLTError
        # On a logarithmic scale, rare resets outweigh a steady climb, as they do in the long run.
        large = np.abs(jumps) > max(_LOCAL_JUMP * level, math.sqrt(FARTHEST_LEVEL))
        steps = np.where(large, level * np.log((np.abs(level + jumps) + 1) / (level + 1)), jumps)
        pi = chain.factorization.stationary if len(chain.states) > 1 else np.ones(1)
        flow = pi[moves.source] * moves.rate * steps
        mean = float(flow.sum())
        balanced = abs(mean) <= _NO_DRIFT * np.abs(flow).sum()
        return Drift(level, 0.0 if balanced else mean, chain, jumps)
