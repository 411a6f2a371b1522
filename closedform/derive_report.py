"""All that `markovclt derive` prints: the measures, and what was asked about the chain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from sympy import Expr, Function, Symbol

from closedform.chains.chain import Chain
from closedform.chains.parameters import symbol_names
from closedform.chains.sizes.levels import STATIONARY
from closedform.derivation import opened
from closedform.formulas import Formulas, abbreviated, abbreviations_of, selection
from closedform.results import Derivation, written_out
from closedform.sheet import Section, Sheet, sections_of
from closedform.states import level_formulas, listed
from markovclt import Model
from markovclt._internal.models import Solvable
from markovclt._internal.support import FORMAT_VERSION
from markovclt.errors import InputError


class DeriveReport(Sheet):
    def __init__(self) -> None:
        self.assumptions, self.notes = (), ()
        self._labels: list[str] = []
        self._levels: Formulas | None = None
        self._level_keys: list[str] = []
        self._variable = ""
        self._measures: Derivation | None = None
        self._stationary: list[Expr] = []
        self._fundamental: list[list[Expr]] = []
        self._definition = ""
        self._poisson: dict[str, list[Expr]] = {}

    def add_states(
        self,
        model: Model,
        symbols: str,
        stationary: bool,
        fundamental: bool,
        poisson: Sequence[str],
    ) -> None:
        """After `add_measures`. States that cannot be listed get formulas in the variable."""
        source, names = opened(model, symbol_names(symbols))
        exact = listed(source, names, poisson)
        if exact is None:
            assert isinstance(source, Solvable)
            if fundamental:
                raise InputError(
                    f"{source.name} has infinitely many states, or a symbol decides them, so Z "
                    "cannot be listed. --poisson gives Z f for a function f of the state."
                )
            self._add_levels(source, names, stationary, poisson)
            return
        chain = Chain(exact)
        self._labels = [str(state) for state in chain.states]
        self.assumptions = self.assumptions if self._measures else chain.assumptions
        self._stationary = list(chain.stationary()) if stationary else []
        self._fundamental = chain.fundamental_matrix().tolist() if fundamental else []
        if fundamental:
            self._definition = _definition(chain.discrete)
            self.notes = (*self.notes, self._definition)
        self._poisson = {f: list(chain.solve_poisson(f)) for f in poisson}

    def add_measures(self, derivation: Derivation) -> None:
        self._measures = derivation
        self.assumptions, self.notes = derivation.assumptions, derivation.notes

    def _add_levels(
        self, model: Solvable, symbols: list[str], stationary: bool, poisson: Sequence[str]
    ) -> None:
        known: dict[Any, Expr] = dict(sections_of(self._measures)[-1][1]) if self._measures else {}
        self._levels = level_formulas(model, symbols, poisson, known)
        self._level_keys = [*[STATIONARY] * stationary, *poisson]
        (self._variable,) = model.rule_set.variables
        self.assumptions = tuple(dict.fromkeys((*self.assumptions, *self._levels.assumptions)))
        self.notes = tuple(dict.fromkeys((*self.notes, *self._levels.notes)))

    def to_dict(self, write: Callable[[Any], str]) -> dict[str, Any]:
        data: dict[str, Any] = {"format_version": FORMAT_VERSION}
        if self._measures is not None:
            data = written_out(self._measures, write)
        data["assumptions"] = [write(relation) for relation in self.assumptions]
        if self._levels is not None:
            formulas = {key: write(self._levels[key]) for key in self._level_keys}
            found = {STATIONARY: formulas.pop(STATIONARY, None), "poisson": formulas}
            data |= {"variable": self._variable, "notes": list(self.notes)}
            return data | {key: value for key, value in found.items() if value}
        optional = {
            "labels": self._labels,
            "stationary": [write(value) for value in self._stationary],
            "fundamental_matrix": [[write(value) for value in row] for row in self._fundamental],
            "fundamental_matrix_kind": "deviation" if self._fundamental else "",
            "fundamental_matrix_definition": self._definition,
            "poisson": {f: [write(value) for value in b] for f, b in self._poisson.items()},
        }
        return data | {key: value for key, value in optional.items() if value}

    def _sections(self) -> list[Section]:
        if self._levels is not None:
            return self._level_sections(self._levels)
        columns = [("stationary distribution", self._stationary)]
        rows = zip(self._labels, self._fundamental, strict=False)
        columns += [
            (f"fundamental matrix (deviation matrix, rows sum to 0), row {state}", row)
            for state, row in rows
        ]
        columns += [(f"Poisson's equation for {f}", b) for f, b in self._poisson.items()]
        return [
            *(sections_of(self._measures) if self._measures else []),
            *((title, [*zip(self._labels, values, strict=False)]) for title, values in columns),
        ]

    def _level_sections(self, levels: Formulas) -> list[Section]:
        """The short names of the measures and of these formulas are defined together, last."""
        *sections, (title, names) = sections_of(self._measures or Formulas({}))
        shown = selection(levels, {key: key for key in self._level_keys})
        for key, value in abbreviated(shown).items():
            heading, letter = (
                ("stationary distribution", "pi")
                if key == STATIONARY
                else (f"Poisson's equation for {key}", "b")
            )
            sections.append((heading, [(Function(letter)(Symbol(self._variable)), value)]))
        return [*sections, (title, [*(dict(names) | dict(abbreviations_of(shown))).items()])]


def _definition(discrete: bool) -> str:
    total, inverse = (
        ("the sum of P^n - 1 pi over n >= 0", "I - P + 1 pi")
        if discrete
        else ("the integral of P(t) - 1 pi over t >= 0", "1 pi - Q")
    )
    return (
        f"The fundamental matrix Z here is the deviation matrix: {total}, where every row of 1 pi "
        "is the stationary distribution. Its rows sum to 0. Kemeny and Snell's matrix of the same "
        f"name, the inverse of {inverse}, is Z + 1 pi, and its rows sum to 1."
    )
