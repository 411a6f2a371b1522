"""Modules as variables and joints.

An action waits for every module that mentions it, so it is a joint with a part for each of those.
The commands that have no action make one more joint, with a single part.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from markovclt.chains.events import NO_ACTION
from markovclt.errors import InputError, LimitError, brief, suggestion
from markovclt.expressions.constants import simplified
from markovclt.expressions.machine import PROBABILITY_ROUNDING
from markovclt.expressions.tree import Apply, Expression, Number
from markovclt.io.prism.operations import BOOL, DOUBLE, INT, ONE, ZERO
from markovclt.io.prism.scope import Names, Scope
from markovclt.io.prism.syntax import Command, Declaration, Module, Program, Update
from markovclt.models.joints import Combinations, Joint
from markovclt.models.rule import Rule
from markovclt.models.rules import MAX_VARIABLES, RuleSet

_TYPED_ROUNDING = Fraction(1, 100_000)  # what PRISM forgives, as in 0.333333 three times


@dataclass(frozen=True)
class _Instance:
    """A module, or a copy of one. `variables` has the declarations, by their names here."""

    name: str
    scope: Scope
    variables: dict[str, Declaration]
    commands: list[Command]


class Modules:
    """Making one declares the variables, which must come before any term is read."""

    def __init__(self, program: Program, names: Names) -> None:
        self._program, self._names = program, names
        self._shared = _Instance("", Scope(names), self._declared(program.shared, {}), [])
        self._written = dict[str, Module]()
        for module in program.modules:
            if self._written.setdefault(module.name.text, module) is not module:
                problem = f"there is already a module {brief(module.name.text)}. Rename one."
                raise program.source.error(module.name, problem)
        self._instances = [self._instance(module) for module in program.modules]
        self._rescaled: list[str] = []
        self._refuse_too_many_copies()

    @property
    def notes(self) -> list[str]:
        if not self._rescaled:
            return []
        others = f" and {len(self._rescaled) - 1:,} more" if len(self._rescaled) > 1 else ""
        return [
            f"{self._rescaled[0]}{others}: probabilities that sum to 1 only within rounding were "
            "divided by their sum."
        ]

    def rule_set(self) -> RuleSet:
        program, variables, ranges = self._program, {}, {}
        for instance in (self._shared, *self._instances):
            for name, declaration in instance.variables.items():
                variables[name], ends = self._variable(name, declaration, instance.scope)
                if ends:
                    ranges[name] = ends
        rules = Combinations(tuple(self._joints()), drawn=bool(program.discrete))
        if not variables or not rules:
            lacking = "command, such as [] x<5 -> 2 : (x'=x+1);" if variables else "variable."
            raise program.source.error(program.modules[0].name, f"the model needs a {lacking}")
        scope = self._shared.scope
        start = scope.expression(program.start, BOOL, "init") if program.start else None
        return RuleSet(
            variables=variables,
            ranges=ranges,
            unbounded=tuple(name for name in variables if name not in ranges),
            rules=rules,
            discrete=rules.drawn,
            start_where=start,
            starts_unasked=True,
        )

    def _refuse_too_many_copies(self) -> None:
        """Counting the terms is far quicker than reading them, which would also find this."""
        before = self._names.nodes
        for command in (command for instance in self._instances for command in instance.commands):
            self._names.spend(command.size, command.guard)
        self._names.nodes = before

    def _instance(self, module: Module) -> _Instance:
        name, source = module.name.text, self._program.source
        if module.base is None:
            variables = self._declared(module.variables, {})
            return _Instance(name, self._shared.scope, variables, module.commands)
        base = self._written.get(module.base.text)
        if base is None or base.base:
            written = [key for key, other in self._written.items() if not other.base]
            advice = suggestion(module.base.text, written, "modules")
            problem = f"{brief(module.base.text)} is not a module that is written out. {advice}"
            raise source.error(module.base, problem)
        renamed = dict[str, str]()
        for old, new in module.renamed:
            if old.text in renamed:
                raise source.error(old, f"{old.text} is renamed twice. Keep one.")
            for token in (old, new):
                if token.text in self._names.shorthands:
                    problem = "formulas are expanded before renaming. Rename what it uses."
                    raise source.error(token, f"{token.text} is a formula, and {problem}")
            renamed[old.text] = new.text
        declarations = [replace(declaration, name=module.name) for declaration in base.variables]
        variables = self._declared(declarations, renamed, base)
        return _Instance(name, Scope(self._names, renamed, name), variables, base.commands)

    def _declared(
        self, declarations: list[Declaration], renamed: dict[str, str], base: Module | None = None
    ) -> dict[str, Declaration]:
        found = {}
        for declaration, original in zip(
            declarations, base.variables if base else declarations, strict=True
        ):
            name = renamed.get(original.name.text, original.name.text)
            advice = "A copy needs a new name for each variable." if base else "Rename one."
            self._names.claim(name, declaration, advice)
            self._names.variables[name], found[name] = declaration.type, declaration
            if len(self._names.variables) > MAX_VARIABLES:
                raise LimitError(
                    f"{self._names.places[name]}: the model is past the limit of {MAX_VARIABLES:,} "
                    "variables. Count alike things with one variable."
                )
        return found

    def _variable(
        self, name: str, declaration: Declaration, scope: Scope
    ) -> tuple[Expression, tuple[Expression, Expression] | None]:
        """The initial value, and the range if there is one."""
        place, given = self._names.places[name], declaration.value
        ends = [scope.expression(end, INT, "a range", constant=True) for end in declaration.range]
        if declaration.type == BOOL:
            ends = [Expression(ZERO, "false", place), Expression(ONE, "true", place)]
        initial = ends[0] if ends else Expression(ZERO, "0", place)
        if given:
            role = f"the initial value of {name}"
            initial = scope.expression(given, declaration.type, role, constant=True)
            if self._program.start:
                raise initial.error(f"{role} clashes with init ... endinit. Move it there.")
        return initial, (ends[0], ends[1]) if ends else None

    def _joints(self) -> Iterator[Joint]:
        parts: dict[str, dict[str, list[Rule]]] = {}
        for instance in self._instances:
            for command in instance.commands:
                action = instance.scope.renamed.get(command.action, command.action)
                part = parts.setdefault(action, {}).setdefault(action and instance.name, [])
                part += self._rules(command, action, instance)
        return (Joint(tuple(map(tuple, by_module.values()))) for by_module in parts.values())

    def _rules(self, command: Command, action: str, instance: _Instance) -> list[Rule]:
        scope, place = instance.scope, instance.scope.place(command.guard, command.opening)
        when = scope.expression(command.guard, BOOL, "a guard")
        rates = [
            scope.expression(update.rate, DOUBLE, "a rate")
            if update.rate
            else Expression(ONE, "1", place)
            for update in command.updates
        ]
        if self._program.discrete:
            rates = self._without_rounding(rates, place)
        return [
            Rule((action or NO_ACTION,), when, rate, self._changes(update, action, instance), place)
            for rate, update in zip(rates, command.updates, strict=True)
        ]

    def _without_rounding(self, rates: list[Expression], place: str) -> list[Expression]:
        values = [simplified(rate, {}) for rate in rates]
        numbers = [
            v.value for v in values if isinstance(v, Number) and isinstance(v.value, Fraction)
        ]
        total = sum(numbers, Fraction(0))
        if len(numbers) < len(rates) or not 0 < abs(total - 1) <= _TYPED_ROUNDING:
            return rates
        if abs(total - 1) > PROBABILITY_ROUNDING:
            self._rescaled.append(place)
        return [replace(rate, root=Apply("/", (rate.root, Number(total)))) for rate in rates]

    def _changes(self, update: Update, action: str, instance: _Instance) -> dict[str, Expression]:
        scope, changes = instance.scope, {}
        for token, term in update.assignments:
            name, place = scope.renamed.get(token.text, token.text), scope.place(term, token)
            if problem := self._why_not(name, action, instance):
                raise InputError(f"{place}: {problem}")
            if name in changes:
                raise InputError(f"{place}: {name} is updated twice at once. Keep one.")
            value = scope.expression(term, self._names.variables[name], f"the new value of {name}")
            changes[name] = replace(value, text=f"{token.text}'={term.text}", place=place)
        return changes

    def _why_not(self, name: str, action: str, instance: _Instance) -> str:
        """Why a command may not update a variable; empty if it may."""
        variables = self._names.variables
        if name not in variables:
            return f"{brief(name)} is not a variable. {suggestion(name, variables, 'variables')}"
        if name in self._shared.variables:
            problem = f"a command with an action cannot update the global variable {name}."
            return action and f"{problem} Drop the action, or move {name} into the module."
        if name not in instance.variables:
            return (
                f"{name} belongs to another module, so {instance.name} cannot update it. "
                "Synchronise the two on an action, or make it global."
            )
        return ""
