"""The result of `derive`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import sympy
from sympy import Expr, ImmutableMatrix

from closedform.algebra import printing
from closedform.algebra.field import square_root
from closedform.formulas import Formulas, abbreviated, abbreviations_of, assumed_by, selection
from closedform.sheet import Section, Sheet
from markovclt._internal.support import FORMAT_VERSION, Floats


class Derivation(Sheet):
    """Long-run means and the covariance matrix of √t (estimate − mean), as formulas.

    Attributes
    ----------
    names : the measures, in the order of the matrices' rows and columns
    mean, variance : `Formulas` by name
    bias : the limit of t (E estimate − mean), likewise; None unless it was asked for
    covariance, correlation : SymPy matrices; a correlation is NaN where a variance is 0
    symbols, assumptions, notes : as for `Formulas`
    states : the number of states; None if there are infinitely many, or a symbol decides

    A measure that has no single CLT, because of several closed classes, has no `variance`, and
    its covariances are NaN.
    """

    def __init__(self, names: Sequence[Any], formulas: Formulas, states: int | None) -> None:
        """`formulas` has the keys ("mean", i), ("bias", i) and ("covariance", i, j) for i ≤ j."""
        self.names, self.states, self._all = tuple(names), states, formulas
        self.assumptions, self.notes = formulas.assumptions, formulas.notes
        self.mean = self._by_name("mean", lambda k: ("mean", k))
        self.variance = self._by_name("asymptotic variance", lambda k: _cell(k, k))
        self.bias = (
            self._by_name("bias", lambda k: ("bias", k)) if ("bias", 0) in formulas else None
        )

    @property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        return self._all.symbols

    @cached_property
    def covariance(self) -> ImmutableMatrix:
        return ImmutableMatrix(self._grid(lambda key: self._all.get(key, sympy.nan)))

    @cached_property
    def correlation(self) -> ImmutableMatrix:
        size, covariance, assumed = len(self.names), self.covariance, assumed_by(self._all)

        def entry(i: int, j: int) -> Expr:
            product = covariance[i, i] * covariance[j, j]
            if product == 0 or product is sympy.nan:
                return sympy.nan
            return sympy.S.One if i == j else covariance[i, j] / square_root(product, assumed)

        return ImmutableMatrix(size, size, entry)

    def at(self, values: Mapping[Any, Any] | None = None, /, **more: Any) -> Derivation:
        """The result with values for some symbols. See `Formulas.at`."""
        return Derivation(self.names, self._all.at(values, **more), self.states)

    def covariance_function(self) -> Callable[..., Floats]:
        """The matrix as a function of numbers or arrays, on the last two axes of its result."""
        functions = {key: self._all.function(key) for key in self._all if key[0] == "covariance"}
        # A covariance that is lacking is NaN, in the shape that the values give to a mean.
        mean = self._all.function(("mean", 0)) if self.covariance.has(sympy.nan) else None

        def evaluate(**values: Any) -> Floats:
            entries = {key: function(**values) for key, function in functions.items()}
            lacking = np.nan * mean(**values) if mean else np.nan
            grid = self._grid(lambda key: entries.get(key, lacking))
            return np.moveaxis(np.array(grid), (0, 1), (-2, -1))

        return evaluate

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, as `markovclt derive --json` prints it."""
        return self._written(printing.text)

    def _written(self, write: Callable[[Any], str]) -> dict[str, Any]:
        written = {key: write(value) for key, value in self._all.items()}
        numbered = list(enumerate(map(str, self.names)))
        data = {
            "format_version": FORMAT_VERSION,
            "names": [name for _, name in numbered],
            "mean": {name: written["mean", k] for k, name in numbered},
            "variance": {name: written.get(_cell(k, k)) for k, name in numbered},
            "covariance": self._grid(written.get),
            "states": self.states,
            "symbols": [symbol.name for symbol in self.symbols],
            "assumptions": [write(relation) for relation in self.assumptions],
            "notes": list(self.notes),
        }
        if self.bias is not None:
            data["bias"] = {name: written["bias", k] for k, name in numbered}
        return data

    def _sections(self) -> list[Section]:
        pairs = [
            (f"{first}, {second}", abbreviated(self._all)[_cell(i, j)])
            for (i, first), (j, second) in combinations(enumerate(self.names), 2)
            if _cell(i, j) in self._all
        ]
        return [
            ("mean", [*abbreviated(self.mean).items()]),
            ("asymptotic variance", [*abbreviated(self.variance).items()]),
            ("covariance", pairs),
            ("bias times run length", [*abbreviated(self.bias).items()] if self.bias else []),
            ("where", [*abbreviations_of(self._all).items()]),
        ]

    def _by_name(self, title: str, key: Callable[[int], tuple[Any, ...]]) -> Formulas:
        keys = {name: key(k) for k, name in enumerate(self.names) if key(k) in self._all}
        return selection(self._all, keys, title)

    def _grid(self, entry: Callable[[tuple[Any, ...]], Any]) -> list[list[Any]]:
        positions = range(len(self.names))
        return [[entry(_cell(i, j)) for j in positions] for i in positions]


def _cell(i: int, j: int) -> tuple[str, int, int]:
    return "covariance", min(i, j), max(i, j)


def written_out(derivation: Derivation, write: Callable[[Any], str]) -> dict[str, Any]:
    """As `to_dict`, with each formula written by `write`."""
    return derivation._written(write)  # noqa: SLF001
