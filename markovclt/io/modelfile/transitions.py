"""A [[transition]] table: one rule, or one for each member of its family."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from markovclt.errors import InputError, brief, suggestion
from markovclt.expressions.constants import require_names
from markovclt.expressions.families import Bound, Families
from markovclt.expressions.lists import entries_of
from markovclt.expressions.parser import NAME, as_expression, parse, parse_template
from markovclt.expressions.templates import Element
from markovclt.expressions.tree import Expression, Name, Number
from markovclt.io.modelfile.keys import check_keys, members, text_list
from markovclt.io.modelfile.places import Places
from markovclt.models.rule import Rule

_KEYS = ("for", "event", "when", "rate", "next")
_INDEXED = re.compile(rf"{NAME.pattern}\[.*\]")


@dataclass(frozen=True)
class Transitions:
    """Reads the tables of one file. Where it has no families, an event's name is only text."""

    families: Families
    known: Mapping[str, object]
    at: Places
    indexed_events: bool

    def rules(self, entry: dict[str, Any], number: int) -> list[Rule]:
        template = self._template(entry, ("transition", number))
        events = [self._event(name, template.place) for name in template.events]
        targets = [self._target(key, value.place) for key, value in template.next.items()]
        rules = []
        for bound in members(entry, self.families, self.at("transition", number, "for")):
            when = self.families.written_out(template.when, bound)
            # What a member cannot do may name an entry that does not exist.
            if when is template.when or when.root != Number(0.0):
                rules.append(self._member(replace(template, when=when), events, targets, bound))
        return rules or [self._idle(events, template.place)]

    def _template(self, entry: dict[str, Any], path: tuple[str, int]) -> Rule:
        at = self.at
        check_keys(entry, _KEYS, at, *path)
        if "rate" not in entry:
            raise InputError(f'{at(*path)}: the rate is missing. Add a line such as rate = "lam".')
        updates = entry.get("next", {})
        if not isinstance(updates, dict):
            raise InputError(
                f'{at(*path, "next")}: expected a table such as next = {{ n = "n + 1" }}.'
            )

        def read(value: object, *keys: str) -> Expression:
            return as_expression(value, at(*path, *keys), parse_template)

        return Rule(
            events=text_list(entry.get("event", []), at(*path, "event")),
            when=read(entry.get("when", True), "when"),
            rate=read(entry["rate"], "rate"),
            next={key: read(value, "next", key) for key, value in updates.items()},
            place=at(*path),
        )

    def _event(self, name: str, place: str) -> str | Element:
        if self.indexed_events and _INDEXED.fullmatch(name):
            root = parse_template(name, place).root
            return root if isinstance(root, Element) else name
        return name

    def _target(self, key: str, place: str) -> Expression:
        if _INDEXED.fullmatch(key):
            return parse_template(key, place)
        require_variable(key, self.families.variables, place)
        return Expression(Name(key, quoted=True), key, place)

    def _member(
        self, template: Rule, events: list[str | Element], targets: list[Expression], bound: Bound
    ) -> Rule:
        families, updates = self.families, {}
        for target, value in zip(targets, template.next.values(), strict=True):
            written = families.written_out(target, bound)
            if not isinstance(written.root, Name):
                raise written.error(
                    "the variable to change must not depend on the state. Add a range, such as "
                    'for = "i in 1..N", and choose its member under when.'
                )
            require_variable(name := written.root.name, families.variables, target.place)
            if name in updates:
                raise written.error(
                    f"{name} is given two new values. Leave this case out of the range, as in "
                    'for = "i in 1..N, j in 1..N if j != i".'
                )
            updates[name] = families.written_out(value, bound)
        names: list[str] = []
        for event in events:
            names += (
                [event] if isinstance(event, str) else [event.name, families.name_of(event, bound)]
            )
        rate = families.written_out(template.rate, bound)
        rule = Rule(tuple(dict.fromkeys(names)), template.when, rate, updates, template.place)
        for expression in rule.expressions:
            require_names(expression, self.known)
        return rule

    def _idle(self, events: list[str | Element], place: str) -> Rule:
        """A family may have no members for some sizes, and measures may still count its events."""
        names = dict.fromkeys(e if isinstance(e, str) else e.name for e in events)
        return Rule(tuple(names), parse("false", place), parse("0", place), {}, place)


def require_variable(name: str, variables: Collection[str], place: str) -> None:
    if name in variables:
        return
    if entries := entries_of(name, variables):
        raise InputError(f'{place}: {name} is an array. Name one entry, as in "{entries[0]}".')
    advice = suggestion(name, variables, "variables")
    raise InputError(f"{place}: {brief(name)} is not a state variable. {advice}")
