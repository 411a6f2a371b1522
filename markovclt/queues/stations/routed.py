"""`network`: stations, and one class of customer that moves between them at random."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from markovclt._support.scalars import checked_room, whole
from markovclt.errors import InputError, brief, listing
from markovclt.model import Model
from markovclt.queues.arrivals import MarkovArrivals
from markovclt.queues.distributions import ROUNDING, PhaseType
from markovclt.queues.stations import given
from markovclt.queues.stations.assembly import build_network
from markovclt.queues.stations.classes import reached
from markovclt.queues.stations.layout import Network, Route, Station, Stream, Visit


def network(
    *,
    service: Mapping[Any, PhaseType | float],
    arrivals: Mapping[Any, MarkovArrivals | PhaseType | float] | None = None,
    population: int | None = None,
    routing: Mapping[Any, Any] | None = None,
    servers: Mapping[Any, float] | float = 1,
    capacities: Mapping[Any, float] | float = math.inf,
    when_full: Mapping[Any, str] | str = "hold",
    abandonment_rates: Mapping[Any, float] | float = 0,
    measures: Iterable[str] | str | None = None,
) -> Model:
    """An open or closed network of stations, each of which serves in order of arrival.

    Each dict is by station. `servers` and the three arguments after it may instead be one value
    for all stations, and a station that their dict leaves out has the default.

    Parameters
    ----------
    service
        An exponential rate or a `PhaseType` time for every station. Its keys name the stations.
    arrivals
        For an open network: a Poisson rate, a `PhaseType` time between arrivals, or a
        `MarkovArrivals`. An arrival to a full station is lost.
    population
        For a closed network: the number of customers.
    routing
        The next station, or a dict with the probability of each. The remainder leaves.
    servers
        `math.inf` gives every customer a server.
    capacities
        The most customers at a station, including those at its servers.
    when_full
        What becomes of a customer who is sent to this station from another while it is full.
        With "hold" it keeps its server there until a place is free. With "lose" it leaves.
    abandonment_rates
        The rate at which each waiting customer gives up, and leaves the network.
    measures
        A list of names, or "all". The default is a few for the network, and `number_x`, `wait_x`
        and `utilization_x` for each station x.

    Returns
    -------
    Model
        Its parameters are `lam_x`, `mu_x`, `s_x`, `K_x`, `theta_x`, `p_x_y` and `N`, where they
        apply. Solving it raises an `InputError` if a station is overloaded or it can deadlock.

    Examples
    --------
    >>> from markovclt import queues
    >>> clinic = queues.network(
    ...     arrivals={"desk": 1},
    ...     service={"desk": 4, "doctor": 1},
    ...     servers={"doctor": 2},
    ...     routing={"desk": {"doctor": 0.8}},
    ... )
    >>> round(clinic.solve().mean["sojourn"], 6)
    1.285714
    >>> round(clinic.with_parameters(s_doctor=3).solve().mean["sojourn"], 6)
    1.152254
    """
    names = given.names_in(service, "service")

    def each(value: object, what: str, check: Any, default: Any = None) -> dict[str, Any]:
        return given.for_each(value, names, what, "stations", check, default)

    times = each(service, "service", given.service_time)
    teams = each(servers, "servers", _at_least_one, 1)
    places = each(capacities, "capacities", _at_least_one)
    loses = each(when_full, "when_full", _loses, "hold")
    patience = each(abandonment_rates, "abandonment_rates", given.abandonment_rate)
    routes = _routes(routing, names)
    streams = [
        Stream(name, "", given.arrival_process(process, f"arrivals[{name!r}]"))
        for name, process in given.by_name(arrivals, names, "arrivals", "stations").items()
    ]
    if bool(streams) == (population is not None):
        raise InputError(
            "Give arrivals for an open network or a population for a closed one, and not both."
        )
    if population is None:
        _require_reached(routes, [stream.station for stream in streams], "outside")
    else:
        population = whole(population, "The population", 1)
        leaky = [x for x in names if (patience[x] and teams[x]) or (loses[x] and places[x])]
        routes = _closed(routes, leaky)
    return build_network(
        Network(
            "network",
            [Station(x, teams[x], places[x], loses=loses[x]) for x in names],
            [Visit(x, "", times[x], routes[x], abandonment_rate=patience[x]) for x in names],
            streams,
            population,
            measures=given.measure_names(measures),
        )
    )


def _at_least_one(value: object, what: str) -> int | None:
    return checked_room(value, what, 1)


def _loses(value: object, what: str) -> bool:
    if not isinstance(value, str) or value not in ("hold", "lose"):
        raise InputError(f'{what} must be "hold" or "lose"; got {brief(value)}.')
    return value == "lose"


def _routes(routing: object, names: list[str]) -> dict[str, list[Route]]:
    routes: dict[str, list[Route]] = {name: [] for name in names}
    for name, row in given.by_name(routing, names, "routing", "stations").items():
        what, sure = f"routing[{name!r}]", isinstance(row, str | int)
        for target, chance in given.by_name(
            {row: 1} if sure else row, names, what, "stations"
        ).items():
            checked = None if sure else given.probability(chance, f"{what}[{target!r}]")
            routes[name].append(Route(target, "", checked))
    return routes


def _require_reached(routes: dict[str, list[Route]], starts: list[str], origin: str) -> None:
    found = reached(starts, lambda name: (route.station for route in routes[name]))
    if missed := [name for name in routes if name not in found]:
        raise InputError(
            f"No customer can get from {origin} to {listing(missed)}. Add a route, or leave the "
            "station out."
        )


def _closed(routes: dict[str, list[Route]], leaky: list[str]) -> dict[str, list[Route]]:
    """Each station's last route takes what the others leave, so no change can open the network."""
    if leaky:
        raise InputError(
            f"Nobody leaves a closed network, so customers cannot abandon or be lost at "
            f"{listing(leaky)}. Remove that, or give arrivals in place of the population."
        )
    for name, row in routes.items():
        total = sum(1.0 if r.probability is None else float(r.probability) for r in row)
        if abs(total - 1) > ROUNDING:
            raise InputError(
                f"routing: the probabilities from {brief(name)} sum to {total:.12g}. Nobody "
                "leaves a closed network, so they must sum to 1."
            )
    for name in routes:
        _require_reached(routes, [name], brief(name))
    return {name: [*row[:-1], replace(row[-1], probability=None)] for name, row in routes.items()}
