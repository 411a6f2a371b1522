"""MAP/PH/s/k. Servers are counted by phase, which keeps the state space polynomial in s."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from markovclt._support.scalars import checked_room, positive, whole
from markovclt.errors import InputError, LimitError, brief
from markovclt.model import Model
from markovclt.models.exploration import MAX_STATES
from markovclt.queues.arrivals import MarkovArrivals, renewal_arrivals
from markovclt.queues.distributions import Deterministic, PhaseType, distribution
from markovclt.queues.phase_rules import Phases, PhaseStation, Stream, tidy

_MAX_RULES = 20_000
_SIMULATE = (
    "Estimate by simulation instead: `markovclt simulate queue` takes the same flags as `loss`."
)


def phase_type_queue(
    arrivals: MarkovArrivals | PhaseType | Deterministic | float,
    service: PhaseType | Deterministic | float,
    *,
    servers: int = 1,
    waiting_room: float | None = math.inf,
) -> Model:
    """MAP/PH/s/k, where k counts waiting places only.

    Its variables are `busy1`, `busy2`, ... (servers by phase), `queue` and the arrival `phase`.
    Its parameters are `s`, `k` if that is finite, and the rates `lam` and `mu`, which scale time
    in the two processes and keep their shapes.

    Parameters
    ----------
    arrivals
        An arrival process, the distribution of interarrival times, or a Poisson rate.
    service
        The distribution of service times, or an exponential rate.
    """
    if not isinstance(arrivals, MarkovArrivals):
        arrivals = renewal_arrivals(_phase_type(arrivals, "interarrival"))
    service = _phase_type(service, "service")
    count = whole(servers, "The number of servers", 1)
    room = checked_room(waiting_room, "The waiting room")
    _require_modest(arrivals, service, count, room or 0)
    parameters = {"lam": tidy(arrivals.rate), "mu": tidy(1 / service.mean), "s": count}
    if room is not None:
        parameters["k"] = room
    station = PhaseStation(Stream.of(arrivals), Phases.of(service), "" if room is None else "k")
    return station.model("MAP/PH/s/k", parameters)


def _phase_type(given: Any, kind: str) -> PhaseType:
    if isinstance(given, MarkovArrivals):
        raise InputError(f"The {kind} time needs a distribution or a rate; got {brief(given)}.")
    if not isinstance(given, PhaseType | Deterministic):
        given = distribution(1 / positive(given, f"The {kind} time, if not a distribution,"), 1)
    if isinstance(given, Deterministic):
        raise InputError(
            f"Deterministic {kind} times (SCV 0) have no Markov chain, so there is no exact "
            f"answer here. {_SIMULATE} A small SCV, which gives an Erlang time, comes close."
        )
    return given


def _require_modest(arrivals: MarkovArrivals, service: PhaseType, servers: int, room: int) -> None:
    phases = len(service.initial)
    full = math.comb(servers + phases - 1, phases - 1)
    states = len(arrivals.D0) * (math.comb(servers + phases, phases) + room * full)
    if states > MAX_STATES:
        raise LimitError(
            f"{servers:,} server(s) with {phases} service phase(s), {len(arrivals.D0)} arrival "
            f"phase(s) and {room:,} waiting places make about 10^{math.log10(states):.1f} states, "
            f"past the limit of {MAX_STATES:,}. Use fewer phases (an SCV nearer 1). {_SIMULATE}"
        )
    branches = np.count_nonzero(arrivals.D1) + np.count_nonzero(service.exit_rates)
    moves = np.count_nonzero(arrivals.D0) + np.count_nonzero(service.generator)
    if branches * (np.count_nonzero(service.initial) + 2) + moves > _MAX_RULES:
        raise LimitError(
            f"These phases make more than {_MAX_RULES:,} kinds of transition. Use fewer phases."
        )
