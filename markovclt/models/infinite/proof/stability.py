"""Check Foster's criterion for a given V, in exact arithmetic.

If V has finite sublevel sets, and QV is below a negative constant outside a finite set, then the
chain does not explode, it enters that set in a finite mean time from any start, and each of its
closed classes meets the set and is positive recurrent (Tweedie, 1975; Meyn and Tweedie, 1993).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.expressions.machine import LARGEST_VALUE
from markovclt.expressions.polynomials import Polynomial
from markovclt.models.infinite.cells import Cell
from markovclt.models.infinite.proof.budget import Budget
from markovclt.models.infinite.proof.functions import SLIGHT, StateFunction
from markovclt.models.infinite.proof.outlines import Corner, finite_cover, outline

_FEW_CORNERS = 64
_MOST_HULL_VARIABLES = 5


@dataclass(frozen=True, eq=False)
class Certificate:
    """`function` is V. Its drift is below a negative constant outside the hull of the `corners`.

    They have a column for each unbounded variable.
    """

    corners: Floats
    function: StateFunction

    @property
    def volume(self) -> float:
        """The number of points in a box round the corners."""
        return float(np.prod(np.ptp(self.corners, axis=0) + 1))


def certify(function: StateFunction, cells: Sequence[Cell], budget: Budget) -> Certificate | None:
    corners: set[Corner] = set()
    # A function that fails usually does so in the widest cells.
    for cell in sorted(cells, key=lambda cell: -len(cell.region.unlimited)):
        bounds = function.drift_bounds(cell) if budget.may_check else None
        if bounds is None or not _grows(function, cell):
            return None
        for bound in bounds:
            points = outline(bound, cell.region.limits) if budget.may_check else None
            if points is None:
                return None
            coordinates = cell.region.coordinates.values()
            corners.update(tuple(x.at(point) for x in coordinates) for point in set(points))
    # With no corner, not even where V is least, some rate must be negative.
    if not corners or any(max(x, -x) > LARGEST_VALUE for corner in corners for x in corner):
        return None
    return Certificate(_thinned(np.array(sorted(corners), dtype=float)), function)


def _grows(function: StateFunction, cell: Cell) -> bool:
    """Whether V is at least a multiple of the distance, at all but finitely many of the states."""
    region, height = cell.region, function.on(cell)
    if not region.unlimited:
        return True
    slope = SLIGHT * max(height.sizes, default=1)
    shortfall = Polynomial({(i,): slope for i in region.unlimited}) - height
    if shortfall.ceiling(region.limits) < np.inf:
        return True
    return finite_cover(shortfall, region.limits) is not None


def _thinned(points: Floats) -> Floats:
    """Fewer points with the same hull."""
    for axis in range(points.shape[1]):
        others = np.delete(points, axis, axis=1)
        order = np.lexsort((points[:, axis], *others.T))
        new_line = (np.diff(others[order], axis=0) != 0).any(axis=1)
        points = points[order[np.append(True, new_line) | np.append(new_line, True)]]
    if len(points) <= _FEW_CORNERS or points.shape[1] > _MOST_HULL_VARIABLES:
        return points
    from scipy.spatial import ConvexHull, QhullError

    try:
        return points[ConvexHull(points).vertices]
    except QhullError:  # they lie in a plane
        return points
