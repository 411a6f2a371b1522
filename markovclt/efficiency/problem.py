"""The arguments that all the analyses share: a model or a chain, its measures, and a start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

from markovclt._support.arrays import Floats
from markovclt._support.notes import plain, warned
from markovclt.chain import Chain
from markovclt.measures import Measure
from markovclt.model import Model
from markovclt.models.base import Measures, Solvable, solvable
from markovclt.models.long_run import LongRun, Needs
from markovclt.models.starts import STATIONARY
from markovclt.results import Result
from markovclt.variance.linearization import Linearization

if TYPE_CHECKING:  # an analysis of a finite model loads none of the code for infinite ones
    from markovclt.models.infinite.exactly import ExactLongRun


@dataclass(frozen=True, eq=False)
class Problem:
    """Measures linearised on a finite chain, and the chance of starting in each of its states."""

    linear: Linearization
    start: Floats
    start_name: str
    truncated: bool
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Question:
    """A solved model and a start. An analysis may need a finite chain as well.

    `start_name` is set where the start, as the user gave it, has become a distribution.
    """

    model: Solvable
    measures: Mapping[str, Measure]
    long_run: LongRun
    start: Any
    warnings: list[str]
    start_name: str | None = None

    @property
    def exact(self) -> ExactLongRun | None:
        """The long run, if it was found with no chain."""
        return cast("ExactLongRun", self.long_run) if self.long_run.exact else None

    @property
    def starts_stationary(self) -> bool:
        return isinstance(self.start, str) and self.start == STATIONARY

    def on_chain(self, needs: Needs) -> Problem:
        if self.starts_stationary:
            needs = replace(needs, duration=0.0)
        linear = self.long_run.linearization(needs)
        chances, in_words = self.model.start_on(linear.chain, self.start)
        notes = self.warnings + plain(self.long_run.chain_notes)
        start_name = self.start_name or in_words
        return Problem(linear, chances, start_name, self.long_run.truncated, notes)

    def result(self) -> Result:
        """With the warnings first among its notes."""
        result = self.long_run.result()
        result.diagnostics["notes"] = self.warnings + plain(result.diagnostics["notes"])
        return result

    def means(self, problem: Problem) -> dict[str, float]:
        """The long-run means, which a chain for a short run does not have."""
        expansion = self.exact.expansion if self.exact else problem.linear
        return {name: jet.value for name, jet in zip(expansion.names, expansion.jets, strict=True)}


def pose(subject: Model | Chain, measures: Measures) -> Question:
    """For an analysis that takes no start."""
    model = solvable(subject)
    chosen = model.chosen_measures(measures)
    warnings = warned(model.doubts(chosen))
    return Question(model, chosen, model.long_run(chosen), None, warnings)


def prepare(subject: Model | Chain, measures: Measures) -> Problem:
    """For an analysis of the long run alone. An unbounded model is truncated to suit it."""
    return pose(subject, measures).on_chain(Needs())
