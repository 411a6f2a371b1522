"""Check a model file's structure and names, and parse its expressions."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from markovclt.chains.data import TIMES
from markovclt.errors import InputError, LimitError, brief, suggestion
from markovclt.expressions.constants import require_names
from markovclt.expressions.families import MAX_TERMS, Families
from markovclt.expressions.lists import entries_of, entry_name, flattened, is_list, stem_of
from markovclt.expressions.parser import as_expression, parse, parse_template
from markovclt.expressions.tree import Expression
from markovclt.io.modelfile.keys import TOP_KEYS, check_keys, members, require_name, text_list
from markovclt.io.modelfile.places import Places
from markovclt.io.modelfile.state import Variable, require_few_variables, variables_of
from markovclt.io.modelfile.transitions import Transitions, require_variable
from markovclt.measures import Measure, measure_of
from markovclt.models.parameters import Definitions, Demand
from markovclt.models.rule import Rule
from markovclt.models.rule_model import RuleModel
from markovclt.models.rules import RuleSet
from markovclt.models.starts import INITIAL

FORMAT_VERSION = 1
MAX_MEASURES = 500

_LISTS_ON_TOP = ("unbounded", "whole", "require")


def build_model(document: Mapping[str, Any], name: str, text: str = "") -> RuleModel:
    """The model that a dict with the structure of a model file describes.

    `name` stands for the file in messages, and its `text`, if it has any, gives them line numbers.
    """
    at = Places(name, text)
    _check_version(document.get("format_version", 1), at)
    check_keys(document, TOP_KEYS, at)
    file = ModelFile(document, at)
    title = str(document.get("title", ""))
    return RuleModel.written_by(file, file.definitions(), name=name, title=title)


@dataclass(frozen=True, eq=False)
class ModelFile:
    """The front end: calling it reads everything in the file but its parameters."""

    document: Mapping[str, Any]
    at: Places

    @property
    def has_families(self) -> bool:
        values = [*self._table("parameters").values(), *self._table("state").values()]
        entries = [*self._transition_tables(), *self._table("measures").values()]
        return any(is_list(value) or isinstance(value, dict) for value in values) or any(
            isinstance(entry, dict) and "for" in entry for entry in entries
        )

    def definitions(self) -> Definitions:
        expressions: dict[str, Expression] = {}
        for name, given in self._table("parameters").items():
            require_name(name, place := self.at("parameters", name))
            for key, value in flattened(name, given, place).items():
                expressions[key] = as_expression(value, place, parse_template)
        whole = []
        for name in text_list(self.document.get("whole", []), place := self.at("whole")):
            whole += entries_of(name, expressions) or [self._parameter(name, expressions, place)]
        demands = tuple(self._demands(expressions))
        return Definitions(expressions, tuple(whole), demands=demands).written_out()

    def __call__(self, definitions: Definitions) -> RuleSet:
        families = definitions.families()
        declared = self._variables(families)
        variables = {variable.name: variable.initial for variable in declared}
        families = families.with_variables(variables)
        rule_set = RuleSet(
            variables=variables,
            ranges={variable.name: variable.ends for variable in declared if variable.ends},
            rules=self._rules(families, {**definitions, **variables}),
            discrete=self._is_discrete(),
        )
        rule_set = replace(rule_set, unbounded=tuple(dict.fromkeys(self._unbounded(rule_set))))
        rule_set = self._started(rule_set, families)
        measures = self._measures(rule_set, definitions, families)
        return replace(rule_set, measures=measures, structural=dict(families.structural))

    def _demands(self, parameters: Mapping[str, Expression]) -> Iterator[Demand]:
        place = self.at("require")
        for text in text_list(self.document.get("require", []), place, "a condition"):
            require_names(condition := parse(text, place), parameters)
            yield Demand(condition, f"The model requires that {text}.")

    def _variables(self, families: Families) -> list[Variable]:
        declared: list[Variable] = []
        parameters = set(map(stem_of, families.parameters))
        for name, given in self._table("state").items():
            require_name(name, place := self.at("state", name))
            if name in parameters:
                raise InputError(f"{place}: {brief(name)} is also a parameter. Rename one.")
            declared += variables_of(name, given, families, self.at)
            if isinstance(given, dict | list):
                require_few_variables(len(declared), place)
        if not declared:
            raise InputError(
                f"{self.at()}: there is no state variable. Add a [state] table, such as n = 0."
            )
        return declared

    def _rules(self, families: Families, known: Mapping[str, object]) -> tuple[Rule, ...]:
        reader = Transitions(families, known, self.at, indexed_events=self.has_families)
        rules: list[Rule] = []
        for number, entry in enumerate(self._transition_tables(), 1):
            rules += reader.rules(entry, number)
            if len(rules) - number > MAX_TERMS:
                raise LimitError(
                    f"{self.at('transition', number)}: the families are past the limit of "
                    f"{MAX_TERMS:,} transitions in all. Shorten the ranges."
                )
        return tuple(rules)

    def _transition_tables(self) -> list[dict[str, Any]]:
        entries = self.document.get("transition")
        if entries and isinstance(entries, list) and all(isinstance(e, dict) for e in entries):
            return entries
        raise InputError(
            f"{self.at('transition')}: expected one or more transitions, each starting with "
            "[[transition]] in double brackets."
        )

    def _unbounded(self, rule_set: RuleSet) -> Iterator[str]:
        for given in text_list(self.document.get("unbounded", []), place := self.at("unbounded")):
            for name in entries_of(given, rule_set.variables) or [given]:
                require_variable(name, rule_set.variables, place)
                if name in rule_set.ranges:
                    raise InputError(f"{place}: {name} has a range too. Keep one or the other.")
                yield name

    def _started(self, rule_set: RuleSet, families: Families) -> RuleSet:
        start = self.document.get("start")
        if start is None or start == INITIAL:
            return replace(rule_set, starts_unasked=start is not None)
        condition = families.written_out(as_expression(start, self.at("start"), parse_template))
        for name in rule_set.variables:
            if name not in rule_set.ranges:
                raise condition.error(
                    f'a start is "{INITIAL}", or a condition on variables that all have ranges. '
                    f"Give {name} one, as in {stem_of(name)} = {{ range = [0, 9] }}."
                )
        return replace(rule_set, starts_unasked=True, start_where=condition)

    def _is_discrete(self) -> bool:
        time = self.document.get("time", "continuous")
        if time not in TIMES:
            problem = f'expected "continuous" or "discrete"; got {brief(time)}.'
            raise InputError(f"{self.at('time')}: {problem}")
        return time == "discrete"

    def _measures(
        self, rule_set: RuleSet, definitions: Definitions, families: Families
    ) -> dict[str, Measure]:
        table = self._table("measures")
        self._require_few_measures(len(table))
        measures: dict[str, Measure] = {}
        for name, given in table.items():
            place, entry = self.at("measures", name), {"value": given}
            if isinstance(given, dict) and "for" in given:
                check_keys(entry := given, ("for", "value"), self.at, "measures", name)
            if not isinstance(text := entry.get("value"), str):
                raise InputError(
                    f'{place}: expected text such as "time_average(n)", or a family such as '
                    f'{{ for = "i in 1..N", value = "time_average(n[i])" }}; got {brief(given)}.'
                )
            template, family = parse_template(text, place, averages=True), {}
            found = members(entry, families, place)
            self._require_few_measures(len(measures) + len(found))
            usable = {key: value for key, value in measures.items() if key not in definitions}
            for bound in found:
                measure = measure_of(families.written_out(template, bound).root, usable)
                rule_set.check_measure(measure, place, measures, definitions)
                family[entry_name(name, bound.values())] = measure
            measures |= family
        return measures

    def _require_few_measures(self, count: int) -> None:
        if count > MAX_MEASURES:
            raise LimitError(
                f"{self.at('measures')}: {count:,} measures is past the limit of {MAX_MEASURES}. "
                "Ask for fewer at a time."
            )

    def _table(self, key: str) -> dict[str, Any]:
        table = self.document.get(key, {})
        if not isinstance(table, dict):
            raise InputError(f"{self.at(key)}: expected a table that starts with [{key}].")
        misplaced = {name: None for name in _LISTS_ON_TOP if is_list(table.get(name))}
        # A parameter may be called time, and may be defined as another that is called discrete.
        time = table.get("time")
        if time in TIMES and time not in self._names():
            misplaced["time"] = None
        check_keys(misplaced, (), self.at, key)
        return table

    def _names(self) -> set[str]:
        tables = (self.document.get(key) for key in ("parameters", "measures"))
        return {name for table in tables if isinstance(table, dict) for name in table}

    def _parameter(self, name: str, parameters: Collection[str], place: str) -> str:
        if name in self._table("state"):
            raise InputError(
                f"{place}: {brief(name)} is a state variable, and those are always whole. "
                "List only parameters."
            )
        if name not in parameters:
            advice = suggestion(name, parameters, "parameters")
            raise InputError(f"{place}: {brief(name)} is not a parameter. {advice}")
        return name


def _check_version(version: object, at: Places) -> None:
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"{at('format_version')}: expected a whole number such as 1.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{at('format_version')}: the file has format version {version}, newer than the "
            f"version {FORMAT_VERSION} that this markovclt reads. Upgrade markovclt."
        )
