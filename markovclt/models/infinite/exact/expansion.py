"""Measures on an infinite chain that an exact method solves."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.expressions.tree import Apply, Expression, Node, Number, substitute
from markovclt.measures import Average, EventAverage, EventRate, Measure, TimeAverage, tree_of
from markovclt.models.infinite.exact.base import (
    Earnings,
    Estimate,
    ExactMethod,
    ExactSolution,
    OutOfReach,
)
from markovclt.models.infinite.exact.levels import solve_by_levels
from markovclt.models.infinite.exact.moments import solve_by_moments
from markovclt.models.state_space import StateSpace
from markovclt.variance.expansion import Expansion, bound_trees
from markovclt.variance.functionals import Functional
from markovclt.variance.variation import Variation

_METHODS: tuple[ExactMethod, ...] = (solve_by_levels, solve_by_moments)


class ExactExpansion(Expansion):
    """`earnings` go with the functionals. The method is given one more, which counts all events."""

    def __init__(self, space: StateSpace, measures: Mapping[str, Measure]) -> None:
        self.space, self.names = space, tuple(measures)
        binder = _Binder(space)
        self.trees = bound_trees(measures, binder.bind)
        self.functionals, self.earnings = binder.functionals, binder.earnings
        self.solution = _solve(space, [*self.earnings, binder.earned_by(EventRate(None))])
        self.chain = self.solution.sample
        self.mean, self.mean_error = _without_last(self.solution.mean)
        self.expand(second_order=False)

    @property
    def events_per_time(self) -> float:
        return float(self.solution.mean.value[-1])

    def variation(self, jacobian: Floats) -> Variation:
        """In discrete time an average is a total over the number of steps, which does not vary."""
        by_steps = -jacobian @ self.mean if self.chain.discrete else np.zeros(len(jacobian))
        return self.solution.variation(np.column_stack([jacobian, by_steps]))

    def bias(self) -> Estimate:
        """Of the functionals' totals, from the initial state."""
        return _without_last(self.solution.bias(self.space.initial))

    def slopes(self, rates: Mapping[int, Expression], rewards: Sequence[Earnings]) -> Estimate:
        return _without_last(self.solution.slopes(rates, [*rewards, Earnings()]))

    def earns(self, functional: Functional) -> bool:
        return bool(self.solution.earning[functional.position])

    def varies(self, functional: Functional) -> bool:
        return False


class _Binder:
    """As `variance.functionals.Binder`, for rewards that are expressions."""

    def __init__(self, space: StateSpace) -> None:
        self._rule_set, self._names = space.rule_set, {*space.rule_set.variables, *space.parameters}
        self._found: dict[Hashable, Functional] = {}
        self.functionals: list[Functional] = []
        self.earnings: list[Earnings] = []

    def bind(self, measure: Measure) -> Node:
        return substitute(tree_of(measure), self._leaf)

    def earned_by(self, average: TimeAverage | EventRate) -> Earnings:
        rule_set = self._rule_set
        if isinstance(average, EventRate):
            reward, on = self._expression(average.weight), average.on
        elif rule_set.discrete:
            reward, on = self._expression(average.f), None  # it is earned at every step
        else:
            return Earnings(state=self._expression(average.f))
        if on is not None and not (isinstance(on, tuple) and set(on) <= set(rule_set.events)):
            raise OutOfReach("the events are not among those that the rules name")
        kinds = enumerate(rule_set.kinds)
        return Earnings(jumps={k: reward for k, r in kinds if r.belongs_to(on)})

    def _leaf(self, node: Node) -> Node:
        if isinstance(node, EventAverage):
            seen, count = EventRate(node.on, node.f), EventRate(node.on)
            return Apply("/", (self._functional(seen, node), self._functional(count, count)))
        return self._functional(node, node) if isinstance(node, TimeAverage | EventRate) else node

    def _functional(self, average: TimeAverage | EventRate, origin: Average) -> Functional:
        earnings = self.earned_by(average)
        texts = tuple((kind, reward.text) for kind, reward in earnings.jumps.items())
        key = (isinstance(origin, EventAverage), earnings.state and earnings.state.text, texts)
        if key not in self._found:
            self._found[key] = Functional(len(self.functionals), origin)
            self.functionals.append(self._found[key])
            self.earnings.append(earnings)
        return self._found[key]

    def _expression(self, reward: Any) -> Expression:
        if isinstance(reward, Expression) and self._names.issuperset(reward.names()):
            return reward
        number = 1 if reward is None else reward
        if not isinstance(number, Real) or not np.isfinite(float(number)):
            raise OutOfReach("a reward is not an expression in the model's names")
        return Expression(Number(Fraction(float(number))), repr(float(number)))


def _solve(space: StateSpace, earnings: Sequence[Earnings]) -> ExactSolution:
    for method in _METHODS:
        with suppress(OutOfReach):
            return method(space, earnings)
    raise OutOfReach("no exact method suits the model and its measures")


def _without_last(estimate: Estimate) -> Estimate:
    return Estimate(estimate.value[:-1], estimate.error[:-1])
