"""Check, in exact arithmetic, that a given V shows that no closed class is positive recurrent.

V is linear in x plus a constant for each phase, and its jumps are bounded. Suppose that

1. QV ≥ 0, except at finitely many states;
2. every exceptional state has a move that raises V, and every other has one that changes V;
3. the rates of the moves that lower V grow no faster than V does.

By 2, V has no largest value in a closed class: where V was largest, QV would be negative. So some
move in the class crosses a level k above the exceptional states. The convex function max(V − k, 0)
has a drift that is nowhere negative, and is positive before that move. Yet by 3 its mean drift
under a stationary law would be 0. Without 3, births at the rate n² + 1 and deaths at the rate n²
would pass, and they are stable. This extends the criterion of Sennott, Humblet and Tweedie (1985).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

from markovclt.expressions.constants import to_float
from markovclt.expressions.polynomials import Bound, Polynomial
from markovclt.models.infinite.cells import Cell
from markovclt.models.infinite.proof.budget import Budget
from markovclt.models.infinite.proof.functions import StateFunction
from markovclt.models.infinite.proof.outlines import finite_cover


def least_growth(function: StateFunction, cells: Sequence[Cell], budget: Budget) -> Bound | None:
    """A lower bound on QV, which is negative if there are exceptions. None if V shows nothing."""
    least: Bound = math.inf
    for cell in cells:
        growth = _growth_on(function, cell) if budget.may_check else None
        if growth is None:
            return None
        least = min(least, growth)
    return least


def finding(function: StateFunction, growth: Bound, names: Sequence[str], discrete: bool) -> str:
    weights = [Fraction(function.shared.slope(i)) for i in range(len(names))]
    unit = max(weights, key=abs)
    terms = [
        name if weight == unit else f"{float(weight / unit):.3g} {name}"
        for name, weight in zip(names, weights, strict=True)
        if weight
    ]
    subject = " + ".join(terms).replace("+ -", "- ")
    moving, far, back = ("growing", "large", "down") if unit > 0 else ("falling", "low", "up")
    if growth > 0:
        pace, per = to_float(Fraction(growth) / abs(unit)), "step" if discrete else "unit time"
        return f"{subject} keeps {moving}, by at least {pace:.3g} per {per}"
    return f"{subject} does not drift back {back} when it is {far}"


def _growth_on(function: StateFunction, cell: Cell) -> Bound | None:
    region, height = cell.region, function.on(cell)
    terms, sure_jumps = [], []
    for move, jump in function.jumps(cell):
        lowest, highest = jump.span(region.limits)
        if lowest == -math.inf or highest == math.inf or move.rate.low is None:
            return None
        if lowest < 0 < highest and move.rate.exact is None:
            return None
        if (rate := move.rate.high if lowest < 0 else move.rate.low) is None:
            return None
        if lowest < 0 and not _keeps_pace(region.local(rate), height, region.unlimited):
            return None
        terms.append(region.local(rate) * jump)
        if region.span(move.rate.low)[0] > 0:
            sure_jumps.append((lowest, highest))
    drift = Polynomial.total(terms)
    least = drift.span(region.limits)[0]
    rises, falls = any(low > 0 for low, _ in sure_jumps), any(high < 0 for _, high in sure_jumps)
    if least > 0 or (least == 0 and (rises or falls)):
        return least
    if not rises:
        return None
    # A multiple of the drift is whole, so that it is negative only if it is −1 or less.
    exceptions = finite_cover(-drift * drift.denominator - 1, region.limits)
    return None if exceptions is None else least


def _keeps_pace(rate: Polynomial, height: Polynomial, unlimited: list[int]) -> bool:
    """Whether the rate is at most a constant plus a multiple of V."""
    growing = [[i for i in monomial if i in unlimited] for monomial in rate.terms]
    if any(growing) and any(height.slope(i) < 0 for i in unlimited):
        return False
    return all(len(axes) == 1 and height.slope(axes[0]) > 0 for axes in growing if axes)
