"""Derive the joint CLT of a model's or a chain's measures."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

from sympy import Symbol

from closedform.algebra.field import Field
from closedform.algebra.translation import StructureError
from closedform.chains import exact
from closedform.chains.endings import mixture
from closedform.chains.finite import FiniteSolver
from closedform.chains.infinite import EndsAtSomeLevel
from closedform.chains.measures import Moments, Solver, measure_moments
from closedform.chains.parameters import (
    Parameters,
    all_symbols,
    exact_parameters,
    symbol_names,
    with_stand_ins,
)
from closedform.chains.unbounded import unbounded_solver
from closedform.formulas import Formulas
from closedform.limits import TIME_LIMIT, limited
from closedform.queues.general_service import general_service
from closedform.results import Derivation
from closedform.sized import derive_in_sizes, is_about_a_size
from markovclt import Chain as NumericChain
from markovclt import Measure, Model, load
from markovclt._internal.chains import (
    ChainData,
    all_reward_expressions,
    checked_measures,
    data_of,
    tree_of,
)
from markovclt._internal.expressions import Name, leaves, parse
from markovclt._internal.models import Measures, Solvable, build_model, is_initial
from markovclt._internal.support import warned
from markovclt.errors import InputError, ReducibleChainError, brief

if TYPE_CHECKING:
    from closedform.chains.chain import Chain

Source: TypeAlias = "Model | NumericChain | Chain | str | os.PathLike[str]"
Opened: TypeAlias = Solvable | ChainData | exact.ExactChain

_MOST_HELD_NAMED = 8


@dataclass(frozen=True)
class Solved:
    """The measures' moments while they are still ratios of polynomials."""

    names: tuple[Any, ...]
    solver: Solver
    moments: Moments
    start: Any = None

    @property
    def field(self) -> Field:
        return self.solver.field

    def result(self, notes: Iterable[str] = ()) -> Derivation:
        factored = self.moments.factored(self.field)
        origin = [] if self.start is None else [f"The bias is from the start {brief(self.start)}."]
        formulas = Formulas(
            factored, self.field.assumptions, notes=[*notes, *self.solver.notes, *origin]
        )
        return Derivation(self.names, formulas, self.moments.states)


def derive(
    model: Source,
    measures: Measures = None,
    *,
    symbols: str | Iterable[str | Symbol] = (),
    bias: bool = False,
    start: Any = None,
    time_limit: float = TIME_LIMIT,
) -> Derivation:
    """Means and covariances as exact fractions, or as formulas in some of the parameters.

    Parameters
    ----------
    model
        A model, the path of one, or a chain of either package.
    measures
        The names of some of the model's measures, or a dict of others.
    symbols
        The parameters to leave as symbols, such as "lam, mu". A list stands for all of its
        entries, and a parameter that has no value is always a symbol. In a birth-death chain a
        size, such as the capacity, may be one too.
    bias, start
        Also derive the bias from the model's initial state, or from `start`: a label, values of
        variables such as "n=5", probabilities, or "stationary". With several closed classes
        there is no bias, and `start` gives the mixture of their means.
    time_limit
        Seconds after which to stop with a `LimitError`.
    """
    names = symbol_names(symbols)
    if queue := general_service(model):
        return queue.derive(measures, names, bias or start is not None, time_limit)
    asked, (source, names) = names, opened(model, names)
    wanted = chosen_measures(source, measures)
    given = start
    if bias and start is None:
        start = source.initial if isinstance(source, Solvable) else None
        if start is None:
            raise InputError("The bias depends on the first state. Name it with --start (start=).")
    notes = [*doubts(source), *([] if asked else _held(source, names))]

    def derived() -> Derivation:
        try:
            return solve(source, wanted, names, start).result(notes)
        except StructureError as error:
            if not is_about_a_size(source, error):
                raise
            # The initial state may depend on a size, so only a start that was given replaces it.
            sized, first = (source, start) if given is None else _started(source, given)
            assert isinstance(sized, Solvable)
            return derive_in_sizes(sized, wanted, names, first, [*notes, *_origin(sized, first)])
        except ReducibleChainError:
            unasked = source.unasked_start if isinstance(source, Solvable) else None
            if bias or (start is None and unasked is None):
                raise
        model, first = _started(source, unasked if start is None else start)
        return mixture(finite_chain(model, wanted, names), wanted, first, notes)

    return limited(derived, time_limit)


def birth_death(
    birth: str,
    death: str,
    measures: Mapping[str, Measure | str],
    *,
    bias: bool = False,
    time_limit: float = TIME_LIMIT,
) -> Derivation:
    """The chain on n = 0, 1, 2, ... with these rates, in which every other name is a symbol.

    Its events are `arrival` and `departure`. M/M/∞ is birth_death("lam", "n * mu", ...), and
    M/M/3 is birth_death("lam", "min(n, 3) * mu", ...). The bias is that from n = 0.
    """
    model, symbols = birth_death_model(birth, death, measures)
    return derive(model, symbols=symbols, bias=bias, time_limit=time_limit)


def birth_death_model(
    birth: str, death: str, measures: Mapping[str, Measure | str]
) -> tuple[Solvable, list[str]]:
    rates = [parse(str(birth), "birth"), parse(str(death), "death")]
    checked = checked_measures(measures).values()
    names = [name for part in (*rates, *all_reward_expressions(checked)) for name in part.names()]
    outside = (node for measure in checked for node in leaves(tree_of(measure)))
    names += [node.name for node in outside if isinstance(node, Name) and node.name not in measures]
    symbols = [name for name in dict.fromkeys(names) if name != "n"]
    document = {
        "unbounded": ["n"],
        "parameters": dict.fromkeys(symbols, 1),
        "state": {"n": 0},
        "transition": [
            {"event": "arrival", "rate": str(birth), "next": {"n": "n + 1"}},
            {"event": "departure", "when": "n > 0", "rate": str(death), "next": {"n": "n - 1"}},
        ],
    }
    return build_model(document, "birth_death").with_measures(measures), symbols


def opened(model: Source, symbols: list[str]) -> tuple[Opened, list[str]]:
    """The model with a value for every parameter, and the names of all that are symbols."""
    if isinstance(model, str | os.PathLike):
        model = load(model)
    if isinstance(model, NumericChain):
        return data_of(model), symbols
    source = getattr(model, "_exact", model)
    if not isinstance(source, Solvable | exact.ExactChain):
        raise InputError(f"Expected a model, a chain or the path of a model; got {brief(model)}.")
    if not isinstance(source, Solvable):
        return source, symbols
    return with_stand_ins(source), all_symbols(source.definitions, symbols)


def doubts(source: object) -> list[str]:
    """The warnings that `solve` gives too, as of an equality that no whole number can meet."""
    return warned(source.doubts()) if isinstance(source, Solvable) else []


def chosen_measures(source: object, measures: Any) -> Mapping[str, Measure]:
    if isinstance(source, Solvable):
        return source.chosen_measures(measures)
    return checked_measures(measures)


def solve(
    source: Opened,
    measures: Mapping[str, Measure],
    symbols: list[str],
    start: Any = None,
    parameters: Parameters | None = None,
    *,
    means_only: bool = False,
) -> Solved:
    """`parameters` take the place of the model's own, with these symbols."""

    def solved(solver: Solver) -> Solved:
        moments = measure_moments(solver, measures, start, means_only=means_only)
        return Solved(tuple(measures), solver, moments, start)

    source, start = _started(source, start)
    if isinstance(source, Solvable) and source.rule_set.unbounded:
        parameters = parameters or exact_parameters(source, symbols)
        with suppress(EndsAtSomeLevel):
            return solved(unbounded_solver(source, parameters))
    return solved(FiniteSolver(finite_chain(source, measures, symbols, parameters)))


def _held(source: Opened, symbols: list[str]) -> list[str]:
    """For a reader who named no symbols, and got some because they had no values."""
    if not symbols or not isinstance(source, Solvable):
        return []
    held = [
        f"{name} = {definition.text}"
        for name, definition in source.definitions.items()
        if name not in symbols and not definition.names()
    ]
    more = " and so on" * (len(held) > _MOST_HELD_NAMED)
    values = ", ".join(held[:_MOST_HELD_NAMED]) + more
    return [f"These are for {values}. --symbols leaves more parameters as symbols."] * bool(held)


def _origin(model: Solvable, start: Any) -> list[str]:
    if not isinstance(start, tuple):
        return [] if start is None else [f"The bias is from the start {brief(start)}."]
    ((name, level),) = model.rule_set.variables.items()
    return [f"The bias is from the start ({name}={level.text})."]


def _started(source: Opened, start: Any) -> tuple[Opened, Any]:
    """A model that begins at the start, if that gives its variables, and the start as a label."""
    if not isinstance(source, Solvable):
        return source, start
    if moved := source.moved_to(start):
        return moved, moved.initial
    means_own = is_initial(start) and start not in source.chain_data().states
    return source, source.initial if means_own and source.initial_count == 1 else start


def finite_chain(
    source: Opened,
    measures: Mapping[str, Measure],
    symbols: list[str],
    parameters: Parameters | None = None,
) -> exact.ExactChain:
    """Any unbounded variable is known by now to end at some level."""
    if isinstance(source, Solvable):
        parameters = parameters or exact_parameters(source, symbols)
        if source.rule_set.unbounded:
            source = replace(source, rule_set=replace(source.rule_set, unbounded=()))
        return exact.from_model(source.ready_for(measures), parameters)
    if symbols:
        raise InputError(
            "Only a model has parameters. For a chain, put SymPy symbols in its rates."
        )
    return exact.from_numeric(source) if isinstance(source, ChainData) else source
