"""Rules: what every front end produces, and all that a back end reads of a model."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np

from markovclt._support.arrays import Indices
from markovclt.chains.events import require_events
from markovclt.chains.states import State
from markovclt.errors import InputError
from markovclt.expressions.constants import (
    Constant,
    constant_value,
    require_names,
    simplified,
    to_float,
)
from markovclt.expressions.machine import LARGEST_VALUE
from markovclt.expressions.parser import parse
from markovclt.expressions.tree import Apply, Expression, Name, Node, Number, leaves
from markovclt.measures import (
    Measure,
    named_events,
    parse_measure,
    reward_expressions,
    tree_of,
    unknown_in_measure,
)
from markovclt.models.parameters import Definitions

PROBABILITY_ROUNDING = 1e-12
"""How far above 1 the probabilities of a state may sum before that is an error."""


@dataclass(frozen=True, eq=False)
class Rule:
    """Where `when` holds, the variables in `next` change together, at `rate`."""

    events: tuple[str, ...]
    when: Expression
    rate: Expression
    next: Mapping[str, Expression]
    place: str

    @property
    def expressions(self) -> list[Expression]:
        return [self.when, self.rate, *self.next.values()]

    def where_it_applies(self, value: Node) -> Node:
        """The value where `when` holds, and 0 elsewhere."""
        return Apply("if", (self.when.root, value, Number(Fraction(0))))

    def belongs_to(self, events: Collection[Hashable] | None) -> bool:
        """Whether it has one of these events. None stands for every transition."""
        return events is None or any(event in events for event in self.events)

    def constant_jump(self, name: str, parameters: Mapping[str, Constant]) -> float | None:
        """What it adds to a variable that it sets; None if that depends on the state."""
        match simplified(self.next[name], parameters):
            case Apply("+" | "-" as sign, (Name(variable), Number(size))) if variable == name:
                return to_float(size) if sign == "+" else -to_float(size)
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class RuleSet:
    """A model's structure. Its expressions use the variables and the parameters, by name.

    Attributes
    ----------
    variables : the initial value of each state variable
    unbounded : the variables that may grow for ever
    discrete : whether time counts steps; a rate is then a probability, and the rest stays put
    measures : those that the front end gives
    structural : the values that the front end used in writing all this, such as the number of
        stations. If one of them changes, the front end is asked again.
    starts_unasked : whether the initial state settles a long run that depends on the start
    """

    variables: Mapping[str, Expression] = field(default_factory=dict)
    rules: tuple[Rule, ...] = ()
    unbounded: tuple[str, ...] = ()
    discrete: bool = False
    measures: Mapping[str, Measure] = field(default_factory=dict)
    structural: Mapping[str, Constant] = field(default_factory=dict)
    starts_unasked: bool = False

    @cached_property
    def events(self) -> tuple[str, ...]:
        """The events that the rules name, in order and without repeats."""
        return tuple(dict.fromkeys(event for rule in self.rules for event in rule.events))

    @property
    def expressions(self) -> list[Expression]:
        return [expression for rule in self.rules for expression in rule.expressions]

    @property
    def unbounded_columns(self) -> list[int]:
        """Where the unbounded variables stand among all of them."""
        return [list(self.variables).index(name) for name in self.unbounded]

    @cached_property
    def kinds(self) -> tuple[Rule, ...]:
        """The rule behind each `kind` of transition. In discrete time the last is staying put."""
        return (*self.rules, _staying_put(self.rules)) if self.discrete else self.rules

    def initial_state(self, parameters: Mapping[str, Constant]) -> State:
        values = []
        for expression in self.variables.values():
            value = constant_value(expression, parameters)
            if value != int(value) or abs(int(value)) > LARGEST_VALUE:
                raise expression.error(
                    f"the initial value is {float(value):g}. State variables are whole numbers, "
                    f"up to {LARGEST_VALUE:,}."
                )
            values.append(int(value))
        return State(values, tuple(self.variables))

    def initial_states(self, parameters: Mapping[str, Constant]) -> Indices:
        """A row for each state in which the model may start. `initial_state` is the first."""
        return np.array([self.initial_state(parameters)])

    def started_at(
        self, values: Mapping[str, Expression], parameters: Mapping[str, Constant]
    ) -> RuleSet:
        """With one initial state, in which some variables have these values."""
        return replace(self, variables={**self.variables, **values})

    def stopped_where(self, condition: Expression) -> RuleSet:
        """With no way out of the states in which the condition holds."""
        going_on = Apply("not", (condition.root,))
        rules = (
            replace(rule, when=replace(rule.when, root=Apply("and", (going_on, rule.when.root))))
            for rule in self.rules
        )
        return replace(self, rules=tuple(rules))

    def read_expression(self, text: str, place: str, definitions: Definitions) -> Expression:
        """A function of the state, with every name checked."""
        expression = parse(text, place)
        require_names(expression, {**self.variables, **definitions})
        return expression

    def read_measure(
        self, text: str, place: str, named: Mapping[str, Measure], definitions: Definitions
    ) -> Measure:
        """A measure with every name and event checked. It may use the `named` ones."""
        usable = {name: measure for name, measure in named.items() if name not in definitions}
        measure = parse_measure(text, place, usable)
        for node in leaves(tree_of(measure)):
            if isinstance(node, Name) and node.name not in definitions:
                problem = unknown_in_measure(node.name, self.variables, {**definitions, **named})
                raise InputError(f"{place}: {problem}")
            for reward in reward_expressions(node):
                require_names(reward, {**self.variables, **definitions})
            require_events(named_events(node), self.events, place)
        return measure


FrontEnd: TypeAlias = Callable[[Definitions], RuleSet]
"""Writes the rules for given parameters. Sweeps send it to other processes, so it must pickle."""


def too_probable(rule: Rule, total: float, state: State) -> InputError:
    """The error for a state whose probabilities pass 1. `rule` is one that applies there."""
    return rule.rate.error(
        f"the probabilities in state {state} sum to {total:.15g}. In discrete time a rate is a "
        "probability, and those that apply in one state must sum to 1 or less."
    )


def _staying_put(rules: tuple[Rule, ...]) -> Rule:
    one, place = Number(Fraction(1)), rules[0].place
    left_over: Node = one
    for rule in rules:
        left_over = Apply("-", (left_over, rule.where_it_applies(rule.rate.root)))
    chance = Expression(left_over, "1 - the sum of the probabilities", place)
    return Rule((), Expression(one, "true", place), chance, {}, place)
