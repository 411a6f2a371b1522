"""Enlarge a kept set along the probability, until its answers are those of the infinite model.

Each round solves the chain, and finds by how much the exposure (see `answers`) is too large. The
probability at the edge must fall by as much, and `tails` foresees the region where it has. A region
that is much larger than the last is approached in steps, so the last solve is most of the work.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.errors import InputError, LimitError, MarkovCLTError, TooManyStates
from markovclt.expressions.constants import simplified
from markovclt.expressions.tree import Expression, Number
from markovclt.measures import Average, Measure, TimeAverage, reward_of
from markovclt.models.infinite.answers import Answer, error_of_series
from markovclt.models.infinite.grounds import Grounds, too_large
from markovclt.models.infinite.kept import KeptSet, initial_point
from markovclt.models.infinite.regions import Region
from markovclt.models.infinite.tails import NEGLIGIBLE, Outlook, is_a_low_power
from markovclt.models.infinite.verdicts import no_clt
from markovclt.models.long_run import Watch
from markovclt.models.state_space import StateSpace
from markovclt.solvers import TOLERANCE
from markovclt.variance.functionals import Functional


class Goal(NamedTuple):
    """The relative `error` sought while that takes no more than these `states`.

    The error is taken to be at least this `share` of the exposure.
    """

    states: float
    error: float
    share: float


GOALS = (Goal(100_000, 1e-9, 1.0), Goal(1_200_000, 1e-8, 0.01), Goal(math.inf, TOLERANCE, 0.01))

_AIM = 0.1  # a step aims at this share of the goal, so that it seldom falls short
_LEAST_STEP = math.log(100)  # by which the probability at the edge should fall
_FIRST_STATES = 1000
_SEARCHING_STATES = 50_000  # spent on looking for what has not yet happened
_SETTLED = 1e-3  # the probability at the edge below which the shape of the set is trusted
_STALLS_THAT_MEAN_DIVERGENCE = 3


class Search:
    """After `converge`, `answer` is the last one and `error` has the errors of its values."""

    def __init__(
        self, space: StateSpace, measures: Mapping[str, Measure], core: Floats | None = None
    ) -> None:
        self._measures, margin = measures, _first_margin(len(space.rule_set.unbounded))
        self._body = Region.around(initial_point(space), margin)
        self._watch: Watch | None = None
        self._goal = 0
        self._slanted, self._faded, self._hopeless = True, False, False
        kept = KeptSet.within(space, self._body)
        self.grounds = Grounds(kept, measures, margin, core) if len(kept.edge) else None
        if self.grounds is not None:
            kept = self.grounds.with_what_is_cheap(kept, _home_in(kept))
        self.answer = self._first_answer(kept)
        self.error = self.answer.exposure

    @property
    def relative_error(self) -> float:
        return self.answer.relative(self.error)

    @property
    def unseen(self) -> list[int]:
        """The functionals that earn nothing in the kept set, but may beyond it."""
        linear = self.answer.linear
        silent = [f for f in linear.functionals if not linear.mean[f.position]]
        return [f.position for f in silent if not linear.earns(f) and self._may_earn(f)]

    def converge(self, watch: Watch | None = None) -> None:
        """Go on from the last answer. With `watch`, its values must converge too."""
        if watch is not None:
            self._watch, last = watch, self.answer
            self.answer = Answer.of(last.kept, last.linear, watch)
            watched = GOALS[self._goal].share * self.answer.exposure[:, last.values.shape[1] :]
            self.error = np.column_stack([self.error, watched])
        change, stalls = np.full_like(self.error, np.inf), 0
        history: list[tuple[int, float]] = []
        while (kept := self._next_set(doubling=stalls > 0)) is not self.answer.kept:
            before, earlier = self.answer, change
            self.answer = self._next_answer(kept, stalls)
            history.append((len(kept), _edge_chance(kept)))
            if kept.points.shape[1] == 1 and is_a_low_power(history, kept.space.max_states):
                raise too_large(kept, "the tail falls only like a low power")
            change = self.answer.change_from(before)
            self.error = self.answer.error_after(before, GOALS[self._goal].share)
            if self._heavy_tailed and len(kept.edge):
                self.error = error_of_series(change, np.where(earlier < np.inf, earlier, 0.0))
            fading = kept.flows.sum() <= before.kept.flows.sum() / 4
            self._faded = fading or (self._faded and self._body is self._last_body)
            # Differences that were meant to trim the set may be what holds probability at its edge.
            self._slanted &= self._faded or _edge_chance(before.kept) > _SETTLED
            growing = (change >= 0.98 * earlier) & (earlier > 0)
            stalled = fading and growing.any() and _edge_chance(kept) < NEGLIGIBLE
            stalls = stalls + 1 if stalled else 0
            if stalls >= _STALLS_THAT_MEAN_DIVERGENCE:
                raise self._diverges(growing)
        if not len(self.answer.kept.edge):
            self.error = np.zeros_like(self.error)
        elif (faint := self.answer.decided_by_faint_states(GOALS[0].error)).any():
            name = self.answer.linear.names[int(np.argmax(faint))]
            raise no_clt(name, "it is decided by states too rare for floating point")

    @property
    def _heavy_tailed(self) -> bool:
        return self.grounds is not None and self.grounds.heavy_tailed

    def _next_set(self, *, doubling: bool) -> KeptSet:
        """A larger set, or the same one if it will do."""
        kept, self._last_body = self.answer.kept, self._body
        if self.grounds is None or not len(kept.edge):
            return kept
        outlook, searching = Outlook(kept, self._body), bool(self.unseen)
        larger, last_step = kept, True
        if (level := self._level_wanted(outlook, searching)) is not None:
            larger, last_step = self._step(outlook, level, doubling or self._heavy_tailed)
        if last_step:
            return self.grounds.with_the_rest(larger, kept.likeliest, outlook, searching=searching)
        return larger

    def _level_wanted(self, outlook: Outlook, searching: bool) -> float | None:
        """The logarithm of the probability to leave out, or None if little enough is."""
        kept, error = self.answer.kept, self.relative_error
        if not _edge_chance(kept):
            return None
        present = math.log(_edge_chance(kept))
        if searching and len(kept) < _SEARCHING_STATES:
            return min(2 * present, present - 30)
        # A small set is enlarged at least once, to see that the probability at its edge falls.
        confirmed = self._faded or len(kept) > GOALS[0].states / 2
        exposure, level = self.answer.relative(self.answer.exposure), present
        for k, goal in enumerate(GOALS[self._goal :], self._goal):
            deserved = k == self._goal or len(kept) > GOALS[k - 1].states / 4
            if error <= goal.error and confirmed and deserved:
                return None
            excess = max(goal.share * exposure, min(error, exposure), 1e-300) / (_AIM * goal.error)
            level = present - max(math.log(min(excess, 1e300)), _LEAST_STEP)
            growth = outlook.growth(level)
            if len(kept) * growth.prod() <= min(goal.states, kept.space.max_states):
                # A forecast from far off is too rough to give up a stricter goal for.
                self._goal = k if growth.max() <= _most_growth(outlook) else self._goal
                break
        return level

    def _step(self, outlook: Outlook, level: float, doubling: bool) -> tuple[KeptSet, bool]:
        """The set for this level or one on the way there, and whether it should be the last."""
        kept, growth = self.answer.kept, outlook.growth(level)
        count, needed, most = (
            max(int(outlook.growing.sum()), 1),
            growth.max(),
            _most_growth(outlook),
        )
        if doubling or needed == math.inf:
            level, most = -math.inf if doubling else level, 2.0
        elif needed > most:
            most = needed ** (1 / math.ceil(math.log(needed, most)))
        limit, size = kept.space.max_states, len(kept) * growth.prod()
        was_hopeless = self._hopeless
        self._hopeless = len(kept) > limit / 1000 and 2 ** max(count, 3) * limit < size < math.inf
        while not (self._hopeless and was_hopeless and not self._heavy_tailed) and most > 1.05:
            if len(kept) * np.minimum(outlook.growth(level), most).prod() <= 1.1 * limit:
                slanted = self._slanted and _edge_chance(kept) < _SETTLED
                region = outlook.region(level, most, slanted=slanted)
                try:
                    larger = kept.enlarged(region, home=kept.likeliest)
                    self._body = region
                    return (self._widened(kept) if larger is kept else larger), needed <= most
                except TooManyStates:
                    pass
            most **= 0.7
        if self.relative_error > TOLERANCE:
            limits = ", ".join(f"{name} up to {cap:,}" for name, cap in kept.caps.items())
            raise too_large(kept, f"with {limits}, the answers are far from settled")
        return kept, True

    def _widened(self, kept: KeptSet) -> KeptSet:
        """Half as large again in every direction, for when the probabilities are no guide."""
        points = np.vstack([kept.points, kept.beyond])
        self._body = Region.around(points, 1 + float(np.ptp(points, axis=0).max()) / 4)
        return kept.enlarged(self._body, home=kept.home)

    def _first_answer(self, kept: KeptSet) -> Answer:
        """A small set may split into classes, or lack the event that a measure divides by."""
        while True:
            try:
                return Answer.on(kept, self._measures, None)
            except InputError as error:
                if not len(kept.edge) or len(kept) > _SEARCHING_STATES:
                    raise
                try:
                    kept = self._widened(kept)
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

    def _may_earn(self, functional: Functional) -> bool:
        """Not if its reward is 0, or if only phases decide it and every threshold is in the set."""
        kept, origin = self.answer.kept, functional.origin
        assert isinstance(origin, Average)
        if self.grounds is None or not len(kept.edge):
            return False
        reward, rule_set = reward_of(origin), kept.space.rule_set
        deciding = [reward] if isinstance(reward, Expression) else []
        if deciding and simplified(reward, kept.space.parameters) == Number(0.0):
            return False
        if callable(reward) or callable(getattr(origin, "on", None)):
            return True
        if not isinstance(origin, TimeAverage):
            events = set(origin.on or rule_set.events)  # type: ignore[arg-type]
            rules = [rule for rule in rule_set.rules if events & set(rule.events)]
            deciding += [part for rule in rules for part in (rule.when, rule.rate)]
        names = {name for expression in deciding for name in expression.names()}
        return bool(self.grounds.missed or names & set(rule_set.unbounded))

    def _diverges(self, badness: np.ndarray) -> InputError:
        own = np.maximum(badness[:, 0], badness[:, 1:].diagonal())
        name = list(self._measures)[int(np.argmax(own))]
        return no_clt(name, "it keeps growing as the truncation is widened")


def _edge_chance(kept: KeptSet) -> float:
    return float(kept.chances_beyond.sum())


def _first_margin(count: int) -> int:
    """The radius of the first set, which is a simplex."""
    return max(
        radius
        for radius in range(2, 33)
        if radius == 2 or math.comb(radius + count, count) <= _FIRST_STATES / 4
    )


def _most_growth(outlook: Outlook) -> float:
    """In each variable, in one step."""
    return float(min(4, 40 ** (1 / max(outlook.growing.sum(), 1))))


def _home_in(first: KeptSet) -> int | None:
    return first.likeliest if len(first.chain.closed_classes) == 1 else None
