"""What a correct simulator should produce: exact moments, and reference runs for the shape."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovclt import Chain, Measure, Model, event_rate
from markovclt._internal.chains import (
    Average,
    ChainData,
    EventAverage,
    PerTransition,
    as_chain,
    event_mask,
    values_before,
)
from markovclt._internal.expressions import Node
from markovclt._internal.models import Needs, pose
from markovclt._internal.support import Floats
from markovclt.efficiency import finite_horizon
from markovclt.errors import InputError, brief
from validation.analysis.formulas import flatten
from validation.analysis.runs.law import Law, Reference, law_of

# The reference runs make at most about this many transitions in all.
_EVENTS = 40_000_000
_FEWEST_RUNS, _MOST_RUNS = 2_000, 50_000


@dataclass(frozen=True, eq=False)
class Experiment:
    """The measures as `formulas` in the averages that `reference` describes."""

    formulas: dict[str, Node]
    reference: Reference
    long_run: dict[str, float]
    start: str
    notes: list[str]

    @staticmethod
    def of(
        model: Model | Chain,
        measures: Mapping[str, Measure],
        horizon: float,
        warm_up: float,
        start: Any,
        seed: int,
    ) -> Experiment:
        question = pose(model, measures, start)
        problem = question.on_chain(Needs(duration=warm_up + horizon))
        chain = problem.linear.chain
        averages, formulas = flatten(measures, chain.parameters)
        linear = {f"average {k}": _as_measure(chain, a) for k, a in enumerate(averages)}
        exact = finite_horizon(
            as_chain(chain),
            horizon,
            measures=linear | {"events": event_rate()},
            start=problem.start,
            warm_up=warm_up,
        )
        pace = max(exact.mean["events"], exact.long_run_mean["events"])
        rows, pieces = _reference_runs(chain, averages, problem.start, warm_up, horizon, pace, seed)
        mean = np.array([exact.mean[name] for name in linear])
        reference = Reference(mean, exact.covariance[:-1, :-1], rows, pieces)
        long_run = question.means(problem)
        return Experiment(formulas, reference, long_run, problem.start_name, problem.notes)

    def law(self, name: str, observed: Floats, size: int, rng: np.random.Generator) -> Law:
        law = law_of(self.formulas[name], self.reference, observed, size, rng)
        if not math.isfinite(law.mean + law.deviation):
            raise InputError(
                f"{brief(name)} is undefined over so short a run from this start, so it cannot "
                "be checked. Remove its column, or use longer runs."
            )
        return law


def _as_measure(chain: ChainData, average: Average) -> Measure:
    if not isinstance(average, EventAverage):
        return Measure(average)
    chosen = event_mask(chain, average.on)
    seen = np.zeros(len(chosen))
    seen[chosen] = values_before(chain, average.f, chosen)
    return event_rate(None, PerTransition(seen))


def _reference_runs(
    chain: ChainData,
    averages: list[Average],
    start: Floats,
    warm_up: float,
    horizon: float,
    pace: float,
    seed: int,
) -> tuple[Floats, int]:
    """Rows of averages, and how many of them make up a replication.

    A replication too long to repeat is put together from shorter stationary pieces.
    """
    from validation.simulators.chains import ChainEngine

    pieces, length = 1, horizon
    if pace * (warm_up + horizon) * _FEWEST_RUNS > _EVENTS:
        start, warm_up = chain.factorization.stationary, 0.0
        pieces = max(1, math.ceil(pace * horizon * _FEWEST_RUNS / _EVENTS))
        length = horizon // pieces if chain.discrete else horizon / pieces
    count = min(_MOST_RUNS, int(_EVENTS / (pace * (warm_up + length) + 1)))
    engine = ChainEngine.of(chain, averages, start)
    return engine.short_runs(
        np.random.SeedSequence([seed, 2]), warm_up, length, count
    ) / length, pieces
