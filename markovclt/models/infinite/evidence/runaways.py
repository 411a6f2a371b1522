"""Evidence from simulation that a model with several unbounded variables is unstable."""

from __future__ import annotations

import itertools
import math

import numpy as np

from markovclt._support.arrays import Floats, Mask
from markovclt.models.infinite.evidence.switches import FARTHEST_LEVEL
from markovclt.models.infinite.evidence.walker import Walker, magnified
from markovclt.models.infinite.verdicts import unstable

_TAIL_LENGTHS = 10  # how many times its mean length a slow phase may last
_RUNS = (40_000, 320_000, 2_560_000)  # steps; a longer run is made only if a shorter leaves doubt
_CLEAR = 6  # standard errors
_RENEWALS = 50  # that a run needs to average over a rule


def refuse_growth(model: str, walker: Walker, start: Floats) -> Floats:
    """Raise if a long run grows, under rates that stay the same farther out; else give its end.

    This sees the growth that swings from one variable to another, which has no one direction.
    """
    for steps in _RUNS:
        path, sample = walker.run(start, steps)
        sizes = np.abs(path[:, walker.unbounded]).sum(axis=1)
        early, late = sizes[: len(sizes) // 4], sizes[len(sizes) // 2 :]
        floor = np.abs(start[walker.unbounded]).sum()
        if not np.isfinite(sample.times).all() or late.mean() < floor + math.sqrt(steps) / 2:
            break
        if not all(_same_farther_out(walker, state) for state in path[len(path) // 2 :]):
            break
        jump = max(np.abs(walker.rates_and_jumps(state)[1]).max() for state in path)
        by_chance = floor + 3 * jump * steps / math.sqrt(min(sample.renewals, steps))
        if steps > _RUNS[0] and late.mean() > 2 * early.mean() and late.min() > by_chance:
            peaks = np.abs(path).max(axis=0) * walker.unbounded
            raise unstable(
                model,
                f"in a simulation, {_total(walker, peaks > peaks.max() / 20)} kept growing, by "
                f"about {(sizes[-1] - sizes[0]) / sample.times[1:].sum():.2g} per unit time, and "
                "the rates are the same farther out",
            )
    return path[-1]


def refuse_escape(model: str, walker: Walker, state: Floats) -> Floats | None:
    """Raise if the drift at this very distant state leads straight on outwards.

    If it does so only until some rare event, give the state that it may get to meanwhile.
    """
    far = walker.unbounded & (np.abs(state) > walker.size(state) / 1000)
    outward = np.sign(state) * far
    state = _drained(walker, state, far)
    for steps in _RUNS:
        state = walker.run(state, steps // 8, may_freeze=True)[0][-1]
        _, sample = walker.run(state, steps, may_freeze=True)
        score = sample.score(outward)
        if not (score > -1 and min(map(sample.score, np.diag(outward)[far])) > -_CLEAR / 2):
            return None
        if steps > _RUNS[0] and score > _CLEAR and sample.renewals > _RENEWALS:
            raise unstable(
                model,
                f"in a simulation from far out, {_total(walker, far)} kept moving away from zero, "
                f"by about {sample.drift @ outward:.2g} per unit time",
            )
        if steps > _RUNS[0] and score < 1:
            return None
    if score <= _CLEAR:
        return None
    reach = np.clip(_TAIL_LENGTHS * sample.wait * sample.drift, -FARTHEST_LEVEL, FARTHEST_LEVEL)
    return np.where(far, np.rint(reach), state)


def _drained(walker: Walker, state: Floats, far: Mask) -> Floats:
    """Empty the other large variables that are only running down, and may feed the far ones."""
    for _ in state:
        large = walker.large(state)
        if not (others := large & ~far).any():
            break
        here, nearer = (
            walker.drift_at(magnified(state, others, f), large, _RUNS[0]) for f in (1, 0.5)
        )
        falling = [
            max(here.score(way), nearer.score(way)) < -_CLEAR / 2 for way in np.diag(np.sign(state))
        ]
        if not (others := others & falling).any():
            break
        state = np.where(others, 0, state)
    return state


def _total(walker: Walker, which: Mask) -> str:
    return " + ".join(itertools.compress(walker.names, which))


def _same_farther_out(walker: Walker, state: Floats) -> bool:
    """Which rule has which rate may change, as it does when a near tie tips the other way."""
    rates = np.sort(walker.rates_and_jumps(state)[0])
    leading = walker.unbounded & (np.abs(state) > walker.size(state) / 50)
    factors = np.geomspace(1, FARTHEST_LEVEL / max(walker.size(state), 1), 12)
    others = (walker.rates_and_jumps(magnified(state, leading, factor))[0] for factor in factors)
    return all(np.abs(np.sort(other) - rates).sum() <= 1e-3 * rates.sum() for other in others)
