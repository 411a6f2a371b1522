"""Make room in a kept set for the paths from the initial state, wherever they go first.

A run is not affected by the truncation until it makes a stopped transition. So the mean number of
those, the touches, bounds the chance that it is (Munsky and Khammash, 2006).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats
from markovclt.errors import LimitError, TooManyStates
from markovclt.measures import Measure
from markovclt.models.infinite.kept import KeptSet, initial_point
from markovclt.models.infinite.regions import Region, axes_and_total
from markovclt.models.state_space import StateSpace
from markovclt.variance.linearization import Linearization
from markovclt.variance.poisson import solve_anchored

Touches: TypeAlias = Callable[[KeptSet, Floats], Floats]
"""Given columns of rates of stopped transitions by state, the mean number of each on a path."""

_FIRST_MARGIN = 16
_GROWTH = 1.6
_LIKELY = 1e-3  # paths from a state this likely, beside the likeliest, keep to the usual range
_TOLERANCE = 1e-11
_WITHIN_A_HORIZON = 1e-13


def with_room_until_forgotten(
    kept: KeptSet, linear: Linearization, measures: Mapping[str, Measure]
) -> tuple[KeptSet, Linearization]:
    """Room for all that happens before the long run sets in. `linear` is on `kept`."""
    while not _starts_likely(kept):
        anchor = kept.points[[kept.chain.factorization.anchor]]
        larger = _with_room(kept, anchor, _until_likely_state, _allowed_touches(linear))
        if larger is kept:
            break
        # The larger set shows more of b, and so may allow fewer touches.
        kept, linear = larger, Linearization(larger.chain, measures)
    return kept, linear


def with_room_for_horizon(space: StateSpace, points: Floats, duration: float) -> KeptSet:
    """Room for this long, from the initial state or any among the points, with no long run."""
    start = initial_point(space)
    kept = KeptSet.within(space, Region.around(start, 0.5))
    kept = _enlarged(kept, Region.around(np.vstack([start, points]), 0.5))
    origins = len(kept)

    def touches(kept: KeptSet, rates: Floats) -> Floats:
        from scipy.sparse.linalg import splu

        # A run of exponential length with this mean is longer than it with a chance of 1/e.
        matrix = sparse.eye_array(len(kept)) / duration - kept.chain.generator()
        factors = splu(sparse.csc_array(matrix), diag_pivot_thresh=0)
        return np.asarray(math.e * factors.solve(rates)[:origins].max(axis=0))

    return _with_room(kept, points, touches, _WITHIN_A_HORIZON)


def _with_room(kept: KeptSet, points: Floats, touches: Touches, allowed: float) -> KeptSet:
    """Push out each side of a region around the start and the points, while paths touch it."""
    if not len(kept.edge) or touches(kept, kept.stopped_rates())[0] <= allowed:
        return kept
    rows = axes_and_total(points.shape[1])
    hull = (np.vstack([initial_point(kept.space), points]) @ rows.T).max(axis=0)
    margins = np.full(len(rows), float(_FIRST_MARGIN))
    while True:
        region = Region(rows, hull + margins)
        kept = _enlarged(kept, region)
        passed = region.passed_by(kept.beyond)
        sides = np.flatnonzero(passed.any(axis=0))
        if not len(sides):
            return kept
        touched = touches(kept, kept.stopped_rates(passed[:, sides])) > allowed / len(rows)
        if not touched.any():
            return kept
        margins[sides[touched]] *= _GROWTH


def _enlarged(kept: KeptSet, region: Region) -> KeptSet:
    try:
        return kept.enlarged(region, home=kept.home)
    except TooManyStates:
        raise LimitError(
            f"The paths of {kept.space.name} from {kept.space.initial} range over more than "
            f"{kept.space.max_states:,} states. Start nearer to the usual states, or use a "
            "shorter horizon."
        ) from None


def _starts_likely(kept: KeptSet) -> bool:
    factorization = kept.chain.factorization
    pi = factorization.stationary
    return bool(pi[0] >= _LIKELY * pi[factorization.anchor])


def _until_likely_state(kept: KeptSet, rates: Floats) -> Floats:
    """The touches beyond those of a stationary run. The long run has seen to the others."""
    b = solve_anchored(kept.chain.factorization, rates).b
    return np.asarray(b.values[0] - np.abs(b.noise[0]))


def _allowed_touches(linear: Linearization) -> float:
    """A touch may change a total by the range of b, which must be small beside its usual size."""
    b, pi = linear.poisson.b, linear.chain.factorization.stationary
    values = np.where(np.abs(b.values) > np.abs(b.noise), b.values, 0.0)
    ranges = np.ptp(values, axis=0)
    squares = (values[:, ranges > 0] / ranges[ranges > 0]) ** 2
    usual = squares[0] + pi @ squares
    return _TOLERANCE * float(usual[usual > 0].min(initial=1.0))
