"""The stationary distribution and solutions of Poisson's equation, as formulas in the level."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy
from sympy import Expr, Symbol

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.field import Field, Ratio
from closedform.algebra.forms import polynomial
from closedform.chains.sizes.branches import Branch, Cover, require_one_variable
from closedform.chains.sizes.joining import Joiner
from closedform.chains.sizes.solver import PiecewiseSolver
from markovclt._internal.chains import Average, TimeAverage, tree_of
from markovclt._internal.models import Solvable
from markovclt.errors import InputError, brief

STATIONARY = "stationary"


@dataclass(frozen=True)
class Span:
    """A formula for the levels from `first` up to but not including `end`."""

    first: Expr
    end: Expr
    value: Expr

    @property
    def is_single(self) -> bool:
        return bool(self.end - self.first == 1)


class LevelFormulas(Joiner):
    """The keys are `STATIONARY` and the functions' texts. `level` is the model's variable."""

    def __init__(
        self,
        model: Solvable,
        symbols: list[str],
        functions: Sequence[str],
        known: Mapping[Symbol, Expr] | None = None,
    ) -> None:
        """`known` are short names that already have a meaning."""
        require_one_variable(model)
        self.level, self.are_centred = Symbol(*model.rule_set.variables), True
        averages = {_time_average(model, text): text for text in functions}

        def solve(solver: PiecewiseSolver) -> dict[Any, Ratio]:
            solver.read(averages)
            found = {STATIONARY: solver.stationary(self.level)}
            for k, text in enumerate(functions):
                found[text], is_centred = solver.poisson(k, self.level)
                self.are_centred &= is_centred
            solver.take_in_names()
            return {(key, k): value for key in found for k, value in enumerate(found[key])}

        super().__init__(Cover(model, symbols, solve, known=known))
        self.counts |= {self.level}

    def spans(self, branch: Branch, key: str) -> list[Span]:
        pieces = enumerate(branch.solver.pieces)
        return [Span(piece.first, piece.end, branch.factored[key, k]) for k, piece in pieces]

    def with_range(self) -> Assumptions:
        """The assumptions, and that the level is a state, as far as all branches agree on that."""
        assumed = self.assumptions.with_whole(self.level)
        shared = [gap for k, gap in enumerate(self._room(self.cover.main)) if self._is_shared(k)]
        return assumed.with_nonnegative(*(gap for gap in shared if gap != sympy.oo))

    def written(self, branch: Branch, key: Any) -> Expr:
        if branch.error:
            return sympy.nan
        n, room = self.level, enumerate(self._room(branch))
        pieces = [(sympy.nan, gap < 0) for k, gap in room if not self._is_shared(k)]
        *lower, top = self._merged(branch, key)
        for span in lower:
            test = sympy.Eq(n, span.first) if span.is_single else n < span.end
            pieces.append((self._in_terms(span.value, branch.solver.field), test))
        last = self._in_terms(top.value, branch.solver.field)
        return sympy.Piecewise(*pieces, (last, True), evaluate=False) if pieces else last

    def same(self, branch: Branch, wider: Branch, key: Any) -> bool:
        solved, sign = dict(branch.region.solved), branch.assumed.sign

        def is_covered(span: Span, other: Span) -> bool:
            first, end = other.first.xreplace(solved), other.end.xreplace(solved)
            below_end = end == sympy.oo or (span.end != sympy.oo and sign(end - span.end + 1) == 1)
            return (
                sign(span.first - first + 1) == 1 and below_end and self._fits(branch, other, span)
            )

        others = self._merged(wider, key)
        return all(map(self._is_shared, (0, 1))) and all(
            any(is_covered(span, other) for other in others) for span in self.spans(branch, key)
        )

    def _in_terms(self, value: Expr, field: Field) -> Expr:
        """A constant, a polynomial in the level, and a term for each power or sum of the level."""
        names, ratio = self.cover.names, field(value).within(field.ring)
        varying = [name for name in names.symbols if names.expanded(name).has(self.level)]
        groups = defaultdict(list)
        for term in sympy.Add.make_args(polynomial(field.generators, ratio.top.terms())):
            key = term.as_independent(*varying, as_Add=False)[1] if varying else 1
            groups[key, term.has(self.level)].append(field(term))
        parts = (field.total(terms) / Ratio(ratio.bottom) for terms in groups.values())
        return sympy.Add(*(names.written(field.factored(part), field) for part in parts))

    def _room(self, branch: Branch) -> tuple[Expr, Expr]:
        """How far the level is above the lowest state, and below the highest."""
        bottom, top = branch.solver.pieces[0].first, branch.solver.pieces[-1].end - 1
        return self.level - bottom, top if top == sympy.oo else top - self.level

    def _is_shared(self, side: int) -> bool:
        main = self._room(self.cover.main)[side]
        solved = (branch for branch in self.branches if not branch.error)
        return all(main.xreplace(dict(b.region.solved)) == self._room(b)[side] for b in solved)

    def _fits(self, branch: Branch, wide: Span, span: Span) -> bool:
        level = {self.level: span.first} if span.is_single else {}
        return self.agree(branch, wide.value, span.value, level)

    def _merged(self, branch: Branch, key: str) -> list[Span]:
        """A single level joins a neighbour whose formula gives its value, by choice the upper."""
        spans = self.spans(branch, key)
        for _ in range(2):
            merged = [spans.pop()]
            for span in reversed(spans):
                wide = merged[-1]
                if span.is_single and self._fits(branch, wide, span):
                    is_above = span.end == wide.first
                    merged[-1] = replace(
                        wide, **{"first": span.first} if is_above else {"end": span.end}
                    )
                else:
                    merged.append(span)
            spans = merged
        return spans


def _time_average(model: Solvable, text: str) -> Average:
    """The function is read as the model reads its measures, with its lists and its notation."""
    if not isinstance(text, str):
        raise InputError(f"The states are not listed, so give f as text; got {brief(text)}.")
    average = tree_of(model.chosen_measures({"f": f"time_average({text})"})["f"])
    if not isinstance(average, TimeAverage):
        raise InputError(f"{brief(text)} is not a function of the state.")
    return average
