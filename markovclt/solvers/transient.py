"""Solve for a set of states that the chain is sure to leave, with no subtraction.

R holds the rates among the states, and `leak` each one's rate out of the set. With
A = diag(exit rates) − R, entry (i, j) of A⁻¹ is the mean time spent in j from a start in i.

A component is a set of states that all lead to one another. The components are solved one after
another, so a chain without cycles needs no elimination at all. The narrow ones go to `envelope`,
and a wide one to the dense or the multifrontal solver. There is no iteration, which could not give
a tiny entry its digits.

Only underflow can cost a nonnegative solution its digits. A product that underflows is a tiny
error in the chance of some jump, and it counts once for each jump that the chain makes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovclt._support.arrays import SMALLEST, Floats, Indices, Mask
from markovclt._support.kernels import Kernel
from markovclt.errors import AccuracyError
from markovclt.solvers import envelope
from markovclt.solvers.choice import ALWAYS_DENSE, suits_dense
from markovclt.solvers.dense import DenseElimination

if TYPE_CHECKING:
    from markovclt.solvers.multifrontal import Multifrontal

UNDERFLOW = 1e-320
"""Allows for two thousand products that underflow in the chance of one jump."""

_MOST_JUMPS = 1e300
_RESIDUAL_LIMIT = 1e-10  # at each state, relative to the terms of its equation
# A component is wide if it takes more multiplications than these, in all and for each state.
_WIDE_INTERPRETED, _WIDE_COMPILED, _WIDE_PER_STATE = 2e4, 3e7, 200


class TooManyJumps(AccuracyError):
    """The chain stays among the states for longer than floating point can count."""

    def __init__(self) -> None:
        super().__init__(
            "From some state the chain makes more than 1e280 transitions before its outcome is "
            "settled, which is beyond floating point. Use a smaller model, or a nearer target."
        )


class Transient:
    """A prepared for any number of solves.

    Attributes
    ----------
    exit_rate : of each state
    jumps : the mean number of jumps from each state until the set is left
    """

    def __init__(self, rates: sparse.csr_array, leak: Floats) -> None:
        self.exit_rate: Floats = rates.sum(axis=1) + leak
        self._order, component = _by_component(rates)
        self._bounds = np.flatnonzero(np.diff(component, prepend=-1, append=-1))
        # Each row is scaled by a power of two, which is exact, to an exit rate near 1.
        self._exit, exponent = np.frexp(self.exit_rate[self._order])
        self._rates = rates[self._order][:, self._order]
        source = np.repeat(np.arange(len(leak)), np.diff(self._rates.indptr))
        self._rates.data = np.ldexp(self._rates.data, -exponent[source])
        inside = component[source] == component[self._rates.indices]
        self._between = _entries(self._rates, ~inside)
        leaving = np.ldexp(leak[self._order], -exponent) + self._between.sum(axis=1)

        within = _entries(self._rates, inside)
        self._wide = {}
        for c in _wide_components(within, self._bounds):
            span = self._span(c)
            self._wide[c] = _eliminate_wide(within[span, span], leaving[span])
            inside[self._rates.indptr[span.start] : self._rates.indptr[span.stop]] = False
        self._envelope = envelope.eliminate(_entries(self._rates, inside), leaving)
        self.jumps = self.total(np.ones(len(leak)))

    def total(self, reward: Floats) -> Floats:
        """The mean total, from each state, of a reward of at most 1 in size for each visit."""
        rhs = reward[self._order] * self._exit
        x, done = rhs.copy(), 0
        with np.errstate(all="ignore"):
            for c, factors in self._wide.items():
                self._narrow(envelope.substitute, done, c, x)
                span, done = self._span(c), c + 1
                row = np.append(x[span] + self._between[span] @ x, 0.0)[None]
                factors.substitute(row)
                x[span] = row[0, :-1]
            self._narrow(envelope.substitute, done, len(self._bounds) - 1, x)
        if not np.abs(x).max() <= _MOST_JUMPS:  # NaN fails too
            raise TooManyJumps
        if rhs.min() >= 0:
            _check(x * self._exit, self._rates @ x + rhs)
        return self._in_given_order(x)

    def visits(self, start: Floats) -> Floats:
        """The mean number of visits to each state, given the chance of starting in each."""
        rhs = start[self._order]
        y, done = rhs.copy(), len(self._bounds) - 1
        for c, factors in reversed(self._wide.items()):
            self._narrow(envelope.substitute_left, c + 1, done, y)
            span, done = self._span(c), c
            y[span] = factors.solve_left(np.append(y[span], 0.0))[:-1]
            y += y[span] @ self._between[span]
        self._narrow(envelope.substitute_left, 0, done, y)
        _check(y * self._exit, y @ self._rates + rhs)
        return self._in_given_order(y * self._exit)

    def _narrow(self, sweep: Kernel, first: int, stop: int, x: Floats) -> None:
        """Substitute in the components first:stop, none of which is wide."""
        between, bounds = self._between, self._bounds[first : stop + 1]
        steps = (len(self._envelope.factors) + between.nnz) * (bounds[-1] - bounds[0]) / len(x)
        sweep.sized(steps)(self._envelope, between.indptr, between.indices, between.data, bounds, x)

    def _span(self, component: int) -> slice:
        return slice(int(self._bounds[component]), int(self._bounds[component + 1]))

    def _in_given_order(self, x: Floats) -> Floats:
        values = np.empty(len(x))
        values[self._order] = x
        return values


def _by_component(rates: sparse.csr_array) -> tuple[Indices, Indices]:
    """An order in which each component follows those that it leads to, and the component by place.

    Within a component, neighbours are kept close together (Cuthill and McKee's order, reversed).
    """
    _, component = csgraph.connected_components(rates, connection="strong")
    source, target = np.repeat(component, np.diff(rates.indptr)), component[rates.indices]
    # SciPy numbers the components in this order, but does not promise to.
    if (source < target).any():
        component, source = np.zeros_like(component), target
    banded = csgraph.reverse_cuthill_mckee(_entries(rates, source == target))
    order = banded[np.argsort(component[banded], kind="stable")]
    return order, component[order]


def _entries(matrix: sparse.csr_array, kept: Mask) -> sparse.csr_array:
    starts = np.append(0, np.cumsum(kept))[matrix.indptr].astype(matrix.indptr.dtype)
    return sparse.csr_array((matrix.data[kept], matrix.indices[kept], starts), shape=matrix.shape)


def _wide_components(within: sparse.csr_array, bounds: Indices) -> list[int]:
    work = np.add.reduceat(envelope.work(*envelope.extents(within)), bounds[:-1])
    most = _WIDE_INTERPRETED if within.shape[0] < ALWAYS_DENSE else _WIDE_COMPILED
    return np.flatnonzero(work > np.maximum(most, _WIDE_PER_STATE * np.diff(bounds))).tolist()


def _eliminate_wide(rates: sparse.csr_array, leaving: Floats) -> DenseElimination | Multifrontal:
    """All that is outside the component becomes one absorbing state, placed last."""
    count = len(leaving)
    merged = sparse.hstack([rates, sparse.csr_array(leaving[:, None])], format="csr")
    merged.resize((count + 1, count + 1))
    outside = np.array([count])
    try:
        if suits_dense(merged):
            return DenseElimination(merged, outside)
        from markovclt.solvers.sparse_choice import analysed  # loads numba

        return analysed(merged).eliminate(merged, outside)
    except AccuracyError:
        raise TooManyJumps from None


def _check(left: Floats, right: Floats) -> None:
    """The two sides of each equation must agree, unless they are near underflow."""
    floor = SMALLEST / _RESIDUAL_LIMIT * max(float(left.max()), 1.0)
    residual = float((np.abs(left - right) / (left + floor)).max())
    if not residual <= _RESIDUAL_LIMIT:
        raise AccuracyError(
            f"The solution for the states before the target failed its check (relative residual "
            f"{residual:.2g}). The chain's time scales are probably beyond floating point."
        )
