"""Prove or refute a claimed formula for the mean or the variance of a measure."""

from __future__ import annotations

import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from sympy import Basic, Expr, Symbol

from closedform.algebra import printing
from closedform.algebra.assumptions import Assumptions
from closedform.algebra.translation import StructureError, exact, translate
from closedform.chains.parameters import exact_parameters, independent_parameters, symbol_names
from closedform.comparison import (
    PROVED,
    REFUTED,
    UNDECIDED,
    Counterexample,
    compare,
    find_counterexample,
)
from closedform.derivation import Source, chosen_measures, opened, solve
from closedform.limits import TIME_LIMIT, checked_limit, limited
from closedform.sheet import Section, Sheet
from markovclt.errors import InputError, LimitError, brief, suggestion
from markovclt.expressions.parser import parse
from markovclt.expressions.tree import Expression, Name
from markovclt.measures import Measure
from markovclt.model import Model
from markovclt.report import printable
from markovclt.results import FORMAT_VERSION

_QUOTED_SYMBOL = re.compile(r"\bSymbol\(('[^']*')\)")
_SPOT_CHECKS = 3
_SHARE_FOR_PROOF = 0.8


@dataclass(frozen=True, eq=False, repr=False)
class Verdict(Sheet):
    """The outcome of `verify`. It is true only if the claim is proved.

    Attributes
    ----------
    status : "proved", "refuted" or "undecided"
    claimed, derived, difference : SymPy expressions; None for one that was out of reach
    counterexample : if refuted, its `point`, and the `claimed` and `derived` values there
    fixed : the parameters that kept their values, to which the verdict is confined
    """

    status: str
    measure: str
    quantity: str
    claimed: Expr | None = None
    derived: Expr | None = None
    difference: Expr | None = None
    counterexample: Counterexample | None = None
    assumptions: tuple[Basic, ...] = ()
    fixed: Mapping[str, Expr] | None = None
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.status == PROVED

    def __repr__(self) -> str:
        subject = f"the claimed {self.quantity} of {brief(self.measure)}"
        held = ", ".join(f"{k} = {printing.text(v)}" for k, v in (self.fixed or {}).items())
        parts = [
            printable(f"{self.status.capitalize()}: {subject}{f', for {held}' * bool(held)}."),
            super().__repr__(),
            f"Counterexample: {self.counterexample}." if self.counterexample else "",
        ]
        return "\n\n".join(filter(None, parts))

    def _repr_latex_(self) -> None:
        """The verdict is a sentence, so Jupyter shows the text."""

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, as `markovclt verify --json` prints it."""
        example = self.counterexample
        return {
            "format_version": FORMAT_VERSION,
            "status": self.status,
            "measure": self.measure,
            "quantity": self.quantity,
            **{k: None if v is None else printing.text(v) for k, v in self._formulas().items()},
            "counterexample": example
            and {
                "point": {name: printing.text(value) for name, value in example.point.items()},
                "claimed": example.claimed,
                "derived": example.derived,
            },
            "assumptions": [printing.text(relation) for relation in self.assumptions],
            "fixed": {name: printing.text(value) for name, value in (self.fixed or {}).items()},
            "notes": list(self.notes),
        }

    def _formulas(self) -> dict[str, Expr | None]:
        return {"claimed": self.claimed, "derived": self.derived, "difference": self.difference}

    def _sections(self) -> list[Section]:
        return [("", [(k, value) for k, value in self._formulas().items() if value is not None])]


def verify(
    model: Source,
    measure: str | Measure,
    *,
    variance: Any = None,
    mean: Any = None,
    symbols: str | Iterable[str | Symbol] | None = None,
    time_limit: float = TIME_LIMIT,
) -> Verdict:
    """Check a claim about a measure's asymptotic variance, or about its mean.

    Parameters
    ----------
    model
        A model, the path of one, or a chain of either package.
    measure
        The name of one of the model's measures, the text of a measure, or a measure.
    variance, mean
        The claim: text in the language of model files, a number or a SymPy expression.
    symbols
        The parameters for whose every value it must hold. By default, those in the claim that
        do not decide the model's structure. The others keep their values.
    """
    if (variance is None) == (mean is None):
        raise InputError("Give one claim: --variance or --mean (in Python, variance= or mean=).")
    quantity, claim = ("mean", mean) if variance is None else ("variance", variance)
    check = _Check(opened(model), measure, quantity, claim, symbols)
    started, time_limit = time.monotonic(), checked_limit(time_limit)
    try:
        return limited(lambda: check.run(check.prove), time_limit * _SHARE_FOR_PROOF)
    except LimitError as error:
        reason = (
            f"No proof was reached within {time_limit:g} s."
            if "time limit" in str(error)
            else str(error)
        )
    verdict = Verdict(UNDECIDED, check.name, quantity)
    try:
        left = time_limit - min(time.monotonic() - started, time_limit * _SHARE_FOR_PROOF)
        verdict = limited(lambda: check.run(check.spot_check), left)
    except LimitError:
        pass
    return replace(verdict, notes=(reason, *verdict.notes))


class _Check:
    def __init__(self, source: Any, measure: Any, quantity: str, claim: Any, symbols: Any) -> None:
        self._source, self._quantity = source, quantity
        self.name, self._measures = _one_measure(source, measure)
        self._chosen = symbols is not None
        if isinstance(claim, str):
            self._claim: Any = parse(_QUOTED_SYMBOL.sub(r"\1", claim), "The claim")
            names = self._claim.names()
        else:
            self._claim = exact(claim, "The claim")
            names = sorted(symbol.name for symbol in self._claim.free_symbols)
        if isinstance(source, Model):
            self._require_known(names, source.parameters)
        mentioned = [Expression(Name(name), name) for name in names]
        self._names = names
        self._symbols = (
            symbol_names(symbols) if self._chosen else independent_parameters(source, mentioned)
        )

    def run(self, method: Any) -> Verdict:
        """Unless the user chose the symbols, those that shape the model keep their values."""
        symbols = self._symbols
        while True:
            try:
                return method(symbols)
            except StructureError as error:
                if self._chosen or not error.names & set(symbols):
                    raise
                symbols = [name for name in symbols if name not in error.names]

    def prove(self, symbols: list[str]) -> Verdict:
        derived, values, assumptions = self._derived(self._source, symbols)
        claimed = self._claimed(values, assumptions)
        outcome = compare(claimed, derived, assumptions)
        note = "No counterexample was found, but the difference could not be simplified to 0."
        return Verdict(
            *(outcome.status, self.name, self._quantity, claimed, derived),
            *(outcome.difference, outcome.counterexample, assumptions.relations),
            fixed=self._fixed(values, symbols),
            notes=(note,) * (outcome.status == UNDECIDED),
        )

    def spot_check(self, symbols: list[str]) -> Verdict:
        """Exact fractions at a few points can refute a claim where formulas are out of reach."""
        verdict = Verdict(UNDECIDED, self.name, self._quantity)
        if not symbols:
            return verdict
        parameters = exact_parameters(self._source, symbols)
        claimed = self._claimed(parameters.values, parameters.assumptions)
        verdict = replace(verdict, claimed=claimed, fixed=self._fixed(parameters.values, symbols))
        agreed = 0
        for point in islice(parameters.assumptions.points(map(Symbol, symbols)), _SPOT_CHECKS):
            try:
                model = self._source.with_parameters({s.name: str(v) for s, v in point.items()})
                found = find_counterexample(claimed, self._derived(model, [])[0], [point])
            except InputError:
                continue
            if found is not None:
                return replace(verdict, status=REFUTED, counterexample=found)
            agreed += 1
        return replace(verdict, notes=(f"Exact values at {agreed} point(s) did not refute it.",))

    def _derived(
        self, source: Any, symbols: list[str]
    ) -> tuple[Expr, Mapping[str, Expr], Assumptions]:
        solved = solve(source, self._measures, symbols)
        moments = solved.moments
        value = moments.mean[0] if self._quantity == "mean" else moments.covariance[0][0]
        derived = solved.field.factored(value)
        values = {s.name: s for s in derived.free_symbols} | dict(solved.solver.parameters.values)
        return derived, values, solved.field.assumptions

    def _claimed(self, values: Mapping[str, Expr], assumptions: Assumptions) -> Expr:
        self._require_known(self._names, values)
        if isinstance(self._claim, Expression):
            return translate(self._claim, values, assumptions.sign, kinks=True)
        claimed = self._claim.xreplace({s: values[s.name] for s in self._claim.free_symbols})
        return exact(claimed, "The claim, at the model's values,")

    def _fixed(self, values: Mapping[str, Expr], symbols: list[str]) -> dict[str, Expr]:
        """Parameters defined from others are left out, as they follow."""
        definitions = getattr(self._source, "definitions", {})
        return {
            name: values[name]
            for name, definition in definitions.items()
            if name not in symbols and not definition.names()
        }

    @staticmethod
    def _require_known(names: list[str], known: Mapping[str, Any]) -> None:
        for name in names:
            if name not in known:
                advice = suggestion(name, known, "parameters")
                raise InputError(f"The claim uses {brief(name)}, which is no parameter. {advice}")


def _one_measure(source: Any, measure: Any) -> tuple[str, Mapping[str, Measure]]:
    own = source.measures if isinstance(source, Model) else {}
    if isinstance(measure, str) and measure in own:
        return measure, chosen_measures(source, {measure: own[measure]})
    if isinstance(measure, str) and "(" not in measure and not re.search(r"[-+*/^]", measure):
        advice = suggestion(measure, own, "measures")
        raise InputError(f"There is no measure {brief(measure)}. {advice}")
    name = measure if isinstance(measure, str) else "the measure"
    return name, chosen_measures(source, {name: measure})
