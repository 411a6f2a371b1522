"""A call centre whose callers may give up, caller by caller.

Calls are answered in order, so a caller's fate is settled on arrival: the first server to come
free takes the call, unless the caller's patience ends before then. A piece of a run counts the
callers who arrive in it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from markovclt._internal.support import Floats, Indices
from validation.simulators.customers import insert, replace_top
from validation.simulators.engine import (
    EVENTS,
    FINISHED,
    FIRST_TOTAL,
    LENGTH,
    PIECES_DONE,
    STOP,
    STOPPED,
    blank_totals,
    event_loop,
    generator,
)
from validation.simulators.experiments import Experiment, RunOptions
from validation.simulators.results import Simulation

_TOTALS = ("callers", "service_level", "offered_wait_within", "queue_time_within", "abandoned")
CALLERS, ANSWERED, OFFERED, OUT_OF_LINE, ABANDONED = range(FIRST_TOTAL, FIRST_TOTAL + len(_TOTALS))


@dataclass(frozen=True)
class CallCentre:
    """Its fields are the arguments of `markovclt.queues.service_level`."""

    arrival_rate: float
    servers: int
    within: float
    service_rate: float = 1
    abandonment_rate: float = 0

    @property
    def width(self) -> int:
        return len(_TOTALS)

    def simulate(self, horizon: float, **options: Unpack[RunOptions]) -> Simulation:
        formulas = {name: f"{name} / callers" for name in _TOTALS[1:]}
        return Experiment.checked(horizon, **options).run(self, formulas, _TOTALS)

    def run(self, seed: np.random.SeedSequence, pieces: Floats, signal: Indices) -> Floats:
        totals, heap = blank_totals(pieces, self.width), np.zeros((self.servers + 2, 2))
        heap[-1] = np.inf
        numbers = (self.arrival_rate, self.service_rate, self.abandonment_rate, self.within)
        _answer(generator(seed), *map(float, numbers), heap, totals, signal)
        return totals


@event_loop(insert, replace_top)
def _answer(
    rng: np.random.Generator,
    arrival_rate: float,
    service_rate: float,
    abandonment_rate: float,
    within: float,
    heap: Floats,
    totals: Floats,
    signal: Indices,
) -> int:
    """Fill the totals. The heap holds the time at which each server is next free."""
    now, until = rng.standard_exponential() / arrival_rate, 0.0
    for piece in range(len(totals)):
        row = totals[piece]
        until += row[LENGTH]
        while now <= until:
            if signal[STOP]:
                return STOPPED
            offered, patience = max(heap[1, 0] - now, 0.0), np.inf
            if offered > 0 and abandonment_rate > 0:
                patience = rng.standard_exponential() / abandonment_rate
            if offered <= patience:
                duration = rng.standard_exponential() / service_rate
                replace_top(heap, len(heap) - 2, now + offered + duration, duration)
                row[ANSWERED] += offered <= within
            else:
                row[ABANDONED] += 1
            row[OFFERED] += offered <= within
            row[OUT_OF_LINE] += min(offered, patience) <= within
            row[CALLERS] += 1
            row[EVENTS] += 1
            now += rng.standard_exponential() / arrival_rate
        signal[PIECES_DONE] += 1
    return FINISHED
