"""Measures on a chain, linearised about their long-run values.

This is the common ground of covariances, biases and sensitivities: the functionals, their
Poisson solutions b, and the Jacobian J of the measures with respect to the functionals' means.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from markovclt._support.arrays import Floats, Indices
from markovclt._support.memory import require_memory
from markovclt._support.progress import announce
from markovclt.chains.data import ChainData
from markovclt.measures import Measure, checked_measures
from markovclt.variance.expansion import Expansion, bound_trees
from markovclt.variance.functionals import Binder, Functional
from markovclt.variance.poisson import solve_anchored

_FEW_AVERAGES, _LONG_WORK = 4, 5_000_000
_ALL = slice(None)


class Linearization(Expansion):
    """Solves Poisson's equation for every functional that the measures use.

    Attributes
    ----------
    rewards : r, a column per functional
    poisson : the functionals' means and anchored solutions
    """

    def __init__(
        self, chain: ChainData, measures: Mapping[str, Measure], *, second_order: bool = False
    ) -> None:
        checked = checked_measures(measures)
        factorization = chain.factorization
        self.chain = chain
        self.names = tuple(checked)
        binder = Binder(chain)
        self.trees = bound_trees(checked, binder.bind)
        self.functionals = binder.functionals
        require_memory(
            96.0 * len(chain.states) * len(self.functionals),
            f"Solving for {len(self.functionals):,} averages over {len(chain.states):,} states",
            "Ask for fewer measures at a time.",
        )
        count, size = len(self.functionals), len(chain.states)
        if count > _FEW_AVERAGES and count * size > _LONG_WORK:
            announce(
                f"Solving for {count:,} averages over {size:,} states takes a while. To keep "
                "fewer measures, use --only NAME,NAME."
            )
        self.rewards = binder.reward_rates()
        self.poisson = solve_anchored(factorization, self.rewards)
        self.mean, self.mean_error = self.poisson.mean, self.poisson.mean_error
        self.expand(second_order)

    @property
    def has_jump_rewards(self) -> bool:
        return self.chain.discrete or any(f.jump is not None for f in self.functionals)

    def own_jump_rewards(self, chosen: slice | Indices = _ALL) -> Floats:
        """g on the chosen transitions, by functional. In discrete time it gains f − mean."""
        source = self.chain.transitions.source[chosen]
        own = np.zeros((len(source), len(self.functionals)), order="F")
        for functional in self.functionals:
            k = functional.position
            if functional.jump is not None:
                per_step = self.poisson.mean[k] if self.chain.discrete else 0.0
                own[:, k] = functional.jump[chosen] - per_step
            elif self.chain.discrete:
                own[:, k] = self.poisson.centred[source, k]
        return own

    def jump_rewards(self, jacobian: Floats, chosen: slice | Indices = _ALL) -> Floats:
        return self.own_jump_rewards(chosen) @ jacobian.T

    def jumps(self, jacobian: Floats, chosen: slice | Indices = _ALL) -> Floats:
        """The martingale jumps J D, where D = g + b(target) − b(source), a row per transition."""
        transitions, b = self.chain.transitions, self.poisson.b.values
        steps = b[transitions.target[chosen]] - b[transitions.source[chosen]]
        return self.jump_rewards(jacobian, chosen) + steps @ jacobian.T

    def earns(self, functional: Functional) -> bool:
        return bool(self.rewards[self.chain.recurrent, functional.position].any())

    def varies(self, functional: Functional) -> bool:
        chain = self.chain
        if functional.jump is None:
            return bool(np.ptp(self.rewards[chain.recurrent, functional.position]))
        jumps = functional.jump[chain.recurrent[chain.transitions.source]]
        # In continuous time, equal rewards still come at random moments.
        return bool(np.ptp(jumps) if chain.discrete else jumps.any())
