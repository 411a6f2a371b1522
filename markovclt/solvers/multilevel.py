"""The iterative solver, for chains whose factors would be too large.

The weights w, our estimate of π, start equal. Lumping cycles (see `aggregation`) bring them to
about the right size. Then both w and each solution b are refined in rounds. A round computes the
residual afresh, and takes a limited number of Krylov steps (see `krylov`) towards a correction.
For w the correction is relative, π ≈ w (1 + change), so that rare states count as much as any.

The last round's correction, which is applied as well, is the error estimate. A round must cut its
residual well, or its correction says nothing of the error. If it does not, a new attempt lumps the
states afresh by the present weights. After the last attempt the solver raises `NotConverged`.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from markovclt._support.arrays import EPSILON, Floats, Indices
from markovclt._support.kernels import kernel
from markovclt._support.progress import progress
from markovclt.errors import AccuracyError
from markovclt.solvers import aggregation
from markovclt.solvers.base import TOLERANCE, Factorization, Solution
from markovclt.solvers.krylov import Level, minimize_residual

_AIM = 1e-7  # for the relative error
_REDUCTION = 1e-2  # a round aims to multiply its residual by this,
_LEAST_REDUCTION = 0.1  # and has stalled if it does not reach this
_STEPS = (16, 16, 40)  # of one round, by attempt
_WARM_UP_CYCLES = 80
_ROUNDS = 20
_RESOLVED = 1e-200  # a smaller probability is given as 0
_TRICKLE = 1e-150  # the rate into each transient state, relative to the smallest rate
_TINY_MISFIT = _AIM**2 * 1e3


class NotConverged(AccuracyError):
    """The iteration cannot vouch for an answer, though elimination may."""


def multilevel_memory(rates: sparse.csr_array) -> float:
    """Bytes, roughly. Each Krylov step keeps two vectors."""
    return 120.0 * rates.nnz + 8.0 * rates.shape[0] * (2 * max(_STEPS) + 20)


class Multilevel(Factorization):
    name = "multilevel Krylov"
    resolution = _RESOLVED
    inaccuracy_advice = (
        "The iterative solver cannot resolve it. Make the chain small enough for elimination."
    )

    def __init__(self, rates: sparse.csr_array, recurrent: Indices) -> None:
        count = rates.shape[0]
        transient = np.ones(count, dtype=bool)
        transient[recurrent] = False
        self._rates = _irreducible(rates, np.flatnonzero(transient), int(recurrent[0]))
        self._weights = np.where(transient, _TRICKLE, 1.0) / len(recurrent)
        self._attempt = 0
        with np.errstate(all="ignore"), progress("Iterating on the distribution") as report:
            self._levels = aggregation.coarsen(self._rates, self._weights)
            for cycle, _ in enumerate(self._refine_weights()):
                report(cycle)
            self._top = Level(self._rates, self._weights, self._levels, reverse=False)
        self.stationary = np.where(transient | (self._weights < _RESOLVED), 0.0, self._weights)
        self.anchor = int(np.argmax(self.stationary))
        imbalance = self._weights @ self._rates / self._top.flow - 1
        self.residual = float(np.abs(imbalance[self.stationary > 0]).max())

    def solve(self, rhs: Floats, magnitude: Floats) -> Solution:
        values = np.empty(rhs.shape, order="F")
        noise = np.empty(rhs.shape, order="F")
        offsets = np.zeros(rhs.shape[1])
        residual = 0.0
        with (
            np.errstate(all="ignore"),
            progress("Solving Poisson's equation", len(offsets)) as report,
        ):
            for k, column in enumerate(rhs.T):
                values[:, k], noise[:, k], offsets[k], misfit = self._solve_column(column)
                residual = max(residual, misfit)
                report(k + 1)
        # The offset is the residual of π weighted by b: the error that π left in this mean.
        if (np.abs(offsets) > TOLERANCE * self.stationary @ magnitude).any():
            raise NotConverged("the distribution is not accurate enough for these measures")
        return Solution(values, noise, residual, offsets)

    def vouched_stationary(self) -> Floats:
        """A small residual can hide a bottleneck; a solve for a random reward cannot."""
        probe = np.random.default_rng(0).standard_normal((len(self.stationary), 1))
        probe -= self.stationary @ probe
        offset = self.solve(probe, np.abs(probe)).offset
        if np.abs(offset) > _AIM * np.linalg.norm(self.stationary):
            raise NotConverged("the chain has a bottleneck that hides errors")
        return self.stationary.copy()

    def _refine_weights(self) -> Iterator[None]:
        """Bring the weights to π. Yields before each cycle or round, for the progress bar."""
        for _ in range(_WARM_UP_CYCLES):
            yield
            if self._lumping_cycle() < 0.5:
                break
        for _ in range(_ROUNDS):
            yield
            self.stationary_error = self._krylov_round()
            if self.stationary_error <= _AIM:
                break
        # Residuals cannot see a flow below their rounding, but lumping subtracts nothing.
        settled = self.stationary_error <= _AIM and any(
            self._lumping_cycle() <= _AIM for _ in range(3)
        )
        if not settled:
            raise NotConverged("the iteration for the distribution did not settle")

    def _lumping_cycle(self) -> float:
        """Improve the weights, and return the largest change in the logarithm of one."""
        before = self._weights
        self._weights = aggregation.improve_weights(self._rates, before, self._levels)
        return self._largest_change(np.log(self._weights / before))

    def _krylov_round(self) -> float:
        """Correct the weights, and return the relative change if it can stand for the error."""
        weights = self._weights
        level = Level(self._rates, weights, self._levels, reverse=True)
        # A weight that is held up by the floor cannot balance, so its equation is scaled to zero.
        above_floor = weights > 1e10 * aggregation.NEGLIGIBLE
        scale = None if above_floor.all() else np.where(above_floor, 1.0, 0.0)
        imbalance = -level.apply(np.ones(len(weights)))  # inflow / outflow − 1
        if scale is not None:
            imbalance *= scale
        imbalance -= level.flow @ imbalance / level.flow.sum()
        change, reduction = self._round(level, imbalance, scale)
        # Rescale 1 + change so that the new weights still sum to 1.
        mean_change = weights @ change
        change = (change - mean_change) / (1 + mean_change)
        if not np.isfinite(change).all():
            raise NotConverged("the iteration for the distribution diverged")
        if np.abs(imbalance).max() < 64 * EPSILON:
            return _AIM  # nothing more to learn from residuals; the lumping cycles decide
        factor = np.maximum(1 + change, 0.05)  # a rough correction must not make a weight negative
        self._weights = aggregation.balance(self._rates, weights * factor)
        if reduction > _LEAST_REDUCTION:
            self._try_harder("the distribution")
            return np.inf
        return self._largest_change(change)

    def _solve_column(self, rhs: Floats) -> tuple[Floats, Floats, float, float]:
        """b, its last correction, the true mean of `rhs`, and the relative residual."""
        rates, exit_rate = self._rates, self._top.exit_rate
        b = np.zeros(len(rhs))
        rhs_norm = float(np.linalg.norm(rhs / exit_rate))
        if not rhs_norm:
            return b, b, 0.0, 0.0
        emphasis = None
        for _ in range(_ROUNDS):
            residual = rhs + _drift(rates.indptr, rates.indices, rates.data, b)
            # No b can remove the mean of the residual, since πQb = 0.
            offset = float(self._weights @ residual)
            residual = (residual - offset) / exit_rate
            misfit = float(np.linalg.norm(residual)) / rhs_norm
            change, reduction = self._round(self._top, residual, emphasis)
            change -= change[self.anchor]
            b += change
            if not np.isfinite(change).all():
                break
            if reduction > _LEAST_REDUCTION:
                self._try_harder("Poisson's equation")
                self._top = Level(rates, self._weights, self._levels, reverse=False)
            elif misfit <= 100 * _AIM:
                if self._deviation(change) <= _AIM * self._deviation(b):
                    return b, change, offset, misfit * reduction
                if misfit <= _TINY_MISFIT:
                    # A rare event: what is left lies in likely states, below the others' rounding.
                    emphasis = np.sqrt(self._top.flow)
        raise NotConverged("the iteration for Poisson's equation did not settle")

    def _round(self, level: Level, residual: Floats, scale: Floats | None) -> tuple[Floats, float]:
        """A correction, minimising the residual times `scale`, and the reduction achieved."""
        steps = _STEPS[self._attempt]
        if scale is None:
            return minimize_residual(level.apply, level.precondition, residual, _REDUCTION, steps)
        inverse = np.where(scale != 0, 1 / scale, 0.0)
        return minimize_residual(
            lambda x: scale * level.apply(x),
            lambda r: level.precondition(inverse * r),
            scale * residual,
            _REDUCTION,
            steps,
        )

    def _try_harder(self, what: str) -> None:
        """Begin the next attempt, if there is one."""
        if self._attempt + 1 == len(_STEPS):
            raise NotConverged(f"the iteration for {what} stalled")
        self._attempt += 1
        self._levels = aggregation.coarsen(self._rates, self._weights)

    def _largest_change(self, change: Floats) -> float:
        return float(np.abs(change[self._weights > _RESOLVED]).max(initial=0))

    def _deviation(self, b: Floats) -> float:
        """√(Σ π q Δb²) over the transitions: the norm of b whose square gives the variance."""
        rates = self._rates
        return float(np.sqrt(self._weights @ _spread(rates.indptr, rates.indices, rates.data, b)))


def _irreducible(rates: sparse.csr_array, transient: Indices, source: int) -> sparse.csr_array:
    """Feed the transient states from `source`, at a rate too small to change any result.

    The iteration divides by weights and flows, so every state needs some.
    """
    if not len(transient):
        return rates
    trickle = np.full(len(transient), _TRICKLE * rates.data.min())
    return rates + sparse.csr_array(
        (trickle, (np.full_like(transient, source), transient)), rates.shape
    )


@kernel()
def _drift(starts: Indices, targets: Indices, rates: Floats, b: Floats) -> Floats:
    """Qb from the steps of b, which is accurate even where b is large."""
    drift = np.zeros(len(b))
    for state in range(len(b)):
        for k in range(starts[state], starts[state + 1]):
            drift[state] += rates[k] * (b[targets[k]] - b[state])
    return drift


@kernel()
def _spread(starts: Indices, targets: Indices, rates: Floats, b: Floats) -> Floats:
    """Σ q Δb² over the transitions that leave each state."""
    spread = np.zeros(len(b))
    for state in range(len(b)):
        for k in range(starts[state], starts[state + 1]):
            spread[state] += rates[k] * (b[targets[k]] - b[state]) ** 2
    return spread
