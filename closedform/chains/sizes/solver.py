"""Poisson's equation and the CLT of a birth-death chain that is given in pieces.

With stationary weights w, birth rate β and reward rate r of mean γ, summing Poisson's equation over
the levels up to n gives the steps of its solution b:

    b(n + 1) − b(n) = F(n) / (β(n) w(n)),    F(n) = Σ w(k) (γ − r(k)) over k ≤ n.

If a move at rate q earns g, the covariance is Σ π q (g + Δb)(g′ + Δb′). By detailed balance the
moves up and down across an edge give the same Δb Δb′, so that part is 2 Σ F F′/(β w), over Σ w.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import sympy
from sympy import Expr, Symbol

from closedform.algebra.cases import factors_of
from closedform.algebra.field import Field, Ratio, tidy
from closedform.algebra.polynomials import Polynomials
from closedform.algebra.regions import Region
from closedform.chains.infinite import assuming_stable
from closedform.chains.measures import Moments
from closedform.chains.parameters import Parameters, parameter_values
from closedform.chains.sizes.names import Names
from closedform.chains.sizes.pieces import Layout, Piece
from closedform.chains.sizes.sums import Level, Running, Stretch
from closedform.chains.sizes.weights import ConstantRates, GrowingRates, NotElementary, Setting
from markovclt._internal.chains import Average
from markovclt._internal.models import Solvable
from markovclt.errors import InputError, brief


@dataclass(frozen=True)
class _Solution:
    """γ, and for each piece F, what each move earns, and Σ q g over the moves of each step."""

    mean: Ratio
    running: list[Running]
    lumps: list[list[Ratio]]
    flows: list[dict[int, Ratio]]


class PiecewiseSolver:
    """Solves one region of the symbols. The averages shape the pieces, so `read` comes first.

    Attributes
    ----------
    region : the one given, with the assumptions that the rates need
    balances : differences of birth and death rates that the results take to be other than 0
    """

    def __init__(
        self, model: Solvable, symbols: list[str], region: Region, names: Names, means_only: bool
    ) -> None:
        self._model, self._names, self._means_only = model, names, means_only
        self.region, self.field = region, Field(region)
        self.parameters = Parameters(parameter_values(model, symbols, region), region)
        self.notes: tuple[str, ...] = ()
        self.balances: list[Expr] = []

    def read(self, averages: Mapping[Average, object]) -> None:
        layout = Layout(self._model, self.parameters.values, self.region, averages)
        self.pieces, self.region, self._initial = layout.pieces, layout.region, layout.initial
        self._n = layout.n
        self._require_stability(self.pieces[-1])
        self._renaming = self._through_ratio()
        self.field = Field(self.region)
        values = {name: v.xreplace(self._renaming) for name, v in self.parameters.values.items()}
        self.parameters = replace(self.parameters, values=values)
        algebra = Polynomials(self.field, self._n)
        self._setting = Setting(self._n, self.region, self._names, algebra, self._lift)
        self._growing: list[GrowingRates] = []
        self._sums: list[Level | Stretch] = []
        for piece in self.pieces:
            self._sums.append(self._sums_over(piece))
        self._mass = self._running([self.field(1)] * len(self.pieces))[-1].after
        self._solutions = [self._solve(number) for number in range(len(averages))]

    def moments(self, averages: Mapping[Average, object], start: Any) -> Moments:
        """A `start` is the model's initial state, or "stationary"."""
        self.read(averages)
        solutions, zero = self._solutions, self.field(0)
        covariance = [[zero] * len(solutions) for _ in solutions]
        for i, first in enumerate(() if self._means_only else solutions):
            for j, second in enumerate(solutions[: i + 1]):
                covariance[i][j] = covariance[j][i] = self._covariance(first, second)
        bias = None
        if isinstance(start, tuple):
            place = [piece.first for piece in self.pieces].index(self._initial)
            bias = [self._centre(solution) + self._rises(solution)[place] for solution in solutions]
        elif isinstance(start, str):
            bias = [zero] * len(solutions)
        elif start is not None:
            raise InputError(f"start must be one state, or 'stationary'; got {brief(start)}.")
        self.take_in_names()
        return Moments([solution.mean for solution in solutions], covariance, bias, None)

    def stationary(self, level: Symbol) -> list[Ratio]:
        """π on each piece."""
        return [sums.weight(level) / self._mass for sums in self._sums]

    def poisson(self, number: int, level: Symbol) -> tuple[list[Ratio], bool]:
        """On each piece, b for one of the averages; and whether πb = 0, or else b begins at 0."""
        solution = self._solutions[number]
        try:
            lowest, is_centred = self._centre(solution), True
        except NotElementary:
            lowest, is_centred = self.field(0), False
        parts = zip(self._rises(solution), self._sums, solution.running, strict=True)
        return [lowest + rise + sums.rise(f, level) for rise, sums, f in parts], is_centred

    def _lift(self, value: Expr | int) -> Ratio:
        return self.field(value if isinstance(value, int) else value.xreplace(self._renaming))

    def _require_stability(self, tail: Piece) -> None:
        if tail.end != sympy.oo:
            return
        drift = tidy(sympy.Poly(tail.rate(-1) - tail.rate(1), self._n).LC(), self.region)
        self.region = assuming_stable(self.region, drift)

    def _through_ratio(self) -> dict[Symbol, Expr]:
        """One symbol in terms of the load on the highest stretch, as lam = rho s mu."""
        stretches = [piece for piece in self.pieces if not piece.is_single]
        for piece in reversed(stretches):
            birth, death = (sympy.Poly(piece.rate(step), self._n) for step in (1, -1))
            ratio = tidy(birth.LC() / death.LC(), self.region)
            ratio *= self.region.sign(ratio) or 1
            stem = "rho" if birth.degree() == death.degree() == 0 else "a"
            for symbol in sorted(ratio.free_symbols - self.region.whole, key=str):
                if not (ratio / symbol).has(symbol):
                    return {symbol: self._names.ratio(stem, ratio, self.region) * symbol / ratio}
        return {}

    def take_in_names(self) -> None:
        """Tell the field of the names so far. Typical values choose the signs of its factors."""
        names = self._names.symbols
        typical = {name: sympy.Rational(1, 2 + 8 * name.is_Dummy) for name in names}
        known = replace(self.region, reference={**self.region.reference, **typical})
        self.field.assumptions = known.with_positive(*self._names.positive)

    def _sums_over(self, piece: Piece) -> Level | Stretch:
        inflow = self._sums[-1].outflow if self._sums else None
        if piece.is_single or inflow is None:
            return Level(self._setting, piece, inflow)
        birth, death = piece.rate(1), piece.rate(-1)
        if birth.has(self._n) or death.has(self._n):
            return Stretch(self._setting, piece, inflow, self._growing_rates(piece))
        if (gap := tidy(death - birth)) != 0:
            self.balances += [
                base for base, k in factors_of(gap) if k > 0 and not self.region.avoids_zero(base)
            ]
        weights = ConstantRates(self._setting, birth, death, piece.first)
        return Stretch(self._setting, piece, inflow, weights)

    def _growing_rates(self, piece: Piece) -> GrowingRates:
        """Sums begin as low as they can: at best where deaths cease, as Erlang's do."""
        rates = piece.rate(1), piece.rate(-1)
        candidates = [earlier for earlier in self._growing if earlier.rates == rates]
        for base, _ in factors_of(rates[1]):
            if base.has(self._n) and self.region.is_size(root := self._n - base):
                candidates.append(GrowingRates(self._setting, *rates, root))
        candidates += [
            GrowingRates(self._setting, *rates, p.first) for p in (self.pieces[0], piece)
        ]
        self._growing.append(next(found for found in candidates if found.reaches(piece.first)))
        return self._growing[-1]

    def _running(self, values: list[Ratio], start: Ratio | None = None) -> list[Running]:
        found: list[Running] = []
        for sums, value in zip(self._sums, values, strict=True):
            found.append(sums.running(value, found[-1].after if found else start or self.field(0)))
        return found

    def _solve(self, number: int) -> _Solution:
        rates, lumps, flows = [], [], []
        for piece in self.pieces:
            state, earned = piece.rewards[number]
            lumps.append([self._lift(lump) for lump in earned])
            flows.append({step: self.field(0) for step in (1, 0, -1)})
            for move, lump in zip(piece.moves, lumps[-1], strict=True):
                flows[-1][move.step] += self._lift(move.rate) * lump
            rates.append(self._lift(state) + self.field.total(flows[-1].values()))
        mean = self._running(rates)[-1].after / self._mass
        return _Solution(mean, self._running([mean - rate for rate in rates]), lumps, flows)

    def _covariance(self, first: _Solution, second: _Solution) -> Ratio:
        terms = []
        for k, (piece, sums) in enumerate(zip(self.pieces, self._sums, strict=True)):
            moves = zip(piece.moves, first.lumps[k], second.lumps[k], strict=True)
            terms.append(
                sums.total(self.field.total(self._lift(m.rate) * a * b for m, a, b in moves))
            )
            terms.append(2 * sums.crossed(first.running[k], second.running[k]))
            terms += [
                step * sums.along(one.flows[k][step], other.running[k], step)
                for one, other in ((first, second), (second, first))
                for step in (1, -1)
                if one.flows[k][step]
            ]
        entry = self.field.total(terms) / self._mass
        # That is the variation of steps at Poisson times, whose count adds γγᵀ.
        return entry - first.mean * second.mean if self._model.discrete else entry

    def _centre(self, solution: _Solution) -> Ratio:
        """b at the lowest level, if πb = 0. By parts it is −Σ (b(n + 1) − b(n)) P(level > n)."""
        above = self._running([self.field(1)] * len(self.pieces), -self._mass)
        parts = zip(self._sums, solution.running, above, strict=True)
        return self.field.total(sums.crossed(f, rest) for sums, f, rest in parts) / self._mass

    def _rises(self, solution: _Solution) -> list[Ratio]:
        """How much b has risen from the lowest level to the first of each piece."""
        parts = zip(self._sums[:-1], solution.running, strict=False)
        return list(accumulate((sums.rise(f) for sums, f in parts), initial=self.field(0)))
