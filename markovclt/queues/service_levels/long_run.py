"""Means and covariances from the martingales, and the decision whether to vouch for them."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np

from markovclt._support.arrays import EPSILON, Floats, Mask
from markovclt._support.notes import warned
from markovclt.errors import AccuracyError, brief, listing
from markovclt.queues.service_levels.jumps import FALLS, JOINS, Martingale, martingales, move_rates
from markovclt.queues.service_levels.law import RESOLUTION, Law
from markovclt.results import Diagnostics, Result

_TOLERANCE = 1e-10
# The relative error that rounding leaves in a sum of positive terms, a step or a probability.
_ROUNDING = 64 * EPSILON


@dataclass(frozen=True, eq=False)
class Moments:
    """The covariance is per caller. `rounding` bounds what that does to each variance."""

    law: Law
    martingales: Mapping[str, Martingale]
    mean: Floats
    covariance: Floats
    rounding: Floats

    @staticmethod
    def of(law: Law) -> Moments:
        found, roots = martingales(law), np.sqrt(move_rates(law))
        scaled = np.array([roots * one.jumps for one in found.values()])
        covariance = np.array([[(a * b).sum() for b in scaled] for a in scaled])
        # The one subtraction is in g + m.
        steps = np.array([roots[JOINS] * one.steps for one in found.values()])
        gross = covariance.diagonal() + 2 * np.abs(steps * scaled[:, JOINS]).sum(axis=1)
        mean = np.array([one.mean for one in found.values()])
        return Moments(law, found, mean, covariance, _ROUNDING * gross)


def vouched(fine: Moments, coarse: Moments, arrival_rate: float) -> Result:
    """The finer quadrature's numbers. Their error is taken to be the coarser one's."""
    names, law = tuple(fine.martingales), fine.law
    mean, covariance, variance = fine.mean.copy(), fine.covariance, fine.covariance.diagonal()
    residual = _imbalance(law)
    mean_error = np.abs(mean - coarse.mean) + (_ROUNDING + residual) * mean
    variance_error = np.abs(variance - coarse.covariance.diagonal()) + fine.rounding
    variance_error += residual * variance
    no_mean = mean < RESOLUTION
    no_variance = no_mean | [one.rest < RESOLUTION for one in fine.martingales.values()]
    relative_error = max(
        _worst_error("mean", names, mean, mean_error, ~no_mean),
        _worst_error("variance", names, variance, variance_error, ~no_variance),
    )
    mean[no_mean], mean_error[no_mean] = 0.0, RESOLUTION
    variance_error[no_variance] = variance[no_variance] + RESOLUTION
    covariance = covariance * np.outer(~no_variance, ~no_variance) / arrival_rate + 0.0
    resolved = covariance.diagonal()[~no_variance]
    if not ((resolved >= sys.float_info.min) & np.isfinite(resolved)).all():
        raise AccuracyError(
            "The variance per unit of time is beyond the range of floating point. Choose a unit "
            "of time in which the arrival rate is nearer to 1."
        )
    diagnostics: Diagnostics = {
        "solver": "offered-wait",
        "residual": residual,
        "states": len(law.free),
        "transitions": 2 * len(law.free),
        "time": "continuous",
        "mean_error": dict(zip(names, mean_error.tolist(), strict=True)),
        "variance_error": dict(zip(names, (variance_error / arrival_rate).tolist(), strict=True)),
        "notes": [],
        "truncation": {"caps": {}, "relative_error": relative_error, "basis": "exact"},
    }
    if no_variance.any():
        tiny = {"mean": [*compress(names, no_mean)], "variance": [*compress(names, no_variance)]}
        diagnostics["too_small"] = tiny
        sentence = (
            f"Too small to resolve: the variance of {listing(tiny['variance'])}. A fraction "
            f"within {RESOLUTION:g} of 0 or 1 is given as that, with a variance of 0."
        )
        diagnostics["notes"] += warned([sentence])
    return Result(names, dict(zip(names, mean.tolist(), strict=True)), covariance, diagnostics)


def _imbalance(law: Law) -> float:
    """The offered wait must fall as much as callers raise it. No step has used that."""
    rates, last_free = move_rates(law), len(law.free) - 1
    rises, falls = rates[JOINS, last_free:].sum(), rates[FALLS, last_free:].sum()
    return float(abs(rises - falls) / rises) if rises * law.load > RESOLUTION else 0.0


def _worst_error(
    what: str, names: tuple[str, ...], values: Floats, errors: Floats, resolved: Mask
) -> float:
    for name, value, error in compress(zip(names, values, errors, strict=True), resolved):
        if not error < _TOLERANCE * value:
            raise AccuracyError(
                f"The {what} of {brief(name)} cannot be trusted: its relative error may be "
                f"{error / value:.1g}. Check that the rates use the same unit of time."
            )
    return float((errors[resolved] / values[resolved]).max(initial=0.0))
