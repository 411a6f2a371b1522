"""Ciw's nodes as stations: their servers, pre-emption, and the order in which they serve.

Ciw's queue capacity leaves out the places at the servers. A customer who returns at once to a full
node is blocked like any other, since Ciw looks for a place before the customer has left.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from markovclt._support.scalars import checked_room
from markovclt.errors import brief
from markovclt.queues.ciw.objects import ciw_name, no_chain
from markovclt.queues.distributions import PhaseType
from markovclt.queues.stations.classes import distinct_visits
from markovclt.queues.stations.layout import Network, Station, Visit


def read_station(network: Any, node: int, visits: list[Visit]) -> Station:
    centre = network.service_centres[node - 1]
    if hasattr(centre.number_of_servers, "schedule_type"):
        raise no_chain(
            f"The servers at node {node} follow a {type(centre.number_of_servers).__name__} object",
            "Check the study with a constant number of servers.",
        )
    if centre.ps_threshold != 1:
        raise no_chain(
            f"Node {node} has a threshold for processor sharing",
            "Check the study without ps_thresholds and without ciw.PSNode.",
        )
    servers = checked_room(centre.number_of_servers, f"The number of servers at node {node}", 1)
    room = checked_room(centre.queueing_capacity, f"The queue capacity at node {node}")
    if servers is None:
        return Station(str(node), None)
    station = Station(str(node), servers, waiting_room=room, holds_own=True)
    here = [visit for visit in visits if visit.station == station.name]
    displaced = [visit for visit in here if visit.priority > min(v.priority for v in here)]
    option = centre.priority_preempt
    if option in (False, 0) or not displaced:
        return station
    if option not in ("resume", "resample"):
        raise no_chain(
            f"Pre-emption at node {node} is {brief(option)}",
            "Check the study with 'resume', 'resample' or False.",
        )
    for visit in displaced:
        if visit.abandonment_rate is not None:
            raise no_chain(
                f"At node {node}, class {brief(visit.customer_class)} can both renege and be "
                "pre-empted",
                "Ciw keeps such a customer's first date of reneging, which may have passed. "
                "Check the study without one of the two.",
            )
    return replace(station, preemption=option)


def require_known_order(network: Any, layout: Network) -> None:
    """LIFO and SIRO give the same counts as FIFO if they only ever choose among like customers."""
    visits = distinct_visits(layout)[0].values()
    for centre, station in zip(network.service_centres, layout.stations, strict=True):
        discipline = ciw_name(centre.service_discipline)
        if discipline == "FIFO" or station.servers is None:
            continue
        what = f"The service discipline at node {station.name}"
        remedy = "Check the study with ciw.disciplines.FIFO there."
        if discipline not in ("LIFO", "SIRO"):
            name = getattr(centre.service_discipline, "__name__", centre.service_discipline)
            raise no_chain(f"{what} is {brief(name)}", remedy)
        here = [visit for visit in visits if visit.station == station.name]
        if len({visit.priority for visit in here}) < len(here):
            raise no_chain(f"{what} is {discipline} among unlike classes of one priority", remedy)
        best = min((visit.priority for visit in here), default=0)
        if station.preemption == "resume" and any(
            visit.priority > best and isinstance(visit.service, PhaseType) for visit in here
        ):
            raise no_chain(f"{what} is {discipline} among partly served customers", remedy)
