"""Modes, long tails and instability of a model with one unbounded variable."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.chains.data import ChainData
from markovclt.errors import InputError, MarkovCLTError
from markovclt.expressions.program import evaluate
from markovclt.measures import Measure, reward_expressions, tree_of
from markovclt.models.infinite.evidence.drift import Drift, Side
from markovclt.models.infinite.evidence.frozen import state_rows
from markovclt.models.infinite.evidence.places import turning_points
from markovclt.models.infinite.evidence.switches import FARTHEST_LEVEL
from markovclt.models.infinite.evidence.windows import part_lengths, refuse_long_periods, slope
from markovclt.models.infinite.verdicts import no_clt, unstable
from markovclt.models.state_space import StateSpace

_FAR = (2**26, FARTHEST_LEVEL)
_LEVELS = (*(round(2 ** (k / 4)) for k in range(8, 89)), 2**24, *_FAR)
_TAIL_LENGTHS = 10  # how many times the tail must fall by a factor e within the kept set
_WINDOW_TAIL_LENGTHS = 35  # more, since a trough in each period looks like the end of the tail
_FLAT = 1e-11  # a slope that rounding could cause


def modes_on_a_line(space: StateSpace, chain: ChainData) -> Floats:
    (name,), points = space.rule_set.unbounded, []
    for side in Side.all_of(space, chain):
        levels, parts = _levels(side, chain), part_lengths(side)
        # A window would cut short a jump that grows with the level, such as a halving.
        repeats = parts and all(drift.local for drift in side.walk(_FAR)[0])
        need = _by_windows(side, levels, parts) if repeats else _by_drift(side, levels)
        points += [side.sign * need] if need > side.edge else []
    # From a distant start, the way back to zero may pass other modes.
    values = chain.states.columns[name]
    if abs(space.initial[name]) > np.abs(values).min() + _TAIL_LENGTHS:
        points.append(values[np.argmin(np.abs(values))])
    return np.array(sorted(points, key=abs), float).reshape(-1, 1)


def has_heavy_tail(space: StateSpace, measures: Mapping[str, Measure], chain: ChainData) -> bool:
    """Whether the tail is only a power. It is an error if that leaves no long run or no CLT."""
    if len(space.rule_set.unbounded) != 1:
        return False
    heavy = False
    for side in Side.all_of(space, chain):
        # The two farthest levels dismiss most models, before the way to them is examined.
        if _power_tail(side, *side.walk(_FAR)) is None:
            continue
        if parts := part_lengths(side):
            near, far = (level * slope(side, level, parts) for level in (2**16, 2**20))
            heavy |= far > 1.1 * near
            continue
        drifts, endless = side.walk(_levels(side, chain))
        if (tail := _power_tail(side, drifts, endless)) is not None:
            tail.require_summable()
            tail.require_variances(measures)
            heavy = True
    return heavy


def _levels(side: Side, chain: ChainData) -> list[int]:
    turns = side.sign * turning_points(side.space, chain)[:, 0]
    marks = {int(level) + step for level in turns for step in (-1, 0, 1)}
    return sorted(k for k in {side.edge, *_LEVELS, *marks} if side.edge <= k <= FARTHEST_LEVEL)


def _by_drift(side: Side, levels: list[int]) -> int:
    """The level past the last outward drift, and past the last stretch where the tail is long."""
    drifts, endless = side.walk(levels)
    if not drifts:
        return 0
    if any(drift.mean >= 0 and drift.level > side.space.max_states for drift in drifts):
        refuse_long_periods(side)
    if endless and drifts[-1].mean >= 0:
        raise _runs_away(side, drifts)
    if last := max((drift.level for drift in drifts if drift.mean >= 0), default=0):
        # Two modes may lie closer together than the levels do.
        finer = np.linspace(last, min(1.5 * last, FARTHEST_LEVEL), 33).astype(int).tolist()
        drifts, endless = side.walk(sorted({*levels, *finer}))
    tail = _power_tail(side, drifts, endless)
    if tail is not None:
        tail.require_summable()

    def lingers(drift: Drift) -> bool:
        # With little drift, or a rare phase of fast growth, the tail is long but easy to miss.
        judged = tail is None and drift.local
        return drift.mean >= 0 or (judged and not drift.decays_at(_TAIL_LENGTHS / drift.level))

    pairs = itertools.pairwise([*drifts, drifts[-1]])
    return max((after.level for drift, after in pairs if lingers(drift)), default=0)


def _by_windows(side: Side, levels: list[int], parts: list[int]) -> int:
    """The level at which the slopes have brought π down for good."""
    # Windows overlap, so fewer will do; and a bar to the way up is seen only level by level.
    drifts, endless = side.walk(levels)
    top = FARTHEST_LEVEL if endless or not drifts else drifts[-1].level
    starts, slopes = list[int](), list[float]()
    for level in levels:
        sparse = not starts or level >= starts[-1] + parts[0]
        if level <= top and sparse:
            with contextlib.suppress(MarkovCLTError):
                slopes.append(slope(side, level, parts))
                starts.append(level)
    if endless and slopes and slopes[-1] > -_FLAT:
        refuse_long_periods(side)
        finding = f"over whole periods of its rates, {side.name} shows no drift back towards zero"
        raise unstable(side.space.name, finding)
    need, height = 0.0, 0.0  # the height is log π, from the last peak
    for level, end, rise in zip(starts, [*starts[1:], top], slopes, strict=False):
        if rise > -_FLAT:
            need, height = end + 4 * parts[0], 0.0
        elif height > -_WINDOW_TAIL_LENGTHS:
            need = max(need, min(end, level - (_WINDOW_TAIL_LENGTHS + height) / rise))
            height += rise * (end - level)
    return min(math.ceil(need), top)


def _runs_away(side: Side, drifts: list[Drift]) -> InputError:
    inward = [k for k, drift in enumerate(drifts) if drift.mean < 0]
    first = drifts[inward[-1] + 1 if inward else 0]
    way = "growing" if side.sign > 0 else "falling"
    behaviour = (
        f"keeps {way}, by about {first.mean:.3g} per unit time"
        if first.mean
        else "has no drift back towards zero"
    )
    where = f"at every level tried from {side.name} = {side.sign * first.level:,} on"
    return unstable(side.space.name, f"{where}, {side.name} {behaviour}")


@dataclass(frozen=True, eq=False)
class _PowerTail:
    """Far out, π × spread falls like level^−`decay`, and the drift grows like level^`pull`."""

    side: Side
    far: Drift
    decay: float
    pull: float
    spread_growth: float

    def require_summable(self) -> None:
        if self.decay + self.spread_growth <= 1.001:
            raise unstable(
                self.side.space.name,
                f"the drift of {self.side.name} towards zero fades too fast for there to be a "
                "stationary distribution (the model is null recurrent)",
            )

    def require_variances(self, measures: Mapping[str, Measure]) -> None:
        """The steps of a reward's Poisson solution grow like reward / drift."""
        space, name = self.side.space, self.side.name
        rows = state_rows(space, self.far.chain)
        columns = dict(zip(space.rule_set.variables, np.tile(rows, (2, 1)).T, strict=True))
        columns[name] = self.side.sign * np.repeat(_FAR, len(rows))
        for label, measure in measures.items():
            for reward in reward_expressions(tree_of(measure)):
                values = evaluate(reward, columns, space.parameters, 2 * len(rows))
                near, far = np.minimum(np.abs(values).reshape(2, -1).max(axis=1), 1e300) + 1e-300
                growth = max(math.log(far) - math.log(near), 0) / math.log(_FAR[1] / _FAR[0])
                finite = self.decay > 1.001 + 2 * (growth - self.pull) and far < 1e300
                if columns.keys() & set(reward.names()) and not finite:
                    power = self.decay + self.spread_growth
                    raise no_clt(label, f"the tail of {name} falls only like {name}^-{power:.3g}")


def _power_tail(side: Side, drifts: list[Drift], endless: bool) -> _PowerTail | None:
    """The tail between the two farthest levels, unless it is lighter than a power."""
    ends = [drift for drift in drifts if drift.level in _FAR and drift.local and drift.mean < 0]
    if not endless or len(ends) < 2:
        return None
    (near, far), spreads = ends, [drift.spread() for drift in ends]
    if min(spreads) <= 0:
        return None
    decays = [-2 * d.level * d.mean / s for d, s in zip(ends, spreads, strict=True)]
    if decays[1] > 1.1 * decays[0]:
        return None
    span = math.log(far.level / near.level)
    pull, growth = math.log(far.mean / near.mean), math.log(spreads[1] / spreads[0])
    return _PowerTail(side, far, decays[1], pull / span, growth / span)
