"""From the text of a PRISM model, and perhaps of its properties, to a model with rules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from markovclt.chains.events import NO_ACTION
from markovclt.errors import InputError, brief, listing
from markovclt.expressions.operators import JUMPING
from markovclt.expressions.tree import Apply, Expression, Name, Node, Number, fold, joined, leaves
from markovclt.io.prism.modules import Modules
from markovclt.io.prism.notation import Notation
from markovclt.io.prism.operations import BOOL, DOUBLE, INT, ZERO, Typed
from markovclt.io.prism.properties import Property, parse_properties
from markovclt.io.prism.rewards import reward_measures
from markovclt.io.prism.scope import Names, Scope
from markovclt.io.prism.syntax import Program, parse_program
from markovclt.io.prism.tokens import Source
from markovclt.measures import (
    EventRate,
    Measure,
    TimeAverage,
    all_reward_expressions,
    measure_of,
    tree_of,
)
from markovclt.models.parameters import Definitions
from markovclt.models.rule_model import RuleModel
from markovclt.models.rules import RuleSet

MAX_OWN_MEASURES = 100

_SKIPPED_SHOWN = 50


def read_prism(source: Source, properties: Source | None = None) -> RuleModel:
    program = parse_program(source)
    asked = parse_properties(properties, program) if properties else []
    names = _declared(program)
    modules, scope = Modules(program, names), Scope(names)
    rule_set = modules.rule_set()
    names.built_in |= _built_in_labels(rule_set)
    constants = _constants(program, scope)
    for shorthand in names.shorthands:
        scope.lookup(shorthand)  # One that nothing uses is checked too.
    notation = Notation(scope, reward_measures(program, scope, rule_set.events))
    labels = {}
    for label in program.labels:
        assert label.value
        condition = scope.expression(label.value, BOOL, "a label")
        if label.source is source:
            labels[label.name.word] = Measure(TimeAverage(replace(condition, text=label.name.text)))
    actions = {a: Measure(EventRate((a,))) for a in rule_set.events if a != NO_ACTION}
    notes = modules.notes
    taken = _property_measures(asked, notation, properties, notes) if properties else {}
    measures = _under_free_names(
        {"property": taken, "reward": notation.rewards, "label": labels, "rate": actions}, notes
    )
    rule_set = replace(rule_set, measures=measures, notation=notation)
    definitions = _without_spare(constants, rule_set)
    model = RuleModel.written_by(
        partial(_whatever_the_values, rule_set), definitions, name=source.name
    )
    return replace(model, notes=tuple(notes))


def _whatever_the_values(rule_set: RuleSet, definitions: Definitions) -> RuleSet:
    return rule_set


def _declared(program: Program) -> Names:
    names = Names()
    for constant in program.constants:
        names.claim(constant.name.text, constant)
        names.constants[constant.name.text] = constant.type
    for shorthand in (*program.formulas, *program.labels):
        assert shorthand.value
        names.claim(shorthand.name.text, shorthand)
        names.shorthands[shorthand.name.text] = shorthand.value
    return names


def _built_in_labels(rule_set: RuleSet) -> dict[str, Typed]:
    tests: list[Node] = [
        Apply("==", (Name(n), value.root)) for n, value in rule_set.variables.items()
    ]
    start = rule_set.start_where.root if rule_set.start_where else joined("and", tests)
    stuck = Apply("==", (rule_set.combinations.choices, ZERO))
    return {"init": Typed(start, BOOL), "deadlock": Typed(stuck, BOOL)}


def _constants(program: Program, scope: Scope) -> Definitions:
    expressions = {}
    for constant in program.constants:
        name, role = constant.name.text, f"the constant {constant.name.text}"
        if constant.value is None:
            expressions[name] = Expression(ZERO, "", scope.names.places[name])
            continue
        value = expressions[name] = scope.expression(
            constant.value, constant.type, role, constant=True
        )
        if constant.type == INT and isinstance(value.root, Number) and value.root.value % 1:
            raise value.error(f"{role} is an int. Declare it as const double {name}.")
    types = scope.names.constants
    definitions = Definitions(
        expressions,
        whole=tuple(name for name in types if types[name] != DOUBLE),
        truths=tuple(name for name in types if types[name] == BOOL),
        unset=tuple(c.name.text for c in program.constants if c.value is None),
    )
    _ = definitions.order  # Constants that define each other are refused at once.
    return definitions


def _without_spare(constants: Definitions, rule_set: RuleSet) -> Definitions:
    """Without the open constants that nothing needs, such as the time bound of a property."""
    measures = rule_set.measures.values()
    expressions = [
        *rule_set.expressions,
        *rule_set.start_expressions,
        *rule_set.range_ends,
        *all_reward_expressions(measures),
        *(Expression(tree_of(measure), "") for measure in measures),
    ]
    needed = constants.behind({name for e in expressions for name in e.names()} & constants.keys())
    spare = set(constants.unset) - needed
    for name in constants.order:
        if spare.intersection(constants[name].names()):
            spare.add(name)
    kept = {name: value for name, value in constants.items() if name not in spare}
    return replace(
        constants,
        expressions=kept,
        spare={name: constants[name] for name in constants.order if name in spare},
    )


def _property_measures(
    asked: Sequence[Property], notation: Notation, source: Source, notes: list[str]
) -> dict[str, Measure]:
    measures, skipped = dict[str, Measure](), []
    for item in asked:
        root = notation.measure(item.term) if item.term else None
        if root is None or _jumps(root):
            skipped.append(item.name)
            continue
        measure = measure_of(
            root, {n: m for n, m in measures.items() if n not in notation.scope.names.constants}
        )
        for node in leaves(tree_of(measure)):
            if isinstance(node, Name) and node.name not in notation.scope.names.constants:
                problem = f"{brief(node.name)} is not a constant or an earlier long-run property."
                raise source.error(item.opening, f"{problem} Put it inside S=? [ ... ].")
        if item.name in measures and item.opening.kind == "quoted":
            problem = f"there is already a property {brief(item.name)}. Rename one."
            raise source.error(item.opening, problem)
        measures[item.name] = measure
    if skipped:
        notes.append(
            f"Skipped in {source.name}, as only S=?, R=? [ S ] and arithmetic on them are read: "
            f"{listing(skipped, _SKIPPED_SHOWN)}. For the chance of reaching a target, use "
            "markovclt passage."
        )
    if not asked:
        raise InputError(f'{source.name} has no properties. Add one, such as S=? [ "full" ].')
    return measures


def _jumps(root: Node) -> bool:
    """Whether it compares or rounds an average, which then has no CLT."""

    def apply(operator: str, parts: list[tuple[bool, bool]]) -> tuple[bool, bool]:
        varies = any(part[0] for part in parts)
        return varies, any(part[1] for part in parts) or (varies and operator in JUMPING)

    return fold(root, lambda node: (not isinstance(node, Name | Number), False), apply)[1]


def _under_free_names(
    groups: Mapping[str, Mapping[str, Measure]], notes: list[str]
) -> dict[str, Measure]:
    """An earlier group keeps a name. A later measure of that name is dropped if it is the same."""
    measures = dict[str, Measure]()
    for kind, group in groups.items():
        for name, measure in group.items():
            free = name
            while free in measures and _outline(measures[free]) != _outline(measure):
                free += f"_{kind}"
            if free != name:
                notes.append(f"The name {brief(name)} is taken, so the {kind} is {brief(free)}.")
            measures.setdefault(free, measure)
    most = max(MAX_OWN_MEASURES, len(groups["property"]))
    if len(measures) > most:
        notes.append(
            f"Only the first {most} of its {len(measures):,} measures are given. Ask for others "
            "with --measure."
        )
    return dict(list(measures.items())[:most])


def _outline(measure: Measure) -> object:
    def leaf(node: Node) -> object:
        return node.f.text if isinstance(node, TimeAverage) else node

    return fold(tree_of(measure), leaf, lambda operator, parts: (operator, *parts))
