"""What is wrong with a network at given values of its parameters, in terms of its stations.

The traffic equations say that the flow into each visit is its flow from outside plus what the
others send it. Where customers can be lost or give up, the flow that survives is not known, and is
taken as 0. The solution is then a lower bound, which can still show that a station is overloaded.
"""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from markovclt.errors import InputError, brief, listing
from markovclt.expressions.constants import Constant
from markovclt.queues.stations.classes import reached
from markovclt.queues.stations.layout import Key, Visit
from markovclt.queues.stations.plan import Plan, described, named, total_of

_ROUNDING = 1e-12


class Setting:
    """A plan, with values for its parameters."""

    def __init__(self, plan: Plan, values: Mapping[str, Constant]) -> None:
        self._plan, self._values, self._name = plan, values, plan.network.name
        self._routes = {key: self._routing(visit) for key, visit in plan.visits.items()}
        self._outside = dict.fromkeys(plan.visits, 0.0)
        self._sure = dict(self._outside)
        for stream in plan.network.streams:
            size = sum(size * chance for size, chance in stream.batch.items())
            flow = float(values[named("lam", *stream.key)] * size)
            self._outside[plan.stands_for[stream.key]] += flow
            if not plan.limits(stream.station):
                joining = 1 - max(stream.baulking, default=0)
                self._sure[plan.stands_for[stream.key]] += flow * joining
        limit = plan.most_customers
        self._most_customers = total_of(limit, values) if limit else np.inf
        starts = [key for key, flow in self._outside.items() if flow or plan.closed]
        self._used = reached(starts, self._routes.__getitem__)

    def require_stability(self) -> None:
        plan = self._plan
        if plan.closed:
            return
        if trapped := self._trapped():
            raise InputError(
                f"{self._name}: customers who reach {listing(trapped)} can never leave. Let the "
                "routing probabilities from one of those stations sum to less than 1."
            )
        flows, overloaded = self._least_flows(), []
        for name, station in plan.stations.items():
            visits = plan.visits_at(name)
            if station.servers is None or not visits:
                continue
            patient = [v.key for v in visits if not self._abandons(v) and flows[v.key] > 0]
            rates = [float(self._values[named("mu", *key)]) for key in patient]
            work = sum(flows[k] / r if r else np.inf for k, r in zip(patient, rates, strict=True))
            load = work / self._servers(name)
            if load >= 1 - _ROUNDING:
                overloaded.append(f"{described(name)} would have a utilization of {load:.6g}")
        if overloaded:
            exact = not any(map(self._sheds, plan.visits.values())) and self._sure == self._outside
            raise InputError(
                f"{self._name} is unstable: by the traffic equations, {', and '.join(overloaded)}"
                f"{'' if exact else ' or more'}, so there is no long run. Add servers there, speed "
                "up its service or lower the arrival rate."
            )

    def deadlock_cycle(self) -> list[str]:
        """Stations that could all be full, with every customer at a server held for the next."""
        plan = self._plan
        following: dict[str, set[str]] = {name: set() for name in plan.stations}
        for visit, route in plan.holds():
            taken = visit.key in self._used and route.key in self._routes[visit.key]
            if taken and not self._clears_itself(route.station):
                following[visit.station].add(route.station)
        cycles = [cycle for name in following if (cycle := self._smallest_cycle(name, following))]
        smallest = min(cycles, key=self._places_in, default=[])
        return smallest if self._places_in(smallest) <= self._most_customers else []

    def describe_deadlock(self, cycle: list[str]) -> str:
        how = (
            f"station {brief(cycle[0])} can be full with every customer at its servers held for "
            "that same station"
            if len(cycle) == 1
            else f"the stations {listing(cycle)} can all be full, with every customer at their "
            "servers held for the next"
        )
        other = "lower the population" if self._plan.closed else "change the routing"
        return (
            f"{self._name} can deadlock: {how}. Sooner or later that happens and nothing moves "
            f"there again, so there is no useful long run. Give one such station unlimited room, "
            f"or {other}."
        )

    def _routing(self, visit: Visit) -> dict[Key, Constant]:
        """The routes that have a positive probability."""
        chances = {k: self._values[name] for k, name in self._plan.chance_names(visit).items()}
        rest = Fraction(1) - sum(chances.values())
        every = {route.key: chances.get(route.key, rest) for route in visit.routes}
        return {key: chance for key, chance in every.items() if chance > 0}

    def _places(self, station: str) -> int:
        return total_of(self._plan.capacity(station), self._values)

    def _servers(self, station: str) -> int:
        return total_of((self._plan.size("s", station),), self._values)

    def _places_in(self, stations: list[str]) -> int:
        return sum(map(self._places, stations))

    def _abandons(self, visit: Visit) -> bool:
        return visit.abandonment_rate is not None and self._values[named("theta", *visit.key)] > 0

    def _loses(self, visit: Visit, target: str) -> bool:
        plan = self._plan
        return (
            bool(plan.stations[target].loses and plan.capacity(target)) and target != visit.station
        )

    def _sheds(self, visit: Visit) -> bool:
        return self._abandons(visit) or any(self._loses(visit, r.station) for r in visit.routes)

    def _trapped(self) -> list[str]:
        visits, routes = self._plan.visits, self._routes
        exits = [key for key in visits if sum(routes[key].values()) < 1 or self._sheds(visits[key])]
        free = reached(exits, lambda key: (source for source in visits if key in routes[source]))
        return list(dict.fromkeys(key[0] for key in visits if key in self._used - free))

    def _least_flows(self) -> dict[Key, float]:
        keys = [key for key in self._plan.visits if key in self._used]
        passed = np.zeros((len(keys), len(keys)))
        for i, key in enumerate(keys):
            visit = self._plan.visits[key]
            for target, chance in () if self._abandons(visit) else self._routes[key].items():
                passed[keys.index(target), i] = 0 if self._loses(visit, target[0]) else chance
        flows = np.linalg.lstsq(np.eye(len(keys)) - passed, [self._sure[key] for key in keys])[0]
        return dict.fromkeys(self._plan.visits, 0.0) | dict(zip(keys, flows.tolist(), strict=True))

    def _clears_itself(self, station: str) -> bool:
        """Whether someone always abandons when it is full, which frees a place."""
        visits = [visit for visit in self._plan.visits_at(station) if visit.key in self._used]
        if not all(map(self._abandons, visits)):
            return False
        return self._places(station) > self._servers(station)

    def _smallest_cycle(self, start: str, following: dict[str, set[str]]) -> list[str]:
        """The one with the fewest places, by Dijkstra's method; empty if there is none."""
        paths, done = [[start]], set()
        while paths:
            paths.sort(key=self._places_in)
            path = paths.pop(0)
            if start in following[path[-1]]:
                return path
            if path[-1] not in done:
                done.add(path[-1])
                paths += [[*path, name] for name in sorted(following[path[-1]] - done)]
        return []
