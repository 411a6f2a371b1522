"""What holds given the head's wait, against simulated queues that are not in steady state.

Each queue is overloaded and is looked at once, at a fixed time. Ibrahim and Whitt's (2008) laws
(2.6) and (2.8) are exact for a customer who arrives at such a time, whatever the renewal process.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

import closedform
from markovclt._internal.support import Floats
from validation.analysis.methods import independent_replications
from validation.checks import claims
from validation.checks.bench import Bench
from validation.checks.claims import Check, Claim
from validation.simulators.engine import generator
from validation.simulators.snapshots import Snapshots, snapshots

_SERVERS, _MU = 2, 1.5
_CLOCK = _SERVERS * _MU


def nonhomogeneous(bench: Bench) -> Iterator[Claim]:
    """Arrivals at rate 4 + 3t² until t = 3, drawn by thinning."""
    rng, days, now, peak = generator(bench.seed), round(8000 * bench.stretch), 3.0, 31
    arrivals = _renewals(rng, 1, peak, now, days)
    arrivals[rng.uniform(0, peak, arrivals.shape) > 4 + 3 * arrivals**2] = 2 * now
    seen = snapshots(rng, np.sort(arrivals, axis=0), now, _SERVERS, _MU)
    queued = ~np.isnan(seen.head_wait)
    formulas = closedform.delay_nonhomogeneous("4 + 3*t**2").at(t=now, s=_SERVERS, mu=_MU)
    mean, variance = (formulas.function(k)(w=seen.head_wait[queued]) for k in ("mean", "variance"))
    delay = seen.delay[queued]
    # Each day has its own head wait, so the claims are on ratios to that day's formula.
    found = independent_replications(
        {"ratio": delay / mean, "miss": (delay - mean) ** 2 / variance}
    )
    yield claims.mean(found, "ratio", 1, "delay over its predicted mean")
    yield claims.mean(found, "miss", 1, "squared error over the predicted variance")


def normal_limit(bench: Bench) -> Iterator[Claim]:
    """(4.13) in E2/M/2, with 300 customers waiting.

    The delay is still skewed by the inverse root of that number. Bands about 0 cancel the skew, and
    leave a bias that is a small part of the standard error.
    """
    rng, rho, phases, now = generator(bench.seed), 3, 2, 50 * bench.stretch
    seen = snapshots(rng, _renewals(rng, phases, rho * _CLOCK, now, 4000), now, _SERVERS, _MU)
    centre = rho * seen.head_wait
    score = (seen.delay - centre) / np.sqrt(centre * (1 / phases + 1) / _CLOCK)
    for reach in (0.5, 1, 2):
        found = independent_replications({"within": 1.0 * (np.abs(score) < reach)})
        label = f"chance of a standard score within {reach:g}"
        yield claims.mean(found, "within", special.erf(reach / math.sqrt(2)), label)


def stochastic_bound(bench: Bench) -> Iterator[Claim]:
    """(4.26) in M/M/2: W_LES − X ≤ W_HOL ≤ W_LES + X, in the chance of exceeding three times.

    Each claim is the slack in one inequality. Its exact value is positive, so that confirming it
    confirms the inequality. The days differ in which of HOL and LES they have near 1.
    """
    rng, rate, now, wait = generator(bench.seed), 2 * _CLOCK, 2.5, 1.0
    days = round(160_000 * bench.stretch)
    seen = snapshots(rng, _renewals(rng, 1, rate, now, days), now, _SERVERS, _MU)
    head = np.abs(seen.head_wait - wait) < 0.2
    last = (np.abs(seen.last_delay - wait) < 0.2) & (seen.delay > 0)
    larger, window = _with_gap_added(seen, last)
    # Each time, on which days it counts, and the mean and the fixed part of its count of services.
    times = {
        "smaller": (seen.backlog, last, rate * seen.last_delay, 0),
        "hol": (seen.delay, head, rate * seen.head_wait, 2),
        "larger": (larger, last, rate * window, 2),
    }
    for threshold in (2.0, 2.5, 3.0):
        columns: dict[str, Floats] = {}
        exact = {}
        for name, (time, counted, arrivals, more) in times.items():
            columns |= {name: 1.0 * (counted & (time > threshold)), f"{name}_days": 1.0 * counted}
            exact[name] = _outlasts(threshold, arrivals[counted], more)
        found = independent_replications(columns)
        for side, (high, low) in {"lower": ("hol", "smaller"), "upper": ("larger", "hol")}.items():
            slack = f"{high} / {high}_days - {low} / {low}_days"
            label = f"slack in the {side} bound at {threshold:g}"
            yield claims.mean(found, slack, exact[high] - exact[low], label)


def _with_gap_added(seen: Snapshots, chosen: np.ndarray) -> tuple[Floats, Floats]:
    """W_LES + X on the chosen days, and the length of time whose arrivals it counts.

    X is the delay less the backlog. It is taken from the day with the next shorter time since the
    last entry, so that it is independent of the delay to which it is added.
    """
    days = np.flatnonzero(chosen)[np.argsort(seen.elapsed[chosen])]
    total, window = seen.delay.copy(), seen.last_delay + seen.elapsed
    total[days] += np.roll((seen.delay - seen.backlog)[days], 1)
    window[days] += np.roll(seen.elapsed[days], 1)
    return total, window


def _outlasts(time: float, means: Floats, more: int) -> float:
    """The chance that a Poisson number of services, and `more`, take longer than `time`."""
    counts = np.arange(80)[:, None]
    chances = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
    return float(chances.mean(axis=1) @ special.gammaincc(counts[:, 0] + more, _CLOCK * time))


def _renewals(
    rng: np.random.Generator, phases: int, rate: float, until: float, days: int
) -> Floats:
    """A column of arrival times with Erlang gaps for each day, going on past `until`."""
    gaps = (math.ceil(rate * until), days)
    times = rng.gamma(phases, 1 / (phases * rate), gaps).cumsum(axis=0)
    while times[-1].min() <= until:
        more = rng.gamma(phases, 1 / (phases * rate), (math.isqrt(gaps[0]) * 2, days))
        times = np.vstack([times, times[-1] + more.cumsum(axis=0)])
    return times


CHECKS: dict[str, Check] = {
    "closedform.delay_nonhomogeneous": nonhomogeneous,
    "The normal limit of a delay given the head's wait": normal_limit,
    "The bound between the delays given HOL and LES": stochastic_bound,
}
