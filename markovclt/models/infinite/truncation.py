"""Solve a model with infinitely many states on a finite chain that stands for it.

which states are kept      regions → kept → tails → steps
how good the answers are   answers, unseen
what lies beyond           grounds, from proof/ or evidence/
the rounds                 search, and paths for a run from the initial state
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from markovclt._support.arrays import Floats
from markovclt._support.notes import Routine, depth_of_caller
from markovclt.errors import AccuracyWarning, InputError
from markovclt.measures import (
    Measure,
    PerTransition,
    averages_in,
    checked_measures,
    reward_of,
    tree_of,
)
from markovclt.models.infinite.paths import with_room_until_forgotten
from markovclt.models.infinite.search import Search
from markovclt.models.infinite.steps import GOALS
from markovclt.models.long_run import LongRun, Needs
from markovclt.models.state_space import StateSpace
from markovclt.results import Basis, Result
from markovclt.solvers import TOLERANCE
from markovclt.variance.clt import Footing, vouch
from markovclt.variance.linearization import Linearization

_PROVED = "The model is proved to be stable, and to have no other mode beyond those states."
_EVIDENCE = (
    "This answer rests on evidence, not on proof. A search from distant starts found no other "
    "place where the model lingers, but one that it missed would change the answer."
)
_LEFT_OUT = (
    "This answer rests on evidence, not on proof. A rule changes too far out for the kept states "
    "to reach, and may lead to {}. If the model would stay there, the answer holds only until then."
)


class Truncation(LongRun):
    """A `core` is for a model that is known to be stable: its points surround every mode."""

    def __init__(
        self, space: StateSpace, measures: Mapping[str, Measure], core: Floats | None = None
    ) -> None:
        self._measures = checked_measures(measures)
        _require_formulas(space, self._measures)
        self._search = Search(space, self._measures, core)
        self._search.converge()
        self._kept = self._search.answer.kept  # a run from the start may need more

    def result(self) -> Result:
        search, answer = self._search, self._search.answer
        footing = replace(
            Footing.of(answer.linear),
            mean_error=search.error[:, 0],
            variance_error=search.error[:, 1:].diagonal(),
        )
        if unseen := search.unseen:
            left_out = max(answer.kept.edge_chance, footing.resolution)
            footing = replace(footing, unseen=unseen, resolution=left_out)
        result = vouch(answer.linear, footing)
        result.diagnostics["truncation"] = {
            "caps": self._kept.caps,
            "relative_error": search.relative_error,
            "basis": self._basis,
        }
        result.diagnostics["notes"] += self.notes
        if search.relative_error > TOLERANCE:
            warnings.warn(self.notes[0], AccuracyWarning, stacklevel=depth_of_caller())
        return result

    def linearization(self, needs: Needs) -> Linearization:
        if needs.watch is not None:
            self._search.converge(needs.watch)
        kept, linear = self._search.answer.kept, self._search.answer.linear
        if needs.duration:
            kept, linear = with_room_until_forgotten(kept, linear, self._measures)
        self._kept = kept
        if needs.second_order:
            linear.expand(second_order=True)
        return linear

    def variances(self) -> tuple[Floats, Floats]:
        """The variances as they stand, and their errors."""
        answer = self._search.answer
        errors = answer.noise + self._search.error
        return answer.values[:, 1:].diagonal(), errors[:, 1:].diagonal()

    @property
    def relative_error(self) -> float:
        return self._search.relative_error

    @property
    def truncated(self) -> bool:
        return bool(len(self._search.answer.kept.edge))

    @property
    def notes(self) -> list[str]:
        if not self.truncated:
            return []
        error, caps = self._search.relative_error, self._kept.caps
        limits = ", ".join(f"{name} = {cap:,}" for name, cap in caps.items())
        note = (
            f"The infinite state space is truncated at {limits}, with an estimated relative "
            f"error of {error:.1g} in the means and covariances."
        )
        if self._phase_left_out is not None:
            return [f"{note} {_LEFT_OUT.format(self._phase_left_out)}"]
        if self._basis == "evidence":
            return [f"{note} {_EVIDENCE}"]
        return [(Routine if error <= GOALS[1].error else str)(f"{note} {_PROVED}")]

    @property
    def _basis(self) -> Basis:
        grounds = self._search.grounds
        if grounds is None or not self.truncated:
            return "exact"
        return grounds.basis if self._phase_left_out is None else "evidence"

    @cached_property
    def _phase_left_out(self) -> str | None:
        grounds = self._search.grounds
        return None if grounds is None else grounds.phase_left_out(self._kept)


def _require_formulas(space: StateSpace, measures: Mapping[str, Measure]) -> None:
    for name, measure in measures.items():
        for reward in map(reward_of, averages_in(tree_of(measure))):
            if isinstance(reward, PerTransition | list | tuple) or getattr(reward, "shape", None):
                raise InputError(
                    f"Measure {name!r} gives its rewards as an array, but {space.name} has "
                    'infinitely many states. Use text such as "n > 0", or a function of the state.'
                )
