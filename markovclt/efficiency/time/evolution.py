"""Follow a chain, and the moments of its functionals, forward from a starting distribution.

`moments` has the equations, in p (the law of the state), m and S. `propagators` has the ways to
advance them over one interval. This module chooses the intervals, which grow geometrically, and
for each the cheaper of two ways:

- Tick by tick. A tick is one step in discrete time. In continuous time it is an event of a Poisson
  clock that is a little faster than any state's exit rate (uniformization). The work grows with
  the length of the interval.
- One Krylov step. Its work does not depend on the length, but it needs a sparse LU, and it may
  fail to settle. The interval is then shortened.

The start is forgotten once p is π and the covariance grows at its long-run rate. From then on the
moments are linear in time, or quadratic with several endings, and no more work is needed.
"""

from __future__ import annotations

import math

import numpy as np

from markovclt._support.arrays import Floats
from markovclt._support.memory import fits_in_memory
from markovclt._support.progress import progress
from markovclt.efficiency.time.dynamics import CALL_OVERHEAD, Dynamics, too_stiff
from markovclt.efficiency.time.moments import MomentEquations, Rewards
from markovclt.efficiency.time.propagators import (
    MAX_DIMENSION,
    powered,
    repeated,
    shift_and_invert,
    uniformized,
)

MAX_WORK = 1e11
"""In multiplications, of which about a billion take a second."""

_TOLERANCE = 1e-10  # the relative error allowed in one Krylov step
_FORGOTTEN = 1e-9  # the relative distance from the long run at which the start is forgotten
_SPENT = 1e-20  # the share of their peak at which the earnings of transient states are over
_EMPTYING = 1e-8  # the share left in transient states by a step that need not grow
_UNDERFLOW = 1e-290
_LOST_MASS = 1e-7  # an interval that changes the sum of p by more has lost its accuracy
_FIRST_TICKS = 48  # in the first interval
_GROWTH = 7  # an interval is up to this many times as long as all those before it
_CANCELLING = 0.999  # a squared mean above this share of the second moment costs three digits
_DENSE_POWERS = 500  # in discrete time, a system this small is advanced by matrix powers


class Path:
    """The law of the state at `time`, and the mean and covariance of the totals earned so far.

    Without `moments` it follows the law alone. Its arrays are replaced and never changed in place,
    so a shallow copy is a snapshot that can be advanced by itself.
    """

    def __init__(self, dynamics: Dynamics, start: Floats, *, moments: bool = True) -> None:
        self._dynamics = dynamics
        self._size = size = len(dynamics.rows) if moments else 0
        self._rewards = Rewards.of(dynamics.linear, dynamics.rows[:size])
        self.time = 0.0
        self.p = start
        self.total = np.zeros(size)
        self.covariance = np.zeros((size, size))
        self._m = np.zeros((len(start), size))  # for the totals less their means
        self._forgotten = False
        self._peak = np.zeros(len(dynamics.rows))  # of the mean of `_sizes`, while totals are kept
        self._sizes = np.abs(dynamics.centred)
        if size and len(passing := dynamics.transient):
            # Jumps whose rewards cancel in the mean still add to the variance.
            moves, jumps = dynamics.linear.chain.transitions, np.abs(self._rewards.jump.T)
            gross = np.column_stack([moves.per_state(jump, len(start)) for jump in jumps])
            self._sizes[passing] += gross[passing]
        self._longest = math.inf  # a limit on intervals, once a Krylov step has failed

    def advance_to(self, end: float) -> None:
        dynamics = self._dynamics
        with progress("Following the chain through time", end) as report:
            while self.time < end and not self._forgotten:
                self._foresee(end)
                length = max(_GROWTH * self.time, _FIRST_TICKS / dynamics.clock)
                length = self._step(min(length, self._longest, end - self.time))
                self.time = end if length == end - self.time else self.time + length
                report(self.time)
        if self._size:
            rest = end - self.time
            self.total = self.total + rest * dynamics.long_run
            self.covariance = self.covariance + rest * self._long_run_growth(rest)
            if dynamics.apart is not None:
                self._m = self._m + rest * dynamics.pi[:, None] * dynamics.apart
        self.time = end

    def _long_run_growth(self, length: float) -> Floats:
        """The covariance's mean rate of growth over this long, once the start is forgotten."""
        dynamics, apart = self._dynamics, self._dynamics.apart
        if apart is None:
            return dynamics.covariance
        cross = (self._m + length / 2 * dynamics.pi[:, None] * apart).T @ apart
        return np.asarray(dynamics.covariance + cross + cross.T)

    def _work(self, length: float) -> tuple[float, float]:
        """The work in an interval, tick by tick and by a Krylov step (infinite if ruled out)."""
        dynamics, size, count = self._dynamics, self._size, len(self.p)
        one_tick = (size + 1) * (dynamics.forward.nnz + count * (size + 4)) + CALL_OVERHEAD
        by_ticks = one_tick * (length * dynamics.clock + 25)
        if length * dynamics.clock <= 2 * _FIRST_TICKS:
            return by_ticks, math.inf
        factorizing, entries = dynamics.factor_work
        if not fits_in_memory(30 * entries + 8.0 * (MAX_DIMENSION + 8) * (size + 1) * count):
            return by_ticks, math.inf
        one_basis_vector = 2 * one_tick + (size + 1) * (entries + 150 * count)
        return by_ticks, factorizing + 60 * one_basis_vector

    def _foresee(self, end: float) -> None:
        """Refuse at once what would reach the limit on work later."""
        dynamics = self._dynamics
        until_forgotten = max(min(end, 20 * dynamics.memory_time) - self.time, 0)
        by_ticks, by_krylov = self._work(until_forgotten)
        # While the law travels, a Krylov step can cover only a few of its widths, or about √time.
        travel = math.sqrt(min(end, dynamics.memory_time) * self.time) - self.time
        krylov_steps = max(1, 2 * travel / self._longest)
        dynamics.require_work(min(by_ticks, by_krylov * krylov_steps))

    def _step(self, length: float) -> float:
        """Advance by `length`, or by less if that is too hard. Return how far."""
        dynamics = self._dynamics
        by_ticks, by_krylov = self._work(length)
        ticking = by_ticks <= by_krylov
        if ticking:
            # Only between intervals can we see that the start is forgotten, so keep them short.
            ticks = max(math.floor(self.time * dynamics.clock / 2), 256)
            length = min(length, ticks / dynamics.clock)
        # Taking off the rate of earning keeps the second moments near the covariances. If the
        # present rate turns out to be far from the interval's own, a second try uses that.
        drift = (self.p @ dynamics.rates)[: self._size]
        if self._size:
            self._peak = np.maximum(self._peak, np.abs(self.p) @ self._sizes)
        for last_try in (False, True):
            equations = MomentEquations(dynamics.linear, dynamics.forward, self._rewards, drift)
            y = self._propagate(equations, length, ticking)
            if y is None:
                self._longest = max(length // 4, 1) if dynamics.discrete else length / 4
                return 0.0
            _, m, second = equations.split(y)
            excess = m.sum(axis=0)  # the mean earned beyond the drift
            if last_try or (excess**2 <= _CANCELLING * second.diagonal()).all():
                break
            drift = drift + excess / length
        # Each success relaxes the limit that a failure has set.
        if ticking:
            self._longest *= 1 + length / (self.time + length)
        else:
            self._longest *= 1.5
        if dynamics.discrete and self._longest < math.inf:
            self._longest = math.ceil(self._longest)
        assert y is not None
        left = self._left(self.p)
        self._accept(equations, y, drift * length)
        if not ticking and self._left(self.p) < _EMPTYING * left:
            self._longest = length  # A longer step would leave the same rounding, and be stiffer.
        return length

    def _propagate(self, equations: MomentEquations, length: float, ticking: bool) -> Floats | None:
        """The vector (p, m, S) after the interval, or None if a Krylov step does not settle."""
        dynamics = self._dynamics
        y = np.concatenate([self.p, self._m.ravel(), self.covariance.ravel()])
        by_ticks, by_krylov = self._work(length)
        dynamics.spend(by_ticks if ticking else by_krylov)
        if ticking and dynamics.discrete:
            return repeated(equations.slope, y, round(length))
        if ticking:
            return uniformized(equations.slope, y, dynamics.clock, length)
        if dynamics.discrete and len(y) <= _DENSE_POWERS:
            return powered(equations.slope, y, round(length))
        return self._krylov_step(equations, y, length)

    def _accept(self, equations: MomentEquations, y: Floats, earned: Floats) -> None:
        """Take y as the new state. `earned` is what the drift took off over the interval."""
        p, m, second = equations.split(y)
        mass = p.sum()
        if not abs(mass - 1) <= _LOST_MASS:
            raise too_stiff()
        p, m, second = p / mass, m / mass, second / mass
        # Move the remaining mean into `total`, so that the next interval starts centred.
        excess = m.sum(axis=0)
        self.p = p
        self._m = m - np.outer(p, excess)
        self.total = self.total + earned + excess
        self.covariance = (second + second.T) / 2 - np.outer(excess, excess)
        if self._close(p, self._dynamics.pi, _FORGOTTEN) and self._has_ended():
            self._forgotten = self._grows_at_long_run_rate(equations)

    def _left(self, p: Floats) -> float:
        """The mass in transient states."""
        return float(np.abs(p[self._dynamics.transient]).sum())

    def _has_ended(self) -> bool:
        """Whether what is left in transient states is too little to count, wherever it may go."""
        left = self._left(self.p)
        usual = np.maximum(self._peak, self._dynamics.pi @ self._sizes)
        return bool((left * self._sizes.max(axis=0) <= _SPENT * usual + _UNDERFLOW).all())

    def _grows_at_long_run_rate(self, equations: MomentEquations) -> bool:
        """Whether the covariance does. p can be π long before, as after a stationary start."""
        if not self._size:
            return True
        slope = equations.second_slope(self.p, self._m)
        long_run = self._long_run_growth(float(self._dynamics.discrete))
        deviation = np.sqrt(np.abs(long_run.diagonal()))
        gross = np.abs(self._m).T @ np.abs(equations.rates)  # for the rounding in `slope`
        slack = _FORGOTTEN * np.outer(deviation, deviation) + 1e-12 * (gross + gross.T)
        if len(self._dynamics.transient):
            so_far = np.sqrt(np.abs(self.covariance.diagonal()))
            slack += _SPENT * self._dynamics.clock * np.outer(so_far, so_far) + _UNDERFLOW
        return bool((np.abs(slope - long_run) <= slack).all())

    def _close(self, p: Floats, other: Floats, tolerance: float) -> bool:
        """Whether two laws agree, also on the rare states that a measure depends on."""
        gap = np.abs(p - other)
        either = np.abs(p) + self._dynamics.pi
        allowed = tolerance * (either @ self._sizes)
        if len(self._dynamics.transient):
            allowed += _SPENT * self._peak + _UNDERFLOW
        return bool(gap.sum() <= tolerance and (gap @ self._sizes <= allowed).all())

    def _expected_deviations(self, length: float) -> Floats:
        """Roughly each total's standard deviation after `length` more time, or 1 if it has none."""
        dynamics, size = self._dynamics, self._size
        long_run = np.abs(dynamics.covariance.diagonal()[:size]) * length
        # One tick's worth keeps a total that is deterministic so far from swamping p.
        law = dynamics.pi.copy()
        law[dynamics.transient] = np.abs(self.p[dynamics.transient])
        tick = law @ self._sizes[:, :size] / dynamics.clock
        spread = (np.abs(self._m).sum(axis=0) + tick) ** 2
        now = np.sqrt(np.abs(self.covariance.diagonal()) + spread + 1e-6 * long_run)
        return np.where(now > 1e-150, now * math.sqrt(1 + length / self.time), 1.0)

    def _krylov_step(self, equations: MomentEquations, y: Floats, length: float) -> Floats | None:
        dynamics = self._dynamics
        # p, m and S have different units. Counting each total in its own standard deviations
        # makes them all about as large as p. The transient states keep their digits as they empty.
        scale = self._expected_deviations(length)
        left = self._left(self.p) + _UNDERFLOW
        units = np.tile(np.append(1.0, scale), (len(self.p), 1))
        if len(passing := dynamics.transient):
            # The mean of a rare reward is far below its standard deviation.
            ahead = ((np.abs(self.p) + dynamics.pi) @ self._sizes)[: self._size] * length
            first_moment = np.abs(self._m).sum(axis=0) + ahead
            units[:, 1:] = np.where(first_moment > 0, np.minimum(scale, first_moment), scale)
            units[passing] = np.append(left, np.abs(self._m[passing]).sum(axis=0) + left * scale)
        second_unit = np.outer(scale, scale).ravel() / np.linalg.norm(self.p)
        unit = np.concatenate([units[:, 0], units[:, 1:].ravel(), second_unit])
        weights = 1 / np.maximum(unit, _UNDERFLOW)

        def agree(one: Floats, other: Floats) -> bool:
            p, _, second = equations.split(one)
            p_gap, m_gap, second_gap = equations.split(one - other)
            deviation = np.sqrt(np.abs(second.diagonal())) + scale
            return (
                self._close(p, other[: len(p)], _TOLERANCE)
                and self._left(p_gap) <= _TOLERANCE * left
                and bool((np.abs(m_gap).sum(axis=0) <= _TOLERANCE * deviation).all())
                and bool((np.abs(second_gap) <= _TOLERANCE * np.outer(deviation, deviation)).all())
            )

        shift = length / 24
        solve = dynamics.solver(shift)
        return shift_and_invert(
            lambda vector: equations.resolve(vector, shift, solve),
            y,
            shift,
            length,
            discrete=dynamics.discrete,
            weights=weights,
            agree=agree,
        )
