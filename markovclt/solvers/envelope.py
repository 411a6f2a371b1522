"""GTH elimination of many narrow components at once, each within its envelope.

The states are numbered so that a component is a run of them, and every transition out of it leads
to a lower number. `dense` explains the elimination. Row i of the factors can be nonzero only from
its first nonzero rate to the last column of any row up to i, and that stretch is all that is kept.
Left of the diagonal it holds the rates into eliminated states, on it the pivot, and right of it
the jump probabilities. All of these are stored as positive numbers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats, Indices
from markovclt._support.kernels import kernel
from markovclt._support.memory import require_memory


class Envelope(NamedTuple):
    """Row i runs over the columns low[i] to high[i]. Entry (i, j) is factors[origin[i] + j]."""

    low: Indices
    high: Indices
    origin: Indices
    factors: Floats


def extents(within: sparse.csr_array) -> tuple[Indices, Indices]:
    """`low` and `high`, from the rates within components."""
    low, high = np.arange(within.shape[0]), np.arange(within.shape[0])
    rows = np.flatnonzero(np.diff(within.indptr))
    if len(rows):
        low[rows] = np.minimum(rows, np.minimum.reduceat(within.indices, within.indptr[rows]))
        high[rows] = np.maximum(rows, np.maximum.reduceat(within.indices, within.indptr[rows]))
    return low, np.maximum.accumulate(high)


def work(low: Indices, high: Indices) -> Floats:
    """About how many multiplications each row takes."""
    states = np.arange(len(low))
    return (states - low + 1.0) * (high - states + 1.0)


def eliminate(within: sparse.csr_array, leaving: Floats) -> Envelope:
    """`leaving` is each state's total rate out of its component."""
    low, high = extents(within)
    ends = np.cumsum(high - low + 1)
    require_memory(8.0 * ends[-1], f"Eliminating {len(low):,} states", "Use a smaller model.")
    envelope = Envelope(low, high, ends - 1 - high, np.zeros(ends[-1]))
    envelope.factors[np.repeat(envelope.origin, np.diff(within.indptr)) + within.indices] = (
        within.data
    )
    _eliminate.sized(2 * work(low, high).sum())(envelope, leaving.copy())
    return envelope


@kernel()
def _eliminate(envelope: Envelope, leaving: Floats) -> None:
    """A row at a time. `leaving` is one more column, and ends as a probability too."""
    low, high, origin, factors = envelope
    for i in range(len(low)):
        row = origin[i]
        for k in range(low[i], i):
            rate = factors[row + k]
            if rate != 0:
                leaving[i] += rate * leaving[k]
                for j in range(k + 1, high[k] + 1):
                    factors[np.uint64(row + j)] += rate * factors[np.uint64(origin[k] + j)]
        pivot = leaving[i]
        for j in range(i + 1, high[i] + 1):
            pivot += factors[row + j]
        factors[row + i] = pivot
        leaving[i] /= pivot
        for j in range(i + 1, high[i] + 1):
            factors[row + j] /= pivot


@kernel()
def substitute(
    envelope: Envelope, starts: Indices, targets: Indices, rates: Floats, bounds: Indices, x: Floats
) -> None:
    """Replace r by the x with Ax = r, in the components bounds[c]:bounds[c + 1].

    `starts`, `targets` and `rates` are the compressed rows of the rates between components.
    """
    low, high, origin, factors = envelope
    for c in range(len(bounds) - 1):
        for i in range(bounds[c], bounds[c + 1]):
            total = x[i]
            for entry in range(starts[i], starts[i + 1]):
                total += rates[entry] * x[targets[entry]]
            for k in range(low[i], i):
                total += factors[origin[i] + k] * x[k]
            x[i] = total / factors[origin[i] + i]
        for i in range(bounds[c + 1] - 2, bounds[c] - 1, -1):
            for j in range(i + 1, high[i] + 1):
                x[i] += factors[origin[i] + j] * x[j]


@kernel()
def substitute_left(
    envelope: Envelope, starts: Indices, targets: Indices, rates: Floats, bounds: Indices, y: Floats
) -> None:
    """The same for yA = r. What flows out of these components is added to r further down."""
    low, high, origin, factors = envelope
    for c in range(len(bounds) - 2, -1, -1):
        for i in range(bounds[c], bounds[c + 1] - 1):
            for j in range(i + 1, high[i] + 1):
                y[j] += y[i] * factors[origin[i] + j]
        for i in range(bounds[c + 1] - 1, bounds[c] - 1, -1):
            y[i] /= factors[origin[i] + i]
            for k in range(low[i], i):
                y[k] += y[i] * factors[origin[i] + k]
            for entry in range(starts[i], starts[i + 1]):
                y[targets[entry]] += y[i] * rates[entry]
