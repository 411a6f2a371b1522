"""The CLT in a closed class of several states, which is solved and vouched for as any chain is."""

from __future__ import annotations

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.chains.data import ChainData
from markovclt.errors import InputError
from markovclt.expressions.tree import Node, substitute
from markovclt.measures import EventAverage, EventRate, Measure, PerTransition, TimeAverage
from markovclt.variance.clt import Footing, appraise
from markovclt.variance.delta import Jet
from markovclt.variance.endings.layout import Layout, Limits, Reward
from markovclt.variance.endings.pointwise import Limit, limit_of
from markovclt.variance.functionals import Functional
from markovclt.variance.linearization import Linearization
from markovclt.variance.remarks import Remarks


class _Lenient(Linearization):
    """A measure that has no CLT becomes a constant: its limit, which may be NaN, is in `rough`."""

    def __init__(self, chain: ChainData, measures: dict[str, Measure]) -> None:
        self.rough: dict[str, Limit] = {}
        super().__init__(chain, measures)

    def numeric(self, measure: int) -> Node:
        return self.trees[measure]  # The layout has put the numbers in, once for all classes.

    def jet_at(self, measure: int, means: Floats, errors: Floats, second_order: bool) -> Jet:
        try:
            return super().jet_at(measure, means, errors, second_order)
        except InputError:
            nothing = np.zeros(0)

            def average(functional: Functional) -> Limit:
                k = [functional.position]
                return Limit.of_average(means[k], errors[k], nothing, nothing)

            limit = limit_of(self.trees[measure], average, 1, nothing.astype(int))
            self.rough[self.names[measure]] = limit
            return Jet.leaf(0.0, 0.0, None, len(means), second_order)


def solve_within(layout: Layout, k: int, limits: Limits) -> None:
    """Fill in class k."""
    states, moves = layout.spans(k)

    averages: dict[Reward, Node] = {}

    def leaf(node: Node) -> Node:
        if isinstance(node, Reward):
            return averages.setdefault(node, _average(node, states, moves))
        return node

    columns = {layout.names[j]: j for j in np.flatnonzero(~layout.undefined[k]).tolist()}
    measures = {name: Measure(substitute(layout.trees[j], leaf)) for name, j in columns.items()}
    limits.mean[k] = limits.variance[k] = np.nan
    if not measures:
        return
    linear, remarks = _Lenient(layout.chain_of(k), measures), Remarks()
    result = appraise(linear, Footing.of(linear), remarks)
    facts, solved = result.diagnostics, list(columns.values())
    limits.mean[k, solved] = list(result.mean.values())
    limits.variance[k, solved] = result.covariance.diagonal()
    limits.mean_error[k, solved] = list(facts["mean_error"].values())
    limits.variance_error[k, solved] = list(facts["variance_error"].values())
    for name, limit in linear.rough.items():
        at = k, columns[name]
        limits.mean[at] = 0.0 if limit.is_zero[0] else limit.value[0]
        limits.mean_error[at], limits.variance[at] = limit.error[0], np.nan
    for what, names in facts.get("too_small", {}).items():
        limits.too_small[what][k, [columns[name] for name in names]] = True
    limits.keep_covariances(k, list(measures), result.covariance)
    if remarks.notes:
        limits.remarks[k] = remarks
    limits.solvers.add(facts["solver"])
    limits.residual = max(limits.residual, facts["residual"])


def _average(reward: Reward, states: slice, moves: slice) -> Node:
    if reward.jump is None:
        assert reward.state is not None
        return TimeAverage(reward.state[states])
    jumps = PerTransition(reward.jump[moves])
    if reward.state is None:
        return EventRate(None, jumps)
    return EventAverage(reward.state[states], jumps)  # type: ignore[arg-type]
