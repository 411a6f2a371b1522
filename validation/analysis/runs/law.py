"""The distribution of a measure over one replication of a correct simulator.

The averages' means and covariances are exact. The shape, which decides how far a short run or a
rare event may stray, comes from reference runs, reweighted to have those exact moments.
Reweighting, unlike shifting, leaves a value such as "no losses" where it is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from markovclt._internal.expressions import Node
from markovclt._internal.support import Floats
from validation.analysis.formulas import is_linear, linearized, renumbered, values_of

# Where a law's mean and deviation come from. Users see these words in `Finding.basis`.
EXACT = "exact"
DELTA_METHOD = "delta method"
REFERENCE_RUNS = "reference runs"

# Differences below this share of a measure's terms are rounding, even in single precision.
_ROUNDING = 2e-7
# A variance below this share of its terms' is a zero that cancellation left over.
_CANCELLED = 1e-10
# Reference runs show a shape if they fix its variance this well, and are within this factor of it.
_VARIANCE_PRECISION = 0.25
_VARIANCE_FACTOR = 1.6
# A small penalty keeps the tilt finite where no weights can match the moments exactly.
_RIDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Reference:
    """The exact moments of a replication's averages, and simulated rows of them.

    A row covers 1/`pieces` of the horizon. There are none if runs are too long to repeat. A run
    `settles` if its averages tend to one limit, about which the delta method holds.
    """

    mean: Floats
    covariance: Floats
    rows: Floats
    pieces: int
    settles: bool = True


@dataclass(frozen=True, eq=False)
class Law:
    """`basis` says where `mean` and `deviation` come from. `draws` is None if the shape is unknown.

    `mean_error` and `variance_error` are the draws' own standard errors, the second relative;
    `support` is the number of independent runs that stand behind them. A `sampled` law has no
    moments but those of these runs, which may have missed a rare ending.
    """

    mean: float
    deviation: float
    basis: str
    slack: float
    draws: Floats | None = None
    support: int = 0
    mean_error: float = 0.0
    variance_error: float = 0.0
    undefined: float = 0.0
    zero_filled: bool = False
    step: float = 0.0
    sampled: bool = False


def law_of(
    formula: Node, reference: Reference, observed: Floats, size: int, rng: np.random.Generator
) -> Law:
    """The law as `size` draws, written as `observed` is: rounded alike, and 0/0 treated alike."""
    formula, used = renumbered(formula)
    centre, covariance = reference.mean[used], reference.covariance[np.ix_(used, used)]
    mean, gradient = linearized(formula, centre)
    variance = float(gradient @ covariance @ gradient)
    uncancelled = (np.abs(gradient) @ np.sqrt(np.abs(covariance.diagonal()))) ** 2
    if variance <= _CANCELLED * uncancelled:
        variance = 0.0
    slack = _ROUNDING * float(abs(mean) + np.abs(gradient) @ np.abs(centre))
    law = Law(mean, math.sqrt(variance), EXACT if is_linear(formula) else DELTA_METHOD, slack)
    law = replace(law, step=_rounding_step(observed, law.deviation))
    rows, pieces = reference.rows[:, used], reference.pieces
    if not len(rows):
        return law
    values = values_of(formula, rows)
    law = replace(law, undefined=float(np.isnan(values).mean()) ** pieces)
    if not variance and not (np.abs(values - mean) > slack).any():
        return replace(law, basis=EXACT)
    scores = gradient / law.deviation if variance else np.zeros(len(used))
    weights = _weights(rows - centre, scores / math.sqrt(pieces), variance > 0)
    law = replace(law, sampled=law.basis != EXACT and not reference.settles)
    if weights is None and law.sampled:
        # The delta method may be far out, and the runs as they came are a fair sample.
        scores, weights = np.zeros(len(used)), np.full(len(rows), 1 / len(rows))
    if weights is None or math.isnan(mean):
        return law
    # In order of score, so that the draws keep the weights' moments almost exactly.
    order = np.argsort(rows @ scores)
    chosen = np.searchsorted(np.cumsum(weights[order]), (np.arange(size) + 0.5) / size)
    averages = sums_of(rows[order[chosen]], pieces, rng) / pieces
    law = replace(law, support=min(size, len(rows) * pieces))
    return _shaped(
        law, values_of(formula, averages), (averages - centre) @ scores, len(rows), observed
    )


def sums_of(draws: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draws of the sum of `count` independent draws, by doubling, in log(count) passes."""
    total = draws
    for bit in f"{count:b}"[1:]:  # The leading 1 is the draws themselves.
        total = total + total.take(rng.permutation(len(draws)), axis=0)
        if bit == "1":
            total = total + draws.take(rng.permutation(len(draws)), axis=0)
    return total


def _weights(excess: Floats, scores: Floats, varies: bool) -> Floats | None:
    """The most even weights under which the averages have their exact means and the score has
    variance 1; None if the rows are too few or too short to show the shape."""
    if not varies:
        return np.full(len(excess), 1 / len(excess))
    score = excess @ scores
    squares = np.square(score - score.mean())
    if not 1 / _VARIANCE_FACTOR < squares.mean() < _VARIANCE_FACTOR:
        return None
    if squares.std() > _VARIANCE_PRECISION * squares.mean() * math.sqrt(len(score)):
        return None
    features = np.column_stack([excess, score, score**2 - 1])
    spread = features.std(axis=0)
    # What the rows never or hardly show, such as a rare event among the terms, cannot be matched.
    matchable = spread > np.abs(features.mean(axis=0))
    features = features[:, matchable] / spread[matchable]

    def dual(tilt: Floats) -> tuple[float, Floats]:
        exponents = features @ tilt
        value = special.logsumexp(exponents) + _RIDGE * tilt @ tilt / 2
        return value, special.softmax(exponents) @ features + _RIDGE * tilt

    start = np.zeros(features.shape[1])
    tilt = optimize.minimize(dual, start, jac=True, method="BFGS", options={"gtol": 1e-7}).x
    weights = special.softmax(features @ tilt)
    matched = abs(weights @ score) < 0.01 and abs(weights @ score**2 - 1) < 0.1
    # 1 / Σw² is the number of rows that the weights are worth. Over half must be left.
    even = len(weights) * (weights @ weights) < 2
    return weights if matched and even else None


def _shaped(law: Law, values: Floats, scores: Floats, runs: int, observed: Floats) -> Law:
    """The law with its draws, and with the errors that a finite number of runs leaves in them."""
    defined = ~np.isnan(values)
    law = replace(law, undefined=1 - float(defined.mean()))
    mismatch = (scores.mean(), scores.var() - 1) if scores.any() else (0.0, 0.0)
    if law.undefined and not np.isnan(observed).any() and (observed == 0).any():
        values, law = np.nan_to_num(values), replace(law, zero_filled=True)
    elif defined.sum() < 2:
        return law
    else:
        values, scores = values[defined], scores[defined]
        runs = max(1, int(runs * defined.mean()))
    if law.basis != EXACT:
        law = replace(
            law, mean=float(values.mean()), deviation=float(values.std()), basis=REFERENCE_RUNS
        )
    draws = np.round(values / law.step) * law.step if law.step else values
    if (deviation := float(draws.std())) <= law.slack:
        return replace(law, draws=draws) if law.sampled else law
    standard = (draws - draws.mean()) / deviation
    targets = np.column_stack([standard, standard**2])
    matched = np.column_stack([np.ones(len(draws)), scores, scores**2])
    unexplained = targets - matched @ np.linalg.lstsq(matched, targets)[0]
    mean_error, variance_error = np.hypot(unexplained.std(axis=0) / math.sqrt(runs), mismatch)
    return replace(
        law, draws=draws, mean_error=deviation * mean_error, variance_error=variance_error
    )


def _rounding_step(observed: Floats, deviation: float) -> float:
    """The power of ten to which the values look rounded, or 0.

    A column of 0s or 1s is more likely a bug than rounding, so a step counts only if it leaves
    three digits or is fine enough to show the spread.
    """
    values = observed[~np.isnan(observed)]
    largest = float(np.abs(values).max(initial=0))
    for decimals in range(13):
        step, scaled = 10.0**-decimals, values * 10.0**decimals
        if not 0 < largest < 1e9 * step:
            break
        if np.abs(scaled - np.round(scaled)).max() < 1e-6:
            return step if step <= max(largest / 100, 2 * deviation) else 0.0
    return 0.0
