"""Search for the places where a chain lingers, by following its mean drift from far starts.

Following only suggests places: it also stalls where the drift is faint or slides along a face, and
it starts from states that the model may never reach. A place counts as a mode if the drift turns
round there, and if it still draws a state that was reached by real transitions.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np

from markovclt._support.arrays import Floats, Mask
from markovclt.chains.data import ChainData
from markovclt.models.infinite.evidence.excursions import excursions
from markovclt.models.infinite.evidence.frozen import extent, state_rows
from markovclt.models.infinite.evidence.motion import SMALL
from markovclt.models.infinite.evidence.places import turning_points
from markovclt.models.infinite.evidence.runaways import refuse_escape, refuse_growth
from markovclt.models.infinite.evidence.switches import FARTHEST_LEVEL
from markovclt.models.infinite.evidence.tails import modes_on_a_line
from markovclt.models.infinite.evidence.ties import Untied
from markovclt.models.infinite.evidence.walker import Walker, magnified
from markovclt.models.state_space import StateSpace

_RADII = (60, 1500, 1e6)
_RANDOM_STARTS = 24
_MOST_CORNERS = 15
_MOST_TRIALS = 60
_MOST_ESCAPES = 12
_PROMISING, _SIGNIFICANT = 1, 3.5  # standard errors
_SHORT, _LONG = 1024, 16_384  # steps

# The drift is compared at a place divided and multiplied by a factor, over a number of steps. In
# the middle of an orbit it need not vanish, so that takes larger factors.
Scalings: TypeAlias = tuple[tuple[float, int], ...]
_AT_REST = ((1.15, _SHORT), (1.5, _SHORT), (1.5, _LONG), (1.5, 8 * _LONG))
_IN_ORBIT = (_AT_REST[0], (2, _SHORT), (4, _SHORT), *_AT_REST[2:])


def find_modes(space: StateSpace, chain: ChainData) -> Floats:
    """Points that a truncation must hold to hide no mode or long tail. Raises if it is unstable."""
    untied = Untied.of(space, chain)
    if len(untied.space.rule_set.unbounded) == 1:
        return untied.restored(modes_on_a_line(untied.space, untied.chain))
    return untied.restored(_Search(untied.space, untied.chain).points())


class _Search:
    def __init__(self, space: StateSpace, chain: ChainData) -> None:
        self._walker, self._modes = Walker(space), list[Floats]()
        self._columns = space.rule_set.unbounded_columns
        self._space, self._chain = space, chain
        self._recurrent = state_rows(space, chain)[np.concatenate(chain.closed_classes)]
        self._low, self._high = extent(space, chain)
        self._random = np.random.default_rng(0)
        self._tried: list[Floats] = []
        self._rays: set[tuple[float, ...]] = set()
        self._escapes: set[tuple[float, ...]] = set()

    def points(self) -> Floats:
        usual = refuse_growth(self._space.name, self._walker, self._walker.initial)
        self._examine([usual])
        self._examine(self._first_starts())
        self._examine(self._starts_among_modes())
        afar = self._start(self._signed(np.full(len(self._columns), 400.0)))
        for start in itertools.islice(self._walker.approaches(afar), 1):
            refuse_growth(self._space.name, self._walker, start)
        states = [*self._modes, *excursions(self._walker, self._recurrent, usual)]
        return np.reshape(states, (-1, len(usual)))[:, self._columns]

    def _first_starts(self) -> Iterator[Floats]:
        count, random = len(self._columns), self._random
        corners = np.array(list(itertools.product((0, 1), repeat=min(count, 4)))[1:])
        if count > 4:
            corners = np.vstack([np.eye(count), np.ones(count), random.random((8, count)) < 0.5])
        for radius, corner in itertools.product(_RADII, corners):
            yield self._start(self._signed(radius * corner))
        for radius in np.geomspace(30, 1e6, _RANDOM_STARTS):
            yield self._start(self._signed(radius * random.random(count) ** 2))
        turns = turning_points(self._space, self._chain)
        for point in turns[np.abs(turns).max(axis=1) > SMALL][:_RANDOM_STARTS]:
            yield self._start(point)
            yield self._start(1.1 * point)

    def _starts_among_modes(self) -> Iterator[Floats]:
        """The modes that are known give the scale of each variable, at which others are likely."""
        if self._modes:
            scale = np.abs(self._modes).max(axis=0)[self._columns]
            scale = np.where(scale > SMALL, scale, scale.max())
            for shares in self._random.random((_RANDOM_STARTS, len(scale))):
                yield self._start(self._signed(2 * scale * shares**2))

    def _examine(self, starts: Iterable[Floats]) -> None:
        pending = [self._walker.follow(start) for start in starts]
        for _ in range(len(pending) + _MOST_TRIALS):
            if not pending:
                break
            if (place := pending.pop(0)) is None:
                continue
            if self._walker.size(place) >= FARTHEST_LEVEL / 2:
                self._try_escape(place)
            elif not (
                self._among(place, self._tried, 0.05) or self._among(place, self._modes, 0.15)
            ):
                self._tried.append(place)
                pending += self._try_mode(place)

    def _try_mode(self, place: Floats) -> list[Floats | None]:
        """Keep the place if it is a mode, or else suggest others."""
        walker, others = self._walker, []
        firm = large = walker.large(place)
        scalings = _IN_ORBIT if large.any() and walker.circles(place) else _AT_REST
        while (loose := self._loose(place, firm, scalings)).any():
            for start in self._along_ray(place, loose):
                others += [walker.follow(start), start]
            firm = firm & ~loose
        # Zero needs no finding, unless the model starts far from it.
        if not firm.any() and (large.any() or not walker.large(walker.initial).any()):
            return others
        # Loose variables are left to fall, or to follow those to which they are tied.
        compared = firm if firm.any() else walker.unbounded
        for state in walker.approaches(np.where(large & ~firm, 0, place)):
            end = walker.follow(state)
            if end is not None and self._among(place, [np.where(compared, end, place)], 0.3):
                self._keep(np.where(compared, end, state))
                break
            others.append(end)
            # Noise can carry the state away from a shallow mode.
            there = firm.any() and self._among(place, [np.where(firm, state, place)], 0.1)
            if there and not self._loose(state, firm, _AT_REST).any():
                self._keep(state)
                break
        return others

    def _keep(self, mode: Floats) -> None:
        if not self._among(mode, self._modes, 0.1):
            self._modes.append(mode)

    def _loose(self, place: Floats, large: Mask, scalings: Scalings) -> Mask:
        """Some large variables that can be scaled together without turning the drift round."""
        positions = np.flatnonzero(large)
        counts = range(1, len(positions) + 1)
        for count in counts if len(positions) <= 4 else (1, len(positions)):
            for chosen in itertools.combinations(positions, count):
                group = np.isin(np.arange(len(place)), chosen)
                if not self._turns(place, group, scalings):
                    return group
        return np.zeros_like(large)

    def _turns(self, place: Floats, group: Mask, scalings: Scalings) -> bool:
        large = self._walker.large(place) | group
        for factor, steps in scalings:
            inner, outer = (
                self._walker.drift_at(magnified(place, group, f), large, steps)
                for f in (1 / factor, factor)
            )
            change = inner.drift - outer.drift
            if np.isnan(change).any():
                return True  # the rules themselves hold the variables here
            # Each variable counts by its own speed, so that a fast one does not drown a slow one.
            direction = large * change / (inner.drift**2 + outer.drift**2 + 1e-300)
            ways = direction, large * change, np.where(group, np.sign(place), 0.0)
            score = max(min(inner.score(way), -outer.score(way)) for way in ways)
            # A turn in some minor direction does not hold a state that drifts on in the main one.
            sizes = [np.linalg.norm(drift[group]) for drift in (change, inner.drift, outer.drift)]
            if score > _SIGNIFICANT and 2 * sizes[0] > min(sizes[1:]):
                return True
            if not change.any() or (steps > _SHORT and score < _PROMISING):
                break
        return False

    def _along_ray(self, place: Floats, group: Mask) -> Iterator[Floats]:
        """Where an outward drift ends as these variables grow, or the limit if it may not end."""
        size, large = np.abs(place[group]).max(), self._walker.large(place)
        ray = tuple(np.where(group, np.round(place / size * 2), large * 9))
        if ray in self._rays:
            return
        self._rays.add(ray)
        score, rising, way, glimpse = 0.0, False, np.where(group, np.sign(place), 0.0), np.empty(0)
        for level in np.geomspace(2 * SMALL, FARTHEST_LEVEL, 36):
            state, last = magnified(place, group, level / size), glimpse
            sample = self._walker.drift_at(state, large, _SHORT)
            if not np.array_equal(glimpse := sample.drift, last):
                score = sample.score(way)
                if abs(score) < _SIGNIFICANT:
                    score = self._walker.drift_at(state, large, _LONG).score(way)
            if rising and score < 0:
                yield magnified(state, group, 0.8)
            rising = score > (0 if rising else _SIGNIFICANT)
        if score > -_SIGNIFICANT:
            yield state

    def _try_escape(self, place: Floats) -> None:
        way = tuple(np.round(place / self._walker.size(place) * 2))
        if way in self._escapes or len(self._escapes) >= _MOST_ESCAPES:
            return
        self._escapes.add(way)
        for state in itertools.islice(self._walker.approaches(place), 1):
            if (reach := refuse_escape(self._space.name, self._walker, state)) is not None:
                self._modes.append(reach)

    def _among(self, place: Floats, others: list[Floats], share: float) -> bool:
        near = (np.abs(place - other) <= SMALL + share * np.abs(place) for other in others)
        return any(each[self._columns].all() for each in near)

    def _signed(self, sizes: Floats) -> Floats:
        either = self._random.choice([-1, 1], len(sizes))
        return sizes * np.where(self._low == 0, 1, np.where(self._high == 0, -1, either))

    def _start(self, point: Floats) -> Floats:
        """A state at this point in some phase. Zeros give way to values that are known to occur."""
        state = self._random.choice(self._recurrent)
        least = np.abs(self._recurrent[:, self._columns]).min(axis=0)
        state[self._columns] = np.where(np.abs(point) < least, state[self._columns], np.rint(point))
        return state
