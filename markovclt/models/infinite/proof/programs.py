"""Propose functions V by linear programming, in floating point. Nothing here is trusted.

The coefficients u of V are variables that are numbered after x, so a drift on a cell is a
polynomial p(t) whose coefficients are linear in u. It is negative where some linear gⱼ(t) are not,
if p + Σ gⱼ sⱼ has negative coefficients for some polynomials sⱼ with none (Handelman, 1988). The
gⱼ are the cell's limits, and Σ |xᵢ| / reachᵢ − 1, which leaves out the states near the origin.

A `strict` program leaves room for rounding in every inequality. Some models need equalities.
"""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.expressions.constants import to_float
from markovclt.expressions.polynomials import Monomial, Polynomial, Rational
from markovclt.expressions.regions import Region
from markovclt.models.infinite.cells import Cell
from markovclt.models.infinite.proof.budget import Budget
from markovclt.models.infinite.proof.functions import StateFunction

_REACHES = [16**k for k in range(1, 6)]
_MAX_ENTRIES = 100_000
_SECONDS_A_PROGRAM = 1.0
_SHORT_DENOMINATOR = 10**5


def falling_functions(
    cells: Sequence[Cell], degree: int, budget: Budget, *, strict: bool
) -> Iterator[Iterator[StateFunction]]:
    """Those whose drift seems to be negative outside a small set, in groups, each best first.

    The first group has one reach for all the variables. The second has it shorter for some.
    """
    family = _Family(cells, degree)
    conditions = []
    for cell in cells:
        if not budget.may_search or (bounds := family.general.drift_bounds(cell)) is None:
            return
        conditions.append((cell.region, family.general.on(cell), bounds))
    solutions: list[Floats] = []

    def feasible(reach: Floats) -> bool:
        if not budget.may_search:
            return False
        program = _Program(family, strict)
        for region, height, bounds in conditions:
            program.require_growth(height, region, degree)
            for bound in bounds:
                program.require_negative(bound, region, reach)
        if (solution := program.solve()) is not None:
            solutions.append(solution)
        return solution is not None

    def shortened(reach: Floats, too_short: float) -> Floats:
        while too_short < 1 - max(0.1 / len(reach), 1 / reach.max()):
            too_short = math.sqrt(too_short)
            if feasible(reach * too_short):
                reach = reach * too_short
        return reach

    def proposals() -> Iterator[StateFunction]:
        # The last may be too near the edge of what is possible to survive rounding.
        for solution in [*solutions[:-3:-1], *solutions[:-2][:1]]:
            yield from family.near(solution)

    even = next(filter(feasible, (np.full(family.size, float(r)) for r in _REACHES)), None)
    if even is None:
        return
    reach = shortened(even, 1 / 16)
    yield proposals()
    solutions.clear()
    for axis in range(family.size if family.size > 1 else 0):
        squeeze = np.where(np.arange(family.size) == axis, 1 / 8, 2 ** (1 / (family.size - 1)))
        while reach[axis] > 16 and feasible(reach * squeeze):
            reach = shortened(reach * squeeze, 1 / 2)
    yield proposals()


def rising_functions(cells: Sequence[Cell], budget: Budget) -> Iterator[StateFunction]:
    """Linear ones whose least drift seems to be largest: everywhere, or else in endless cells."""
    family = _Family(cells, 1)
    falling = -family.general
    bounds = [(cell.region, falling.drift_bounds(cell)) for cell in cells if budget.may_search]
    far = [(region, drifts) for region, drifts in bounds if region.unlimited]
    for chosen in [bounds, far] if len(far) < len(bounds) else [bounds]:
        for strict in (True, False):
            program = _Program(family, strict, rising=True)
            for region, drifts in chosen:
                for drift in drifts or ():
                    program.require_negative(drift, region)
            if budget.may_search and (solution := program.solve()) is not None:
                yield from family.near(solution)


class _Family:
    """All V of a degree. The `leading` coefficients, of that degree, are shared by the phases."""

    def __init__(self, cells: Sequence[Cell], degree: int) -> None:
        self.size = len(cells[0].region.origin)
        axes, numbers = range(self.size), itertools.count(self.size)

        def general(monomials: list[Monomial]) -> Polynomial:
            return Polynomial({(*monomial, next(numbers)): 1 for monomial in monomials})

        shared = general(list(itertools.combinations_with_replacement(axes, degree)))
        phases = dict.fromkeys(cell.phase for cell in cells)
        lower = _monomials(axes, degree - 1)
        self.general = StateFunction(shared, {phase: general(lower) for phase in phases})
        self.leading, self.count = len(shared.terms), next(numbers) - self.size
        # The solver's tolerances are absolute, so a typical rate is made the unit.
        rates = [move.rate.low for cell in cells for move in cell.moves if move.rate.low]
        self.pace = Fraction(statistics.median_high([max(r.sizes) for r in rates] or [1]))

    def near(self, solution: Floats) -> Iterator[StateFunction]:
        """Simple fractions may restore an equality that rounding broke. Long ones are closer."""
        scaled = solution[: self.count] / np.abs(solution[: self.leading]).max()
        long = [Fraction(u) for u in scaled.tolist()]
        short = [u.limit_denominator(_SHORT_DENOMINATOR) for u in long]
        for values in [short, long] if short != long else [short]:
            by_phase = {phase: self._at(p, values) for phase, p in self.general.by_phase.items()}
            yield StateFunction(self._at(self.general.shared, values), by_phase)

    def _at(self, general: Polynomial, values: list[Fraction]) -> Polynomial:
        return Polynomial({term[:-1]: values[term[-1] - self.size] for term in general.terms})


class _Program:
    """The inequalities A z ≤ −margins, where z has u, a growth, and the coefficients of the sⱼ.

    If it is `rising`, the weights of x are not negative and sum to 1, and the growth is a margin
    to maximise. Otherwise V has no scale, so that any positive margin is as good as another.
    """

    def __init__(self, family: _Family, strict: bool, *, rising: bool = False) -> None:
        self._family, self._strict, self._rising = family, strict, rising
        self._columns = family.count + 1
        self._entries: list[tuple[int, int, float]] = []
        self._margins: list[float] = []

    def require_growth(self, height: Polynomial, region: Region, degree: int) -> None:
        """Only the highest terms decide whether V grows."""
        highest = itertools.combinations_with_replacement(region.unlimited, degree)
        rows = {monomial: self._new_row(len(set(monomial)) == 1) for monomial in highest}
        for term, c in height.terms.items():
            if term[:-1] in rows:
                self._add(rows[term[:-1]], term[-1] - self._family.size, -c)

    def require_negative(
        self, general: Polynomial, region: Region, reach: Floats | None = None
    ) -> None:
        present = {term[:-1] for term in general.terms}
        degree = max(map(len, present), default=0)
        axes = sorted({i for monomial in present for i in monomial})
        factors = []
        if reach is not None:
            beyond = _beyond(region, reach)
            if beyond.ceiling(region.limits) < 0:
                return
            if set(region.unlimited) <= set(axes):
                axes, factors = beyond.variables, [beyond]
        limited = [i for i in axes if i not in region.unlimited]
        factors += [-Polynomial.variable(i) + int(region.limits[i]) for i in limited]
        rows = {
            monomial: self._new_row(self._strict and monomial in present)
            if monomial
            else self._new_row(not self._rising)
            for monomial in _monomials(axes, degree)
        }
        if self._rising:
            self._add(rows[()], self._family.count, 1)
        for term, c in general.terms.items():
            self._add(rows[term[:-1]], term[-1] - self._family.size, c / self._family.pace)
        for factor, monomial in itertools.product(factors, _monomials(axes, degree - 1)):
            for term, c in factor.terms.items():
                self._add(rows[tuple(sorted(monomial + term))], self._columns, c)
            self._columns += 1

    def solve(self) -> Floats | None:
        from scipy import optimize, sparse

        if not 0 < len(self._entries) <= _MAX_ENTRIES:
            return None
        rows, columns, values = np.array(self._entries).T
        if not np.isfinite(values).all():
            return None
        places = (rows.astype(int), columns.astype(int))
        matrix = sparse.csr_array((values, places), shape=(len(self._margins), self._columns))
        margins, costs = np.array(self._margins), np.zeros(self._columns)
        ranges = np.tile([0.0, np.inf], (self._columns, 1))
        ranges[: self._family.count, 0] = -np.inf
        is_leading = np.arange(self._columns) < self._family.leading
        if self._rising:
            ranges[is_leading, 0], costs[self._family.count] = 0.0, -1.0
            ranges[self._family.count, 1] = np.abs(values).max()
            margins *= 1e-5
        outcome = optimize.linprog(
            costs,
            matrix,
            -margins,
            is_leading[None] * float(self._rising),
            [float(self._rising)],
            bounds=ranges,
            options={"time_limit": _SECONDS_A_PROGRAM},
        )
        return outcome.x if outcome.status == 0 and outcome.x[is_leading].any() else None

    def _new_row(self, has_room: bool) -> int:
        self._margins.append(float(has_room))
        return len(self._margins) - 1

    def _add(self, row: int, column: int, value: Rational) -> None:
        self._entries.append((row, column, to_float(value)))


def _beyond(region: Region, reach: Floats) -> Polynomial:
    """A whole multiple of Σ |xᵢ| / reachᵢ − 1, nearly, in local coordinates."""
    scale = 16 * reach.max()
    weights = np.rint(np.copysign(scale / reach, region.origin)).astype(int).tolist()
    return region.local(Polynomial.linear(-round(scale), weights))


def _monomials(axes: Sequence[int], degree: int) -> list[Monomial]:
    """Those up to a degree."""
    choose = itertools.combinations_with_replacement
    return [monomial for k in range(degree + 1) for monomial in choose(axes, k)]
