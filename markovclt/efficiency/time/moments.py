"""The forward equations for the first two moments of additive functionals.

Aᵢ is the total that functional i has earned so far: fᵢ(x) per unit time in state x, and gᵢ at each
transition, whose rate is q. Let p(x) be the chance of being in state x, mᵢ(x) = E[Aᵢ; state x],
and S = E[A Aᵀ]. Let Kᵢ have q gᵢ at each transition's (source, target), plus fᵢ on its diagonal.
Then rᵢ = Kᵢ1 is the rate of earning in each state, and

    p' = pQ,    mᵢ' = mᵢQ + pKᵢ,    Sᵢⱼ' = mᵢ·rⱼ + mⱼ·rᵢ + Σ p(source) q gᵢ gⱼ.

In discrete time the same right-hand sides are the changes in one step. The system is linear and
block triangular, so a shifted solve with it needs only one factorisation of I − shift × Q.

The unknowns are packed in one vector y: p, then m with a row per state, then S, each by rows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats
from markovclt._support.memory import require_memory
from markovclt.variance.expansion import Expansion


@dataclass(frozen=True, eq=False)
class Rewards:
    """What combinations of functionals earn: per unit time in a state, and at a transition."""

    state: Floats
    jump: Floats

    @staticmethod
    def of(linear: Expansion, rows: Floats) -> Rewards:
        count, moves, size = len(linear.chain.states), linear.chain.transitions, len(rows)
        require_memory(
            8.0 * size * (5 * len(moves) + count * (size + 8)),
            f"Following {size:,} measures over {count:,} states",
            "Ask for fewer measures at a time.",
        )
        state, jump = np.zeros((count, size)), np.zeros((len(moves), size))
        for functional, slopes in zip(linear.functionals, rows.T, strict=True):
            if functional.jump is not None:
                jump += np.outer(functional.jump, slopes)
            elif functional.state is not None:
                state += np.outer(functional.state, slopes)
        return Rewards(state, jump)


class MomentEquations:
    """The system for functionals that earn `drift` less per unit time, on vectors (p, m, S)."""

    def __init__(
        self, linear: Expansion, forward: sparse.csr_array, rewards: Rewards, drift: Floats
    ) -> None:
        moves = linear.chain.transitions
        self._forward = forward
        count, size = rewards.state.shape
        self.count, self.size = count, size
        state = rewards.state - drift
        jump = rewards.jump
        if linear.chain.discrete:
            # A state's reward is earned once a step, so its square counts in S as a jump's does.
            jump = jump + state[moves.source]
            state = np.zeros_like(state)
        earning = np.flatnonzero(jump.any(axis=1))
        source, target = moves.source[earning], moves.target[earning]
        jump = jump[earning]
        flow = moves.rate[earning, None] * jump
        # `leaving @` sums over the transitions that leave each state.
        leaving = sparse.csr_array(
            (np.ones(len(source)), (source, np.arange(len(source)))), shape=(count, len(source))
        )
        self.rates = state + leaving @ flow
        self._squares = np.zeros((count, size, size))  # Σ q gᵢ gⱼ from each state
        for i in range(size):
            self._squares[:, i] = leaving @ (flow[:, [i]] * jump)
        # Row x × size + i of this matrix is column x of Kᵢ, so that one product gives every pKᵢ.
        here = np.arange(count)
        rows = np.concatenate([here, target])[:, None].astype(np.int64) * size + np.arange(size)
        columns = np.repeat(np.concatenate([here, source]), size)
        self._earnings = sparse.csr_array(
            (np.concatenate([state, flow]).ravel(), (rows.ravel(), columns)),
            shape=(count * size, count),
        )
        self._earnings.eliminate_zeros()

    def split(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Views of p, of m with a column per functional, and of S."""
        count, size = self.count, self.size
        end = count * (size + 1)
        return y[:count], y[count:end].reshape(count, size), y[end:].reshape(size, size)

    def slope(self, y: Floats) -> Floats:
        """y', or in discrete time the change of y in one step."""
        p, m, _ = self.split(y)
        if not self.size:
            return self._forward @ p
        m_slope = (self._forward @ m).ravel() + self._earnings @ p
        return np.concatenate([self._forward @ p, m_slope, self.second_slope(p, m).ravel()])

    def second_slope(self, p: Floats, m: Floats) -> Floats:
        """S'."""
        cross = m.T @ self.rates
        squares = (p @ self._squares.reshape(len(p), -1)).reshape(cross.shape)
        return cross + cross.T + squares

    def resolve(self, y: Floats, shift: float, solve: Callable[[Floats], Floats]) -> Floats:
        """The x with x − shift × slope(x) = y, given `solve` for the equation in p alone."""
        p, m, second = self.split(y)
        p = solve(p)
        if not self.size:
            return p
        m = solve(m + shift * (self._earnings @ p).reshape(m.shape))
        second = second + shift * self.second_slope(p, m)
        return np.concatenate([p, m.ravel(), second.ravel()])
