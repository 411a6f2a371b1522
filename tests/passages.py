"""Chains with a target, and their passage times in exact fractions."""

from fractions import Fraction

import numpy as np

import markovclt as mc


def random_rates(rng, decades=30):
    """A few states with cycles, dead ends and rates of very different sizes."""
    count = int(rng.integers(4, 10))
    rates = 10 ** rng.uniform(-decades, 0, (count, count)) * (rng.random((count, count)) < 0.35)
    rates[rng.choice(count, 2, replace=False)] = 0
    np.fill_diagonal(rates, 0)
    return rates


def two_ladders(height, onwards=0.5):
    """From the middle, climb one of two ladders; each slip leads back to the middle."""
    steps = np.zeros((2 * height + 1, 2 * height + 1))
    steps[height, [height - 1, height + 1]] = 0.7, 0.3
    steps[0, 0] = steps[-1, -1] = 1
    for rung in range(1, height):
        steps[rung, [rung - 1, height]] = onwards, 1 - onwards
        steps[-1 - rung, [-rung, height]] = onwards, 1 - onwards
    return mc.Chain.from_transition_matrix(steps)


def exact_passage(rates, goal, discrete=False):
    """By state: P(reached), E[T; reached] and E[T²; reached]. The diagonal is ignored."""
    count, reaching = len(rates), goal.copy()
    for _ in range(count):
        reaching |= (rates > 0) @ reaching
    live = np.flatnonzero(reaching & ~goal).tolist()
    q = [[Fraction(rates[i][j]) * (i != j) for j in range(count)] for i in range(count)]

    def solve(rhs):
        rows = [[sum(q[i]) * (i == j) - q[i][j] for j in live] + [rhs[i]] for i in live]
        for k in range(len(live)):
            pivot = rows[k] = [x / rows[k][k] for x in rows[k]]
            for i, row in enumerate(rows):
                if i != k and row[k]:
                    rows[i] = [x - row[k] * p for x, p in zip(row, pivot, strict=True)]
        return [rows[live.index(i)][-1] if i in live else Fraction(0) for i in range(count)]

    entering = solve([sum(q[i][j] for j in np.flatnonzero(goal)) for i in range(count)])
    chance = [Fraction(1) if goal[i] else entering[i] for i in range(count)]
    first = solve(chance)
    second = solve([2 * m - discrete * c for m, c in zip(first, chance, strict=True)])
    return chance, first, second
