"""What happens inside one station: who is served, who waits, and which variables say so.

A *level* is the classes of one priority. `CountedDesk` needs only the numbers present, so it is
used wherever those decide who is being served. `TrackedDesk` suits any station.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from markovclt.errors import InputError
from markovclt.queues.distributions import PhaseType
from markovclt.queues.stations.layout import Key, Visit
from markovclt.queues.stations.lines import Line
from markovclt.queues.stations.plan import Plan, described, named
from markovclt.queues.stations.state import Variables
from markovclt.queues.stations.steps import Names, Step

_EXPONENTIAL = PhaseType([1], [[-1]])


def desk_for(station: str, plan: Plan, variables: Variables, held: Names) -> Desk:
    given, visits = plan.stations[station], plan.visits_at(station)
    exponential = all(len(_shape(visit).initial) == 1 for visit in visits)
    if exponential and given.servers and (len(visits) == 1 or _preempts(station, plan)):
        return CountedDesk(station, plan, variables, held)
    return TrackedDesk(station, plan, variables, held)


class Desk(ABC):
    """`held` counts the customers who have been served here, and keep their servers."""

    def __init__(self, station: str, plan: Plan, variables: Variables, held: Names) -> None:
        self.name, self.held, self._plan, self._variables = station, held, plan, variables
        self.visits = {visit.key: visit for visit in plan.visits_at(station)}
        self.servers = plan.size("s", station)
        self._preempts = _preempts(station, plan)
        self._unbounded = not plan.is_finite(station)
        if self._preempts and held:
            raise self._no_preemption(
                "its customers can be held for a full station, and then cannot be displaced",
                "Give the stations after it unlimited room",
            )

    @property
    @abstractmethod
    def present(self) -> Names:
        """The variables that add up to the number at the station."""

    @abstractmethod
    def number(self, key: Key) -> str:
        """The number of a class at a station that holds nobody."""

    @abstractmethod
    def serving(self, key: Key) -> str: ...

    @abstractmethod
    def waiting(self, key: Key) -> str: ...

    @abstractmethod
    def start_with(self, number: str) -> None:
        """Put this many customers, of the only class, in the initial state."""

    @abstractmethod
    def admit(self, step: Step, key: Key) -> Iterator[Step]: ...

    @abstractmethod
    def completions(self, key: Key) -> Iterator[Step]:
        """A service ends. Its customer is no longer counted, and its server has yet to move on."""

    @abstractmethod
    def abandonments(self, key: Key) -> Iterator[Step]: ...

    def phase_changes(self, key: Key) -> Iterator[Step]:
        yield from ()

    def serve_next(self, step: Step) -> Iterator[Step]:
        yield step

    def change_held(self, step: Step, change: int) -> Step:
        """What else changes with a count in `held`."""
        return step

    def _levels(self, stem: str, *, with_served: bool) -> list[Line[Key]]:
        """A line for each priority, the best first."""
        lines = []
        for priority in sorted({visit.priority for visit in self.visits.values()}):
            keys = [key for key, visit in self.visits.items() if visit.priority == priority]
            counts = {k: self._variables.declare(stem, *k, unbounded=self._unbounded) for k in keys}
            if len(keys) == 1:
                lines.append(Line(counts))
                continue
            longest = self._variables.most_present(self.name)
            if longest is not None and not with_served:
                # A customer waits only while every server is taken.
                longest = max(longest - self._variables.value(self.servers), 0)
            who = f"the classes of one priority that wait at {described(self.name)}"
            remedy = "Give it a small waiting room, or give the classes different priorities"
            order = named("order", *keys[0])
            lines.append(self._variables.ordered_line(counts, order, longest, who, remedy))
        return lines

    def _no_preemption(self, reason: str, remedy: str) -> InputError:
        return InputError(
            f"{self._plan.network.name}: pre-emption at {described(self.name)} is not supported, "
            f"because {reason}. {remedy}, or do without pre-emption."
        )


class CountedDesk(Desk):
    """Exponential service, with one class or with pre-emption: the first s in line are served."""

    def __init__(self, station: str, plan: Plan, variables: Variables, held: Names) -> None:
        super().__init__(station, plan, variables, held)
        self._lines = self._levels("n", with_served=True)

    @property
    def present(self) -> Names:
        return tuple(count for line in self._lines for count in line.length)

    def number(self, key: Key) -> str:
        return self._place(key)[0].counts[key]

    def serving(self, key: Key) -> str:
        line, servers = self._place(key)
        if line.order:
            terms = [f"({line.has_at(key, k)} and {servers} > {k})" for k in range(line.longest)]
            return " + ".join(terms) or "0"
        return " - ".join((f"min({line.counts[key]}, {servers})", *self.held))

    def waiting(self, key: Key) -> str:
        line, servers = self._place(key)
        if line.order:
            return f"{line.counts[key]} - ({self.serving(key)})"
        return f"max({line.counts[key]} - {servers}, 0)"

    def start_with(self, number: str) -> None:
        self._variables.initial[self.present[0]] = number

    def admit(self, step: Step, key: Key) -> Iterator[Step]:
        yield self._place(key)[0].join(step, key)

    def completions(self, key: Key) -> Iterator[Step]:
        return self._removals(key, named("mu", *key), self.serving(key), ">")

    def abandonments(self, key: Key) -> Iterator[Step]:
        return self._removals(key, named("theta", *key), self.waiting(key), "<=")

    def change_held(self, step: Step, change: int) -> Step:
        return step.add(self.present[0], change)

    def _place(self, key: Key) -> tuple[Line[Key], str]:
        """The line of a class, and the number of servers that better lines leave to it."""
        line = next(line for line in self._lines if key in line.counts)
        ahead = self.present[: self.present.index(line.length[0])]
        return line, f"max({' - '.join((self.servers, *ahead))}, 0)" if ahead else self.servers

    def _removals(self, key: Key, rate: str, number: str, comparison: str) -> Iterator[Step]:
        line, servers = self._place(key)
        if not line.order:
            factor = f"({number})" if self.held and comparison == ">" else number
            yield Step().times(1, rate, factor).add(line.counts[key], -1)
        for position in range(line.longest):
            step = Step().times(1, rate).provided(f"{servers} {comparison} {position}")
            yield from line.take(step, key, position)


class TrackedDesk(Desk):
    """Servers are counted by class and phase, apart from the lines of those who wait.

    A displaced customer whose phase or place in line must be remembered is `paused`.
    """

    def __init__(self, station: str, plan: Plan, variables: Variables, held: Names) -> None:
        super().__init__(station, plan, variables, held)
        stem = "busy" if self.servers or held else "n"
        unbounded = self._unbounded and not self.servers
        self._busy = {key: self._by_phase(stem, key, unbounded=unbounded) for key in self.visits}
        self._lines = self._levels("queue", with_served=False) if self.servers else []
        self._resumes = plan.stations[station].preemption == "resume"
        self._paused: dict[Key, Names] = {}
        for line in self._lines[1:] if self._preempts else []:
            for key in line.counts:
                if line.order or len(self._busy[key]) > 1:
                    self._require_one_server()
                    self._paused[key] = self._by_phase("paused", key, unbounded=False)

    @property
    def present(self) -> Names:
        queued = (count for key in self.visits for count in self._queued(key))
        return (*self._occupied, *queued)

    def number(self, key: Key) -> str:
        return " + ".join((*self._busy[key], *self._queued(key)))

    def serving(self, key: Key) -> str:
        return " + ".join(self._busy[key])

    def waiting(self, key: Key) -> str:
        return " + ".join(self._queued(key)) or "0"

    def start_with(self, number: str) -> None:
        ((key, visit),) = self.visits.items()
        busy, initial = self._busy[key][np.argmax(_shape(visit).initial)], self._variables.initial
        initial[busy] = f"min({number}, {self.servers})" if self.servers else number
        for queue in self._queued(key):
            initial[queue] = f"max({number} - {self.servers}, 0)"

    def admit(self, step: Step, key: Key) -> Iterator[Step]:
        if not self.servers:
            yield from self._start(step, key)
            return
        for free in step.below(self._occupied, (self.servers,)):
            yield from self._start(free, key)
        taken, line = step.at_least(self._occupied, (self.servers,)), self._line_of(key)
        worse = self._lines[self._lines.index(line) + 1 :] if self._preempts else []
        for victim in (victim for other in reversed(worse) for victim in other.counts):
            for full in taken:
                for displaced in self._displace(full, victim):
                    yield from self._start(displaced, key)
            taken = [none for full in taken for none in full.if_none(self._busy[victim])]
        yield from (line.join(full, key) for full in taken)

    def completions(self, key: Key) -> Iterator[Step]:
        shape = _shape(self.visits[key])
        for busy, rate in zip(self._busy[key], shape.exit_rates * shape.mean, strict=True):
            if rate:
                yield Step().times(float(rate), named("mu", *key), busy).add(busy, -1)

    def phase_changes(self, key: Key) -> Iterator[Step]:
        shape, busy = _shape(self.visits[key]), self._busy[key]
        rates = shape.generator * shape.mean
        for i, j in np.argwhere(rates > 0):
            step = Step().times(float(rates[i, j]), named("mu", *key), busy[i])
            yield step.add(busy[i], -1).add(busy[j], 1)

    def abandonments(self, key: Key) -> Iterator[Step]:
        line, step = self._line_of(key), Step().times(1, named("theta", *key))
        for count in self._paused.get(key, ()) if line.order else self._queued(key):
            yield step.times(1, count).add(count, -1)
        for position in range(line.longest):
            yield from line.take(step, key, position)

    def serve_next(self, step: Step) -> Iterator[Step]:
        idle = [step]
        for line in self._lines:
            for key in line.counts:
                for paused, busy in zip(self._paused.get(key, ()), self._busy[key], strict=False):
                    for found in (found for s in idle for found in s.if_any((paused,))):
                        back = found.add(paused, -1)
                        yield from [back.add(busy, 1)] if self._resumes else self._start(back, key)
                    idle = [none for s in idle for none in s.if_none((paused,))]
            for key, taken in (first for s in idle for first in line.take_first(s)):
                yield from self._start(taken, key)
            idle = [none for s in idle for none in s.if_none(line.length)]
        yield from idle

    @property
    def _occupied(self) -> Names:
        return (*(count for counts in self._busy.values() for count in counts), *self.held)

    def _queued(self, key: Key) -> Names:
        return (self._line_of(key).counts[key], *self._paused.get(key, ())) if self._lines else ()

    def _line_of(self, key: Key) -> Line[Key]:
        return next(line for line in self._lines if key in line.counts)

    def _by_phase(self, stem: str, key: Key, *, unbounded: bool) -> Names:
        phases = len(_shape(self.visits[key]).initial)
        stems = [stem] if phases == 1 else [f"{stem}{k + 1}" for k in range(phases)]
        return tuple(self._variables.declare(s, *key, unbounded=unbounded) for s in stems)

    def _start(self, step: Step, key: Key) -> Iterator[Step]:
        for busy, chance in zip(self._busy[key], _shape(self.visits[key]).initial, strict=True):
            if chance:
                yield step.times(float(chance)).add(busy, 1)

    def _displace(self, step: Step, key: Key) -> Iterator[Step]:
        places = self._paused.get(key) or self._queued(key)
        for busy, place in zip(self._busy[key], places, strict=True):
            yield from (found.add(busy, -1).add(place, 1) for found in step.if_any((busy,)))

    def _require_one_server(self) -> None:
        if self._variables.value(self.servers) > 1:
            raise self._no_preemption(
                "it has phase-type service and several servers, so the state would have to say "
                "which customer started last",
                "Use one server, or exponential service and a priority of its own for each class "
                "that can be displaced",
            )


def _preempts(station: str, plan: Plan) -> bool:
    priorities = {visit.priority for visit in plan.visits_at(station)}
    return plan.stations[station].preemption is not None and len(priorities) > 1


def _shape(visit: Visit) -> PhaseType:
    return visit.service if isinstance(visit.service, PhaseType) else _EXPONENTIAL
