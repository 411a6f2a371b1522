"""Single stations with exponential times. The state is n, the number of customers present."""

from __future__ import annotations

import math
from typing import Any

from markovclt._support.scalars import checked_room, whole
from markovclt.model import Model
from markovclt.models.rule_model import RuleModel
from markovclt.queues.building import assemble_queue, checked_rate, rule, station_measures


def mmsk(
    arrival_rate: float,
    *,
    service_rate: float = 1,
    servers: int = 1,
    waiting_room: float | None = math.inf,
) -> Model:
    """M/M/s/k, where k counts waiting places only. With the defaults it is M/M/1.

    Its parameters are `lam`, `mu`, `s` and, if the waiting room is finite, `k`.
    """
    return exponential_station(
        "M/M/s/k", _parameters(arrival_rate, service_rate, servers, waiting_room)
    )


def erlang_b(arrival_rate: float, servers: int, *, service_rate: float = 1) -> Model:
    """The loss system M/M/s/0, with parameters `lam`, `mu` and `s`."""
    parameters = _parameters(arrival_rate, service_rate, servers, None)
    rules = [
        rule(["arrival", "admission"], "n < s", "lam", {"n": 1}),
        rule(["arrival", "loss"], "n >= s", "lam"),
        rule(["departure"], "", "n * mu", {"n": -1}),
    ]
    measures = station_measures("n", "n", None, losses=True)
    return assemble_queue("Erlang B", parameters, {"n": 0}, rules, measures)


def erlang_c(arrival_rate: float, servers: int, *, service_rate: float = 1) -> Model:
    """The delay system M/M/s, with parameters `lam`, `mu` and `s`."""
    return exponential_station("Erlang C", _parameters(arrival_rate, service_rate, servers, None))


def erlang_a(
    arrival_rate: float,
    servers: int,
    abandonment_rate: float,
    *,
    service_rate: float = 1,
    waiting_room: float | None = math.inf,
) -> Model:
    """M/M/s/k+M: each waiting customer gives up at the rate `theta`."""
    parameters = _parameters(arrival_rate, service_rate, servers, waiting_room)
    parameters["theta"] = checked_rate(abandonment_rate, "The abandonment rate")
    return exponential_station("Erlang A", parameters)


def finite_source(
    arrival_rate: float,
    sources: int,
    *,
    service_rate: float = 1,
    servers: int = 1,
    waiting_room: float | None = math.inf,
) -> Model:
    """Each of `N` sources calls at the rate `lam` while it is not at the station.

    This is the machine repair model; with no waiting room it is Engset's.
    """
    parameters = _parameters(arrival_rate, service_rate, servers, waiting_room)
    parameters["N"] = whole(sources, "The number of sources", 1)
    return exponential_station("finite source", parameters)


def _parameters(arrival: Any, service: Any, servers: Any, waiting_room: Any) -> dict[str, Any]:
    parameters: dict[str, Any] = {
        "lam": checked_rate(arrival, "The arrival rate"),
        "mu": checked_rate(service, "The service rate"),
        "s": whole(servers, "The number of servers", 1),
    }
    if (room := checked_room(waiting_room, "The waiting room")) is not None:
        parameters["k"] = room
    return parameters


def exponential_station(name: str, parameters: dict[str, Any]) -> RuleModel:
    """The parameters that are present decide what the station has.

    `k` counts the waiting places, and `K` all the places.
    """
    capacity = "s + k" if "k" in parameters else "K" if "K" in parameters else ""
    closed, abandons = "N" in parameters, "theta" in parameters
    arrivals = "(N - n) * lam" if closed else "lam"
    rules = [rule(["arrival", "admission"], capacity and f"n < {capacity}", arrivals, {"n": 1})]
    if capacity:
        rules.append(rule(["arrival", "loss"], f"n >= {capacity}", arrivals))
    rules.append(rule(["departure"], "", "min(n, s) * mu", {"n": -1}))
    measures = station_measures(
        "n", "min(n, s)", "max(n - s, 0)", losses=bool(capacity), abandons=abandons
    )
    if abandons:
        rules.append(rule(["abandonment"], "n > s", "(n - s) * theta", {"n": -1}))
    unbounded = [] if capacity or closed else ["n"]
    return assemble_queue(name, parameters, {"n": 0}, rules, measures, unbounded)


def infinite_server_station(name: str, parameters: dict[str, Any]) -> RuleModel:
    rules = [
        rule(["arrival", "admission"], "", "lam", {"n": 1}),
        rule(["departure"], "", "n * mu", {"n": -1}),
    ]
    return assemble_queue(
        name, parameters, {"n": 0}, rules, station_measures("n", None, None), ["n"]
    )
