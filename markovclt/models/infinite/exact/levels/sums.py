"""The solution b of Poisson's equation in a tail, and its sums against π over all levels.

With h(j) earned until the first fall, bⱼ = h(j) + G bⱼ₋₁. So xⱼ = (bⱼ₋₁, 1, j, j², ...) follows a
linear recurrence, and so does pⱼ = (πⱼ, jπⱼ, j²πⱼ, ...). All that is needed is in Σ pⱼ ⊗ xⱼ, which
solves a Stein equation. It is held as a short sum of such products, called terms.

Doubling (Smith, 1968) takes the sum over the first t levels to that over the first 2t. It stops
when the rest is negligible, or when the rows of Gᵗ agree: b is a polynomial from there on, and the
rest is a sum of moments. To split b into a polynomial and Gʲc from the outset would be shorter,
but the two cancel when phases change slowly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovclt._support.arrays import Floats, Indices
from markovclt.expressions.eventual import padded
from markovclt.models.infinite.exact.base import OutOfReach
from markovclt.models.infinite.exact.levels.passages import Passages, shift
from markovclt.solvers.cyclic_reduction import MOST_DOUBLINGS, Forgetting

_NEGLIGIBLE = 1e-40  # of a phase's probability, which leaves room for any power of the level
_CHUNK_ENTRIES = 200_000


class Leap(NamedTuple):
    """bⱼ₊ₜ₋₁ = earned(j) + falls bⱼ₋₁, where t is `levels`."""

    levels: int
    falls: Floats
    earned: Floats

    def doubled(self) -> Leap:
        later = np.tensordot(shift(len(self.earned), self.levels).T, self.earned, 1)
        falls = self.falls @ self.falls
        falls /= falls.sum(axis=1, keepdims=True)  # or their rounding would double too
        return Leap(2 * self.levels, falls, later + self.falls @ self.earned)

    def __call__(self, b: Floats, powers: Floats) -> tuple[Floats, Floats]:
        """Move x on. The axes of b are (phase, term, column), and of `powers` (term, power)."""
        moved = np.tensordot(self.falls, b, 1) + powers @ self.earned.transpose(1, 0, 2)
        return moved, powers @ shift(len(self.earned), self.levels).T


def on_level(level: int, leap: Leap, below: Floats) -> Floats:
    """b on one level, given the leap of one level and b below level 0."""
    b, powers = below[:, None], np.eye(1, len(leap.earned))
    for place, digit in enumerate(reversed(f"{level + 1:b}")):
        leap = leap.doubled() if place else leap
        if digit == "1":
            b, powers = leap(b, powers)
    return b[:, 0]


class TailSums:
    """Sums of jᵈ π b over the levels j, for `count` powers. `at` has one for each phase."""

    def __init__(
        self, passages: Passages, inflow: Floats, leap: Leap, below: Floats, count: int
    ) -> None:
        weights, before, powers = _terms(passages, inflow, leap, below, count)
        here, powers = leap(before, powers)
        self._weights = np.ascontiguousarray(weights.transpose(2, 1, 0))
        self._b = np.array([before, here, leap(here, powers)[0]])
        self.at = (self._weights @ here).transpose(1, 0, 2)

    def steps(self, source: Indices, target: Indices, step: Indices) -> Floats:
        """The same with the change of b at each of some transitions, in place of b."""
        sums = np.empty((len(source), len(self.at), self.at.shape[2]))
        chunk = _CHUNK_ENTRIES // self._b[0, 0].size + 1
        for first in range(0, len(source), chunk):
            own = slice(first, first + chunk)
            change = self._b[1 + step[own], target[own]] - self._b[1, source[own]]
            sums[own] = self._weights[source[own]] @ change
        return sums.transpose(1, 0, 2)


def _terms(
    passages: Passages, inflow: Floats, single: Leap, below: Floats, count: int
) -> tuple[Floats, Floats, Floats]:
    """p with the axes (term, power, phase), and the two parts of x."""
    size, leap, forgetting = len(inflow), single, Forgetting()
    rises = passages.up @ passages.first_level  # Rᵗ
    last = inflow @ passages.first_level  # π on level t − 1
    mass = inflow @ passages.all_levels
    weights, units = padded(last[None], count)[None], None
    b, powers = below[:, None], np.eye(1, len(single.earned))
    for _ in range(MOST_DOUBLINGS):
        if (end := forgetting.common_row(leap.falls)) is not None:
            rest = _polynomial_rest(passages, last @ passages.up, single, leap, end, below, count)
            return (
                np.vstack([weights, rest[0]]),
                np.hstack([b, rest[1]]),
                np.vstack([powers, rest[2]]),
            )
        if (mass @ rises <= _NEGLIGIBLE * mass).all():
            return weights, b, powers
        later, later_powers = leap(b, powers)
        moved = np.tensordot(shift(count, leap.levels) @ weights, rises, 1)
        if len(weights) < count * size:
            weights = np.vstack([weights, moved])
            b, powers = np.hstack([b, later]), np.vstack([powers, later_powers])
        else:
            if weights is not units:
                b, powers = _by_entry(weights, b, powers)
                weights = units = np.eye(count * size).reshape(-1, count, size)
            later, later_powers = _by_entry(moved, later, later_powers)
            b, powers = b + later, powers + later_powers
        last, rises, leap = last @ rises, rises @ rises, leap.doubled()
    raise OutOfReach("the sums over the levels do not settle")


def _by_entry(weights: Floats, b: Floats, powers: Floats) -> tuple[Floats, Floats]:
    """The same sum, with one term for each entry of p. No more are ever needed."""
    entries = weights.reshape(len(weights), -1).T
    return np.tensordot(entries, b, (1, 1)).transpose(1, 0, 2), entries @ powers


def _polynomial_rest(
    passages: Passages,
    inflow: Floats,
    single: Leap,
    leap: Leap,
    end: Floats,
    below: Floats,
    count: int,
) -> tuple[Floats, Floats, Floats]:
    """The levels t + i, with a term for each power of i. Every row of Gᵗ is `end`."""
    terms = len(single.earned) + 1
    # `end` b grows by `end` h(i) from one level to the next, so it is the sum of that polynomial.
    differences = (shift(terms, 1) - np.eye(terms))[1:, :-1].T
    common = np.vstack([end @ below, np.linalg.solve(differences, end @ single.earned)])
    b = padded(leap.earned, terms) + common[:, None]
    moments = passages.moments(inflow, count + terms - 1)[0]
    weights = np.array([shift(count, leap.levels) @ moments[e : e + count] for e in range(terms)])
    return weights, b.transpose(1, 0, 2), shift(terms, leap.levels)[:-1].T
