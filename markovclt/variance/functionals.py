"""Additive functionals: what a measure's averages come to on a given chain.

A functional earns f(l) per unit time in state l and g(e) at each transition e. Every measure
is a smooth function of the long-run rates of a few of them.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.chains.data import ChainData
from markovclt.errors import InputError, listing
from markovclt.expressions.tree import Apply, Expression, Node, Number, substitute
from markovclt.measures import EventAverage, EventRate, Measure, TimeAverage, tree_of
from markovclt.variance.rewards import event_mask, state_values, transition_weights, values_before


@dataclass(frozen=True, eq=False)
class Functional(Node):
    """Number `position` among a chain's functionals. It has a `state` or a `jump` reward.

    `origin` is the average that it came from.
    """

    position: int
    origin: Node
    state: Floats | None = None
    jump: Floats | None = None


class Binder:
    """Rewrites measures in terms of functionals, with one functional for averages that repeat."""

    def __init__(self, chain: ChainData) -> None:
        self._chain = chain
        self._found: dict[Hashable, Node] = {}
        self.functionals: list[Functional] = []

    def bind(self, measure: Measure) -> Node:
        return substitute(tree_of(measure), self._leaf)

    def reward_rates(self) -> Floats:
        """r(l) = f(l) + Σ q g over the transitions from l, with a column per functional."""
        count = len(self._chain.states)
        rewards = np.empty((count, len(self.functionals)), order="F")
        for functional in self.functionals:
            rewards[:, functional.position] = (
                functional.state
                if functional.jump is None
                else self._chain.transitions.per_state(functional.jump, count)
            )
        return rewards

    def _leaf(self, node: Node) -> Node:
        chain = self._chain
        if isinstance(node, TimeAverage):
            return self._once(
                ("time", identity_of(node.f)),
                lambda: self._add(node, state=state_values(chain, node.f)),
            )
        if isinstance(node, EventRate):
            return self._once(
                ("rate", node.on, identity_of(node.weight)),
                lambda: self._add(node, jump=transition_weights(chain, node.on, node.weight)),
            )
        if isinstance(node, EventAverage):
            return self._once(("seen", node.on, identity_of(node.f)), lambda: self._ratio(node))
        return node

    def _once(self, key: Hashable, build: Callable[[], Node]) -> Node:
        if key not in self._found:
            self._found[key] = build()
        return self._found[key]

    def _add(self, origin: Node, state: Floats | None = None, jump: Floats | None = None) -> Node:
        self.functionals.append(Functional(len(self.functionals), origin, state, jump))
        return self.functionals[-1]

    def _ratio(self, average: EventAverage) -> Node:
        """typical + rate(f − typical) / rate(1), which keeps the digits of a nearly constant f."""
        chain, transitions = self._chain, self._chain.transitions
        chosen = event_mask(chain, average.on)
        flux = chain.factorization.stationary[transitions.source[chosen]] * transitions.rate[chosen]
        if not flux.any():
            raise InputError(never_happens(chain, average.on))
        seen = values_before(chain, average.f, chosen)
        mean = flux @ seen / flux.sum()
        typical = float(seen[np.argmin(np.abs(seen - mean))])
        excess = np.zeros(len(transitions))
        excess[chosen] = seen - typical
        ratio = Apply("/", (self._add(average, jump=excess), self._leaf(EventRate(average.on))))
        return Apply("+", (Number(typical), ratio))


def never_happens(chain: ChainData, on: Any) -> str:
    what = f"The event {listing(on)}" if isinstance(on, tuple) else "The selected event"
    return (
        f"{what} never happens in the long run (its rate is 0, or below 1e-308), so nothing can "
        "be averaged over it. Check its rate and condition, or leave the measure out (--only). "
        f"Known events: {listing(chain.transitions.events)}."
    )


def identity_of(part: Any) -> Hashable:
    return part.text if isinstance(part, Expression) else id(part)
