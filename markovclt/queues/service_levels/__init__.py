"""The service level of a call centre, M/M/s or M/M/s+M, with its exact asymptotic variance.

`centre` checks the input, `law` finds the stationary law on the `panels` of a quadrature, `jumps`
solves Poisson's equation, `long_run` sums the variation, and `day` describes a finite horizon.
"""

from __future__ import annotations

import numpy as np

from markovclt._support.scalars import positive, tail
from markovclt.queues.service_levels.centre import Centre
from markovclt.results import ServiceLevel

_ORDERS = (32, 24)


def service_level(
    arrival_rate: float,
    servers: int,
    within: float,
    service_rate: float = 1,
    abandonment_rate: float = 0,
    *,
    horizon: float | None = None,
    confidence: float = 0.95,
) -> ServiceLevel:
    """The fraction of all callers who are answered within a target wait, and its variance.

    Callers arrive as a Poisson process and are answered in order. Service times and patiences are
    exponential, and the line has no limit. All rates and times use one unit of time.

    Parameters
    ----------
    arrival_rate, servers, service_rate
        The rate of calls, the number of servers, up to 100,000, and the rate of each server.
    within
        The target wait. With 0, the service level is the fraction who are answered at once.
    abandonment_rate
        One over a waiting caller's mean patience. With 0, nobody gives up.
    horizon, confidence
        The length of a day to describe, and the share of days that its interval should hold.

    Returns
    -------
    Result
        It has the measure `service_level`. If callers give up, it also has the fractions who would
        be answered in time if they stayed (`offered_wait_within`), who leave the line in time
        either way (`queue_time_within`), and who give up (`abandoned`). With a horizon, its `day`
        has `standard_deviation`, `interval`, `skewness`, `shortest_horizon` and `doubts`, the
        reasons not to trust the CLT. It is solved already, so its `solve()` returns it.

    Raises
    ------
    InputError
        If nobody gives up and the servers cannot keep up.
    LimitError, AccuracyError
        Past a limit of size or range, or if ten digits cannot be vouched for.

    Examples
    --------
    >>> import markovclt as mc
    >>> result = mc.queues.service_level(2.4, 3, 0.5, horizon=2000)
    >>> round(result.mean["service_level"], 9), round(result.variance["service_level"], 9)
    (0.520549107, 2.779314814)
    >>> round(result.day.standard_deviation, 4), result.day.doubts
    (0.0373, [])
    """
    from markovclt.queues.service_levels.day import one_day, warning
    from markovclt.queues.service_levels.law import stationary_laws
    from markovclt.queues.service_levels.long_run import Moments, vouched

    centre = Centre.checked(arrival_rate, servers, within, service_rate, abandonment_rate)
    length = None if horizon is None else positive(horizon, "The horizon")
    tail(confidence)
    rate = float(arrival_rate)
    # What underflows is negligible, and `vouched` refuses what overflows.
    with np.errstate(under="ignore", over="ignore"):
        fine, coarse = map(Moments.of, stationary_laws(centre, _ORDERS))
        result = vouched(fine, coarse, rate)
        day = None if length is None else one_day(fine, rate, length, float(confidence))
    notes = result.diagnostics["notes"]
    notes.insert(0, _meaning(float(within), bool(centre.impatience)))
    if day is not None and day.doubts:
        notes.append(warning(day))
    return ServiceLevel(**vars(result), day=day)


def _meaning(within: float, impatient: bool) -> str:
    sentence = f"service_level is the fraction of all callers who are answered within {within:g}"
    if not impatient:
        return f"{sentence}."
    return (
        f"{sentence}, so a caller who gives up counts against it. offered_wait_within counts those "
        "who would be answered by then if they stayed, and queue_time_within those who have left "
        "the line by then, answered or not."
    )
