"""The mean and covariance of estimates from a run of finite length."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovclt._support.arrays import Floats
from markovclt._support.report import Block, Report, Table
from markovclt._support.scalars import nonnegative, positive
from markovclt.chain import Chain
from markovclt.efficiency.time.course import Course, pose_run
from markovclt.efficiency.time.evolution import MAX_WORK
from markovclt.efficiency.time.measure_moments import MeasureMoments
from markovclt.efficiency.time.totals import moments_of_totals
from markovclt.errors import InputError, brief, listing
from markovclt.model import Model
from markovclt.models.base import Measures
from markovclt.models.long_run import Needs
from markovclt.results import FORMAT_VERSION


@dataclass(frozen=True, eq=False, repr=False)
class FiniteHorizon(Report):
    """The moments of the estimates from one run over [warm_up, warm_up + horizon].

    Attributes
    ----------
    names : the measures, in the order of the rows and columns of `covariance`
    mean, variance, covariance : of the estimates themselves, so a variance falls like 1 / horizon
    exact : by name; False for a nonlinear measure, whose moments come from the delta method
    long_run_mean, asymptotic_variance : by name, the limits of mean and of horizon × variance;
        NaN where there is none, or for the variance, where there is no single CLT
    pooled : the nonlinear measures with no single CLT. For these, `mean` is the value from the
        totals of many runs together, and `variance` over the number of runs is its variance.
    """

    names: tuple[str, ...]
    horizon: float
    warm_up: float
    start: str
    mean: dict[str, float]
    covariance: Floats
    exact: dict[str, bool]
    long_run_mean: dict[str, float]
    asymptotic_variance: dict[str, float]
    notes: list[str]
    pooled: tuple[str, ...] = ()

    @property
    def variance(self) -> dict[str, float]:
        return dict(zip(self.names, self.covariance.diagonal().tolist(), strict=True))

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        data = {"format_version": FORMAT_VERSION, **vars(self), "variance": self.variance}
        lists = {"names": list(self.names), "pooled": list(self.pooled)}
        return data | lists | {"covariance": self.covariance.tolist()}

    def _blocks(self) -> list[Block]:
        return _describe([self])


@dataclass(frozen=True, eq=False, repr=False)
class HorizonCurves(Report):
    """`FiniteHorizon` at several horizons.

    Attributes
    ----------
    points : the result at each horizon
    horizons : an array
    mean, variance : by name, arrays along `horizons`
    long_run_mean, asymptotic_variance : by name
    """

    points: list[FiniteHorizon]

    @property
    def names(self) -> tuple[str, ...]:
        return self.points[0].names

    @property
    def horizons(self) -> Floats:
        return np.array([point.horizon for point in self.points])

    @property
    def mean(self) -> dict[str, Floats]:
        return {name: np.array([point.mean[name] for point in self.points]) for name in self.names}

    @property
    def variance(self) -> dict[str, Floats]:
        variances = np.array([point.covariance.diagonal() for point in self.points])
        return dict(zip(self.names, variances.T, strict=True))

    @property
    def long_run_mean(self) -> dict[str, float]:
        return self.points[0].long_run_mean

    @property
    def asymptotic_variance(self) -> dict[str, float]:
        return self.points[0].asymptotic_variance

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {"format_version": FORMAT_VERSION, "points": [p.to_dict() for p in self.points]}

    def _blocks(self) -> list[Block]:
        return _describe(self.points)


def finite_horizon(
    model: Model | Chain,
    horizon: float,
    *,
    measures: Measures = None,
    start: Any = None,
    warm_up: float = 0,
) -> FiniteHorizon:
    """The mean and covariance of estimates from a run of length `horizon`, after a warm-up.

    They are exact for time averages, event rates and their linear combinations, whatever the
    long run is.

    Parameters
    ----------
    measures
        Names of the model's measures, or a dict of measures, which a chain needs.
    start
        A state; values of variables, as {"n": 5} or "n=5"; probabilities, as an array or by
        state; or "stationary". The default is the model's initial state, or the first state.
        A chain with several closed classes has no default, unless it is a PRISM-language model.
    """
    curves = horizon_curves(model, [horizon], measures=measures, start=start, warm_up=warm_up)
    return curves.points[0]


def horizon_curves(
    model: Model | Chain,
    horizons: Iterable[float],
    *,
    measures: Measures = None,
    start: Any = None,
    warm_up: float = 0,
) -> HorizonCurves:
    """`finite_horizon` at each of the horizons, in one pass through time."""
    if not isinstance(horizons, Iterable) or not (horizons := list(horizons)):
        raise InputError(f"Give a list of one or more horizons; got {brief(horizons)}.")
    lengths = [positive(horizon, "The horizon") for horizon in horizons]
    warm_up = nonnegative(warm_up, "The warm-up")
    duration = warm_up + max(lengths)
    run = pose_run(model, measures, start, duration)
    if not isinstance(run, Course):
        problem, result = run.on_chain(Needs(second_order=True, duration=duration)), run.result()
        run = Course.of(problem, result, result.diagnostics["notes"])
    return follow(run, lengths, warm_up, MAX_WORK)


def follow(course: Course, horizons: list[float], warm_up: float, max_work: float) -> HorizonCurves:
    names = course.averages.names
    require_whole_steps(course.averages.chain.discrete, warm_up, *horizons)
    measures, rising, points = (
        MeasureMoments(course.averages, course.pooled),
        sorted({*horizons}),
        {},
    )
    totals = moments_of_totals(course, measures.rows, warm_up, rising, max_work)
    for horizon, (total, spread) in zip(rising, totals, strict=True):
        mean, covariance = measures.moments(total / horizon, spread / horizon / horizon)
        points[horizon] = FiniteHorizon(
            names=names,
            horizon=horizon,
            warm_up=warm_up,
            start=course.start_name,
            mean=dict(zip(names, mean.tolist(), strict=True)),
            covariance=covariance,
            exact=dict(zip(names, measures.exact, strict=True)),
            long_run_mean=course.long_run_mean,
            asymptotic_variance=course.asymptotic_variance,
            notes=course.notes if course.no_clt is None else [course.no_clt, *course.notes],
            pooled=course.pooled,
        )
    return HorizonCurves([points[horizon] for horizon in horizons])


def require_whole_steps(discrete: bool, *lengths: float) -> None:
    for length in lengths:
        if discrete and length != int(length):
            raise InputError(
                f"Time in this chain counts steps, so {length:g} must be a whole number."
            )


def _describe(points: list[FiniteHorizon]) -> list[Block]:
    first = points[0]
    header = ["measure", "horizon", "mean", "bias", "variance", "variance / CLT's"]
    if not (settles := all(map(math.isfinite, first.asymptotic_variance.values()))):
        header[3:] = ["variance", "standard deviation"]
    rows = []
    for name in first.names:
        for point in points:
            mean, variance = point.mean[name], point.variance[name]
            limit, bias = point.asymptotic_variance[name], mean - point.long_run_mean[name]
            ratio = variance * point.horizon / limit if limit else None
            rest = [bias, variance, ratio] if settles else [variance, math.sqrt(variance)]
            rows.append([str(name), point.horizon, mean, *rest])
    after = f", after a warm-up of {first.warm_up:g}" if first.warm_up else ""
    blocks: list[Block] = [Table(header, rows, f"Runs from {first.start}{after}", digits=7)]
    if inexact := [n for n, exact in first.exact.items() if not exact and n not in first.pooled]:
        blocks.append(
            f"Not linear in the averages, and so approximated by the delta method from their "
            f"exact moments: {listing(inexact)}."
        )
    if first.pooled:
        blocks.append(
            f"Not linear in the averages, and so given for many runs pooled: "
            f"{listing(first.pooled)}. For a ratio, that is the ratio of the mean totals, not the "
            "mean of each run's ratio. Divide the variance by the number of runs."
        )
    return blocks + list(first.notes)
