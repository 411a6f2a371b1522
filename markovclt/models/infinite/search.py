"""Enlarge a kept set along the probability, until its answers are those of the infinite model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.errors import InputError, LimitError, MarkovCLTError, TooManyStates
from markovclt.measures import Measure
from markovclt.models.infinite.answers import Answer, error_of_series
from markovclt.models.infinite.grounds import Grounds, too_large
from markovclt.models.infinite.kept import KeptSet, initial_point
from markovclt.models.infinite.regions import Region
from markovclt.models.infinite.steps import GOALS, Step, Stepper, deeper, least_share
from markovclt.models.infinite.tails import NEGLIGIBLE, Outlook, is_a_low_power
from markovclt.models.infinite.unseen import unseen
from markovclt.models.infinite.verdicts import no_clt
from markovclt.models.long_run import Watch
from markovclt.models.state_space import StateSpace

_FIRST_RADIUS = 24
_FIRST_POINTS = 3000
_FIRST_STATES = 50_000
_SEARCHING_STATES = 50_000  # spent on looking for what has not yet happened
_STALLS_THAT_MEAN_DIVERGENCE = 3


class Search:
    """After `converge`, `answer` is the last one and `error` has the errors of its values."""

    def __init__(
        self, space: StateSpace, measures: Mapping[str, Measure], core: Floats | None = None
    ) -> None:
        kept, margin = _first_set(space)
        self._measures = measures
        self._stepper = Stepper(Region.around(initial_point(space), margin))
        self._watch: Watch | None = None
        self._faded = False  # whether the last step cut the flow at the edge
        self.grounds = Grounds(kept, measures, margin, core) if len(kept.edge) else None
        if self.grounds is not None:
            kept = self.grounds.with_what_is_cheap(kept)
        self.answer = self._first_answer(kept)
        self.error = self.answer.exposure

    @property
    def relative_error(self) -> float:
        return self.answer.relative(self.error)

    @property
    def unseen(self) -> list[int]:
        """The functionals that earn nothing in the kept set, but may beyond it."""
        complete = self.grounds is None or not self.grounds.missed
        return unseen(self.answer.kept, self.answer.linear, every_threshold=complete)

    def converge(self, watch: Watch | None = None) -> None:
        """Go on from the last answer. With `watch`, its values must converge too."""
        if watch is not None:
            self._start_watching(watch)
        change, stalls = np.zeros_like(self.error), 0
        history: list[tuple[int, float]] = []
        while True:
            before, earlier, body = self.answer, change, self._stepper.body
            if (kept := self._next_set(doubling=stalls > 0)) is before.kept:
                break
            self.answer = self._next_answer(kept, stalls)
            history.append((len(kept), kept.edge_chance))
            if kept.points.shape[1] == 1 and is_a_low_power(history, kept.space.max_states):
                raise too_large(kept, "the tail falls only like a low power")
            change = self.answer.change_from(before)
            self.error = self.answer.error_after(before, least_share(kept))
            if self._heavy_tailed:
                self.error = error_of_series(change, earlier)
            fading = kept.flows.sum() <= before.kept.flows.sum() / 4
            self._faded = fading or (self._faded and self._stepper.body is body)
            growing = (change >= 0.98 * earlier) & (earlier > 0)
            stalls = stalls + 1 if fading and growing.any() and kept.edge_chance < NEGLIGIBLE else 0
            if stalls >= _STALLS_THAT_MEAN_DIVERGENCE:
                raise self._diverges(growing)
        if not len(kept.edge):
            self.error = np.zeros_like(self.error)
        elif (faint := self.answer.decided_by_faint_states(GOALS[0].error)).any():
            name = self.answer.linear.names[int(np.argmax(faint))]
            raise no_clt(name, "it is decided by states too rare for floating point")

    @property
    def _heavy_tailed(self) -> bool:
        return self.grounds is not None and self.grounds.heavy_tailed

    def _start_watching(self, watch: Watch) -> None:
        self._watch, last = watch, self.answer
        self.answer = Answer.of(last.kept, last.linear, watch)
        watched = least_share(last.kept) * self.answer.exposure[:, last.values.shape[1] :]
        self.error = np.column_stack([self.error, watched])

    def _next_set(self, *, doubling: bool) -> KeptSet:
        """A larger set, or the same one if it will do."""
        kept = self.answer.kept
        if self.grounds is None or not len(kept.edge):
            return kept
        outlook = Outlook(kept, [self._stepper.body, *self.grounds.regions])
        searching = bool(self.unseen)
        step = self._step(outlook, searching, doubling) if kept.edge_chance else Step(kept, True)
        if not step.final:
            return step.kept
        return self.grounds.with_the_rest(step.kept, outlook, searching=searching)

    def _step(self, outlook: Outlook, searching: bool, doubling: bool) -> Step:
        kept, error = self.answer.kept, self.relative_error
        # A small set is enlarged at least once, to see that the probability at its edge falls.
        confirmed = self._faded or len(kept) > GOALS[0].states / 2
        level = self._stepper.level_wanted(self.answer, error, outlook, confirmed=confirmed)
        if searching and len(kept) < _SEARCHING_STATES:
            level = deeper(kept.edge_level)
        if level is None:
            return Step(kept, True)
        slanted = self._faded or not self._stepper.held_by_differences(kept)
        level = -math.inf if doubling or self._heavy_tailed else level
        step = self._stepper.step(outlook, level, slanted=slanted)
        if step is None and error > GOALS[-1].error:
            limits = ", ".join(f"{name} up to {cap:,}" for name, cap in kept.caps.items())
            raise too_large(kept, f"with {limits}, the answers have not settled")
        return step or Step(kept, True)

    def _first_answer(self, kept: KeptSet) -> Answer:
        """A small set may split into classes, or lack the event that a measure divides by."""
        while True:
            try:
                return Answer.on(kept, self._measures, None)
            except InputError as error:
                if not len(kept.edge) or len(kept) > _SEARCHING_STATES:
                    raise
                try:
                    kept = self._stepper.widened(kept)
                except LimitError:
                    raise error from None

    def _next_answer(self, kept: KeptSet, stalls: int) -> Answer:
        try:
            answer = Answer.on(kept, self._measures, self._watch)
        except MarkovCLTError as error:
            if stalls and not isinstance(error, LimitError):
                raise self._diverges(self.answer.scale) from None
            raise
        if not np.isfinite(answer.values).all():
            raise self._diverges(~np.isfinite(answer.values))
        return answer

    def _diverges(self, badness: np.ndarray) -> InputError:
        own = np.maximum(badness[:, 0], badness[:, 1:].diagonal())
        name = list(self._measures)[int(np.argmax(own))]
        return no_clt(name, "it keeps growing as the truncation is widened")


def _first_set(space: StateSpace) -> tuple[KeptSet, int]:
    """The states within some number of steps of the start, and that number."""
    count, start = len(space.rule_set.unbounded), initial_point(space)
    radii = range(2, _FIRST_RADIUS + 1)
    radius = max((r for r in radii if math.comb(r + count, count) <= _FIRST_POINTS), default=2)
    kept = KeptSet.within(space, Region.around(start, 2))
    for margin in (radius, radius // 2):
        with suppress(TooManyStates):
            return kept.enlarged(Region.around(start, margin), home=0, room=_FIRST_STATES), margin
    return kept, 2
