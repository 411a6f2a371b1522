"""Formulas in the state of a birth-death chain, for when its states cannot be listed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sympy import Expr, Symbol

from closedform.algebra.translation import StructureError
from closedform.chains.exact import ExactChain
from closedform.chains.parameters import symbol_names
from closedform.chains.rewards import state_values
from closedform.chains.sizes.levels import STATIONARY, LevelFormulas
from closedform.derivation import Opened, Source, finite_chain, opened
from closedform.formulas import Formulas
from closedform.limits import TIME_LIMIT, limited
from closedform.sized import is_about_a_size
from markovclt._internal.models import Solvable
from markovclt.errors import InputError


def state_formulas(
    model: Source,
    poisson: str | Iterable[str] = (),
    *,
    symbols: str | Iterable[str | Symbol] = (),
    time_limit: float = TIME_LIMIT,
) -> Formulas:
    """The stationary distribution and Poisson solutions of a birth-death chain, as formulas.

    Parameters
    ----------
    model
        A model or the path of one. It has one variable, which moves by 1 and may be unbounded.
    poisson
        Functions f of the state, as text, for which to solve Qb = −(f − πf) with πb = 0. In
        discrete time Q is P − I.
    symbols
        The parameters to leave as symbols. A size, such as a capacity, may be one.
    time_limit
        Seconds after which to stop with a `LimitError`.

    Returns
    -------
    Formulas
        π under the key "stationary", and each b under the text of its f. The model's variable is
        one of their symbols.

    Examples
    --------
    >>> import closedform as cf
    >>> formulas = cf.state_formulas("M/M/1", poisson="n")
    >>> formulas["stationary"]
    lam**n*(1 - lam)
    >>> formulas.at(lam=0.5, n=3)["n"]
    8
    """
    source, names = opened(model, symbol_names(symbols))
    if not isinstance(source, Solvable):
        raise InputError("Only a model has a variable. A Chain has stationary and solve_poisson.")
    functions = [poisson] if isinstance(poisson, str) else list(poisson)
    return limited(lambda: level_formulas(source, names, functions), time_limit)


def level_formulas(
    model: Solvable,
    symbols: list[str],
    functions: Sequence[str],
    known: Mapping[Symbol, Expr] | None = None,
) -> Formulas:
    levels = LevelFormulas(model, symbols, list(dict.fromkeys(functions)), known)
    entries = {key: levels.joined(key) for key in (STATIONARY, *functions)}
    shown = "The one shown has mean 0"
    if not levels.are_centred:
        shown += ", but where that takes an infinite sum it is 0 at the lowest level"
    notes = [f"{poisson_convention(model.discrete)} {shown}."] * bool(functions)
    return levels.formulas(entries, notes, levels.with_range())


def poisson_convention(discrete: bool) -> str:
    left = "(P - I) b" if discrete else "Q b"
    return f"Poisson's equation is {left} = -(f - pi f). Its solutions differ by constants."


def listed(source: Opened, symbols: list[str], functions: Sequence[Any]) -> ExactChain | None:
    """The finite chain; None if it is infinite, or if a size shapes it or one of the functions."""
    if isinstance(source, Solvable) and source.rule_set.unbounded:
        return None
    try:
        chain = finite_chain(source, {}, symbols)
        for f in functions:
            state_values(chain, f, range(len(chain.shape.states)))
    except StructureError as error:
        if is_about_a_size(source, error):
            return None
        raise
    return chain
