"""What happens in a tail between entering a level and first falling below it.

U, L and D hold the rates up, within a level and down. With N the mean times spent on the first
level, the fall ends in the phases G = N D, and the stationary probabilities of level j + 1 are
those of level j times R = U N. T = N (I − R)⁻¹ has the mean times on all levels together.

T is the one place where digits are lost. Its inverse has the row sums D1 − U1, which cancel as the
load nears 1. Rounding there acts like a relative change in the rates up and down, and the errors
below are the effect of such a change.

A polynomial in the level is an array of coefficients whose first axis is the power.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from markovclt._support.arrays import EPSILON, Floats, Mask
from markovclt.models.infinite.exact.base import OutOfReach
from markovclt.models.infinite.exact.levels.layout import Tail
from markovclt.solvers.cyclic_reduction import occupation_times, returns_from_above

ROUNDING = 4 * EPSILON
"""The relative error of a number that was computed without cancellation."""

_WORST_ERROR = 1e-3  # relative, in T; past this the estimates of errors fail too
_RESIDUAL_LIMIT = 1e-10


class Passages:
    """`falls` is G, `first_level` is N and `all_levels` is T."""

    def __init__(self, tail: Tail) -> None:
        self.up, local, down = tail.rates(1), tail.rates(0), tail.rates(-1)
        np.fill_diagonal(local, 0.0)
        rising, falling = self.up.sum(axis=1), down.sum(axis=1)
        self._crossing = rising + falling
        returns = returns_from_above(self.up, local, down)
        if returns is None:
            raise OutOfReach("the passages between levels are too long")
        self.first_level = occupation_times(local + returns, falling)
        self._rates, self._leaving = local + returns + self.up, falling - rising
        self.all_levels = occupation_times(self._rates, self._leaving)
        self.falls = self.first_level @ down
        probe = np.linspace(1, 2, len(tail))
        once = self.falls @ probe
        onward = down @ probe + local @ once + self.up @ (self.falls @ once)
        self.residual = float(np.abs(onward / once / (self._crossing + local.sum(1)) - 1).max())
        error = ROUNDING * (self.all_levels @ self._crossing).max()
        if not (
            self.all_levels.min() >= 0 and error < _WORST_ERROR and self.residual < _RESIDUAL_LIMIT
        ):
            raise OutOfReach("the passages between levels are too long")

    def moments(self, inflow: Floats, count: int) -> tuple[Floats, Floats]:
        """Σ jᵈ πⱼ for the first powers d, given the flow into level 0, and their errors."""
        moments, errors = np.zeros((2, count, len(inflow)))
        for power, weights in enumerate(shift(count, 1)):
            flow = inflow if power == 0 else weights @ moments @ self.up
            moments[power] = flow @ self.all_levels
            slack = weights @ errors @ self.up + ROUNDING * moments[power] * self._crossing
            errors[power] = slack @ self.all_levels
        return moments, errors

    def earned(self, rewards: Floats) -> Floats:
        """The polynomial h(j) that is earned from level j until the first fall."""
        earned = np.zeros_like(rewards)
        for power, weights in reversed(list(enumerate(shift(len(rewards), 1).T))):
            above = self.up @ np.tensordot(weights, earned, 1)
            earned[power] = self._times(rewards[power] + above)
        return earned

    def _times(self, rewards: Floats) -> Floats:
        """T `rewards`, refined once to keep the small differences between quickly mixing phases."""
        totals = self.all_levels @ rewards
        misfit = rewards - self._leaving[:, None] * totals
        for column, total in enumerate(totals.T):
            misfit[:, column] += np.einsum("ij,ij->i", self._rates, total - total[:, None])
        return totals + self.all_levels @ misfit

    def noise(self, rewards: Floats) -> Floats:
        """An error in the rewards that does as much to h, and to their mean, as the error in T."""
        return ROUNDING * self._crossing[:, None] * np.abs(self.earned(rewards))

    def error_of_total(self, sums: Floats, moment: Floats) -> Floats:
        """What the error in T does to the total of each column, of sums against π by phase.

        Under a heavy load the phases share most of their error, so it cancels where they do.
        `moment` is a moment of π that weights the levels at least as far out as the sums.
        """
        spread = np.divide(
            sums, moment[:, None], out=np.zeros_like(sums), where=moment[:, None] > 0
        )
        return ROUNDING * (moment * self._crossing) @ np.abs(self.all_levels @ spread)

    def decay(self, phases: Mask) -> float:
        """−log of the spectral radius ρ of R on these phases. U T has the radius ρ / (1 − ρ)."""
        odds = np.abs(np.linalg.eigvals(self.up[phases] @ self.all_levels[:, phases]))
        return math.log1p(1 / odds.max()) if odds.any() else math.inf


def shift(terms: int, by: float) -> Floats:
    """Row d has the coefficients of (j + `by`)ᵈ."""
    binomials, exponents = _pascal(terms)
    return binomials * float(by) ** exponents


@cache
def _pascal(terms: int) -> tuple[Floats, Floats]:
    powers = np.arange(terms)
    binomials = np.array([[math.comb(d, e) for e in range(terms)] for d in range(terms)], float)
    return binomials, np.maximum(powers[:, None] - powers, 0.0)
