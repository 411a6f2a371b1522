"""Derivatives of long-run means with respect to a model's parameters.

For a functional with jumps D, dγ/dθ = Σ π(source) (dq/dθ) D, plus the direct effect of θ on its
rewards. So the Poisson solutions that give the variances give every derivative too.
"""

from __future__ import annotations

from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from markovclt._support.arrays import EPSILON, Floats, Mask
from markovclt.efficiency.problem import pose
from markovclt.errors import AccuracyError, InputError, MarkovCLTError, brief
from markovclt.expressions.constants import simplified, to_float
from markovclt.expressions.derivatives import Dual, differentiate
from markovclt.expressions.machine import PROBABILITY_ROUNDING
from markovclt.expressions.program import evaluate
from markovclt.expressions.tree import Expression, Name, Node, Number
from markovclt.measures import Average, Measure, TimeAverage, reward_of
from markovclt.model import Model
from markovclt.models.base import Measures, Solvable
from markovclt.models.infinite.exact.base import ByKind, Earnings, Estimate, OutOfReach
from markovclt.models.long_run import Needs
from markovclt.results import Sensitivities
from markovclt.solvers import TOLERANCE
from markovclt.variance.functionals import Functional
from markovclt.variance.linearization import Linearization
from markovclt.variance.rewards import event_mask

if TYPE_CHECKING:
    from markovclt.models.infinite.exact.expansion import ExactExpansion

_NUDGE = Fraction(1, 10**40)
_SHAPES = "it decides which states and transitions exist, or sits at a kink"
_WHOLE = "it must be a whole number, or it changes a parameter that must"
_AT_BOUNDARY = "a rate is zero at this value, and any change alters the states that are reached"
_NOTHING_LEFT_OVER = "the probabilities of a state sum to 1 at this value, and would not at others"
_CHUNK = 200_000


def sensitivities(model: Model, *, measures: Measures = None) -> Sensitivities:
    """The derivative of each measure's mean with respect to each continuous parameter.

    Changing a parameter changes those that are defined from it, as `with_parameters` does.
    """
    if not isinstance(model, Solvable) or not model.definitions:
        raise InputError(
            f"{getattr(model, 'name', 'This')} has no parameters, so it has no sensitivities. "
            "Use a model file with a [parameters] table, or one of markovclt.queues."
        )
    chosen = model.chosen_measures(measures)
    solved = _Solved(model, chosen, list(model.definitions))
    expansion, columns, skipped = solved.expansion, {}, {}
    for name in model.definitions:
        try:
            columns[name] = _derivatives(model, chosen, solved, name)
        except _NoDerivative as reason:
            skipped[name] = str(reason)
    return Sensitivities(
        expansion.names,
        {name: jet.value for name, jet in zip(expansion.names, expansion.jets, strict=True)},
        {name: float(model.parameters[name]) for name in columns},
        {m: {name: slopes[k] for name, slopes in columns.items()} for k, m in enumerate(chosen)},
        skipped,
    )


class _NoDerivative(Exception):
    pass


class _DormantRule(Exception):
    """A rate of zero that the parameter would make positive by moving in `direction`."""

    def __init__(self, direction: int) -> None:
        self.direction = direction


class _Solved:
    """A model's long run, accurate enough for the derivatives by some parameters."""

    def __init__(self, model: Solvable, measures: dict[str, Measure], names: list[str]) -> None:
        self._model, self._names = model, names
        self._question = pose(model, measures)
        exact = self._question.exact
        self.expansion = self._on_chain if exact is None else exact.expansion

    def derivatives(self, name: str) -> list[float]:
        try:
            return _Perturbation(self._model, self.expansion, name).vouched()
        except OutOfReach:
            return _Perturbation(self._model, self._on_chain, name).vouched()

    @cached_property
    def _on_chain(self) -> Linearization:
        return self._question.on_chain(Needs(watch=self._watch)).linear

    def _watch(self, linear: Linearization) -> tuple[Floats, Floats]:
        slopes, errors = np.zeros((2, len(linear.names), len(self._names)))
        for k, name in enumerate(self._names):
            with suppress(_NoDerivative, _DormantRule):
                perturbation = _Perturbation(self._model, linear, name)
                slopes[:, k], errors[:, k] = perturbation.of_measures()
                slopes[:, k] *= perturbation.unit
                errors[:, k] *= perturbation.unit
        return np.nan_to_num(slopes), errors


def _derivatives(
    model: Solvable, measures: dict[str, Measure], solved: _Solved, name: str
) -> list[float]:
    try:
        return solved.derivatives(name)
    except _DormantRule as dormant:
        # The one-sided derivative needs the transitions that an infinitesimal step would add.
        value = Fraction(model.parameters[name]) + dormant.direction * _NUDGE
    try:
        beside = _Solved(model.with_parameters({name: value}), measures, [name])
        for jet, other in zip(solved.expansion.jets, beside.expansion.jets, strict=True):
            if abs(jet.value - other.value) > 1e-8 * abs(jet.value) + 2 * jet.error + 1e-20:
                raise _NoDerivative(_AT_BOUNDARY)
        return beside.derivatives(name)
    except (MarkovCLTError, _DormantRule):
        raise _NoDerivative(_AT_BOUNDARY) from None


class _Perturbation:
    """The effect of one parameter on the parameters, rates and rewards of a solved model.

    For an exact solution, the sample of its chain shows whether there is a derivative.
    """

    def __init__(self, model: Solvable, solved: Linearization | ExactExpansion, name: str) -> None:
        self._model, self._solved, self._chain, self._name = model, solved, solved.chain, name
        self.unit = abs(float(self._chain.parameters[name])) or 1.0
        self._slopes = {name: 1.0}
        for other in model.definitions.order:
            if other != name and (slope := self._constant(model.definitions[other].root)) != 0:
                self._slopes[other] = slope

    def of_measures(self) -> tuple[Floats, Floats]:
        """The derivatives and their likely errors."""
        solved, rule_set = self._solved, self._model.rule_set
        if self._slopes.keys() & set(self._model.definitions.whole):
            raise _NoDerivative(_WHOLE)
        moves_start = any(self._constant(start.root) != 0 for start in rule_set.variables.values())
        if moves_start or self._slopes.keys() & rule_set.structural.keys():
            raise _NoDerivative(_SHAPES)
        rate_slopes = self._rate_slopes()
        if isinstance(solved, Linearization):
            effect, error = self._through_rates(solved, rate_slopes)
            effect += [self._through_rewards(functional) for functional in solved.functionals]
        else:
            effect, error = self._through_formulas(solved)
        slopes = np.array([self._constant(tree, effect) for tree in solved.trees])
        if np.isnan(slopes).all() or (self._in_conditions_only() and not slopes.any()):
            raise _NoDerivative(_SHAPES)
        return slopes, np.abs(solved.jacobian) @ error

    def vouched(self) -> list[float]:
        solved, (slopes, errors) = self._solved, self.of_measures()
        sizes = np.abs(slopes) + np.abs(solved.jacobian) @ np.abs(solved.mean) / self.unit
        if not isinstance(solved, Linearization) and (errors > TOLERANCE * sizes).any():
            raise OutOfReach("a derivative is not accurate")
        for k in np.flatnonzero((errors > TOLERANCE * sizes) & (sizes > 0)):
            raise AccuracyError(
                f"The derivative of {brief(solved.names[k])} with respect to {self._name} cannot "
                f"be trusted: it came to {slopes[k]:.3g} and may be off by {errors[k]:.3g}. "
                f"{self._chain.factorization.inaccuracy_advice}"
            )
        return list(np.where(np.abs(slopes) <= errors, 0.0, slopes).tolist())

    def _leaf(self, node: Node) -> Dual:
        if isinstance(node, Name) and node.name in self._slopes:
            return Dual(node, Number(self._slopes[node.name]))
        return Dual(node)

    def _constant(self, root: Node, effect: Floats | None = None) -> float:
        """The derivative of a tree of parameters, and of functionals that change by `effect`."""

        def leaf(node: Node) -> Dual:
            if not isinstance(node, Functional) or effect is None:
                return self._leaf(node)
            mean = self._solved.mean[node.position]
            return Dual(Number(float(mean)), Number(float(effect[node.position])))

        slope = differentiate(root, leaf)
        if slope is None:
            return 0.0
        value = simplified(Expression(slope, self._name), self._chain.parameters)
        assert isinstance(value, Number)
        return to_float(value.value)

    def _values(self, expression: Expression) -> Floats:
        chain = self._chain
        return evaluate(expression, chain.states.columns, chain.parameters, len(chain.states))

    def _slope_of(self, given: object) -> Expression | None:
        slope = differentiate(given.root, self._leaf) if isinstance(given, Expression) else None
        return None if slope is None else Expression(slope, self._name)

    def _by_state(self, given: object) -> Floats | None:
        slope = self._slope_of(given)
        return None if slope is None else self._values(slope)

    def _in_conditions_only(self) -> bool:
        rules = self._model.rule_set.rules
        in_rates = any(self._slopes.keys() & set(rule.rate.names()) for rule in rules)
        return not in_rates and any(self._slopes.keys() & set(r.when.names()) for r in rules)

    def _rate_slopes(self) -> Floats:
        """dq/dθ for each transition."""
        moves = self._chain.transitions
        slopes, recurrent = np.zeros(len(moves)), self._chain.recurrent
        for position, rule in enumerate(self._model.rule_set.rules):
            if not any(self._slopes.keys() & set(e.names()) for e in rule.expressions):
                continue
            own = np.flatnonzero(moves.kind == position)
            sources = moves.source[own]
            guard, rate = self._values(rule.when) != 0, self._by_state(rule.rate)
            switching = self._by_state(rule.when)
            if switching is not None:
                unsteady = np.isnan(switching) | ((switching != 0) & ~guard)
                if (unsteady & (self._values(rule.rate) != 0)).any():
                    raise _NoDerivative(_SHAPES)
            targets = (self._by_state(update) for update in rule.next.values())
            if any(target is not None and target[sources].any() for target in targets):
                raise _NoDerivative(_SHAPES)
            if rate is None:
                continue
            if np.isnan(rate[guard]).any():
                raise _NoDerivative(_SHAPES)
            slopes[own] = rate[sources]
            guard[sources] = False
            if (dormant := rate[guard & recurrent]).any():
                raise _DormantRule(1 if dormant.max() > 0 else -1)
        if self._chain.discrete:
            self._add_staying_put(slopes, recurrent)
        return slopes

    def _add_staying_put(self, slopes: Floats, recurrent: Mask) -> None:
        """In discrete time, what the rules gain is taken from the chance of staying put."""
        moves, count = self._chain.transitions, len(self._chain.states)
        gained = np.bincount(moves.source, slopes, minlength=count)
        rounding = PROBABILITY_ROUNDING * np.bincount(moves.source, np.abs(slopes), minlength=count)
        staying = moves.kind == len(self._model.rule_set.rules)
        slopes[staying] = -gained[moves.source[staying]]
        gained[moves.source[staying]] = 0.0
        if (np.abs(gained) > rounding)[recurrent].any():
            raise _NoDerivative(_NOTHING_LEFT_OVER)

    def _through_formulas(self, exact: ExactExpansion) -> Estimate:
        def slopes(by_kind: ByKind) -> ByKind:
            return {k: s for k, given in by_kind.items() if (s := self._slope_of(given))}

        rates = {k: rule.rate for k, rule in enumerate(self._model.rule_set.kinds)}
        rewards = [Earnings(self._slope_of(e.state), slopes(e.jumps)) for e in exact.earnings]
        return exact.slopes(slopes(rates), rewards)

    def _through_rates(self, linear: Linearization, rate_slopes: Floats) -> tuple[Floats, Floats]:
        """Σ π dq D for each functional, and its likely error."""
        moves, b = self._chain.transitions, linear.poisson.b
        flux = self._chain.factorization.stationary[moves.source] * rate_slopes
        identity = np.eye(len(linear.functionals))
        effect, error = np.zeros(len(identity)), np.zeros(len(identity))
        for first in range(0, len(moves), _CHUNK):
            chosen = slice(first, first + _CHUNK)
            source, target = moves.source[chosen], moves.target[chosen]
            jumps = linear.jumps(identity, chosen)
            effect += flux[chosen] @ jumps
            rounding = np.abs(jumps) + (source != target)[:, None] * np.abs(b.values[source])
            noise = 8 * EPSILON * rounding + np.abs(b.noise[target] - b.noise[source])
            error += np.abs(flux[chosen]) @ noise
        return effect, error

    def _through_rewards(self, functional: Functional) -> float:
        origin, chain = functional.origin, self._chain
        assert isinstance(origin, Average)
        slopes = self._by_state(reward_of(origin))
        if slopes is None:
            return 0.0
        weights = chain.factorization.stationary
        if not isinstance(origin, TimeAverage):
            chosen = event_mask(chain, origin.on).astype(float)
            weights = weights * chain.transitions.per_state(chosen, len(weights))
        return float(weights[weights > 0] @ slopes[weights > 0])
