"""The numbers that one kept set gives, and how far they may be from the model's.

Let F be the rate of stopped transitions, and B the most that a measure's Poisson solution b changes
anywhere in the set. A path that left the set could come back at any state, so each stopped
transition hides a jump of the martingale of up to about B. The exposure of a mean is then F B, and
that of a variance F B². A second mode makes B as large as the time spent there, so a small
exposure also says that no important way between the modes is cut off.

In a slow phase, a path that left would go much further than B shows. The chain then stays at the
edge and is stopped again and again, so such transitions count for more in F.

Most paths come back close to where they left, so the true error is usually a small share of the
exposure. The change between two kept sets measures that share.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from markovclt._support.arrays import Floats, Mask
from markovclt.expressions.machine import LARGEST_VALUE
from markovclt.measures import Measure
from markovclt.models.infinite.kept import KeptSet
from markovclt.models.long_run import Watch
from markovclt.variance.linearization import Linearization
from markovclt.variance.poisson import solve_anchored
from markovclt.variance.variation import quadratic_variation

_SAFETY = 5  # on an error that is inferred from a change
_MOST_TO_COME = 100  # times the last change, where the exposure did not fall
_NOISE_AS_SCALE = 1e7  # a value that is mostly rounding is judged against this many times that
_FAINT = 1e-280
_CHEAP_TO_SOLVE = 100_000  # states


@dataclass(frozen=True, eq=False)
class Answer:
    """Each array has a row per measure: its mean, its covariances, and any watched values.

    `noise` is their rounding error, and `scale` what their errors are judged against.
    """

    kept: KeptSet
    linear: Linearization
    values: Floats
    noise: Floats
    scale: Floats
    exposure: Floats

    @staticmethod
    def on(kept: KeptSet, measures: Mapping[str, Measure], watch: Watch | None) -> Answer:
        return Answer.of(kept, Linearization(kept.chain, measures), watch)

    @staticmethod
    def of(kept: KeptSet, linear: Linearization, watch: Watch | None) -> Answer:
        variation = quadratic_variation(linear, linear.jacobian)
        mean = np.array([jet.value for jet in linear.jets])
        watched, watched_noise = watch(linear) if watch else np.zeros((2, len(mean), 0))
        values = np.column_stack([mean, variation.covariance, watched])
        noise = np.column_stack([[j.error for j in linear.jets], variation.error, watched_noise])
        with np.errstate(all="ignore"):
            deviation = np.sqrt(np.abs(variation.covariance.diagonal()))
            scale = np.column_stack([np.abs(mean), np.outer(deviation, deviation), np.abs(watched)])
            jump = np.ptp(linear.poisson.b.values @ linear.jacobian.T, axis=0)
            jump += np.abs(linear.jump_rewards(linear.jacobian, kept.edge)).max(axis=0, initial=0)
            of_mean = _weighted_flow(kept) * jump
            # In relative terms, a parameter moves F by about the number of steps to the edge.
            of_watched = np.outer(of_mean * np.abs(kept.points).max(), np.ones(watched.shape[1]))
            exposure = np.column_stack([of_mean, np.outer(of_mean, jump), of_watched])
        scale = np.maximum(scale, _NOISE_AS_SCALE * noise)
        return Answer(kept, linear, values, noise, scale, exposure)

    def relative(self, errors: Floats) -> float:
        """The largest relative error. A value that is exactly 0 has none."""
        with np.errstate(all="ignore"):
            return float(np.where((errors > 0) & (self.scale > 0), errors / self.scale, 0.0).max())

    def change_from(self, before: Answer) -> Floats:
        """How far each value has moved, where that is more than rounding."""
        if before.values.shape != self.values.shape:
            return np.zeros_like(self.values)
        change = np.abs(self.values - before.values)
        rounding = np.maximum(4 * (self.noise + before.noise), 1e-12 * np.abs(self.values))
        return np.where(change > rounding, change, 0.0)

    def error_after(self, before: Answer, least_share: float) -> Floats:
        """If errors are in proportion to exposures, the last change tells what is left."""
        with np.errstate(all="ignore"):
            fallen = before.exposure - self.exposure
            to_come = np.where(fallen > 0, _SAFETY * self.exposure / fallen, _MOST_TO_COME)
        inferred = self.change_from(before) * np.minimum(to_come, _MOST_TO_COME)
        return np.maximum(inferred, least_share * self.exposure)

    def decided_by_faint_states(self, tolerance: float) -> Mask:
        """By measure. A sum also stops changing where π underflows, though it was diverging."""
        linear = self.linear
        pi = linear.chain.factorization.stationary
        faint = (pi > 0) & (pi < _FAINT)
        with np.errstate(all="ignore"):
            rewards = (pi[faint, None] * linear.poisson.centred[faint]) @ linear.jacobian.T
            share = np.abs(rewards * (linear.poisson.b.values[faint] @ linear.jacobian.T)).sum(0)
        variance = self.values[:, 1:].diagonal()
        return ~(share <= np.maximum(tolerance * variance, _FAINT**0.5))


def _weighted_flow(kept: KeptSet) -> float:
    """F. A path that is stopped m more times would have gone about m steps beyond the edge."""
    if not len(kept.edge) or len(kept) > _CHEAP_TO_SOLVE:
        return float(kept.flows.sum())
    b = solve_anchored(kept.chain.factorization, kept.stopped_rates()).b.values[:, 0]
    further = np.maximum(b[kept.chain.transitions.source[kept.edge]], 0)
    # No variable can go further than its type allows.
    reach = np.minimum(further, LARGEST_VALUE) / (1 + np.ptp(kept.points, axis=0).max())
    return float(kept.flows @ (1 + reach) ** 3)


def error_of_series(change: Floats, earlier: Floats) -> Floats:
    """For a heavy tail: changes that go on shrinking by one ratio have a geometric sum."""
    with np.errstate(all="ignore"):
        ratio = np.where(change > 0, change / earlier, 0.0)
        return change * np.where(ratio < 1, np.maximum(1, ratio / (1 - ratio)), np.inf)
