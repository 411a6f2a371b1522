"""How one day's service level varies, and whether the day is long enough for the CLT.

A day is a stretch of the stationary queue, and its figure is a fraction of the N = λT callers whom
it expects. With the variance V per caller, that figure has the variance V/N in the limit. It falls
short of that by about the share memory/N, where the memory 2 Var(b)/V is counted in callers. Its
skewness is about (κ − 6VC) / √(V³N), where κ is the third cumulant per caller, and C is the
covariance with the number of callers, which enters because the figure is a ratio.
"""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, Context

import numpy as np

from markovclt._support.notes import caution
from markovclt._support.scalars import tail
from markovclt.queues.service_levels.jumps import FALLS, JOINS, Martingale, move_rates
from markovclt.queues.service_levels.law import RESOLUTION, Law, quotient
from markovclt.queues.service_levels.long_run import Moments
from markovclt.results import Day

# docs/how-to/service-levels.md has the simulated days that these rest on.
_LEAST_MEMORIES = 20
_MOST_SKEWNESS = 1.0
_LEAST_CALLERS = 20
# Beyond this shape a beta law is its limit to all the digits that an interval needs.
_LARGE_SHAPE = 1e8


def one_day(moments: Moments, arrival_rate: float, horizon: float, confidence: float) -> Day:
    law, level = moments.law, moments.martingales["service_level"]
    variance, callers = float(moments.covariance[0, 0]), arrival_rate * horizon
    rare, who = min((level.mean, "answered in time"), (level.rest, "not answered in time"))
    if rare < RESOLUTION:
        constant = float(round(level.mean))
        doubt = f"almost no day has a caller who is {who}"
        return Day(horizon, confidence, 0.0, (constant, constant), math.nan, math.nan, [doubt])
    memory = _memory(law, level, variance) / arrival_rate
    # Roots are taken first, so that no product leaves the range of floats.
    root_callers = math.sqrt(arrival_rate) * math.sqrt(horizon)
    unit_skewness = _skewness(law, level, variance)
    skewness, deviation = unit_skewness / root_callers, math.sqrt(variance) / root_callers
    skew_time = unit_skewness / _MOST_SKEWNESS / math.sqrt(arrival_rate)
    needs = {
        f"it is only {horizon / memory if memory else math.inf:.2g} times the queue's memory of "
        f"{memory:.3g}": _LEAST_MEMORIES * memory,
        f"its service level has a skewness of about {skewness:.2g}": skew_time * skew_time,
        f"it expects only {rare * callers:.2g} callers who are {who}": (
            _LEAST_CALLERS / rare / arrival_rate
        ),
    }
    return Day(
        horizon=horizon,
        confidence=confidence,
        standard_deviation=deviation,
        interval=_interval(level, deviation, tail(confidence), callers),
        skewness=skewness,
        shortest_horizon=max(needs.values()),
        doubts=[doubt for doubt, length in needs.items() if horizon < length],
    )


def warning(day: Day) -> str:
    """The note for a day that has doubts."""
    sentence = (
        "The day is too short. Do not trust the CLT at this horizon, nor the standard deviation "
        f"and the interval that rest on it: {'; '.join(day.doubts)}."
    )
    if math.isfinite(day.shortest_horizon):
        rounded_up = Context(2, ROUND_CEILING).create_decimal(day.shortest_horizon)
        sentence += f" A horizon of {float(rounded_up):g} would be long enough."
    return str(caution(sentence))


def _memory(law: Law, level: Martingale, variance: float) -> float:
    """When all are busy, b + m has the slope m."""
    steps, mass = level.steps, law.mass
    rises = steps * np.append(np.ones_like(law.free), law.panels.weights)
    # b is nearly constant where the mass is, so its sum starts from that end.
    b = (law.below(rises) if level.mean > 0.5 else -law.above(rises)) - steps
    return 2 * float(((np.sqrt(mass) * (b - mass @ b)) ** 2).sum()) / variance


def _skewness(law: Law, level: Martingale, variance: float) -> float:
    """For N = 1. κ = Σ rate D³ + 3 Σ rate D Δc, where c solves Poisson's equation for Σ rate D²."""
    rates, jumps, mass, servers = move_rates(law), level.jumps, law.mass, len(law.free)
    drifts = rates * jumps
    squares = drifts * jumps / variance
    cubes = (squares * jumps).sum()
    squares[FALLS, :servers] = np.roll(squares[FALLS, :servers], 1)  # to the state that is left
    local = squares.sum(axis=0)
    surplus = law.above(local) * law.below(mass) - law.below(local) * law.above(mass)
    crossings = np.append(law.free, law.peak / law.load * law.shape)
    feedback = quotient(drifts[JOINS] - drifts[FALLS], crossings) @ surplus
    with_callers = rates[JOINS] @ level.steps
    return float(cubes + 3 * feedback - 6 * with_callers) / math.sqrt(variance)


def _interval(
    level: Martingale, deviation: float, beyond: float, callers: float
) -> tuple[float, float]:
    """Quantiles of the beta law with this mean and deviation, which leans as the days do."""
    from scipy import special

    rare, common = sorted((level.mean, level.rest))
    widest = math.sqrt(rare * common)
    if deviation >= widest:
        return 0.0, 1.0
    size = min(widest / deviation, 1e150) ** 2 - 1 if deviation else math.inf
    chances = np.array([beyond, 1 - beyond])
    if rare * size > _LARGE_SHAPE:
        ends = rare + deviation * special.ndtri(chances)
    elif common * size > _LARGE_SHAPE**2:
        ends = special.gammaincinv(rare * size, chances) / size
    else:
        ends = special.betaincinv(rare * size, common * size, chances)
    # An end that is within one caller of 0 or 1 must not leave out the days that reach it.
    if ends[0] * callers < 1:
        ends[0] = 0.0
    if (1 - ends[1]) * callers < 1:
        ends[1] = 1.0
    low, high = ends.tolist() if level.mean <= level.rest else (1 - ends[::-1]).tolist()
    return min(low, level.mean), max(high, level.mean)
