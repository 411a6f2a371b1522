"""The stationary distribution π, and Poisson's equation, on the core and its tails.

Watched only while it is in the core, the chain is a finite one: a visit to a tail becomes a single
transition, which earns what the visit would. The usual solvers do the rest.

The core and the tails are the parts. They answer the same questions, in the arrays of `rewards`.
A solution b has a column for each functional, and then one more for the error of each.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats, Indices, Mask
from markovclt.chains.reachability import closed_classes
from markovclt.chains.states import State
from markovclt.expressions.program import evaluate
from markovclt.expressions.tree import Expression
from markovclt.models.infinite.exact.base import OutOfReach
from markovclt.models.infinite.exact.levels.layout import Layout, Tail
from markovclt.models.infinite.exact.levels.passages import ROUNDING, Passages
from markovclt.models.infinite.exact.levels.sums import Leap, TailSums, on_level
from markovclt.solvers import factorize
from markovclt.solvers.base import Elimination


class TooShallow(Exception):
    """A tail leads to states of the core that the sample has not found."""


class TooLow(OutOfReach):
    """An expression takes its final form only further out than the layout's floor."""


class CorePart:
    """`moves` go from positions in the core to states of the sample."""

    pi: Floats
    recurrent: Mask
    b: Floats  # in the core and on level 0, by state of the sample

    def __init__(self, layout: Layout) -> None:
        sample = layout.sample
        self.states = np.flatnonzero(layout.core)
        self.position = np.where(layout.core, np.cumsum(layout.core) - 1, -1)
        moves = sample.transitions.subset(layout.core[sample.transitions.source])
        self.moves = replace(moves, source=self.position[moves.source])
        self.changing = moves.source != moves.target
        self.columns = {name: v[self.states] for name, v in sample.states.columns.items()}
        self._parameters = sample.parameters

    def __len__(self) -> int:
        return len(self.states)

    def read(self, expression: Expression, used: Mask) -> Floats:
        values = np.zeros((1, len(self)))
        columns = {name: column[used] for name, column in self.columns.items()}
        values[0, used] = evaluate(expression, columns, self._parameters, int(used.sum()))
        if not np.isfinite(values).all():
            raise OutOfReach("an expression is undefined in some state")
        return values

    def moments(self, count: int) -> tuple[Floats, Floats]:
        return self.pi[None], np.zeros((1, len(self)))

    def sums(self, count: int) -> Floats:
        """π b in each state."""
        return (self.pi[:, None] * self.b[self.states])[None]

    def steps(self, count: int, chosen: Indices) -> Floats:
        """π Δb for each chosen transition."""
        source, target = self.moves.source[chosen], self.moves.target[chosen]
        return (self.pi[source, None] * (self.b[target] - self.b[self.states[source]]))[None]


class TailPart:
    """`entry` has the rates from the core to level 0, and `inflow` the stationary flow."""

    inflow: Floats
    recurrent: Mask
    leap: Leap
    below: Floats  # b where a fall from level 0 ends

    def __init__(self, tail: Tail, core: CorePart) -> None:
        self.tail, self.moves, self.passages = tail, tail.moves, Passages(tail)
        self.changing = (tail.moves.source != tail.moves.target) | (tail.step != 0)
        entering = core.moves.subset(tail.phase[core.moves.target] >= 0)
        entries = (entering.rate, (entering.source, tail.phase[entering.target]))
        self.entry = sparse.csr_array(entries, shape=(len(core), len(tail)))
        self.landing = np.where(tail.landing >= 0, core.position[tail.landing], -1)
        self._sums: TailSums | None = None

    def __len__(self) -> int:
        return len(self.tail)

    def visits(self) -> tuple[Indices, Indices, Floats]:
        """The sources, targets and rates of the transitions that stand for visits to the tail."""
        sources = np.flatnonzero(np.diff(self.entry.indptr))
        rates = self.entry[sources] @ self.passages.falls
        rows, phases = np.nonzero(rates)
        if (self.landing[phases] < 0).any():
            raise TooShallow
        return sources[rows], self.landing[phases], rates[rows, phases]

    def lands(self, level: int, phase: int) -> bool:
        """Whether the way down from here ends in known states of the core, for certain."""
        falls, unknown = self.passages.falls, (self.landing < 0)[:, None].astype(float)
        if not (falls @ unknown).any():
            return True
        return not on_level(level, Leap(1, falls, 0 * unknown[None]), unknown)[phase, 0]

    def read(self, expression: Expression, used: Mask) -> Floats:
        form = self.tail.form(expression)
        if form.onset[used].any():
            raise TooLow("an expression has not become a polynomial")
        return form.coefficients

    def moments(self, count: int) -> tuple[Floats, Floats]:
        return self.passages.moments(self.inflow, count)

    def sums(self, count: int) -> Floats:
        return self._summed(count).at[:count]

    def steps(self, count: int, chosen: Indices) -> Floats:
        source, target = self.moves.source[chosen], self.moves.target[chosen]
        return self._summed(count).steps(source, target, self.tail.step[chosen])[:count]

    def _summed(self, count: int) -> TailSums:
        if self._sums is None or len(self._sums.at) < count:
            self._sums = TailSums(self.passages, self.inflow, self.leap, self.below, count)
        return self._sums


Part: TypeAlias = CorePart | TailPart


class Balance:
    """The parts, each with its share of π. `anchor` is a likely position in the core."""

    def __init__(self, layout: Layout, initial: State) -> None:
        self.core = core = CorePart(layout)
        self.tails = [TailPart(tail, core) for tail in layout.tails]
        self.parts: list[Part] = [core, *self.tails]
        for part in self.tails:
            if (place := part.tail.locate(initial)) and not part.lands(*place):
                raise TooShallow
        inside = core.moves.subset(layout.core[core.moves.target])
        own = (inside.source, core.position[inside.target], inside.rate)
        pieces = zip(own, *(part.visits() for part in self.tails), strict=True)
        source, target, rate = map(np.concatenate, pieces)
        watched = replace(inside, source=source, target=target, rate=rate, kind=None)
        rates = watched.rate_matrix(len(core))
        classes = closed_classes(rates)
        if len(classes) != 1:
            raise OutOfReach("there are several closed classes")
        self._solver = solver = factorize(rates, classes[0])
        if not isinstance(solver, Elimination):
            raise OutOfReach("the core is too large to eliminate")
        self.anchor = solver.anchor
        self.residual = max(solver.residual, *(part.passages.residual for part in self.tails))
        core.recurrent = np.zeros(len(core), dtype=bool)
        core.recurrent[classes[0]] = True
        flows = [solver.stationary @ part.entry for part in self.tails]
        times = [part.passages.all_levels.sum(axis=1) for part in self.tails]
        total = 1 + sum(flow @ time for flow, time in zip(flows, times, strict=True))
        core.pi = solver.stationary / total
        for part, flow in zip(self.tails, flows, strict=True):
            part.inflow = flow / total
            part.recurrent = (core.recurrent @ part.entry) @ part.passages.all_levels > 0

    def solve(self, centred: Sequence[Floats], noise: Sequence[Floats]) -> None:
        """Give each part its b, for centred reward rates with these errors."""
        core = self.core
        both = [np.dstack(pair) for pair in zip(centred, noise, strict=True)]
        watched = both[0][0]
        for part, rewards in zip(self.tails, both[1:], strict=True):
            part.leap = Leap(1, part.passages.falls, part.passages.earned(rewards))
            watched += part.entry @ part.leap.earned[0]
        rhs, slack = np.split(watched, 2, axis=1)
        # The solver takes magnitudes, and allows for an error of four roundings in each.
        solution = self._solver.solve(rhs, np.abs(rhs) + slack / (4 * ROUNDING))
        self.residual = max(self.residual, solution.residual)
        b = np.hstack([solution.values, solution.noise])
        core.b = np.zeros((len(core.position), b.shape[1]))
        core.b[core.states] = b
        for part in self.tails:
            part.below = np.where(part.landing[:, None] >= 0, b[part.landing], 0.0)
            first = part.tail.level == 0
            core.b[first] = on_level(0, part.leap, part.below)[part.tail.phase[first]]

    def b_at(self, state: State) -> Floats:
        for part in self.tails:
            if (place := part.tail.locate(state)) and part.lands(*place):
                return on_level(place[0], part.leap, part.below)[place[1]]
        core = self.core
        found = np.logical_and.reduce([v == state[name] for name, v in core.columns.items()])
        if not found.any():
            raise OutOfReach(f"{state} is not known to be reachable")
        return core.b[core.states[np.argmax(found)]]
