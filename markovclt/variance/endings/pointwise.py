"""The delta method in many closed classes at once, where a measure may have no value or no CLT.

`delta` refuses such a measure. Here it is only marked, so that the other classes keep theirs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovclt._support.arrays import EPSILON, Floats, Indices, Mask
from markovclt.expressions.constants import to_float
from markovclt.expressions.operators import JUMPING, NO_CLT, BackEnd
from markovclt.expressions.tree import Node, Number, fold

_Partials = tuple[Floats, list[Any]]
"""The values and the first derivatives. A derivative is NaN where there is none."""


@dataclass(frozen=True, eq=False)
class Limit:
    """A part of a measure.

    Attributes
    ----------
    value, error : by class; the value is NaN where it is undefined
    rough : by class, whether it is at a kink or an edge of its domain, and so has no CLT
    jump, gross : by transition, the jump of its martingale, and the size of that jump's terms
    """

    value: Floats
    error: Floats
    rough: Mask
    jump: Floats
    gross: Floats
    constant: bool = False

    @staticmethod
    def of_average(value: Floats, error: Floats, jump: Floats, gross: Floats) -> Limit:
        return Limit(value, error, np.zeros(len(value), dtype=bool), jump, gross)

    @property
    def is_zero(self) -> Mask:
        return np.asarray(np.abs(self.value) <= self.error)


def limit_of(tree: Node, average: Callable[[Any], Limit], count: int, owner: Indices) -> Limit:
    """A measure in `count` classes, from its averages. `owner` has each transition's class."""

    def leaf(node: Node) -> Limit:
        if not isinstance(node, Number):
            return average(node)
        value, still = np.full(count, to_float(node.value)), np.zeros(len(owner))
        return Limit(value, np.zeros(count), np.zeros(count, bool), still, still, constant=True)

    def apply(operator: str, arguments: list[Limit]) -> Limit:
        value, slopes = _PARTIALS[operator](*arguments)
        undefined, rough = ~np.isfinite(value), np.zeros(count, dtype=bool)
        error, (jump, gross) = EPSILON * np.abs(value), np.zeros((2, len(owner)))
        for given, argument in zip(slopes, arguments, strict=True):
            undefined |= np.isnan(argument.value)
            if not argument.constant:
                smooth = np.isfinite(np.broadcast_to(given, count))
                rough |= argument.rough | ~smooth
                slope = np.where(smooth, given, 0.0)
                error += np.where(smooth, np.abs(slope), 1.0) * argument.error
                jump += slope[owner] * argument.jump
                gross += np.abs(slope)[owner] * argument.gross
        return Limit(np.where(undefined, np.nan, value), error, rough, jump, gross)

    with np.errstate(all="ignore"):
        return fold(tree, leaf, apply)


def _quotient(top: Limit, bottom: Limit) -> _Partials:
    y = np.where(bottom.is_zero, np.nan, bottom.value)
    return top.value / y, [1 / y, -top.value / y / y]


def _snapped(a: Limit) -> Floats:
    return np.where(a.is_zero, 0.0, a.value)


def _power(base: Limit, exponent: Limit) -> _Partials:
    x, y = _snapped(base), exponent.value
    if not (exponent.constant and (y == np.round(y)).all()):
        x = np.where(x < 0, np.nan, x)
        return x**y, [np.where(x > 0, y * x ** (y - 1), np.nan), x**y * np.log(x)]
    return x**y, [np.where(y == 0, 0.0, y * x ** (y - 1)), 0.0]


def _extreme(choose: Callable[..., Floats], a: Limit, b: Limit) -> _Partials:
    value, tie = choose(a.value, b.value), np.abs(a.value - b.value) <= a.error + b.error
    first_wins = np.where(tie, np.nan, value == a.value)
    return value, [first_wins, 1 - first_wins]


_PARTIALS = BackEnd[Callable[..., _Partials]](
    {
        "+": lambda a, b: (a.value + b.value, [1.0, 1.0]),
        "-": lambda a, b: (a.value - b.value, [1.0, -1.0]),
        "neg": lambda a: (-a.value, [-1.0]),
        "*": lambda a, b: (a.value * b.value, [b.value, a.value]),
        "/": _quotient,
        "**": _power,
        "exp": lambda a: (np.exp(a.value), [np.exp(a.value)]),
        "log": lambda a: (np.log(_snapped(a)), [1 / a.value]),
        "sqrt": lambda a: (np.sqrt(_snapped(a)), [0.5 / np.sqrt(_snapped(a))]),
        "sin": lambda a: (np.sin(a.value), [np.cos(a.value)]),
        "cos": lambda a: (np.cos(a.value), [-np.sin(a.value)]),
        "abs": lambda a: (np.abs(a.value), [_snapped(a) / np.abs(_snapped(a))]),
        "min": lambda a, b: _extreme(np.minimum, a, b),
        "max": lambda a, b: _extreme(np.maximum, a, b),
    },
    refuses=JUMPING,
    because=NO_CLT,
)
