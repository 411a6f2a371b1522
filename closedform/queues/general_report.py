"""All that `markovclt derive M/G/1` prints: the measures, then Glynn and Whitt's estimators."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sympy import Expr

from closedform.queues.general_estimators import mg1
from closedform.queues.general_service import GeneralService
from closedform.results import written_out
from closedform.sheet import Section, Sheet, sections_of


class QueueReport(Sheet):
    """The estimators are left out if just some measures are `wanted`."""

    def __init__(
        self, queue: GeneralService, wanted: list[str] | None, symbols: list[str], time_limit: float
    ) -> None:
        self._measures = queue.derive(wanted, symbols, False, time_limit)
        self.assumptions, self.notes = self._measures.assumptions, self._measures.notes
        self._estimators: dict[str, Expr] = {}
        if wanted is None:
            solver, general = queue.as_asked(symbols).solver(), mg1()
            values = {s: solver.parameters.values[s.name] for s in general.symbols}
            self._estimators = {
                name: solver.field.factored(solver.field(formula.xreplace(values)))
                for name, formula in general.items()
                if not name.endswith("_per_customer")
            }
            self.notes += general.notes

    def to_dict(self, write: Callable[[Any], str]) -> dict[str, Any]:
        data = written_out(self._measures, write) | {"notes": list(self.notes)}
        estimators = {name: write(formula) for name, formula in self._estimators.items()}
        return data | ({"estimators": estimators} if estimators else {})

    def _sections(self) -> list[Section]:
        estimators = ("Glynn and Whitt's estimators", [*self._estimators.items()])
        return [*sections_of(self._measures), estimators]
