"""Propose functions V by linear programming, in floating point. Nothing here is trusted.

The coefficients u of V are variables that are numbered after x, so a drift on a cell is a
polynomial p(t) whose coefficients are linear in u. It is negative where some linear gⱼ(t) are not,
if p + Σ gⱼ sⱼ has negative coefficients for some polynomials sⱼ with none (Handelman, 1988). The
gⱼ are the cell's limits, and |x| − radius. For a linear p the condition is also necessary.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from markovclt._support.arrays import Floats
from markovclt.expressions.polynomials import Monomial, Polynomial
from markovclt.expressions.regions import Region
from markovclt.models.infinite.cells import Cell
from markovclt.models.infinite.proof.functions import StateFunction

_RADII = [16**k for k in range(1, 6)]
_MAX_ENTRIES = 40_000
_CALL_ENTRIES = 1000  # what a call to the solver costs, apart from its matrix
_SECONDS_A_PROGRAM = 2.0
_SHORT_DENOMINATOR = 10**5


class Budget:
    """Work is counted in matrix entries and not in seconds, so that outcomes can be repeated."""

    def __init__(self) -> None:
        self._left = 250_000

    def allows(self, entries: int) -> bool:
        self._left -= entries
        return self._left >= 0


def falling_functions(
    cells: Sequence[Cell], degree: int, budget: Budget, *, strict: bool
) -> Iterator[StateFunction]:
    """Those whose drift seems to be negative beyond some radius, from the least radius up.

    With `strict`, every inequality has room for rounding. Without, some may be equalities.
    """
    family = _Family(cells, degree)
    program = _Program(family, strict)
    for cell in cells:
        bounds = family.general.drift_bounds(cell)
        if bounds is None or not budget.allows(4 * sum(len(bound.terms) for bound in bounds)):
            return
        for bound in bounds:
            program.require_negative(bound, cell.region)
        if unlimited := cell.region.unlimited:
            # Only the highest terms decide whether V grows.
            height = family.general.on(cell)
            for monomial in itertools.combinations_with_replacement(unlimited, degree):
                program.require_positive(height, monomial, room=len(set(monomial)) == 1)
    solutions, too_small, enough = [], 1.0, math.inf
    while enough > max(too_small * (1 + 0.1 / family.size), too_small + 1):
        wider = [radius for radius in _RADII if radius > too_small]
        if enough == math.inf and not wider:
            break
        radius = wider[0] if enough == math.inf else math.sqrt(too_small * enough)
        if (solution := program.solve(budget, radius)) is None:
            too_small = radius
        else:
            solutions.append(solution)
            enough = radius
    for solution in [*solutions[:-3:-1], *solutions[:-2][:1]]:
        yield from family.near(solution)


def rising_functions(cells: Sequence[Cell], budget: Budget) -> Iterator[StateFunction]:
    """Linear ones with weights that sum to 1, whose least drift seems to be largest."""
    family = _Family(cells, 1)
    growth = family.count
    bounds = [(cell, (-family.general).drift_bounds(cell)) for cell in cells]
    far = [(cell, drifts) for cell, drifts in bounds if cell.region.unlimited]
    for chosen, strict in itertools.product([bounds, far][: 1 + (far != bounds)], (True, False)):
        program = _Program(family, strict, growth=growth)
        for cell, drifts in chosen:
            for drift in drifts or ():
                program.require_negative(drift, cell.region)
        if (solution := program.solve(budget, 0)) is not None:
            yield from family.near(solution)


class _Family:
    """All V of a degree. The terms of the highest degree are the same in every phase."""

    def __init__(self, cells: Sequence[Cell], degree: int) -> None:
        self.size = len(cells[0].region.origin)
        axes, numbers = range(self.size), itertools.count(self.size)

        def general(monomials: list[Monomial]) -> Polynomial:
            return Polynomial({(*monomial, next(numbers)): 1 for monomial in monomials})

        shared = general(list(itertools.combinations_with_replacement(axes, degree)))
        phases = dict.fromkeys(cell.phase for cell in cells)
        lower = _monomials(axes, degree - 1)
        self.general = StateFunction(shared, {phase: general(lower) for phase in phases})
        self.count = next(numbers) - self.size

    def near(self, solution: Floats) -> Iterator[StateFunction]:
        """Simple fractions may restore an equality that rounding broke. Long ones are closer."""
        unit = np.abs(solution[: len(self.general.shared.terms)]).max()
        long = [Fraction(round(u / unit * 2**50), 2**50) for u in solution[: self.count].tolist()]
        short = [u.limit_denominator(_SHORT_DENOMINATOR) for u in long]
        for values in (short, long):
            by_phase = {phase: self._at(p, values) for phase, p in self.general.by_phase.items()}
            yield StateFunction(self._at(self.general.shared, values), by_phase)

    def _at(self, general: Polynomial, values: list[Fraction]) -> Polynomial:
        return Polynomial({term[:-1]: values[term[-1] - self.size] for term in general.terms})


class _Program:
    """The inequalities (A + radius × B) z ≤ b, where z has u and then the coefficients of the sⱼ.

    With `growth`, the column of that number is a margin to maximise, and the weights sum to 1.
    """

    def __init__(self, family: _Family, strict: bool, growth: int | None = None) -> None:
        self._family, self._strict, self._growth = family, strict, growth
        self._columns = family.count + 1
        self._entries: list[tuple[int, int, float, float]] = []
        self._margins: list[float] = []
        self._farthest: list[float] = []  # the largest |x| in each row's cell

    def require_positive(self, general: Polynomial, monomial: Monomial, *, room: bool) -> None:
        row = self._new_row(float(room), math.inf)
        for term, c in general.terms.items():
            if term[:-1] == monomial:
                self._entries.append((row, term[-1] - self._family.size, -float(c), 0.0))

    def require_negative(self, general: Polynomial, region: Region) -> None:
        signs = [1 if start >= 0 else -1 for start in region.origin]
        distance = region.local(Polynomial.linear(0, signs))
        farthest = float(distance.ceiling(region.limits))
        axes = sorted({i for term in general.terms for i in term[:-1]})
        present = {term[:-1] for term in general.terms}
        degree = max(map(len, present), default=0)
        if self._growth is None and not set(region.unlimited) - set(axes):
            axes = [i for i, limit in enumerate(region.limits) if limit > 0]
        rows = {}
        for monomial in _monomials(axes, degree):
            room = not monomial or (self._strict and monomial in present)
            rows[monomial] = self._new_row(float(room), farthest)
        scale = 1.0
        if self._growth is None:
            scale = max((abs(float(c)) for c in general.terms.values()), default=1.0) ** 0.5
        else:
            self._margins[rows[()]] = 0.0
            self._entries.append((rows[()], self._growth, 1.0, 0.0))
        for term, c in general.terms.items():
            self._entries.append((rows[term[:-1]], term[-1] - self._family.size, c / scale, 0.0))
        limited = [i for i in axes if i not in region.unlimited]
        factors = [(-Polynomial.variable(i) + int(region.limits[i]), 0.0) for i in limited]
        if self._growth is None and set(distance.variables) <= set(axes):
            factors.append((distance, -1.0))
        for (factor, by_radius), monomial in itertools.product(
            factors, _monomials(axes, degree - 1)
        ):
            self._entries.append((rows[monomial], self._columns, 0.0, by_radius))
            for term, c in factor.terms.items():
                row = rows[tuple(sorted(monomial + term))]
                self._entries.append((row, self._columns, float(c), 0.0))
            self._columns += 1

    def solve(self, budget: Budget, radius: float) -> Floats | None:
        size = len(self._entries)
        if not 0 < size <= _MAX_ENTRIES or not budget.allows(size + _CALL_ENTRIES):
            return None
        rows, columns, fixed, by_radius = np.array(self._entries).T
        matrix = sparse.csr_array(
            (fixed + radius * by_radius, (rows.astype(int), columns.astype(int))),
            shape=(len(self._margins), self._columns),
        )
        beyond = np.flatnonzero(np.array(self._farthest) >= radius)
        margins, costs = np.array(self._margins)[beyond], np.zeros(self._columns)
        ranges = np.tile([0.0, np.inf], (self._columns, 1))
        ranges[: self._family.count, 0] = -np.inf
        weights = {}
        if self._growth is not None:
            is_weight = np.arange(self._columns) < self._family.size
            ranges[is_weight, 0], costs[self._growth] = 0.0, -1.0
            ranges[self._growth, 1] = np.abs(fixed).max()
            margins *= 1e-5 * np.abs(fixed[fixed != 0]).min()
            weights = {"A_eq": is_weight[None].astype(float), "b_eq": [1.0]}
        options = {"time_limit": _SECONDS_A_PROGRAM}
        outcome = linprog(
            costs, matrix[beyond], -margins, bounds=ranges, options=options, **weights
        )
        found = outcome.status == 0 and outcome.x[: len(self._family.general.shared.terms)].any()
        return outcome.x if found else None

    def _new_row(self, margin: float, farthest: float) -> int:
        self._margins.append(margin)
        self._farthest.append(farthest)
        return len(self._margins) - 1


def _monomials(axes: Sequence[int], degree: int) -> list[Monomial]:
    """Those up to a degree."""
    choose = itertools.combinations_with_replacement
    return [monomial for k in range(degree + 1) for monomial in choose(axes, k)]
