"""Remove the unbounded variables that a conservation law ties to the others, as in c = a + b.

A search that moved such a variable on its own would leave the states that the model can reach.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.chains.data import ChainData
from markovclt.chains.states import State, States
from markovclt.expressions.program import evaluate
from markovclt.expressions.tree import Apply, Expression, Name, Node, Number, substitute
from markovclt.models.infinite.evidence.frozen import state_rows
from markovclt.models.state_space import StateSpace


@dataclass(frozen=True, eq=False)
class Untied:
    """A model and its truncation without the variables for which there are `formulas`."""

    space: StateSpace
    chain: ChainData
    formulas: Mapping[str, Node]
    all_unbounded: tuple[str, ...]

    @staticmethod
    def of(space: StateSpace, chain: ChainData) -> Untied:
        rule_set, formulas = space.rule_set, _formulas(space, chain)
        whole = Untied(space, chain, formulas, rule_set.unbounded)
        if not formulas:
            return whole

        def rewritten(expression: Expression) -> Expression:
            return replace(expression, root=whole.rewritten(expression.root))

        rules = tuple(
            replace(
                rule,
                when=rewritten(rule.when),
                rate=rewritten(rule.rate),
                next={name: rewritten(e) for name, e in rule.next.items() if name not in formulas},
            )
            for rule in rule_set.rules
        )
        variables = {name: e for name, e in rule_set.variables.items() if name not in formulas}
        unbounded = tuple(name for name in rule_set.unbounded if name in variables)
        space = replace(
            space,
            rule_set=replace(rule_set, variables=variables, rules=rules, unbounded=unbounded),
            initial=State([space.initial[name] for name in variables], tuple(variables)),
        )
        states = States.from_variables(tuple(variables), state_rows(space, chain).astype(np.int32))
        return replace(whole, space=space, chain=replace(chain, states=states))

    def rewritten(self, root: Node) -> Node:
        def leaf(node: Node) -> Node:
            return self.formulas.get(node.name, node) if isinstance(node, Name) else node

        return substitute(root, leaf) if self.formulas else root

    def restored(self, points: Floats) -> Floats:
        """The points with a column for every unbounded variable again, nearest first."""
        known = {
            name: np.full(len(points), self.space.initial[name])
            for name in self.chain.states.columns
        }
        known |= dict(zip(self.space.rule_set.unbounded, points.T, strict=True))
        formulas = (Expression(self.rewritten(Name(name)), name) for name in self.all_unbounded)
        points = np.rint(np.column_stack([evaluate(f, known, {}, len(points)) for f in formulas]))
        return points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")]


def _formulas(space: StateSpace, chain: ChainData) -> dict[str, Node]:
    """A variable is tied if its jumps, rule by rule, are a combination of some others' jumps."""
    unbounded, columns = space.rule_set.unbounded, chain.states.columns
    if len(unbounded) < 2:
        return {}
    jumps = {name: _constant_jumps(space, name) for name in space.rule_set.variables}
    basis, formulas = list[str](), dict[str, Node]()
    # Phases come first, and then the smaller variables, so that it is a total that goes.
    for name in sorted(jumps, key=lambda name: (name in unbounded, np.abs(columns[name]).mean())):
        if np.isnan(jumps[name]).any() or not jumps[name].any():
            continue
        others = np.array([jumps[other] for other in basis]).reshape(-1, len(jumps[name])).T
        weights = np.linalg.lstsq(others, jumps[name])[0]
        if not np.allclose(others @ weights, jumps[name], rtol=0, atol=1e-9):
            basis.append(name)
        elif name in unbounded and len(formulas) + 1 < len(unbounded):
            formula: Node = Number(Fraction(space.initial[name]))
            for other, weight in zip(basis, weights, strict=True):
                if factor := Fraction(weight).limit_denominator():
                    change = Apply("-", (Name(other), Number(Fraction(space.initial[other]))))
                    formula = Apply("+", (formula, Apply("*", (Number(factor), change))))
            formulas[name] = formula
    return formulas


def _constant_jumps(space: StateSpace, name: str) -> Floats:
    """What each rule adds to the variable, or NaN where that depends on the state."""
    jumps = np.zeros(len(space.rule_set.rules))
    for k, rule in enumerate(space.rule_set.rules):
        if name in rule.next:
            jump = rule.constant_jump(name, space.parameters)
            jumps[k] = np.nan if jump is None else jump
    return jumps
