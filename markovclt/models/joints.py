"""Rules that act together, kept as a product so that their combinations need not be written out.

A joint has parts, and each part has rules. Each way of taking from every part one rule that
applies is a transition: the rates multiply, and all the updates are made at once. Ordinary rules
are a joint with one part. Fifteen parts of three rules have 14 million combinations, so
exploration works on the parts. The other back ends ask for the combinations, within a limit.

A command is a run of rules in one part that share their `when`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import groupby, product
from typing import Any

from markovclt.errors import LimitError, brief
from markovclt.expressions.tree import Apply, Expression, Node, Number, joined
from markovclt.models.rule import Rule

MAX_COMBINATIONS = 10_000

_ZERO, _ONE = Number(Fraction(0)), Number(Fraction(1))


@dataclass(frozen=True, eq=False)
class Joint:
    """The rules of a joint with several parts all have the same events."""

    parts: tuple[tuple[Rule, ...], ...]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.parts))

    @property
    def first(self) -> Rule:
        return self.parts[0][0]


@dataclass(frozen=True, eq=False)
class Combinations(Sequence[Rule]):
    """The rules that some joints amount to, written out when they are first asked for.

    If they are `drawn`, time is discrete and the probabilities of each command sum to 1. At each
    step, one of the combinations of commands that apply is drawn, each with the same chance.
    """

    joints: tuple[Joint, ...]
    drawn: bool = False

    @staticmethod
    def of(rules: Sequence[Rule]) -> Combinations:
        if isinstance(rules, Combinations):
            return rules
        return Combinations((Joint((tuple(rules),)),) if rules else ())

    def __bool__(self) -> bool:
        return bool(self.joints)

    def __len__(self) -> int:
        return len(self._written_out)

    def __getitem__(self, position: Any) -> Any:
        return self._written_out[position]

    @cached_property
    def factors(self) -> list[Rule]:
        """The rules of all the parts."""
        return [rule for joint in self.joints for part in joint.parts for rule in part]

    @cached_property
    def few(self) -> bool:
        """Whether they can be written out."""
        return sum(joint.size for joint in self.joints) <= MAX_COMBINATIONS + len(self.factors)

    def numbering(self) -> tuple[list[int], list[tuple[str, ...]]]:
        """A number for each of the `factors`, and the events of each kind of transition.

        A transition's kind is the sum of the numbers of its rules. That is its position in this
        sequence, unless the sequence is too long to be written out.
        """
        numbers: list[int] = []
        events: list[tuple[str, ...]] = []
        for joint in self.joints:
            offset, stride = len(events), joint.size if self.few or len(joint.parts) == 1 else 0
            kinds_per_rule = stride // len(joint.parts[0])
            events += [rule.events for rule in joint.parts[0] for _ in range(kinds_per_rule)]
            events += [] if stride else [joint.first.events]
            for part in joint.parts:
                stride //= len(part)
                numbers += [offset + k * stride for k in range(len(part))]
                offset = 0
        return numbers, events

    def only_where(self, condition: Node) -> Combinations:
        """The same rules, with this condition added to each."""

        def narrowed(part: Sequence[Rule]) -> Iterable[Rule]:
            for when, rules in groupby(part, lambda rule: rule.when):
                narrow = replace(when, root=Apply("and", (condition, when.root)))
                yield from (replace(rule, when=narrow) for rule in rules)

        joints = (Joint((tuple(narrowed(j.parts[0])), *j.parts[1:])) for j in self.joints)
        return replace(self, joints=tuple(joints))

    @cached_property
    def choices(self) -> Node:
        """How many combinations of commands apply in a state."""
        return self._sum_of_products(lambda part: [when.root for when in commands(part)])

    def total_rate(self) -> Node:
        """The sum of the rates of the combinations that apply in a state."""
        total = self._sum_of_products(lambda part: [r.where_it_applies(r.rate.root) for r in part])
        return self._shared_out(total)

    def _sum_of_products(self, terms: Callable[[Sequence[Rule]], list[Node]]) -> Node:
        def of_joint(joint: Joint) -> Node:
            value = joined("*", [joined("+", terms(part)) for part in joint.parts])
            if len(joint.parts) == 1:
                return value
            # A part's rates may be undefined where another part holds it up.
            ready = [joined("or", [when.root for when in commands(part)]) for part in joint.parts]
            return Apply("if", (joined("and", ready), value, _ZERO))

        return joined("+", [of_joint(joint) for joint in self.joints])

    def _shared_out(self, rate: Node) -> Node:
        return Apply("/", (rate, Apply("max", (self.choices, _ONE)))) if self.drawn else rate

    @cached_property
    def _written_out(self) -> tuple[Rule, ...]:
        if not self.few:
            largest = max(self.joints, key=lambda joint: joint.size).first
            raise LimitError(
                f"{largest.place}: the commands of the action {brief(largest.events[0])} combine "
                f"in too many ways. Formulas, sensitivities and unbounded variables need a rule "
                f"for each way, and the limit is {MAX_COMBINATIONS:,}. Use fewer modules, or ask "
                "for numbers only."
            )
        chosen = (rules for joint in self.joints for rules in product(*joint.parts))
        return tuple(map(self._combined, chosen))

    def _combined(self, rules: Sequence[Rule]) -> Rule:
        rate = _together("*", [rule.rate for rule in rules])
        return replace(
            rules[0],
            when=_together("and", [rule.when for rule in rules]),
            rate=replace(rate, root=self._shared_out(rate.root)),
            next={name: value for rule in rules for name, value in rule.next.items()},
        )


def commands(part: Sequence[Rule]) -> list[Expression]:
    """The condition of each command in a part."""
    return [when for when, _ in groupby(part, lambda rule: rule.when)]


def _together(operator: str, expressions: Sequence[Expression]) -> Expression:
    if len(expressions) == 1:
        return expressions[0]
    text = f" {operator} ".join(f"({expression.text})" for expression in expressions)
    return Expression(joined(operator, [e.root for e in expressions]), text, expressions[0].place)
