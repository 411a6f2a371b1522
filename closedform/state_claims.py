"""Prove or refute a claimed stationary distribution, or a claimed solution of Poisson's equation.

The claim is compared with the derived function in every state. That is the same as checking the
equations everywhere, the boundary included: π is unique, and b is unique up to a constant. So a
claimed b is measured from its value in the first state, and so is the derived one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import sympy
from sympy import Expr

from closedform.algebra import printing
from closedform.algebra.cases import Case
from closedform.algebra.translation import exact
from closedform.chains.exact import ExactChain
from closedform.chains.finite import FiniteSolver
from closedform.chains.sizes.branches import Branch
from closedform.chains.sizes.levels import STATIONARY, LevelFormulas, Span
from closedform.claims import Claim
from closedform.comparison import PROVED, REFUTED, Comparison, compare_cases, overall
from closedform.derivation import Opened
from closedform.scope import Scope, require_known
from closedform.sized import compare_branches, verdict_on_branches
from closedform.states import listed, poisson_convention
from closedform.verdicts import Verdict
from markovclt import time_average
from markovclt._internal.expressions import split_at_commas
from markovclt._internal.models import Solvable
from markovclt.errors import InputError, brief


class StateCheck:
    """`f` is the function in Poisson's equation, or None for a claim about π."""

    def __init__(
        self,
        source: Opened,
        f: Any,
        claim: Any,
        symbols: list[str],
        *,
        and_named: bool,
        time_limit: float,
    ) -> None:
        self._source, self._f = source, f
        name = "" if f is None else f if isinstance(f, str) else "the function"
        self.subject = name, STATIONARY if f is None else "poisson"
        self._labels = list(claim) if isinstance(claim, Mapping) else None
        entries = _entries(claim)
        self._is_list = entries is not None
        self._claims = [
            Claim.given(entry, source, time_limit)
            for entry in ([claim] if entries is None else entries)
        ]
        self._names = list(dict.fromkeys(name for part in self._claims for name in part.names))
        measures = {"f": time_average(f)} if isinstance(f, str) else {}
        self._scope = Scope.of(source, measures, symbols, self._claims, and_named=and_named)

    def decide(self) -> Verdict:
        functions = [] if self._f is None else [self._f]
        chain = listed(self._source, self._scope.symbols, functions)
        if chain is not None:
            return self._in_listed_states(chain)
        if self._is_list:
            raise InputError("The states cannot be listed, so give the claim as one formula.")
        assert isinstance(self._source, Solvable)
        return self._in_levels(LevelFormulas(self._source, self._scope.symbols, functions))

    def _in_listed_states(self, chain: ExactChain) -> Verdict:
        solver, states, values = FiniteSolver(chain), chain.shape.states, chain.parameters.values
        truths = solver.stationary() if self._f is None else solver.poisson_solutions([self._f])[0]
        claims, case = self._for_each_state(chain), Case.of(solver.field.assumptions)
        reached = 0

        def outcomes(sign: int) -> Iterator[Comparison]:
            nonlocal reached
            for reached, (claim, truth) in enumerate(zip(claims, truths, strict=True)):  # noqa: B007
                said, true = claim, Claim(sign * truth)
                if self._f is not None:
                    said = replace(said, less=claims[0])
                    true = replace(true, less=Claim(sign * truths[0]))
                yield from compare_cases(said, true, case, in_a_state=True)

        outcome = overall(outcomes(1))
        shown, notes = reached if outcome.status == REFUTED else None, list[str]()
        if outcome.status == PROVED:
            notes += self._scope.notes(outcome, values)
        elif outcome.where:
            notes.append(f"This concerns the case where {printing.condition(*outcome.where)}.")
        example = outcome.counterexample
        if example and shown is not None:
            point = {name: exact(column[shown], name) for name, column in states.columns.items()}
            example = replace(example, point=point | example.point)
            notes.insert(0, f"The formulas above are those in the state {brief(states[shown])}.")
        claimed, derived = (None, None) if shown is None else (claims[shown].shown(), truths[shown])
        notes += self._notes(outcome, lambda: overall(outcomes(-1)), chain.shape.discrete)
        return Verdict(
            *(outcome.status, *self.subject, claimed, derived, outcome.difference, example),
            assumptions=(*case.relations, *outcome.exceptions),
            fixed=self._scope.fixed(values),
            notes=(*filter(None, [outcome.reason]), *notes),
        )

    def _for_each_state(self, chain: ExactChain) -> list[Claim]:
        states, columns, values = (
            chain.shape.states,
            chain.shape.states.columns,
            chain.parameters.values,
        )
        require_known(self._names, {**values, **columns})
        claims = self._claims if self._is_list else self._claims * len(states)
        if self._labels is not None:
            given = dict(zip(map(states.index, self._labels), claims, strict=True))
            claims = [given.get(position, Claim.given(0)) for position in range(len(states))]
        if len(claims) != len(states):
            raise InputError(
                f"The claim has {len(claims):,} entries, but the chain has {len(states):,} states. "
                "Give one for each, in the order in which derive --stationary lists them."
            )
        return [
            replace(claim, values={**values, **{v: exact(c[k], v) for v, c in columns.items()}})
            for k, claim in enumerate(claims)
        ]

    def _in_levels(self, levels: LevelFormulas) -> Verdict:
        n, names, key = levels.level, levels.cover.names, self._f or STATIONARY
        values = names.meanings | levels.cover.values | {n.name: n}
        require_known(self._names, values)
        claim = replace(self._claims[0], values=values)

        def compared(branch: Branch, case: Case, sign: int = 1) -> Iterator[Comparison]:
            spans, said, base = levels.spans(branch, key), claim, None
            if self._f is not None:
                said = replace(claim, less=replace(claim, values=values | {n.name: spans[0].first}))
                base = Claim(sign * names.expanded(spans[0].value))
            for span in spans:
                if part := _narrowed(case, n, span):
                    true = Claim(sign * names.expanded(span.value), less=base)
                    found = compare_cases(said, true, part, in_a_state=True)
                    yield from (_located(outcome, n, span) for outcome in found)

        outcome = compare_branches(levels, compared)
        sides = claim.shown(), names.expanded(levels.joined(key))
        verdict = verdict_on_branches(levels, self._scope, self.subject, outcome, sides)
        notes = self._notes(
            outcome,
            lambda: compare_branches(levels, partial(compared, sign=-1)),
            self._source.discrete if isinstance(self._source, Solvable) else False,
        )
        return replace(verdict, notes=(*verdict.notes, *notes))

    def _notes(
        self, outcome: Comparison, negated: Callable[[], Comparison], discrete: bool
    ) -> list[str]:
        if self._f is None:
            return []
        notes = [poisson_convention(discrete)]
        if outcome.status == REFUTED:
            notes[0] += " So the difference and the counterexample measure b from the first state."
            if negated().status == PROVED:
                notes.append("The claim solves the equation with the opposite sign. Negate it.")
        return notes


def _entries(claim: Any) -> list[Any] | None:
    """The claims for single states, if it is a list, a mapping or text such as "[p, 1 - p]"."""
    if not isinstance(claim, str):
        is_many = isinstance(claim, Iterable | sympy.MatrixBase)
        return list(claim.values() if isinstance(claim, Mapping) else claim) if is_many else None
    text = claim.strip()
    if not (text.startswith("[") and text.endswith("]")):
        return None
    return split_at_commas(text[1:-1]) or [text[1:-1]]


def _narrowed(case: Case, n: sympy.Symbol, span: Span) -> Case | None:
    """The case with the level in the span; None if that is empty."""
    first, end = (part.xreplace(dict(case.solved)) for part in (span.first, span.end))
    case = case.with_whole(n)
    if span.is_single:
        return replace(case, solved={**case.solved, n: first})
    gaps: list[Expr] = [n - first + 1, *[end - n] * (end != sympy.oo)]
    case = case.with_positive(*gaps)
    return None if case.is_empty() else case


def _located(outcome: Comparison, n: sympy.Symbol, span: Span) -> Comparison:
    ends = [n >= span.first, *([] if span.end == sympy.oo else [n < span.end])]
    ends = [sympy.Eq(n, span.first)] if span.is_single else ends
    return replace(outcome, where=(*outcome.where, *ends))
