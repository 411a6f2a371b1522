"""How customers come, move between stations and leave. Each way of doing so is one `Step`.

A customer is held only for a station that is full. So when a place comes free there, the customer
who has been held longest takes it, which frees a place at that customer's station, and so on.

The events are `arrival`, `admission`, `loss`, `baulk`, `abandonment` and `departure` for the
network, and the same for each station and class, with `service` in place of `departure`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from markovclt.errors import LimitError
from markovclt.queues.arrivals import MarkovArrivals, renewal_arrivals
from markovclt.queues.distributions import PhaseType
from markovclt.queues.stations.counted import CountedDesk
from markovclt.queues.stations.desks import Desk
from markovclt.queues.stations.layout import Key, Real, Route, Stream, Visit
from markovclt.queues.stations.lines import Line
from markovclt.queues.stations.plan import Plan, described, named
from markovclt.queues.stations.state import Variables
from markovclt.queues.stations.steps import Names, Step, merged
from markovclt.queues.stations.tracked import TrackedDesk

MAX_PARTS = 100_000
MAX_BATCH = 1000
_LONGEST_CASCADE = 100

Hold = tuple[Key, Key]
"""The visit that a held customer has finished, and the one that it waits to begin."""


class Movement:
    """The desks of the stations that anyone reaches, and for each the line of those held for it."""

    def __init__(self, plan: Plan, variables: Variables) -> None:
        self._plan, self._variables = plan, variables
        self._holds = {(v.key, r.key): named("held", *v.key, *r.key) for v, r in plan.holds()}
        self._capped = any(stream.capped for stream in plan.network.streams)
        self.desks = {name: self._desk(name) for name in plan.stations if plan.visits_at(name)}
        self._held_for = {name: self._held_line(name) for name in self.desks}
        if plan.closed:
            self._place_population()

    @property
    def present(self) -> Names:
        return tuple(count for desk in self.desks.values() for count in desk.present)

    def steps(self) -> list[Step]:
        return self._few(s for s in self._all_steps() if s.shifts or s.values or s.events)

    def _all_steps(self) -> Iterator[Step]:
        for stream in self._plan.network.streams:
            yield from self._arrivals(stream)
        for key, visit in self._plan.visits.items():
            desk = self.desks[visit.station]
            yield from desk.phase_changes(key)
            for step in desk.completions(key):
                yield from self._after_service(self._record(step, "service", key), visit)
            if visit.abandonment_rate is not None:
                for step in desk.abandonments(key):
                    gone = self._record(step, "abandonment", key, whole=True)
                    yield from self._fill_place(gone, visit.station)

    # Setting up

    def _desk(self, station: str) -> Desk:
        plan, visits = self._plan, self._plan.visits_at(station)
        held = tuple(count for (source, _), count in self._holds.items() if source[0] == station)
        exponential = all(len(visit.phases.initial) == 1 for visit in visits)
        in_line = plan.stations[station].servers and (len(visits) == 1 or plan.preempts(station))
        kind = CountedDesk if exponential and in_line else TrackedDesk
        return kind(station, plan, self._variables, held)

    def _held_line(self, station: str) -> Line[Hold]:
        plan = self._plan
        counts = {hold: count for hold, count in self._holds.items() if hold[1][0] == station}
        for ((source, _), _), count in counts.items():
            limited = plan.stations[source].servers or plan.is_finite(source)
            self._variables.declare(count, unbounded=not limited)
        if len(counts) < 2:
            return Line(counts)
        sources = dict.fromkeys(source for (source, _), _ in counts)

        def longest() -> int | None:
            most = [self._variables.most_at_servers(source) for source in sources]
            return None if None in most else sum(filter(None, most))

        return self._variables.ordered_line(
            counts,
            named("turns", station),
            longest,
            f"the customers who can be held for {described(station)}",
            "Give the stations before it few servers, or give it unlimited room",
        )

    def _place_population(self) -> None:
        """Fill the stations in turn."""
        left = population = self._plan.size("N")
        for name, desk in self.desks.items():
            room = " + ".join(self._plan.capacity(name))
            if not room or name == list(self.desks)[-1]:
                desk.start_with(left)
                return
            desk.start_with(f"min({left}, {room})")
            filled = list(self.desks)[: list(self.desks).index(name) + 1]
            places = [part for station in filled for part in self._plan.capacity(station)]
            left = f"max({' - '.join((population, *places))}, 0)"

    # From outside

    def _arrivals(self, stream: Stream) -> Iterator[Step]:
        if (largest := max(stream.batch)) > MAX_BATCH:
            raise LimitError(
                f"{self._plan.network.name}: a batch of {largest:,} at {described(stream.station)} "
                f"is past the limit of {MAX_BATCH:,}. Use smaller batches."
            )
        silent, steps = self._process(stream)
        yield from silent
        for size in range(largest + 1):
            if size:
                steps = self._few(after for step in steps for after in self._arrive(step, stream))
            if chance := stream.batch.get(size):
                yield from (step.times(chance) for step in steps)

    def _process(self, stream: Stream) -> tuple[list[Step], list[Step]]:
        """The changes of phase without an arrival, and the arrivals."""
        process, start = stream.process, Step().times(1, named("lam", *stream.key))
        if isinstance(process, PhaseType):
            process = renewal_arrivals(process)
        if not isinstance(process, MarkovArrivals) or len(process.D0) == 1:
            return [], [start]
        phase = self._variables.declare("phase", *stream.key)
        self._variables.initial[phase] = int(np.argmax(process.D1.sum(axis=0))) + 1

        def changes(rates: np.ndarray) -> Iterator[Step]:
            for i, j in np.argwhere(rates > 0):
                step = start.times(float(rates[i, j])).provided(f"{phase} == {i + 1}")
                yield step if i == j else step.assign(phase, str(j + 1))

        return list(changes(process.D0 / process.rate)), list(changes(process.D1 / process.rate))

    def _arrive(self, step: Step, stream: Stream) -> Iterator[Step]:
        key, desk = self._plan.stands_for[stream.key], self.desks[stream.station]
        limits = [(desk.present, self._plan.capacity(desk.name))]
        limits.append((self.present, self._plan.most_customers))
        steps = [self._record(step, "arrival", key, whole=True)]
        for counts, limit in limits:
            if limit:
                for full in (full for s in steps for full in s.at_least(counts, limit)):
                    yield self._record(full, "loss", key, whole=True)
                steps = [free for s in steps for free in s.below(counts, limit)]
        for least, most, chance in _runs(stream):
            for here in (here for s in steps for here in s.between(desk.present, least, most)):
                if chance > 0:
                    yield self._record(here.times(chance), "baulk", key, whole=True)
                if chance < 1 and self._could_fit(here, desk):
                    joining = self._record(here.times(1 - chance), "admission", key, whole=True)
                    yield from desk.admit(joining, key)

    def _could_fit(self, step: Step, desk: Desk) -> bool:
        """Whether even an empty station has room for one more of a batch."""
        if not (admitted := step.shift(desk.present)):
            return True
        most = self._variables.most_present(desk.name)
        return most is None or admitted < most

    # Between stations

    def _after_service(self, step: Step, visit: Visit) -> Iterator[Step]:
        chances = self._plan.chance_names(visit)
        rest = [f"({' - '.join(('1', *chances.values()))})"] if chances else []
        for route in visit.routes:
            factors = [chances[route.key]] if route.key in chances else rest
            yield from self._take_route(step.times(1, *factors), visit, route)
        if len(chances) == len(visit.routes):
            yield from self._leave(step.times(1, *rest).record(["departure"]), visit.station)

    def _take_route(self, step: Step, visit: Visit, route: Route) -> Iterator[Step]:
        source, target = self.desks[visit.station], self.desks[route.station]
        limit, holds = self._plan.capacity(target.name), self._plan.can_hold(visit, route)
        free, full = [step], []
        if limit and (holds or target is not source):
            # A customer who returns at once is not counted at this point, but takes up a place.
            own = -1 if target is source else 0
            free = step.below(target.present, limit, own)
            full = step.at_least(target.present, limit, own)
        for moving in free:
            for moved in self._move(moving, source.name, route.key):
                if target is source:
                    yield moved
                else:
                    yield from self._fill_place(moved, source.name, target.name)
        for stopped in full:
            if holds:
                held = source.change_held(stopped, 1)
                yield self._held_for[target.name].join(held, (visit.key, route.key))
            else:
                refused = self._record(stopped, "arrival", route.key)
                lost = self._record(refused, "loss", route.key, whole=True)
                yield from self._leave(lost, source.name)

    def _leave(self, step: Step, station: str) -> Iterator[Step]:
        for freed in self.desks[station].serve_next(step):
            yield from self._fill_place(freed, station)

    def _move(self, step: Step, source: str, key: Key) -> Iterator[Step]:
        step = self._record(self._record(step, "arrival", key), "admission", key)
        for freed in self.desks[source].serve_next(step):
            yield from self.desks[key[0]].admit(freed, key)

    def _fill_place(self, step: Step, station: str, not_full: str = "") -> Iterator[Step]:
        """Nobody is held for a station that was `not_full` before the step."""
        line = self._held_for[station]
        if not_full and station == not_full:
            yield step
            return
        yield from step.if_none(line.length)
        for ((source, _), key), taken in line.take_first(step):
            if self._could_release(taken, source):
                for moved in self._move(self.desks[source].change_held(taken, -1), source, key):
                    yield from self._fill_place(moved, source, not_full)

    def _could_release(self, step: Step, station: str) -> bool:
        """In a cycle the place comes round again, but only while a server is still held."""
        if -step.shift(tuple(self._holds.values())) > _LONGEST_CASCADE:
            raise LimitError(
                f"{self._plan.network.name}: one free place could move more than "
                f"{_LONGEST_CASCADE} held customers at once. Give {described(station)} fewer "
                "servers, or unlimited room."
            )
        released = -step.shift(self.desks[station].held)
        return released == 1 or released <= (self._variables.most_at_servers(station) or math.inf)

    # Bookkeeping

    def _record(self, step: Step, event: str, key: Key, *, whole: bool = False) -> Step:
        if self._capped and event in ("arrival", "loss", "baulk"):
            return step
        names = [event] if whole else []
        names.append(named(event, key[0]))
        if self._plan.network.by_class:
            names.append(named(event, *key))
        return step.record(names)

    def _few(self, steps: Iterable[Step]) -> list[Step]:
        found, parts = [], 0
        for step in steps:
            found.append(step)
            parts += 1 + len(step.ranges) + len(step.tests) + len(step.shifts)
            if parts > MAX_PARTS:
                raise LimitError(
                    f"{self._plan.network.name} needs more than {MAX_PARTS:,} rates, conditions "
                    "and changes in its rules. Use fewer phases, classes or sizes of batch, or "
                    "fewer stations that can be full."
                )
        return merged(found)


def _runs(stream: Stream) -> Iterator[tuple[int, float, Real]]:
    """The least and greatest numbers present that share a probability of baulking, and that."""
    table, least = stream.baulking or [0], 0
    for chance, run in groupby(table):
        after = least + len(list(run))
        yield least, after - 1 if after < len(table) else math.inf, chance
        least = after
