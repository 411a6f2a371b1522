"""`priority_queue`: one station, and several classes of customer."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from markovclt._support.scalars import checked_room, whole
from markovclt.errors import InputError, brief
from markovclt.model import Model
from markovclt.queues.arrivals import MarkovArrivals
from markovclt.queues.distributions import PhaseType
from markovclt.queues.stations import given
from markovclt.queues.stations.assembly import build_network
from markovclt.queues.stations.layout import Network, Station, Stream, Visit


def priority_queue(
    *,
    arrivals: Mapping[Any, MarkovArrivals | PhaseType | float],
    service: Mapping[Any, PhaseType | float] | PhaseType | float = 1,
    servers: int = 1,
    preemptive: bool = False,
    priorities: Mapping[Any, int] | None = None,
    waiting_room: float | None = math.inf,
    abandonment_rates: Mapping[Any, float] | float = 0,
    measures: Iterable[str] | str | None = None,
) -> Model:
    """A station at which a free server takes the customer with the best priority.

    Parameters
    ----------
    arrivals
        By class: a Poisson rate, a `PhaseType` time between arrivals, or a `MarkovArrivals`.
    service
        An exponential rate or a `PhaseType` time, by class or for all.
    preemptive
        Whether an arrival who finds every server busy displaces a customer of worse priority.
        That one goes to the front of its queue, and later resumes its service.
    priorities
        By class; the lowest number is best. The default is the order of `arrivals`. Classes with
        the same number are served in order of arrival, which needs a small waiting room.
    waiting_room
        The places for all classes together, apart from those at the servers. An arrival of any
        class is lost if they are taken.
    abandonment_rates
        The rate at which each waiting or displaced customer gives up, by class or for all.
    measures
        A list of names, or "all". The default is a few for the station, and `number_c`,
        `sojourn_c` and `wait_c` for each class c, with the fractions that are lost or abandon.

    Returns
    -------
    Model
        Its parameters are `lam_c`, `mu_c`, `theta_c`, `s` and `k`, where they apply.

    Examples
    --------
    >>> from markovclt import queues
    >>> result = queues.priority_queue(arrivals={"urgent": 0.2, "routine": 0.3}).solve()
    >>> round(result.mean["wait_urgent"], 6), round(result.mean["wait_routine"], 6)
    (0.625, 1.25)
    """
    names = given.names_in(arrivals, "arrivals")
    if not isinstance(preemptive, bool):
        raise InputError(f"preemptive must be True or False; got {brief(preemptive)}.")
    if priorities is None:
        priorities = {name: rank for rank, name in enumerate(names)}
    processes = given.for_each(arrivals, names, "arrivals", "classes", given.arrival_process)
    times = given.for_each(service, names, "service", "classes", given.service_time)
    ranks = given.for_each(priorities, names, "priorities", "classes", whole)
    patience = given.for_each(
        abandonment_rates, names, "abandonment_rates", "classes", given.abandonment_rate, None
    )
    station = Station(
        "",
        whole(servers, "The number of servers", 1),
        waiting_room=checked_room(waiting_room, "The waiting room"),
        preemption="resume" if preemptive else None,
    )
    return build_network(
        Network(
            "priority queue",
            [station],
            [Visit("", c, times[c], (), ranks[c], patience[c]) for c in names],
            [Stream("", c, processes[c]) for c in names],
            by_class=True,
            measures=given.measure_names(measures),
        )
    )
