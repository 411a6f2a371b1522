"""The rules of one station with phases. Servers are counted by phase, as `busy1`, `busy2`, ...

The arrivals and the service are given for a mean time of 1, and `lam` and `mu` scale them.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from markovclt._support.arrays import EPSILON, Floats
from markovclt.models.rule_model import RuleModel
from markovclt.queues.arrivals import MarkovArrivals
from markovclt.queues.building import all_of, assemble_queue, rule, station_measures
from markovclt.queues.distributions import PhaseType

Factor: TypeAlias = float | str
"""A number, or an expression in the parameters that can stand in a product as it is."""


@dataclass(frozen=True)
class Phases:
    """A time of mean 1: the chances of the first phase, and the rates of moving and ending."""

    count: int
    starts: Mapping[int, Factor]
    moves: Mapping[tuple[int, int], Factor]
    ends: Mapping[int, Factor]

    @staticmethod
    def of(time: PhaseType) -> Phases:
        starts, ends = _positive(time.initial), _positive(time.exit_rates * time.mean)
        return Phases(len(time.initial), starts, _positive(time.generator * time.mean), ends)


@dataclass(frozen=True)
class Stream:
    """Arrivals at the rate 1: the rates of the changes of phase without one, and with one."""

    count: int
    first: int
    silent: Mapping[tuple[int, int], Factor]
    arriving: Mapping[tuple[int, int], Factor]

    @staticmethod
    def of(process: MarkovArrivals) -> Stream:
        silent, arriving = (_positive(rates / process.rate) for rates in (process.D0, process.D1))
        return Stream(len(process.D0), int(np.argmax(process.D1.sum(axis=0))), silent, arriving)

    @staticmethod
    def renewing(gap: Phases) -> Stream:
        ends, starts = gap.ends.items(), gap.starts.items()
        arriving = {(i, j): _product(rate, chance) for i, rate in ends for j, chance in starts}
        return Stream(gap.count, next(iter(gap.starts)), gap.moves, arriving)


@dataclass(frozen=True)
class PhaseStation:
    """`room` is the number of waiting places, as text; it is empty if there is no limit."""

    arrivals: Stream
    service: Phases
    room: str = ""
    has_queue: bool = True
    abandons: bool = False

    def model(self, name: str, parameters: Mapping[str, Any]) -> RuleModel:
        servers, rules = self._servers, [*self._arrival_rules(), *self._service_rules()]
        busy, state = " + ".join(servers), dict.fromkeys(servers, 0)
        measures, unbounded = station_measures(busy, None, None), servers
        if self.has_queue:
            state["queue"], unbounded = 0, [] if self.room else ["queue"]
            measures = station_measures(
                f"{busy} + queue", busy, "queue", losses=bool(self.room), abandons=self.abandons
            )
        if self.abandons:
            rules.append(rule(["abandonment"], "queue > 0", "queue * theta", {"queue": -1}))
        if self.arrivals.count > 1:
            state["phase"] = self.arrivals.first + 1
        return assemble_queue(name, parameters, state, rules, measures, unbounded)

    @property
    def _servers(self) -> list[str]:
        return [f"busy{k + 1}" for k in range(self.service.count)]

    def _arrival_rules(self) -> Iterator[dict[str, Any]]:
        names, admitted = self._servers, ["arrival", "admission"]
        busy = " + ".join(names)
        for (i, j), rate in self.arrivals.silent.items():
            yield rule([], f"phase == {i + 1}", _times(rate, "lam"), {"phase": str(j + 1)})
        for (i, j), rate in self.arrivals.arriving.items():
            here = f"phase == {i + 1}" if self.arrivals.count > 1 else ""
            move = {"phase": str(j + 1)} if i != j else {}
            free = all_of(here, f"{busy} < s" if self.has_queue else "")
            for k, chance in self.service.starts.items():
                speed = _times(_product(rate, chance), "lam")
                yield rule(admitted, free, speed, {**move, names[k]: 1})
            if not self.has_queue:
                continue
            full, speed = all_of(here, f"{busy} >= s"), _times(rate, "lam")
            waits = all_of(full, self.room and f"queue < {self.room}")
            yield rule(admitted, waits, speed, {**move, "queue": 1})
            if self.room:
                yield rule(["arrival", "loss"], all_of(full, f"queue >= {self.room}"), speed, move)

    def _service_rules(self) -> Iterator[dict[str, Any]]:
        names = self._servers
        for (i, j), rate in self.service.moves.items():
            yield rule([], "", _times(rate, f"mu * {names[i]}"), {names[i]: -1, names[j]: 1})
        for i, rate in self.service.ends.items():
            speed, nobody_waits = f"mu * {names[i]}", "queue == 0" if self.has_queue else ""
            yield rule(["departure"], nobody_waits, _times(rate, speed), {names[i]: -1})
            for k, chance in self.service.starts.items() if self.has_queue else ():
                changes = Counter({names[i]: -1, "queue": -1})
                changes[names[k]] += 1
                next_one = _times(_product(rate, chance), speed)
                yield rule(["departure"], "queue > 0", next_one, changes)


def tidy(value: float) -> float:
    """Undo rounding, so that the rates of an Erlang time stay exact for `derive`."""
    short = float(f"{value:.12g}")
    return short if abs(short - value) <= 8 * EPSILON * value else value


def _positive(array: Floats) -> dict[Any, Factor]:
    places = np.argwhere(array > 0).tolist()
    return {tuple(at) if array.ndim > 1 else at[0]: float(array[tuple(at)]) for at in places}


def _product(*factors: Factor) -> Factor:
    number = math.prod(factor for factor in factors if not isinstance(factor, str))
    texts = [factor for factor in factors if isinstance(factor, str)]
    return _times(number, " * ".join(texts)) if texts else number


def _times(factor: Factor, expression: str) -> str:
    if isinstance(factor, str):
        return f"{factor} * {expression}"
    return expression if tidy(factor) == 1 else f"{tidy(factor)!r} * {expression}"
