"""Many independent days of a first-come, first-served queue, each looked at once.

A day starts empty, and its service times are exponential. Its arrivals are given, so their rate may
vary with time or exceed what the servers can do.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from markovclt._internal.support import Floats


@dataclass(frozen=True, eq=False)
class Snapshots:
    """A value for each day.

    Attributes
    ----------
    delay : the delay of a customer who arrives now
    head_wait : how long the head of the line has waited, or NaN if nobody is waiting
    last_delay, elapsed : the delay of the last customer to enter service, and the time since
    backlog : the time until all who were waiting just after that entry have begun service
    """

    delay: Floats
    head_wait: Floats
    last_delay: Floats
    elapsed: Floats
    backlog: Floats


def snapshots(
    rng: np.random.Generator, arrivals: Floats, now: float, servers: int, service_rate: float
) -> Snapshots:
    """`arrivals` has a column of increasing times for each day. Those after `now` are ignored."""
    days = np.arange(arrivals.shape[1])
    free = np.zeros((servers, len(days)))
    head_wait = np.full(len(days), np.nan)
    last_delay, entered, backlog = np.zeros((3, len(days)))
    for arrival in arrivals[arrivals.min(axis=1) <= now]:
        server, came = free.argmin(axis=0), arrival <= now
        start = np.maximum(arrival, free[server, days])
        service = rng.exponential(1 / service_rate, len(days))
        free[server[came], days[came]] = (start + service)[came]
        began, waiting = start <= now, came & (start > now)
        np.copyto(last_delay, start - arrival, where=began)
        np.copyto(entered, start, where=began)
        np.copyto(head_wait, now - arrival, where=waiting & np.isnan(head_wait))
        np.copyto(backlog, start - now, where=waiting & (arrival < entered))
    delay = np.maximum(free.min(axis=0) - now, 0)
    return Snapshots(delay, head_wait, last_delay, now - entered, backlog)
