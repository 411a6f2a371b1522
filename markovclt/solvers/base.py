"""What every solver provides, and the checks that every direct solve must pass.

A solver is given the rates R between distinct states of a chain with one closed class. A state's
exit rate is the sum of its row of R, and the generator is Q = R − diag(exit rates). The solver
finds the stationary distribution π, with πQ = 0, and solves Poisson's equation −Qb = r.

That equation fixes b only up to a constant. So the solver picks a likely state of the closed
class, the anchor, sets b(anchor) = 0, and solves the equations of all the other states. Every
state leads to the anchor, so their matrix has an inverse, and the inverse has no negative entry:
entry (i, j) is the mean time spent in j on the way from i to the anchor.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from markovclt._support.arrays import EPSILON, SMALLEST, Floats
from markovclt.errors import AccuracyError

TOLERANCE = 1e-6
"""The largest estimated relative error in a result that we return without complaint."""

_RESIDUAL_LIMIT = 1e-10  # at each state, relative to the terms of its equation
_ELIMINATION_ERROR = 16 * EPSILON  # in b, relative to the solution for `magnitude`
_UNDERFLOW = 1e-290  # added to denominators, so that a state whose terms underflow passes
_MANY_COLUMNS = 8
_TOO_STIFF = (
    "The chain is so nearly decomposable that the last digits of its rates decide the answer. "
    "Use exact fractions (closedform), or study its parts separately."
)


@dataclass(frozen=True, eq=False)
class Solution:
    """Solutions of Poisson's equation, with a row per state and a column per right-hand side.

    Attributes
    ----------
    values : b, which is 0 at the anchor
    noise : an estimate of the error in each entry of b
    residual : the largest relative residual
    offset : the mean under π that the solver found in each right-hand side, and took off
    """

    values: Floats
    noise: Floats
    residual: float
    offset: Floats | float = 0.0

    def require_accuracy(self, what: str) -> None:
        """Raise unless each column's error is small against its largest entry."""
        error = np.abs(self.noise).max(axis=0)
        size = np.abs(self.values).max(axis=0)
        if (error > TOLERANCE * size).any():
            worst = int(np.argmax(error - TOLERANCE * size))
            raise AccuracyError(
                f"{what} cannot be trusted: its entries reach {size[worst]:.3g} and may be off by "
                f"{error[worst]:.3g}. {_TOO_STIFF}"
            )


class Factorization(ABC):
    """A chain prepared for any number of Poisson solves.

    Attributes
    ----------
    name : of the solver, as the diagnostics give it
    anchor : the state at which every solution is 0
    stationary : π
    residual : the largest relative gap between the flows into and out of a state
    stationary_error : the relative error of any entry of π, beyond rounding
    resolution : the probability below which an entry of π may be given as 0
    inaccuracy_advice : what to tell the user if a result is not accurate enough
    """

    name: str
    anchor: int
    stationary: Floats
    residual: float
    stationary_error = 0.0
    resolution = SMALLEST
    inaccuracy_advice = _TOO_STIFF

    @abstractmethod
    def solve(self, rhs: Floats, magnitude: Floats) -> Solution:
        """Solve and check. `magnitude` bounds the terms whose rounding went into `rhs`.

        Each column of `rhs` has mean zero under π, unless the anchor is absorbing.
        """

    def vouched_stationary(self) -> Floats:
        """A copy of π for the user. An iterative solver checks it further first."""
        return self.stationary.copy()


class Elimination(Factorization):
    """A direct solver whose pivots are sums of rates (Grassmann, Taksar and Heyman, 1985).

    With no subtraction in the factors, π and the solution for a nonnegative right-hand side are
    accurate entry by entry. Solving for `magnitude` therefore bounds the error of a signed solve.
    """

    def __init__(self, rates: sparse.csr_array | Floats, anchor: int, weights: Floats) -> None:
        """`weights` is π times any positive number."""
        self._rates = rates
        self._exit_rate = rates @ np.ones(rates.shape[0])
        self.anchor = anchor
        self.stationary = weights / weights.sum()
        outflow = self.stationary * self._exit_rate
        floor = _UNDERFLOW * max(float(self._exit_rate.max()), 1.0)
        imbalance = np.abs(self.stationary @ rates - outflow) / (outflow + floor)
        self.residual = self._checked(imbalance, "stationary distribution")

    @abstractmethod
    def substitute(self, rows: Floats) -> None:
        """Replace each row, a right-hand side, by its unchecked solution."""

    def solve(self, rhs: Floats, magnitude: Floats) -> Solution:
        count, width = rhs.shape
        # One pass over the factors solves for the right-hand sides and for their magnitudes.
        rows = np.empty((2 * width, count))
        values, bounds = rows[:width], rows[width:]
        values[:] = rhs.T
        bounds[:] = magnitude.T
        with np.errstate(all="ignore"):
            self.substitute(rows)
            # For a few columns, one at a time is faster than transposing them.
            if width < _MANY_COLUMNS:
                misfits = np.array(
                    [self._misfit(values[k], bounds[k], rhs[:, k]) for k in range(width)]
                )
            else:
                misfits = self._misfit(values, bounds, rhs.T)
        residual = self._checked(misfits, "solution of Poisson's equation")
        bounds *= _ELIMINATION_ERROR
        return Solution(values.T, bounds.T, residual)

    def _misfit(self, b: Floats, bound: Floats, rhs: Floats) -> Floats:
        """The largest error in b = (Rb + r) / exit rate, relative to `bound`, for each row."""
        misfit = (self._rates @ b.T).T
        misfit += rhs
        misfit /= self._exit_rate
        misfit -= b
        misfit /= bound + _UNDERFLOW
        misfit[..., self.anchor] = 0  # its equation is not among those solved
        return np.abs(misfit, out=misfit).max(axis=-1)

    def _checked(self, misfit: Floats, what: str) -> float:
        residual = float(misfit.max(initial=0.0))
        if not residual <= _RESIDUAL_LIMIT:  # NaN fails too
            raise AccuracyError(
                f"The {what} failed its check ({self.name} solver, relative residual "
                f"{residual:.2g}). The chain's time scales are probably beyond the range of "
                "floating point. Use exact fractions (closedform), or study its parts separately."
            )
        return residual
