"""Named formulas with their assumptions, to read, substitute into and evaluate."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from sympy import Expr, Integer, Symbol

from closedform.algebra import printing
from closedform.algebra.assumptions import Assumptions, broken_property, is_strict, margin
from closedform.algebra.evaluation import evaluate_arrays, needed_definitions
from closedform.algebra.forms import replaced
from closedform.algebra.requirements import Unmet
from closedform.algebra.substitution import Substitution, is_quick
from closedform.limits import TIME_LIMIT, limited
from closedform.sheet import Section, Sheet
from markovclt._internal.expressions import entries_of
from markovclt._internal.support import FORMAT_VERSION, Floats, as_floats
from markovclt.errors import InputError, brief, listing, suggestion

_ROUNDING = 1e-9


class UnknownFormula(InputError, KeyError):
    __str__ = InputError.__str__


class Formulas(Sheet, Mapping[Any, Expr]):
    """A read-only mapping from names to factored SymPy expressions.

    Attributes
    ----------
    symbols : the symbols, in alphabetical order
    assumptions : inequalities under which the formulas hold
    notes : sentences on what the symbols and formulas mean
    """

    def __init__(
        self,
        entries: Mapping[Any, Expr],
        assumptions: Assumptions | None = None,
        *,
        title: str = "",
        notes: Iterable[str] = (),
        abbreviations: Mapping[Symbol, Expr] | None = None,
    ) -> None:
        """`abbreviations` stand for long parts, in terms of the symbols and of earlier ones."""
        self._entries, self._title = dict(entries), title
        self._abbreviations = dict(abbreviations or {})
        self._expanded: dict[Any, Expr] = {}
        self._assumed = assumptions or Assumptions()
        self.assumptions = self._assumed.relations
        self.notes = tuple(notes)

    def __getitem__(self, name: Any) -> Expr:
        if name not in self._expanded:
            value = self._entry(name)
            for short, long in reversed(self._abbreviations.items()):
                value = replaced(value, {short: long})
            self._expanded[name] = value
        return self._expanded[name]

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[Any]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def symbols(self) -> tuple[Symbol, ...]:
        parts = (*self._entries.values(), *self._abbreviations.values(), *self.assumptions)
        found = {symbol for part in parts for symbol in part.free_symbols}
        return tuple(sorted(found - self._abbreviations.keys(), key=str))

    def at(self, values: Mapping[Any, Any] | None = None, /, **more: Any) -> Formulas:
        """The formulas with numbers, SymPy expressions or text such as "rho * mu" for symbols.

        A float means the decimal that it prints as. Values that break an assumption are refused,
        and so are impossible ones, such as 2.5 servers or moments that no distribution has.
        """
        given = self._by_symbol({**(values or {}), **more})
        parts = (*self._entries.values(), *self._abbreviations.values(), *self.assumptions)
        # Where a process cannot be forked, starting one takes far longer than a small formula.
        time_limit = math.inf if is_quick(parts, given.values()) else TIME_LIMIT
        return limited(
            lambda: self._substituted(Substitution(given, self._assumed, self.symbols)), time_limit
        )

    def function(self, name: Any) -> Callable[..., Any]:
        """One formula as a function of numbers or arrays, given by keyword: f(lam=2, mu=1).

        It is right to 12 digits or more, and refuses values that break an assumption.
        """
        formula, needed = self._entry(name), self[name].free_symbols

        def evaluate(**values: Any) -> Any:
            arrays = self._arrays(values, needed)
            return _plain(evaluate_arrays(formula, arrays, self._abbreviations))

        return evaluate

    def latex(self, name: Any = None) -> str:
        """One formula, or all of them as an `aligned` environment."""
        return super().latex() if name is None else printing.latex(self[name])

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with formulas as text that SymPy reads."""
        return {
            "format_version": FORMAT_VERSION,
            "formulas": {str(name): printing.text(value) for name, value in self.items()},
            "symbols": [symbol.name for symbol in self.symbols],
            "assumptions": [printing.text(relation) for relation in self.assumptions],
        }

    def _sections(self) -> list[Section]:
        return [(self._title, [*self._entries.items()]), ("where", [*self._abbreviations.items()])]

    def _entry(self, name: Any) -> Expr:
        if name not in self._entries:
            raise UnknownFormula(f"There is no formula {brief(name)}. {suggestion(name, self)}")
        return self._entries[name]

    def _by_symbol(self, values: Mapping[Any, Any]) -> dict[Symbol, Any]:
        known = {symbol.name: symbol for symbol in (*self._assumed.reference, *self.symbols)}
        values = dict(_with_entries(values, known))
        for name in map(str, values):
            if name not in known:
                advice = suggestion(name, known, "symbols")
                raise InputError(f"There is no symbol {brief(name)}. {advice}")
        return {known[str(name)]: value for name, value in values.items()}

    def _substituted(self, substitution: Substitution) -> Formulas:
        chosen = {name: substitution.chosen(value) for name, value in self._entries.items()}
        before, after = (
            needed_definitions(part.values(), self._abbreviations)
            for part in (self._entries, chosen)
        )
        unused = before.keys() - after.keys()
        # Those of a branch that is not taken may have no value.
        kept = {short: long for short, long in self._abbreviations.items() if short not in unused}
        abbreviations = substitution.remaining(kept)
        entries = {name: substitution(value) for name, value in chosen.items()}
        return Formulas(
            entries,
            substitution.assumptions,
            title=self._title,
            notes=self.notes,
            abbreviations=abbreviations,
        )

    def _arrays(self, values: Mapping[str, Any], needed: set[Symbol]) -> dict[Symbol, Floats]:
        given = {s: as_floats(value, s.name) for s, value in self._by_symbol(values).items()}
        if missing := needed - given.keys():
            raise InputError(f"Give a value for {listing(sorted(map(str, missing)))}, by keyword.")
        try:
            arrays = dict(zip(given, np.broadcast_arrays(*given.values()), strict=True))
        except ValueError:
            raise InputError("The arrays have shapes that do not broadcast together.") from None
        for symbol, array in arrays.items():
            if not np.isfinite(array).all():
                raise InputError(f"{symbol} must be finite; got {brief(array.tolist())}.")
        try:
            _check_arrays(arrays, self._assumed)
        except Unmet as problem:
            point = ", ".join(f"{s} = {a[problem.index]:.15g}" for s, a in arrays.items())
            raise InputError(f"{problem}; got {point}.") from None
        return arrays


def _with_entries(values: Mapping[Any, Any], known: Collection[str]) -> Iterator[tuple[Any, Any]]:
    """mu=[1, 2] stands for mu[1] and mu[2]."""
    for name, value in values.items():
        entries = [] if str(name) in known else entries_of(str(name), known)
        if not entries:
            yield name, value
        elif isinstance(value, list | tuple | np.ndarray):
            numbered = {f"{name}[{k}]": entry for k, entry in enumerate(value, 1)}
            yield from _with_entries(numbered, known)
        else:
            raise InputError(f"{name} is a list. Give a list, or an entry such as {min(entries)}.")


def _check_arrays(arrays: Mapping[Symbol, Floats], assumed: Assumptions) -> None:
    def refuse(broken: Any, problem: str) -> None:
        for index in np.argwhere(broken)[:1]:
            raise Unmet(problem, tuple(index))

    def values(formula: Expr) -> Floats:
        return arrays[formula] if formula.is_Symbol else evaluate_arrays(formula, arrays, {})

    for relation in assumed.about(set(arrays)).relations:
        gaps = values(margin(relation))
        broken = gaps <= 0 if is_strict(relation) else gaps < 0
        refuse(broken, f"The formula assumes {printing.text(relation)}")
    for count in sorted({*assumed.whole, *(s for s in arrays if s.is_integer)}, key=str):
        if count.free_symbols <= arrays.keys():
            found, rounding = values(count), 0 if count.is_Symbol else _ROUNDING
            refuse(abs(found - found.round()) > rounding, f"{count} must be a whole number")
    for symbol, array in arrays.items():
        for side in (-1, 0, 1):
            if name := broken_property(symbol, Integer(side)):
                refuse(np.sign(array) == side, f"{symbol} was declared to be {name}")
    for requirement in assumed.requirements:
        requirement.check(arrays)


def _plain(values: Floats) -> Any:
    return values if values.ndim else float(values)


def selection(formulas: Formulas, keys: Mapping[Any, Any], title: str = "") -> Formulas:
    """Some of the formulas, under new names and with the abbreviations that they need."""
    entries = {name: abbreviated(formulas)[key] for name, key in keys.items()}
    needed = needed_definitions(entries.values(), abbreviations_of(formulas))
    return Formulas(entries, assumed_by(formulas), title=title, abbreviations=needed)


def abbreviated(formulas: Formulas) -> Mapping[Any, Expr]:
    """The formulas as they are printed."""
    return formulas._entries  # noqa: SLF001


def abbreviations_of(formulas: Formulas) -> Mapping[Symbol, Expr]:
    return formulas._abbreviations  # noqa: SLF001


def assumed_by(formulas: Formulas) -> Assumptions:
    """All that is assumed. Users see only the relations."""
    return formulas._assumed  # noqa: SLF001
