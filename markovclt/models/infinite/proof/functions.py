"""A function V of the state, and bounds on its drift QV = Σ rate × (V after − V before).

The results are polynomials in a cell's local coordinates t. Variables that are numbered after x
pass through untouched, so that V may have coefficients that are yet to be found.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from markovclt.expressions.polynomials import ONE, ZERO, Polynomial
from markovclt.models.infinite.cells import Cell, Move, Phase

SLIGHT = Fraction(1, 2**60)

_MAX_BOUNDS = 32
_MAX_DENOMINATOR_DEGREE = 2


@dataclass(frozen=True, eq=False)
class StateFunction:
    """A polynomial in x that all phases share, plus one for each phase."""

    shared: Polynomial
    by_phase: Mapping[Phase, Polynomial] = field(default_factory=dict)

    def __neg__(self) -> StateFunction:
        return StateFunction(-self.shared, {phase: -p for phase, p in self.by_phase.items()})

    def in_phase(self, phase: Phase) -> Polynomial:
        return self.shared + self.by_phase.get(phase, ZERO)

    def on(self, cell: Cell) -> Polynomial:
        return cell.region.local(self.in_phase(cell.phase))

    def jumps(self, cell: Cell) -> list[tuple[Move, Polynomial]]:
        """The moves that change V, each with the change."""
        before, jumps = self.on(cell), []
        for move in cell.moves:
            target = dict(enumerate(map(cell.region.local, move.target)))
            if jump := self.in_phase(move.phase).composed(target) - before:
                jumps.append((move, jump))
        return jumps

    def drift_bounds(self, cell: Cell) -> list[Polynomial] | None:
        """Where all of these are negative, QV is below a negative constant. None if they are many.

        Rates that are simple ratios are brought to a common denominator. Any other that is only
        enclosed counts at each of its bounds, and one with no upper bound must lower V.
        """
        region, jumps = cell.region, self.jumps(cell)
        known = all(i < len(region.limits) for i in self.shared.variables)
        ratios = {move.rule: move.rate.ratio for move, _ in jumps if move.rate.ratio}
        denominators = {denominator for _, denominator in ratios.values()}
        if sum(denominator.degree for denominator in denominators) > _MAX_DENOMINATOR_DEGREE:
            ratios, denominators = {}, set()
        common = math.prod(denominators, start=ONE)
        certain, choices, falls = [], [ZERO], []
        for move, jump in jumps:
            if ratio := ratios.get(move.rule):
                rate = math.prod(denominators - {ratio[1]}, start=ratio[0])
                certain.append(region.local(rate) * jump)
                continue
            ends = [move.rate.low, move.rate.high]
            if move.rate.high is None:
                falls.append(jump)
            elif known and move.rate.exact is None:
                least, most = jump.span(region.limits)
                ends = [move.rate.high] if least >= 0 else [move.rate.low] if most <= 0 else ends
            rates = [end * common for end in dict.fromkeys(ends) if end is not None]
            terms = [region.local(rate) * jump for rate in rates]
            if len(terms) == 1:
                certain += terms
            elif len(choices := [a + b for a in choices for b in terms]) > _MAX_BOUNDS:
                return None
        total = Polynomial.total(certain)
        if known and denominators:
            # A drift such as −1 / x is negative, but not below a constant.
            total += region.local(common) * (SLIGHT * min(total.sizes, default=1))
        return [total + choice for choice in choices] + falls
