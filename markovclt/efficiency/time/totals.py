"""The moments of a run's totals: by doubling where that is cheap or needed, or else on a path."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.efficiency.time.course import Course
from markovclt.efficiency.time.doubling import stretch_of, work_of_doubling
from markovclt.efficiency.time.evolution import Path
from markovclt.efficiency.time.limits import towards_endings, towards_one_long_run
from markovclt.efficiency.time.moments import Rewards
from markovclt.errors import AccuracyError, LimitError
from markovclt.variance.linearization import Linearization

Moments: TypeAlias = list[tuple[Floats, Floats]]
"""A mean and a covariance matrix for each horizon."""

CHEAP_WORK = 1e9


def moments_of_totals(
    course: Course, rows: Floats, warm_up: float, horizons: list[float], max_work: float
) -> Moments:
    """For the combinations of functionals in `rows`, at rising horizons."""
    chain = course.averages.chain
    if isinstance(course.averages, Linearization) and chain.recurrent.all():
        return _on_a_path(course, rows, warm_up, horizons, max_work)
    # The time to an ending is often very long beside the fastest rate, which doubling never minds.
    work = sum(work_of_doubling(chain, len(rows), horizon) for horizon in horizons)
    work += work_of_doubling(chain, 0, warm_up) if warm_up else 0
    if work > CHEAP_WORK:
        try:
            # A path that takes half the work of doubling is not worth finishing.
            return _finite(_on_a_path(course, rows, warm_up, horizons, min(work / 2, max_work)))
        except (LimitError, AccuracyError):
            if work > max_work:
                raise
    return _finite(_by_doubling(course, rows, warm_up, horizons))


def _on_a_path(
    course: Course, rows: Floats, warm_up: float, horizons: list[float], max_work: float
) -> Moments:
    if isinstance(course.averages, Linearization):
        dynamics = towards_one_long_run(course.averages, rows, max_work)
    else:
        dynamics = towards_endings(course.averages, rows, max_work, course.start)
    warming = Path(dynamics, course.start, moments=False)
    warming.advance_to(warm_up)
    path, moments = Path(dynamics, warming.p), []
    for horizon in horizons:
        path.advance_to(horizon)
        moments.append((path.total, path.covariance))
    return moments


def _by_doubling(course: Course, rows: Floats, warm_up: float, horizons: list[float]) -> Moments:
    averages, start = course.averages, course.start
    if warm_up:
        start = start @ stretch_of(averages.chain, Rewards.of(averages, rows[:0]), warm_up).chance
    rewards = Rewards.of(averages, rows)
    with np.errstate(all="ignore"):
        return [stretch_of(averages.chain, rewards, t).moments_from(start) for t in horizons]


def _finite(moments: Moments) -> Moments:
    if not all(np.isfinite(covariance).all() for _, covariance in moments):
        raise AccuracyError(
            "The variance of a total over this horizon is too large for floating point. Use a "
            "shorter horizon, or change the units."
        )
    return moments
