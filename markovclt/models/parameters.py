"""A model's parameters. Each is an expression, which may use the others."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

from markovclt.errors import InputError, brief, listing
from markovclt.expressions.constants import (
    Constant,
    as_decimal,
    constant_value,
    require_names,
    without_rounding,
)
from markovclt.expressions.parser import as_expression
from markovclt.expressions.tree import Expression

_MOST_NAMED = 16


@dataclass(frozen=True, eq=False)
class Definitions(Mapping[str, Expression]):
    """The parameters in `whole` must be whole numbers, and no smaller than any value in `least`.

    Those in `truths` are 1 or 0. Those in `unset` have only a place, and await a value. The model
    declares the `spare` ones too, but needs none of them, so they count only once they have values.
    """

    expressions: Mapping[str, Expression] = field(default_factory=dict)
    whole: tuple[str, ...] = ()
    least: Mapping[str, int] = field(default_factory=dict)
    truths: tuple[str, ...] = ()
    unset: tuple[str, ...] = ()
    spare: Mapping[str, Expression] = field(default_factory=dict)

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
        return self.values_of(self)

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
        expressions = dict(self.expressions)
        for name, value in values.items():
            if name in self.whole and isinstance(value, float):
                value = without_rounding(value)
            expressions[name] = as_expression(value, f"Parameter {brief(name)}")
            # One that depends on others is checked when it is used, as they may yet be changed.
            if name in self.whole and not expressions[name].names():
                self._value_of(name, expressions[name], {})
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
        return replace(self, expressions=expressions, unset=unset)

    def require_values(self, names: Iterable[str]) -> None:
        """Ask for the values that any spare parameters among these names are waiting for."""
        if waiting := [name for name in names if name in self.spare and name not in self]:
            replace(self, expressions={**self.spare, **self}).values_of(waiting)

    def _unset_error(self, names: list[str]) -> InputError:
        examples = {
            name: "true" if name in self.truths else "2" if name in self.whole else "0.5"
            for name in names[:_MOST_NAMED]
        }
        flags = " ".join(f"--set {name}={value}" for name, value in examples.items())
        subject = "constant {} has" if len(names) == 1 else "constants {} have"
        return InputError(
            f"{self[names[0]].place}: the {subject.format(listing(names, _MOST_NAMED))} no value. "
            f"Choose, as in {flags} (in Python, with_parameters)."
        )

    def _value_of(
        self, name: str, definition: Expression, others: Mapping[str, Constant]
    ) -> Constant:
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
