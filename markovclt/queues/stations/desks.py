"""What happens inside one station: who is served, who waits, and which variables say so.

A *level* is the classes of one priority. A `CountedDesk` needs only the numbers present, so it is
used wherever those decide who is being served. A `TrackedDesk` suits any station.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from markovclt.errors import InputError
from markovclt.queues.stations.layout import Key
from markovclt.queues.stations.lines import Line
from markovclt.queues.stations.plan import Plan, described, named
from markovclt.queues.stations.state import Variables
from markovclt.queues.stations.steps import Names, Step


class Desk(ABC):
    """`held` counts the customers who have been served here, and keep their servers."""

    def __init__(self, station: str, plan: Plan, variables: Variables, held: Names) -> None:
        self.name, self.held, self.plan, self.variables = station, held, plan, variables
        self.visits = {visit.key: visit for visit in plan.visits_at(station)}
        self.servers = plan.size("s", station)
        self.preempts = plan.preempts(station)
        self.unbounded = not plan.is_finite(station)
        if self.preempts and held:
            raise self.no_preemption(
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

    def levels(self, stem: str, longest: Callable[[], int | None]) -> list[Line[Key]]:
        """A line for each priority, the best first."""
        lines = []
        for priority in sorted({visit.priority for visit in self.visits.values()}):
            keys = [key for key, visit in self.visits.items() if visit.priority == priority]
            counts = {k: self.variables.declare(stem, *k, unbounded=self.unbounded) for k in keys}
            if len(keys) == 1:
                lines.append(Line(counts))
                continue
            who = f"the classes of one priority that wait at {described(self.name)}"
            remedy = "Give it a small waiting room, or give the classes different priorities"
            order = named("order", *keys[0])
            lines.append(self.variables.ordered_line(counts, order, longest, who, remedy))
        return lines

    def no_preemption(self, reason: str, remedy: str) -> InputError:
        return InputError(
            f"{self.plan.network.name}: pre-emption at {described(self.name)} is not supported, "
            f"because {reason}. {remedy}, or do without pre-emption."
        )
