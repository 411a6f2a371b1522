"""What a correct simulator should produce: exact moments, and reference runs for the shape."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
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
from markovclt._internal.models import Course, Needs, is_absorbed, pose_run, solvable
from markovclt._internal.support import Floats
from markovclt.efficiency import finite_horizon
from markovclt.errors import InputError, LimitError, brief
from validation.analysis.formulas import flatten, is_linear
from validation.analysis.runs.law import Law, Reference, law_of

# The reference runs make at most about this many transitions in all.
_EVENTS = 40_000_000
_FEWEST_RUNS, _MOST_RUNS = 2_000, 50_000
_USEFUL_RUNS = 200  # fewer are not worth making


@dataclass(frozen=True, eq=False)
class Experiment:
    """The measures as `formulas` in the averages that `reference` describes.

    `endings` is the number of closed classes in which a run can end, where that is known.
    """

    formulas: dict[str, Node]
    reference: Reference
    long_run: dict[str, float]
    start: str
    notes: list[str]
    endings: int

    @staticmethod
    def of(
        model: Model | Chain,
        measures: Mapping[str, Measure],
        horizon: float,
        warm_up: float,
        start: Any,
        seed: int,
    ) -> Experiment:
        duration = warm_up + horizon
        run = pose_run(model, measures, start, duration)
        if isinstance(run, Course):
            chain, chances, start_name = run.averages.chain, run.start, run.start_name
            long_run, notes = run.long_run_mean, run.notes
        else:
            problem = run.on_chain(Needs(duration=duration))
            chain, chances, start_name = problem.linear.chain, problem.start, problem.start_name
            long_run, notes = run.means(problem), problem.notes
        settles = not isinstance(run, Course) and not is_absorbed(chain)
        averages, formulas = flatten(run.measures, chain.parameters)
        linear = {f"average {k}": _as_measure(chain, a) for k, a in enumerate(averages)}
        events = {"events": event_rate(None, PerTransition(_simulated(chain)))}
        follow = partial(finite_horizon, as_chain(chain), start=chances)
        exact = follow(horizon, measures=linear | events, warm_up=warm_up)
        pace, pieces, length = exact.mean["events"], 1, horizon
        if not settles:
            pace = follow(duration, measures=events).mean["events"] if warm_up else pace
        elif (pace := max(pace, exact.long_run_mean["events"])) * duration * _FEWEST_RUNS > _EVENTS:
            # A replication too long to repeat is put together from shorter stationary pieces.
            chances, warm_up = chain.factorization.stationary, 0.0
            pieces = max(1, math.ceil(pace * horizon * _FEWEST_RUNS / _EVENTS))
            length = horizon // pieces if chain.discrete else horizon / pieces
        rows = _reference_runs(chain, averages, chances, warm_up, length, pace, seed)
        mean = np.array([exact.mean[name] for name in linear])
        reference = Reference(mean, exact.covariance[:-1, :-1], rows, pieces, settles)
        endings = 1 if solvable(model).rule_set.unbounded else len(chain.closed_classes)
        return Experiment(formulas, reference, long_run, start_name, notes, endings)

    def law(self, name: str, observed: Floats, size: int, rng: np.random.Generator) -> Law:
        if not len(self.reference.rows) and not is_linear(self.formulas[name]):
            raise LimitError(
                f"{brief(name)} is not linear in the averages and has no single long run, so it "
                "can only be checked against reference runs, and these runs are too long for "
                "that. Remove its column and check its parts, or use shorter runs."
            )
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


def _simulated(chain: ChainData) -> Floats:
    """1 for each transition that a run makes one at a time: all but an absorbing state's step."""
    moves = chain.transitions
    alone = np.bincount(moves.source)[moves.source] == 1
    return 1.0 - (chain.discrete & alone & (moves.source == moves.target))


def _reference_runs(
    chain: ChainData,
    averages: list[Average],
    start: Floats,
    warm_up: float,
    length: float,
    pace: float,
    seed: int,
) -> Floats:
    """Rows of averages, from runs that make `pace` transitions per unit time."""
    from validation.simulators.chains import ChainEngine

    count = min(_MOST_RUNS, int(_EVENTS / (pace * (warm_up + length) + 1)))
    if count < _USEFUL_RUNS:
        return np.empty((0, len(averages)))
    engine = ChainEngine.of(chain, averages, start)
    return engine.short_runs(np.random.SeedSequence([seed, 2]), warm_up, length, count) / length
