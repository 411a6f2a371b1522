"""Simulated days against `service_level(..., horizon=T)`, in random call centres.

`python -m tests.queues.service_days` prints the table in docs/how-to/service-levels.md.
"""

import math
import warnings

import numpy as np
from scipy import stats

from markovclt import ModelWarning, queues
from validation.simulators.callers import CallCentre


def random_day(rng, octaves, most_callers):
    """A centre, and a horizon within these powers of 2 of the shortest that raises no doubt."""
    while True:
        servers = int(10 ** rng.uniform(0, 3))
        theta = 0 if rng.random() < 0.4 else 10 ** rng.uniform(-2, 1.5)
        lam = servers * math.exp(rng.uniform(-2.5, 1.5 if theta else -0.1) / math.sqrt(servers))
        within = 0 if rng.random() < 0.15 else 10 ** rng.uniform(-1.3, 0.7) / math.sqrt(servers)
        centre = CallCentre(lam, servers, within, 1, theta)
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            shortest = queues.service_level(**vars(centre), horizon=1).day.shortest_horizon
        horizon = shortest * 2 ** rng.uniform(*octaves)
        if 10 < lam * horizon < most_callers:
            return centre, horizon


def compared(centre, horizon, days, seed):
    """The days' deviation over the predicted one, the share in the interval, the skews' gap."""
    day = queues.service_level(**vars(centre), horizon=horizon).day
    options = {"warm_up": 50 * horizon, "method": "batch_means", "batches": days, "seed": seed}
    levels = centre.simulate(days * horizon, **options).samples["service_level"]
    levels = levels[np.isfinite(levels)]
    low, high = day.interval
    inside = np.mean((low <= levels) & (levels <= high))
    return levels.std() / day.standard_deviation, inside, stats.skew(levels) - day.skewness


def main():
    rng = np.random.default_rng(0)
    for octaves, count in ((-5, -3), 50), ((-3, -1), 50), ((-1, 0), 50), ((0, 2), 150):
        found = [compared(*random_day(rng, octaves, 10_000), 4000, seed) for seed in range(count)]
        ranges = [f"{min(x):.3f} to {max(x):.3f}" for x in zip(*found, strict=True)]
        print(f"2^{octaves[0]} to 2^{octaves[1]}", count, *ranges, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
