"""The mean and variance of the time T to the goal, given that it is reached.

Let h be the chance of reaching the goal from each state, and N = A⁻¹ as in `solvers.transient`.

    E[T; reached] = N h          E[T²; reached] = 2 N N h, less N h in discrete time

These have no subtraction that matters, but E[T²] − E[T]² cancels if T is nearly constant. The
variance is then summed from the squared jumps D of a martingale. With m the conditional means,

    D(i, j) = m(j) − m(i), plus 1 in discrete time
    variance × h = N c,  where c(i) = Σ rate(i, j) h(j) D(i, j)²

The differences in m cancel in their turn, so m is held as d + e. d is m as first found, rounded to
whole steps in discrete time, and its differences are exact. e is the small correction to it.
This form fails where the chain wanders for long, as the first does not. The better one is used.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from markovclt._support.arrays import EPSILON, Floats
from markovclt.efficiency.passages.course import LIVE, Course
from markovclt.solvers.transient import UNDERFLOW, Transient

_ROUNDING = 16 * EPSILON  # in a solve, relative to the solution for the sizes of the terms
_NEARLY_CONSTANT = 1e-2  # the variance as a share of E[T²]


class Estimate(NamedTuple):
    """A value and its estimated error. As fractions, they neither overflow nor underflow."""

    value: Fraction
    error: Fraction


class Moments(NamedTuple):
    """`longest` is about the largest conditional mean from any live state."""

    mean: Estimate
    variance: Estimate
    longest: Fraction


@dataclass(frozen=True, eq=False)
class _Scaled:
    """`unit` × `values` by live state, with a bound on what underflow did to `values`."""

    values: Floats
    noise: Floats
    unit: Fraction = Fraction(1)

    def integrated(self, solver: Transient) -> _Scaled:
        """N times this, scaled so that no value is above 1 in size."""
        slowest = solver.exit_rate.min()
        holding = slowest / solver.exit_rate
        reward, noise = self.values * holding, self.noise * holding
        if not (size := max(np.abs(reward).max(), noise.max())):
            return self
        values = solver.total(reward / size)
        top = max(np.abs(values).max(), 1.0)
        noise = solver.total(noise / size) / top + UNDERFLOW * solver.jumps / min(size * top, 1.0)
        unit = self.unit * Fraction(size) * Fraction(top) / Fraction(slowest)
        return _Scaled(values / top, noise, unit)

    def given_reached(self, course: Course) -> Estimate:
        """The mean over the start, divided by the chance of reaching the goal."""
        weights = course.start[LIVE] / course.probability
        value, noise = (self.unit * Fraction(float(weights @ x)) for x in (self.values, self.noise))
        return Estimate(value, noise + Fraction(_ROUNDING) * value)


def moments(course: Course) -> Moments | None:
    """None if the goal has no chance that floating point can hold, or the jumps are too many."""
    if not course.resolved:
        return None
    if not len(course.members):
        nothing = Estimate(Fraction(0), Fraction(0))
        return Moments(nothing, nothing, Fraction(0))
    if (solver := course.solver) is None:
        return None
    chance = course.chances.values[LIVE]
    first = _Scaled(chance, course.chances.noise[LIVE]).integrated(solver)
    mean, half_square = first.given_reached(course), first.integrated(solver).given_reached(course)
    square = 2 * half_square.value - course.discrete * mean.value
    # Rounding errors of one sign can build up along a path through all the states.
    built_up = Fraction(EPSILON * len(chance)) * square
    error = 2 * half_square.error + (2 * mean.value + course.discrete) * mean.error + built_up
    variance = Estimate(square - mean.value**2, error)

    with np.errstate(all="ignore"):
        means = np.divide(first.values, chance, out=np.zeros(len(chance)), where=chance > 0)
        longest = first.unit * Fraction(min(means.max(), np.finfo(float).max))
        if variance.value < Fraction(_NEARLY_CONSTANT) * square:
            refined = _by_jumps(course, solver, means, first.unit)
            if refined and refined[1].error < variance.error:
                return Moments(Estimate(refined[0], mean.error), refined[1], longest)
    return Moments(mean, variance, longest)


def _by_jumps(
    course: Course, solver: Transient, means: Floats, unit: Fraction
) -> tuple[Fraction, Estimate] | None:
    """The mean and variance, from the conditional means in this unit. None if a term overflows."""
    count, chance, moves = len(means), course.chances.values, course.rates.tocoo()
    source, target, rate = moves.row, moves.col, moves.data
    if course.staying is not None:
        if unit > np.finfo(float).max:
            return None
        rough, unit, step, clock = np.rint(means * float(unit)), Fraction(1), 1.0, 0.0
        source, target = (np.append(each, np.arange(count)) for each in (source, target))
        rate = np.append(rate, course.staying[LIVE])
    else:
        if unit * Fraction(np.finfo(float).max) < 1:
            return None
        rough, step, clock = means, 0.0, float(1 / unit)
    rough = np.append(rough, [0.0, 0.0])
    # The chances of the jumps, given that the goal is reached. Where h is 0 they do not count.
    exit_rate = solver.exit_rate
    given = np.where(chance[source] > 0, chance[target] / chance[source], 0.0)
    weight = rate / exit_rate[source] * given

    def total(per_jump: Floats, per_visit: Floats | float = 0.0) -> Floats:
        """The conditional mean, from each state, of the sum of these until the goal."""
        reward = np.bincount(source, weight * per_jump, count) + per_visit
        size = np.abs(reward).max()
        if not 0 < size < np.inf:
            return np.full(count + 2, size)
        summed = solver.total(reward / size * chance[LIVE]) / chance[LIVE] * size
        return np.append(np.where(chance[LIVE] > 0, summed, 0.0), [0.0, 0.0])

    gain, holding = rough[target] - rough[source] + step, clock / exit_rate
    correction, noise = total(gain, holding), _ROUNDING * total(np.abs(gain), holding)
    jump = gain + (correction[target] - correction[source])
    slack = np.where(source == target, 0.0, noise[source] + noise[target])
    within, within_error = total(jump**2), total(slack * (2 * np.abs(jump) + slack))

    # The means from several starting states add a variance of their own.
    begun = np.flatnonzero(course.start * chance)
    share = (course.start * chance)[begun] / (course.start * chance).sum()
    base = rough[begun[np.argmax(share)]]
    offset = rough[begun] - base + correction[begun]
    shift = share @ offset
    apart, slack = np.abs(offset - shift), 2 * noise[begun] * (len(begun) > 1)
    variance = share @ (within[begun] + apart**2)
    error = share @ (within_error[begun] + slack * (2 * apart + slack))
    lost = UNDERFLOW * (course.start[LIVE] @ solver.jumps) / course.probability
    error += lost * (weight * jump**2).max(initial=0.0) if weight.any() else 0.0
    if not np.isfinite([shift, variance, error]).all():
        return None
    mean = unit * (Fraction(base) + Fraction(shift))
    return mean, Estimate(unit**2 * Fraction(variance), unit**2 * Fraction(error))
