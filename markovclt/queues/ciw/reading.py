"""From a Ciw network to a layout of stations.

A *visit* is the stay of one class at one node. Only the visits that customers can reach are read,
since Ciw asks for a distribution even where a class never goes.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from markovclt._support.scalars import checked_room
from markovclt.errors import InputError, brief
from markovclt.model import Model
from markovclt.queues.ciw.batches import read_batch
from markovclt.queues.ciw.baulking import baulking_tables
from markovclt.queues.ciw.nodes import read_station, require_known_order
from markovclt.queues.ciw.objects import ciw_name, kind_of, no_chain
from markovclt.queues.ciw.routes import next_visits, place
from markovclt.queues.ciw.times import read_interarrival, read_patience, read_time
from markovclt.queues.stations.assembly import build_network
from markovclt.queues.stations.given import measure_names
from markovclt.queues.stations.layout import Network, Route, Station, Stream, Visit

_CREATE = "Build the network with ciw.create_network."


def from_ciw(network: Any, *, measures: Sequence[str] | Literal["all"] | None = None) -> Model:
    """The exact Markov chain of a network of the Ciw simulator, which starts empty.

    Parameters
    ----------
    network
        What `ciw.create_network` returns. Options of `ciw.Simulation`, such as `node_class`, are
        not part of it.
    measures
        Names from those of `queues.network`, such as "wait_2" or "blocking", or "all". By default:
        `number_1`, `number_2`, ..., the mean number at each node; `number`, their sum; `sojourn`,
        the mean time in the network of those who enter it; and `throughput`, the rate at which
        customers leave it after a service.

    Raises
    ------
    InputError
        If some part has no exact chain, such as a Deterministic service time. The message names
        that part, with its node and class. Nothing is approximated.

    Examples
    --------
    >>> import ciw
    >>> import markovclt as mc
    >>> network = ciw.create_network(
    ...     arrival_distributions=[ciw.dists.Exponential(1), None],
    ...     service_distributions=[ciw.dists.Exponential(2), ciw.dists.Erlang(6, 2)],
    ...     routing=[[0.0, 1.0], [0.0, 0.0]],
    ...     number_of_servers=[1, 1],
    ...     queue_capacities=[3, 0],
    ... )
    >>> round(mc.queues.from_ciw(network).solve().mean["sojourn"], 4)
    1.3678
    """
    layout = _layout(network)
    by_node = [f"number_{station.name}" for station in layout.stations]
    usual = [*by_node, "number", "sojourn", "throughput"]
    return build_network(replace(layout, measures=measure_names(measures) or usual))


def _layout(network: Any) -> Network:
    _require_known(network)
    names = _class_names(network)
    nodes = range(1, len(network.service_centres) + 1)
    entries = [
        (node, name)
        for node in nodes
        for name, given in network.customer_classes.items()
        if given.arrival_distributions[node - 1] is not None
    ]
    if not entries:
        raise InputError("Nobody arrives in this Ciw network. Give it an arrival distribution.")
    visits = _reached(network, entries, names)
    capacity = checked_room(network.system_capacity, "The system capacity", 1)
    stations = [read_station(network, node, visits) for node in nodes]
    streams = []
    for node, station in zip(nodes, stations, strict=True):
        arriving = {name: names[name] for entry, name in entries if entry == node}
        streams += _streams(network, station, arriving, visits, capacity)
    # Tables and capped batches are right only up to the present capacities.
    fixed = any(stream.baulking or stream.capped for stream in streams)
    layout = Network("Ciw network", stations, visits, streams, capacity=capacity, fixed_sizes=fixed)
    require_known_order(network, layout)
    return layout


def _require_known(network: Any) -> None:
    if not any(ciw_name(parent) == "Network" for parent in type(network).__mro__):
        hint = " That of a simulation is its `network`." if hasattr(network, "network") else ""
        raise InputError(
            f"from_ciw takes what ciw.create_network returns; got {brief(network)}.{hint}"
        )
    kind_of(network, ["Network"], "The network", _CREATE)
    for node, centre in enumerate(network.service_centres, 1):
        kind_of(centre, ["ServiceCentre"], f"Node {node}", _CREATE)
    for name, given in network.customer_classes.items():
        kind_of(given, ["CustomerClass"], f"Class {brief(name)}", _CREATE)
    priorities = set(network.priority_class_mapping.values())
    if priorities != set(range(len(priorities))):
        raise InputError(
            f"The priority classes are {brief(network.priority_class_mapping)}. Ciw needs them "
            "numbered 0, 1, 2, ... without gaps."
        )


def _class_names(network: Any) -> dict[Any, str]:
    """Ciw's classes may have any names, and ours become parts of the names of parameters."""
    given = network.customer_class_names
    if len(given) == 1:
        return {given[0]: ""}
    names = [re.sub(r"[^A-Za-z0-9]", "", str(name)) for name in given]
    if not all(names) or len(set(names)) < len(names):
        names = [f"class{number}" for number in range(1, len(given) + 1)]
    return dict(zip(given, names, strict=True))


def _reached(network: Any, entries: list[tuple[int, Any]], names: dict[Any, str]) -> list[Visit]:
    visits, pending = {}, list(entries)
    while pending:
        node, name = key = pending.pop()
        if key not in visits:
            onward = next_visits(network, node, name)
            routes = [Route(str(to), names[new], chance) for (to, new), chance in onward.items()]
            visits[key] = _visit(network, node, name, names[name], routes)
            pending += onward
    return [visits[key] for key in sorted(visits)]


def _visit(network: Any, node: int, name: Any, our_name: str, routes: list[Route]) -> Visit:
    given, centre = network.customer_classes[name], network.service_centres[node - 1]
    where, patience = place(network, node, name), None
    service = read_time(given.service_distributions[node - 1], f"The service time {where}")
    if centre.number_of_servers != float("inf"):  # Otherwise nobody waits.
        if any(time is not None for time in given.class_change_time_distributions.values()):
            raise no_chain(
                f"Customers change class while they wait {where}",
                "Check the study without class_change_time_distributions.",
            )
        if centre.reneging:
            reneging = given.reneging_time_distributions[node - 1]
            patience = read_patience(reneging, f"The reneging time {where}")
    priority = int(network.priority_class_mapping[name])
    return Visit(str(node), our_name, service, routes, priority, patience)


def _streams(
    network: Any,
    station: Station,
    arriving: dict[Any, str],
    visits: list[Visit],
    capacity: int | None,
) -> list[Stream]:
    node, limits = int(station.name), [] if capacity is None else [capacity]
    if station.servers is not None and station.waiting_room is not None:
        limits.append(station.servers + station.waiting_room)
    most = min(limits, default=None)
    fed_by_others = any(
        route.station == station.name != visit.station for visit in visits for route in visit.routes
    )
    classes = {name: network.customer_classes[name] for name in arriving}
    functions = {
        f"The baulking function {place(network, node, name)}": given.baulking_functions[node - 1]
        for name, given in classes.items()
    }
    tables = baulking_tables(functions, most, fed_by_others=fed_by_others)
    streams = []
    for (name, given), table in zip(classes.items(), tables.values(), strict=True):
        where = place(network, node, name)
        between = given.arrival_distributions[node - 1]
        time = read_interarrival(between, f"The interarrival time {where}")
        batch, capped = read_batch(
            given.batching_distributions[node - 1],
            None if table else most,
            f"The batch size {where}",
        )
        streams.append(Stream(station.name, arriving[name], time, batch, table, capped))
    return streams
