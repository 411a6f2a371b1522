"""Networks of exponential stations: tandem lines, and loss networks."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

from markovclt._support.scalars import checked_room, whole
from markovclt.errors import InputError, brief, suggestion
from markovclt.model import Model
from markovclt.queues.building import BLOCKING, all_of, assemble_queue, checked_rate, rule
from markovclt.queues.stations.given import names_in


def tandem(
    arrival_rate: float,
    service_rates: Sequence[float],
    *,
    capacities: Sequence[float | None] | float | None = math.inf,
    servers: Sequence[int] | int = 1,
) -> Model:
    """Stations in a line. A capacity counts all the customers at its station.

    An arrival to a full first station is lost, and a station stops while the next one is full.
    Station i has the variable `ni` and the parameters `mui`, `si` and, if it is finite, `Ki`.
    """
    if not _is_list(service_rates) or not len(service_rates := list(service_rates)):
        raise InputError(
            f"Give a list with a service rate per station; got {brief(service_rates)}."
        )
    count = len(service_rates)
    rooms, teams = _each(capacities, count, "capacities"), _each(servers, count, "servers")
    parameters: dict[str, Any] = {"lam": checked_rate(arrival_rate, "The arrival rate")}
    for i, (rate, room, team) in enumerate(zip(service_rates, rooms, teams, strict=True), 1):
        parameters[f"mu{i}"] = checked_rate(rate, f"The service rate of station {i}")
        parameters[f"s{i}"] = whole(team, f"The number of servers at station {i}", 1)
        if (places := checked_room(room, f"The capacity of station {i}", 1)) is not None:
            parameters[f"K{i}"] = places

    def has_room(i: int) -> str:
        return f"n{i} < K{i}" if f"K{i}" in parameters else ""

    rules = [rule(["arrival", "admission"], has_room(1), "lam", {"n1": 1})]
    for i in range(1, count + 1):
        events = [f"service{i}", "departure"] if i == count else [f"service{i}"]
        changes = {f"n{i}": -1, f"n{i + 1}": int(i < count)}
        rules.append(rule(events, has_room(i + 1), f"min(n{i}, s{i}) * mu{i}", changes))
    names = [f"n{i}" for i in range(1, count + 1)]
    measures = {
        "number": f"time_average({' + '.join(names)})",
        "sojourn": "number / event_rate(admission)",
        "throughput": "event_rate(departure)",
    }
    if has_room(1):
        rules.append(rule(["arrival", "loss"], "n1 >= K1", "lam"))
        measures["blocking"] = BLOCKING
    unbounded = [name for i, name in enumerate(names, 1) if not has_room(i)]
    return assemble_queue("tandem", parameters, dict.fromkeys(names, 0), rules, measures, unbounded)


def loss_network(
    arrival_rates: Mapping[Any, float],
    capacities: Mapping[Any, int],
    routes: Mapping[Any, Sequence[Sequence[Any]]],
    *,
    service_rate: Mapping[Any, float] | float = 1,
    reservation: Mapping[Any, int] | int = 0,
) -> Model:
    """Poisson classes of calls, each of which holds a circuit on every link of its route.

    Class c has the parameter `lam_c`, the events `arrival_c`, `loss_c` and `departure_c`, and
    the variables `n_c_1`, `n_c_2`, ... for its calls on each route. Link l has the parameter
    `C_l`. The parameters `mu` and `tr` become `mu_c` and `tr_l` if they are given as mappings.

    Parameters
    ----------
    arrival_rates, capacities
        By class, and by link.
    routes
        For each class, its routes in the order in which they are tried. A route is a list of
        links; one that is listed twice gives two circuits.
    reservation
        Trunk reservation: the circuits that must remain free on each link after a call takes
        any route but its first.
    """
    classes, links = _keys(arrival_rates, "arrival_rates"), _keys(capacities, "capacities")
    parameters: dict[str, Any] = {}
    _add_parameters(parameters, "lam", arrival_rates, classes, "arrival rate", checked_rate)
    mu = _add_parameters(parameters, "mu", service_rate, classes, "service rate", checked_rate)
    _add_parameters(parameters, "C", capacities, links, "capacity", whole)
    reserved = _add_parameters(parameters, "tr", reservation, links, "reservation", whole)
    _require_keys(routes, classes, "routes")
    calls = {c: _routes_of(c, routes[c], links) for c in classes}
    circuits = {name: used for options in calls.values() for name, used in options.items()}

    def fits(name: str, alternate: bool) -> str:
        tests = []
        for link, needed in circuits[name].items():
            held = [
                n if u[link] == 1 else f"{u[link]} * {n}" for n, u in circuits.items() if u[link]
            ]
            limit = f"C_{link} - {reserved[link]}" if alternate else f"C_{link}"
            tests.append(f"{' + '.join(held)} <= {limit} - {needed}")
        return all_of(*tests)

    rules = []
    measures = {"blocking": BLOCKING, "carried": f"time_average({' + '.join(circuits)})"}
    for c, options in calls.items():
        arrival, refused = ["arrival", f"arrival_{c}"], ""
        for position, name in enumerate(options):
            room = fits(name, position > 0)
            events = [*arrival, "admission", *(["overflow"] if position else [])]
            rules.append(rule(events, all_of(refused, room), f"lam_{c}", {name: 1}))
            rules.append(rule(["departure", f"departure_{c}"], "", f"{name} * {mu[c]}", {name: -1}))
            refused = all_of(refused, f"not ({room})")
        rules.append(rule([*arrival, "loss", f"loss_{c}"], refused, f"lam_{c}"))
        measures[f"blocking_{c}"] = f"event_rate(loss_{c}) / event_rate(arrival_{c})"
    return assemble_queue("loss network", parameters, dict.fromkeys(circuits, 0), rules, measures)


def triangle_network(
    arrival_rates: Sequence[float] | float,
    capacity: int,
    *,
    service_rate: float = 1,
    reservation: int = 0,
) -> Model:
    """Srikant and Whitt's (1999) three links: class i tries link i, then the other two together."""
    links = (1, 2, 3)
    return loss_network(
        dict(zip(links, _each(arrival_rates, 3, "arrival_rates"), strict=True)),
        dict.fromkeys(links, capacity),
        {i: [[i], [j for j in links if j != i]] for i in links},
        service_rate=service_rate,
        reservation=reservation,
    )


def _is_list(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | Mapping)


def _each(given: Any, count: int, what: str) -> list[Any]:
    values = list(given) if _is_list(given) else [given] * count
    if len(values) != count:
        raise InputError(f"{what} has {len(values)} entries. Give {count}, or one number for all.")
    return values


def _keys(given: Any, what: str) -> list[Hashable]:
    names_in(given, what)
    return list(given)


def _require_keys(given: object, keys: list[Hashable], what: str) -> None:
    if not isinstance(given, Mapping) or set(given) != set(keys):
        raise InputError(f"{what} must be a dict with the keys {brief(keys)}; got {brief(given)}.")


def _add_parameters(
    parameters: dict[str, Any],
    stem: str,
    given: Any,
    keys: list[Hashable],
    what: str,
    check: Callable[[Any, str], Any],
) -> dict[Hashable, str]:
    """Add one parameter for all the keys, or one for each. Return the name that each key uses."""
    if not isinstance(given, Mapping):
        parameters[stem] = check(given, f"The {what}")
        return dict.fromkeys(keys, stem)
    _require_keys(given, keys, f"The {what}")
    parameters.update({f"{stem}_{k}": check(given[k], f"The {what} of {brief(k)}") for k in keys})
    return {key: f"{stem}_{key}" for key in keys}


def _routes_of(name: Hashable, given: Any, links: list[Hashable]) -> dict[str, Counter[Hashable]]:
    """The circuits that a call takes on each route, by the route's variable."""
    routes = [list(r) if _is_list(r) else [] for r in given] if _is_list(given) else []
    if not routes or not all(routes):
        raise InputError(
            f"The routes of class {brief(name)} must be a list of lists of links, such as "
            f"[['a'], ['b', 'c']]; got {brief(given)}."
        )
    for link in (link for route in routes for link in route):
        if link not in links:
            raise InputError(
                f"A route of class {brief(name)} uses {brief(link)}, which has no capacity. "
                f"{suggestion(link, links, 'links')}"
            )
    return {f"n_{name}_{k}": Counter(route) for k, route in enumerate(routes, 1)}
