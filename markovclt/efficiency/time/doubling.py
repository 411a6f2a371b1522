"""The moments of a small chain's totals over any length of time, by repeated doubling.

A stretch of time has, for each state x in which it may begin: the chance P(x, y) that it ends in y,
the mean μ(x) and covariance V(x) of the totals A, and D(x, y) = E[A − μ(x); it ends in y]. Two
stretches join by the law of total covariance. The chances are only multiplied and added, so a rare
ending keeps its digits, and neither stiffness nor the long run matters. The matrices are dense.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats
from markovclt._support.memory import fits_in_memory
from markovclt._support.progress import progress
from markovclt.chains.data import ChainData
from markovclt.efficiency.time.moments import Rewards
from markovclt.efficiency.time.propagators import uniformized

_PRODUCT_SPEED = 30  # a product of dense matrices is this much faster than other work
_ELEMENTWISE = 400  # passes over a matrix in the first stretch
# Rounding in μ adds (1e-15 × length)² to a variance that grows only like the length.
_MOST_TICKS = 1e20


@dataclass(frozen=True, eq=False)
class Stretch:
    """P, D, μ and V. The first axis of D and μ, and the first two of V, are for the totals."""

    chance: Floats
    excess: Floats
    mean: Floats
    covariance: Floats

    def then(self, later: Stretch) -> Stretch:
        ahead, gaps = _mean_and_gaps(self.chance, later.mean)
        weighted = self.chance * gaps
        cross = np.einsum("ixy,jxy->ijx", self.excess + weighted / 2, gaps)
        covariance = self.covariance + later.covariance @ self.chance.T
        return _tidied(
            self.chance @ later.chance,
            (self.excess + weighted) @ later.chance + self.chance @ later.excess,
            self.mean + ahead,
            covariance + cross + cross.transpose(1, 0, 2),
        )

    def moments_from(self, start: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance of the totals, from a starting distribution."""
        mean, gaps = _mean_and_gaps(start[None], self.mean)
        return mean[:, 0], self.covariance @ start + (gaps[:, 0] * start) @ gaps[:, 0].T


def work_of_doubling(chain: ChainData, size: int, length: float) -> float:
    """In multiplications, for `size` totals. It is infinite if doubling will not do."""
    count, ticks = len(chain.states), length * _clock(chain)
    all_absorbing = all(len(members) == 1 for members in chain.closed_classes)
    if ticks > (1e300 if all_absorbing else _MOST_TICKS):
        return math.inf
    if not fits_in_memory(80.0 * (size + 1) * count**2):
        return math.inf
    joins = (1 + chain.discrete / 2) * math.log2(max(ticks, count, 2))
    one_join = (2 * size + 1) * count / _PRODUCT_SPEED + (size + 4) ** 2
    return count**2 * (joins * one_join + _ELEMENTWISE * (size + 1) * (not chain.discrete))


def stretch_of(chain: ChainData, rewards: Rewards, length: float) -> Stretch:
    if chain.discrete:
        steps, first = round(length), _one_step(chain, rewards)
    else:
        # With more steps than states, the few terms of one step still find the farthest state.
        steps = 2 ** math.ceil(math.log2(max(length * _clock(chain), len(chain.states))))
        first = _short_time(chain, rewards, length / steps)
    stretch, bits = first, f"{steps:b}"[1:]
    with (
        progress("Following the chain through time", len(bits)) as report,
        np.errstate(all="ignore"),
    ):
        for done, bit in enumerate(bits, 1):
            stretch = stretch.then(stretch)
            if bit == "1":
                stretch = stretch.then(first)
            report(done)
    return stretch


def _clock(chain: ChainData) -> float:
    """Twice the fastest rate, so that a tick never takes more than half of a state's chance."""
    fastest = float(chain.transitions.total_rates(len(chain.states)).max())
    return 1.0 if chain.discrete or not fastest else 2 * fastest


def _mean_and_gaps(chance: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each row's mean of the values, and each value less that mean. Equal values leave 0."""
    gaps = values[:, None, :] - values[:, chance.argmax(axis=1), None]
    return values @ chance.T, gaps - (chance * gaps).sum(axis=2, keepdims=True)


def _tidied(chance: Floats, excess: Floats, mean: Floats, covariance: Floats) -> Stretch:
    """Rows of P sum to 1, and those of D to 0. Each join would double an error in that."""
    chance = chance / chance.sum(axis=1, keepdims=True)
    return Stretch(chance, excess - chance * excess.sum(axis=2, keepdims=True), mean, covariance)


def _by_pair(chain: ChainData, values: Floats) -> sparse.csr_array:
    """The sum of rate × value over the transitions from each state to each."""
    moves, count = chain.transitions, len(chain.states)
    return sparse.csr_array((moves.rate * values, (moves.source, moves.target)), (count, count))


def _by_state(chain: ChainData, values: Floats) -> Floats:
    """The same over the transitions from each state. Their axis, the last, becomes the states'."""
    count = len(chain.states)
    sums = [chain.transitions.per_state(values[k], count) for k in np.ndindex(values.shape[:-1])]
    return np.reshape(sums, (*values.shape[:-1], count))


def _one_step(chain: ChainData, rewards: Rewards) -> Stretch:
    moves, count = chain.transitions, len(chain.states)
    mean = _by_state(chain, rewards.jump.T)
    gaps = rewards.jump.T - mean[:, moves.source]
    excess = np.reshape([_by_pair(chain, gap).toarray() for gap in gaps], (-1, count, count))
    chance = _by_pair(chain, np.ones(len(moves))).toarray()
    return _tidied(chance, excess, rewards.state.T + mean, _by_state(chain, gaps * gaps[:, None]))


def _short_time(chain: ChainData, rewards: Rewards, length: float) -> Stretch:
    """The equations of `moments` from every state at once, each less its own rate of earning."""
    count, size = rewards.state.shape
    own, jump, generator = rewards.state.T, rewards.jump.T, chain.generator()
    by_jumps = [_by_pair(chain, earned) for earned in jump]
    beyond_own = own[:, None, :] - own[:, :, None]
    rates = beyond_own + _by_state(chain, jump)[:, None, :]
    squares = _by_state(chain, jump * jump[:, None])

    def split(y: Floats) -> tuple[Floats, Floats, Floats]:
        p, m, second = np.split(y, [count**2, (size + 1) * count**2])
        return p.reshape(count, -1), m.reshape(size, count, count), second.reshape(squares.shape)

    def slope(y: Floats) -> Floats:
        p, m, _ = split(y)
        m_slopes = [m[i] @ generator + p @ by_jumps[i] + p * beyond_own[i] for i in range(size)]
        cross = np.einsum("ixy,jxy->ijx", m, rates)
        second_slope = cross + cross.transpose(1, 0, 2) + squares @ p.T
        return np.concatenate([part.ravel() for part in (p @ generator, *m_slopes, second_slope)])

    y = np.concatenate([np.eye(count).ravel(), np.zeros(size * count**2 + squares.size)])
    p, m, second = split(uniformized(slope, y, _clock(chain), length))
    gained = m.sum(axis=2)
    return _tidied(p, m, own * length + gained, second - gained * gained[:, None])
