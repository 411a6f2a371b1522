"""The call centre of examples/erlang_a.toml in SimPy, as a table for `markovclt check`.

    python simpy_call_centre.py runs.csv
    markovclt check erlang_a.toml runs.csv --horizon 60 --warm-up 20

With --bug, the generator is seeded again after the warm-up with one fixed seed, so that the
replications share most of their randomness and their confidence intervals are far too narrow.
"""

from __future__ import annotations

import argparse
import csv
import random
from collections import Counter
from collections.abc import Iterator

import simpy

CALLS, HANDLING, PATIENCE, AGENTS, LINES = 12.0, 4.0, 3.0, 50, 200
HORIZON, WARM_UP = 60.0, 20.0


class CallCentre:
    def __init__(self, seed: int) -> None:
        self.env = simpy.Environment()
        self.agents = simpy.Resource(self.env, AGENTS)
        self.random = random.Random(seed)
        self.counts: Counter[str] = Counter()
        self.waiting_time = self.talking_time = 0.0
        self.env.process(self.calls())

    def calls(self) -> Iterator[simpy.Event]:
        while True:
            yield self.env.timeout(self.random.expovariate(CALLS))
            present = self.agents.count + len(self.agents.queue)
            self.count("calls")
            if present >= AGENTS:
                self.count("delayed")
            if present < LINES:
                self.count("connected")
                self.env.process(self.caller())

    def caller(self) -> Iterator[simpy.Event]:
        with self.agents.request() as agent:
            patience = self.random.expovariate(1 / PATIENCE)
            handling = self.random.expovariate(1 / HANDLING)
            # Time is added at the start of a spell and what goes unused is taken back, so that
            # callers still present at the end are counted too.
            deadline = self.env.now + patience
            self.waiting_time += self.observed_until(deadline)
            yield agent | self.env.timeout(patience)
            self.waiting_time -= self.observed_until(deadline)
            if agent.triggered:
                self.talking_time += self.observed_until(self.env.now + handling)
                yield self.env.timeout(handling)
            else:
                self.count("abandoned")

    def count(self, event: str) -> None:
        self.counts[event] += self.env.now >= WARM_UP

    def observed_until(self, time: float) -> float:
        """How much of the time from now until `time` lies in the observed window."""
        return max(0.0, min(time, WARM_UP + HORIZON) - max(self.env.now, WARM_UP))


def run(seed: int, *, bug: bool = False) -> dict[str, float]:
    """One replication from empty: the averages over HORIZON minutes after the warm-up."""
    centre = CallCentre(seed)
    centre.env.run(until=WARM_UP)
    if bug:
        centre.random.seed(42)
    centre.env.run(until=WARM_UP + HORIZON)
    counts = centre.counts
    return {
        "seed": seed,
        "abandonment": counts["abandoned"] / counts["calls"],
        "delayed": counts["delayed"] / counts["calls"],
        "wait": centre.waiting_time / counts["connected"],
        "occupancy": centre.talking_time / (AGENTS * HORIZON),
    }


def replicate(count: int = 50, *, seed: int = 0, bug: bool = False) -> list[dict[str, float]]:
    """Rows that `validation.check` accepts as they are."""
    return [run(seed + k, bug=bug) for k in range(count)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Simulate the Erlang A call centre in SimPy.")
    parser.add_argument("output", help="the CSV file to write")
    parser.add_argument("--replications", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0, help="of the first replication")
    parser.add_argument("--bug", action="store_true", help="plant a reused seed")
    options = parser.parse_args()
    rows = replicate(options.replications, seed=options.seed, bug=options.bug)
    with open(options.output, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
