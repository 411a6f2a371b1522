"""Means, covariances, bias and slopes of polynomial rewards on a linear network.

The solution b of Poisson's equation is a polynomial in each phase, and so is the martingale's jump
D = g + Δb at each move. Every answer is then a finite sum of moments. The sums are made in ball
arithmetic and rounded last, so a small variance beside a huge mean keeps its digits.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
from flint import arb, ctx

from markovclt._support.arrays import Floats
from markovclt.chains.states import State
from markovclt.expressions.polynomials import ZERO, Monomial, Rational
from markovclt.models.infinite import verdicts
from markovclt.models.infinite.exact.base import (
    ByKind,
    Earnings,
    Estimate,
    ExactSolution,
    OutOfReach,
)
from markovclt.models.infinite.exact.moments.balls import (
    BITS,
    NEGLIGIBLE,
    Balls,
    rational,
    rounded,
    zeros,
)
from markovclt.models.infinite.exact.moments.equations import Equations
from markovclt.models.infinite.exact.moments.network import Move, Term, times
from markovclt.models.infinite.exact.moments.recognition import Reader, Reward
from markovclt.models.infinite.exact.moments.sample import sample_of
from markovclt.models.infinite.exact.moments.stability import growth, require_margin
from markovclt.variance.variation import Variation

_Polynomials: TypeAlias = dict[Monomial, Balls]
"""A polynomial for each functional: each coefficient is a row of balls."""

_Key = TypeVar("_Key")

_MOST_PRODUCTS = 500_000  # of two terms of a jump, over all moves


class MomentSolution(ExactSolution):
    name = "moment equations"
    description = "its rates are linear in the unbounded variables, so the moment equations close"

    def __init__(self, reader: Reader, rewards: Sequence[Reward]) -> None:
        self._reader, self._network, self._width = reader, reader.network, len(rewards)
        with ctx.workprec(BITS):
            self._equations = Equations(self._network)
            self._require_stable()
            rates = [reward.rate() for reward in rewards]
            self.mean = rounded(self._expectation(self._table(rates)))
            self._b = self._poisson(rates)
            self._jumps, self._covariance, self._gross = self._variation(rewards)
            if reader.rounded:
                require_margin(self._network, self._equations)
        # A ball never underflows, so its error is 0 only if nothing at all went into it.
        self.earning = (self.mean.error > 0) | (rounded(self._gross.diagonal()).error > 0)
        self.residual = self._equations.residual
        self.sample = sample_of(reader)

    def variation(self, jacobian: Floats) -> Variation:
        weights = jacobian.astype(object)
        with ctx.workprec(BITS):
            covariance, error = rounded(weights @ self._covariance @ weights.T)
            gross = rounded(((weights @ self._gross) * weights).sum(axis=1)).value
        covariance[np.abs(covariance) <= error] = 0.0
        return Variation((covariance + covariance.T) / 2, np.maximum(error, error.T), np.abs(gross))

    def bias(self, start: State) -> Estimate:
        network = self._network
        counts = [start[name] for name in network.counts]
        values = tuple(start[name] for name in network.phase_variables)
        if values not in network.phases or min(counts) < 0:
            raise OutOfReach("the start cannot be reached")
        phase = network.phases.index(values)
        if not network.present[phase].issuperset(np.flatnonzero(counts).tolist()):
            raise OutOfReach("the start cannot be reached")
        with ctx.workprec(BITS):
            total = -self._mean_of_b
            for monomial, row in self._b[phase].items():
                total = total + row * arb(math.prod(int(counts[k]) for k in monomial))
            return rounded(total)

    def slopes(self, rates: ByKind, rewards: Sequence[Earnings]) -> Estimate:
        direct = [self._reader.reward(earnings).rate() for earnings in rewards]
        with ctx.workprec(BITS):
            table = self._table(direct)
            for move, jump in self._jumps.items():
                for factor, slope in self._reader.rate_slope(move, rates).terms.items():
                    for monomial, row in jump.items():
                        table[move.source, times(monomial, factor)] += row * rational(slope)
            return rounded(self._expectation(table))

    @cached_property
    def extent(self) -> Floats:
        """Far enough for a Poisson count, and for one with a geometric tail."""
        network, ends = self._network, []

        def moment(*monomial: int) -> float:
            terms = [(p, monomial) for p in network.recurrent if monomial[0] in network.lasting[p]]
            with ctx.workprec(BITS):
                self._equations.prepare(terms)
                return float(sum(self._equations.moment(*term) for term in terms))

        for k in range(len(network.counts)):
            mean = moment(k)
            try:
                variance = max(moment(k, k) - mean**2, mean)
            except OutOfReach:
                variance = mean + mean**2
            ends.append(mean + 8 * variance**0.5 + 20 * variance / mean if mean else 0.0)
        return np.diag(ends)

    @cached_property
    def _mean_of_b(self) -> Balls:
        return self._expectation(
            {(phase, m): row for phase, b in enumerate(self._b) for m, row in b.items()}
        )

    def _require_stable(self) -> None:
        """If every mean converges, the chain forgets its start and has one stationary law."""
        present = enumerate(self._network.present)
        try:
            self._equations.prepare((phase, (k,)) for phase, counts in present for k in counts)
        except OutOfReach:
            if finding := growth(self._network, self._equations):
                raise verdicts.unstable(self._reader.space.name, finding) from None
            raise

    def _rows(self) -> dict[Any, Balls]:
        return defaultdict(lambda: zeros(self._width))

    def _table(self, rates: Sequence[Mapping[_Key, Rational]]) -> dict[_Key, Balls]:
        table = self._rows()
        for k, rate in enumerate(rates):
            for term, value in rate.items():
                table[term][k] = arb(rational(value))
        return table

    def _expectation(self, table: Mapping[Term, Balls]) -> Balls:
        self._equations.prepare(table)
        moment = self._equations.moment
        return sum((row * moment(*term) for term, row in table.items()), zeros(self._width))

    def _poisson(self, rates: Sequence[Mapping[Term, Rational]]) -> list[_Polynomials]:
        constants = [(phase, ()) for phase in range(len(self._network.phases))]
        # An exact shift first gives a constant reward the solution 0, with no error at all.
        shifted = []
        for rate in rates:
            shift = rate.get((self._equations.anchor, ()), 0)
            shifted.append(dict(rate) | {term: rate.get(term, 0) - shift for term in constants})
        centred = self._table(shifted)
        excess = self._expectation(centred)
        for term in constants:
            centred[term] -= excess
        b: list[_Polynomials] = [{} for _ in constants]
        for (phase, monomial), row in self._equations.poisson(centred, self._width).items():
            b[phase][monomial] = row
        return b

    def _step(self, move: Move) -> _Polynomials:
        """Δb."""
        step, before = self._rows(), self._b[move.source]
        for monomial, row in self._b[move.target].items():
            if move.source == move.target and move.images.keys().isdisjoint(monomial):
                continue
            for after, value in self._equations.gain(move, monomial).items():
                step[after] += row * value
        if move.source != move.target:
            for monomial, row in before.items():
                step[monomial] -= row
                # A term that is the same in both phases must not call for higher moments.
                if monomial and _cancelled(step[monomial], row):
                    del step[monomial]
        return step

    def _variation(
        self, rewards: Sequence[Reward]
    ) -> tuple[dict[Move, _Polynomials], Balls, Balls]:
        """D at each move, Σ π q D Dᵀ, and Σ π q (g gᵀ + Δb Δbᵀ)."""
        network, parts, jumps = self._network, {}, {}
        for move in (move for phase in network.recurrent for move in network.leaving[phase]):
            earned = self._table([reward.jumps.get(move, ZERO).terms for reward in rewards])
            step = self._step(move)
            jumps[move] = {m: step[m] + earned[m] for m in {**step, **earned}}
            parts[move] = [[part[m] for m in jumps[move]] for part in (step, earned)]
        if sum(len(jump) ** 2 for jump in jumps.values()) > _MOST_PRODUCTS:
            raise OutOfReach("too many moments are needed")
        self._equations.prepare(
            {(move.source, m): None for move, jump in jumps.items() for m in _products(move, jump)}
        )
        gross, crossed = zeros(self._width, self._width), zeros(self._width, self._width)
        for move, jump in jumps.items():
            if jump:
                steps, gains = map(np.array, parts[move])
                flux = self._flux(move, list(jump))
                gross += steps.T @ (flux @ steps)
                if any(move in reward.jumps for reward in rewards):
                    gross += gains.T @ (flux @ gains)
                    crossed += gains.T @ (flux @ steps)
        return jumps, gross + crossed + crossed.T, gross

    def _flux(self, move: Move, monomials: Sequence[Monomial]) -> Balls:
        """The means of the move's rate times each product of two monomials."""
        flux, moment = zeros(len(monomials), len(monomials)), self._equations.moment
        for factor, rate in move.rate.terms.items():
            means = [
                [moment(move.source, times(a + b, factor)) for a in monomials] for b in monomials
            ]
            flux += np.array(means) * arb(rational(rate))
        return flux


def _products(move: Move, monomials: Iterable[Monomial]) -> Iterator[Monomial]:
    return (
        times(a + b, c) for a in monomials for b in monomials if a <= b for c in move.rate.terms
    )


def _cancelled(difference: Balls, term: Balls) -> bool:
    return all(
        gap.contains(0) and gap.abs_upper() <= NEGLIGIBLE**0.5 * size.abs_upper()
        for gap, size in zip(difference, term, strict=True)
    )
