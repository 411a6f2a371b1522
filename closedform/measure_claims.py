"""Compare a claimed mean or variance with the derived one, in every case of the symbols."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import sympy
from sympy import Basic, Expr, Symbol

from closedform.algebra import printing
from closedform.algebra.assumptions import Point
from closedform.algebra.cases import Case, each_case
from closedform.algebra.translation import NoValue, StructureError, VanishingRate
from closedform.chains.parameters import (
    exact_parameters,
    independent_parameters,
    parameter_assumptions,
    parameter_values,
)
from closedform.claims import Claim
from closedform.comparison import (
    PROVED,
    REFUTED,
    UNDECIDED,
    Comparison,
    Counterexample,
    compare_cases,
    find_counterexample,
    overall,
)
from closedform.derivation import chosen_measures, doubts, solve
from closedform.scope import Scope, UnknownName, require_known
from closedform.sized import is_about_a_size, verify_in_sizes
from closedform.verdicts import Verdict
from markovclt import Measure
from markovclt._internal.models import Solvable
from markovclt.errors import InputError, LimitError, brief, suggestion

SPOT_CHECKS_OF_BRANCHES = 30
_SMALL_COUNTS = range(1, 13)
_LARGEST_COUNT_TRIED = 500


@dataclass(frozen=True)
class _Branch:
    """The truth in one case of the model's own comparisons, with what its derivation assumed."""

    derived: Expr
    values: Mapping[str, Expr]
    assumed: Case


class MeasureCheck:
    """With `and_named`, the parameters behind the claim are symbols too, unless they are counts."""

    def __init__(
        self,
        source: Any,
        measure: Any,
        quantity: str,
        claim: Claim,
        symbols: list[str],
        *,
        and_named: bool = False,
    ) -> None:
        self._source, self._measure, self._quantity = source, measure, quantity
        self.name, self._measures = _one_measure(source, measure)
        self._claim = claim
        self._scope = Scope.of(source, self._measures, symbols, [claim], and_named=and_named)
        self._model, self.symbols = self._scope.model, self._scope.symbols
        self.counts = self._scope.counts
        # In a birth-death chain, the claim may use the short names of the derivation, such as rho.
        self._short = [n for n in claim.names if self._model and n not in source.parameters]
        if self._model and len(self._model.rule_set.variables) != 1:
            require_known(claim.names, source.parameters)

    def prove(self, symbols: list[str]) -> Verdict:
        if self._short and set(symbols).isdisjoint(self._source.definitions.whole):
            try:
                return self._prove_in_sizes()
            except (NoValue, UnknownName):
                raise
            except InputError:
                require_known(self._short, self._source.parameters)
        try:
            return self._prove_by_cases(symbols)
        except StructureError as error:
            if not is_about_a_size(self._source, error):
                raise
            sizes = error.names
        try:
            return self._prove_in_sizes()
        except (NoValue, UnknownName):
            raise
        except InputError as error:
            raise StructureError(str(error), sizes) from None

    def _prove_in_sizes(self) -> Verdict:
        subject = self.name, self._quantity
        verdict = verify_in_sizes(self._scope, self._measures, subject, self._claim)
        return replace(verdict, notes=(*verdict.notes, *doubts(self._source)))

    def _prove_by_cases(self, symbols: list[str]) -> Verdict:
        start = self._start(symbols)
        branches: list[tuple[Case, _Branch]] = []
        gaps: list[tuple[Case, InputError]] = []
        for case, found in each_case(start, lambda case: self._attempt(symbols, case, start)):
            if isinstance(found, _Branch):
                branches.append((case, found))
            else:
                gaps.append((case, found))
        if not branches:
            raise gaps[0][1]
        # A model's parameters may be defined by branches too. These values keep them all.
        values = {**branches[0][1].values, **self._values(symbols)}
        require_known(self._claim.names, values)
        claim = replace(self._claim, values=values)
        claimed = claim.shown()
        outcome = overall(chain(_compared(claim, branches), _out_of_reach(gaps)))
        assumptions, notes = _assumed(start, branches)
        if outcome.status == PROVED:
            notes += [
                f"Not covered: {printing.condition(*case.conditions)}. {why}" for case, why in gaps
            ]
            notes += self._scope.notes(outcome, values)
        elif outcome.where:
            notes.append(f"This concerns the case where {printing.condition(*outcome.where)}.")
        return Verdict(
            *(outcome.status, self.name, self._quantity, claimed, _joined(branches)),
            *(outcome.difference, outcome.counterexample, (*assumptions, *outcome.exceptions)),
            fixed=self._scope.fixed(values),
            notes=(*filter(None, [outcome.reason]), *notes, *doubts(self._source)),
        )

    def spot_check(self, count: int) -> Verdict:
        """Exact fractions at a few points can refute a claim where formulas are out of reach."""
        verdict = Verdict(UNDECIDED, self.name, self._quantity)
        if not self.symbols or self._short:
            return verdict
        claim = self._claim_with_values()
        claimed, values = claim.shown(), claim.values or {}
        verdict = replace(verdict, claimed=claimed, fixed=self._scope.fixed(values))
        found, agreed = self.at_points(count)
        if found is not None:
            return replace(verdict, status=REFUTED, counterexample=found)
        return replace(verdict, notes=(f"Exact values at {agreed} point(s) did not refute it.",))

    def try_other_counts(self, proved: Verdict) -> Verdict:
        """A failure at another count is a warning. It refutes if the claim branches on it."""
        if self._short:
            return proved
        tested = self._behind(name for name in self._claim.tested() if isinstance(name, str))
        for name in sorted(self.counts, key=lambda name: name not in tested):
            for value in self._other_counts(name, name in tested):
                found = self._at_count(name, value)
                if found is None:
                    continue
                if name not in tested:
                    note = f"It is false for other values of {name}: {found}."
                    return replace(proved, notes=(*proved.notes, note))
                held = proved.fixed or {}
                note = f"It holds for {name} = {held[name]}, but it speaks of other values too."
                fixed = {other: held[other] for other in held if other != name}
                return Verdict(
                    *(REFUTED, self.name, self._quantity),
                    counterexample=found,
                    fixed=fixed,
                    notes=(note,),
                )
        return proved

    def _other_counts(self, name: str, every_branch: bool) -> list[int]:
        present = int(self._source.parameters[name])
        near, least = [present + 1, present - 1], 1
        if every_branch:
            # Where the claim changes branch, and the small counts that often have their own.
            numbers = [k for k in self._claim.tested() if isinstance(k, int)]
            edges = sorted(k for k in numbers if k <= _LARGEST_COUNT_TRIED)
            near += [*(k + step for k in edges for step in (0, 1, -1)), *_SMALL_COUNTS]
            least = min([1, *edges])
        return [value for value in dict.fromkeys(near) if value >= least and value != present]

    def _at_count(self, name: str, value: int) -> Counterexample | None:
        with suppress(InputError):
            # Another count may be another structure, so the measure is looked up again.
            source = self._source.with_parameters({name: value})
            other = MeasureCheck(source, self._measure, self._quantity, self._claim, self.symbols)
            if found := other.at_points(1)[0]:
                return replace(found, point={name: sympy.Integer(value), **found.point})
        return None

    def at_points(self, count: int) -> tuple[Counterexample | None, int]:
        """A counterexample, if there is one, and the number of points at which the sides agree."""
        claim, agreed = self._claim_with_values(), 0
        for point in _points(claim, self._start(self.symbols), self.symbols, count):
            with suppress(InputError, LimitError):
                model = self._source.with_parameters({s.name: str(v) for s, v in point.items()})
                truth = Claim(self._branch(model, [], None).derived)
                if found := find_counterexample(claim, truth, [point]):
                    return found, agreed
                agreed += claim.read(Case(), point).value is not sympy.nan
        return None, agreed

    def _claim_with_values(self) -> Claim:
        values = self._values(self.symbols)
        require_known(self._claim.names, values)
        return replace(self._claim, values=values)

    def _start(self, symbols: list[str]) -> Case:
        return Case.of(parameter_assumptions(self._model, symbols)) if self._model else Case()

    def _values(self, symbols: list[str]) -> Mapping[str, Expr]:
        if not self._model:
            return {}
        return parameter_values(self._source, symbols, self._start(symbols), kinks=True)

    def _attempt(self, symbols: list[str], case: Case, start: Case) -> _Branch | InputError:
        try:
            return self._branch(self._source, symbols, case, moved=case is not start)
        except VanishingRate as error:
            # Each value of such a size would make a case of its own, without end.
            is_size = is_about_a_size(self._source, error)
            raise StructureError(str(error), error.names, None if is_size else error.gap) from None
        except InputError as error:
            if case is start or isinstance(error, StructureError):
                raise
            return error

    def _branch(
        self, source: Any, symbols: list[str], case: Case | None, *, moved: bool = False
    ) -> _Branch:
        parameters = exact_parameters(source, symbols, case, moved=moved) if self._model else None
        means_only = self._quantity == "mean"
        solved = solve(source, self._measures, symbols, None, parameters, means_only=means_only)
        moments = solved.moments
        derived = solved.field.factored(moments.mean[0] if means_only else moments.covariance[0][0])
        values = {s.name: s for s in derived.free_symbols} | dict(solved.solver.parameters.values)
        return _Branch(derived, values, Case.of(solved.field.assumptions))

    def _behind(self, names: Iterable[str]) -> list[str]:
        return independent_parameters(self._model.definitions, names) if self._model else []


def _compared(claim: Claim, branches: list[tuple[Case, _Branch]]) -> Iterator[Comparison]:
    for _, branch in branches:
        yield from compare_cases(claim, branch.derived, branch.assumed)


def _out_of_reach(gaps: list[tuple[Case, InputError]]) -> Iterator[Comparison]:
    """A case in which the measure has a value, but one that we cannot derive, bars a proof."""
    for case, error in gaps:
        if not isinstance(error, NoValue):
            yield Comparison(UNDECIDED, where=case.conditions, reason=str(error))


def _assumed(start: Case, branches: list[tuple[Case, _Branch]]) -> tuple[list[Basic], list[str]]:
    """What every branch assumes, and a sentence for each that assumes more, such as stability."""
    added = [[r for r in b.assumed.relations if r not in case.relations] for case, b in branches]
    shared = [relation for relation in added[0] if all(relation in more for more in added)]
    notes = [
        f"Where {printing.condition(*case.conditions)}, it is also assumed that "
        f"{printing.condition(*own)}."
        for (case, _), more in zip(branches, added, strict=True)
        if (own := [relation for relation in more if relation not in shared])
    ]
    return [*start.relations, *shared], notes


def _joined(branches: list[tuple[Case, _Branch]]) -> Expr:
    if len({branch.derived for _, branch in branches}) == 1:
        return branches[0][1].derived
    pieces = [(branch.derived, sympy.And(*case.conditions)) for case, branch in branches]
    return sympy.Piecewise(*pieces, evaluate=False)


def _points(claim: Claim, start: Case, names: list[str], count: int) -> Iterator[Point]:
    """Some ordinary points, then one in each branch of the claim."""
    symbols = [Symbol(name) for name in names]
    yield from islice(start.examples(symbols), count)
    with suppress(LimitError, StructureError):
        for case, _ in islice(each_case(start, claim.read), SPOT_CHECKS_OF_BRANCHES):
            yield from islice(case.examples(symbols), int(case is not start))


def _one_measure(source: Any, measure: Any) -> tuple[str, Mapping[str, Measure]]:
    own = source.measures if isinstance(source, Solvable) else {}
    if isinstance(measure, str) and measure in own:
        return measure, chosen_measures(source, {measure: own[measure]})
    if isinstance(measure, str) and "(" not in measure and not re.search(r"[-+*/^]", measure):
        advice = suggestion(measure, own, "measures")
        raise InputError(f"There is no measure {brief(measure)}. {advice}")
    name = measure if isinstance(measure, str) else "the measure"
    return name, chosen_measures(source, {name: measure})
