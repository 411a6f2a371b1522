"""Ciw's distributions of batch sizes as probabilities by size.

Geometric and Poisson sizes have no greatest value. But where a node admits all who find a place,
every batch at least as large as the node fills it, so those sizes can be *capped*: counted as one.
"""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Iterable
from typing import Any

from markovclt._support.scalars import positive, whole
from markovclt.errors import InputError, LimitError
from markovclt.queues.ciw.objects import kind_of, mixed_parts, no_chain, part_of, probabilities
from markovclt.queues.stations.movement import MAX_BATCH

_ENDLESS = ("Geometric", "Poisson")
_KINDS = (
    *_ENDLESS,
    *("Deterministic", "Pmf", "Empirical", "Binomial"),
    *("MixtureDistribution", "CombinedDistribution"),
)
_REMEDY = "Check the study with Deterministic, Pmf, Empirical or Binomial in its place."


def read_batch(distribution: Any, cap: int | None, what: str) -> tuple[dict[int, float], bool]:
    """The chance of each size, and whether the sizes were capped. A `cap` of None forbids that."""
    sizes = _sizes(distribution, cap, what)
    capped = math.inf in sizes
    if capped:
        sizes = _gathered((min(size, cap or 0), chance) for size, chance in sizes.items())
    _require_small(max(sizes), what)
    return {int(size): chance for size, chance in sizes.items()}, capped


def _sizes(batch: Any, cap: int | None, what: str) -> dict[float, float]:
    """An infinite size stands for one that is at least the cap."""
    kind = kind_of(batch, _KINDS, what, _REMEDY)
    if kind in _ENDLESS:
        return _endless(batch, kind, cap, what)
    if kind == "MixtureDistribution":
        return _gathered(
            (size, weight * chance)
            for weight, part in mixed_parts(batch, what)
            for size, chance in _sizes(part, cap, part_of(what)).items()
        )
    if kind == "CombinedDistribution":
        if batch.operator is not operator.add:
            raise no_chain(f"{what} combines distributions by other means than +", _REMEDY)
        first, second = (_sizes(part, cap, part_of(what)) for part in (batch.d1, batch.d2))
        return _gathered((a + b, p * q) for a, p in first.items() for b, q in second.items())
    if kind == "Binomial":
        n, p = whole(batch.n, f"{what}: n"), batch.prob
        _require_small(n, what)
        return _gathered((k, math.comb(n, k) * p**k * (1 - p) ** (n - k)) for k in range(n + 1))
    if kind == "Deterministic":
        values, chances = [batch.value], [1.0]
    elif kind == "Empirical":
        counts = Counter(batch.observations)
        values, chances = list(counts), [count / counts.total() for count in counts.values()]
    else:
        values, chances = batch.values, batch.probs
    if len(values) != len(chances):
        raise InputError(f"{what} needs one probability for each value.")
    sizes = [whole(value, what) for value in values]
    return _gathered(zip(sizes, probabilities(chances, what), strict=True))


def _endless(batch: Any, kind: str, cap: int | None, what: str) -> dict[float, float]:
    if cap is None:
        raise no_chain(
            f"{what} is {kind}, which has no greatest value, at a node with baulking or with no "
            "limit on its queue",
            "Give the node a queue capacity and no baulking, or list the sizes in a Pmf.",
        )
    _require_small(cap, what)
    if kind == "Geometric":
        failure = 1 - batch.prob
        below = {k: batch.prob * failure ** (k - 1) for k in range(1, cap)}
        rest = failure ** (cap - 1)
    else:
        from scipy import special

        mean = positive(batch.rate, f"{what}: the rate")
        below = {k: math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in range(cap)}
        rest = float(special.pdtrc(cap - 1, mean))
    return _gathered([*below.items(), (math.inf, rest)])


def _gathered(pairs: Iterable[tuple[float, float]]) -> dict[float, float]:
    sizes: dict[float, float] = {}
    for size, chance in pairs:
        if chance:
            sizes[size] = sizes.get(size, 0) + chance
    return dict(sorted(sizes.items()))


def _require_small(size: float, what: str) -> None:
    if size > MAX_BATCH:
        raise LimitError(
            f"{what} can bring {size:,} customers to the node, past the limit of {MAX_BATCH:,}. "
            "Check the study with smaller batches, or with a smaller capacity."
        )
