"""A network whose numbers have become named parameters.

A parameter's name is a stem, then the station and the class: `mu_lab`, `s_lab`, `p_lab_ward`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from markovclt.errors import InputError, brief
from markovclt.expressions.constants import Constant
from markovclt.expressions.parser import as_expression, parse
from markovclt.expressions.tree import Expression
from markovclt.models.parameters import Definitions, Demand
from markovclt.queues.arrivals import MarkovArrivals
from markovclt.queues.building import all_of
from markovclt.queues.distributions import PhaseType
from markovclt.queues.phase_rules import tidy
from markovclt.queues.stations.classes import distinct_visits
from markovclt.queues.stations.layout import Key, Network, Real, Route, Station, Visit
from markovclt.queues.stations.steps import Names

_ROUNDING = 1e-12  # in a sum of probabilities that is meant to be 1


def named(*parts: str) -> str:
    return "_".join(filter(None, parts))


def total_of(sizes: Names, values: Mapping[str, Constant]) -> int:
    """The sum of some sizes, as `Plan.size` writes them."""
    return sum(int(size if size.isdigit() else values[size]) for size in sizes)


def described(station: str) -> str:
    return f"station {brief(station)}" if station else "the station"


def require_new(name: str, taken: Mapping[str, Any]) -> str:
    if name in taken:
        raise InputError(
            f"The names of the stations and classes give {brief(name)} two meanings. Rename one, "
            "so that it is not two other names joined by an underscore."
        )
    return name


@dataclass(frozen=True, eq=False)
class Plan:
    """`visits` are the distinct ones, and `stands_for` leads to them from the network's keys."""

    network: Network
    visits: Mapping[Key, Visit]
    stands_for: Mapping[Key, Key]

    @staticmethod
    def of(network: Network) -> Plan:
        return Plan(network, *distinct_visits(network))

    @cached_property
    def stations(self) -> dict[str, Station]:
        return {station.name: station for station in self.network.stations}

    @property
    def closed(self) -> bool:
        return self.network.population is not None

    def visits_at(self, station: str) -> list[Visit]:
        return [visit for visit in self.visits.values() if visit.station == station]

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The population, and the numbers of servers and of places, by name."""
        sizes = {"N": self.network.population, "K": self.network.capacity}
        for name, station in self.stations.items():
            if self.visits_at(name):
                sizes[named("s", name)] = station.servers
                sizes[named("K", name)] = station.capacity
                sizes[named("k", name)] = station.waiting_room
        return {name: size for name, size in sizes.items() if size is not None}

    def size(self, *parts: str) -> str:
        """How the rules write one of the `sizes`; empty if there is no limit."""
        if (name := named(*parts)) not in self.sizes:
            return ""
        return str(self.sizes[name]) if self.network.fixed_sizes else name

    def capacity(self, station: str) -> Names:
        """The sizes that add up to the places at a station; none if there is no limit."""
        if capacity := self.size("K", station):
            return (capacity,)
        parts = self.size("s", station), self.size("k", station)
        return parts if all(parts) else ()

    def preempts(self, station: str) -> bool:
        priorities = {visit.priority for visit in self.visits_at(station)}
        return self.stations[station].preemption is not None and len(priorities) > 1

    def can_hold(self, visit: Visit, route: Route) -> bool:
        """Whether a customer who takes this route may have to wait for a place."""
        target = self.stations[route.station]
        if not self.capacity(target.name) or target.loses:
            return False
        return target.holds_own or target.name != visit.station

    def holds(self) -> list[tuple[Visit, Route]]:
        visits = self.visits.values()
        return [(visit, r) for visit in visits for r in visit.routes if self.can_hold(visit, r)]

    def baulking_limit(self, station: str) -> int | None:
        """The least number present at which everyone baulks, if all come from outside."""
        routed = any(r.station == station for visit in self.visits.values() for r in visit.routes)
        tables = [stream.baulking for stream in self.network.streams if stream.station == station]
        if routed or not all(tables):
            return None
        numbers = range(max(map(len, tables), default=1))
        return next((n for n in numbers if all(t[min(n, len(t) - 1)] == 1 for t in tables)), None)

    @property
    def most_customers(self) -> Names:
        """The limit to the number in the whole network, if it has one."""
        return tuple(filter(None, [self.size("N" if self.closed else "K")]))

    def limits(self, station: str) -> list[Names]:
        """Each is an upper limit to the number at the station."""
        return [limit for limit in (self.capacity(station), self.most_customers) if limit]

    def is_finite(self, station: str) -> bool:
        return bool(self.limits(station)) or self.baulking_limit(station) is not None

    def chance_names(self, visit: Visit) -> dict[Key, str]:
        """The parameter of each route that has one."""
        routes = [route for route in visit.routes if route.probability is not None]
        return {route.key: named("p", *visit.key, *route.key) for route in routes}

    def definitions(self) -> Definitions:
        expressions: dict[str, Expression] = {}
        counts = {} if self.network.fixed_sizes else self.sizes
        for name, value in (*self._rates(), *counts.items()):
            expressions[require_new(name, expressions)] = as_expression(
                value, f"Parameter {name!r}"
            )
        least = {name: 0 if name.startswith("k") else 1 for name in counts}
        demands = [Demand(parse(text, self.network.name), why) for text, why in self._demands()]
        return Definitions(expressions, whole=tuple(counts), least=least, demands=tuple(demands))

    def _demands(self) -> Iterator[tuple[str, str]]:
        """What the parameters must meet to describe a network, and what to say otherwise."""
        for visit in self.visits.values():
            if names := list(self.chance_names(visit).values()):
                yield (
                    all_of(*(f"{name} >= 0" for name in names), f"{' + '.join(names)} <= 1"),
                    f"The routing probabilities from {described(visit.station)} must not be "
                    "negative, and must sum to 1 or less.",
                )
        if self.closed and all(map(self.capacity, self.stations)):
            places = [size for name in self.stations for size in self.capacity(name)]
            yield (
                f"{self.size('N')} <= {' + '.join(places)}",
                "The population does not fit in the stations. Lower it, or raise a capacity.",
            )

    def _rates(self) -> Iterator[tuple[str, Real]]:
        for stream in self.network.streams:
            yield named("lam", *stream.key), _rate_of(stream.process)
        for visit in self.visits.values():
            yield named("mu", *visit.key), _rate_of(visit.service)
            if visit.abandonment_rate is not None:
                yield named("theta", *visit.key), visit.abandonment_rate
            chances = [route.probability for route in visit.routes if route.probability is not None]
            yield from zip(self.chance_names(visit).values(), _without_slack(chances), strict=True)


def _rate_of(given: MarkovArrivals | PhaseType | Real) -> Real:
    if isinstance(given, MarkovArrivals):
        return tidy(given.rate)
    return tidy(1 / given.mean) if isinstance(given, PhaseType) else given


def _without_slack(chances: list[Real]) -> list[Real]:
    """If they miss a sum of 1 by rounding alone, as three thirds do, the largest makes it up."""
    exact = [Fraction(str(chance)) for chance in chances]
    slack = 1 - sum(exact, Fraction(0))
    if not 0 < abs(slack) <= _ROUNDING:
        return chances
    largest = exact.index(max(exact))
    return [exact[k] + slack if k == largest else chance for k, chance in enumerate(chances)]
