"""Multifrontal GTH elimination of a sparse chain.

The factors are those of `dense`, stored front by front in the blocks that `fronts` draws. The
fronts are taken in turn, children first, and each goes through three stages:

1. Assembly adds the children's updates to the chain's own rates.
2. The pivots are eliminated, a panel of them at a time.
3. The product of the pivot columns and the pivot rows is taken off the update, for the parent.

After assembly a pivot row holds every rate out of its state, including the rate to the anchor. So
the pivot is the sum of that row, and as in `dense` nothing ever cancels.

In the kernels, f is a front, `pivots` and `border` are its numbers of states of each kind, and
`size` is their sum. A name that ends in `_at` is an address in bytes, as `blas` takes it. Other
places in `factors` and `stacks` are indices.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats, Indices
from markovclt._support.kernels import kernel
from markovclt._support.progress import progress
from markovclt.solvers.anchoring import SMALLEST_PIVOT, Trapped, eliminate_towards_likely_state
from markovclt.solvers.base import Elimination
from markovclt.solvers.blas import (
    divide_by_unit_upper,
    solve_lower,
    solve_unit_upper,
    subtract_product,
)
from markovclt.solvers.fronts import Fronts
from markovclt.solvers.walk import likely_state

_PANEL = 48  # pivots in one step
_UPDATE_ROWS = 2048  # rows of an update in one step
_FLOPS_BETWEEN_REPORTS = 4e9
_LARGEST_WEIGHT = 1e100
_BYTES = 8  # of an entry

# Sums may be reordered, so that they can be vectorised. With terms of one sign that is harmless.
_FAST = {"fastmath": {"reassoc", "contract"}}


class Multifrontal(Elimination):
    name = "multifrontal GTH"

    def __init__(
        self, rates: sparse.csr_array, recurrent: Indices, fronts: Fronts, flops: float
    ) -> None:
        self._fronts = fronts
        anchor, self._factors, weights = eliminate_towards_likely_state(
            lambda anchor: _eliminate(rates, fronts, anchor, flops), likely_state(rates, recurrent)
        )
        super().__init__(rates, anchor, weights)

    def substitute(self, rows: Floats) -> None:
        largest_border = int(np.diff(self._fronts.border_start).max())
        _substitute(self._fronts, self._factors, self.anchor, largest_border, rows)

    def solve_left(self, rhs: Floats) -> Floats:
        """The unchecked y with −yQ = rhs in every column but the anchor's, where y is 0."""
        position = self._fronts.position
        y = np.zeros(len(rhs) + 1)
        y[position] = rhs
        y[position[self.anchor]] = 0.0
        _divide_by_upper(self._fronts, self._factors, y)
        y[-1] = 0.0
        _balance(self._fronts, self._factors, y, np.inf)
        return y[position]


def _eliminate(
    rates: sparse.csr_array, fronts: Fronts, anchor: int, flops: float
) -> tuple[Floats, Floats]:
    """The factors, and unscaled π by state."""
    factors = np.zeros(fronts.block_start[-1])
    stacks = np.empty(fronts.stack_size)
    _place_rates(rates, fronts, anchor, factors)
    smallest = SMALLEST_PIVOT * rates.data.max()
    front, row, done = 0, 0, 0.0
    with progress("Eliminating states", flops) as report:
        while front < len(fronts.child):
            front, row, work, trapped = _advance(fronts, factors, stacks, front, row, smallest)
            if trapped >= 0:
                raise Trapped(int(np.argmax(fronts.position == trapped)))
            done += work
            report(done)
    weights = np.append(np.zeros(len(fronts.position)), 1.0)
    _balance(fronts, factors, weights, _LARGEST_WEIGHT)
    weights[fronts.position[anchor]] = weights[-1]  # in place of the dummy's
    return factors, weights[fronts.position]


def _place_rates(rates: sparse.csr_array, fronts: Fronts, anchor: int, factors: Floats) -> None:
    """Put −Q into the fronts, with the anchor's rates in the last row and column of each."""
    factors[fronts.destination] = -rates.data

    # That gave the anchor's rates to the dummy, so move them.
    leaving = np.arange(rates.indptr[anchor], rates.indptr[anchor + 1])
    entering = np.flatnonzero(rates.indices == anchor)
    factors[fronts.destination[leaving]] = 0.0
    factors[fronts.destination[entering]] = 0.0
    sources = np.searchsorted(rates.indptr, entering, side="right") - 1
    to_anchor, _ = _anchor_cells(fronts, sources)
    factors[to_anchor] = -rates.data[entering]
    _, from_anchor = _anchor_cells(fronts, rates.indices[leaving])
    factors[from_anchor] = -rates.data[leaving]

    # The dummy needs a way out, or its pivot would be zero.
    dummy_to_anchor, _ = _anchor_cells(fronts, np.array([anchor]))
    factors[dummy_to_anchor] = -rates.data.max()


def _anchor_cells(fronts: Fronts, states: Indices) -> tuple[Indices, Indices]:
    """Where `factors` holds the rate from each of these states to the anchor, and the rate back."""
    front = np.searchsorted(fronts.first, fronts.position[states], side="right") - 1
    pivot = fronts.position[states] - fronts.first[front]
    pivots = fronts.first[front + 1] - fronts.first[front]
    size = pivots + fronts.border_start[front + 1] - fronts.border_start[front]
    end_of_own_row: Any = fronts.block_start[front] + (pivot + 1) * size - 1
    in_last_row = fronts.block_start[front + 1] - pivots + pivot
    return end_of_own_row, in_last_row


def _shape(fronts: Fronts, f: int) -> tuple[int, int]:
    pivots = fronts.first[f + 1] - fronts.first[f]
    border = fronts.border_start[f + 1] - fronts.border_start[f]
    return pivots, border


def _scatter_add(
    into: Floats, base: int, values: Floats, start: int, places: Indices, low: int, high: int
) -> None:
    # Unsigned indices spare the test for a negative one, which doubles the speed.
    for j in range(low, high):
        into[np.uint64(base + places[np.uint64(j)])] += values[np.uint64(start + j)]


def _assemble(fronts: Fronts, factors: Floats, stacks: Floats, f: int) -> None:
    """Add the children's updates into the front's pivot rows, pivot columns and own update."""
    pivots, border = _shape(fronts, f)
    size = pivots + border
    pivot_rows = fronts.block_start[f]
    pivot_columns = pivot_rows + pivots * size
    update = fronts.update_start[f]
    places = fronts.in_parent
    for k in range(update, update + border * border):
        stacks[np.uint64(k)] = 0.0
    child = fronts.child[f]
    while child >= 0:
        # The child's border is sorted: low:split are pivots here, and split:high are in our border.
        low, high = fronts.border_start[child], fronts.border_start[child + 1]
        split = low
        while places[split] < pivots:
            split += 1
        for i in range(low, high):
            # This row of the child's update is stacks[start + low : start + high].
            start = fronts.update_start[child] + (i - low) * (high - low) - low
            if i < split:
                in_rows = pivot_rows + places[i] * size
                _scatter_add(factors, in_rows, stacks, start, places, low, high)
            else:
                row = places[i] - pivots
                in_columns = pivot_columns + row * pivots
                in_update = update + row * border - pivots  # its columns begin at `pivots`
                _scatter_add(factors, in_columns, stacks, start, places, low, split)
                _scatter_add(stacks, in_update, stacks, start, places, split, high)
        child = fronts.sibling[child]


def _factorize_diagonal(
    factors: Floats,
    corner: int,
    width: int,
    length: int,
    size: int,
    beyond: Floats,
    smallest: float,
) -> int:
    """GTH on a panel's width × width diagonal block. Returns the first pivot that fails, or −1.

    The block begins at `corner`. Its rows are `size` apart, and run on for `length` entries. What
    lies to the right of the block is summed into `beyond`, which is then updated as one column.
    """
    for i in range(width):
        total = 0.0
        for j in range(corner + i * size + width, corner + i * size + length):
            total += factors[np.uint64(j)]
        beyond[i] = total
    for k in range(width):
        row = corner + k * size
        pivot = -beyond[k]
        for j in range(k + 1, width):
            pivot -= factors[np.uint64(row + j)]
        if not pivot > smallest:
            return k
        factors[row + k] = pivot
        inverse = 1 / pivot
        beyond[k] *= inverse
        for j in range(k + 1, width):
            factors[np.uint64(row + j)] *= inverse
        for i in range(k + 1, width):
            below = corner + i * size
            rate = factors[np.uint64(below + k)]
            if rate != 0:
                beyond[i] -= rate * beyond[k]
                for j in range(k + 1, width):
                    factors[np.uint64(below + j)] -= rate * factors[np.uint64(row + j)]
    return -1


def _update_beyond_panel(front_at: int, pivots: int, border: int, start: int, stop: int) -> None:
    """Finish the rows and columns of the pivots start:stop, and update those of the later pivots.

                      panel    later pivots, border
    panel             corner   right
    later pivots      below    rest of the pivot rows
    border            side     rest of the pivot columns (the update is left for the end)
    """
    size = pivots + border
    width = stop - start
    later = pivots - stop
    corner_at = front_at + _BYTES * (start * size + start)
    right_at = corner_at + _BYTES * width
    below_at = corner_at + _BYTES * width * size
    side_at = front_at + _BYTES * (pivots * size + start)
    solve_lower(width, size - stop, corner_at, size, right_at, size)
    divide_by_unit_upper(later, width, corner_at, size, below_at, size)
    divide_by_unit_upper(border, width, corner_at, size, side_at, pivots)
    rows_at = below_at + _BYTES * width
    columns_at = side_at + _BYTES * width
    subtract_product(later, size - stop, width, below_at, size, right_at, size, rows_at, size)
    subtract_product(border, later, width, side_at, pivots, right_at, size, columns_at, pivots)


@kernel(_shape, _scatter_add, _assemble, _factorize_diagonal, _update_beyond_panel, **_FAST)
def _advance(
    fronts: Fronts, factors: Floats, stacks: Floats, f: int, row: int, smallest: float
) -> tuple[int, int, float, int]:
    """Go on from this row of front f, but only for a moment, so that Ctrl-C is heard.

    Each step finishes some rows of a front: a panel of pivots, or a part of the update.
    Returns the next front and row, the work done, and the position of a failed pivot or −1.
    """
    beyond = np.empty(_PANEL)
    work = 0.0
    while f < len(fronts.child) and work < _FLOPS_BETWEEN_REPORTS:
        pivots, border = _shape(fronts, f)
        size = pivots + border
        front_at = np.int64(factors.ctypes.data) + _BYTES * fronts.block_start[f]
        if row == 0:
            _assemble(fronts, factors, stacks, f)
        if row < pivots:
            stop = min(row + _PANEL, pivots)
            corner = fronts.block_start[f] + row * size + row
            failed = _factorize_diagonal(
                factors, corner, stop - row, size - row, size, beyond, smallest
            )
            if failed >= 0:
                return f, row, work, fronts.first[f] + row + failed
            _update_beyond_panel(front_at, pivots, border, row, stop)
            work += 2.0 * (stop - row) * (pivots - (row + stop) / 2) * (size + border - row)
        else:
            stop = min(row + _UPDATE_ROWS, size)
            border_row = row - pivots
            update = fronts.update_start[f] + border_row * border
            update_at = np.int64(stacks.ctypes.data) + _BYTES * update
            side_at = front_at + _BYTES * pivots * (size + border_row)
            right_at = front_at + _BYTES * pivots
            subtract_product(
                stop - row, border, pivots, side_at, pivots, right_at, size, update_at, border
            )
            work += 2.0 * (stop - row) * border * pivots
        if stop == size:
            f += 1
            row = 0
        else:
            row = stop
    return f, row, work, -1


@kernel(_shape, **_FAST)
def _divide_by_upper(fronts: Fronts, factors: Floats, y: Floats) -> None:
    """Replace y, which goes by position, by y U⁻¹: each pivot passes its share on."""
    for f in range(len(fronts.child)):
        pivots, border = _shape(fronts, f)
        first = fronts.first[f]
        for i in range(pivots):
            row, share = fronts.block_start[f] + i * (pivots + border), y[first + i]
            for j in range(i + 1, pivots):
                y[first + j] -= share * factors[row + j]
            for j in range(border):
                y[fronts.border[fronts.border_start[f] + j]] -= share * factors[row + pivots + j]


@kernel(_shape, **_FAST)
def _balance(fronts: Fronts, factors: Floats, weights: Floats, largest: float) -> None:
    """Turn flows from outside into weights, by the balance of flows as in `dense`.

    They go by position, and the last is the anchor's weight. With no flows they become unscaled π.
    From the root down, each row of a front adds its state's flow to the pivots before it.
    """
    for f in range(len(fronts.child) - 1, -1, -1):
        pivots, border = _shape(fronts, f)
        size = pivots + border
        first = fronts.first[f]
        pivot_rows = fronts.block_start[f]
        for i in range(size - 1, -1, -1):
            if i >= pivots:  # a border state, whose weight is known from an ancestor
                weight = weights[fronts.border[fronts.border_start[f] + i - pivots]]
                row = pivot_rows + pivots * size + (i - pivots) * pivots
            else:  # a pivot, whose inflow is now complete
                row = pivot_rows + i * size
                weight = weights[first + i] / factors[row + i]
                weights[first + i] = weight
                if weight > largest:  # rescale before the weights overflow
                    for k in range(first, len(weights)):
                        weights[k] /= weight
                    weight = 1.0
            for j in range(min(i, pivots)):
                weights[np.uint64(first + j)] -= weight * factors[np.uint64(row + j)]


@kernel(_shape)
def _substitute(
    fronts: Fronts, factors: Floats, anchor: int, largest_border: int, rhs: Floats
) -> None:
    """Replace each row of `rhs` by its solution: with L up the tree, then with U back down."""
    width, count = rhs.shape
    # x has a row per position, so that a front's pivots are one block. The dummy's row stays 0,
    # which is the anchor's b.
    x = np.zeros((count + 1, width))
    for state in range(count):
        if state != anchor:
            for k in range(width):
                x[fronts.position[state], k] = rhs[k, state]
    # A border's rows of x are scattered, so BLAS works on a copy of them.
    gathered = np.empty((largest_border, width))
    gathered_at = np.int64(gathered.ctypes.data)
    front_count = len(fronts.child)
    for turn in range(2 * front_count):
        upwards = turn < front_count
        f = turn if upwards else 2 * front_count - 1 - turn
        pivots, border = _shape(fronts, f)
        size = pivots + border
        front_at = np.int64(factors.ctypes.data) + _BYTES * fronts.block_start[f]
        x_at = np.int64(x.ctypes.data) + _BYTES * width * fronts.first[f]
        start = fronts.border_start[f]
        others = border - 1  # all but the anchor, where b is 0
        for i in range(others):
            for k in range(width):
                gathered[i, k] = x[fronts.border[start + i], k]
        if upwards:
            solve_lower(pivots, width, front_at, size, x_at, width)
            side_at = front_at + _BYTES * pivots * size
            subtract_product(
                others, width, pivots, side_at, pivots, x_at, width, gathered_at, width
            )
            for i in range(others):
                for k in range(width):
                    x[fronts.border[start + i], k] = gathered[i, k]
        else:
            right_at = front_at + _BYTES * pivots
            subtract_product(pivots, width, others, right_at, size, gathered_at, width, x_at, width)
            solve_unit_upper(pivots, width, front_at, size, x_at, width)
    for state in range(count):
        for k in range(width):
            rhs[k, state] = x[fronts.position[state], k]
