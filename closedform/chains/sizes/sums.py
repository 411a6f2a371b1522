"""Sums over one piece of a birth-death chain, with stationary weights w and rates β and δ.

Everything is built from running totals F(n) = Σ w(k) p(k) over k ≤ n, for polynomials p. Let
(Tg)(n) = β(n) g(n) − δ(n) g(n − 1). By detailed balance the sum of w Tg telescopes to β w g, and
any p is some Tg plus a remainder of low degree. So on a stretch F = β w g + Σ cᵢ Vᵢ, with the Vᵢ
of `weights`. Every formula here gives 0 for an empty stretch.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import sympy
from sympy import Expr

from closedform.algebra.field import Ratio
from closedform.chains.sizes.pieces import Piece
from closedform.chains.sizes.weights import (
    ConstantRates,
    Edge,
    GrowingRates,
    NotElementary,
    Setting,
)


@dataclass(frozen=True)
class Running:
    """F on one piece: its values before and after it, and on a stretch g and the cᵢ."""

    before: Ratio
    after: Ratio
    g: Ratio
    c: list[Ratio]


class Level:
    """A piece of one level. `outflow` is β w at its top, which is δ w just above."""

    def __init__(self, setting: Setting, piece: Piece, inflow: Ratio | None) -> None:
        self._zero = setting.lift(0)
        self._rates = {step: setting.lift(piece.rate(step)) for step in (1, -1)}
        self._weight = setting.lift(1) if inflow is None else inflow / self._rates[-1]
        self.outflow = self._weight * self._rates[1]

    def weight(self, level: Expr) -> Ratio:
        return self._weight

    def total(self, p: Ratio) -> Ratio:
        """Σ w p."""
        return self._weight * p

    def running(self, p: Ratio, before: Ratio) -> Running:
        return Running(before, before + self.total(p), self._zero, [])

    def along(self, p: Ratio, f: Running, step: int) -> Ratio:
        """Σ p(n) F(n)/β(n) for the step 1, and Σ p(n) F(n − 1)/δ(n) for the step −1."""
        return p and p * (f.after if step == 1 else f.before) / self._rates[step]

    def crossed(self, first: Running, second: Running) -> Ratio:
        """Σ F F′/(β w)."""
        return self.outflow and first.after * second.after / self.outflow

    def rise(self, f: Running, end: Expr | None = None) -> Ratio:
        """Σ F/(β w), over the levels below `end` if that is given."""
        return self.outflow and (f.after / self.outflow if end is None else self._zero)


class Stretch:
    """A piece whose length is a symbol, or infinite. Its methods are those of `Level`."""

    def __init__(
        self, setting: Setting, piece: Piece, inflow: Ratio, weights: ConstantRates | GrowingRates
    ) -> None:
        self._setting, self._piece, self._weights = setting, piece, weights
        self._algebra, self._lift = setting.algebra, setting.lift
        self._rates = {step: setting.lift(piece.rate(step)) for step in (1, -1)}
        self._low, self._high = weights.at(piece.first), weights.at(piece.end)
        self._scale = inflow / self._flow_into(piece.first, self._low)
        self.outflow = self._scale * self._flow_into(piece.end, self._high)

    def weight(self, level: Expr) -> Ratio:
        return self._scale * self._anywhere(level).weight

    def total(self, p: Ratio) -> Ratio:
        return self.running(p, self._lift(0)).after

    def running(self, p: Ratio, before: Ratio) -> Running:
        algebra, piece = self._algebra, self._piece
        g, remainder = algebra.invert(self._operator, self._weights.gain, p)
        c = [self._scale * part for part in algebra.coefficients(remainder)]

        def below(level: Expr, edge: Edge) -> Ratio:
            flow = self._scale * self._flow_into(level, edge)
            telescoped = flow and flow * algebra.at(g, self._lift(level - 1))
            return sum((a * b for a, b in zip(c, edge.below[1:], strict=False)), telescoped)

        constant = before - below(piece.first, self._low)
        return Running(before, constant + below(piece.end, self._high), g, [constant, *c])

    def along(self, p: Ratio, f: Running, step: int) -> Ratio:
        g = f.g if step == 1 else self._algebra.shifted(f.g, -1)
        result, rate = self.total(p * g), self._rates[step]
        quotient, remainder = self._algebra.invert(
            lambda q: rate * q, self._algebra.degree(rate), p
        )
        for i, c in enumerate(f.c):
            if c:
                result += c * (self._by_parts(quotient, i, step) + self._rest(remainder, i, step))
        return result

    def crossed(self, first: Running, second: Running) -> Ratio:
        birth = self._rates[1]
        result = self.along(birth * first.g, second, 1)
        for i, c in enumerate(first.c):
            result += c and c * self._by_parts(second.g, i, 1)
        for (i, a), (j, b) in product(enumerate(first.c), enumerate(second.c)):
            result += a and b and a * b * self._between(self._high, i, j)
        return result

    def rise(self, f: Running, end: Expr | None = None) -> Ratio:
        level, edge = (self._piece.end, self._high) if end is None else (end, self._anywhere(end))
        antidifference, at = self._antidifference(f.g), self._algebra.at
        result = at(antidifference, self._lift(level))
        result -= at(antidifference, self._lift(self._piece.first))
        return sum((c and c * self._between(edge, 0, i) for i, c in enumerate(f.c)), result)

    def _anywhere(self, level: Expr) -> Edge:
        weights = self._weights
        return weights.anywhere(level) if isinstance(weights, GrowingRates) else weights.at(level)

    def _operator(self, g: Ratio) -> Ratio:
        return self._rates[1] * g - self._rates[-1] * self._algebra.shifted(g, -1)

    def _flow_into(self, level: Expr, edge: Edge) -> Ratio:
        return edge.weight and edge.weight * self._algebra.at(self._rates[-1], self._lift(level))

    def _between(self, edge: Edge, i: int, j: int) -> Ratio:
        """Σ Vᵢ Vⱼ/(β w), from the first level up to the edge."""
        i, j = sorted((i, j))
        return (edge.crossed(i, j) - self._low.crossed(i, j)) / self._scale

    def _antidifference(self, p: Ratio) -> Ratio:
        return self._algebra.invert(lambda g: self._algebra.shifted(g, 1) - g, -1, p)[0]

    def _by_parts(self, p: Ratio, i: int, step: int) -> Ratio:
        """Σ p(n) Vᵢ(n) for the step 1, and Σ p(n) Vᵢ(n − 1) for the step −1."""
        total, piece = self._antidifference(p), self._piece
        result = -self._algebra.at(total, self._lift(piece.first)) * self._low.below[i]
        # In a tail Σ cᵢ Vᵢ falls to 0, and fast, so the terms at infinity cancel.
        if piece.end != sympy.oo:
            result += self._algebra.at(total, self._lift(piece.end)) * self._high.below[i]
        if i == 0:
            return result
        inner = total if step == 1 else total + p
        return result - self.total(inner * self._algebra.variable ** (i - 1)) / self._scale

    def _rest(self, p: Ratio, i: int, step: int) -> Ratio:
        """As `_by_parts`, for p over a rate of higher degree. These sums can only be named."""
        result, names, piece = self._lift(0), self._setting.names, self._piece
        k, inner = names.indices
        if p and piece.end == sympy.oo:
            raise NotElementary
        for power, c in enumerate(self._algebra.coefficients(p)):
            assert isinstance(self._weights, GrowingRates)
            term = k**power * self._weights.partial_sum(i, k - int(step < 0), inner)
            term /= piece.rate(step).xreplace({self._setting.n: k})
            result += c * self._lift(
                names.short("G", sympy.Sum(term, (k, piece.first, piece.end - 1)))
            )
        return result
