"""Long tails that rare states cause, such as an outage during which a queue builds up.

Short simulations start from unusual states of the truncation, however rare, and are compared with
as many from a usual state and from the state nearest zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.models.infinite.evidence.motion import SMALL
from markovclt.models.infinite.evidence.walker import Walker

_RUNS = (1024, 8192, 65_536)  # steps; a longer run is made if a shorter was still going out
_TRIALS = 12
_VALUES_PER_PHASE, _MOST_STARTS = 8, 24
# Of 12 exponential lengths, the longest is about 3 means and the median 0.7. This makes it 10.
_EXTRAPOLATION = 3


def excursions(walker: Walker, states: Floats, usual: Floats) -> Iterator[Floats]:
    """Where unusually long stays take the chain from some of these states."""
    states = states[np.argsort(np.abs(states[:, walker.unbounded]).sum(axis=1), kind="stable")]

    def trials(start: Floats, steps: int) -> Floats:
        return np.array([walker.run(start, steps, batches=8, trial=k)[0] for k in range(_TRIALS)])

    @cache
    def ordinary(steps: int) -> Floats:
        paths = np.vstack([trials(usual, steps), trials(states[0], steps)])
        return 2 * np.abs(paths).max(axis=(0, 1)) + SMALL

    for start in _unusual(walker, states):
        found = None
        for steps in _RUNS:
            paths = trials(start, steps)
            beyond = walker.unbounded & (
                np.abs(paths).max(axis=(0, 1)) > ordinary(steps) + np.abs(start)
            )
            if not beyond.any():
                break
            sizes = np.abs(paths[:, :, beyond]).sum(axis=2)
            peaks, farthest = sizes.max(axis=1), np.unravel_index(sizes.argmax(), sizes.shape)
            factor = 1 + _EXTRAPOLATION * (1 - np.median(peaks) / peaks.max())
            found = np.rint(paths[farthest] * np.where(beyond, factor, 1))
            if sizes[:, -1].max() < 0.9 * peaks.max():
                break
        if found is not None:
            yield found


def _unusual(walker: Walker, states: Floats) -> Floats:
    """The first state with each of some values of each variable."""
    chosen = []
    for column, unbounded in zip(states.T, walker.unbounded, strict=True):
        _, firsts = np.unique(column, return_index=True)
        spread = np.linspace(0, len(firsts) - 1, _VALUES_PER_PHASE).round().astype(int)
        chosen += list(np.sort(firsts)[1:2] if unbounded else firsts[spread])
    return states[list(dict.fromkeys(chosen))[:_MOST_STARTS]]
