"""Search for the places where a chain lingers, by following its mean drift from far starts.

Following only suggests places: it also stalls where the drift is faint or slides along a face, and
it starts from states that the model may never reach. A place counts as a mode if the drift turns
round there, and if it still draws a state that was reached by real transitions.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from markovclt._support.arrays import Floats, Mask
from markovclt.chains.data import ChainData
from markovclt.models.infinite.evidence.frozen import extent, state_rows
from markovclt.models.infinite.evidence.motion import SMALL
from markovclt.models.infinite.evidence.places import turning_points
from markovclt.models.infinite.evidence.runaways import TAIL_LENGTHS, refuse_escape, refuse_growth
from markovclt.models.infinite.evidence.switches import FARTHEST_LEVEL
from markovclt.models.infinite.evidence.tails import modes_on_a_line
from markovclt.models.infinite.evidence.walker import Walker, magnified
from markovclt.models.state_space import StateSpace

_RADII = (60, 1500, 1e6)
_RANDOM_STARTS = 24
_MOST_CORNERS = 15
_MOST_TRIALS = 60
_MOST_ESCAPES = 4
_SIGNIFICANT = 3.5  # standard errors
_SHORT, _LONG = 1024, 16_384  # steps
_SLOW = 30  # events for each change of a phase


def find_modes(space: StateSpace, chain: ChainData) -> Floats:
    """Points that a truncation must hold to hide no mode or long tail. Raises if it is unstable."""
    if len(space.rule_set.unbounded) == 1:
        return modes_on_a_line(space, chain)
    search = _Search(space, chain)
    search.examine([refuse_growth(space.name, search.walker, search.walker.initial)])
    search.examine(search.first_starts())
    search.examine(search.starts_among_modes())
    search.try_growth_from_afar()
    states = [*search.modes, *_excursions(space, chain)]
    points = np.reshape(states, (-1, len(space.initial)))[:, search.columns]
    return points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")]


class _Search:
    def __init__(self, space: StateSpace, chain: ChainData) -> None:
        self.walker, self.modes = Walker(space), list[Floats]()
        self.columns = [self.walker.names.index(name) for name in space.rule_set.unbounded]
        self._space, self._chain = space, chain
        self._recurrent = state_rows(space, chain)[np.concatenate(chain.closed_classes)]
        self._low, self._high = extent(space, chain)
        self._random = np.random.default_rng(0)
        self._tried: list[Floats] = []
        self._rays: set[tuple[float, ...]] = set()
        self._escapes: set[tuple[float, ...]] = set()

    def first_starts(self) -> Iterator[Floats]:
        count, random = len(self.columns), self._random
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

    def starts_among_modes(self) -> Iterator[Floats]:
        """The modes that are known give the scale of each variable, at which others are likely."""
        if self.modes:
            scale = np.abs(self.modes).max(axis=0)[self.columns]
            scale = np.where(scale > SMALL, scale, scale.max())
            for shares in self._random.random((_RANDOM_STARTS, len(scale))):
                yield self._start(self._signed(2 * scale * shares**2))

    def try_growth_from_afar(self) -> None:
        target = self._start(self._signed(np.full(len(self.columns), 400.0)))
        for start in itertools.islice(self.walker.approaches(target), 1):
            refuse_growth(self._space.name, self.walker, start)

    def examine(self, starts: Iterable[Floats]) -> None:
        pending = [self.walker.follow(start) for start in starts]
        for _ in range(len(pending) + _MOST_TRIALS):
            if not pending:
                break
            if (place := pending.pop(0)) is None:
                continue
            if self.walker.size(place) >= FARTHEST_LEVEL / 2:
                self._try_escape(place)
            elif not any(self._close(place, other, 0.05) for other in self._tried):
                self._tried.append(place)
                pending += self._try_mode(place)

    def _try_mode(self, place: Floats) -> list[Floats | None]:
        """Keep the place if it is a mode, or else suggest others."""
        walker, large = self.walker, self.walker.large(place)
        if not large.any() and not walker.large(walker.initial).any():
            return []
        if (loose := self._loose(place, large)).any():
            dropped = [] if (loose == large).all() else [np.where(loose, 0, place)]
            return [walker.follow(start) for start in [*dropped, *self._along_ray(place, loose)]]
        elsewhere = []
        for state in walker.approaches(place):
            end = walker.follow(state)
            compared = large if large.any() else walker.unbounded
            if end is not None and self._close(place, np.where(compared, end, place), 0.3):
                if not any(self._close(end, mode, 0.1) for mode in self.modes):
                    self.modes.append(end)
                return []
            elsewhere.append(end)
        return elsewhere

    def _loose(self, place: Floats, large: Mask) -> Mask:
        """Some large variables that can be scaled together without turning the drift round."""
        positions = np.flatnonzero(large)
        counts = range(1, len(positions) + 1)
        for count in counts if len(positions) <= 4 else (1, len(positions)):
            for chosen in itertools.combinations(positions, count):
                group = np.isin(np.arange(len(place)), chosen)
                if not self._turns(place, large, group):
                    return group
        return np.zeros_like(large)

    def _turns(self, place: Floats, large: Mask, group: Mask) -> bool:
        for factor, steps in ((1.15, _SHORT), (2, _SHORT), (1.4, _LONG)):
            inner, outer = (
                self.walker.drift_at(magnified(place, group, f), large, steps)
                for f in (1 / factor, factor)
            )
            change = inner.drift - outer.drift
            if np.isnan(change).any():
                return True  # the rules themselves hold the variables here
            # Each variable counts by its own speed, so that a fast one does not drown a slow one.
            direction = large * change / (inner.drift**2 + outer.drift**2 + 1e-300)
            for way in (direction, large * change, group * np.sign(place)):
                if min(inner.score(way), -outer.score(way)) > _SIGNIFICANT:
                    return True
            if factor == 2 and not change.any():
                break
        return False

    def _along_ray(self, place: Floats, group: Mask) -> Iterator[Floats]:
        """The points at which an outward drift ends as these variables grow together."""
        size, large = np.abs(place[group]).max(), self.walker.large(place)
        ray = tuple(np.where(group, np.round(place / size * 2), large * 9))
        if ray in self._rays:
            return
        self._rays.add(ray)
        outward, way, glimpse = False, group * np.sign(place), np.empty(0)
        for level in np.geomspace(2 * SMALL, FARTHEST_LEVEL, 36):
            state, was_outward, last = magnified(place, group, level / size), outward, glimpse
            sample = self.walker.drift_at(state, large, _SHORT)
            if not np.array_equal(glimpse := sample.drift, last):
                if abs(sample.score(way)) < _SIGNIFICANT:
                    sample = self.walker.drift_at(state, large, _LONG)
                outward = sample.score(way) > _SIGNIFICANT
            if was_outward and not outward:
                yield magnified(state, group, 0.8)
        if outward:
            yield state

    def _try_escape(self, place: Floats) -> None:
        way = tuple(np.round(place / self.walker.size(place) * 2))
        if way in self._escapes or len(self._escapes) >= _MOST_ESCAPES:
            return
        self._escapes.add(way)
        for state in itertools.islice(self.walker.approaches(place), 1):
            if (reach := refuse_escape(self._space.name, self.walker, state)) is not None:
                self.modes.append(reach)

    def _close(self, one: Floats, other: Floats, share: float) -> bool:
        near = np.abs(one - other) <= SMALL + share * np.abs(one)
        return bool(near[self.columns].all())

    def _signed(self, sizes: Floats) -> Floats:
        either = self._random.choice([-1, 1], len(sizes))
        return sizes * np.where(self._low == 0, 1, np.where(self._high == 0, -1, either))

    def _start(self, point: Floats) -> Floats:
        """A state at this point in some phase. Zeros give way to values that are known to occur."""
        state = self._random.choice(self._recurrent)
        least = np.abs(self._recurrent[:, self.columns]).min(axis=0)
        state[self.columns] = np.where(np.abs(point) < least, state[self.columns], np.rint(point))
        return state


def _excursions(space: StateSpace, chain: ChainData) -> Iterator[Floats]:
    """Where each slow phase takes the chain if it lasts unusually long, however rare it is."""
    moves, rows = chain.transitions, state_rows(space, chain)
    recurrent = np.concatenate(chain.closed_classes)
    busy = moves.total_rates(len(rows))
    for column, name in enumerate(space.rule_set.variables):
        if name in space.rule_set.unbounded:
            continue
        values, walker = rows[:, column], Walker(space, held=name)
        changes = values[moves.source] != values[moves.target]
        leaving = np.bincount(moves.source[changes], moves.rate[changes], len(rows))
        for value in np.unique(values[recurrent])[:_MOST_CORNERS]:
            members = recurrent[values[recurrent] == value]
            if not 0 < _SLOW * (rate := leaving[members].max()) < busy[members].max():
                continue
            start = rows[members[np.argmin(np.abs(rows[members]).sum(axis=1))]]
            path, sample = walker.run(start, 4 * _LONG, until=TAIL_LENGTHS / rate)
            end, shortfall = path[-1], TAIL_LENGTHS / rate / sample.times.sum()
            if shortfall > 1.1 and (limit := walker.follow(end)) is not None:
                reach = np.minimum(np.abs(limit), shortfall * np.abs(end))
                end = np.where(walker.large(limit), np.copysign(np.rint(reach), limit), limit)
            if np.isfinite(shortfall) and walker.large(end).any():
                yield end
