"""Simulate a finite chain from a table of its transitions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovclt._internal.chains import (
    Average,
    ChainData,
    EventAverage,
    TimeAverage,
    event_mask,
    state_values,
    transition_weights,
    values_before,
)
from markovclt._internal.support import Floats, Indices, kernel
from validation.simulators.engine import (
    EVENTS,
    FINISHED,
    FIRST_TOTAL,
    LENGTH,
    NO_RETURN,
    PIECES_DONE,
    STOP,
    STOPPED,
    blank_totals,
    event_loop,
    generator,
    new_signal,
    no_return,
)


@dataclass(frozen=True, eq=False)
class ChainEngine:
    """The transitions from state l are those from `first[l]` up to `first[l + 1]`.

    `rising` holds their rates, summed within each state. `timed` and `counted` are the columns
    of the totals that earn `per_time` in a state and `per_move` at a transition.
    """

    first: Indices
    rising: Floats
    target: Indices
    timed: Indices
    per_time: Floats
    counted: Indices
    per_move: Floats
    start: Floats
    discrete: bool
    regenerative: bool

    @staticmethod
    def of(
        chain: ChainData, averages: Sequence[Average], start: Floats, *, regenerative: bool = False
    ) -> ChainEngine:
        """`start` is the probability of starting in each state."""
        transitions, count = chain.transitions, len(chain.states)
        order = np.argsort(transitions.source, kind="stable")
        first = np.searchsorted(transitions.source[order], np.arange(count + 1)).astype(np.uint32)
        rising = transitions.rate[order].astype(float)
        _accumulate_rows(first, rising)
        timed = {k: a for k, a in enumerate(averages) if isinstance(a, TimeAverage)}
        counted = {k: a for k, a in enumerate(averages) if k not in timed}
        per_time, per_move = np.empty((count, len(timed))), np.empty((len(order), len(counted)))
        for column, average in enumerate(timed.values()):
            per_time[:, column] = state_values(chain, average.f)
        for column, other in enumerate(counted.values()):
            per_move[:, column] = _earned_by_moves(chain, other)[order]
        return ChainEngine(
            first,
            rising,
            transitions.target[order].astype(np.uint32),
            FIRST_TOTAL + np.array(list(timed), dtype=np.uint32),
            per_time,
            FIRST_TOTAL + np.array(list(counted), dtype=np.uint32),
            per_move,
            np.cumsum(start, dtype=float),
            bool(chain.discrete),
            regenerative,
        )

    @property
    def width(self) -> int:
        return len(self.timed) + len(self.counted)

    def run(self, seed: np.random.SeedSequence, pieces: Floats, signal: Indices) -> Floats:
        return self._runs(seed, pieces, signal, 1)[0]

    def short_runs(
        self, seed: np.random.SeedSequence, warm_up: float, horizon: float, count: int
    ) -> Floats:
        """The totals of many replications from one stream, at no cost in Python for each."""
        pieces = np.array([warm_up, horizon], dtype=float)
        return self._runs(seed, pieces, new_signal(), count)[:, 1, FIRST_TOTAL:]

    def _runs(
        self, seed: np.random.SeedSequence, pieces: Floats, signal: Indices, count: int
    ) -> Floats:
        totals = np.tile(blank_totals(pieces, self.width), (count, 1, 1))
        status = _walk(
            *(generator(seed), self.first, self.rising, self.target, self.start),
            *(self.timed, self.per_time, self.counted, self.per_move),
            *(self.discrete, self.regenerative, totals, signal),
        )
        if status == NO_RETURN:
            raise no_return()
        return totals


def _earned_by_moves(chain: ChainData, average: Average) -> Floats:
    assert not isinstance(average, TimeAverage)
    if not isinstance(average, EventAverage):
        return transition_weights(chain, average.on, average.weight)
    chosen = event_mask(chain, average.on)
    earned = np.zeros(len(chosen))
    earned[chosen] = values_before(chain, average.f, chosen)
    return earned


@kernel()
def _accumulate_rows(first: Indices, rates: Floats) -> None:
    for state in range(len(first) - 1):
        for move in range(first[state] + 1, first[state + 1]):
            rates[move] += rates[move - 1]


def _pick(rising: Floats, low: Any, high: Any, uniform: float) -> int:
    """An index from `low` up to `high`, with chances in proportion to the rises."""
    level, span = uniform * rising[high - 1], high - low
    while span > 1:
        half = span >> 1
        # Arithmetic in place of a branch that the processor could not predict.
        low += half * int(rising[low + half - 1] <= level)
        span -= half
    return low


@event_loop(_pick)
def _walk(
    rng: np.random.Generator,
    first: Indices,
    rising: Floats,
    target: Indices,
    start: Floats,
    timed: Indices,
    per_time: Floats,
    counted: Indices,
    per_move: Floats,
    discrete: bool,
    regenerative: bool,
    totals: Floats,
    signal: Indices,
) -> int:
    """Fill the totals. A regenerative piece runs on until it is back where the warm-up ended."""
    for run in range(len(totals)):
        state = home = _pick(start, 0, len(start), rng.random())
        overtime = totals[run, 1:, LENGTH].sum()
        for piece in range(totals.shape[1]):
            row = totals[run, piece]
            left, returning = row[LENGTH], False
            while not (returning and state == home):
                if signal[STOP]:
                    return STOPPED
                low, high = np.int64(first[state]), np.int64(first[state + 1])
                stay = np.inf
                if high > low:
                    stay = 1.0 if discrete else rng.standard_exponential() / rising[high - 1]
                steps = 1.0
                if discrete and high == low + 1 and target[low] == state and left > 1:
                    stay = steps = left  # The steps of an absorbing state are all alike.
                spent = min(stay, left)
                for k in range(len(timed)):
                    row[timed[k]] += spent * per_time[state, k]
                if stay > left:
                    if returning:
                        return NO_RETURN
                    if not regenerative or piece == 0:
                        break
                    left, returning = overtime, True
                    continue
                left -= stay
                move = _pick(rising, low, high, rng.random())
                for k in range(len(counted)):
                    row[counted[k]] += steps * per_move[move, k]
                row[EVENTS] += steps
                state = target[move]
            if returning:
                row[LENGTH] += overtime - left
                overtime = left
            home = state
            signal[PIECES_DONE] += 1
    return FINISHED
