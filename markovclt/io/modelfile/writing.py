"""Write a model that has rules as a model file.

A model that came from the tables of such a file gets those tables back, so that its families stay
families. Any other is written rule by rule. Either way the text is opened before it is saved.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from markovclt._support.notes import warned
from markovclt.errors import InputError, LimitError, MarkovCLTError, listing
from markovclt.expressions.constants import Constant, as_decimal
from markovclt.expressions.lists import nested, stem_of
from markovclt.expressions.operators import is_condition
from markovclt.expressions.parser import parse
from markovclt.expressions.printing import printed
from markovclt.expressions.tree import Apply, Expression, Name, Node, Number, fold
from markovclt.io.modelfile.measure_texts import NotText, measure_text
from markovclt.io.modelfile.schema import ModelFile
from markovclt.io.modelfile.toml import MAX_CHARACTERS, parse_model
from markovclt.io.modelfile.toml_text import comment, toml_text
from markovclt.measures import Measure
from markovclt.models.base import Solvable
from markovclt.models.rule import Rule
from markovclt.models.rule_model import RuleModel
from markovclt.models.starts import INITIAL

_ONE = Number(1.0)


def model_file(model: Solvable, name: str) -> tuple[str, list[str]]:
    """The text of the file called `name`, and notes on what it could not hold."""
    if not isinstance(model, RuleModel):
        raise InputError(
            f"{model.name} lists its transitions and has no rules, so it cannot be a model file. "
            "Write it as an edge list, with a name that ends in .csv."
        )
    _ = model.parameters  # A file has no place for a parameter that awaits its value.
    try:
        text, notes = _as_it_came(model, name) or _rule_by_rule(model, name)
    except MarkovCLTError as error:
        raise type(error)(
            f"{model.name} cannot be written as a model file. {error} Its chain can be exported "
            "instead, to a name that ends in .tra or .drn."
        ) from None
    notes += warned(model.doubts())
    if model.closed_class is not None:
        notes.append(f"The file has every closed class. Add --closed-class {model.closed_class}.")
    return "".join(map(comment, notes)) + text, notes


def _as_it_came(model: RuleModel, name: str) -> tuple[str, list[str]] | None:
    """None if the model has no such tables, or if they no longer describe it."""
    if not isinstance(model.front_end, ModelFile):
        return None
    writer, document = _Writer(model), model.front_end.document
    entries = dict(document.get("measures", {}))
    for added in model.added:
        for key, given in added.items():
            entries |= {key: given} if isinstance(given, str) else writer.measures({key: given})
    kept = _needed(entries, {stem_of(key) for key in model.measures} | model.measures.keys())
    text = toml_text({**document, **writer.parameter_tables(), "measures": kept})
    with suppress(MarkovCLTError):
        names = [key for key in model.measures if key not in writer.left_out]
        if list(_outline(parse_model(text, name), names)) == list(_outline(model, names)):
            return text, writer.notes
    return None


def _needed(entries: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    """The entries with these names, and the earlier ones that they may use."""
    kept: dict[str, Any] = {}
    for key in reversed(list(entries)):
        if key in names:
            kept[key] = entries[key]
            names = names | set(re.findall(r"\w+|(?<=')[^']*(?=')", str(entries[key])))
    return dict(reversed(kept.items()))


def _outline(model: RuleModel, measures: list[str]) -> Iterator[object]:
    """All that decides the model's answers, but for the parameters."""
    rule_set = model.rule_set

    def text(expression: Expression) -> str:
        return printed(expression.root, longest=MAX_CHARACTERS)

    yield list(rule_set.variables), rule_set.unbounded, rule_set.discrete
    yield from map(text, [*rule_set.start_expressions, *rule_set.range_ends])
    for rule in rule_set.rules:
        yield rule.events, list(rule.next), list(map(text, rule.expressions))
    for key in measures:
        yield key in model.measures and measure_text(model.measures[key], {}, text)


def _rule_by_rule(model: RuleModel, name: str) -> tuple[str, list[str]]:
    rule_set, definitions = model.rule_set, model.definitions
    behind = definitions.behind(rule_set.structural)
    shaping = [key for key in definitions if key in behind]
    writer = _Writer(model, definitions.values_of(shaping))
    start = INITIAL if rule_set.starts_unasked else None
    document = {
        "title": model.title or None,
        "time": "discrete" if rule_set.discrete else None,
        "unbounded": list(rule_set.unbounded),
        "start": writer.text(rule_set.start_where) if rule_set.start_where else start,
        **writer.parameter_tables(),
        "state": nested({variable: writer.variable(variable) for variable in rule_set.variables}),
        "transition": list(map(writer.transition, rule_set.rules)),
        "measures": writer.measures(model.measures),
    }
    text = toml_text(document)
    parse_model(text, name)
    return text, writer.notes


@dataclass
class _Writer:
    """Parameters that are `fixed` are written as numbers, since the rules cannot follow them."""

    model: RuleModel
    fixed: Mapping[str, Constant] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    _length: int = 0

    @property
    def notes(self) -> list[str]:
        fixed = ", ".join(f"{name} = {as_decimal(value)}" for name, value in self.fixed.items())
        notes = {
            f"The rules are written for {fixed}, which the file cannot change.": self.fixed,
            f"The format cannot hold these measures: {listing(self.left_out)}.": self.left_out,
        }
        return [note for note, applies in notes.items() if applies]

    def text(self, expression: Expression) -> str:
        """Its own text, if that is in the language of model files and means the same."""
        root = fold(expression.root, self._leaf, _without_neutral)
        text = printed(root)
        with suppress(MarkovCLTError):
            if not self.model.rule_set.notation and printed(parse(expression.text).root) == text:
                text = expression.text
        self._length += len(text)
        if self._length > MAX_CHARACTERS:
            raise LimitError(f"Its rules are past the limit of {MAX_CHARACTERS:,} characters.")
        return text

    def parameter_tables(self) -> dict[str, Any]:
        definitions = self.model.definitions
        # A template can stay one only while the sizes that it uses stay parameters.
        templates = {} if self.fixed else definitions.templates
        texts = {
            name: templates[name].text if name in templates else self.text(definition)
            for name, definition in definitions.items()
            if name not in self.fixed
        }
        parameters = nested(texts)
        whole = [name for name in texts if name in definitions.whole]
        fractional = {stem_of(name) for name in texts if name not in definitions.whole}
        whole = [name if stem_of(name) in fractional else stem_of(name) for name in whole]
        required = [f"{name} >= {n}" for name, n in definitions.least.items() if name in texts]
        required += [f"{name} == 0 or {name} == 1" for name in definitions.truths if name in texts]
        required += [self.text(demand.condition) for demand in definitions.demands]
        return {"whole": list(dict.fromkeys(whole)), "require": required, "parameters": parameters}

    def variable(self, name: str) -> object:
        rule_set = self.model.rule_set
        entry: dict[str, object] = {}
        if not rule_set.start_where:
            entry["initial"] = self.text(rule_set.variables[name])
        if name not in rule_set.ranges:
            return entry["initial"]
        return entry | {"range": list(map(self.text, rule_set.ranges[name]))}

    def transition(self, rule: Rule) -> dict[str, Any]:
        return {
            "event": list(rule.events),
            "when": rule.when.root == _ONE or self.text(rule.when),
            "rate": self.text(rule.rate),
            "next": {name: self.text(value) for name, value in rule.next.items()},
        }

    def measures(self, measures: Mapping[str, Measure]) -> dict[str, str]:
        texts: dict[str, str] = {}
        for name, measure in measures.items():
            earlier = {key: measures[key] for key in texts if key not in self.model.definitions}
            try:
                texts[name] = measure_text(measure, earlier, self.text, self._leaf)
            except NotText:
                self.left_out.append(name)
        return texts

    def _leaf(self, node: Node) -> Node:
        if isinstance(node, Name) and node.name in self.fixed:
            return Number(self.fixed[node.name])
        return node


def _without_neutral(operator: str, parts: list[Node]) -> Node:
    """Rules that act together leave factors of 1, and conditions that always hold."""
    others = [part for part in parts if part != _ONE]
    if len(others) == 1 and (operator == "*" or (operator == "and" and is_condition(others[0]))):
        return others[0]
    return Apply(operator, tuple(parts))
