"""A model's parameters. Each is an expression, which may use the others."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from markovclt.errors import InputError, brief, listing
from markovclt.expressions.constants import (
    Constant,
    as_decimal,
    constant_value,
    require_names,
    without_rounding,
)
from markovclt.expressions.families import Families
from markovclt.expressions.lists import entries_of, flattened
from markovclt.expressions.parser import as_expression, parse_template
from markovclt.expressions.templates import is_template
from markovclt.expressions.tree import Expression

_MOST_NAMED = 16


class Demand(NamedTuple):
    """A condition that the values must meet, and what to say if they do not."""

    condition: Expression
    problem: str


@dataclass(frozen=True, eq=False)
class Definitions(Mapping[str, Expression]):
    """The parameters in `whole` must be whole numbers, and no smaller than any value in `least`.

    Those in `truths` are 1 or 0. Those in `unset` have only a place, and await a value. The model
    declares the `spare` ones too, but needs none of them, so they count only once they have values.
    `examples` has values to suggest for the unset ones, where the usual ones would not do.

    A list is its entries, such as `mu[1]`. A definition that uses lists or ranges is kept among the
    `templates` too, and `structural` has the values with which those were written out.
    """

    expressions: Mapping[str, Expression] = field(default_factory=dict)
    whole: tuple[str, ...] = ()
    least: Mapping[str, int] = field(default_factory=dict)
    truths: tuple[str, ...] = ()
    unset: tuple[str, ...] = ()
    spare: Mapping[str, Expression] = field(default_factory=dict)
    examples: Mapping[str, str] = field(default_factory=dict)
    demands: tuple[Demand, ...] = ()
    templates: Mapping[str, Expression] = field(default_factory=dict)
    structural: Mapping[str, Constant] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Expression:
        return self.expressions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.expressions)

    def __len__(self) -> int:
        return len(self.expressions)

    @cached_property
    def order(self) -> list[str]:
        """The parameters, each after those that it depends on."""
        for expression in self.values():
            require_names(expression, self)
        needs = {name: expression.names() for name, expression in self.items()}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1]
            cycle[_MOST_NAMED:-1] = ["..."] if cycle[_MOST_NAMED:-1] else []
            raise self[cycle[0]].error(
                f"the parameters define each other ({' -> '.join(cycle)}). Give one a number."
            ) from None

    @cached_property
    def evaluated(self) -> Mapping[str, Constant]:
        values = self.values_of(self)
        for condition, problem in self.demands:
            if not constant_value(condition, values):
                given = (f"{name} is {as_decimal(values[name])}" for name in condition.names())
                raise InputError(f"{condition.place}: {' and '.join(given)}. {problem}")
        return values

    def families(self, variables: Collection[str] = ()) -> Families:
        return Families(variables, self.keys(), self.values_of)

    def written_out(self) -> Definitions:
        """With every template written out for the present values, in the order of definition."""
        given = {**self.expressions, **self.templates}
        templates = {name: value for name, value in given.items() if is_template(value)}
        if not templates and not self.structural:
            return self

        def values_so_far(names: Collection[str]) -> dict[str, Constant]:
            return replace(self, expressions=dict(given)).values_of(names)

        families = Families((), given.keys(), values_so_far)
        for name, template in templates.items():
            given[name] = families.written_out(template)
        return replace(self, expressions=given, templates=templates, structural=families.structural)

    def values_of(self, names: Collection[str]) -> dict[str, Constant]:
        """Some of the values. A fault in a parameter that they do not use is not met."""
        needed, values = self.behind(names), dict[str, Constant]()
        if lacking := [name for name in self.unset if name in needed]:
            raise self._unset_error(lacking)
        for name in self.order:
            if name in needed:
                values[name] = self._value_of(name, self[name], values)
        return {name: values[name] for name in names}

    def behind(self, names: Iterable[str], up_to: Collection[str] = ()) -> set[str]:
        """The names with all that they are defined from, looking no further than `up_to`."""
        found = set(names)
        for name in reversed(self.order):
            if name in found and name not in up_to:
                found.update(self[name].names())
        return found

    def changed(self, values: Mapping[str, Any]) -> Definitions:
        """With numbers or expression text in place of some of the definitions."""
        for name in values:
            if name not in self and entries_of(name, self):
                relisted, entries = self._with_list(name, values[name])
                return relisted.changed(entries | {k: v for k, v in values.items() if k != name})
        expressions = dict(self.expressions)
        for name, value in values.items():
            if name in self.whole and isinstance(value, float):
                value = without_rounding(value)
            given = expressions[name] = as_expression(
                value, f"Parameter {brief(name)}", parse_template
            )
            # One that depends on others is checked when it is used, as they may yet be changed.
            if name in self.whole and not given.names() and not is_template(given):
                self._value_of(name, given, {})
        # A spare parameter is needed after all if a new value uses it.
        used = {other for name in values for other in expressions[name].names()}
        for name in reversed(list(self.spare)):
            if name in used:
                used.update(expressions.setdefault(name, self.spare[name]).names())
        unset = tuple(name for name in self.unset if name not in values)
        # It also joins the others once all that it is defined from have.
        for name, definition in self.spare.items():
            if name not in unset and expressions.keys() >= set(definition.names()):
                expressions.setdefault(name, definition)
        templates = {name: value for name, value in self.templates.items() if name not in values}
        return replace(
            self, expressions=expressions, unset=unset, templates=templates
        ).written_out()

    def _with_list(self, name: str, given: Any) -> tuple[Definitions, dict[str, Any]]:
        """With places for the entries of a list that may have a new length, and their values."""
        place, old = f"Parameter {brief(name)}", dict.fromkeys(entries_of(name, self))
        entries, first = flattened(name, given, place), next(iter(old))
        if any(entry.count("[") != first.count("[") for entry in entries):
            raise InputError(
                f"{place}: {name} is a list, with entries such as {first}; got {brief(given)}. "
                f"Give a list of that kind, such as [1, 2], or set one entry, as in {first}=1."
            )
        expressions: dict[str, Expression] = {}
        for key, value in self.items():
            if key == first:
                expressions |= dict.fromkeys(entries, value)
            elif key not in old:
                expressions[key] = value
        whole = [key for key in self.whole if key in expressions]
        if old.keys() <= set(self.whole):
            whole += [key for key in entries if key not in old]
        templates = {key: value for key, value in self.templates.items() if key not in old}
        relisted = replace(self, expressions=expressions, whole=tuple(whole), templates=templates)
        return relisted, entries

    def require_values(self, names: Iterable[str]) -> None:
        """Ask for the values that any spare parameters among these names are waiting for."""
        if waiting := [name for name in names if name in self.spare and name not in self]:
            replace(self, expressions={**self.spare, **self}).values_of(waiting)

    def _unset_error(self, names: list[str]) -> InputError:
        examples = {
            name: "true" if name in self.truths else "2" if name in self.whole else "0.5"
            for name in names[:_MOST_NAMED]
        }
        flags = " ".join(f"--set {n}={self.examples.get(n, v)}" for n, v in examples.items())
        subject = "parameter {} has" if len(names) == 1 else "parameters {} have"
        return InputError(
            f"{self[names[0]].place}: the {subject.format(listing(names, _MOST_NAMED))} no value. "
            f"Choose, as in {flags} (in Python, with_parameters)."
        )

    def _value_of(
        self, name: str, definition: Expression, others: Mapping[str, Constant]
    ) -> Constant:
        if is_template(definition):
            raise definition.error(
                f"{name} uses a list or a range, and another index or range needs its value. "
                "Define it above that one."
            )
        value = constant_value(definition, others)
        if name in self.truths and value not in (0, 1):
            raise definition.error(f"{name} is {as_decimal(value)}. It must be true or false.")
        if name not in self.whole:
            return value
        return _whole_value(name, value, definition, self.least.get(name))


def _whole_value(name: str, value: Constant, definition: Expression, least: int | None) -> Fraction:
    exact = Fraction(without_rounding(value) if isinstance(value, float) else value)
    source = f" (from {brief(definition.text)})" if definition.names() else ""
    if exact.denominator != 1:
        below = math.floor(exact)
        remedy = "Use floor() to round it" if source else f"Use {below} or {below + 1}"
        raise InputError(
            f"{definition.place}: {name} must be a whole number, and it is "
            f"{as_decimal(value)}{source}. {remedy}."
        )
    if least is not None and exact < least:
        raise InputError(
            f"{definition.place}: {name} is a count, and it is {exact}{source}. "
            f"Use {least} or more."
        )
    return exact
