"""Poisson's equation and the CLT of a finite chain.

Let M be −Q with the column of one recurrent state replaced by ones. Then πM is that state's unit
vector, and Mx = r gives the mean γ in that state's place and Poisson's solution b in the others.
Both have the one denominator det M, so no fraction is added to another until the end.

A functional earns f(l) per unit time and g(e) at a transition e from l to m. Expanding the
quadratic variation Σ π q (g + Δb)ᵢ (g + Δb)ⱼ with Poisson's equation gives

    C = Σ π q gᵢ gⱼ + H + Hᵀ,    Hᵢⱼ = Σₗ πₗ (fᵢ(l) − γᵢ) bⱼ(l) + Σₑ πₗ q gᵢ bⱼ(m),

which needs fewer products of large polynomials.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sympy import Expr

from closedform.algebra.field import Field, Ratio
from closedform.algebra.linear import Vector, solve
from closedform.algebra.translation import exact
from closedform.chains.exact import ExactChain
from closedform.chains.measures import Moments, naming
from closedform.chains.rewards import jump_values, state_values
from markovclt._internal.chains import Average, TimeAverage
from markovclt._internal.models import STATIONARY, start_distribution
from markovclt.errors import LimitError, ReducibleChainError

MAX_FUNDAMENTAL_STATES = 200


@dataclass(frozen=True)
class _Reward:
    state: list[Ratio]
    jump: list[Ratio]


class FiniteSolver:
    """Convert every reward with `field` before solving: a solution belongs to one ring."""

    def __init__(self, chain: ExactChain, ending: Sequence[int] = ()) -> None:
        """`ending` has the states of one closed class, for the long run in that alone."""
        classes = chain.shape.closed_classes
        if len(classes) > 1 and not ending:
            raise ReducibleChainError(
                f"The chain has {len(classes):,} closed classes, so its long run depends on where "
                f"it starts: {chain.shape.describe_classes()}. Connect them, or restrict to one: "
                "markovclt.Chain.restricted_to in Python, or the option --closed-class NUMBER. "
                "For the means alone, derive takes --start STATE."
            )
        self.parameters, self.notes = chain.parameters, chain.notes
        self.field = Field(chain.parameters.assumptions)
        self._chain, self._moves = chain, chain.moves()
        self._size, self._anchor = len(chain.shape.states), int((ending or classes[0])[0])
        self._ignored = set(range(self._size)).difference(ending) if ending else set()
        self._rates = [self.field(rate) for rate in chain.rates]

    def stationary(self) -> list[Expr]:
        return [self.field.factored(self._stationary[k]) for k in range(self._size)]

    def poisson_solutions(self, functions: Sequence[Any]) -> list[list[Expr]]:
        """For each f, the b with Qb = −(f − πf) and πb = 0."""
        everywhere = range(self._size)
        sides = [
            [self.field(v) for v in state_values(self._chain, f, everywhere)] for f in functions
        ]
        centred = [self._centred(b) for _, b in self._poisson(sides)]
        return [[self.field.factored(b[k]) for k in everywhere] for b in centred]

    def fundamental_matrix(self) -> list[list[Expr]]:
        if self._size > MAX_FUNDAMENTAL_STATES:
            raise LimitError(
                f"An exact fundamental matrix is limited to {MAX_FUNDAMENTAL_STATES} states; this "
                f"chain has {self._size:,}. Poisson's equation gives Z f without forming Z."
            )
        indicators = [[int(j == k) for j in range(self._size)] for k in range(self._size)]
        return [list(row) for row in zip(*self.poisson_solutions(indicators), strict=True)]

    def moments(self, averages: Mapping[Average, object], start: Any) -> Moments:
        rewards = []
        for average, measure in averages.items():
            with naming(measure):
                rewards.append(self._reward(average))
        origin = None if start is None else self._start(start)
        solved = self._poisson([self._reward_rates(reward) for reward in rewards])
        means, solutions = [mean for mean, _ in solved], [b for _, b in solved]
        levels = [self._stationary.dot(b) for b in solutions]
        half = [
            [weights.dot(b) - mean * level for b, level in zip(solutions, levels, strict=True)]
            for weights, mean in zip(map(self._weights, rewards), means, strict=True)
        ]
        covariance = [[self.field(0)] * len(rewards) for _ in rewards]
        for i, first in enumerate(rewards):
            for j, second in enumerate(rewards[: i + 1]):
                entry = self._lump_products(first, second) + half[i][j] + half[j][i]
                if self._chain.shape.discrete:
                    # The sum above is that of steps at Poisson times, whose count adds γγᵀ.
                    entry -= means[i] * means[j]
                covariance[i][j] = covariance[j][i] = entry
        offsets = None
        if start is not None:
            first_state = self._stationary if origin is None else Vector(*self.field.common(origin))
            offsets = [
                first_state.dot(b) - level for b, level in zip(solutions, levels, strict=True)
            ]
        return Moments(means, covariance, offsets, self._size)

    def _start(self, start: Any) -> list[Ratio] | None:
        """The first state's probabilities; None if they are π."""
        shape = self._chain.shape
        if isinstance(start, str) and start == STATIONARY and start not in shape.states:
            return None
        return first_state(self._chain, self.field, start)

    def _reward(self, average: Average) -> _Reward:
        zero = self.field(0)
        if not isinstance(average, TimeAverage):
            jumps = [self.field(value) for value in jump_values(self._chain, average)]
            return _Reward([zero] * self._size, jumps)
        values = [self.field(v) for v in state_values(self._chain, average.f, range(self._size))]
        if self._chain.shape.discrete:
            return _Reward([zero] * self._size, [values[source] for source, _ in self._moves])
        return _Reward(values, [zero] * len(self._moves))

    def _reward_rates(self, reward: _Reward) -> list[Ratio]:
        totals = list(reward.state)
        for (source, _), rate, lump in zip(self._moves, self._rates, reward.jump, strict=True):
            if lump:
                totals[source] += rate * lump
        return totals

    def _weights(self, reward: _Reward) -> Vector:
        """What multiplies b(m) in H: πₘ f(m), and π q g over the transitions into m."""
        flows = [
            rate * lump if lump else lump
            for rate, lump in zip(self._rates, reward.jump, strict=True)
        ]
        tops, bottom = self.field.common([*reward.state, *flows])
        pi = self._stationary
        weights = [p * top for p, top in zip(pi.tops, tops, strict=False)]
        for (source, target), flow in zip(self._moves, tops[self._size :], strict=True):
            if not flow.is_zero():
                weights[target] = weights[target] + pi.tops[source] * flow
        return Vector(weights, pi.bottom * bottom)

    def _lump_products(self, first: _Reward, second: _Reward) -> Ratio:
        products = [a and b and a * b for a, b in zip(first.jump, second.jump, strict=True)]
        rates = self._reward_rates(_Reward([self.field(0)] * self._size, products))
        return self._stationary.dot(Vector(*self.field.common(rates)))

    @cached_property
    def _matrix(self) -> list[dict[int, Ratio]]:
        zero = self.field(0)
        rows: list[dict[int, Ratio]] = [{} for _ in range(self._size)]
        for (source, target), rate in zip(self._moves, self._rates, strict=True):
            if source != target:
                row = rows[source]
                row[source], row[target] = (
                    row.get(source, zero) + rate,
                    row.get(target, zero) - rate,
                )
        for position in self._ignored:  # as if it led straight to the anchor
            rows[position] = {position: zero + 1}
        return [row | {self._anchor: zero + 1} for row in rows]

    @cached_property
    def _stationary(self) -> Vector:
        columns: list[dict[int, Ratio]] = [{} for _ in range(self._size)]
        for position, row in enumerate(self._matrix):
            for column, entry in row.items():
                columns[column][position] = entry
        # Fixing the anchor's weight, and scaling afterwards, avoids a full row in the elimination.
        columns[self._anchor] = {self._anchor: self.field(1)}
        unit = [self.field(int(k == self._anchor)) for k in range(self._size)]
        weights = solve(self.field, columns, [unit], self._anchor)[0].tops
        return Vector(weights, sum(weights[1:], weights[0]))

    def _poisson(self, sides: list[list[Ratio]]) -> list[tuple[Ratio, Vector]]:
        """For each reward rate, its mean and the solution that is 0 at the anchor."""
        solved = []
        for x in solve(self.field, self._matrix, sides, self._anchor):
            tops = [0 * top if k == self._anchor else top for k, top in enumerate(x.tops)]
            solved.append((x[self._anchor], Vector(tops, x.bottom)))
        return solved

    def _centred(self, b: Vector) -> Vector:
        level = self._stationary.dot(b)
        tops = [top * level.bottom - level.top * b.bottom for top in b.tops]
        return Vector(tops, b.bottom * level.bottom)


def first_state(chain: ExactChain, field: Field, start: Any) -> list[Ratio]:
    """The probability of starting in each state."""
    chances = start_distribution(chain.shape, start)[0].tolist()
    if isinstance(start, Mapping | list):
        chances = state_values(chain, start, range(len(chances)))
    weights = [field(exact(chance, "Each probability")) for chance in chances]
    total = field.total(weights)
    return [weight / total for weight in weights]
