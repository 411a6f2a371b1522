"""The chance of reaching the goal by a deadline, with its digits however small it is.

A tick is one step in discrete time. In continuous time it is an event of a Poisson clock that is a
little faster than any exit rate. The matrix of one tick has no negative entry, and there are two
ways to use it with sums and products alone:

- Tick by tick, on the sparse matrix. The work grows with the deadline.
- By squaring the dense matrix of a short interval. The work grows with the deadline's logarithm.
  An error in a row's sum would double with each squaring, so the rows are rescaled every time.

Chances are held multiplied by `_ONE`, which keeps underflow far below anything that is reported.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovclt._support.arrays import EPSILON, SMALLEST, Floats
from markovclt._support.memory import fits_in_memory
from markovclt._support.progress import progress
from markovclt.efficiency.passages.course import GOAL, LIVE, Course
from markovclt.efficiency.passages.moments import Estimate, Moments
from markovclt.errors import LimitError

MAX_WORK = 1e11
"""In sparse multiplications, of which about a billion take a second."""

_DENSE_SPEED = 20  # dense multiplications in the time of a sparse one
_CALL_OVERHEAD = 10_000  # Python's own time in a tick, counted as multiplications
_SCALE = 500
_ONE = 2.0**_SCALE
_NOISE = Fraction(1, 10**460)  # the most that underflow takes from a chance in one tick
_FASTER = 1.0625  # the clock's rate over the largest exit rate
_SHORT, _TERMS = 7, 8  # a short interval has 2^−7 of a tick on average, and at most 8
_SETTLED = 110  # P(T > k e × the longest mean) < e^−k, and this is 40 e
_SAME_SHAPE = 1e-13
_LOG_UNDERFLOW = 745


def chance_by(course: Course, deadline: float, times: Moments | None) -> Estimate:
    """P(T ≤ deadline), which is never above P(T < ∞)."""
    if not deadline or not len(course.members):
        return Estimate(Fraction(course.start[GOAL]), Fraction(0))
    if course.discrete and not course.start[GOAL] and deadline < _fewest_jumps(course):
        return Estimate(Fraction(0), Fraction(0))
    if times and deadline > _SETTLED * times.longest:
        return Estimate(Fraction(course.probability), Fraction(0))
    tick, rate = _tick(course)
    ticks, count = rate * Fraction(deadline), len(course.start)
    needed = ticks if course.discrete else _last_tick(min(ticks, Fraction(MAX_WORK)))
    stepping = min(needed, MAX_WORK) * (tick.nnz + 3 * count + _CALL_OVERHEAD)
    squarings = _squarings(course, ticks)
    squaring = squarings * (count**3 / _DENSE_SPEED + 10 * count**2)
    if not fits_in_memory(32.0 * count**2):
        squaring = math.inf
    if min(stepping, squaring) > MAX_WORK:
        raise LimitError(
            f"The chance by {deadline:g} takes too much work: there are {count - 2:,} states "
            f"before the target, and the deadline is about 1e{_log2(ticks) * math.log10(2):.0f} "
            "times the shortest stay in one. Use an earlier deadline or a smaller model, or leave "
            "the deadline out to get the mean and variance."
        )
    if stepping <= squaring:
        chance = _tick_by_tick(course, tick, ticks)
    else:
        chance = _by_squaring(course, tick, ticks)
    if course.resolved:
        chance = min(chance, course.probability)
    return Estimate(Fraction(chance), _NOISE * (ticks + count))


def _fewest_jumps(course: Course) -> float:
    begun = np.flatnonzero(course.start)
    return float(
        csgraph.dijkstra(course.rates, indices=begun, unweighted=True, min_only=True)[GOAL]
    )


def _tick(course: Course) -> tuple[sparse.csr_array, Fraction]:
    """The chances of one tick, times `_ONE`, and the clock's rate."""
    moves, exit_rate = course.rates.copy(), course.rates.sum(axis=1)
    if course.staying is not None:
        rate, staying = Fraction(1), course.staying
        moves.data *= _ONE
    else:
        fraction, exponent = math.frexp(exit_rate.max())
        rate = Fraction(fraction * _FASTER) * Fraction(2) ** exponent
        moves.data = np.ldexp(moves.data, _SCALE - exponent) / (fraction * _FASTER)
        staying = 1 - np.ldexp(exit_rate, -exponent) / (fraction * _FASTER)
    return sparse.csr_array(moves + sparse.diags_array(staying * _ONE)), rate


def _last_tick(mean: Fraction | float) -> int:
    """A Poisson count passes this with a chance that underflows (Bernstein's inequality)."""
    return math.ceil(mean + math.sqrt(2 * _LOG_UNDERFLOW * mean) + _LOG_UNDERFLOW)


def _in_time(mean: float) -> Floats:
    """The chance that tick 1, 2, ... of a Poisson clock comes within this mean number of them."""
    mode = math.floor(mean)
    # The weights are built outwards from the mode, since e^−mean underflows for a long interval.
    below = np.cumprod(np.arange(mode, 0, -1) / mean)[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, _last_tick(mean) + 1))
    tails = np.cumsum(np.concatenate([below, [1.0], above])[::-1])[::-1]
    return tails[1:] / tails[0]


def _tick_by_tick(course: Course, tick: sparse.csr_array, ticks: Fraction) -> float:
    in_time = np.ones(int(ticks)) if course.discrete else _in_time(float(ticks))
    forward, law = sparse.csr_array(tick.T), course.start * _ONE
    arrived, law[GOAL] = law[GOAL], 0.0
    with progress("Following the chain", len(in_time)) as report:
        for done, weight in enumerate(in_time):
            law = forward @ law
            law /= _ONE
            arrived, law[GOAL] = arrived + weight * law[GOAL], 0.0
            if done % 64 == 0:
                if weight * law[LIVE].sum() <= EPSILON * arrived:
                    break
                law[law < SMALLEST] = 0.0  # Smaller numbers would slow the arithmetic down.
                report(done)
    return float(arrived / _ONE)


def _log2(number: Fraction) -> float:
    return math.log2(number.numerator) - math.log2(number.denominator)


def _squarings(course: Course, ticks: Fraction) -> int:
    """An unlikely path may need a tick for every state, however early the deadline."""
    if course.discrete:
        return int(ticks).bit_length()
    return math.ceil(_log2(ticks + len(course.start))) + _SHORT


def _by_squaring(course: Course, tick: sparse.csr_array, ticks: Fraction) -> float:
    squarings, law = _squarings(course, ticks), course.start * _ONE
    if course.discrete:
        intervals, step = int(ticks), tick.toarray()
    else:
        intervals = 1 << squarings
        step = _short_interval(tick, ticks / intervals)
    with progress("Following the chain", squarings) as report:
        while intervals:
            step /= step.sum(axis=1, keepdims=True) / _ONE
            step[step < SMALLEST] = 0.0
            if (shape := _common_shape(step)) is not None:
                law, step = (
                    _merged(law @ step / _ONE),
                    _merged(np.vstack([shape @ step[LIVE], step[GOAL:]])),
                )
                intervals -= 1
            if intervals % 2:
                law = law @ step / _ONE
            if intervals := intervals // 2:
                step = step @ step
            report(squarings - intervals.bit_length())
    return float(law[GOAL] / law.sum())


def _common_shape(step: Floats) -> Floats | None:
    """The law among the live states after an interval, if it is the same from all of them.

    From then on they act as one state, and the remaining squarings cost nothing.
    """
    live = step[LIVE, LIVE]
    if len(live) == 1 or live.min() < _ONE * SMALLEST:
        return None
    shapes = live / live.sum(axis=1, keepdims=True)
    return shapes[0] if (np.ptp(shapes, axis=0) <= _SAME_SHAPE * shapes[0]).all() else None


def _merged(laws: Floats) -> Floats:
    return np.concatenate([laws[..., LIVE].sum(axis=-1, keepdims=True), laws[..., GOAL:]], axis=-1)


def _short_interval(tick: sparse.csr_array, mean: Fraction) -> Floats:
    """Σ meanᵏ/k! tickᵏ by Horner's rule. Rescaling the rows supplies the factor e^−mean."""
    step = identity = np.eye(tick.shape[0]) * _ONE
    for k in range(_TERMS, 0, -1):
        step = identity + tick @ step / _ONE * (float(mean * Fraction(_ONE)) / k) / _ONE
    return step
