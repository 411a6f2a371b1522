"""The M/M/1/K queue of examples/mm1k.toml in Ciw, as a table for `markovclt check`.

    python ciw_queue.py runs.csv
    markovclt check mm1k.toml runs.csv --horizon 500 --warm-up 50

With --bug, Ciw's `queue_capacity` is taken to count the customer in service. It does not, so
the system gets one place too many.
"""

from __future__ import annotations

import argparse
import csv

import ciw

ARRIVAL_RATE, SERVICE_RATE, CAPACITY = 0.9, 1.0, 10
HORIZON, WARM_UP = 500.0, 50.0


def run(seed: int, *, bug: bool = False) -> dict[str, float]:
    """One replication from empty: the averages over HORIZON time units after the warm-up."""
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(ARRIVAL_RATE)],
        service_distributions=[ciw.dists.Exponential(SERVICE_RATE)],
        number_of_servers=[1],
        queue_capacities=[CAPACITY if bug else CAPACITY - 1],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network, tracker=ciw.trackers.SystemPopulation())
    end = WARM_UP + HORIZON
    simulation.simulate_until_max_time(end)

    history = simulation.statetracker.history
    changes = [min(max(time, WARM_UP), end) for time, _ in history] + [end]
    spells = [(n, changes[k + 1] - changes[k]) for k, (_, n) in enumerate(history)]
    records = simulation.get_all_records(include_incomplete=True)
    arrivals = [record for record in records if record.arrival_date >= WARM_UP]
    lost = sum(record.record_type == "rejection" for record in arrivals)
    area = sum(n * length for n, length in spells)
    return {
        "seed": seed,
        "number": area / HORIZON,
        "sojourn": area / (len(arrivals) - lost),
        "blocking": lost / len(arrivals),
        "utilization": sum(length for n, length in spells if n > 0) / HORIZON,
    }


def replicate(count: int = 200, *, seed: int = 0, bug: bool = False) -> list[dict[str, float]]:
    """Rows that `validation.check` accepts as they are."""
    return [run(seed + k, bug=bug) for k in range(count)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Simulate the M/M/1/K queue in Ciw.")
    parser.add_argument("output", help="the CSV file to write")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="of the first replication")
    parser.add_argument("--bug", action="store_true", help="plant an off-by-one capacity")
    options = parser.parse_args()
    rows = replicate(options.replications, seed=options.seed, bug=options.bug)
    with open(options.output, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
