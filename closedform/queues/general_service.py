"""M/G/1 and M/D/1 as models for `derive`. They have parameters and measures, but no chain.

M/G/1 has the arrival rate `lam` and the service time's moments `m1` to `m4`. M/D/1 has `lam` and
the service rate `mu`. A parameter that has no value is a symbol.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sympy import Expr, Symbol

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.substitution import Substitution
from closedform.algebra.translation import translate
from closedform.chains.measures import measure_moments
from closedform.formulas import Formulas
from closedform.limits import limited
from closedform.queues.general_measures import USUAL, WorkloadSolver, measures
from closedform.queues.notation import service_letter
from closedform.queues.workload import MOMENTS, lam, stable_with_any_service
from closedform.results import Derivation
from markovclt import Measure
from markovclt._internal.chains import checked_measures, parse_measure
from markovclt._internal.expressions import Expression, parse
from markovclt._internal.models import Definitions, Measures
from markovclt.errors import InputError, brief, suggestion

_mu = Symbol("mu")
_MEANINGS = {
    "G": "m1 to m4 are the moments E S to E S^4 of the service time S, which must be finite.",
    "D": "Each service takes the time 1/mu.",
}


def general_service(model: object) -> GeneralService | None:
    """The queue that this notation names, or None for any other model."""
    if isinstance(model, GeneralService):
        return model
    letter = service_letter(model)
    return GeneralService(letter) if letter else None


@dataclass(frozen=True)
class GeneralService:
    """`letter` is G or D. `settings` are the parameters' values, and `added` are new measures."""

    letter: str
    settings: Mapping[str, Expression] = field(default_factory=dict)
    added: Mapping[str, Measure] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"M/{self.letter}/1"

    @property
    def measures(self) -> dict[str, Measure]:
        return {**measures(), **self.added}

    @property
    def note(self) -> str:
        return f"{_MEANINGS[self.letter]} Service is first come, first served."

    @property
    def definitions(self) -> Definitions:
        """Of the parameters, and of any new names in their values. The `unset` are symbols."""
        used = (name for value in self.settings.values() for name in value.names())
        unset = tuple(n for n in dict.fromkeys([*self._own, *used]) if n not in self.settings)
        return Definitions({n: parse("1", n) for n in unset} | dict(self.settings), unset=unset)

    @property
    def _own(self) -> list[str]:
        return [symbol.name for symbol in (lam, *(MOMENTS if self.letter == "G" else [_mu]))]

    def with_parameters(self, values: Mapping[str, str]) -> GeneralService:
        """Text may bring in new symbols, as lam = rho / m1 does."""
        given = {name: parse(text, f"Parameter {brief(name)}") for name, text in values.items()}
        changed = replace(self, settings={**self.settings, **given})
        changed.require_parameters(values)
        for name in {m.name for m in MOMENTS}.intersection(changed.definitions) - {*self._own}:
            raise InputError(f"{brief(name)} is the name of a moment of M/G/1. Choose another.")
        return changed

    def require_parameters(self, names: Iterable[str]) -> None:
        known = self.definitions.behind(self._own)
        for name in names:
            if name not in known:
                advice = suggestion(name, sorted(known), "parameters")
                raise InputError(f"{self.name} has no parameter {brief(name)}. {advice}")

    def with_measures(self, given: Mapping[str, Measure | str]) -> GeneralService:
        queue = self
        for name, measure in given.items():
            if isinstance(measure, str):
                measure = parse_measure(measure, f"Measure {brief(name)}", queue.measures)
            queue = replace(queue, added={**queue.added, **checked_measures({name: measure})})
        return queue

    def chosen_measures(self, wanted: Measures) -> dict[str, Measure]:
        """By default, the four usual ones and any that were added."""
        if isinstance(wanted, Mapping) and wanted:
            return self.with_measures(wanted).chosen_measures(list(wanted))
        several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        names: list[Any] = list(wanted) if several else [wanted]  # type: ignore[arg-type]
        known = self.measures
        for name in (names := [*USUAL, *self.added] if wanted is None else names):
            if not isinstance(name, str) or name not in known:
                advice = suggestion(name, known, "measures")
                raise InputError(f"{self.name} has no measure {brief(name)}. {advice}")
        return checked_measures({name: known[name] for name in names})

    def with_symbols(self, symbols: Iterable[str]) -> GeneralService:
        """Without values for these. Unless it is among them, or in a value, `mu` is then 1."""
        self.require_parameters(symbols := list(symbols))
        settings = {name: value for name, value in self.settings.items() if name not in symbols}
        named = {*symbols, *settings, *(n for value in settings.values() for n in value.names())}
        if self.letter == "D" and "mu" not in named:
            settings["mu"] = parse("1", "mu")
        return replace(self, settings=settings)

    def solver(self) -> WorkloadSolver:
        """Its parameters have every value, the moments of a constant service time among them."""
        definitions, values = self.definitions, dict[str, Expr]()
        for name in definitions.order:
            value = translate(definitions[name], values, Assumptions().sign, kinks=True)
            values[name] = Symbol(name) if name in definitions.unset else value
        assumed = stable_with_any_service()
        if self.letter == "D":
            assumed = Assumptions().with_positive(lam, _mu, _mu - lam)
        given = {Symbol(name): values[name] for name in self._own if name in self.settings}
        assumed = Substitution(given, assumed, ()).assumptions
        if self.letter == "D":
            values |= {m.name: values["mu"] ** -k for k, m in enumerate(MOMENTS, 1)}
        return WorkloadSolver(values, assumed)

    def derive(
        self, wanted: Measures, symbols: list[str], bias: bool, time_limit: float
    ) -> Derivation:
        if bias:
            raise InputError(
                f"{self.name} has formulas for long-run means and covariances only, so it takes "
                "no start and has no bias. For those, give the service time phases, as in M/E2/1."
            )
        queue, chosen = self.as_asked(symbols), self.chosen_measures(wanted)

        def derived() -> Derivation:
            solver = queue.solver()
            factored = measure_moments(solver, chosen).factored(solver.field)
            notes = [self.note]
            if "mu" in queue.settings.keys() - self.settings.keys():
                notes.append("Here mu = 1. To keep it as a symbol, add it to --symbols.")
            formulas = Formulas(factored, solver.field.assumptions, notes=notes)
            return Derivation(list(chosen), formulas, None)

        return limited(derived, time_limit)

    def as_asked(self, symbols: list[str]) -> GeneralService:
        """If nothing was said of the arrival rate or of symbols, `mu` is a symbol too."""
        return self.with_symbols(symbols) if symbols or "lam" in self.settings else self
