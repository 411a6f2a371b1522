"""Poisson's equation for a queue with phases: one count, and rates that are constant far out.

The terms are those of `layout` and `falls`. Watched only while it is at one level, until it falls,
the chain has the generator −S = L + U G. So π(k) S = π(k − 1) U, and at level 0 the right side is
the flow from the head. Watched only in the head, it is a finite chain.

Let h(k) be the centred reward until the chain first falls from level k. Then S h(k) = r(k) − γ +
U h(k + 1), so h is a polynomial, and b(k) = h(k) + G b(k − 1). Every sum over the levels is then a
sum of powers of k against a sequence that obeys such a recurrence, and solves a linear system.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from closedform.algebra.field import Field, Ratio
from closedform.algebra.polynomials import Polynomials
from closedform.chains.polynomial import matrices
from closedform.chains.polynomial.falls import Blocks, first_falls, require_stability, same_rows
from closedform.chains.polynomial.layout import layout_of
from closedform.chains.polynomial.matrices import (
    FiniteChain,
    Matrix,
    applied,
    entries_of,
    matrix_of,
    product,
    solved,
    transposed,
)
from closedform.chains.polynomial.reading import Reader
from closedform.chains.polynomial.systems import Reward, several_classes
from markovclt._internal.chains import Average


class _PowerSums:
    """Σₖ kʲ x(k), for row vectors with x(k) S = x(k − 1) U + s(k). `source` gives Σₖ kʲ s(k)."""

    def __init__(
        self, field: Field, stay: Matrix, up: Matrix, source: Callable[[int], list[Ratio]]
    ) -> None:
        self._field, self._source, self._up = field, source, transposed(up)
        self._matrix = transposed(matrix_of(len(up), [*entries_of(stay), *entries_of(up, -1)]))
        self._sums: list[list[Ratio]] = []

    def total(self, coefficients: Sequence[Ratio], position: int) -> Ratio:
        """Σₖ p(k) x(k) in one position, for the polynomial p with these coefficients."""
        field = self._field
        for degree in range(len(self._sums), len(coefficients)):
            lower = [
                field.total(math.comb(degree, j) * sums[i] for j, sums in enumerate(self._sums))
                for i in range(len(self._up))
            ]
            pairs = zip(self._source(degree), applied(field, self._up, lower), strict=True)
            self._sums += solved(field, self._matrix, [[a + b for a, b in pairs]])
        return field.total(c * x[position] for c, x in zip(coefficients, self._sums, strict=False))


class LevelSystem:
    """π is kept without its normalising constant `mass`, which makes the fractions shorter."""

    def __init__(self, reader: Reader, averages: Mapping[Average, object]) -> None:
        self.reader, self.layout = reader, layout_of(reader, averages)
        field, layout = reader.field, self.layout
        self.algebra = Polynomials(field, layout.level)
        self.moves = [*layout.inner, *layout.entries, *layout.tail]
        self.first_in_tail = len(self.moves) - len(layout.tail)
        self.sources = [move.source for move in self.moves[: self.first_in_tail]]
        self.sources += [len(layout.head) + move.source for move in layout.tail]
        self.rewards = layout.rewards
        reader.assume_rates((move.rate, move.rule) for move in self.moves)
        self.rates = [reader.ratio(move.rate) for move in self.moves]
        blocks = self._blocks()
        require_stability(field, blocks, reader.counts[0])
        self.up, self.falls = blocks.up, first_falls(field, blocks)
        returns = entries_of(product(self.up, self.falls), -1)
        self.stay = matrix_of(len(self.up), [*entries_of(blocks.local, -1), *returns])
        self.entering = matrix_of(
            len(layout.head), ((m.source, m.target, reader.ratio(m.rate)) for m in layout.entries)
        )
        self.head = self._head_chain()
        self.inflow = [field(0)] * len(self.up)
        for source, phase, rate in entries_of(self.entering):
            self.inflow[phase] += self.head.weights[source] * rate
        self._sums = _PowerSums(
            field, self.stay, self.up, lambda degree: [x * int(not degree) for x in self.inflow]
        )
        self.mass = self._total([field(1)] * (len(layout.head) + len(self.up)))
        # For each phase with a step down, the time spent in it from each phase before a fall.
        falling = [phase for phase, row in enumerate(blocks.down) if row]
        units = [[field(int(i == j)) for i in range(len(self.up))] for j in falling]
        self.visits = dict(zip(falling, solved(field, self.stay, units), strict=True))

    def mean(self, values: Sequence[Ratio]) -> Ratio:
        return self._total(values) / self.mass

    def poisson(self, centred: Sequence[Ratio]) -> _Solution:
        return _Solution(self, centred)

    def over_levels(self, polynomial: Ratio, phase: int) -> Ratio:
        """Σₖ p(k) π(k) in one phase."""
        return self._sums.total(self.algebra.coefficients(polynomial), phase)

    def _total(self, values: Sequence[Ratio]) -> Ratio:
        weights = self.head.weights
        terms = [weight * value for weight, value in zip(weights, values, strict=False)]
        terms += [self.over_levels(value, k) for k, value in enumerate(values[len(weights) :])]
        return self.reader.field.total(terms)

    def _blocks(self) -> Blocks:
        steps: dict[int, list[tuple[int, int, Ratio]]] = {-1: [], 0: [], 1: []}
        for move, rate in zip(self.layout.tail, self.rates[self.first_in_tail :], strict=True):
            steps[move.step].append((move.source, move.target, rate))
            steps[0].append((move.source, move.source, -rate))
        return Blocks(*(matrix_of(len(self.layout.phases), part) for part in steps.values()))

    def _head_chain(self) -> FiniteChain:
        layout, reader = self.layout, self.reader
        direct = [(move.source, move.target, reader.ratio(move.rate)) for move in layout.inner]
        returning = [
            (source, layout.landing[fallen], rate * self.falls[phase][fallen])
            for source, phase, rate in entries_of(self.entering)
            for fallen in layout.falls[phase]
        ]
        rates = matrix_of(len(layout.head), [*direct, *returning])
        classes = matrices.closed_classes(rates)
        if len(classes) > 1:
            raise several_classes(*(reader.shown(layout.head[own[0]]) for own in classes[:2]))
        return FiniteChain(reader.field, rates, classes[0][0])


class _Solution:
    """G has few distinct rows, or laws. With u(k) the mean of b(k − 1) under each of them,
    b(k) is h(k) plus an entry of u(k), and the products π(k) u(k) obey a recurrence of their own.
    """

    def __init__(self, system: LevelSystem, centred: Sequence[Ratio]) -> None:
        self._system, self._field, self._algebra = system, system.reader.field, system.algebra
        field, layout = self._field, system.layout
        self._until_fall = self._rewards_until_fall(centred[len(layout.head) :])
        first = [self._algebra.at(h, 0) for h in self._until_fall]
        later = applied(field, system.entering, first)
        self._head = system.head.poisson([r + h for r, h in zip(centred, later, strict=False)])
        # Where no state of the head lies below a phase, the value there is never used.
        self._below = [
            self._head[layout.landing[phase]] if phase in layout.landing else field(0)
            for phase in range(len(first))
        ]
        self._laws: Matrix = []
        self._law_of: list[int] = []
        for row in system.falls:
            known = (k for k, law in enumerate(self._laws) if same_rows(row, law))
            self._law_of.append(next(known, len(self._laws)))
            self._laws += [row] * (self._law_of[-1] == len(self._laws))
        self._products = self._product_sums()

    def at_start(self) -> Ratio:
        return self._head[0]

    def weighted(self, weights: Reward) -> Ratio:
        system, pi = self._system, self._system.head.weights
        terms = [p * w * b for p, w, b in zip(pi, weights.state, self._head, strict=False)]
        terms += [self._joint(w, k, k) for k, w in enumerate(weights.state[len(pi) :])]
        for number, (move, weight) in enumerate(zip(system.moves, weights.jump, strict=True)):
            if not weight:
                continue
            if number >= system.first_in_tail:
                after = (self._joint, self._after_rise, self._after_fall)[move.step]
                terms.append(after(weight, move.source, move.target))
            else:
                b = self._at_level_zero(move.target) if move.step else self._head[move.target]
                terms.append(pi[move.source] * weight * b)
        return self._field.total(terms) / system.mass

    def _rewards_until_fall(self, rates: Sequence[Ratio]) -> list[Ratio]:
        """From (S − U) h = r + U Δh, in which each difference Δ lowers the degree."""
        system, field = self._system, self._field
        matrix = matrix_of(len(rates), [*entries_of(system.stay), *entries_of(system.up, -1)])
        total = [field(0)] * len(rates)
        while any(rates):
            (part,) = solved(field, matrix, [rates])
            total = [a + b for a, b in zip(total, part, strict=True)]
            rates = applied(field, system.up, [self._algebra.shifted(h, 1) - h for h in part])
        return total

    def _product_sums(self) -> _PowerSums:
        """For π(k) in phase i times u(k) under law c, in the position i × laws + c."""
        system, field, count = self._system, self._field, len(self._laws)
        size, laws = len(system.up) * count, range(count)
        stay = [
            (i * count + c, j * count + c, x) for i, j, x in entries_of(system.stay) for c in laws
        ]
        up = [
            (i * count + self._law_of[fallen], j * count + c, rate * chance)
            for i, j, rate in entries_of(system.up)
            for c, fallen, chance in entries_of(self._laws)
        ]
        initial = applied(field, self._laws, self._below)
        gains = applied(field, self._laws, self._until_fall)

        def source(degree: int) -> list[Ratio]:
            side = [flow * u * int(not degree) for flow in system.inflow for u in initial]
            for c, gain in enumerate(gains):
                weighted = (self._algebra.variable + 1) ** degree * gain
                for i, j, rate in entries_of(system.up):
                    side[j * count + c] += rate * system.over_levels(weighted, i)
            return side

        return _PowerSums(field, matrix_of(size, stay), matrix_of(size, up), source)

    def _at_level_zero(self, phase: int) -> Ratio:
        (later,) = applied(self._field, [self._system.falls[phase]], self._below)
        return self._algebra.at(self._until_fall[phase], 0) + later

    def _joint(self, weight: Ratio, source: int, target: int) -> Ratio:
        """Σₖ w(k) π(k, source) b(k, target)."""
        position = source * len(self._laws) + self._law_of[target]
        later = self._products.total(self._algebra.coefficients(weight), position)
        return self._system.over_levels(weight * self._until_fall[target], source) + later

    def _after_rise(self, weight: Ratio, source: int, target: int) -> Ratio:
        """The same with b(k + 1), which is h(k + 1) + G b(k)."""
        system, above = self._system, self._algebra.shifted(self._until_fall[target], 1)
        return system.over_levels(weight * above, source) + self._field.total(
            chance * self._joint(weight, source, fallen)
            for fallen, chance in system.falls[target].items()
        )

    def _after_fall(self, weight: Ratio, source: int, target: int) -> Ratio:
        """The same with b(k − 1), by π(k + 1) = π(k) U S⁻¹."""
        system, field, visits = self._system, self._field, self._system.visits[source]
        lowest = field.total(a * b for a, b in zip(system.inflow, visits, strict=True))
        above = self._algebra.shifted(weight, 1)
        return lowest * self._algebra.at(weight, 0) * self._below[target] + field.total(
            share * self._joint(above, phase, target)
            for phase, share in enumerate(applied(field, system.up, visits))
            if share
        )
