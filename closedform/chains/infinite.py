"""Poisson's equation and the CLT of an infinite birth-death chain, for polynomial rewards.

With birth rate β, death rate δ and d(n) = b(n + 1) − b(n), Poisson's equation is Td = γ − r, where
(Tg)(n) = β(n) g(n) − δ(n) g(n − 1). In the tail it has a polynomial solution, and of all solutions
only that one has a finite variance. The same operator sums the tail: by detailed balance
Σ π(n) (Tg)(n) over n ≥ N telescopes to −π(N) δ(N) g(N − 1).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any, TypeVar

import sympy
from sympy import Expr

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.cases import require_possible
from closedform.algebra.field import Field, Ratio
from closedform.algebra.polynomials import Polynomials
from closedform.algebra.translation import NoValue
from closedform.chains.levels import SUPPORTED, Levels, Move, earnings
from closedform.chains.measures import Moments, naming
from closedform.chains.parameters import Parameters
from markovclt._internal.chains import Average
from markovclt._internal.models import Solvable
from markovclt.errors import InputError, brief

Known = TypeVar("Known", bound=Assumptions)


class EndsAtSomeLevel(Exception):
    """The variable was declared unbounded, but births stop."""


@dataclass(frozen=True)
class _Reward:
    """For each level, the tail last: f, and g for each move."""

    state: list[Ratio]
    jump: list[list[Ratio]]


class BirthDeathSolver:
    def __init__(self, model: Solvable, parameters: Parameters) -> None:
        self.parameters = parameters
        self.notes: tuple[str, ...] = ()
        self.field = Field(self.parameters.assumptions)
        self._levels = Levels(model, self.parameters)
        self._model = model
        self._polynomials = Polynomials(self.field, self._levels.n)

    def moments(self, averages: Mapping[Average, object], start: Any) -> Moments:
        """A `start` is the model's initial state, or "stationary"."""
        rows = self._read(averages)
        rewards = [self._reward(average, rows) for average in averages]
        queue = _Queue(self.field, self._polynomials, rows)
        solved = [queue.poisson(reward) for reward in rewards]
        means = [mean for mean, _ in solved]
        jumps = [queue.jumps(r, steps) for r, (_, steps) in zip(rewards, solved, strict=True)]
        covariance = [[self.field(0)] * len(jumps) for _ in jumps]
        for i, first in enumerate(jumps):
            for j, second in enumerate(jumps[: i + 1]):
                entry = queue.variation(first, second)
                if self._model.discrete:
                    # That is the variation of steps at Poisson times, whose count adds γγᵀ.
                    entry -= means[i] * means[j]
                covariance[i][j] = covariance[j][i] = entry
        bias = None
        if isinstance(start, tuple):
            first_state = list(rows).index(sympy.Integer(self._levels.initial))
            bias = [queue.centred(steps)[first_state] for _, steps in solved]
        elif isinstance(start, str):
            bias = [self.field(0)] * len(solved)
        elif start is not None:
            raise InputError(f"start must be one state, or 'stationary'; got {brief(start)}.")
        return Moments(means, covariance, bias, None)

    def _read(self, averages: Mapping[Average, object]) -> dict[Expr, list[Move]]:
        """The moves from each level. The tail is read first, as that settles where it begins."""
        levels = self._levels
        tail = levels.moves(levels.n)
        for average, measure in averages.items():
            with naming(measure):
                self._reward(average, {levels.n: tail})
        head = levels.head()
        if head is None:
            raise EndsAtSomeLevel
        rows = {sympy.Integer(level): moves for level, moves in head.items()} | {levels.n: tail}
        levels.assume_positive(move for moves in rows.values() for move in moves)
        self.field.assumptions = levels.assumptions
        return rows

    def _reward(self, average: Average, rows: Mapping[Expr, list[Move]]) -> _Reward:
        earned = [
            earnings(self._model, average, moves, partial(self._levels.polynomial, level=level))
            for level, moves in rows.items()
        ]
        return _Reward(
            [self.field(state) for state, _ in earned],
            [[self.field(lump) for lump in lumps] for _, lumps in earned],
        )


class _Queue:
    """A function of the state is a list: its values in the head, then the tail's polynomial."""

    def __init__(
        self, field: Field, polynomials: Polynomials, rows: Mapping[Expr, list[Move]]
    ) -> None:
        self._field, self._algebra = field, polynomials
        self._moves = [[(move.step, field(move.rate)) for move in moves] for moves in rows.values()]
        self._birth, self._death = (
            [field.total(rate for step, rate in moves if step == wanted) for moves in self._moves]
            for wanted in (1, -1)
        )
        self._edge = int(list(rows)[-2])
        self._gain = self._require_stability()
        self._weights = [field(1)]
        for birth, death in zip(self._birth[:-2], self._death[1:-1], strict=True):
            # Below a level that nothing falls from, the states are transient.
            earlier = self._weights if death else [field(0)] * len(self._weights)
            self._weights = [*earlier, earlier[-1] * birth / death if death else field(1)]
        self._mass = self._split([field(1)] * len(rows))[0]

    def mean(self, values: list[Ratio]) -> Ratio:
        excess, constant = self._split(values)
        if excess and self._gain:
            raise InputError(
                "The rates grow without bound, and some rate or average departs from its "
                f"polynomial at low levels, so the result is not elementary. {SUPPORTED}"
            )
        return constant + (excess and excess / self._mass)

    def poisson(self, reward: _Reward) -> tuple[Ratio, list[Ratio]]:
        """γ and the steps d."""
        rates = [
            f + self._field.total(rate * g for (_, rate), g in zip(moves, lumps, strict=True))
            for f, moves, lumps in zip(reward.state, self._moves, reward.jump, strict=True)
        ]
        mean, steps = self.mean(rates), [self._field(0)]
        for rate, birth, death in zip(rates[:-1], self._birth, self._death, strict=False):
            steps.append((mean - rate + death * steps[-1]) / birth)
        tail = self._algebra.invert(self._operator, self._gain, mean - rates[-1])[0]
        return mean, [*steps[1:], tail]

    def jumps(self, reward: _Reward, steps: list[Ratio]) -> list[list[Ratio]]:
        """g + Δb for each move from each level."""
        zero = self._field(0)
        below = [zero, *steps[:-2], self._algebra.shifted(steps[-1], -1)]
        return [
            [g + (zero, up, -down)[step] for (step, _), g in zip(moves, lumps, strict=True)]
            for moves, lumps, up, down in zip(self._moves, reward.jump, steps, below, strict=True)
        ]

    def variation(self, first: list[list[Ratio]], second: list[list[Ratio]]) -> Ratio:
        rates = [
            self._field.total(rate * a * b for (_, rate), a, b in zip(*level, strict=True))
            for level in zip(self._moves, first, second, strict=True)
        ]
        return self.mean(rates)

    def centred(self, steps: list[Ratio]) -> list[Ratio]:
        """The solution b with πb = 0."""
        algebra = self._algebra
        head = list(accumulate(steps[:-2], initial=self._field(0)))
        rising = algebra.invert(lambda g: algebra.shifted(g, 1) - g, -1, steps[-1])[0]
        values = [*head, head[-1] + rising - algebra.at(rising, self._edge)]
        level = self.mean(values)
        return [value - level for value in values]

    def _operator(self, g: Ratio) -> Ratio:
        return self._birth[-1] * g - self._death[-1] * self._algebra.shifted(g, -1)

    def _split(self, values: list[Ratio]) -> tuple[Ratio, Ratio]:
        """Σ weight × (value − c) and c, where the tail's polynomial is Tg + c."""
        g, constant = self._algebra.invert(self._operator, self._gain, values[-1])
        pairs = zip(self._weights, values[:-1], strict=True)
        head = self._field.total(weight * (value - constant) for weight, value in pairs)
        return head - self._weights[-1] * self._birth[-2] * self._algebra.at(
            g, self._edge
        ), constant

    def _require_stability(self) -> int:
        """The degree of the tail's rates, once deaths are known or assumed to outpace births."""
        birth, death, field = self._birth[-1], self._death[-1], self._field
        degree = max(self._algebra.degree(birth), self._algebra.degree(death))
        drift = self._algebra.coefficients(death - birth)
        if degree > 1 or (degree == 1 and len(drift) == 1):
            raise InputError(f"The birth and death rates grow too fast or too evenly. {SUPPORTED}")
        margin = field.factored(drift[-1]) if drift else sympy.S.Zero
        field.assumptions = assuming_stable(field.assumptions, margin)
        return degree


def assuming_stable(assumptions: Known, margin: Expr) -> Known:
    """`margin` is by how much the deaths outpace the births at high levels."""
    if assumptions.sign(margin) in (0, -1):
        raise NoValue(
            "The model is unstable: at high levels it rises at least as fast as it falls, so it "
            "has no steady state. Lower the arrival rate, or leave it as a symbol."
        )
    stable = assumptions.with_positive(margin)
    require_possible(stable, "The model is unstable, or has a negative rate")
    return stable
