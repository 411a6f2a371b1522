"""Plan a simulation: how long to run for a precision, and what the start does to the estimates."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markovclt._support.arrays import Floats
from markovclt._support.report import Block, Report, Table, TooSmall, blocks_of
from markovclt._support.scalars import nonnegative, positive
from markovclt.chain import Chain
from markovclt.efficiency.problem import Question
from markovclt.efficiency.time.course import Course, absorption, pose_run
from markovclt.efficiency.time.evolution import MAX_WORK
from markovclt.efficiency.time.goal import Goal
from markovclt.efficiency.time.horizon import (
    HorizonCurves,
    follow,
    require_whole_steps,
)
from markovclt.efficiency.time.outset import Outset
from markovclt.efficiency.time.verdict import doubts_about_clt, verdict
from markovclt.errors import AccuracyError, LimitError, brief
from markovclt.model import Model
from markovclt.models.base import Measures
from markovclt.results import FORMAT_VERSION, Result, as_shown

_UNASKED_WORK = MAX_WORK / 5
_SHORTER_RUNS = (100, 10, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Report):
    """What a run of the model will give. Dicts are by measure.

    Attributes
    ----------
    mean, variance : the long-run means and asymptotic variances
    confidence, precision, relative_precision : what was asked; one precision is None
    run_length, run_events : the time, and the transitions, that each measure needs
    horizon, events : the run that the rest describes: as given, or the longest that is needed
    half_width : of the confidence interval at that horizon
    initial_bias, nonlinearity_bias : with no warm-up, the bias is their sum over the horizon
    warm_up : the recommended warm-up; None if the start is never forgotten
    finite_horizon : exact moments at the horizon and at a tenth and a hundredth of it, after
        the warm-up that was given; None if the chain is too large to follow
    doubts : the reasons not to trust the CLT at the horizon; None if that could not be tested
    no_clt : why run lengths do not apply, as with several endings; otherwise None. The numbers
        that then have no meaning are NaN, and `warm_up` is None.
    replications : in that case, how many runs of this horizon give each mean the precision
    """

    names: tuple[str, ...]
    mean: dict[str, float]
    variance: dict[str, float]
    confidence: float
    precision: float | None
    relative_precision: float | None
    run_length: dict[str, float]
    events_per_time: float
    horizon: float
    half_width: dict[str, float]
    start: str
    initial_bias: dict[str, float]
    nonlinearity_bias: dict[str, float]
    warm_up: float | None
    finite_horizon: HorizonCurves | None
    notes: list[str]
    doubts: list[str] | None = None
    no_clt: str | None = None
    replications: dict[str, float] | None = None

    @property
    def run_events(self) -> dict[str, float]:
        return {name: length * self.events_per_time for name, length in self.run_length.items()}

    @property
    def events(self) -> float:
        return self.horizon * self.events_per_time

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, as `markovclt plan --json` prints it."""
        curves = self.finite_horizon
        return {
            "format_version": FORMAT_VERSION,
            **vars(self),
            "names": list(self.names),
            "run_events": self.run_events,
            "events": self.events,
            "finite_horizon": curves and [point.to_dict() for point in curves.points],
        }

    def _blocks(self) -> list[Block]:
        if self.no_clt is None:
            blocks: list[Block] = [self._lengths(), self._errors(), self._warm_up_advice()]
        else:
            blocks = [f"{self.no_clt} No run length or warm-up is given."]
        if self.finite_horizon is not None:
            blocks += blocks_of(self.finite_horizon)
        if self.replications is not None:
            rows = [[str(name), count] for name, count in self.replications.items()]
            title = f"Runs of length {self.horizon:.7g} for {self._goal()}"
            blocks.append(Table(["measure", "replications"], rows, title))
        if all(map(math.isfinite, self.run_events.values())) or self.no_clt is None:
            blocks.append(verdict(self.doubts))
        return [*blocks, *self.notes]

    def _goal(self) -> str:
        relative = self.relative_precision
        width = f"{self.precision:g}" if relative is None else f"{100 * relative:g}% of the mean"
        return f"a half-width of {width} at {100 * self.confidence:g}% confidence"

    def _lengths(self) -> Table:
        columns = (self.mean, self.variance, self.run_length, self.run_events)
        return Table(
            ["measure", "mean", "asymptotic variance", "time", "events"],
            [[str(name), *(column[name] for column in columns)] for name in self.names],
            f"Run lengths for {self._goal()}",
            digits=7,
        )

    def _errors(self) -> Table:
        biases = (self.initial_bias, self.nonlinearity_bias)
        return Table(
            ["measure", "half-width", "initial bias", "nonlinearity bias"],
            [
                [str(n), self.half_width[n], *(b[n] / self.horizon for b in biases)]
                for n in self.names
            ],
            f"A run of length {self.horizon:.7g} ({self.events:.3g} events) from {self.start}, "
            "with no warm-up",
            digits=4,
        )

    def _warm_up_advice(self) -> str:
        if self.warm_up is None:
            return "No warm-up removes the initial bias: the chain is periodic, or nearly so."
        if self.warm_up == 0:
            return "Recommended warm-up: none. This start causes no bias."
        return (
            f"Recommended warm-up: {self.warm_up:g} ({self.warm_up * self.events_per_time:.3g} "
            "events). It leaves at most 1% of the initial bias, and a tenth of a standard error."
        )


def plan(
    model: Model | Chain,
    *,
    measures: Measures = None,
    precision: float | None = None,
    relative_precision: float | None = None,
    confidence: float = 0.95,
    horizon: float | None = None,
    start: Any = None,
    warm_up: float = 0,
) -> Plan:
    """Run lengths, half-widths, biases and a warm-up for simulating the model.

    Parameters
    ----------
    precision, relative_precision
        The half-width that is wanted: absolute, or as a fraction of each mean. Give one; the
        default is 1% of the mean.
    horizon
        The length of a run to assess. The default is the longest that any measure needs.
        With no single long run it must be given, and the plan is for replications of it.
    measures, start, warm_up
        As in `finite_horizon`.
    """
    goal = Goal.checked(precision, relative_precision, confidence)
    warm_up = nonnegative(warm_up, "The warm-up")
    given = None if horizon is None else positive(horizon, "The horizon")
    run = pose_run(model, measures, start, given and warm_up + given)
    if not isinstance(run, Course):
        return _for_the_long_run(run, goal, given, warm_up)
    assert given is not None
    return _for_replications(run, goal, given, warm_up)


def _for_replications(course: Course, goal: Goal, horizon: float, warm_up: float) -> Plan:
    horizons = _up_to(horizon, course.averages.chain.discrete)
    require_whole_steps(course.averages.chain.discrete, horizon)
    curves = follow(replace(course, notes=[], no_clt=None), horizons, warm_up, MAX_WORK)
    per_measure = ("run_length", "half_width", "initial_bias", "nonlinearity_bias")
    nothing: dict[str, Any] = {key: dict.fromkeys(curves.names, math.nan) for key in per_measure}
    return Plan(
        names=curves.names,
        mean=course.long_run_mean,
        variance=course.asymptotic_variance,
        events_per_time=math.nan,
        horizon=horizon,
        start=course.start_name,
        warm_up=None,
        finite_horizon=curves,
        notes=course.notes,
        doubts=["there is no single long run"],
        no_clt=course.no_clt,
        replications=goal.replications(curves.points[-1]),
        **nothing,
        **vars(goal),
    )


def _for_the_long_run(question: Question, goal: Goal, given: float | None, warm_up: float) -> Plan:
    outset = Outset(question, _UNASKED_WORK)
    discrete = question.model.discrete
    require_whole_steps(discrete, given or 0, warm_up)
    result = question.result()
    deviation = np.sqrt(result.covariance.diagonal())
    lengths = goal.needs(result.mean, deviation)
    mean, variance = as_shown(result)
    if goal.precision is None:
        lengths[[isinstance(value, TooSmall) for value in mean.values()]] = math.inf
    lengths = np.ceil(lengths) if discrete else lengths
    horizon = given or float(lengths[np.isfinite(lengths)].max(initial=0.0))
    horizon = horizon or 100 * outset.memory_time
    horizon = float(math.ceil(horizon)) if discrete else horizon

    def named(values: Floats) -> dict[str, float]:
        return dict(zip(result.names, values.tolist(), strict=True))

    notes = [
        f"The mean of {brief(name)} is 0, so it needs an absolute precision, not a relative one."
        for name, length in named(lengths).items()
        if length == math.inf and not mean[name] and not isinstance(mean[name], TooSmall)
    ]
    chain = question.long_run.whole_chain
    no_clt = None if chain is None or deviation.any() else absorption(chain, outset.start_name)
    advised = outset.warm_up(deviation * math.sqrt(horizon), notes)
    curves, doubts = None, None
    try:
        curves, doubts = _curves(
            outset, result, horizon, warm_up, MAX_WORK if given else _UNASKED_WORK
        )
    except (LimitError, AccuracyError) as error:
        notes.append(f"The exact finite-horizon moments are left out. {error}")
    if no_clt and given is None:
        notes.insert(0, f"The horizon of {horizon:g} is only an example. Give --horizon T.")
    return Plan(
        names=result.names,
        mean=mean,
        variance=variance,
        run_length=named(lengths),
        events_per_time=outset.events_per_time,
        horizon=horizon,
        half_width=named(goal.quantile * deviation / math.sqrt(horizon)),
        start=outset.start_name,
        initial_bias=named(outset.initial_bias),
        nonlinearity_bias=named(outset.nonlinearity_bias),
        warm_up=advised,
        finite_horizon=curves,
        notes=notes + result.diagnostics["notes"],
        doubts=doubts,
        no_clt=no_clt,
        replications=goal.replications(curves.points[-1]) if no_clt and curves else None,
        **vars(goal),
    )


def _curves(
    outset: Outset, result: Result, horizon: float, warm_up: float, max_work: float
) -> tuple[HorizonCurves, list[str]]:
    """The true moments up to the horizon, and the doubts that they raise about the CLT."""
    problem = outset.problem_for(warm_up + horizon)
    horizons = _up_to(horizon, problem.linear.chain.discrete)
    curves = follow(Course.of(problem, result, []), horizons, warm_up, max_work)
    return curves, doubts_about_clt(curves.points[-1], problem.linear)


def _up_to(horizon: float, discrete: bool) -> list[float]:
    horizons = [horizon / factor for factor in _SHORTER_RUNS]
    return sorted({float(math.ceil(length)) for length in horizons}) if discrete else horizons
