"""The mean and covariance of estimates from a run of finite length."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markovclt._support.arrays import Floats
from markovclt._support.report import Block, Report, Table
from markovclt._support.scalars import nonnegative, positive
from markovclt.chain import Chain
from markovclt.efficiency.problem import Problem, pose
from markovclt.efficiency.time.evolution import MAX_WORK, Dynamics, Path
from markovclt.efficiency.time.measure_moments import MeasureMoments
from markovclt.errors import InputError, brief, listing
from markovclt.model import Model
from markovclt.models.base import Measures
from markovclt.models.long_run import Needs
from markovclt.results import FORMAT_VERSION, Result


@dataclass(frozen=True, eq=False, repr=False)
class FiniteHorizon(Report):
    """The moments of the estimates from one run over [warm_up, warm_up + horizon].

    Attributes
    ----------
    names : the measures, in the order of the rows and columns of `covariance`
    mean, variance, covariance : of the estimates themselves, so a variance falls like 1 / horizon
    exact : by name; False for a nonlinear measure, whose moments come from the delta method
    long_run_mean, asymptotic_variance : by name, the limits of mean and of horizon × variance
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

    @property
    def variance(self) -> dict[str, float]:
        return dict(zip(self.names, self.covariance.diagonal().tolist(), strict=True))

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        data = {"format_version": FORMAT_VERSION, **vars(self), "variance": self.variance}
        return data | {"names": list(self.names), "covariance": self.covariance.tolist()}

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

    They are exact for time averages, event rates and their linear combinations.

    Parameters
    ----------
    measures
        Names of the model's measures, or a dict of measures, which a chain needs.
    start
        A state; values of variables, as {"n": 5} or "n=5"; probabilities, as an array or by
        state; or "stationary". The default is the model's initial state, or the first state.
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
    question = pose(model, measures, start)
    problem = question.on_chain(Needs(second_order=True, duration=warm_up + max(lengths)))
    result = question.result()
    noted = replace(problem, notes=result.diagnostics["notes"])
    return follow(noted, result, lengths, warm_up, MAX_WORK)


def follow(
    problem: Problem, result: Result, horizons: list[float], warm_up: float, max_work: float
) -> HorizonCurves:
    linear, names = problem.linear, problem.linear.names
    require_whole_steps(linear.chain.discrete, warm_up, *horizons)
    measures = MeasureMoments(linear)
    dynamics = Dynamics(linear, measures.rows, max_work)
    warming = Path(dynamics, problem.start, moments=False)
    warming.advance_to(warm_up)
    path, points = Path(dynamics, warming.p), {}
    for horizon in sorted(set(horizons)):
        path.advance_to(horizon)
        mean, covariance = measures.moments(
            path.total / horizon, path.covariance / horizon / horizon
        )
        points[horizon] = FiniteHorizon(
            names=names,
            horizon=horizon,
            warm_up=warm_up,
            start=problem.start_name,
            mean=dict(zip(names, mean.tolist(), strict=True)),
            covariance=covariance,
            exact=dict(zip(names, measures.exact, strict=True)),
            long_run_mean=result.mean,
            asymptotic_variance=result.variance,
            notes=problem.notes,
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
    rows = []
    for name in first.names:
        for point in points:
            variance, limit = point.variance[name], point.asymptotic_variance[name]
            ratio = variance * point.horizon / limit if limit else None
            bias = point.mean[name] - point.long_run_mean[name]
            rows.append([str(name), point.horizon, point.mean[name], bias, variance, ratio])
    header = ["measure", "horizon", "mean", "bias", "variance", "variance / CLT's"]
    after = f", after a warm-up of {first.warm_up:g}" if first.warm_up else ""
    blocks: list[Block] = [Table(header, rows, f"Runs from {first.start}{after}", digits=7)]
    if inexact := [name for name, exact in first.exact.items() if not exact]:
        blocks.append(
            f"Not linear in the averages, and so approximated by the delta method from their "
            f"exact moments: {listing(inexact)}."
        )
    return blocks + list(first.notes)
