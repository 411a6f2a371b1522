"""A model's parameters as exact values, with some of them left as symbols."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice
from typing import Any

from sympy import Expr, Symbol

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.cases import Case
from closedform.algebra.translation import StructureError, exact, translate
from markovclt._internal.expressions import Apply, Expression, Name, entries_of
from markovclt._internal.models import Definitions, Solvable
from markovclt.errors import InputError, brief, suggestion


@dataclass(frozen=True)
class Parameters:
    """`point` has values at which to list the states, if the model's own will not do."""

    values: Mapping[str, Expr] = field(default_factory=dict)
    assumptions: Assumptions = field(default_factory=Assumptions)
    point: Mapping[str, str] | None = None


def symbol_names(symbols: str | Iterable[str | Symbol]) -> list[str]:
    """Names given as "lam, mu", or one by one."""
    if isinstance(symbols, str):
        symbols = symbols.replace(",", " ").split()
    if not isinstance(symbols, Iterable):
        symbols = [symbols]
    return list(dict.fromkeys(s.name if isinstance(s, Symbol) else s for s in symbols))


def all_symbols(definitions: Definitions, asked: list[str]) -> list[str]:
    """Those asked for, with a list standing for its entries, and the parameters with no value."""
    entries = (entry for name in asked for entry in entries_of(name, definitions) or [name])
    return list(dict.fromkeys([*entries, *_awaited(definitions)]))


def with_stand_ins(model: Solvable) -> Solvable:
    """The model with values for the parameters that have none, only so that it can be explored.

    They are small and all differ, so that one such as 1 - p - q or p - q is not zero by chance.
    One that fails a demand, as a capacity below the number of servers does, is raised.
    """
    definitions = model.definitions
    names = _awaited(definitions)
    values: dict[str, Any] = {
        name: 1 if name in definitions.whole else Fraction(1, 2 * len(names) + 3 - k)
        for k, name in enumerate(names)
    }
    values |= {name: text for name, text in definitions.examples.items() if name in names}
    for condition, _ in definitions.demands:
        match condition.root:
            case Apply(">" | ">=", (Name(name), _)) if name in names:
                known = definitions.changed(values).values_of(condition.names())
                numbers = {other: exact(value, other) for other, value in known.items()}
                gap = _margin(condition, numbers, Assumptions())
                if gap is not None and gap < 0:
                    values[name] = str(numbers[name] - gap + 1)
    return model.with_parameters(values)


def _awaited(definitions: Definitions) -> list[str]:
    """A truth value is left out, as no formula varies with it."""
    return [n for n in definitions.unset if n in definitions and n not in definitions.truths]


def _margin(test: Expression, values: Mapping[str, Expr], known: Assumptions) -> Expr | None:
    """The greater side of an inequality less the smaller; None for any other condition."""
    match test.root:
        case Apply("<" | "<=" | ">" | ">=" as operator, sides):
            gap = Apply("-", sides if ">" in operator else sides[::-1])
            return translate(replace(test, root=gap), values, known.sign, kinks=True)
    return None


def exact_parameters(
    model: Solvable, symbols: list[str], case: Case | None = None, *, moved: bool = False
) -> Parameters:
    """The parameters in all their range, or in one case, which may have `moved` off the model's."""
    assumptions = case or parameter_assumptions(model, symbols)
    values = parameter_values(model, symbols, assumptions)
    _require_fixed_structure(model, values)
    if case is None or not moved:
        return Parameters(values, assumptions)
    examples = islice(case.examples(map(Symbol, symbols)), 1)
    point = {s.name: str(v) for example in examples for s, v in example.items() if v.is_Rational}
    return Parameters(values, assumptions, point)


def parameter_assumptions(model: Solvable, symbols: list[str]) -> Assumptions:
    """A symbol is taken to be positive if a rate uses it and its value in the model is positive."""
    for name in symbols:
        if name not in model.parameters:
            advice = suggestion(name, model.parameters, "parameters")
            raise InputError(f"{model.name} has no parameter {brief(name)}. {advice}")
    numbers = parameter_values(model, [], Assumptions())
    in_rates = _reached(model, [rule.rate for rule in model.rule_set.combinations.factors], symbols)
    for name in symbols:
        sources = _reached(model, [model.definitions[name]], []) & in_rates
        if sources and name not in in_rates:
            raise model.definitions[name].error(
                f"{name} follows from {', '.join(sorted(sources))}, which the rates use in its "
                f"place. Make those the symbols, or define one of them from {name}."
            )
    plain = Assumptions(reference={Symbol(name): numbers[name] for name in symbols})
    assumptions = plain.with_positive(
        *(Symbol(name) for name in symbols if name in in_rates and plain.sign(numbers[name]) == 1)
    )
    values = parameter_values(model, symbols, assumptions, kinks=True)
    varying = [name for name in model.definitions.whole if values[name].free_symbols]
    least = model.definitions.least
    excesses = [values[name] - least[name] for name in varying if name in least]
    assumptions = assumptions.with_whole(*(values[name] for name in varying))
    for condition, _ in model.definitions.demands:
        gap = _margin(condition, values, assumptions)
        if gap is not None and gap.free_symbols:
            strict = isinstance(condition.root, Apply) and condition.root.operator in ("<", ">")
            assumptions = assumptions.with_positive(*[gap] * strict)
            excesses.append(gap)
    return assumptions.with_nonnegative(
        *(excess for excess in excesses if assumptions.sign(excess) != 1)
    )


def parameter_values(
    model: Solvable, symbols: list[str], assumptions: Assumptions, *, kinks: bool = False
) -> dict[str, Expr]:
    solved = assumptions.solved if isinstance(assumptions, Case) else {}
    values: dict[str, Expr] = {}
    for name in model.definitions.order:
        if name in symbols:
            values[name] = solved.get(Symbol(name), Symbol(name))
        else:
            values[name] = translate(model.definitions[name], values, assumptions.sign, kinks=kinks)
    return values


def independent_parameters(definitions: Definitions, names: Iterable[str]) -> list[str]:
    """The parameters that the names come down to, through the definitions of the others."""
    reached = definitions.behind(names)
    return [name for name, how in definitions.items() if name in reached and not how.names()]


def _reached(model: Solvable, expressions: Iterable[Expression], symbols: list[str]) -> set[str]:
    names = {name for expression in expressions for name in expression.names()}
    return model.definitions.behind(names, up_to=symbols)


def _require_fixed_structure(model: Solvable, values: Mapping[str, Expr]) -> None:
    rules = model.rule_set.combinations.factors
    shaping = [part for rule in rules for part in (rule.when, *rule.next.values())]
    structural = [Expression(Name(name), name, model.name) for name in model.rule_set.structural]
    for expression in (*structural, *shaping, *model.rule_set.start_expressions):
        used = [values[name] for name in expression.names() if name in values]
        names = frozenset(symbol.name for value in used for symbol in value.free_symbols)
        if names:
            problem = (
                f"{', '.join(sorted(names))} decides which states and transitions there are, so "
                "it cannot be a symbol. If it is a size in a model with one variable, list it "
                "under `whole`. Otherwise leave it out of the symbols; --set changes its value."
            )
            raise StructureError(str(expression.error(problem)), names)
