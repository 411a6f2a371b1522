"""Blocked GTH elimination of a dense matrix, with the bulk of the work in matrix products.

To eliminate a state is to remove it from the chain, and to send each transition into it on to
where it would have gone next. That is one step of Gaussian elimination on −Q. The pivot is the
exit rate of the state in the chain that remains.

Gaussian elimination finds the pivot by subtracting from the diagonal, which can cancel. GTH
(Grassmann, Taksar and Heyman, 1985) ignores the diagonal and adds up the rest of the row instead.
All entries off the diagonal are ≤ 0, so each `-=` on them below adds two numbers of one sign.

The result is −Q = LU in one array, with the anchor last. L holds the pivots and minus the rates
into each eliminated state. U has a unit diagonal, and holds minus that state's jump probabilities.

A panel is a run of consecutive pivots. To factorise its diagonal block, GTH needs no more of the
columns to the right than their sum in each row, which is called `beyond`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats, Indices
from markovclt._support.memory import require_memory
from markovclt._support.progress import progress
from markovclt.solvers.anchoring import SMALLEST_PIVOT, Trapped, eliminate_towards_likely_state
from markovclt.solvers.base import Elimination

_PANEL = 192  # pivots
_UNBLOCKED = 32  # a block with more pivots than this is split in two


class _Panel(NamedTuple):
    """Consecutive pivots, with the inverses of their diagonal blocks of L and U."""

    span: slice
    lower_inverse: Floats
    upper_inverse: Floats


class DenseElimination(Elimination):
    name = "dense GTH"

    def __init__(self, rates: sparse.csr_array, recurrent: Indices) -> None:
        count = rates.shape[0]
        require_memory(17.0 * count**2, f"Eliminating {count:,} dense states", "Use fewer states.")
        full = rates.toarray()
        with np.errstate(all="ignore"):
            anchor, (self._factors, self._panels), weights = eliminate_towards_likely_state(
                lambda anchor: _eliminate(full, anchor), _guess_anchor(full, recurrent)
            )
        super().__init__(full, anchor, weights)

    def substitute(self, rows: Floats) -> None:
        order = _anchor_last(rows.shape[1], self.anchor)
        factors = self._factors
        x = rows.T[order]
        # Not SciPy's triangular solver: its BLAS threads would compete with NumPy's.
        for span, lower_inverse, _ in self._panels:
            x[span] = lower_inverse @ (x[span] - factors[span, : span.start] @ x[: span.start])
        x[-1] = 0  # the anchor
        for span, _, upper_inverse in reversed(self._panels):
            x[span] = upper_inverse @ (x[span] - factors[span, span.stop :] @ x[span.stop :])
        rows.T[order] = x

    def solve_left(self, rhs: Floats) -> Floats:
        """The unchecked y with −yQ = rhs in every column but the anchor's, where y is 0."""
        order = _anchor_last(len(rhs), self.anchor)
        factors, y = self._factors, rhs[order]
        for span, _, upper_inverse in self._panels:
            y[span] = (y[span] - y[: span.start] @ factors[: span.start, span]) @ upper_inverse
        y[-1] = 0
        for span, lower_inverse, _ in reversed(self._panels):
            y[span] = (y[span] - y[span.stop :] @ factors[span.stop :, span]) @ lower_inverse
        return y[order]


def _guess_anchor(rates: Floats, recurrent: Indices) -> int:
    """The recurrent state with the largest ratio of rates in to rates out."""
    ones = np.ones(len(rates))
    attraction = (ones @ rates) / (rates @ ones)
    return int(recurrent[np.argmax(attraction[recurrent])])


def _anchor_last(count: int, anchor: int) -> Indices:
    """The order that swaps the anchor with the last state. It is its own inverse."""
    order = np.arange(count)
    order[[anchor, -1]] = order[[-1, anchor]]
    return order


def _eliminate(rates: Floats, anchor: int) -> tuple[tuple[Floats, list[_Panel]], Floats]:
    """The factors with their panels, and unscaled π."""
    count = rates.shape[0]
    panels = []
    order = _anchor_last(count, anchor)
    matrix = -rates
    matrix[[anchor, -1]] = matrix[[-1, anchor]]
    matrix[:, [anchor, -1]] = matrix[:, [-1, anchor]]
    with progress("Eliminating states", count) as report:
        for start in range(0, count - 1, _PANEL):
            panels.append(_eliminate_panel(matrix, start, min(start + _PANEL, count - 1)))
            report(start)
    # A zero pivot can turn later ones into NaN, so the first that fails is the one to blame.
    underflowed = ~(matrix.diagonal()[:-1] > SMALLEST_PIVOT * rates.max())
    if underflowed.any():
        raise Trapped(int(order[np.argmax(underflowed)]))
    return (matrix, panels), _weights(matrix)[order]


def _eliminate_panel(matrix: Floats, start: int, stop: int) -> _Panel:
    """Crout's order: bring the panel's rows and columns up to date, then factorise it."""
    done, panel, rest = slice(0, start), slice(start, stop), slice(stop, None)
    if start:
        matrix[panel, start:] -= matrix[panel, done] @ matrix[done, start:]
        matrix[rest, panel] -= matrix[rest, done] @ matrix[done, panel]
    beyond = matrix[panel, rest].sum(axis=1)
    lower_inverse, upper_inverse = _factorize_block(matrix[panel, panel], beyond)
    matrix[panel, rest] = lower_inverse @ matrix[panel, rest]
    matrix[rest, panel] = matrix[rest, panel] @ upper_inverse
    return _Panel(panel, lower_inverse, upper_inverse)


def _factorize_block(block: Floats, beyond: Floats) -> tuple[Floats, Floats]:
    """Factorise in place, given each row's sum beyond the block; return L⁻¹ and U⁻¹, both ≥ 0."""
    size = len(block)
    if size <= _UNBLOCKED:
        return _factorize_unblocked(block, beyond)
    first, second = slice(0, size // 2), slice(size // 2, size)
    lower_inverse, upper_inverse = np.zeros((2, size, size))

    beyond_first = beyond[first] + block[first, second].sum(axis=1)
    lower_inverse[first, first], upper_inverse[first, first] = _factorize_block(
        block[first, first], beyond_first
    )
    right = lower_inverse[first, first] @ block[first, second]
    below = block[second, first] @ upper_inverse[first, first]
    block[first, second] = right
    block[second, first] = below

    # `beyond` is a sum of columns, so it takes the same update as any other column.
    block[second, second] -= below @ right
    beyond_second = beyond[second] - below @ (lower_inverse[first, first] @ beyond[first])
    lower_inverse[second, second], upper_inverse[second, second] = _factorize_block(
        block[second, second], beyond_second
    )

    lower_inverse[second, first] = -lower_inverse[second, second] @ (
        below @ lower_inverse[first, first]
    )
    upper_inverse[first, second] = -upper_inverse[first, first] @ (
        right @ upper_inverse[second, second]
    )
    return lower_inverse, upper_inverse


def _factorize_unblocked(block: Floats, beyond: Floats) -> tuple[Floats, Floats]:
    """The same, a pivot at a time. Two identities turn into the inverses under the same updates:

    [ block  beyond  I ]      [ L and U  ·  L⁻¹ ]
    [   I      0     0 ]  →   [   U⁻¹    ·   ·  ]
    """
    size = len(block)
    work = np.zeros((2 * size, 2 * size + 1))
    work[:size, :size] = block
    work[:size, size] = beyond
    work[:size, size + 1 :] = work[size:, :size] = np.eye(size)
    for k in range(size):
        # Past these rows and columns, the identities still have zeros in column k and row k.
        rows, columns = slice(k + 1, size + k + 1), slice(k + 1, size + k + 2)
        pivot_row = work[k, columns]
        pivot = -pivot_row[: size - k].sum()  # the rest of the block's row, and `beyond`
        work[k, k] = pivot
        pivot_row /= pivot
        work[rows, columns] -= work[rows, k, None] * pivot_row
    block[:] = work[:size, :size]
    return work[:size, size + 1 :], work[size:, :size]


def _weights(factors: Floats) -> Floats:
    """Unscaled π, from the anchor backwards: π[k] × pivot k is the flow in from later states.

    weights[k] collects that flow until its turn comes.
    """
    count = len(factors)
    weights = np.zeros(count)
    weights[-1] = 1.0
    for k in range(count - 1, -1, -1):
        if k < count - 1:
            weights[k] /= factors[k, k]
        # A pivot may be as small as SMALLEST_PIVOT, so leave room for the next division.
        if weights[k] > 1e10:
            weights /= weights[k]
        weights[:k] -= weights[k] * factors[k, :k]
    return weights
