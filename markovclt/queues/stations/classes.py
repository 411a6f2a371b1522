"""Find the visits that matter: those that someone reaches, with one for all that behave alike.

Two visits to a station behave alike if they have the same priority, service and patience, and lead
with the same probabilities to visits that behave alike. The order of such customers in a queue
makes no difference, so it need not be in the state.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from markovclt.errors import InputError
from markovclt.queues.distributions import PhaseType
from markovclt.queues.stations.layout import Key, Network, Real, Route, Visit

Node = TypeVar("Node")


def reached(starts: Iterable[Node], following: Callable[[Node], Iterable[Node]]) -> set[Node]:
    found, pending = set(), list(starts)
    while pending:
        if (node := pending.pop()) not in found:
            found.add(node)
            pending.extend(following(node))
    return found


def distinct_visits(network: Network) -> tuple[dict[Key, Visit], dict[Key, Key]]:
    """Those visits, and the key that now stands for each of the network's own."""
    given = {visit.key: visit for visit in network.visits}
    starts = [stream.key for stream in network.streams] or list(given)
    used = reached(starts, lambda key: (route.key for route in given[key].routes))
    queueless = {station.name for station in network.stations if station.servers is None}
    visits = [
        replace(visit, priority=0, abandonment_rate=None) if visit.station in queueless else visit
        for visit in network.visits
        if visit.key in used
    ]
    if network.by_class:
        return {visit.key: visit for visit in visits}, {key: key for key in used}
    groups = _alike(visits)
    kinds = Counter(group[0].station for group in groups)
    new_key: dict[Key, Key] = {}
    for group in groups:
        station, name = group[0].station, "_".join(visit.customer_class for visit in group)
        new_key |= {visit.key: (station, name if kinds[station] > 1 else "") for visit in group}
    if len(set(new_key.values())) < len(groups):
        raise InputError(
            f"{network.name}: the name of a class is two others joined by an underscore. Rename it."
        )
    return {new_key[group[0].key]: _renamed(group[0], new_key) for group in groups}, new_key


def _alike(visits: list[Visit]) -> list[list[Visit]]:
    """Start with one group, and split groups until no visit differs from its fellows."""
    groups = [visits]
    while True:
        first_of = {visit.key: group[0].key for group in groups for visit in group}
        split: dict[Hashable, list[Visit]] = defaultdict(list)
        for visit in visits:
            split[first_of[visit.key], _behaviour(visit, first_of)].append(visit)
        if len(split) == len(groups):
            return groups
        groups = list(split.values())


def _behaviour(visit: Visit, first_of: Mapping[Key, Key]) -> Hashable:
    service: Hashable = visit.service
    if isinstance(service, PhaseType):
        service = (service.initial.tobytes(), service.generator.tobytes())
    # Sums of the same probabilities in another order may differ by rounding.
    routes = frozenset(
        (key, chance and f"{float(chance):.14g}")
        for key, chance in _chances(visit, first_of).items()
    )
    return visit.station, visit.priority, visit.abandonment_rate, service, routes


def _chances(visit: Visit, new_key: Mapping[Key, Key]) -> dict[Key, Real | None]:
    chances: dict[Key, Real | None] = {}
    for route in visit.routes:
        # A route that takes all the rest stays the last.
        before = chances.pop(new_key[route.key], 0) or 0
        chance = route.probability
        chances[new_key[route.key]] = None if chance is None else chance + before
    return chances


def _renamed(visit: Visit, new_key: Mapping[Key, Key]) -> Visit:
    routes = [Route(*key, chance) for key, chance in _chances(visit, new_key).items()]
    return replace(visit, customer_class=new_key[visit.key][1], routes=routes)
