"""The stationary law of a queue with phases: one count, and rates that are constant far out.

The terms are those of `layout` and `falls`. Let U(s) = Σ A(s + j) Gʲ over j ≥ 0, which holds the
rates of rising s levels or more, by the phase in which the chain is then first s levels higher.
With S = −U(0), and e(k) the like flow from the head to level k,

    π(k) S = Σ π(k − s) U(s) + e(k),    over s ≥ 1.

Watched only in the head, the chain is finite. A sum of powers of k against a sequence that obeys
such a recurrence solves a linear system, so no π(k) is ever formed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from closedform.algebra.field import Field, Ratio
from closedform.algebra.polynomials import Polynomials
from closedform.algebra.surds import rationalized
from closedform.chains.polynomial import matrices
from closedform.chains.polynomial.falls import descended, first_falls, require_stability
from closedform.chains.polynomial.layout import Move, layout_of
from closedform.chains.polynomial.matrices import (
    FiniteChain,
    Matrix,
    applied,
    entries_of,
    matrix_of,
    solved,
    summed,
    transposed,
)
from closedform.chains.polynomial.reading import Reader
from closedform.chains.polynomial.systems import several_classes
from markovclt._internal.chains import Average


class PowerSums:
    """Σₖ kʲ x(k), for row vectors with Σ x(k − s) U(s) + y(k) = 0, over s ≥ 0.

    `rises` has the U(s), and `source` gives Σₖ kʲ y(k) for each j.
    """

    def __init__(
        self, field: Field, rises: Sequence[Matrix], source: Callable[[int], list[Ratio]]
    ) -> None:
        self._field, self._source, self._rises = field, source, list(map(transposed, rises))
        self._matrix = summed(self._rises, [-1] * len(rises))
        self._sums: list[list[Ratio]] = []

    def total(self, coefficients: Sequence[Ratio], position: int) -> Ratio:
        """Σₖ p(k) x(k) in one position, for the polynomial p with these coefficients."""
        field, steps = self._field, range(len(self._rises))
        for degree in range(len(self._sums), len(coefficients)):
            parts = [self._source(degree)]
            for j, lower in enumerate(self._sums):
                weights = [math.comb(degree, j) * step ** (degree - j) for step in steps]
                parts.append(applied(field, summed(self._rises, weights), lower))
            side = [field.total(column) for column in zip(*parts, strict=True)]
            self._sums += solved(field, self._matrix, [side])
        return field.total(c * x[position] for c, x in zip(coefficients, self._sums, strict=False))


class Levels:
    """π is kept without its normalising constant `mass`, which makes the fractions shorter.

    Attributes
    ----------
    falls, rises : G, and the U(s) from s = 0 on
    entering : for each level from 0 on, the rates from the head that make up e(k)
    inflows : the e(k)
    visits : the column of S⁻¹ for each phase that has a step down
    """

    def __init__(self, reader: Reader, averages: Mapping[Average, object]) -> None:
        self.reader, self.layout = reader, layout_of(reader, averages)
        field, layout = reader.field, self.layout
        self.algebra = Polynomials(field, layout.level)
        moves, phases = [*layout.inner, *layout.entries, *layout.tail], range(len(layout.phases))
        self.sources = [move.source for move in (*layout.inner, *layout.entries)]
        self.sources += [len(layout.head) + move.source for move in layout.tail]
        self.rewards = layout.rewards
        reader.assume_rates((move.rate, move.rule) for move in moves)
        self.rates = [reader.ratio(move.rate) for move in moves]
        blocks = self._by_step(layout.tail, len(phases), -1)
        leaving = ((k, k, -rate) for k, _, rate in entries_of(summed(blocks)))
        blocks[1] = summed([blocks[1], matrix_of(len(phases), leaving)])
        require_stability(field, blocks, reader.counts[0])
        self.falls = first_falls(field, blocks)
        self.rises = self._descended(blocks[1:])
        returning, *self.entering = self._descended(
            self._by_step(layout.entries, len(layout.head), 0)
        )
        self.head = self._head_chain(returning)
        self.inflows = [[field(0)] * len(phases) for _ in self.entering]
        for inflow, rates in zip(self.inflows, self.entering, strict=True):
            for source, phase, rate in entries_of(rates):
                inflow[phase] += self.head.weights[source] * rate
        self._sums = PowerSums(field, self.rises, self._inflow_sums)
        self.mass = self._total([field(1)] * (len(layout.head) + len(phases)))
        falling = [phase for phase in phases if blocks[0][phase]]
        sides = [[field(-int(i == j)) for i in phases] for j in falling]
        self.visits = dict(zip(falling, solved(field, self.rises[0], sides), strict=True))

    def mean(self, values: Sequence[Ratio]) -> Ratio:
        return self._total(values) / self.mass

    def over_levels(self, polynomial: Ratio, phase: int) -> Ratio:
        """Σₖ p(k) π(k) in one phase."""
        return self._sums.total(self.algebra.coefficients(polynomial), phase)

    def _total(self, values: Sequence[Ratio]) -> Ratio:
        weights = self.head.weights
        terms = [weight * value for weight, value in zip(weights, values, strict=False)]
        terms += [self.over_levels(value, k) for k, value in enumerate(values[len(weights) :])]
        return self.reader.field.total(terms)

    def _inflow_sums(self, degree: int) -> list[Ratio]:
        return [
            self.reader.field.total(level**degree * flow for level, flow in enumerate(flows))
            for flows in zip(*self.inflows, strict=True)
        ]

    def _by_step(self, moves: Sequence[Move], size: int, lowest: int) -> list[Matrix]:
        ratio, highest = self.reader.ratio, max(0, *(move.step for move in moves))
        return [
            matrix_of(size, ((m.source, m.target, ratio(m.rate)) for m in moves if m.step == step))
            for step in range(lowest, highest + 1)
        ]

    def _descended(self, blocks: Sequence[Matrix]) -> list[Matrix]:
        field = self.reader.field
        return [
            matrix_of(len(block), ((i, j, rationalized(field, x)) for i, j, x in entries_of(block)))
            for block in descended(blocks, self.falls)
        ]

    def _head_chain(self, returning: Matrix) -> FiniteChain:
        layout, reader = self.layout, self.reader
        direct = [(move.source, move.target, reader.ratio(move.rate)) for move in layout.inner]
        returns = [(i, layout.landing[phase], rate) for i, phase, rate in entries_of(returning)]
        rates = matrix_of(len(layout.head), [*direct, *returns])
        classes = matrices.closed_classes(rates)
        if len(classes) > 1:
            raise several_classes(*(reader.shown(layout.head[own[0]]) for own in classes[:2]))
        return FiniteChain(reader.field, rates, classes[0][0])
