"""One GI/M/s queue: the root ω, and the formulas of `symbolic` evaluated for it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import flint
import numpy as np
import sympy
from flint import arb
from scipy.integrate import quad_vec
from scipy.special import gammaincinv
from sympy import Expr

from closedform.algebra.evaluation import Balls
from closedform.algebra.translation import exact
from closedform.delays import symbolic
from closedform.delays.completions import Follower
from closedform.delays.interarrival import Interarrival, Inverses
from closedform.delays.renewal import bridge_transform, count_transform, z
from markovclt.errors import AccuracyError

_BITS = 1400
_ROOT_BITS = 700
# Below this, a past delay is all but always 0. The formula for LES cancels to the order of ω², and
# would soon outrun the root's accuracy.
_NEGLIGIBLE_OMEGA = 2.0**-150
_ON_LATTICE = 1e-9
_QUADRATURE_TOLERANCE = 1e-9

Counts = tuple[arb, arb]


class Queue:
    """Inside, time is in mean interarrival times. Conditional laws scale with it (Theorem 4.1)."""

    def __init__(self, servers: int, utilization: float, service_rate: float, scv: float) -> None:
        self.law = Interarrival(scv)
        self._servers, self._rho = servers, exact(utilization, "utilization")
        rate = exact(service_rate, "service_rate")
        self._unit = 1 / (self._rho * servers * rate)
        with flint.ctx.workprec(_BITS):
            self._theta = self._root() / Balls({})(self._rho)
            at_root = Balls({z: self._theta})
            self.omega, slope, bend = (
                at_root(sympy.diff(self.law.transform, z, k)) for k in range(3)
            )
            self._tilted_mean, unit = -slope / self.omega, at_root(self._unit)
            self._point = {
                symbolic.s: servers,
                symbolic.mu: rate,
                symbolic.rho: self._rho,
                symbolic.ca2: self.law.moment(2) - 1,
                symbolic.nu3: self.law.moment(3),
                symbolic.omega: self.omega,
                symbolic.phi_c: Balls({z: 1 / self._rho})(self.law.transform),
                symbolic.m: self._tilted_mean * unit,
                symbolic.v: (bend / self.omega - self._tilted_mean**2) * unit**2,
            }

    def value(self, formula: str | Expr, more: Mapping[Any, Any] | None = None) -> float:
        """An entry of `delay_formulas`, or a formula in the same symbols."""
        chosen = symbolic.delay_formulas()[formula] if isinstance(formula, str) else formula
        with flint.ctx.workprec(_BITS):
            ball = Balls({**self._point, **(more or {})})(chosen)
        result = float(ball)
        if not math.isfinite(result) or (ball.rel_accuracy_bits() < 50 and ball.rad() > 1e-150):
            raise AccuracyError(
                "These values are too extreme to evaluate. Change the units of time."
            )
        return result

    def last_entry_error(self) -> float:
        """The steady-state MSE of LES."""
        if self.omega < _NEGLIGIBLE_OMEGA:
            return self._mean_square_delay()
        return self.value("mse_LES")

    def completion_errors(self) -> tuple[float, float]:
        """The steady-state MSEs of LCS and RCS."""
        if self.omega < _NEGLIGIBLE_OMEGA:
            return self._mean_square_delay(), self._mean_square_delay()
        follower = Follower(
            self.law, self._servers, float(self._rho), float(self._theta * self._rho)
        )
        scale = self.value(1 / (symbolic.s * symbolic.mu) ** 2)
        last, recent = (
            self._mean_square_delay() + scale * (square - 2 * product)
            for square, product in (follower.last_completion(), follower.most_recent_completion())
        )
        if not math.isfinite(last + recent):
            raise AccuracyError("These values are too extreme to evaluate in floating point.")
        return last, recent

    def _mean_square_delay(self) -> float:
        return self.value("mse_NI") + self.value("mean_delay") ** 2

    def counts(self, wait: float) -> tuple[Counts, Counts | None]:
        """The means and variances of A and of N; None where the head cannot have waited so long."""
        time = wait / float(self._unit)
        if not 0 < time < math.inf:
            raise AccuracyError("The wait is too extreme to evaluate. Change the units of time.")
        if not self.law.deterministic:
            return self._counts(time)[1:]
        if abs(time - round(time)) > _ON_LATTICE * time:
            return (arb(math.floor(time)), arb(0)), None
        return (arb(round(time)), arb(0)), (arb(round(time)), arb(0))

    def refined_errors(self) -> tuple[float, float]:
        """The steady-state MSE of (E A(w) + 2) / sμ, and that of the true conditional mean."""
        clock = float(self._rho * self._unit) ** -1
        if self.law.deterministic:
            # The wait reveals the queue length n, and A(w) = n counts one arrival too many.
            delay = symbolic.delay_of(symbolic.n + 1, sympy.S.Zero)
            errors = [
                symbolic.squared_error(delay, symbolic.delay_of(symbolic.n + k, sympy.S.Zero)[0])
                for k in (2, 1)
            ]
            paper, best = (self.value(symbolic.over_queue_length(error, 1)) for error in errors)
            return paper, best
        direct = self.value("mse_HOL") * clock**2
        mass, check, least, excess = self._integrate(direct)
        if max(abs(mass - 1), abs(check - 1)) > _QUADRATURE_TOLERANCE:
            raise AccuracyError(
                "The refined estimators' errors could not be integrated accurately."
            )
        return (least + excess) * direct / clock**2, least * direct / clock**2

    def _root(self) -> arb:
        """1 − ω. Dividing by it removes the root ω = 1 and leaves a function that falls."""
        rho, low, width = Balls({})(self._rho), arb(0), arb(1)
        for _ in range(_ROOT_BITS):
            width /= 2
            if 1 - Balls({z: (low + width) / rho})(self.law.transform) > low + width:
                low += width
        return arb(low, 2 * width)

    @cached_property
    def _inverses(self) -> Inverses:
        ordinary = [count_transform(order) for order in (1, 2)]
        return self.law.inverses([*ordinary, *(bridge_transform(order) for order in range(3))])

    def _counts(self, time: float) -> tuple[arb, Counts, Counts]:
        first, second, density, one, two = self._inverses.at(time)
        with flint.ctx.workprec(_BITS):
            mean = one / density
            return density, (first, second - first * first), (mean, two / density - mean * mean)

    def _integrate(self, direct: float) -> list[float]:
        """Over the head's wait, whose density is (1 − ω) e^(−θw) u(w) / ω.

        The total probability and the direct estimator's error are known, and check the rest.
        """

        def integrand(time: float) -> Any:
            density, (ordinary, _), (mean, variance) = self._counts(time)
            with flint.ctx.workprec(256):
                weight = (1 - self.omega) * (-self._theta * time).exp() * density / self.omega
                spread, gap = mean + 1 + variance, ordinary + 1 - mean
                miss = mean + 1 - time / Balls({})(self._rho)
                terms = (direct, spread + miss * miss, spread, gap * gap)
                return np.array([float(weight * term / direct) for term in terms])

        with flint.ctx.workprec(_BITS):
            typical = float(self._tilted_mean)
            longest = 60 * float(self._tilted_mean / (1 - self.omega) + 1 / self._theta)
        # A sum of many phases is hardly ever short, and its density there is costly to invert.
        shape = self.law.phases - 1
        shortest = typical * gammaincinv(shape, 1e-16) / (shape + 1) if shape > 1 else 0.0
        first = max(typical / 4, 1.5 * shortest)
        points = np.geomspace(first, longest, int(math.log2(longest / typical)) + 3)[:-1]
        totals, _ = quad_vec(integrand, shortest, longest, points=points, epsrel=1e-10, limit=400)
        return totals.tolist()
