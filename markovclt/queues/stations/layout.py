"""A network of stations in full, as plain data. `assembly.build_network` makes its model.

A *visit* is the stay of one class of customer at one station. A customer who has been served takes
one of the visit's routes, or else leaves. If the next station is full, the customer is lost or
*held*: it keeps its server until a place is free, and places go to those who were held longest.
A freed server takes its next customer before the one who left it arrives anywhere.

A rate stands for an exponential time, and None for no limit. Whoever fills these in has checked
each number, and that names have only letters, digits and underscores. The only class may have an
empty name, and so may the only station if it has no routes and no `capacity`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from typing import Literal, TypeAlias

from markovclt.queues.arrivals import MarkovArrivals
from markovclt.queues.distributions import PhaseType

Real: TypeAlias = float | Fraction
Key: TypeAlias = tuple[str, str]
"""The station and the class of a visit."""


@dataclass(frozen=True)
class Station:
    """Servers, at least one, and the room for their customers.

    Attributes
    ----------
    capacity, waiting_room : the places with and without those at the servers; give at most one
    loses : whether a customer from another station is lost, not held, if this one is full
    holds_own : whether a customer who returns at once to this station, while it is full, is held
        like any other. Otherwise it keeps its place, and goes to the back of the queue.
    preemption : if given, an arrival who finds no free server displaces the customer of the worst
        priority, if that is worse than its own, who started last. That one returns to the front
        of its queue, and later resumes its service or draws a new service time.
    """

    name: str
    servers: int | None = 1
    capacity: int | None = None
    waiting_room: int | None = None
    loses: bool = False
    holds_own: bool = False
    preemption: Literal["resume", "resample"] | None = None


@dataclass(frozen=True)
class Route:
    """Where a served customer goes, and as which class.

    A probability of None, on a visit's last route, is all that the others leave: nobody leaves the
    network from there, and the route has no parameter.
    """

    station: str
    customer_class: str
    probability: Real | None

    @property
    def key(self) -> Key:
        return self.station, self.customer_class


@dataclass(frozen=True)
class Visit:
    """What happens to one class at one station. Visits that nobody can reach are ignored.

    Attributes
    ----------
    priority : the lowest number is served first, and equal numbers in order of arrival
    abandonment_rate : of each waiting customer, who then leaves the network; None for never
    """

    station: str
    customer_class: str
    service: PhaseType | Real
    routes: Sequence[Route] = ()
    priority: int = 0
    abandonment_rate: Real | None = None

    @property
    def phases(self) -> PhaseType:
        """The shape of the service time. Its scale is a parameter."""
        return self.service if isinstance(self.service, PhaseType) else _exponential()

    @property
    def key(self) -> Key:
        return self.station, self.customer_class


@dataclass(frozen=True)
class Stream:
    """Arrivals from outside, at most one stream for each visit.

    The customers of a batch come in turn. Each is lost if the station or the network is full, and
    otherwise may baulk.

    Attributes
    ----------
    process : of the batches; a `PhaseType` is the time between them
    batch : the probability of each size, which may be 0
    baulking : the probability of not joining with 0, 1, 2, ... customers at the station. The last
        entry holds for all greater numbers.
    capped : whether the largest size stands for that size or more. Arrivals and losses then
        cannot be counted, so the network has no such events or measures.
    """

    station: str
    customer_class: str
    process: MarkovArrivals | PhaseType | Real
    batch: Mapping[int, Real] = field(default_factory=lambda: {1: 1})
    baulking: Sequence[Real] = ()
    capped: bool = False

    @property
    def key(self) -> Key:
        return self.station, self.customer_class


@dataclass(frozen=True)
class Network:
    """An open network has streams. A closed one has a population, and one class.

    Attributes
    ----------
    name : stands for the model in messages
    capacity : the most customers in the whole of an open network
    by_class : whether there are measures for each class. If not, the classes that behave alike
        from some station on are treated there as one.
    fixed_sizes : whether servers and capacities are written as numbers, and not as parameters
    measures : the names of those wanted, or "all"; None gives a short selection
    """

    name: str
    stations: Sequence[Station]
    visits: Sequence[Visit]
    streams: Sequence[Stream] = ()
    population: int | None = None
    capacity: int | None = None
    by_class: bool = False
    fixed_sizes: bool = False
    measures: Sequence[str] | Literal["all"] | None = None


@cache
def _exponential() -> PhaseType:
    return PhaseType([1], [[-1]])
