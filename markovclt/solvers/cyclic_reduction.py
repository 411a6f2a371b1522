"""First passages of a chain on the levels 0, 1, 2, ..., each of which has the same phases.

The rates from a level to the next, within it and to the one before are the matrices `up`, `local`
and `down`. Entry (i, j) of G is the chance that the level first falls into phase j, from phase i.

Cyclic reduction (Bini and Meini, 1996) eliminates every other level, again and again. Its pivots
are sums of rates, as in `dense`, so nothing is subtracted and a small entry keeps its digits.
"""

from __future__ import annotations

import numpy as np

from markovclt._support.arrays import EPSILON, Floats

MOST_DOUBLINGS = 64

_UNBLOCKED = 32  # phases
_UNDERFLOW = 1e-290


def occupation_times(rates: Floats, leaving: Floats) -> Floats:
    """The mean time in j before leaving, from i. The diagonal of `rates` is ignored.

    This is the inverse of the matrix with −`rates` off its diagonal, and `leaving` as row sums.
    """
    size = len(rates)
    if size <= _UNBLOCKED:
        work = np.hstack([rates, leaving[:, None], np.eye(size)])
        for k in range(size):
            row = work[k, k + 1 :] / work[k, k + 1 : size + 1].sum()
            work[:, k + 1 :] += work[:, k, None] * row
            work[k, k + 1 :] = row
        return work[:, size + 1 :]
    first, second = slice(0, size // 2), slice(size // 2, size)
    across, back = rates[first, second], rates[second, first]
    alone = occupation_times(rates[first, first], leaving[first] + across.sum(axis=1))
    onward, visits = alone @ across, back @ alone
    times = np.empty((size, size))
    times[second, second] = occupation_times(
        rates[second, second] + back @ onward, leaving[second] + visits @ leaving[first]
    )
    times[first, second] = onward @ times[second, second]
    times[second, first] = times[second, second] @ visits
    times[first, first] = alone + times[first, second] @ visits
    return times


def returns_from_above(up: Floats, local: Floats, down: Floats) -> Floats | None:
    """`up` G: the rates of rising from one phase and coming back in another. None if it stalls."""
    returns, falling = np.zeros_like(up), down.sum(axis=1)
    # Only the phases that can rise, and those that a fall can end in, take part in the products.
    risers, ends = np.flatnonzero(up.any(axis=1)), np.flatnonzero(down.any(axis=0))
    block = np.ix_(risers, ends)
    up, local, down = up[risers], local.copy(), down[:, ends]
    forgetting = Forgetting()
    for _ in range(MOST_DOUBLINGS):
        rising = up.sum(axis=1)
        # Once a long fall forgets where it began, the rest is known, however heavy the load.
        if (end := forgetting.common_row(down)) is not None:
            returns[block] += np.outer(rising, end)
            return returns
        leaving = down.sum(axis=1)
        leaving[risers] += rising
        times = occupation_times(local, leaving)
        rises, falls = times[:, risers] @ up, times @ down
        gained = up @ falls
        returns[block] += gained
        local[block] += gained
        local += down @ rises[ends]
        up, down = up @ rises, down @ falls[ends]
        settled = (gained <= EPSILON * returns[block] + _UNDERFLOW).all()
        if settled and (rising <= EPSILON * (returns.sum(axis=1) + falling)[risers]).all():
            return returns
    return None


class Forgetting:
    """Watches a matrix that is squared repeatedly, for its rows to become proportional."""

    def __init__(self) -> None:
        self._nearly = False

    def common_row(self, matrix: Floats) -> Floats | None:
        """The row, scaled to sum to 1, that all but the empty ones equal in every entry."""
        totals = matrix.sum(axis=1)
        rows = matrix[totals > 0] / totals[totals > 0, None]
        if not len(rows):
            return None
        least, most = rows.min(axis=0), rows.max(axis=0)
        spread = ((most - least) / (most + _UNDERFLOW)).max()
        # Squaring squares the spread, which rounding would hide.
        agreed, self._nearly = self._nearly or spread <= 2 * EPSILON, spread <= 1e-8
        return rows[np.argmax(totals[totals > 0])] if agreed else None
