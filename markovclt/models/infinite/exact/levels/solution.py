"""Means, covariances, biases and slopes, as sums over the core and the tails.

C comes from the bilinear form of `variance.variation`, since that is linear in b. Every array has
the axes of `rewards`, and a sum over the levels pairs each power's coefficient with its moment.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.chains.states import State
from markovclt.errors import InputError
from markovclt.models.infinite.exact.base import (
    ByKind,
    Earnings,
    Estimate,
    ExactSolution,
    OutOfReach,
)
from markovclt.models.infinite.exact.levels.balance import (
    Balance,
    Part,
    TailPart,
    TooLow,
    TooShallow,
)
from markovclt.models.infinite.exact.levels.layout import Layout, layouts
from markovclt.models.infinite.exact.levels.passages import ROUNDING
from markovclt.models.infinite.exact.levels.rewards import Rewards, per_state, tabulate
from markovclt.models.infinite.exact.levels.stability import leads_back
from markovclt.models.state_space import StateSpace
from markovclt.variance.variation import Variation

_FAR_START = 1000


def solve_by_levels(
    space: StateSpace, earnings: Sequence[Earnings], also: Sequence[Earnings] = ()
) -> LevelSolution:
    """The tails begin where the expressions in `also`, too, have taken their final form."""
    if len(space.rule_set.unbounded) != 1 or space.closed_class is not None:
        raise OutOfReach("this needs one unbounded variable, and no choice of a closed class")
    if abs(space.initial[space.rule_set.unbounded[0]]) > _FAR_START:
        # A nearer start spares exploring the way down, but a fault that it meets proves nothing.
        with suppress(InputError, OutOfReach):
            return _solve(space, earnings, also, lowered=True)
    return _solve(space, earnings, also, lowered=False)


def _solve(
    space: StateSpace, earnings: Sequence[Earnings], also: Sequence[Earnings], lowered: bool
) -> LevelSolution:
    candidates = layouts(space, [*earnings, *also], lowered)
    with np.errstate(all="ignore"):
        while True:
            layout = next(candidates)
            if all([leads_back(layout, tail) for tail in layout.tails]):  # noqa: C419
                try:
                    return LevelSolution(space, layout, earnings)
                except TooShallow:
                    continue


class LevelSolution(ExactSolution):
    name = "matrix-geometric"

    def __init__(self, space: StateSpace, layout: Layout, earnings: Sequence[Earnings]) -> None:
        self._space, self._earnings, self.sample = space, earnings, layout.sample
        self._balance = Balance(layout, space.initial)
        self._parts = parts = self._balance.parts
        sides = [tail.stride > 0 for tail in layout.tails]
        variable = layout.tails[0].variable
        beyond = [
            f"{variable} ≥ {layout.floor}" if up else f"{variable} ≤ -{layout.floor}"
            for up in sides
        ]
        self.description = f"the rates repeat themselves for {' and for '.join(beyond)}"
        self._rewards = [_tabulated(part, earnings) for part in parts]
        self.earning = np.zeros(len(earnings), dtype=bool)
        for part, (state, jump) in zip(parts, self._rewards, strict=True):
            self.earning |= state[:, part.recurrent].any(axis=(0, 1))
            self.earning |= jump[:, part.recurrent[part.moves.source]].any(axis=(0, 1))
        self._centre()
        self._balance.solve(self._centred, self._noise)
        self.residual = self._balance.residual

    @cached_property
    def decay(self) -> float:
        """Far out, the stationary probability of n falls like exp(−decay |n|)."""
        tails = self._balance.tails
        return min(part.passages.decay(part.recurrent) / abs(part.tail.stride) for part in tails)

    @property
    def extent(self) -> Floats:
        levels = self.sample.states.columns[self._space.rule_set.unbounded[0]]
        sides = {np.sign(part.tail.stride) for part in self._balance.tails}
        ends = [(side * levels).max() + (side in sides) * 36 / self.decay for side in (1, -1)]
        return np.array([[ends[0]], [-ends[1]]])

    def _centre(self) -> None:
        """Find the means, and each part's centred reward rates with their errors."""
        rates, rounding, moments = [], [], []
        for part, (state, jump) in zip(self._parts, self._rewards, strict=True):
            rates.append(state + per_state(jump, part.moves, len(part)))
            rounding.append(ROUNDING * per_state(np.abs(jump), part.moves, len(part)))
            moments.append(part.moments(len(state))[0])
        # Shifting first keeps the digits of a reward that is almost always at one value.
        typical = rates[0][0, self._balance.anchor]
        shifted = [_plus(rate, -typical) for rate in rates]
        # Equal rates have equal rounding, which the shift removes.
        rounding = [error * (rate != 0) for error, rate in zip(rounding, shifted, strict=True)]
        excess = _total(moments, shifted)
        self._centred = [_plus(rate, -excess) for rate in shifted]
        for k, tail in enumerate(self._balance.tails, 1):
            rounding[k] += tail.passages.noise(self._centred[k])
        error = _total(moments, rounding)
        self.mean = Estimate(
            np.where(
                np.abs(excess) < np.abs(typical) / 2, typical + excess, _total(moments, rates)
            ),
            error + 2 * ROUNDING * _total(moments, [np.abs(rate) for rate in rates]),
        )
        if not np.isfinite(self.mean).all():
            raise OutOfReach("a mean is too large for floating point")
        own = [ROUNDING * np.abs(rate) for rate in shifted]
        error = error + _total(moments, own)
        self._noise = [_plus(a + b, error) for a, b in zip(own, rounding, strict=True)]

    @np.errstate(all="ignore")
    def variation(self, jacobian: Floats) -> Variation:
        weights, size = np.abs(jacobian.T), len(jacobian)
        half, error, gross = np.zeros((3, size, size))
        stray = np.zeros(size)  # the quadratic variation of the error in b
        for part, rewards, centred, noise in zip(
            self._parts, self._rewards, self._centred, self._noise, strict=True
        ):
            count, noise, centred = len(centred), noise @ weights, centred @ jacobian.T
            moments, doubt = self._moments(part, 2 * count)
            b, b_error = np.split(part.sums(count), 2, axis=2)
            b, b_size = b @ jacobian.T, np.abs(b) @ weights
            half += _paired(centred, b)
            error += _paired(noise, np.abs(b)) + self._scale_error * np.abs(_paired(centred, b))
            if isinstance(part, TailPart):
                by_phase = np.einsum("dli,dlj->ldij", centred, b).reshape(len(part), -1)
                doubts = 2 * count * part.passages.error_of_total(by_phase, moments[-1])
                error += doubts.reshape(count, size, size).sum(axis=0)
            gross += _paired(np.abs(centred), b_size)
            stray += 2 * _paired(noise, np.abs(b_error) @ weights).diagonal()

            chosen = np.flatnonzero(rewards.jump.any(axis=(0, 2)))
            source, rate = part.moves.source[chosen], part.moves.rate[chosen, None]
            jump = rewards.jump[:, chosen] @ jacobian.T
            steps = np.split(part.steps(count, chosen), 2, axis=2)[0] @ jacobian.T
            earned = _weighted(moments[:, source], jump, count)
            earned_size = _weighted(
                moments[:, source], np.abs(rewards.jump[:, chosen]) @ weights, count
            )
            flow = rate * np.abs(jump)
            half += _paired(rate * jump, earned / 2 + steps)
            error += _paired(flow, doubt[source] * (np.abs(earned) / 2 + np.abs(steps)))
            gross += _paired(
                flow, earned_size + 2 * part.changing[chosen, None] * b_size[:, source]
            )
        covariance = half + half.T
        # By Cauchy and Schwarz, an error in b moves a standard deviation by at most √stray.
        deviation, stray = np.sqrt(np.abs(covariance.diagonal())), np.sqrt(stray)
        error += ROUNDING * gross + np.outer(stray, deviation + stray / 2)
        return Variation(covariance, error + error.T, 2 * gross.diagonal())

    @np.errstate(all="ignore")
    def bias(self, start: State) -> Estimate:
        value, error = np.split(self._balance.b_at(start), 2)
        error = np.abs(error) + ROUNDING * np.abs(value)
        for part, centred in zip(self._parts, self._centred, strict=True):
            b, b_error = np.split(part.sums(len(centred))[0], 2, axis=1)
            doubt = self._moments(part, len(centred) + 1)[1]
            value = value - b.sum(axis=0)
            error += (np.abs(b_error) + doubt * np.abs(b)).sum(axis=0)
        return Estimate(value, error)

    @np.errstate(all="ignore")
    def slopes(self, rates: ByKind, rewards: Sequence[Earnings]) -> Estimate:
        try:
            return self._slopes(rates, rewards)
        except TooLow:
            also = [Earnings(jumps=rates), *rewards]
            return solve_by_levels(self._space, self._earnings, also)._slopes(rates, rewards)  # noqa: SLF001

    def _slopes(self, rates: ByKind, rewards: Sequence[Earnings]) -> Estimate:
        value, error = np.zeros((2, len(self._earnings)))
        for part, own in zip(self._parts, self._rewards, strict=True):
            direct, change = (
                _tabulated(part, rewards),
                _tabulated(part, [Earnings(jumps=rates)]).jump,
            )
            count = len(change)
            moments, doubt = self._moments(part, max(count + len(own.jump), len(direct.state)))
            gained = direct.state + per_state(direct.jump, part.moves, len(part))
            size = np.abs(direct.state) + per_state(np.abs(direct.jump), part.moves, len(part))
            value += _total([moments], [gained])
            error += _total([moments], [doubt * size])

            chosen = np.flatnonzero(change.any(axis=(0, 2)))
            source, change = part.moves.source[chosen], change[:, chosen]
            steps, steps_error = np.split(part.steps(count, chosen), 2, axis=2)
            b = np.split(part.sums(count), 2, axis=2)[0][:, source]
            earned = _weighted(moments[:, source], own.jump[:, chosen], count)
            value += _paired(change, earned + steps)[0]
            slack = doubt[source] * (np.abs(earned) + np.abs(steps)) + np.abs(steps_error)
            slack += 2 * ROUNDING * part.changing[chosen, None] * np.abs(b)
            error += _paired(np.abs(change), slack)[0]
        return Estimate(value, error)

    def _moments(self, part: Part, count: int) -> tuple[Floats, Floats]:
        """The moments, and as a column the relative error of a sum over each state's levels."""
        moments, errors = part.moments(count)
        relative = np.divide(errors, moments, out=np.zeros_like(errors), where=moments > 0)
        return moments, relative.max(axis=0)[:, None] + self._scale_error

    @cached_property
    def _scale_error(self) -> float:
        """The relative error that all of π has from being scaled to sum to 1."""
        return ROUNDING + sum(float(part.moments(1)[1].sum()) for part in self._parts)


def _tabulated(part: Part, earnings: Sequence[Earnings]) -> Rewards:
    return tabulate(earnings, part.moves, len(part), part.read)


def _plus(polynomials: Floats, constant: Floats) -> Floats:
    return np.vstack([polynomials[:1] + constant, polynomials[1:]])


def _total(moments: Sequence[Floats], polynomials: Sequence[Floats]) -> Floats:
    """Σ π f over the parts, for each functional."""
    pairs = zip(moments, polynomials, strict=True)
    return np.sum([_paired(m[: len(f), :, None], f)[0] for m, f in pairs], axis=0)


def _paired(first: Floats, second: Floats) -> Floats:
    """The sum over powers and places, for each column of the first with each of the second."""
    return (first.transpose(0, 2, 1) @ second).sum(axis=0)


def _weighted(moments: Floats, polynomials: Floats, count: int) -> Floats:
    """Σ jᵈ πⱼ g(j) in each place, for the first powers d."""
    sums = np.zeros((count, *polynomials.shape[1:]))
    for d, e in product(range(count), range(len(polynomials))):
        sums[d] += moments[d + e, :, None] * polynomials[e]
    return sums
