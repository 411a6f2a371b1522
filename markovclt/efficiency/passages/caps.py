"""The passage of a model with unbounded variables, from boxes that grow.

No transition leaves the goal, so the states before it may be finitely many. A box then closes, and
the answer is exact. Otherwise the boxes grow until three things hold:

1. The paths that arrive hardly ever leave the previous box, and the answers have stopped changing.
2. Escape from a live state is negligible, or else the model is unstable and need not come back.
3. The box holds every place where the rules or the target change, or where the model lingers.
"""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from markovclt._support.arrays import Floats
from markovclt._support.notes import caution
from markovclt.efficiency.passages.answer import Answer
from markovclt.efficiency.passages.box import Box
from markovclt.efficiency.passages.deadline import chance_by
from markovclt.efficiency.passages.leftovers import with_exact_leftovers
from markovclt.errors import InputError, LimitError, TooManyStates, brief
from markovclt.expressions.machine import LARGEST_VALUE
from markovclt.expressions.tree import Expression
from markovclt.models.exploration import MAX_STATES
from markovclt.models.infinite.evidence import find_modes
from markovclt.models.infinite.evidence.places import turning_points
from markovclt.models.state_space import StateSpace
from markovclt.solvers.transient import TooManyJumps

_SELDOM = 1e-10  # visits outside the previous box
_NEGLIGIBLE = 1e-13  # escape, beside the chance of the goal
_AGREEING = Fraction(1, 10**9)
_PAST_A_PLACE = 1.25  # how much farther than a place a box must reach
# With one, two, and more unbounded variables.
_FIRST_MARGIN = (16, 16, 6)
_GROWTH = (2, 1.5, 1.3)
_MOST_SOLVED = (600_000, 400_000, 80_000)  # states


def answer_within_caps(space: StateSpace, condition: Expression, deadline: float | None) -> Answer:
    return _Search(space, condition, deadline).run()


class _Search:
    """`_solved` is the last box that was solved, and `_outer` its visits beyond the one before."""

    def __init__(self, space: StateSpace, condition: Expression, deadline: float | None) -> None:
        self._space, self._condition, self._deadline = space, condition, deadline
        self._stopped = replace(space, rule_set=space.rule_set.stopped_where(condition))
        self._kind = min(len(space.rule_set.unbounded), 3) - 1
        self._most_solved = _MOST_SOLVED[self._kind] * max(space.max_states / MAX_STATES, 1)
        self._solved: Box | None = None
        self._outer = math.inf

    def run(self) -> Answer:
        margin, box = _FIRST_MARGIN[self._kind], None
        while box is None or box.margin < LARGEST_VALUE:
            try:
                box = Box.of(self._stopped, self._condition, min(margin, LARGEST_VALUE))
            except TooManyStates:
                if box is None:
                    raise
                break
            if box.closed:
                return self._finished(Answer.on(box.course, self._deadline), box)
            if len(box) > self._most_solved:
                margin = LARGEST_VALUE  # All that is left is to see whether the states end.
            elif box.goal.any() and (answer := self._try(box)):
                return self._finished(answer, box)
            margin = math.ceil(margin * _GROWTH[self._kind])
        raise self._refusal(box)

    def _finished(self, answer: Answer, box: Box) -> Answer:
        return with_exact_leftovers(answer, self._stopped.rule_set, box.chain)

    def _try(self, box: Box) -> Answer | None:
        if box.course.solver is None:
            raise TooManyJumps
        before, self._solved = self._solved, box
        if before is None:
            return None
        earlier, self._outer = self._outer, box.visits_beyond(before.margin)
        if self._outer > min(_SELDOM, earlier / 2) or not _agree(box, before):
            return None
        least = box.course.probability
        contained = box.live_escape <= _NEGLIGIBLE * least
        if not contained and self._modes is not None:
            return None
        proved = contained and box.most_chance <= least * (1 + 2 * _NEGLIGIBLE)
        notes = [_basis(box, proved)]
        if len(places := self._places_beyond(box)):
            within_reach = (box.distances(places).max() / box.margin) ** (self._kind + 1) * len(box)
            if not proved or 8 * within_reach <= self._most_solved:
                return None
            notes.append(
                caution(
                    f"The model changes by {self._named(places[0])}, which is too far out to "
                    "include. If it stays there for very long, the mean and variance are larger."
                )
            )
        by = None
        if self._deadline is not None:
            by = chance_by(box.course, self._deadline, box.times)
            if Fraction(self._outer) * Fraction(least) > _AGREEING * by.value and not _close(
                by.value, chance_by(before.course, self._deadline, before.times).value
            ):
                return None
        sure = contained and not box.lost.any()
        return Answer(box.course, 1.0 if sure else least, box.times, by, tuple(notes))

    @cached_property
    def _modes(self) -> Floats | None:
        """Where the model lingers if it is not stopped. None if it is unstable."""
        margin = _FIRST_MARGIN[self._kind]
        try:
            return find_modes(self._space, Box.of(self._space, self._condition, margin).chain)
        except InputError:
            return None

    @cached_property
    def _turns(self) -> Floats:
        sample = Box.of(self._stopped, self._condition, _FIRST_MARGIN[self._kind]).chain
        return turning_points(self._stopped, sample)

    def _places_beyond(self, box: Box) -> Floats:
        places = self._turns if self._modes is None else np.vstack([self._turns, self._modes])
        return places[box.misses(_PAST_A_PLACE * places)]

    def _named(self, point: Floats) -> str:
        pairs = zip(self._space.rule_set.unbounded, point, strict=True)
        return ", ".join(f"{name} = {value:,.0f}" for name, value in pairs)

    def _refusal(self, last: Box) -> LimitError:
        box, target = self._solved, brief(self._condition.text)
        if box is None and not last.goal.any():
            return LimitError(
                f"{self._space.name}: none of {last} meets the target {target}, and the model has "
                "more. Check the target; if it is only far away, raise --max-states."
            )
        found = "the states before it are too many to solve"
        if box is not None:
            found = (
                f"on {box}, its chance is between {box.course.probability:.10g} and "
                f"{box.most_chance:.10g}"
            )
            if len(places := self._places_beyond(box)):
                found += f", and the model changes farther out, by {self._named(places[0])}"
            else:
                found += ", but the answers have not settled. The mean time may be infinite"
        return LimitError(
            f"{self._space.name} has infinitely many states before the target {target}, or very "
            f"many: {found}. Give the model a capacity, or raise --max-states."
        )


def _agree(box: Box, before: Box) -> bool:
    if box.times is None or before.times is None:
        return box.times is before.times
    pairs = ((box.times.mean, before.times.mean), (box.times.variance, before.times.variance))
    return all(_close(new.value, old.value, new.error + old.error) for new, old in pairs)


def _close(new: Fraction, old: Fraction, rounding: Fraction = Fraction(0)) -> bool:
    return abs(new - old) <= _AGREEING * new + rounding


def _basis(box: Box, proved: bool) -> str:
    if proved:
        reason = (
            "A run hardly ever leaves them before the target, which proves the probability to 12 "
            "digits. The times did not change as more states were added."
        )
    else:
        reason = (
            "Some runs leave them, and were taken never to reach the target. That rests on "
            "evidence, and is not proved: the answers did not change as more states were added."
        )
    return f"The states before the target are infinitely many, and {box} were used. {reason}"
