"""Proofs that a linear network has no long run, and a check that one is not on the edge of that.

Means that do not settle prove nothing by themselves: in a random environment, rare spells of growth
can give a stable chain an infinite mean. So take a family of counts that produce each other,
weights u > 0, and V = u·x. Let g(s) be the least growth rate of V in phase s, so that QV ≥ g(s) V.

- If g has a positive mean over the phases, log V drifts upwards once V is large.
- If g ≥ 0 and the family is fed for ever, V is a submartingale that keeps gaining, with a variance
  rate of order V. That allows no stationary law.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from flint import arb
from scipy.sparse import csgraph

from markovclt._support.arrays import Floats
from markovclt.expressions.polynomials import Polynomial
from markovclt.models.infinite.exact.moments.balls import rational
from markovclt.models.infinite.exact.moments.equations import Equations
from markovclt.models.infinite.exact.moments.network import Move, Network

_Yields: TypeAlias = Mapping[tuple[int, int], Fraction]
"""The rate at which each unit of the first count adds to the second."""

_SIMPLE_DENOMINATOR = 10**6
_MARGIN = 1 + Fraction(1, 10**7)


def growth(network: Network, equations: Equations) -> str | None:
    """A clause on counts that certainly fail to settle, if there are any."""
    yields = {phase: _yields(network, phase) for phase in network.recurrent}
    mean = np.zeros((len(network.counts),) * 2)
    for phase, matrix in yields.items():
        for pair, rate in matrix.items():
            mean[pair] += float(equations.moment(phase, ())) * float(rate)
    count, label = csgraph.connected_components(mean != 0, connection="strong")
    for number in range(count):
        family = np.flatnonzero(label == number).tolist()
        if not _only_branches(network, family):
            continue
        weights = dict(zip(family, _weights(mean[np.ix_(family, family)]), strict=True))
        if min(weights.values()) <= 0:
            continue
        least = {phase: _least_growth(matrix, weights) for phase, matrix in yields.items()}
        trend = sum((equations.moment(s, ()) * rational(g) for s, g in least.items()), arb(0))
        names = " + ".join(network.counts[k] for k in family)
        fed = any(network.lasting[phase].intersection(family) for phase in yields)
        if trend > 0:
            verb = "keeps growing" if fed else "can grow for ever"
            return f"{names} {verb}, exponentially"
        if fed and min(least.values()) >= 0:
            return f"{names} gains more on average than it loses, however large it is"
    return None


def require_margin(network: Network, equations: Equations) -> None:
    """Raise `OutOfReach` unless the moments stay finite if what multiplies is a little faster.

    On the edge, the rounding of a rate such as sqrt(2) * sqrt(2) would decide the answer.
    """
    if any(map(_multiplies, network.moves)):
        moves = [replace(m, rate=m.rate * _MARGIN) if _multiplies(m) else m for m in network.moves]
        Equations(replace(network, moves=moves)).prepare(equations.terms)


def _multiplies(move: Move) -> bool:
    """Whether it may raise the total count, faster for larger counts."""
    gain = Polynomial.total(image - Polynomial.variable(k) for k, image in move.images.items())
    return any(c > 0 and monomial for monomial, c in (move.rate * gain).terms.items())


def _yields(network: Network, phase: int) -> _Yields:
    matrix: dict[tuple[int, int], Fraction] = defaultdict(Fraction)
    for move in network.leaving[phase]:
        for factor, rate in move.rate.terms.items():
            for count in move.images if factor else ():
                matrix[factor[0], count] += rate * move.images[count].constant
    return matrix


def _only_branches(network: Network, family: list[int]) -> bool:
    """Whether in the long run the family can be present, and changes by fixed steps alone."""
    return all(
        network.present[phase].issuperset(family)
        and not any(
            (move.images[count] - Polynomial.variable(count)).degree
            for move in network.leaving[phase]
            for count in move.images.keys() & family
        )
        for phase in network.recurrent
    )


def _weights(matrix: Floats) -> list[Fraction]:
    """The leading eigenvector. Simple ratios come out exactly, as a critical family needs."""
    values, vectors = np.linalg.eig(matrix)
    leading = np.abs(vectors[:, np.argmax(values.real)])
    weights = [Fraction(weight) for weight in (leading / leading.max()).tolist()]
    simple = [weight.limit_denominator(_SIMPLE_DENOMINATOR) for weight in weights]
    return [b if abs(a - b) < 1e-12 * a else a for a, b in zip(weights, simple, strict=True)]


def _least_growth(matrix: _Yields, weights: Mapping[int, Fraction]) -> Fraction:
    gain = dict.fromkeys(weights, Fraction(0))
    for (parent, child), rate in matrix.items():
        if parent in weights and child in weights:
            gain[parent] += rate * weights[child] / weights[parent]
    return min(gain.values())
