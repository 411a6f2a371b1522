"""The long run of an infinite model that needs no truncation, until a path is to be followed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from markovclt._support.arrays import Floats
from markovclt._support.notes import Routine
from markovclt.errors import AccuracyError, LimitError, TooManyStates, brief
from markovclt.measures import Measure, checked_measures, time_average
from markovclt.models.infinite.exact.base import OutOfReach
from markovclt.models.infinite.exact.expansion import ExactExpansion
from markovclt.models.infinite.kept import KeptSet, initial_point
from markovclt.models.infinite.paths import with_room_for_horizon
from markovclt.models.infinite.regions import Region
from markovclt.models.infinite.steps import GOALS
from markovclt.models.infinite.truncation import Truncation
from markovclt.models.long_run import LongRun, Needs
from markovclt.models.state_space import StateSpace
from markovclt.results import Result
from markovclt.solvers import TOLERANCE
from markovclt.variance.clt import Footing, vouch
from markovclt.variance.linearization import Linearization

_GOOD_ENOUGH = 1e-9
_CHEAP_STATES = 20_000
_LARGEST_CORE = 500_000
_LONGEST_HORIZON = 1e10  # in events; beyond it, the chance of a touch is lost in rounding
_ADVICE = "The model is so near to being unstable that the last digits of its rates decide that."


def solve_exactly(space: StateSpace, measures: Mapping[str, Measure]) -> LongRun | None:
    try:
        exact = ExactLongRun(space, checked_measures(measures))
    except OutOfReach:
        return None
    return exact.sharper_truncation() or exact


def truncate(space: StateSpace, measures: Mapping[str, Measure]) -> Truncation:
    """If only the measures are beyond the exact methods, those still show where the model lives."""
    try:
        variables = ExactExpansion(space, _variables(space))
    except OutOfReach:
        return Truncation(space, measures)
    if (farthest := np.abs(variables.mean).max()) > space.max_states / 10:
        raise LimitError(
            f"{space.name} cannot be truncated within {space.max_states:,} states, as a variable "
            f"has the mean {farthest:.3g}. It needs no truncation if each reward is a polynomial, "
            "written as text. Otherwise lower the load, or raise --max-states."
        )
    return Truncation(space, measures, _core(variables, min(_LARGEST_CORE, space.max_states)))


class ExactLongRun(LongRun):
    exact = True

    def __init__(self, space: StateSpace, measures: Mapping[str, Measure]) -> None:
        self._space, self._measures = space, measures
        self.expansion = ExactExpansion(space, measures)
        self._chain_notes: list[str] = []
        self._variation = self.expansion.variation(self.expansion.jacobian)

    def result(self) -> Result:
        expansion, solution = self.expansion, self.expansion.solution
        footing = Footing(
            variation=lambda j: (
                self._variation if j is expansion.jacobian else expansion.variation(j)
            ),
            solver=solution.name,
            residual=solution.residual,
            advice=_ADVICE,
        )
        result = vouch(expansion, footing)
        tops = np.abs(solution.extent).max(axis=0)
        caps = dict(zip(self._space.rule_set.unbounded, map(math.ceil, tops), strict=True))
        result.diagnostics["truncation"] = {"caps": caps, "relative_error": 0.0, "basis": "exact"}
        result.diagnostics["notes"] += self.notes
        return result

    def linearization(self, needs: Needs) -> Linearization:
        most = min(needs.most_states or math.inf, self._space.max_states)
        space = replace(self._space, max_states=int(most))
        events = needs.duration * self.expansion.events_per_time
        if len(space.rule_set.unbounded) == 1 and 0 < events < _LONGEST_HORIZON:
            # A short run does not reach the far end of a long tail.
            with suppress(LimitError, AccuracyError):
                return self._stand_in(_CHEAP_STATES).linearization(needs)
            thresholds = self.expansion.chain.states.columns[space.rule_set.unbounded[0]]
            points = np.array([[thresholds.min()], [thresholds.max()]], dtype=float)
            chain = with_room_for_horizon(space, points, needs.duration).chain
            return Linearization(chain, self._measures, second_order=needs.second_order)
        return self._stand_in(space.max_states).linearization(needs)

    @property
    def truncated(self) -> bool:
        return True

    @property
    def notes(self) -> list[str]:
        reason = self.expansion.solution.description
        return [Routine(f"The long run is exact, with no truncation: {reason}.")]

    @property
    def chain_notes(self) -> list[str]:
        return self._chain_notes

    def memory_time(self) -> float:
        """About how long the slowest variable takes to forget where it was, or where it started."""
        space, own = self._space, self.expansion
        names = space.rule_set.unbounded
        with np.errstate(all="ignore"):
            times = list(np.abs(own.bias().value / own.mean))
            with suppress(OutOfReach):
                own = ExactExpansion(space, _variables(space))
                means, variances = own.mean, own.variation(own.jacobian).covariance.diagonal()
                pairs = zip(names, means, strict=True)
                squares = {n: time_average(f"({n} - {mean:.17g})^2") for n, mean in pairs}
                second = ExactExpansion(space, squares)
                bias = own.bias().value
                # A bias is a distance times a time, and that of the square tells the distance.
                distances = np.maximum(np.sqrt(second.mean), np.abs(second.bias().value / bias))
                times = [*(variances / (2 * second.mean)), *np.abs(bias / distances)]
        return float(max((time for time in times if 0 < time < math.inf), default=1.0))

    def sharper_truncation(self) -> Truncation | None:
        """A small truncation, if it has digits of a variance that the exact sums have cancelled."""
        variance, error = self._variation.covariance.diagonal(), self._variation.error.diagonal()
        if not (blurred := ~(error <= _GOOD_ENOUGH * variance)).any():
            return None
        try:
            truncation = self._stand_in(_CHEAP_STATES)
        except (LimitError, AccuracyError):
            return None
        values, errors = truncation.variances()
        sharper = (errors <= TOLERANCE * values) & (errors < error / 100)
        return truncation if (blurred & sharper).any() else None

    def _stand_in(self, most_states: int) -> Truncation:
        """A truncation whose means are checked against the exact ones."""
        space = replace(self._space, max_states=min(most_states, self._space.max_states))
        core = _core(self.expansion, space.max_states)
        truncation = None if core is None else Truncation(space, self._measures, core)
        if truncation is None or truncation.relative_error > GOALS[1].error:
            raise LimitError(
                f"The long run of {space.name} is known exactly, but this needs a finite chain "
                f"that stands for it, and that has more than {space.max_states:,} states."
            )
        self._chain_notes = truncation.notes
        linear = truncation.linearization(Needs())
        sizes = np.abs(self.expansion.jacobian) @ np.abs(self.expansion.mean)
        pairs = zip(linear.names, linear.jets, self.expansion.jets, sizes, strict=True)
        for name, near, exact, size in pairs:
            if abs(near.value - exact.value) > 10 * TOLERANCE * size + near.error + exact.error:
                raise AccuracyError(
                    f"No finite chain was found that stands for {space.name}: the mean of "
                    f"{brief(name)} is {exact.value:.7g}, but came to {near.value:.7g} on the last "
                    "one. Give the model a capacity."
                )
        return truncation


def _variables(space: StateSpace) -> dict[str, Measure]:
    return {name: time_average(name) for name in space.rule_set.unbounded}


def _core(expansion: ExactExpansion, most_states: int) -> Floats | None:
    """Half of the way to where the probability ends, unless that is too many states."""
    core = expansion.solution.extent / 2
    if np.abs(core).max() > most_states:
        return None
    region = Region.around(np.vstack([core, initial_point(expansion.space)]), 1)
    try:
        KeptSet.within(replace(expansion.space, max_states=most_states), region)
    except TooManyStates:
        return None
    return core
