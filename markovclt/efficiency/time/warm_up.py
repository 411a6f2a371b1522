"""How long to wait before collecting data.

Let b solve Poisson's equation for a measure's linear part, with πb = 0. A run that starts from the
law p earns p·b more in all than a stationary run does, on average. We call that the bias. After a
warm-up w it is p(w)·b, and an estimate over a long horizon T is off by that bias divided by T.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.efficiency.time.dynamics import Dynamics
from markovclt.efficiency.time.evolution import Path

SHARE_OF_BIAS = 0.01
SHARE_OF_ERROR = 0.1

_PATIENCE = 1000  # times the chain's slowest time scale, after which the search stops
_UNDERFLOW = 1e-290  # a smaller bias has too few digits to be followed
_FINE_STEPS = 10  # into which the last doubling of the time is divided


def recommended_warm_up(dynamics: Dynamics, start: Floats, total_error: Floats) -> float | None:
    """The time after which each measure's remaining bias stays small; None if it never does.

    Small means a hundredth of the most that it ever is, and a tenth of `total_error`, the
    standard deviation of the total over the planned run.
    """
    path = Path(dynamics, start, moments=False)
    snapshots = [copy.copy(path)]
    biases = [np.abs(start @ dynamics.b)]
    time = _rounded(dynamics.discrete, dynamics.memory_time / 8)
    patience = _PATIENCE * _slowest_time(dynamics, start)
    # Double the time until the bias is sure to be small, then look back for when it became so.
    while True:
        allowed = _allowed(dynamics, np.max(biases, axis=0), total_error)
        # This bounds the bias without relying on its terms cancelling, as they may for a moment.
        if (np.abs(path.p - dynamics.pi) @ np.abs(dynamics.b) <= allowed).all():
            break
        if path.time > patience:
            # The bound has not fallen, so judge by the biases themselves. In discrete time the
            # chain may be periodic, and doubled times would then miss some of its phases.
            if (np.max(biases[-3:], axis=0) > allowed).any() or dynamics.discrete:
                return None
            break
        path.advance_to(time)
        snapshots.append(copy.copy(path))
        biases.append(np.abs(path.p @ dynamics.b))
        time *= 2
    too_early = [k for k, bias in enumerate(biases) if (bias > allowed).any()]
    if not too_early:
        return 0.0
    last = too_early[-1]
    return _last_crossing(dynamics, snapshots[last], snapshots[last + 1].time, allowed)


def estimated_warm_up(dynamics: Dynamics, start: Floats, total_error: Floats) -> float:
    """The same if the bias fell exponentially, for a chain that is too large to follow."""
    bias = np.abs(start @ dynamics.b)
    allowed, slowest = _allowed(dynamics, bias, total_error), _slowest_time(dynamics, start)
    return exponential_warm_up(bias, allowed, slowest, dynamics.discrete)


def exponential_warm_up(bias: Floats, allowed: Floats, time: float, discrete: bool) -> float:
    """Until the size of each bias is down to what is allowed, if it falls by e in this time."""
    with np.errstate(all="ignore"):
        excess = np.nanmax(np.append(bias / allowed, 1.0))
    return _rounded(discrete, time * math.log(excess)) if excess > 1 else 0.0


def small_bias(peak: Floats, total_error: Floats) -> Floats:
    """The bias that counts as small, given the most that it ever is."""
    of_error = np.where(total_error > 0, SHARE_OF_ERROR * total_error, np.inf)
    return np.minimum(SHARE_OF_BIAS * peak, of_error)


def _allowed(dynamics: Dynamics, peak: Floats, total_error: Floats) -> Floats:
    """A small bias, or one that cannot be told from rounding."""
    # A measure with no bias to speak of, such as a Poisson rate, has only rounding in its b.
    floor = 1e-7 * dynamics.pi @ np.abs(dynamics.b) + 100 * dynamics.rounding + _UNDERFLOW
    return np.maximum(small_bias(peak, total_error), floor)


def _slowest_time(dynamics: Dynamics, start: Floats) -> float:
    """The chain's memory time, or if it is longer, a bias over its initial rate of change."""
    bias = np.abs(start @ dynamics.b)
    speed = start @ np.abs(dynamics.centred)
    moving = speed > 1e-9 * dynamics.gross
    decay_time = float((bias[moving] / speed[moving]).max(initial=0.0))
    return max(dynamics.memory_time, decay_time)


def _last_crossing(dynamics: Dynamics, path: Path, end: float, allowed: Floats) -> float:
    """On a grid from the path's time to `end`, the point after the last with too large a bias."""
    times = np.linspace(path.time, end, _FINE_STEPS + 1)[1:]
    if dynamics.discrete:
        times = np.ceil(times)
    answer, too_early = end, True
    for time in times:
        path.advance_to(float(time))
        if too_early:
            answer = path.time
        too_early = bool((np.abs(path.p @ dynamics.b) > allowed).any())
    return _rounded(dynamics.discrete, answer)


def _rounded(discrete: bool, time: float) -> float:
    """Rounded up to two significant digits, and in discrete time to a whole step."""
    unit = 10.0 ** (math.floor(math.log10(time)) - 1)
    rounded = float(f"{math.ceil(time / unit - 1e-9) * unit:.2g}")
    return float(math.ceil(rounded)) if discrete else rounded
