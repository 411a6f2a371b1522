"""Check a model file's structure and names, and parse its expressions."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from markovclt.chains.data import TIMES
from markovclt.errors import InputError, LimitError, brief, suggestion
from markovclt.expressions.constants import require_names
from markovclt.expressions.parser import KEYWORDS, NAME, as_expression
from markovclt.expressions.tree import Expression
from markovclt.io.modelfile.places import Places
from markovclt.measures import Measure
from markovclt.models.parameters import Definitions
from markovclt.models.rule import Rule
from markovclt.models.rule_model import RuleModel
from markovclt.models.rules import RuleSet

FORMAT_VERSION = 1
MAX_MEASURES = 500

_TOP_KEYS = (
    "format_version",
    "title",
    "time",
    "unbounded",
    "whole",
    "parameters",
    "state",
    "transition",
    "measures",
)
_TRANSITION_KEYS = ("event", "when", "rate", "next")


def build_model(document: Mapping[str, Any], name: str, text: str = "") -> RuleModel:
    """The model that a dict with the structure of a model file describes.

    `name` stands for the file in messages, and its `text`, if it has any, gives them line numbers.
    """
    at = Places(name, text)
    _check_version(document.get("format_version", 1), at)
    _check_keys(document, _TOP_KEYS, at)
    expressions = _named_expressions(document, "parameters", at)
    whole = _text_list(document.get("whole", []), at("whole"))
    for parameter in whole:
        _require_parameter(parameter, expressions, _table(document, "state", at), at("whole"))
    return RuleModel.written_by(
        partial(_rule_set, document, at),
        Definitions(expressions, whole),
        name=name,
        title=str(document.get("title", "")),
    )


def _rule_set(document: Mapping[str, Any], at: Places, definitions: Definitions) -> RuleSet:
    """The front end: everything in the file but its parameters."""
    variables = _named_expressions(document, "state", at)
    if not variables:
        raise InputError(f"{at()}: there is no state variable. Add a [state] table, such as n = 0.")
    for name in variables.keys() & definitions.keys():
        raise InputError(f"{at('state', name)}: {brief(name)} is also a parameter. Rename one.")
    known = {**definitions, **variables}
    entries = enumerate(_transition_tables(document, at), 1)
    rules = tuple(_rule(entry, number, variables, known, at) for number, entry in entries)
    unbounded = _text_list(document.get("unbounded", []), at("unbounded"))
    for name in unbounded:
        _require_variable(name, variables, at("unbounded"))
    rule_set = RuleSet(
        variables=variables, rules=rules, unbounded=unbounded, discrete=_is_discrete(document, at)
    )
    return replace(rule_set, measures=_measures(document, rule_set, definitions, at))


def _transition_tables(document: Mapping[str, Any], at: Places) -> list[dict[str, Any]]:
    entries = document.get("transition")
    if entries and isinstance(entries, list) and all(isinstance(e, dict) for e in entries):
        return entries
    raise InputError(
        f"{at('transition')}: expected one or more transitions, each starting with "
        "[[transition]] in double brackets."
    )


def _is_discrete(document: Mapping[str, Any], at: Places) -> bool:
    time = document.get("time", "continuous")
    if time not in TIMES:
        raise InputError(f'{at("time")}: expected "continuous" or "discrete"; got {brief(time)}.')
    return time == "discrete"


def _measures(
    document: Mapping[str, Any], rule_set: RuleSet, definitions: Definitions, at: Places
) -> dict[str, Measure]:
    texts = _table(document, "measures", at)
    if len(texts) > MAX_MEASURES:
        raise LimitError(
            f"{at('measures')}: {len(texts):,} measures is past the limit of {MAX_MEASURES}. "
            "Ask for fewer at a time."
        )
    measures: dict[str, Measure] = {}
    for name, text in texts.items():
        place = at("measures", name)
        if not isinstance(text, str):
            raise InputError(
                f'{place}: expected text such as "time_average(n)", not {brief(text)}.'
            )
        measures[name] = rule_set.read_measure(text, place, measures, definitions)
    return measures


def _check_version(version: object, at: Places) -> None:
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"{at('format_version')}: expected a whole number such as 1.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{at('format_version')}: the file has format version {version}, newer than the "
            f"version {FORMAT_VERSION} that this markovclt reads. Upgrade markovclt."
        )


def _check_keys(
    table: Mapping[str, Any], known: Collection[str], at: Places, *path: str | int
) -> None:
    for key in table:
        if key not in known:
            advice = suggestion(key, known, "keys")
            if key in _TOP_KEYS:
                advice = "It belongs at the top of the file, above the first table."
            raise InputError(f"{at(*path, key)}: the key {brief(key)} is unknown here. {advice}")


def _table(document: Mapping[str, Any], key: str, at: Places) -> dict[str, Any]:
    table = document.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f"{at(key)}: expected a table that starts with [{key}].")
    misplaced = {name: None for name in ("unbounded", "whole") if isinstance(table.get(name), list)}
    # A parameter may be called time, and may even be defined as another that is called discrete.
    time = table.get("time")
    if time in TIMES and time not in _names_in(document):
        misplaced["time"] = None
    _check_keys(misplaced, (), at, key)
    return table


def _names_in(document: Mapping[str, Any]) -> set[str]:
    tables = (document.get(key) for key in ("parameters", "measures"))
    return {name for table in tables if isinstance(table, dict) for name in table}


def _named_expressions(document: Mapping[str, Any], key: str, at: Places) -> dict[str, Expression]:
    table = _table(document, key, at)
    for name in table:
        if not NAME.fullmatch(name) or name in KEYWORDS:
            raise InputError(
                f"{at(key, name)}: {brief(name)} cannot be a name. Use letters, digits and "
                f"underscores, start with a letter, and avoid {', '.join(KEYWORDS)}."
            )
    return {name: as_expression(value, at(key, name)) for name, value in table.items()}


def _text_list(value: object, place: str) -> tuple[str, ...]:
    items: Collection[Any] = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, str) and item for item in items):
        raise InputError(
            f"{place}: expected a name in quotes, or a list of them; got {brief(value)}."
        )
    return tuple(dict.fromkeys(items))


def _require_variable(name: str, variables: Collection[str], place: str) -> None:
    if name not in variables:
        advice = suggestion(name, variables, "variables")
        raise InputError(f"{place}: {brief(name)} is not a state variable. {advice}")


def _require_parameter(
    name: str, parameters: Collection[str], variables: Collection[str], place: str
) -> None:
    if name in variables:
        raise InputError(
            f"{place}: {brief(name)} is a state variable, and those are always whole. "
            "List only parameters."
        )
    if name not in parameters:
        advice = suggestion(name, parameters, "parameters")
        raise InputError(f"{place}: {brief(name)} is not a parameter. {advice}")


def _rule(
    entry: dict[str, Any],
    number: int,
    variables: Collection[str],
    known: Mapping[str, Any],
    at: Places,
) -> Rule:
    path = ("transition", number)
    _check_keys(entry, _TRANSITION_KEYS, at, *path)
    if "rate" not in entry:
        raise InputError(f'{at(*path)}: the rate is missing. Add a line such as rate = "lam".')
    updates = entry.get("next", {})
    if not isinstance(updates, dict):
        raise InputError(f'{at(*path, "next")}: expected a table such as next = {{ n = "n + 1" }}.')
    for name in updates:
        _require_variable(name, variables, at(*path, "next"))
    rule = Rule(
        events=_text_list(entry.get("event", []), at(*path, "event")),
        when=as_expression(entry.get("when", True), at(*path, "when")),
        rate=as_expression(entry["rate"], at(*path, "rate")),
        next={k: as_expression(value, at(*path, "next", k)) for k, value in updates.items()},
        place=at(*path),
    )
    for expression in rule.expressions:
        require_names(expression, known)
    return rule
