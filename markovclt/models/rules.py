"""Rules: what every front end produces, and all that a back end reads of a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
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
)
from markovclt.expressions.machine import LARGEST_VALUE
from markovclt.expressions.parser import Reader, as_expression, parse
from markovclt.expressions.tree import Apply, Expression, Name, Number, leaves
from markovclt.measures import (
    Measure,
    named_events,
    parse_measure,
    reward_expressions,
    tree_of,
    unknown_in_measure,
)
from markovclt.models.joints import Combinations
from markovclt.models.parameters import Definitions
from markovclt.models.rule import Rule

MAX_VARIABLES = 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class RuleSet:
    """A model's structure. Its expressions use the variables and the parameters, by name.

    Attributes
    ----------
    variables : the initial value of each state variable
    rules : plain ones, or the `Combinations` of rules that act together
    unbounded : the variables that may grow for ever
    ranges : the least and greatest values of some variables; to leave a range is an error
    start_where : if given, the model may start in any state that meets this condition
    notation : reads the text that users give about this model, if it has a language of its own
    discrete : whether time counts steps; a rate is then a probability, and the rest stays put
    measures : those that the front end gives
    structural : the values that the front end used in writing all this, such as the number of
        stations. If one of them changes, the front end is asked again.
    starts_unasked : whether the initial state settles a long run that depends on the start
    """

    variables: Mapping[str, Expression] = field(default_factory=dict)
    rules: Sequence[Rule] = ()
    unbounded: tuple[str, ...] = ()
    discrete: bool = False
    measures: Mapping[str, Measure] = field(default_factory=dict)
    structural: Mapping[str, Constant] = field(default_factory=dict)
    starts_unasked: bool = False
    ranges: Mapping[str, tuple[Expression, Expression]] = field(default_factory=dict)
    start_where: Expression | None = None
    notation: Reader | None = None

    @cached_property
    def combinations(self) -> Combinations:
        return Combinations.of(self.rules)

    @cached_property
    def events(self) -> tuple[str, ...]:
        """The events that the rules name, in order and without repeats."""
        rules = self.combinations.factors
        return tuple(dict.fromkeys(event for rule in rules for event in rule.events))

    @property
    def expressions(self) -> list[Expression]:
        rules = self.combinations.factors
        return list(dict.fromkeys(part for rule in rules for part in rule.expressions))

    @property
    def start_expressions(self) -> list[Expression]:
        """Those that decide where the model starts."""
        if self.start_where is None:
            return list(self.variables.values())
        return [self.start_where, *self.range_ends]

    @property
    def range_ends(self) -> list[Expression]:
        return [end for ends in self.ranges.values() for end in ends]

    @property
    def unbounded_columns(self) -> list[int]:
        """Where the unbounded variables stand among all of them."""
        return [list(self.variables).index(name) for name in self.unbounded]

    @cached_property
    def kinds(self) -> tuple[Rule, ...]:
        """The rule behind each `kind` of transition. In discrete time the last is staying put."""
        return (*self.rules, _staying_put(self.combinations)) if self.discrete else (*self.rules,)

    def limits(self, parameters: Mapping[str, Constant]) -> Indices:
        """A row for each variable, with its least and greatest values."""
        limits = np.tile([-LARGEST_VALUE, LARGEST_VALUE], (len(self.variables), 1))
        for row, name in zip(limits, self.variables, strict=True):
            if ends := self.ranges.get(name):
                row[:] = [_whole(end, "the end of the range", parameters) for end in ends]
                if row[0] > row[1]:
                    raise ends[1].error(
                        f"{name} has the empty range {row[0]} to {row[1]}. Correct its ends."
                    )
        return limits

    def demand_on(self, name: str, limits: Indices) -> str:
        """What to say of a value that a variable cannot take."""
        if name not in self.ranges:
            return (
                f"State variables are whole numbers, up to {LARGEST_VALUE:,}: use floor(), or add "
                "a condition that stops the growth."
            )
        least, most = limits[list(self.variables).index(name), :2]
        return (
            f"{name} is a whole number in the range {least} to {most}: correct the value, add a "
            "condition, or widen the range."
        )

    def initial_state(self, parameters: Mapping[str, Constant]) -> State:
        return State(self.initial_states(parameters)[0].tolist(), tuple(self.variables))

    def initial_states(self, parameters: Mapping[str, Constant]) -> Indices:
        """A row for each state in which the model may start. `initial_state` is the first."""
        limits = self.limits(parameters)
        if self.start_where:
            from markovclt.models.initial_states import states_meeting

            return states_meeting(self.start_where, list(self.variables), limits, parameters)
        values = []
        for (name, given), (least, most) in zip(self.variables.items(), limits, strict=True):
            values.append(_whole(given, "the initial value", parameters))
            if not least <= values[-1] <= most:
                raise given.error(
                    f"the initial value of {name} is {values[-1]}, outside its range {least} to "
                    f"{most}. Choose another, or widen the range."
                )
        return np.array([values], dtype=np.int64)

    def started_at(
        self, values: Mapping[str, Expression], parameters: Mapping[str, Constant]
    ) -> RuleSet:
        """With one initial state, in which some variables have these values."""
        variables = {**self.variables, **values}
        if self.start_where:
            for name, column in zip(variables, self.initial_states(parameters).T, strict=True):
                if name not in values and column.min() < column.max():
                    raise self.start_where.error(
                        f"{name} has several initial values, and the start gives none. Add one, "
                        f"as in {name}={column[0]}."
                    )
                variables[name] = values.get(name) or as_expression(int(column[0]), "The start")
        return replace(self, variables=variables, start_where=None)

    def stopped_where(self, condition: Expression) -> RuleSet:
        """With no way out of the states in which the condition holds."""
        return replace(self, rules=self.combinations.only_where(Apply("not", (condition.root,))))

    def read_expression(self, text: str, place: str, definitions: Definitions) -> Expression:
        """A function of the state, with every name checked."""
        expression = self._reader(definitions)(text, place)
        self._require_names(expression, definitions)
        return expression

    def _require_names(self, expression: Expression, definitions: Definitions) -> None:
        definitions.require_values(expression.names())
        require_names(expression, {**self.variables, **definitions})

    def read_measure(
        self, text: str, place: str, named: Mapping[str, Measure], definitions: Definitions
    ) -> Measure:
        """A measure with every name and event checked. It may use the `named` ones."""
        usable = {name: measure for name, measure in named.items() if name not in definitions}
        measure = parse_measure(text, place, usable, self._reader(definitions))
        self.check_measure(measure, place, named, definitions)
        return measure

    def check_measure(
        self, measure: Measure, place: str, named: Mapping[str, Measure], definitions: Definitions
    ) -> None:
        for node in leaves(tree_of(measure)):
            if isinstance(node, Name) and node.name not in definitions:
                definitions.require_values([node.name])
                problem = unknown_in_measure(node.name, self.variables, {**definitions, **named})
                raise InputError(f"{place}: {problem}")
            for reward in reward_expressions(node):
                self._require_names(reward, definitions)
            require_events(named_events(node), self.events, place)

    def depending_on(self, measures: Iterable[str], definitions: Definitions) -> RuleSet:
        """With the values that the ranges and indices in these texts use among the structural."""
        families = definitions.families(self.variables)
        for text in () if self.notation else measures:
            parse(text, averages=True, families=families)
        if families.structural.keys() <= self.structural.keys():
            return self
        return replace(self, structural={**self.structural, **families.structural})

    def _reader(self, definitions: Definitions) -> Reader:
        return self.notation or partial(parse, families=definitions.families(self.variables))


FrontEnd: TypeAlias = Callable[[Definitions], RuleSet]
"""Writes the rules for given parameters. Sweeps send it to other processes, so it must pickle."""


def too_probable(rule: Rule, total: float, state: State) -> InputError:
    """The error for a state whose probabilities pass 1. `rule` is one that applies there."""
    return rule.rate.error(
        f"the probabilities in state {state} sum to {total:.15g}. In discrete time a rate is a "
        "probability, and those that apply in one state must sum to 1 or less."
    )


def not_one(guard: Expression, total: float, state: State) -> InputError:
    """The error for a command whose probabilities should sum to 1."""
    return InputError(
        f"{guard.place}: the probabilities of this command sum to {total:.15g} in state {state}. "
        "They must sum to 1. Write a third as 1/3, and a chance of no change as in 0.1 : true."
    )


def _whole(expression: Expression, what: str, parameters: Mapping[str, Constant]) -> int:
    value = constant_value(expression, parameters)
    if value != int(value) or abs(int(value)) > LARGEST_VALUE:
        raise expression.error(
            f"{what} is {float(value):g}. State variables are whole numbers, "
            f"up to {LARGEST_VALUE:,}."
        )
    return int(value)


def _staying_put(rules: Combinations) -> Rule:
    one, place = Number(Fraction(1)), rules.factors[0].place
    left_over = Apply("-", (one, rules.total_rate()))
    chance = Expression(left_over, "1 - the sum of the probabilities", place)
    return Rule((), Expression(one, "true", place), chance, {}, place)
