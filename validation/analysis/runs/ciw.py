"""Runs of the Ciw simulator as rows of the measures that `queues.from_ciw` defines.

The *window* of a run is the `horizon` that follows its warm-up. Every stay counts for the part of
it that lies in the window, whether or not it has ended.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Sequence
from typing import Any

from markovclt._internal.support import nonnegative, positive, progress, whole
from markovclt.errors import InputError, brief, import_extra

_EXIT = -1


def ciw_runs(
    network: Any, *, horizon: float, warm_up: float = 0.0, replications: int = 100, seed: int = 0
) -> list[dict[str, float]]:
    """Simulate a network in Ciw, and give a row of averages for each replication.

    Parameters
    ----------
    network
        What `ciw.create_network` returns. It need not have a Markov chain.
    horizon, warm_up
        Each replication starts empty, discards `warm_up` and then averages over `horizon`.
    seed
        For `ciw.seed`, before the first replication. Ciw's generators are put back afterwards.

    Returns
    -------
    list of dict
        The table that `check` takes, with the usual measures of `queues.from_ciw`: `number_1`,
        `number_2`, ..., `number`, `sojourn` and `throughput`.

    Examples
    --------
    >>> import ciw
    >>> import validation
    >>> network = ciw.create_network(
    ...     arrival_distributions=[ciw.dists.Deterministic(2)],
    ...     service_distributions=[ciw.dists.Deterministic(1)],
    ...     number_of_servers=[1],
    ... )
    >>> validation.ciw_runs(network, horizon=10, warm_up=1.5, replications=1)
    [{'number_1': 0.5, 'number': 0.5, 'sojourn': 1.0, 'throughput': 0.5}]
    """
    horizon, warm_up = positive(horizon, "The horizon"), nonnegative(warm_up, "The warm-up")
    replications, seed = whole(replications, "The replications", 1), whole(seed, "The seed")
    ciw: Any = import_extra("ciw", "test")
    if not isinstance(network, ciw.Network):
        raise InputError(f"ciw_runs takes what ciw.create_network returns; got {brief(network)}.")
    rows: list[dict[str, float]] = []
    state, generator = random.getstate(), ciw.rng
    try:
        ciw.seed(seed)
        with progress("Running Ciw", replications) as report:
            for _ in range(replications):
                simulation = ciw.Simulation(network)
                simulation.simulate_until_max_time(warm_up + horizon)
                rows.append(_averages(simulation, horizon, warm_up))
                report(len(rows))
    finally:
        random.setstate(state)
        ciw.rng = generator
    return rows


def are_simulations(runs: Any) -> bool:
    if is_simulation(runs):
        raise InputError("Give Ciw's simulations as a list, with one for each replication.")
    return isinstance(runs, Sequence) and len(runs) > 0 and all(map(is_simulation, runs))


def is_simulation(run: Any) -> bool:
    return hasattr(run, "transitive_nodes") and hasattr(run, "get_all_records")


def simulation_rows(runs: Sequence[Any], horizon: float, warm_up: float) -> list[dict[str, float]]:
    for index, run in enumerate(runs):
        what, end = f"The Ciw simulation at index {index}", warm_up + horizon
        reached = float(run.current_time)
        if reached < end and not math.isclose(reached, end):
            raise InputError(
                f"{what} stopped at time {reached:g}, before the warm-up and the horizon end at "
                f"{end:g}. Run it with simulate_until_max_time({end:g}), or shorten the horizon."
            )
        arrivals, *nodes = run.nodes
        if arrivals.number_of_individuals != sum(node.number_of_individuals for node in nodes):
            raise InputError(
                f"{what} has not kept its own customers. Ciw routes them into the newest "
                "simulation of a network, so finish each one before you create the next."
            )
    return [_averages(run, horizon, warm_up) for run in runs]


def _averages(simulation: Any, horizon: float, warm_up: float) -> dict[str, float]:
    end = warm_up + horizon
    areas = dict.fromkeys((node.id_number for node in simulation.transitive_nodes), 0.0)
    entered = served = 0
    for node in simulation.nodes[1:]:
        for customer in node.all_individuals:
            stays = list(_stays(customer, node.id_number))
            for where, arrival, departure in stays:
                areas[where] += max(min(departure, end) - max(arrival, warm_up), 0.0)
            entered += bool(stays) and warm_up <= stays[0][1] < end
            if node.id_number == _EXIT and customer.data_records[-1].record_type == "service":
                served += warm_up <= stays[-1][2] < end
    area = sum(areas.values())
    return {
        **{f"number_{where}": part / horizon for where, part in areas.items()},
        "number": area / horizon,
        "sojourn": area / entered if entered else math.nan,
        "throughput": served / horizon,
    }


def _stays(customer: Any, now_at: int) -> Iterator[tuple[int, float, float]]:
    """The node, arrival and departure of each stay. One who was turned away has none."""
    for record in customer.data_records:
        # An interruption ends a stay only if the customer is sent elsewhere.
        rerouted = record.record_type == "interrupted service" and not math.isnan(
            record.destination
        )
        if rerouted or record.record_type in ("service", "renege"):
            yield record.node, float(record.arrival_date), float(record.exit_date)
    if now_at != _EXIT:
        yield now_at, float(customer.arrival_date), math.inf
