"""The CLT in every absorbing state at once.

There π = 1 and Poisson's solution is 0. A time average is f itself, and does not vary. Only
self-loops e can still earn, so a rate is γ = Σ q g, and the covariance is Σ q D Dᵀ with D = g, or
D = g − γ in discrete time.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from markovclt._support.arrays import EPSILON, Floats
from markovclt.errors import AccuracyError, InputError, brief
from markovclt.solvers import TOLERANCE
from markovclt.variance.clt import lost_digits
from markovclt.variance.endings.layout import Layout, Limits, Reward
from markovclt.variance.endings.pointwise import Limit, limit_of
from markovclt.variance.remarks import Remarks

_ROUNDING = 8 * EPSILON


def solve_absorbing(layout: Layout, limits: Limits) -> None:
    """Fill in the classes of one state. Even with none, refuse a measure that is never smooth."""
    single = layout.sizes == 1
    chosen, loops = np.flatnonzero(single), np.flatnonzero(single[layout.owner])
    owner, rate = np.searchsorted(chosen, layout.owner[loops]), layout.rate[loops]

    def total(values: Floats) -> Floats:
        return np.bincount(owner, rate * values, len(chosen)).astype(float)

    @cache
    def average(reward: Reward) -> Limit:
        jump = gross = np.zeros(len(loops))
        if reward.state is not None:  # An event average sees only that one state, too.
            value = reward.state[layout.first_state[chosen]]
            error = EPSILON * np.abs(value)
        else:
            assert reward.jump is not None
            jump = reward.jump[loops]
            value, gross = total(jump), np.abs(jump)
            error = _ROUNDING * total(gross)
            if layout.discrete:
                # Probabilities may miss 1 by rounding, which must not look like a variance.
                step = (value / total(np.ones(len(loops))))[owner]
                jump, gross = jump - step, gross + np.abs(step)
        value = np.where(reward.undefined[chosen], np.nan, value)
        return Limit.of_average(value, error, jump, gross)

    jumps = {}
    for column, (name, tree) in enumerate(zip(layout.names, layout.trees, strict=True)):
        try:
            limit = limit_of(tree, average, len(chosen), owner)
        except InputError as error:
            raise InputError(f"Measure {brief(name)}: {error}") from None
        no_clt = limit.rough | np.isnan(limit.value)
        slack = np.where(no_clt[owner], 0.0, _ROUNDING * limit.gross)
        jump = np.where(no_clt[owner] | (np.abs(limit.jump) <= slack), 0.0, limit.jump)
        with np.errstate(over="ignore"):
            variance = total(jump * jump)
        if not np.isfinite(variance).all():
            raise AccuracyError(
                f"The variance of {brief(name)} is too large for floating point. Change the units."
            )
        limits.mean[chosen, column] = np.where(limit.is_zero, 0.0, limit.value)
        limits.mean_error[chosen, column] = limit.error
        limits.variance[chosen, column] = np.where(no_clt, np.nan, variance)
        limits.variance_error[chosen, column] = total(slack * (2 * np.abs(jump) + slack))
        if jump.any():
            jumps[name] = jump
    # A plain 1 − 1 calls for no remark.
    sizes = np.abs(limits.mean[chosen])
    for k in chosen[((limits.mean_error[chosen] > TOLERANCE * sizes) & (sizes > 0)).any(axis=1)]:
        remarks = limits.remarks[int(k)] = Remarks()
        lost_digits(layout.names, "mean", limits.mean[k], limits.mean_error[k], remarks)
    if jumps:
        products = np.array([[total(a * b) for b in jumps.values()] for a in jumps.values()])
        for j in np.flatnonzero(np.trace(products)):
            limits.keep_covariances(chosen[j], list(jumps), products[:, :, j])
