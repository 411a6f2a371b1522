"""Write a template out: `sum(n[i] for i in 1..N)` becomes `n[1] + n[2] + n[3]`.

Parameters stay in the tree by name. Those whose values decide what is written, as N does here, are
recorded, so that the template can be written out again when one of them changes.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import TypeAlias

from markovclt.errors import InputError, LimitError, brief, suggestion
from markovclt.expressions.constants import (
    Constant,
    as_decimal,
    constant_value,
    without_rounding,
)
from markovclt.expressions.lists import entries_of, entry_name, valid_indices
from markovclt.expressions.operators import CONDITIONS, is_condition
from markovclt.expressions.settling import ONE, ZERO, Part, constant, settled
from markovclt.expressions.templates import (
    EVENTS_AT,
    REDUCTIONS,
    AverageCall,
    Element,
    Range,
    Reduction,
    is_template,
)
from markovclt.expressions.tree import (
    Apply,
    Expression,
    Name,
    Node,
    Number,
    fold,
    joined,
    leaves,
    substitute,
)

MAX_TERMS = 20_000
MAX_NODES = 300_000

Bound: TypeAlias = Mapping[str, int]
"""The value of each index in force."""

_UNDEFINED = Apply("/", (ZERO, ZERO))
_OF_NO_TERMS = {"+": ZERO, "*": ONE, "or": ZERO, "and": ONE}


@dataclass(frozen=True, eq=False)
class _Missing(Node):
    """An entry that does not exist. It is no error in a branch that is never taken."""

    problem: str


@dataclass(eq=False)
class Families:
    """Writes out the templates of one model. `structural` gathers the values that it used."""

    variables: Collection[str] = ()
    parameters: Collection[str] = ()
    values_of: Callable[[Collection[str]], Mapping[str, Constant]] | None = None
    structural: dict[str, Constant] = field(default_factory=dict)
    _nodes: int = 0
    _repeats: int = 1  # how often the sums around the present term write it
    _picked_by_state: dict[str, None] = field(default_factory=dict)

    def written_out(self, template: Expression, bound: Bound | None = None) -> Expression:
        if not bound and not is_template(template):
            return template
        return self._whole(template, bound or {})

    def whole_number(self, template: Expression, bound: Bound, what: str) -> int:
        return self._whole_number(self.written_out(template, bound), what)

    def name_of(self, element: Element, bound: Bound) -> str:
        """The name that is meant, whether or not anything has it."""
        what = f"the index of {element.name}"
        return entry_name(
            element.name, [self.whole_number(i, bound, what) for i in element.indices]
        )

    def each(self, ranges: Sequence[Range], bound: Bound | None = None) -> Iterator[Bound]:
        """Every choice of the indices that meets the conditions, none of which uses the state."""
        for choice, conditions in self._choices(ranges, bound or {}):
            for condition in conditions:
                raise condition.error("this condition cannot use the state. Put it under when.")
            yield choice

    def with_variables(self, variables: Collection[str]) -> Families:
        return replace(self, variables=variables)

    @cached_property
    def _valid(self) -> dict[str, dict[int, None]]:
        return valid_indices([*self.variables, *self.parameters])

    def _whole(self, template: Expression, bound: Bound) -> Expression:
        outer, self._picked_by_state = self._picked_by_state, {}
        written = _member(template, bound, self._part(template, bound).node)
        if missing := _first_missing(written):
            raise written.error(missing.problem)
        if picked := self._picked_by_state:
            extents = "; ".join(map(self._extent, picked))
            advice = f"Look for an index out of range ({extents}), or a division by zero."
            written = replace(written, if_undefined=advice)
        self._picked_by_state = outer
        return written

    def _part(self, template: Expression, bound: Bound) -> Part:
        return fold(template.root, partial(self._leaf, template, bound), settled)

    def _leaf(self, template: Expression, bound: Bound, node: Node) -> Part:
        self._spend(1, template)
        if isinstance(node, Name) and node.name in bound and not node.quoted:
            node = Number(Fraction(bound[node.name]))
        elif isinstance(node, Element):
            indices = [
                _member(index, bound, self._part(index, bound).node) for index in node.indices
            ]
            node = self._entry(node.name, indices)
        elif isinstance(node, Reduction):
            return self._reduced(node, bound)
        elif isinstance(node, AverageCall):
            arguments = (
                self._events(given, bound)
                if k == EVENTS_AT.get(node.function)
                else self._reward(given, bound)
                for k, given in enumerate(node.arguments)
            )
            node = replace(node, arguments=tuple(arguments))
        if isinstance(node, Number):
            return Part(node, node.value)
        return Part(node, self.structural.get(node.name) if isinstance(node, Name) else None)

    def _reward(self, template: Expression, bound: Bound) -> Expression:
        """A measure can be carried to a model of another size, so its text says its own."""
        reward = self._whole(template, bound)
        sizes = (f"{n} = {as_decimal(v)}" for n, v in self.structural.items() if "[" not in n)
        if is_template(template) and (stated := ", ".join(sizes)):
            return replace(reward, text=f"{reward.text} ({stated})")
        return reward

    def _events(self, template: Expression, bound: Bound) -> Expression:
        """An event may have the name of a list, and its indices need not be that list's."""

        def leaf(node: Node) -> Node:
            if isinstance(node, Element):
                return Name(self.name_of(node, bound))
            return node

        return replace(template, root=substitute(template.root, leaf))

    def _entry(self, name: str, indices: Sequence[Expression]) -> Node:
        if not indices:
            lacking = f"{name} is a list. Add an index, as in {name}[1]."
            return _Missing(lacking) if name in self._valid else Name(name)
        if name in self.variables or name in self.parameters:
            return _Missing(f"{name} is one number, and not a list. Leave out the index.")
        index, *rest = indices
        if missing := _first_missing(index):
            return missing
        if not self._uses_state(index):
            entry = f"{name}[{self._whole_number(index, f'the index of {name}')}]"
            is_known = entry in self._valid or entry in self.variables or entry in self.parameters
            if name in self._valid and not is_known:
                return _Missing(
                    f"there is no {entry}: {self._extent(name)}. Correct the index or its range, "
                    "or lengthen the list."
                )
            return self._entry(entry, rest)
        if name not in self._valid:
            return _Missing(f"{brief(name)} is not a list. {self._lists_advice(name)}")
        self._picked_by_state[name] = None
        self._spend(4 * len(self._valid[name]), index)
        node: Node = _UNDEFINED
        for k in reversed(self._valid[name]):
            test = Apply("==", (index.root, Number(Fraction(k))))
            node = Apply("if", (test, self._entry(f"{name}[{k}]", rest), node))
        return node

    def _reduced(self, reduction: Reduction, bound: Bound) -> Part:
        operator = REDUCTIONS[reduction.function]
        terms = list(
            self._terms(reduction, bound) if reduction.ranges else self._entries(reduction)
        )
        if not terms and operator not in _OF_NO_TERMS:
            return Part(_Missing(f"{operator} has no terms, as its range is empty. Widen it."))
        if not terms:
            return constant(_OF_NO_TERMS[operator])
        if len(terms) == 1 and operator in CONDITIONS and not is_condition(terms[0]):
            terms.append(_OF_NO_TERMS[operator])
        return Part(joined(operator, terms))

    def _terms(self, reduction: Reduction, bound: Bound) -> Iterator[Node]:
        neutral = _OF_NO_TERMS.get(REDUCTIONS[reduction.function])
        choices, outer = list(self._choices(reduction.ranges, bound)), self._repeats
        self._repeats *= len(choices)
        if self._repeats > MAX_NODES:
            raise _too_large(reduction.term)
        for choice, conditions in choices:
            term = self._part(reduction.term, choice).node
            for condition in reversed(conditions):
                if neutral is None:
                    raise condition.error(
                        f"a condition in {reduction.function} cannot use the state. Write "
                        "'a if condition else b' as the term."
                    )
                term = Apply("if", (condition.root, term, neutral))
            yield term
        self._repeats = outer

    def _entries(self, reduction: Reduction) -> list[Node]:
        term = reduction.term
        assert isinstance(term.root, Name)
        entries = entries_of(term.root.name, [*self.variables, *self.parameters])
        if not entries:
            raise term.error(
                f"{reduction.function} needs a list, or a range as in {reduction.function}(n[i] "
                f"for i in 1..3). {self._lists_advice(term.root.name)}"
            )
        self._spend(len(entries), term)
        return list(map(Name, entries))

    def _choices(
        self, ranges: Sequence[Range], bound: Bound, repeats: int = 1
    ) -> Iterator[tuple[Bound, list[Expression]]]:
        """Each with the conditions that only the state can decide. `repeats` counts outer ones."""
        if not ranges:
            yield bound, []
            return
        span, *rest = ranges
        if any(span.index in names for names in (bound, self.variables, self.parameters)):
            raise InputError(
                f"{span.first.place or 'In a range'}: the index {span.index} has the name of a "
                "parameter, a variable or another index. Rename it."
            )
        first = self.whole_number(span.first, bound, f"the first value of {span.index}")
        last = self.whole_number(span.last, bound, f"the last value of {span.index}")
        repeats *= max(last - first + 1, 0)
        if repeats > MAX_TERMS:
            raise LimitError(
                f"{span.last.place}: {span.index} in {first}..{last} brings a family past the "
                f"limit of {MAX_TERMS:,} members. Shorten the range, or count alike things with "
                "one variable."
            )
        for value in range(first, last + 1):
            self._spend(1, span.last)
            choice, undecided = {**bound, span.index: value}, []
            if span.condition:
                condition = self._whole(span.condition, choice)
                if self._uses_state(condition):
                    undecided.append(condition)
                elif not self._value(condition):
                    continue
            for inner, conditions in self._choices(rest, choice, repeats):
                yield inner, [*undecided, *conditions]

    def _uses_state(self, expression: Expression) -> bool:
        return any(name in self.variables for name in expression.names())

    def _value(self, expression: Expression) -> Constant:
        if isinstance(expression.root, Number):
            return expression.root.value
        names = [name for name in expression.names() if name not in self.structural]
        if names and self.values_of is None:
            raise expression.error(
                "an index or a range must be a number here. Only a model's file, and a measure "
                "that is added to a model as text, can use its names in one."
            )
        if self.values_of and (new := [name for name in names if name in self.parameters]):
            self.structural.update(self.values_of(new))
        if self._uses_state(expression):
            raise expression.error(
                "this cannot depend on the state. Use a fixed range, and a condition on the state."
            )
        known = dict.fromkeys(self.parameters, Fraction(0)) if names else {}
        return constant_value(expression, {**known, **self.structural})

    def _whole_number(self, expression: Expression, what: str) -> int:
        value = self._value(expression)
        value = without_rounding(value) if isinstance(value, float) else value
        if value != int(value):
            raise expression.error(f"{what} is {as_decimal(value)}. It must be a whole number.")
        return int(value)

    def _extent(self, name: str) -> str:
        indices = self._valid[name]
        return f"{name} runs from {name}[{min(indices)}] to {name}[{max(indices)}]"

    def _lists_advice(self, name: str) -> str:
        return suggestion(name, (other for other in self._valid if "[" not in other), "lists")

    def _spend(self, nodes: int, template: Expression) -> None:
        self._nodes += nodes
        if self._nodes > MAX_NODES:
            raise _too_large(template)


def _member(template: Expression, bound: Bound, root: Node) -> Expression:
    """Averages are told apart by their text, so it says which member of a family this is."""
    indices = ", ".join(f"{index} = {value}" for index, value in bound.items())
    return replace(template, root=root, text=template.text + (indices and f" with {indices}"))


def _first_missing(expression: Expression) -> _Missing | None:
    return next((node for node in leaves(expression.root) if isinstance(node, _Missing)), None)


def _too_large(template: Expression) -> LimitError:
    problem = (
        f"the model's families come to more than the limit of {MAX_NODES:,} names and numbers. "
        "Shorten the ranges, or count alike things with one variable."
    )
    return LimitError(str(template.error(problem)))
