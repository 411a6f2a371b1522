"""A model's parameters as exact values, with some of them left as symbols."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from sympy import Expr, Symbol

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.translation import StructureError, translate
from markovclt.errors import InputError, brief, suggestion
from markovclt.expressions.tree import Expression
from markovclt.model import Model
from markovclt.modelfile.model import RuleModel


@dataclass(frozen=True)
class Parameters:
    values: Mapping[str, Expr] = field(default_factory=dict)
    assumptions: Assumptions = field(default_factory=Assumptions)


def symbol_names(symbols: str | Iterable[str | Symbol]) -> list[str]:
    """Names given as "lam, mu", or one by one."""
    if isinstance(symbols, str):
        symbols = symbols.replace(",", " ").split()
    if not isinstance(symbols, Iterable):
        symbols = [symbols]
    return list(dict.fromkeys(s.name if isinstance(s, Symbol) else s for s in symbols))


def exact_parameters(model: Model, symbols: list[str]) -> Parameters:
    """A symbol is taken to be positive if a rate uses it and its value in the model is positive."""
    for name in symbols:
        if name not in model.parameters:
            advice = suggestion(name, model.parameters, "parameters")
            raise InputError(f"{model.name} has no parameter {brief(name)}. {advice}")
    if not isinstance(model, RuleModel):
        return Parameters()
    numbers = _values(model, [], Assumptions())
    in_rates = _reached(model, [rule.rate for rule in model.rules], symbols)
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
    values = _values(model, symbols, assumptions)
    _require_fixed_structure(model, values)
    return Parameters(values, assumptions)


def independent_parameters(model: Model, expressions: Iterable[Expression]) -> list[str]:
    """The parameters that the expressions come down to, through the definitions of the others."""
    if not isinstance(model, RuleModel):
        return []
    reached = _reached(model, expressions, [])
    return [name for name, how in model.definitions.items() if name in reached and not how.names()]


def _reached(model: RuleModel, expressions: Iterable[Expression], symbols: list[str]) -> set[str]:
    names = {name for expression in expressions for name in expression.names()}
    for name in reversed(model._definition_order()):
        if name in names and name not in symbols:
            names.update(model.definitions[name].names())
    return names


def _values(model: RuleModel, symbols: list[str], assumptions: Assumptions) -> dict[str, Expr]:
    values: dict[str, Expr] = {}
    for name in model._definition_order():
        definition = model.definitions[name]
        values[name] = (
            Symbol(name) if name in symbols else translate(definition, values, assumptions.sign)
        )
    return values


def _require_fixed_structure(model: RuleModel, values: Mapping[str, Expr]) -> None:
    shaping = [part for rule in model.rules for part in (rule.when, *rule.next.values())]
    for expression in (*shaping, *model.variables.values()):
        used = [values[name] for name in expression.names() if name in values]
        names = frozenset(symbol.name for value in used for symbol in value.free_symbols)
        if names:
            problem = (
                f"{', '.join(sorted(names))} decides which states and transitions there are, so "
                "it cannot be a symbol. Leave it out of the symbols; --set changes its value."
            )
            raise StructureError(str(expression.error(problem)), names)
