"""Poisson's equation for a queue with phases, in the terms of `levels`.

Let h(k) be the centred reward until the chain first falls from level k. It solves
Σ U(s) h(k + s) = γ − r(k), over s ≥ 0, so it is a polynomial in k, and b(k) = h(k) + G b(k − 1).

G has few distinct rows, which we call laws. With u(k) the mean of b(k − 1) under each law, b(k) is
h(k) plus an entry of u(k). The products π(k) u(k) obey a recurrence like that of π(k).
"""

from __future__ import annotations

from collections.abc import Sequence

from closedform.algebra.field import Ratio
from closedform.chains.polynomial.falls import same_rows
from closedform.chains.polynomial.levels import Levels, PowerSums
from closedform.chains.polynomial.matrices import (
    Matrix,
    applied,
    entries_of,
    matrix_of,
    product,
    solved,
    summed,
)
from closedform.chains.polynomial.systems import Reward


class QueueSystem(Levels):
    def poisson(self, centred: Sequence[Ratio]) -> _Solution:
        return _Solution(self, centred)


class _Solution:
    def __init__(self, levels: Levels, centred: Sequence[Ratio]) -> None:
        self._levels, self._field, self._algebra = levels, levels.reader.field, levels.algebra
        field, layout = self._field, levels.layout
        self._laws: Matrix = []
        self._law_of: list[int] = []
        for row in levels.falls:
            known = (k for k, law in enumerate(self._laws) if same_rows(row, law))
            self._law_of.append(next(known, len(self._laws)))
            self._laws += [row] * (self._law_of[-1] == len(self._laws))
        # h(k + s), and u(k + s) as gains[s] + carries[s] u(k), for each s that a move can rise.
        self._until_fall = [self._rewards_until_fall(centred[len(layout.head) :])]
        self._gains = [[field(0)] * len(self._laws)]
        self._carries = [[{c: field(1)} for c in range(len(self._laws))]]
        for _ in range(max(len(levels.rises), len(levels.entering)) - 1):
            self._look_further()
        sides = [list(centred[: len(layout.head)])]
        for rates, h in zip(levels.entering, self._until_fall, strict=False):
            sides.append(applied(field, rates, self._at_zero(h)))
        self._head = levels.head.poisson([field.total(parts) for parts in zip(*sides, strict=True)])
        # Where no state of the head lies below a phase, the value there is never used.
        self._below = [
            self._head[layout.landing[phase]] if phase in layout.landing else field(0)
            for phase in range(len(layout.phases))
        ]
        self._lowest = [self._below]
        """b at the levels −1, 0, 1, ..., as far as the head leads."""
        for h in self._until_fall[: len(levels.entering)]:
            later = applied(field, levels.falls, self._lowest[-1])
            self._lowest.append([a + b for a, b in zip(self._at_zero(h), later, strict=True)])
        self._products = PowerSums(field, self._product_rises(), self._product_sources)

    def at_start(self) -> Ratio:
        return self._head[0]

    def weighted(self, weights: Reward) -> Ratio:
        layout, pi = self._levels.layout, self._levels.head.weights
        terms = [p * w * b for p, w, b in zip(pi, weights.state, self._head, strict=False)]
        terms += [self._joint(w, k, k, 0) for k, w in enumerate(weights.state[len(pi) :])]
        from_head = [*layout.inner, *layout.entries]
        for move, weight in zip(from_head, weights.jump, strict=False):
            after = self._lowest[move.step] if move.step else self._head
            terms.append(weight and weight * pi[move.source] * after[move.target])
        for move, weight in zip(layout.tail, weights.jump[len(from_head) :], strict=True):
            terms.append(self._joint(weight, move.source, move.target, move.step))
        return self._field.total(terms) / self._levels.mass

    def _rewards_until_fall(self, rates: Sequence[Ratio]) -> list[Ratio]:
        """h, from the top degree down: each round leaves the differences h(k + s) − h(k)."""
        field, rises = self._field, self._levels.rises
        matrix, total = summed(rises, [-1] * len(rises)), [field(0)] * len(rates)
        while any(rates):
            (part,) = solved(field, matrix, [rates])
            total = [a + b for a, b in zip(total, part, strict=True)]
            left = [
                applied(field, rise, [self._algebra.shifted(h, step) - h for h in part])
                for step, rise in enumerate(rises)
            ]
            rates = [field.total(parts) for parts in zip(*left, strict=True)]
        return total

    def _look_further(self) -> None:
        h, gains = self._until_fall[-1], self._gains[-1]
        known = [own + gains[law] for own, law in zip(h, self._law_of, strict=True)]
        self._gains.append(applied(self._field, self._laws, known))
        self._carries.append(product(self._laws, [self._carries[-1][c] for c in self._law_of]))
        self._until_fall.append([self._algebra.shifted(own, 1) for own in h])

    def _at_zero(self, polynomials: Sequence[Ratio]) -> list[Ratio]:
        return [self._algebra.at(polynomial, 0) for polynomial in polynomials]

    def _position(self, phase: int, law: int) -> int:
        """Of π(k) in a phase times u(k) under a law."""
        return phase * len(self._laws) + law

    def _product_rises(self) -> list[Matrix]:
        return [
            matrix_of(
                len(rise) * len(self._laws),
                (
                    (self._position(i, earlier), self._position(j, later), rate * chance)
                    for i, j, rate in entries_of(rise)
                    for later, earlier, chance in entries_of(carry)
                ),
            )
            for rise, carry in zip(self._levels.rises, self._carries, strict=False)
        ]

    def _product_sources(self, degree: int) -> list[Ratio]:
        levels, field = self._levels, self._field
        side = [field(0)] * (len(self._below) * len(self._laws))
        for level, (inflow, b) in enumerate(zip(levels.inflows, self._lowest, strict=False)):
            for law, u in enumerate(applied(field, self._laws, b)):
                for phase, flow in enumerate(inflow):
                    side[self._position(phase, law)] += level**degree * flow * u
        for step, (rise, gains) in enumerate(zip(levels.rises, self._gains, strict=False)):
            for law, gain in enumerate(gains):
                weighted = (self._algebra.variable + step) ** degree * gain
                for i, j, rate in entries_of(rise) if gain else ():
                    side[self._position(j, law)] += rate * levels.over_levels(weighted, i)
        return side

    def _joint(self, weight: Ratio, source: int, target: int, step: int) -> Ratio:
        """Σₖ w(k) π(k, source) b(k + step, target)."""
        if not weight:
            return weight
        if step < 0:
            return self._after_fall(weight, source, target)
        law, coefficients = self._law_of[target], self._algebra.coefficients(weight)
        known = self._until_fall[step][target] + self._gains[step][law]
        return self._levels.over_levels(weight * known, source) + self._field.total(
            chance * self._products.total(coefficients, self._position(source, earlier))
            for earlier, chance in self._carries[step][law].items()
        )

    def _after_fall(self, weight: Ratio, source: int, target: int) -> Ratio:
        """The same for a step of −1, with π(k) written in the lower levels by its recurrence."""
        levels, field, visits = self._levels, self._field, self._levels.visits[source]
        terms = []
        for level, (inflow, b) in enumerate(zip(levels.inflows, self._lowest, strict=False)):
            share = field.total(flow * time for flow, time in zip(inflow, visits, strict=True))
            terms.append(share * self._algebra.at(weight, level) * b[target])
        for step, rise in enumerate(levels.rises[1:], 1):
            above = self._algebra.shifted(weight, step)
            for phase, share in enumerate(applied(field, rise, visits)):
                terms.append(share and share * self._joint(above, phase, target, step - 1))
        return field.total(terms)
