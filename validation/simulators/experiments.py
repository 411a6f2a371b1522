"""An experiment: how long and how often to run, and how its totals become estimates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
from scipy import special

from markovclt._internal.expressions import Node
from markovclt._internal.support import Floats, nonnegative, positive, tail, whole
from markovclt.errors import InputError, brief, suggestion
from validation.analysis.estimates import Estimates
from validation.analysis.formulas import read_formula, values_of
from validation.analysis.methods import (
    BATCHES,
    OVERLAPS,
    checked_batches,
    from_slices,
    from_totals,
    independent_replications,
)
from validation.simulators.engine import EVENTS, FIRST_TOTAL, LENGTH, Engine
from validation.simulators.replication import Seed, replicate, seed_sequence
from validation.simulators.results import Simulation

METHODS = {
    "replications": "replications",
    "batch_means": "batch means",
    "overlapping": "overlapping batch means",
    "regenerative": "regenerative cycles",
}
_REPLICATIONS = 20
_GROUPS_OF_CYCLES = 200
_FALSE_DRIFT_ALARMS = 1e-3


class RunOptions(TypedDict, total=False):
    """The keywords that every simulator takes. `validation.simulate` describes them."""

    warm_up: float
    replications: int | None
    method: str
    batches: int | None
    confidence: float
    seed: Seed
    executor: Executor | None


@dataclass(frozen=True)
class Experiment:
    horizon: float
    warm_up: float
    replications: int
    method: str
    batches: int
    confidence: float
    seed: np.random.SeedSequence
    executor: Executor | None

    @staticmethod
    def checked(
        horizon: float,
        *,
        warm_up: float = 0,
        replications: int | None = None,
        method: str = "replications",
        batches: int | None = None,
        confidence: float = 0.95,
        seed: Seed = None,
        executor: Executor | None = None,
    ) -> Experiment:
        if method not in METHODS:
            advice = suggestion(method, METHODS, "methods")
            raise InputError(f"There is no method {brief(method)}. {advice}")
        tail(confidence)
        return Experiment(
            positive(horizon, "The horizon"),
            nonnegative(warm_up, "The warm-up"),
            _replication_count(method, replications),
            method,
            _batch_count(method, batches),
            confidence,
            seed_sequence(seed),
            executor,
        )

    @property
    def regenerative(self) -> bool:
        return self.method == "regenerative"

    def run(
        self,
        engine: Engine,
        formulas: Mapping[str, Node | str],
        columns: Sequence[str] = (),
        *,
        steps: bool = False,
        unlisted: bool = False,
    ) -> Simulation:
        """Text among the formulas is in the `columns`. With `steps`, lengths are whole.

        An `unlisted` model may have several closed classes, which only its runs can show.
        """
        if self.regenerative and not hasattr(engine, "regenerative"):
            raise InputError(
                "Regenerative cycles need a chain or a model file. Use another method here."
            )
        trees = {
            name: read_formula(given, columns) if isinstance(given, str) else given
            for name, given in formulas.items()
        }
        for tree in trees.values():
            # This refuses a function that is not smooth before the run, and not after it.
            values_of(tree, np.ones(engine.width))
        totals = replicate(engine, self._pieces(steps), self.replications, self.seed, self.executor)
        units = totals.reshape(self.replications * self.batches, -1, totals.shape[-1]).sum(axis=1)
        averages = _averages(units)
        typed = not self.seed.spawn_key and isinstance(self.seed.entropy, int)
        return Simulation(
            estimates=self._estimates(totals, units).derived(trees),
            samples={name: values_of(tree, averages) for name, tree in trees.items()},
            horizon=float(units[:, LENGTH].sum()) if self.regenerative else self.horizon,
            warm_up=self.warm_up,
            replications=self.replications,
            confidence=self.confidence,
            seed=self.seed.entropy if typed else None,  # type: ignore[arg-type]
            events=int(units[:, EVENTS].sum()),
            notes=_drift_notes(totals) + (_persistence_notes(totals) if unlisted else ()),
        )

    def _pieces(self, steps: bool) -> Floats:
        """The warm-up, then the rest. A replication has two halves, so that drift shows."""
        count = self.batches * {"replications": 2, "overlapping": OVERLAPS}.get(self.method, 1)
        if not steps:
            return np.append(self.warm_up, np.full(count, self.horizon / count))
        least = 1 if self.method == "replications" else count
        whole(self.horizon, "In discrete time the horizon counts steps, so here it", least)
        whole(self.warm_up, "In discrete time the warm-up counts steps, so it")
        return np.append(self.warm_up, np.diff(np.linspace(0, self.horizon, count + 1).round()))

    def _estimates(self, totals: Floats, units: Floats) -> Estimates:
        names = [str(k) for k in range(totals.shape[-1] - FIRST_TOTAL)]
        if self.method == "overlapping":
            length = self.horizon / totals.shape[1]
            return from_slices(names, _averages(totals[0]) * length, length, OVERLAPS)
        return from_totals(names, units[:, FIRST_TOTAL:], units[:, LENGTH], METHODS[self.method])


def _replication_count(method: str, given: int | None) -> int:
    if method == "replications":
        return _REPLICATIONS if given is None else whole(given, "The number of replications", 2)
    count = 1 if given is None else whole(given, "The number of replications", 1)
    if count > 1 and method != "batch_means":
        raise InputError(f"The {method} method uses one long run. Leave out the replications.")
    return count


def _batch_count(method: str, given: int | None) -> int:
    if method == "replications":
        if given is not None:
            raise InputError("Replications have no batches. Choose the batch_means method too.")
        return 1
    usual = _GROUPS_OF_CYCLES if method == "regenerative" else BATCHES
    return checked_batches(usual if given is None else given)


def _averages(totals: Floats) -> Floats:
    return totals[..., FIRST_TOTAL:] / totals[..., [LENGTH]]


def _drift_notes(totals: Floats) -> tuple[str, ...]:
    """Test each piece in the first half of a run against its partner in the second half."""
    half = totals.shape[1] // 2
    group = max(1, half // 10)
    pairs = half // group
    kept = totals[:, : 2 * pairs * group].reshape(len(totals), 2, pairs, group, -1).sum(axis=3)
    if len(totals) * pairs < 2 or not kept[..., LENGTH].all() or kept.shape[-1] == FIRST_TOTAL:
        return ()
    early, late = (_averages(kept[:, k]).reshape(len(totals) * pairs, -1) for k in (0, 1))
    if not np.isfinite(late - early).all():
        return ()
    change = independent_replications(late - early)
    noticeable = np.abs(late - early).mean(axis=0) > 1e-9 * np.abs(late).mean(axis=0)
    chances = [change.p_value(name) for name in np.array(change.names)[noticeable]]
    if min(chances, default=1) * len(change.names) >= _FALSE_DRIFT_ALARMS:
        return ()
    return (
        "The first and second halves of a run differ by more than chance allows, so these are not "
        "long-run values. Use a longer warm-up; if the drift stays, the model may be unstable.",
    )


def _persistence_notes(totals: Floats) -> tuple[str, ...]:
    """Fisher's test of whether the runs that are high in their first half are so in the second."""
    count, half = len(totals), totals.shape[1] // 2
    halves = totals[:, :half].sum(axis=1), totals[:, half:].sum(axis=1)
    if not all(part[:, LENGTH].all() for part in halves):
        return ()
    early, late = (
        (values := _averages(part)) - values.mean(axis=0) > 1e-9 * np.abs(values).mean(axis=0)
        for part in halves
    )

    def log_ways(n: int, k: Any) -> Floats:
        return np.asarray(-special.betaln(n - k + 1, k + 1) - np.log(n + 1))

    for first, second, both in np.sum([early, late, early & late], axis=1).T:
        k = np.arange(both, min(first, second) + 1)
        ways = log_ways(first, k) + log_ways(count - first, second - k) - log_ways(count, second)
        if np.exp(ways).sum() * early.shape[1] < _FALSE_DRIFT_ALARMS:
            return (
                "Runs that are high in their first half stay high in their second, so these are "
                "not long-run values. Use a longer horizon; if that stays, runs may end in "
                "different closed classes, and there is no asymptotic variance.",
            )
    return ()
