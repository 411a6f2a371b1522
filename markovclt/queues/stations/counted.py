"""A station whose state is only who is present, in order."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from markovclt.queues.stations.desks import Desk
from markovclt.queues.stations.layout import Key
from markovclt.queues.stations.lines import Line
from markovclt.queues.stations.plan import Plan, named
from markovclt.queues.stations.state import Variables
from markovclt.queues.stations.steps import Names, Step


class CountedDesk(Desk):
    """Exponential service, with one class or with pre-emption: the first s in line are served."""

    def __init__(self, station: str, plan: Plan, variables: Variables, held: Names) -> None:
        super().__init__(station, plan, variables, held)
        self._lines = self.levels("n", partial(variables.most_present, station))

    @property
    def present(self) -> Names:
        return tuple(count for line in self._lines for count in line.length)

    def number(self, key: Key) -> str:
        return self._place(key)[0].counts[key]

    def serving(self, key: Key) -> str:
        line, servers = self._place(key)
        if line.order:
            terms = [f"({line.has_at(key, k)} and {servers} > {k})" for k in line.positions()]
            return " + ".join(terms) or "0"
        return " - ".join((f"min({line.counts[key]}, {servers})", *self.held))

    def waiting(self, key: Key) -> str:
        line, servers = self._place(key)
        if line.order:
            return f"{line.counts[key]} - ({self.serving(key)})"
        return f"max({line.counts[key]} - {servers}, 0)"

    def start_with(self, number: str) -> None:
        self.variables.initial[self.present[0]] = number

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
        for position in line.positions():
            step = Step().times(1, rate).provided(f"{servers} {comparison} {position}")
            yield from line.take(step, key, position)
