"""One sample path of a reservoir, in exact fractions, for the continuous version of H = λG.

Fluid comes in spells, each at its own rate, and leaves first in, first out at the rate `DRAIN`.
Each unit costs its spell's price per unit of time that it stays. The cost is totalled twice, with
no shared step: over time, by following what the reservoir holds, and over the fluid, from the wait
of each drop. These are F(∞, t) and F(s, ∞) in section 1.6 of Glynn and Whitt (1989).
"""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

DRAIN = Fraction(3)


class Spell(NamedTuple):
    length: Fraction
    rate: Fraction
    price: Fraction


def sample_path(seed: int, count: int = 40) -> list[Spell]:
    """Rates fall on both sides of `DRAIN`. The path ends in a flood, and so not empty."""
    draw = random.Random(seed).randint
    rates = [*(Fraction(draw(0, 5)) for _ in range(count - 1)), 2 * DRAIN]
    return [Spell(Fraction(draw(1, 9), 4), rate, Fraction(draw(1, 7))) for rate in rates]


def until_empty(path: Sequence[Spell]) -> list[Spell]:
    """With a dry spell that is long enough for all the fluid to leave."""
    return [*path, Spell(volume(path) / DRAIN, Fraction(0), Fraction(0))]


def volume(path: Sequence[Spell]) -> Fraction:
    return sum((spell.length * spell.rate for spell in path), Fraction(0))


def cost_over_time(path: Sequence[Spell]) -> Fraction:
    """The cost incurred until the path ends."""
    held: deque[list[Fraction]] = deque()  # an amount and its price, the oldest first
    total = Fraction(0)
    for left, rate, price in path:
        held.append([Fraction(0), price])
        while left:
            while len(held) > 1 and not held[0][0]:
                held.popleft()
            outflow = DRAIN if held[0][0] else min(rate, DRAIN)
            fall = outflow - rate if len(held) == 1 else outflow
            step = min(left, held[0][0] / fall) if fall > 0 else left
            before = sum(amount * cost for amount, cost in held)
            held[-1][0] += rate * step
            held[0][0] -= outflow * step
            total += step * (before + sum(amount * cost for amount, cost in held)) / 2
            left -= step
    return total


def cost_over_fluid(path: Sequence[Spell]) -> Fraction:
    """The whole cost of all that comes in. A drop's wait follows Lindley's recursion."""
    total = wait = Fraction(0)
    for length, rate, price in path:
        growth = rate / DRAIN - 1
        waiting = min(length, wait / -growth) if growth < 0 else length
        total += price * rate * waiting * (wait + growth * waiting / 2)
        wait += growth * waiting
    return total
