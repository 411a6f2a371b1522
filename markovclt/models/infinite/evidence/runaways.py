"""Evidence from simulation that a model with several unbounded variables is unstable."""

from __future__ import annotations

import math

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.errors import listing
from markovclt.models.infinite.evidence.switches import FARTHEST_LEVEL
from markovclt.models.infinite.evidence.walker import Walker, magnified
from markovclt.models.infinite.verdicts import unstable

_RUN = 400_000
_CLEAR = 6  # standard errors
_FIRINGS = 50  # how often each upsetting rule must fire for a run to average over it
TAIL_LENGTHS = 10


def refuse_growth(model: str, walker: Walker, start: Floats) -> Floats:
    """Raise if a long run grows, under rates that stay the same farther out; else give its end.

    This sees the growth that swings from one variable to another, which has no one direction.
    """
    path, _ = walker.run(start, _RUN // 8)
    if walker.size(path[-1]) < max(walker.size(start), math.sqrt(_RUN) / 4):
        return path[-1]
    path, sample = walker.run(start, _RUN)
    sizes = np.abs(path[:, walker.unbounded]).sum(axis=1)
    early, late = sizes[: len(sizes) // 4], sizes[len(sizes) // 2 :]
    jump = max(np.abs(walker.rates_and_jumps(state)[1]).max() for state in path)
    by_chance = 3 * jump * math.sqrt(_RUN * sample.patience)
    grows = late.mean() > 2 * early.mean() and late.min() > max(by_chance, 2 * walker.size(start))
    if not (grows and np.isfinite(sample.times).all()):
        return path[-1]
    if all(_same_farther_out(walker, state) for state in path[len(path) // 2 :]):
        peaks = np.abs(path).max(axis=0) * walker.unbounded
        names = [name for name, x in zip(walker.names, peaks, strict=True) if x > peaks.max() / 20]
        raise unstable(
            model,
            f"in a simulation, {' + '.join(names)} kept growing, by about "
            f"{(sizes[-1] - sizes[0]) / sample.times[1:].sum():.2g} per unit time, and the rates "
            "are the same farther out",
        )
    return path[-1]


def refuse_escape(model: str, walker: Walker, state: Floats) -> Floats | None:
    """Raise if the drift at this very distant state leads straight on outwards.

    If it does so only until some rare event, give the state that it may get to meanwhile.
    """
    far = walker.unbounded & (np.abs(state) > walker.size(state) / 1000)
    state = walker.run(state, _RUN // 16, may_freeze=True)[0][-1]
    _, sample = walker.run(state, _RUN // 2, may_freeze=True)
    outward = np.sign(state) * far
    each = [sample.score(axis) for axis in np.diag(outward)[far]]
    if not (sample.score(outward) > _CLEAR and min(each) > -_CLEAR / 2):
        return None
    if sample.patience * _FIRINGS > _RUN // 2:
        wait = sample.patience * sample.times.sum() / (_RUN // 2)
        reach = np.clip(TAIL_LENGTHS * wait * sample.drift, -FARTHEST_LEVEL, FARTHEST_LEVEL)
        return np.where(far, np.rint(reach), state)
    names = [name for name, own in zip(walker.names, far, strict=True) if own]
    raise unstable(
        model,
        f"in a simulation from far out, {listing(names, 6)} kept moving away from zero, by about "
        f"{sample.drift @ outward:.2g} per unit time",
    )


def _same_farther_out(walker: Walker, state: Floats) -> bool:
    rates, _ = walker.rates_and_jumps(state)
    leading = walker.unbounded & (np.abs(state) > walker.size(state) / 50)
    factors = np.geomspace(1, FARTHEST_LEVEL / walker.size(state), 12)
    others = (walker.rates_and_jumps(magnified(state, leading, factor))[0] for factor in factors)
    return all(np.abs(other - rates).sum() <= 1e-3 * rates.sum() for other in others)
