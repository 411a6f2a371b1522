"""A function V of the state, and bounds on its drift QV = Σ rate × (V after − V before).

The results are polynomials in a cell's local coordinates t. Variables that are numbered after x
pass through untouched, so that V may have coefficients that are yet to be found.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from markovclt.expressions.polynomials import ZERO, Polynomial
from markovclt.models.infinite.cells import Cell, Move, Phase

_MAX_BOUNDS = 32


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
        """QV is at most the first few of these, if the rest are negative; None if they are many.

        So QV is negative wherever all are. A rate that is only enclosed counts at each of its
        bounds, and a rate with no upper bound must lower V.
        """
        region = cell.region
        certain, choices, falls = [], [ZERO], []
        for move, jump in self.jumps(cell):
            ends = [move.rate.low, move.rate.high]
            if move.rate.high is None:
                falls.append(jump)
            elif move.rate.exact is None and all(i < len(region.limits) for i in jump.variables):
                least, most = jump.span(region.limits)
                ends = [move.rate.high] if least >= 0 else [move.rate.low] if most <= 0 else ends
            terms = [region.local(end) * jump for end in dict.fromkeys(ends) if end is not None]
            if len(terms) == 1:
                certain += terms
            elif len(choices := [a + b for a in choices for b in terms]) > _MAX_BOUNDS:
                return None
        total = Polynomial.total(certain)
        return [total + choice for choice in choices] + falls
