"""A finite chain that holds a run of an infinite model which may have no long run.

A run is not affected by the truncation until it makes a stopped transition, so the mean number of
those bounds the chance that it is. That mean is found for a run whose length is a sum of many
exponential times, which needs one sparse LU and no subtraction. A single exponential time would
not do: a population that multiplies has no bound within one.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from markovclt._support.arrays import Floats
from markovclt.chains.data import ChainData
from markovclt.efficiency.time.averages import RunAverages
from markovclt.errors import InputError, LimitError, TooManyStates
from markovclt.measures import Measure
from markovclt.models.infinite.kept import KeptSet, initial_point
from markovclt.models.infinite.regions import Region, axes_and_total
from markovclt.models.state_space import StateSpace

CHANCE_OF_LEAVING = 1e-13

_MOST_STATES = 200_000
_FIRST_MARGIN = 16
_GROWTH = 1.5
_WORK = 1e8  # stages times transitions, for one region along a line
_FEWEST_STAGES, _MOST_STAGES = 32, 1024
_OUTLASTS = 1 / 3  # at least this share of the random lengths reach their mean


def chain_for_run(space: StateSpace, measures: Mapping[str, Measure], duration: float) -> ChainData:
    """Push out each side of a region around the initial state, while runs touch it."""
    space = replace(space, max_states=min(space.max_states, _MOST_STATES))
    start = initial_point(space)
    rows = axes_and_total(start.shape[1])
    margins = np.full(len(rows), float(_FIRST_MARGIN))
    while True:
        region = Region(rows, rows @ start[0] + margins)
        try:
            kept = KeptSet.within(space, region)
        except TooManyStates:
            raise LimitError(
                f"A run of {space.name} for {duration:g} from {space.initial} ranges over more "
                f"than {space.max_states:,} states. Use a shorter horizon."
            ) from None
        if not len(kept.edge):
            return kept.chain
        times = _mean_times(kept.chain, duration, _WORK / start.size**3)
        weights = np.ones(len(times))
        for name, measure in measures.items():
            with suppress(InputError):  # An average's event may first happen farther out.
                weights += _weights(RunAverages(kept.chain, {name: measure}), times)
        touches = (times * weights) @ kept.stopped_rates(region.passed_by(kept.beyond))
        touched = ~(touches <= _OUTLASTS * CHANCE_OF_LEAVING / len(rows))
        if not touched.any():
            return kept.chain
        margins[touched] *= _GROWTH


def _mean_times(chain: ChainData, duration: float, work: float) -> Floats:
    """The mean time in each state, from the first, of a run whose mean length is `duration`."""
    count = len(chain.states)
    stages = int(np.clip(work / len(chain.transitions), _FEWEST_STAGES, _MOST_STAGES))
    matrix = sparse.eye_array(count) - duration / stages * chain.generator().T
    try:
        factors = splu(sparse.csc_array(matrix), diag_pivot_thresh=0)
    except RuntimeError:
        raise LimitError(f"A run of {duration:g} is too long to follow. Shorten it.") from None
    law, times = np.zeros((2, count))
    law[0] = 1.0
    for _ in range(stages):
        law = factors.solve(law)
        times += law
    return np.abs(times) * duration / stages


def _weights(averages: RunAverages, times: Floats) -> Floats:
    """A touch counts for more where a squared reward is far above its mean over the run."""
    moves, weights = averages.chain.transitions, np.zeros(len(times))
    for functional in averages.functionals:
        earned = functional.state if functional.jump is None else functional.jump
        assert earned is not None
        squares = np.square(earned / (np.abs(earned).max() or 1))
        if functional.jump is not None:
            squares = moves.per_state(squares, len(times))
        weights += squares / max(times @ squares / times.sum(), 1e-290)
    return weights
