"""A station whose state says what its servers are doing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from markovclt.queues.stations.desks import Desk
from markovclt.queues.stations.layout import Key
from markovclt.queues.stations.lines import Line
from markovclt.queues.stations.plan import Plan, named
from markovclt.queues.stations.state import Variables
from markovclt.queues.stations.steps import Names, Step


class TrackedDesk(Desk):
    """Servers are counted by class and phase, apart from the lines of those who wait.

    A displaced customer whose phase or place in line must be remembered is `paused`.
    """

    def __init__(self, station: str, plan: Plan, variables: Variables, held: Names) -> None:
        super().__init__(station, plan, variables, held)
        stem = "busy" if self.servers or held else "n"
        unbounded = self.unbounded and not self.servers
        self._busy = {key: self._by_phase(stem, key, unbounded=unbounded) for key in self.visits}
        self._lines = self.levels("queue", self._most_waiting) if self.servers else []
        self._resumes = plan.stations[station].preemption == "resume"
        self._paused: dict[Key, Names] = {}
        for line in self._lines[1:] if self.preempts else []:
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
        busy, initial = self._busy[key][np.argmax(visit.phases.initial)], self.variables.initial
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
        worse = self._lines[self._lines.index(line) + 1 :] if self.preempts else []
        for victim in (victim for other in reversed(worse) for victim in other.counts):
            for full in taken:
                for displaced in self._displace(full, victim):
                    yield from self._start(displaced, key)
            taken = [none for full in taken for none in full.if_none(self._busy[victim])]
        yield from (line.join(full, key) for full in taken)

    def completions(self, key: Key) -> Iterator[Step]:
        shape = self.visits[key].phases
        for busy, rate in zip(self._busy[key], shape.exit_rates * shape.mean, strict=True):
            if rate:
                yield Step().times(float(rate), named("mu", *key), busy).add(busy, -1)

    def phase_changes(self, key: Key) -> Iterator[Step]:
        shape, busy = self.visits[key].phases, self._busy[key]
        rates = shape.generator * shape.mean
        for i, j in np.argwhere(rates > 0):
            step = Step().times(float(rates[i, j]), named("mu", *key), busy[i])
            yield step.add(busy[i], -1).add(busy[j], 1)

    def abandonments(self, key: Key) -> Iterator[Step]:
        line, step = self._line_of(key), Step().times(1, named("theta", *key))
        for count in self._paused.get(key, ()) if line.order else self._queued(key):
            yield step.times(1, count).add(count, -1)
        for position in line.positions():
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

    def _most_waiting(self) -> int | None:
        present = self.variables.most_present(self.name)
        return None if present is None else max(present - self.variables.value(self.servers), 0)

    def _queued(self, key: Key) -> Names:
        return (self._line_of(key).counts[key], *self._paused.get(key, ())) if self._lines else ()

    def _line_of(self, key: Key) -> Line[Key]:
        return next(line for line in self._lines if key in line.counts)

    def _by_phase(self, stem: str, key: Key, *, unbounded: bool) -> Names:
        phases = len(self.visits[key].phases.initial)
        stems = [stem] if phases == 1 else [f"{stem}{k + 1}" for k in range(phases)]
        return tuple(self.variables.declare(s, *key, unbounded=unbounded) for s in stems)

    def _start(self, step: Step, key: Key) -> Iterator[Step]:
        for busy, chance in zip(self._busy[key], self.visits[key].phases.initial, strict=True):
            if chance:
                yield step.times(float(chance)).add(busy, 1)

    def _displace(self, step: Step, key: Key) -> Iterator[Step]:
        places = self._paused.get(key) or self._queued(key)
        for busy, place in zip(self._busy[key], places, strict=True):
            yield from (found.add(busy, -1).add(place, 1) for found in step.if_any((busy,)))

    def _require_one_server(self) -> None:
        if self.variables.value(self.servers) > 1:
            raise self.no_preemption(
                "it has phase-type service and several servers, so the state would have to say "
                "which customer started last",
                "Use one server, or exponential service and a priority of its own for each class "
                "that can be displaced",
            )
