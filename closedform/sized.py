"""Derive and verify formulas in the sizes of a birth-death chain, such as its capacity."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr

from closedform.algebra import printing
from closedform.algebra.cases import Case
from closedform.algebra.field import Ratio
from closedform.algebra.translation import NoValue, StructureError
from closedform.chains.measures import measure_moments
from closedform.chains.sizes.branches import Branch, Cover
from closedform.chains.sizes.joining import Joiner
from closedform.chains.sizes.solver import PiecewiseSolver
from closedform.claims import Claim
from closedform.comparison import PROVED, UNDECIDED, Comparison, compare_cases, overall
from closedform.results import Derivation
from closedform.scope import Scope, require_known
from closedform.verdicts import Verdict
from markovclt import Measure
from markovclt._internal.models import Solvable


def is_about_a_size(source: object, error: StructureError) -> bool:
    """Whether the obstacle is a whole number, in a model that may be a birth-death chain."""
    if not isinstance(source, Solvable) or len(source.rule_set.variables) != 1:
        return False
    return not error.names.isdisjoint(source.definitions.whole)


def derive_in_sizes(
    model: Solvable,
    measures: Mapping[str, Measure],
    symbols: list[str],
    start: Any,
    notes: Iterable[str],
) -> Derivation:
    """A `start` is "stationary", or else says that the bias is from the initial state."""

    def moments(solver: PiecewiseSolver) -> Mapping[Any, Ratio]:
        return measure_moments(solver, measures, start).entries()

    cover = Cover(model, symbols, moments)
    joiner = Joiner(cover)
    entries = {key: joiner.joined(key) for key in cover.main.factored}
    return Derivation(tuple(measures), joiner.formulas(entries, notes), None)


def verify_in_sizes(
    scope: Scope, measures: Mapping[str, Measure], subject: tuple[str, str], claim: Claim
) -> Verdict:
    """`subject` has the measure's name and the quantity. The claim may use the short names."""
    assert scope.model is not None
    means_only = subject[1] == "mean"

    def quantity(solver: PiecewiseSolver) -> Mapping[Any, Ratio]:
        moments = measure_moments(solver, measures, means_only=means_only)
        return {subject: moments.mean[0] if means_only else moments.covariance[0][0]}

    cover = Cover(scope.model, scope.symbols, quantity, means_only=means_only)
    joiner, values = Joiner(cover), cover.names.meanings | cover.values
    require_known(claim.names, values)
    claim = replace(claim, values=values)

    def compared(branch: Branch, case: Case) -> Iterable[Comparison]:
        return compare_cases(claim, cover.names.expanded(branch.factored[subject]), case)

    outcome = compare_branches(joiner, compared)
    derived = cover.names.expanded(joiner.joined(subject))
    return verdict_on_branches(joiner, scope, subject, outcome, (claim.shown(), derived))


def compare_branches(
    joiner: Joiner, compared: Callable[[Branch, Case], Iterable[Comparison]]
) -> Comparison:
    """A branch in which the quantity has a value, but one that we cannot derive, bars a proof.

    So does a size or a state at which the claim may have no value.
    """

    def outcomes() -> Iterator[Comparison]:
        for branch in joiner.branches:
            if branch.error is None:
                yield from (found for case in branch.cases() for found in compared(branch, case))
            elif not isinstance(branch.error, NoValue):
                yield Comparison(
                    UNDECIDED, where=branch.region.conditions, reason=str(branch.error)
                )

    outcome = overall(outcomes())
    for gap in outcome.exceptions:
        if gap.free_symbols <= joiner.counts:
            where = printing.condition(sympy.Eq(*gap.args, evaluate=False))
            return Comparison(UNDECIDED, reason=f"The claim may have no value where {where}.")
    return outcome


def verdict_on_branches(
    joiner: Joiner,
    scope: Scope,
    subject: tuple[str, str],
    outcome: Comparison,
    sides: tuple[Expr, Expr],
) -> Verdict:
    """`sides` are the claimed formula and the derived one."""
    notes = [*filter(None, [outcome.reason]), *joiner.further_assumptions()]
    if outcome.status == PROVED:
        notes += [*joiner.gaps(), *scope.notes(outcome, joiner.cover.values)]
    elif outcome.where:
        notes.append(f"This concerns the case where {printing.condition(*outcome.where)}.")
    return Verdict(
        *(outcome.status, *subject, *sides, outcome.difference, outcome.counterexample),
        assumptions=(*joiner.assumptions.relations, *outcome.exceptions),
        fixed=scope.fixed(joiner.cover.values),
        notes=tuple(notes),
    )
