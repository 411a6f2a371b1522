"""Two-sided tests of the mean and the spread of replications against their law."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from markovclt._internal.support import Floats
from validation.analysis.runs.law import Law, sums_of

POWER = 0.8
# The share of cells that may be empty without a reason in the model.
_STRAY_EMPTY_CELLS = 0.05


@dataclass(frozen=True)
class Evidence:
    """The p-values, and the errors that would be detected with probability `POWER`.

    `detectable_mean` is a shift and `detectable_spread` a factor on the standard deviation,
    each in the direction that is harder to detect. What was not tested is NaN.
    """

    p_mean: float
    p_spread: float
    detectable_mean: float
    detectable_spread: float


class Comparison:
    """Tests against one law. A p-value below `level` counts as a disagreement."""

    def __init__(self, law: Law, level: float, rng: np.random.Generator) -> None:
        self._law, self._level, self._rng = law, level, rng
        # By number of replications: draws of their mean and their spread, then the detectable
        # shift and factor.
        self._by_count: dict[int, tuple[Floats, Floats, float, float]] = {}

    def evidence(self, values: Floats) -> Evidence:
        law, count = self._law, len(values)
        if law.draws is None:
            return _without_shape(values, law, self._level)
        centre = float(law.draws.mean())
        if count not in self._by_count:
            statistics = _statistics(law.draws - centre, law, count, self._rng)
            self._by_count[count] = (*statistics, *_detectable(*statistics, self._level))
        means, spreads, shift, factor = self._by_count[count]
        if (draws := _with_outlier(law, values, centre)) is not law.draws:
            means, spreads = _statistics(draws - centre, law, count, self._rng)
        tie = law.slack + 1e-3 * law.deviation / math.sqrt(count)
        bound = _without_shape(values, law, self._level, moments_only=True)
        if law.sampled and draws is not law.draws:
            bound = replace(bound, p_mean=1.0, p_spread=1.0)
        p_mean = min(_two_sided(means, float(values.mean()) - centre, tie), bound.p_mean)
        if count == 1:
            return Evidence(p_mean, math.nan, shift + tie, math.nan)
        p_spread = min(_two_sided(spreads, float(values.std(ddof=1)), tie), bound.p_spread)
        return Evidence(p_mean, p_spread, shift + tie, factor)


def too_often_empty(column: Floats, law: Law, level: float) -> bool:
    """Whether more runs lack a value than 0/0 explains. Leaving them out could hide any fault."""
    empty, chance = int(np.isnan(column).sum()), min(law.undefined + _STRAY_EMPTY_CELLS, 1.0)
    return empty > 0 and bool(special.bdtrc(empty - 1, len(column), chance) < level)


def _statistics(
    draws: Floats, law: Law, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draws of the mean and the standard deviation of `count` replications."""
    total, squares = sums_of(np.column_stack([draws, draws**2]), count, rng).T
    variances = np.maximum(squares - total**2 / count, 0) / max(count - 1, 1)
    doubt = rng.standard_normal((2, len(draws)))
    return (
        total / count + law.mean_error * doubt[0],
        np.sqrt(variances * np.exp(law.variance_error * doubt[1])),
    )


def _with_outlier(law: Law, values: Floats, centre: float) -> Floats:
    """The draws, joined by the most extreme value if the reference runs never went that far.

    As in a permutation test, it weighs as one more run, so that the limited reach of the
    reference runs is not held against a correct simulator.
    """
    assert law.draws is not None
    beyond = values[(values > law.draws.max() + law.slack) | (values < law.draws.min() - law.slack)]
    if not beyond.size:
        return law.draws
    copies = math.ceil(len(law.draws) / max(law.support, len(values)))
    return np.append(law.draws, np.full(copies, beyond[np.abs(beyond - centre).argmax()]))


def _two_sided(draws: Floats, value: float, tie: float) -> float:
    as_extreme = min(np.count_nonzero(draws >= value - tie), np.count_nonzero(draws <= value + tie))
    return min(1.0, 2 * (int(as_extreme) + 1) / (len(draws) + 1))


def _detectable(means: Floats, spreads: Floats, level: float) -> tuple[float, float]:
    # A little past the critical values, so that a shifted atom does not land just short of one.
    points = [0.48 * level, 1 - POWER, POWER, 1 - 0.48 * level]
    lowest, low, high, highest = np.quantile(means, points).tolist()
    shift = max(highest - low, high - lowest)
    lowest, low, high, highest = np.quantile(spreads, points).tolist()
    # If a correct simulator may show next to no spread, too little of it cannot be detected.
    factor = max(highest / low, high / lowest) if lowest > 1e-6 * highest else math.inf
    return shift, factor


def _without_shape(
    values: Floats, law: Law, level: float, *, moments_only: bool = False
) -> Evidence:
    """Chebyshev's and Markov's bounds, which hold for any shape, and two cautious t tests.

    Skewness inflates one tail of a z statistic and the other tail of a t statistic. Dividing by
    the larger of the exact and the observed deviation guards against both.
    """
    count, slack = len(values), law.slack + law.step / 2
    gap = max(abs(float(values.mean()) - law.mean) - slack, 0.0)
    error = math.hypot(law.deviation / math.sqrt(count), law.mean_error)
    p_mean = min(1.0, error / gap) ** 2 if gap else 1.0
    shift = error / math.sqrt(level)
    if count == 1:
        return Evidence(p_mean, math.nan, shift + error + 2 * slack, math.nan)
    spread = max(float(values.std(ddof=1)) - 2 * slack, 0.0)
    p_spread = min(1.0, math.sqrt(2) * law.deviation / spread) ** 2 if spread else 1.0
    if not moments_only:
        cautious = max(error, spread / math.sqrt(count))
        if cautious:
            p_mean = min(p_mean, 2 * special.stdtr(count - 1, -gap / cautious))
        shift = min(shift, -error * special.stdtrit(count - 1, level / 2))
        p_spread = min(p_spread, _excess_spread(values, law.deviation + 2 * slack))
    return Evidence(float(p_mean), p_spread, float(shift) + error + 2 * slack, math.inf)


def _excess_spread(values: Floats, deviation: float) -> float:
    """The t test that squared deviations are too large, never surer than for normal data."""
    count = len(values)
    squares = np.square(values - values.mean()) * count / (count - 1)
    if squares.mean() <= deviation**2:
        return 1.0
    error = max(squares.std(ddof=1), math.sqrt(2) * squares.mean()) / math.sqrt(count)
    return float(2 * special.stdtr(count - 1, (deviation**2 - squares.mean()) / error))
