"""The CLT of a chain that can take means and solve Poisson's equation.

A place is one state, or all the states that share a phase. A function of the state is a list with
a value for each place, which is a polynomial in the counts. A functional earns f per unit time and
g at each move, so its rate is r = f + Σ q g. With γ = πr and Qb = γ − r, as in a finite chain,

    C = Σ π q gᵢ gⱼ + H + Hᵀ,    Hᵢⱼ = Σ π (fᵢ − γᵢ) bⱼ + Σ π q gᵢ bⱼ(after the move).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from sympy import Expr

from closedform.algebra.field import Ratio
from closedform.algebra.surds import rationalized
from closedform.chains.measures import Moments, naming
from closedform.chains.polynomial.reading import Reader, Values
from markovclt._internal.chains import Average
from markovclt._internal.expressions import Expression
from markovclt._internal.models import STATIONARY, Rule
from markovclt.errors import InputError, brief


@dataclass(frozen=True)
class Reward:
    """A value for each place, and one for each move."""

    state: list[Ratio]
    jump: list[Ratio]


class Solution(Protocol):
    """A solution b of Poisson's equation."""

    def at_start(self) -> Ratio: ...

    def weighted(self, weights: Reward) -> Ratio:
        """Σ π w b over the places, plus Σ π w b(after the move) over the moves."""


class System(Protocol):
    """`sources` and `rates` are those of the moves. There is a reward for each average."""

    reader: Reader
    sources: list[int]
    rates: list[Ratio]
    rewards: list[Reward]

    def __init__(self, reader: Reader, averages: Mapping[Average, object]) -> None: ...

    def mean(self, values: Sequence[Ratio]) -> Ratio: ...

    def poisson(self, centred: Sequence[Ratio]) -> Solution: ...


def read_rewards(
    reader: Reader,
    averages: Mapping[Average, object],
    places: Sequence[Values],
    moves: Sequence[tuple[int, Rule]],
    read: Callable[[Expression, int, int | None], Expr],
) -> list[Reward]:
    """`read` gives an expression in a place, or just before the move with that number."""

    def earned(average: Average, place: int, rule: Rule | None, move: int | None) -> Ratio:
        given = reader.reward(average, rule)
        return reader.ratio(read(given, place, move) if isinstance(given, Expression) else given)

    rewards = []
    for average, measure in averages.items():
        with naming(measure):
            state = [earned(average, place, None, None) for place in range(len(places))]
            jump = [earned(average, source, rule, k) for k, (source, rule) in enumerate(moves)]
        rewards.append(Reward(state, jump))
    return rewards


def several_classes(first: str, second: str) -> InputError:
    return InputError(
        "The chain has several closed classes, so its long run depends on where it starts: the "
        f"states where {first} and those where {second} never lead to each other. Connect them, "
        "or start the model in one."
    )


def moments_of(system: System, start: Any) -> Moments:
    """A `start` is the model's initial state, or "stationary"."""
    if not (start is None or isinstance(start, tuple) or _is_stationary(start)):
        raise InputError(f"start must be one state, or 'stationary'; got {brief(start)}.")
    field, rewards = system.reader.field, system.rewards
    means, solutions, weights = [], [], []
    for reward in rewards:
        rates = _per_place(system, reward)
        means.append(mean := rationalized(field, system.mean(rates)))
        solutions.append(system.poisson([rate - mean for rate in rates]))
        flows = [rate * lump for rate, lump in zip(system.rates, reward.jump, strict=True)]
        weights.append(Reward([f - mean for f in reward.state], flows))
    half = [[b.weighted(own) for b in solutions] for own in weights]
    covariance = [[field(0)] * len(rewards) for _ in rewards]
    for i, first in enumerate(rewards):
        for j, second in enumerate(rewards[: i + 1]):
            lumps = [a * b for a, b in zip(first.jump, second.jump, strict=True)]
            entry = system.mean(_per_place(system, Reward([field(0)] * len(first.state), lumps)))
            if system.reader.rule_set.discrete:
                # The sum is that of steps at Poisson times, whose count adds γγᵀ.
                entry -= means[i] * means[j]
            covariance[i][j] = covariance[j][i] = rationalized(
                field, entry + half[i][j] + half[j][i]
            )
    bias = None if start is None else [field(0)] * len(rewards)
    if isinstance(start, tuple) and rewards:
        everywhere = Reward([field(1)] * len(rewards[0].state), [field(0)] * len(system.rates))
        bias = [rationalized(field, b.at_start() - b.weighted(everywhere)) for b in solutions]
    return Moments(means, covariance, bias, None)


def _is_stationary(start: Any) -> bool:
    return isinstance(start, str) and start == STATIONARY


def _per_place(system: System, reward: Reward) -> list[Ratio]:
    totals = list(reward.state)
    for source, rate, lump in zip(system.sources, system.rates, reward.jump, strict=True):
        if lump:
            totals[source] += rate * lump
    return totals
