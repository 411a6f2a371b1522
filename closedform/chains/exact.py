"""A finite chain with exact rates. Its states, events and classes are those of a numeric chain."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.cases import require_possible
from closedform.algebra.field import tidy
from closedform.algebra.translation import NoValue, StructureError, VanishingRate, exact, translate
from closedform.chains.parameters import Parameters
from closedform.limits import MAX_STATES
from markovclt._internal.chains import ChainData
from markovclt._internal.expressions import Apply, Expression, evaluate
from markovclt._internal.models import Rule, Solvable
from markovclt.errors import InputError, LimitError, TooManyStates, brief

_LONGEST_TYPED_DECIMAL = 10**14


@dataclass(frozen=True, eq=False)
class ExactChain:
    """`rates` are in the order of the transitions of `shape`, whose own rates are not used."""

    shape: ChainData
    rates: Sequence[Expr]
    parameters: Parameters
    notes: tuple[str, ...] = ()

    def moves(self) -> list[tuple[int, int]]:
        transitions = self.shape.transitions
        return list(zip(transitions.source.tolist(), transitions.target.tolist(), strict=True))

    def values_of(self, expression: Expression, positions: Iterable[int]) -> list[Expr]:
        """An expression in the variables, in each of some states."""
        states, sign = self.shape.states, self.parameters.assumptions.sign
        unrounded = getattr(states.columns, "exact", {})
        used = [name for name in expression.names() if name in states.columns]
        columns = [(unrounded if name in unrounded else states.columns)[name] for name in used]
        found: dict[tuple[Any, ...], Expr] = {}
        results = []
        for position in positions:
            key = tuple(column[position] for column in columns)
            if key not in found:
                variables = {
                    name: exact(value, name) for name, value in zip(used, key, strict=True)
                }
                values = {**self.parameters.values, **variables}
                where = f" in state {brief(states[position])}"
                found[key] = translate(expression, values, sign, where=where)
            results.append(found[key])
        return results


def from_numeric(chain: ChainData) -> ExactChain:
    """The chain with its rates as they were given."""
    require_few_states(len(chain.states))
    transitions = chain.transitions
    given = transitions.rate if transitions.given_rate is None else transitions.given_rate
    values = {name: exact(value, name) for name, value in chain.parameters.items()}
    result = from_given(chain, given.tolist())
    return replace(result, parameters=replace(result.parameters, values=values))


def from_given(shape: ChainData, given: Sequence[Any]) -> ExactChain:
    """Symbols in the rates are taken to be positive, unless they are declared otherwise."""
    require_few_states(len(shape.states))
    rates = [exact(rate, "A rate") for rate in given]
    symbols = sorted({symbol for rate in rates for symbol in rate.free_symbols}, key=str)
    bare = {s for rate in set(rates) for s in rate.replace(sympy.exp, lambda _: 1).free_symbols}
    assumptions = Assumptions().with_relations(
        *(
            sympy.Gt(s, 0, evaluate=False)
            for s in symbols
            if s in bare and s.is_positive is not False
        )
    )
    notes: tuple[str, ...] = ()
    pairs = zip(given, rates, strict=True)
    if any(isinstance(g, float) and _has_many_digits(rate) for g, rate in pairs):
        notes = (
            "Some rates are rounded floats, and each was read as the decimal that it prints as. "
            "For tidier results give fractions, such as 1/3.",
        )
    chain = ExactChain(shape, rates, Parameters({s.name: s for s in symbols}, assumptions), notes)
    return _checked(_normalized(chain) if shape.discrete else chain)


def from_model(model: Solvable, parameters: Parameters) -> ExactChain:
    if not model.rule_set.rules:
        return from_numeric(model.chain_data())
    if model.rule_set.unbounded:
        raise InputError(
            f"{model.name} has infinitely many states, so π, Z and Poisson solutions cannot be "
            "listed. For a birth-death chain, state_formulas gives formulas in the state."
        )
    explored = model if parameters.point is None else _moved(model, parameters.point)
    try:
        chain = ExactChain(explored.chain_data(MAX_STATES), [], parameters)
    except TooManyStates as error:
        # A limit that the user set lower than ours is the one to name.
        require_few_states(error.limit + 1)
        raise
    rates = np.empty(len(chain.shape.transitions), dtype=object)
    for number, rule in enumerate(model.rule_set.kinds):
        made = chain.shape.transitions.kind == number
        sources = chain.shape.transitions.source[made].tolist()
        rates[made] = chain.values_of(rule.rate, sources)
        _require_idle_elsewhere(chain, rule, set(sources))
    return _checked(replace(chain, rates=rates.tolist()))


def _moved(model: Solvable, point: Mapping[str, str]) -> Solvable:
    """The model at other values, only to list its moves. Signs are judged later, in symbols."""
    rules = [
        replace(rule, rate=replace(rule.rate, root=Apply("abs", (rule.rate.root,))))
        for rule in model.rule_set.rules
    ]
    moved = model.with_parameters(point)
    return replace(moved, rule_set=replace(moved.rule_set, rules=tuple(rules)))


def require_few_states(count: int) -> None:
    if count > MAX_STATES:
        raise LimitError(
            f"The chain has more than {MAX_STATES:,} states, the limit for exact results. "
            "Use a smaller model, or get numbers from solve."
        )


def _require_idle_elsewhere(chain: ExactChain, rule: Rule, sources: set[int]) -> None:
    """Where a rule's guard holds and it made no transition, its rate must be 0 for all values."""
    states = chain.shape.states
    guard = evaluate(rule.when, states.columns, chain.shape.parameters, len(states))
    idle = [position for position in np.flatnonzero(guard).tolist() if position not in sources]
    for position, rate in zip(idle, chain.values_of(rule.rate, idle) if idle else [], strict=True):
        if rate != 0 and chain.parameters.assumptions.sign(tidy(rate)) != 0:
            names = frozenset(symbol.name for symbol in rate.free_symbols)
            advice = (
                f"but not at other values of {', '.join(sorted(names))}. Use --set to choose "
                "values at which it is positive, or leave them out of the symbols."
                if names
                else "but only by rounding. Change the units."
            )
            problem = f"the rate is 0 in state {states[position]} at the model's values, {advice}"
            by_state = not states.columns.keys().isdisjoint(rule.rate.names())
            kind = VanishingRate if by_state else StructureError
            raise kind(str(rule.rate.error(problem)), names, rate)


def _has_many_digits(rate: Expr) -> bool:
    return bool(rate.is_Rational and min(rate.p, rate.q) > _LONGEST_TYPED_DECIMAL)


def _normalized(chain: ExactChain) -> ExactChain:
    """Rows that sum to 1 only within rounding, as 0.3333333333333333 three times, made to."""
    totals = [sympy.S.Zero] * len(chain.shape.states)
    for (source, _), rate in zip(chain.moves(), chain.rates, strict=True):
        totals[source] += rate
    scales = [total if total.is_Rational else sympy.S.One for total in totals]
    if all(scale == 1 for scale in scales):
        return chain
    pairs = zip(chain.moves(), chain.rates, strict=True)
    note = "Rows that summed to 1 only within rounding were divided by their sums."
    rates = [rate / scales[source] for (source, _), rate in pairs]
    return replace(chain, rates=rates, notes=(*chain.notes, note))


def _checked(chain: ExactChain) -> ExactChain:
    """The chain without rates that cancel to zero, and assuming the others to be positive."""
    assumptions, shape = chain.parameters.assumptions, chain.shape
    vanishing = set()
    for rate, move in dict(zip(chain.rates, chain.moves(), strict=True)).items():
        factored = rate if rate.is_Rational else tidy(rate, assumptions)
        sign = assumptions.sign(factored)
        if sign == -1:
            source, target = (brief(shape.states[end]) for end in move)
            raise NoValue(
                f"The transition from {source} to {target} has the negative rate {brief(rate)}. "
                "Symbols in rates are taken to be positive."
            )
        if sign == 0:
            vanishing.add(rate)
        elif sign is None:
            assumptions = assumptions.with_positive(factored)
    require_possible(assumptions, "The rates cannot all be positive")
    if vanishing:
        kept = shape.transitions.subset(np.array([rate not in vanishing for rate in chain.rates]))
        shape = ChainData(shape.states, kept, discrete=shape.discrete)
    rates = [rate for rate in chain.rates if rate not in vanishing]
    return ExactChain(shape, rates, replace(chain.parameters, assumptions=assumptions), chain.notes)
