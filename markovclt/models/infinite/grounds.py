"""What lies beyond a kept set: the places that it must take in, and the grounds for trusting it.

Following the probability outwards finds only the mode that it starts in. The other places come
from a drift function, or failing that from a search, and from the thresholds in rules and rewards.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from markovclt._support.arrays import SMALLEST, Floats
from markovclt.chains.states import State
from markovclt.errors import LimitError, TooManyStates
from markovclt.measures import Measure
from markovclt.models.infinite.cells import cells_of, phase_names
from markovclt.models.infinite.evidence import find_modes, has_heavy_tail, landmarks
from markovclt.models.infinite.kept import KeptSet, initial_point
from markovclt.models.infinite.proof import prove
from markovclt.models.infinite.regions import Region
from markovclt.models.infinite.tails import Outlook
from markovclt.results import Basis

_Point: TypeAlias = tuple[float, ...]

_SMALL_CORE = 20_000  # states; a larger one waits, so that it is solved only once
_LARGEST_CORE = 1_000_000
_CHEAP_LANDMARKS = 200_000  # states, for all of them together
_AROUND_A_MODE = 1.25


class Grounds:
    """Adds those places to the kept sets of one search, starting with the small set `first`.

    Attributes
    ----------
    basis : "proved" if the set holds all the states in which a drift function does not fall
    heavy_tailed : whether the tail is only a power
    regions : those that were added around modes
    missed : the landmarks that were too far away to take in
    """

    def __init__(
        self, first: KeptSet, measures: Mapping[str, Measure], margin: int, core: Floats | None
    ) -> None:
        """A `core` holds every mode, by other means than a drift function."""
        space, self._sample, self._margin = first.space, first.chain, margin
        self._start = initial_point(space)
        self.heavy_tailed = False
        self.regions: list[Region] = []
        if core is None:
            certificate = prove(space)
            core = None if certificate is None else certificate.corners
            self.heavy_tailed = has_heavy_tail(space, measures, self._sample)
        self.basis: Basis = "evidence" if core is None else "proved"
        self._core = core
        found = landmarks(space, measures, self._sample)
        self._of_rules, self._of_rewards = _listed(found.of_rules), _listed(found.of_rewards)

    @property
    def missed(self) -> list[_Point]:
        return self._of_rules + self._of_rewards

    def with_what_is_cheap(self, kept: KeptSet) -> KeptSet:
        home = kept.likeliest if len(kept.chain.closed_classes) == 1 else 0
        if self.basis == "evidence":
            kept = self._with_modes(kept, home)
        # With more variables the forecasts must be good, and the core's shape would spoil them.
        if self._start.size < 3:
            kept = self._with_core(kept, home, _SMALL_CORE)
        most = len(kept) + min(_CHEAP_LANDMARKS, kept.space.max_states / 4)
        kept, self._of_rewards = self._with_landmarks(kept, home, self._of_rewards, most)
        kept, self._of_rules = self._with_landmarks(kept, home, self._of_rules, most)
        return kept

    def with_the_rest(self, kept: KeptSet, outlook: Outlook, *, searching: bool) -> KeptSet:
        """`searching` says that some functional has yet to earn anything."""
        home = outlook.kept.likeliest
        kept = self._with_core(kept, home, _LARGEST_CORE)
        if self._core is not None:
            self.basis, self._core = "evidence", None
            kept = self._with_modes(kept, home)
        # A landmark whose probability would underflow is not worth the way there.
        wanted = self.missed if searching else self._of_rewards
        near = [
            p
            for p in wanted
            if self.heavy_tailed or outlook.reaches(np.array(p), math.log(SMALLEST))
        ]
        kept, left = self._with_landmarks(kept, home, near, kept.space.max_states / 2)
        reached = set(near) - set(left)
        self._of_rules = [point for point in self._of_rules if point not in reached]
        self._of_rewards = [point for point in self._of_rewards if point not in reached]
        return kept

    def phase_left_out(self, kept: KeptSet) -> str | None:
        """A phase that only a missed threshold may lead to, in words. The model may stay there."""
        names = phase_names(kept.space)
        if not self._of_rules or not names or (cells := cells_of(kept.space)) is None:
            return None
        columns = [list(kept.space.rule_set.variables).index(name) for name in names]
        seen = set(map(tuple, np.unique(kept.explored.values[:, columns], axis=0).tolist()))
        phase = next((cell.phase for cell in cells if cell.phase not in seen), None)
        return None if phase is None else str(State(phase, tuple(names)))

    def _with_core(self, kept: KeptSet, home: int, room: int) -> KeptSet:
        if self._core is None:
            return kept
        region = Region.around(np.vstack([self._start, self._core]), self._margin / 3)
        try:
            kept = kept.enlarged(region, home=home, room=room)
        except TooManyStates:
            return kept
        self._core = None
        self.regions.append(region)
        return kept

    def _with_modes(self, kept: KeptSet, home: int) -> KeptSet:
        space = kept.space
        if not len(modes := find_modes(space, self._sample)):
            return kept
        region = Region.around(np.vstack([self._start, _AROUND_A_MODE * modes]), self._margin)
        self.regions.append(region)
        try:
            return kept.enlarged(region, home=home)
        except TooManyStates:
            farthest = modes[np.argmax(np.abs(modes).sum(axis=1))]
            pairs = zip(space.rule_set.unbounded, farthest, strict=True)
            place = ", ".join(f"{name} = {value:,.0f}" for name, value in pairs)
            raise too_large(kept, f"it seems to spend time as far out as {place}") from None

    def _with_landmarks(
        self, kept: KeptSet, home: int, points: list[_Point], most_states: float
    ) -> tuple[KeptSet, list[_Point]]:
        """Add a narrow way to each point, nearest first. Return those that are too far."""
        for k, point in enumerate(points):
            room = most_states - len(kept)
            if np.abs(self._start - point).sum() > most_states:
                return kept, points[k:]
            way = Region.around(np.vstack([self._start, point]), self._margin / 3 + 1, slanted=True)
            try:
                kept = kept.enlarged(way, home=home, room=room)
            except TooManyStates:
                return kept, points[k:]
        return kept, []


def _listed(points: Floats) -> list[_Point]:
    return list(map(tuple, points.tolist()))


def too_large(kept: KeptSet, finding: str) -> LimitError:
    space = kept.space
    return LimitError(
        f"{space.name} cannot be truncated within {space.max_states:,} states: {finding}. The "
        "model is unstable, or too heavily loaded or heavy-tailed to solve. Lower the load, give "
        "it a capacity, or raise --max-states."
    )
