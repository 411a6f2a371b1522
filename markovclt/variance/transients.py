"""Leave out the states that a run leaves for good, since no mean or variance depends on them.

A protocol that ends may have millions of those, and a closed class of one state.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

from markovclt.chains.data import ChainData
from markovclt.expressions.tree import Expression, Node, substitute
from markovclt.measures import EventRate, Measure, PerTransition, averages_in, reward_of, tree_of
from markovclt.solvers.choice import ALWAYS_DENSE


def without_transients(
    chain: ChainData, measures: Mapping[str, Measure]
) -> tuple[ChainData, Mapping[str, Measure]]:
    """The one closed class and the measures on it, where that saves work; else what was given."""
    classes = chain.closed_classes
    if len(classes) > 1 or len(chain.states) - len(classes[0]) <= ALWAYS_DENSE:
        return chain, measures
    averages = [average for m in measures.values() for average in averages_in(tree_of(m))]
    if not all(_carries_over(reward_of(average), chain) for average in averages):
        return chain, measures
    inside = chain.recurrent[chain.transitions.source]

    def leaf(node: Node) -> Node:
        if isinstance(node, EventRate) and isinstance(node.weight, PerTransition):
            return replace(node, weight=PerTransition(node.weight.values[inside]))
        return node

    restricted = {name: Measure(substitute(tree_of(m), leaf)) for name, m in measures.items()}
    return chain.on_class(1), restricted


def _carries_over(reward: object, chain: ChainData) -> bool:
    """An array or a mapping belongs to the whole chain."""
    if isinstance(reward, PerTransition):
        return len(reward.values) == len(chain.transitions)
    return reward is None or isinstance(reward, Expression | Real)
