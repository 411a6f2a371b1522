"""Measures in terms of what a run earns, where there is no long run to expand them about."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial

import numpy as np

from markovclt._support.arrays import Mask
from markovclt.chains.data import ChainData
from markovclt.errors import InputError, brief, listing
from markovclt.expressions.degree import is_linear_in
from markovclt.expressions.operators import JUMPING, NO_CLT
from markovclt.expressions.tree import Apply, Node, Number, fold, substitute
from markovclt.measures import (
    EventAverage,
    EventRate,
    Measure,
    PerTransition,
    TimeAverage,
    tree_of,
)
from markovclt.variance.delta import Jet
from markovclt.variance.expansion import Expansion, bound_trees, numeric_tree
from markovclt.variance.functionals import Binder, Functional
from markovclt.variance.rewards import event_mask, state_values, transition_weights, values_before


class RunAverages(Expansion):
    """Expanded about 0. That is exact for a linear measure, and a nonlinear one gets an empty jet.

    `rewards` is as in a `Linearization`.
    """

    def __init__(self, chain: ChainData, measures: Mapping[str, Measure]) -> None:
        self.chain, self.names = chain, tuple(measures)
        self._binder = Binder(chain)
        self.trees = bound_trees(measures, self._bind)
        # Later, an error in a nonlinear measure would be taken to mean that it is undefined.
        for name, tree in zip(self.names, self.trees, strict=True):
            fold(numeric_tree(tree, name, chain), lambda _: None, partial(_require_smooth, name))
        self.functionals, self.rewards = self._binder.functionals, self._binder.reward_rates()
        self.mean = self.mean_error = np.zeros(len(self.functionals))
        self.jets = [
            self.jet_at(k, self.mean, self.mean_error, second_order=False)
            if is_linear_in(tree, Functional)
            else Jet.leaf(0.0, 0.0, None, len(self.mean), second_order=False)
            for k, tree in enumerate(self.trees)
        ]
        self.jacobian = np.array([jet.gradient for jet in self.jets])

    def earns(self, functional: Functional) -> bool:
        return bool(self.rewards[:, functional.position].any())

    def varies(self, functional: Functional) -> bool:
        return False

    def _bind(self, measure: Measure) -> Node:
        return self._binder.bind(Measure(substitute(tree_of(measure), self._as_ratio)))

    def _as_ratio(self, node: Node) -> Node:
        """An event average as least + rate(f − least) / rate(1), which keeps the digits of f."""
        if not isinstance(node, EventAverage):
            return node
        chosen = event_mask(self.chain, node.on)
        if not chosen.any():
            what = f"event {listing(node.on)}" if isinstance(node.on, tuple) else "selected event"
            raise InputError(
                f"The {what} never happens from this start, so nothing can be averaged over it. "
                "Check its rate and condition."
            )
        seen = values_before(self.chain, node.f, chosen)
        least = float(seen[np.argmin(np.abs(seen))])
        excess = np.zeros(len(chosen))
        excess[chosen] = seen - least
        ratio = Apply("/", (EventRate(None, PerTransition(excess)), EventRate(node.on)))
        return Apply("+", (Number(least), ratio))


def _require_smooth(name: str, operator: str, arguments: list[None]) -> None:
    if operator in JUMPING:
        raise InputError(f"Measure {brief(name)}: {NO_CLT.format(operator)}")


def on_part(
    whole: ChainData, measures: Mapping[str, Measure], kept: Mask
) -> tuple[ChainData, dict[str, Measure]]:
    """The chain on some states that no transition leaves, with the measures' rewards as arrays."""
    inside = kept[whole.transitions.source]
    everything = bool(kept.all())

    @cache
    def cut(node: Node) -> Node:
        # An average that earns nothing at all stays as written, for the warning that names it.
        if isinstance(node, TimeAverage):
            values = state_values(whole, node.f, kept)[kept]
            return node if everything and not values.any() else TimeAverage(values)
        if isinstance(node, EventRate):
            earned = transition_weights(whole, node.on, node.weight)[inside]
            return EventRate(None if earned.any() else node.on, PerTransition(earned))
        if isinstance(node, EventAverage):
            chosen, values = event_mask(whole, node.on) & inside, np.zeros(len(kept))
            values[whole.transitions.source[chosen]] = values_before(whole, node.f, chosen)
            return EventAverage(values[kept], node.on)
        return node

    trees = bound_trees(measures, lambda measure: substitute(tree_of(measure), cut))
    part = whole if everything else whole.on_states(np.flatnonzero(kept))
    return part, dict(zip(measures, map(Measure, trees), strict=True))
