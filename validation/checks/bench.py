"""How long each check's simulation runs, and from which seed."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from validation.checks.claims import Claim
from validation.simulators.replication import child

# A variance from 8,000 batches has a standard error of 1.6%, or a little more if the batches
# have heavy tails. That leaves room between a family-wise interval and an error of 20%.
BATCHES = 8000
_RUNS = 8


@dataclass(frozen=True)
class Bench:
    """`stretch` multiplies the length of every batch."""

    seed: np.random.SeedSequence
    executor: Executor | None = None
    stretch: float = 1

    def named(self, name: str) -> Bench:
        """With streams of its own, whatever else is run."""
        return replace(self, seed=child(self.seed, zlib.crc32(name.encode())))

    def batches(self, length: float, count: int = BATCHES, runs: int = _RUNS) -> dict[str, Any]:
        """A simulator's keywords for `count` batches, spread over several runs."""
        return {
            "horizon": length * self.stretch * (count // runs),
            "warm_up": length * self.stretch,
            "method": "batch_means",
            "replications": runs,
            "batches": count // runs,
            "seed": self.seed,
            "executor": self.executor,
        }


Check: TypeAlias = Callable[[Bench], Iterable[Claim]]
