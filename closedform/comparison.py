"""Decide whether two formulas are equal wherever some assumptions hold."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import sympy
from sympy import Expr

from closedform.algebra.assumptions import Assumptions, Point
from closedform.algebra.evaluation import nearest_float, sign_at
from closedform.algebra.field import Field
from markovclt.errors import InputError

PROVED, REFUTED, UNDECIDED = "proved", "refuted", "undecided"

_POINTS_TRIED = 40


@dataclass(frozen=True)
class Counterexample:
    """The symbols' values by name, and the two sides there, to float precision."""

    point: dict[str, Expr]
    claimed: float
    derived: float

    def __str__(self) -> str:
        where = ", ".join(f"{name} = {value}" for name, value in self.point.items())
        sides = [f"{value:.10g}" for value in (self.claimed, self.derived)]
        if sides[0] == sides[1]:
            sides = [repr(self.claimed), repr(self.derived)]
        tail = "; they differ beyond these digits" * (sides[0] == sides[1])
        return f"{f'at {where} ' * bool(where)}the claim gives {sides[0]}, not {sides[1]}{tail}"


@dataclass(frozen=True)
class Comparison:
    """`difference` is claimed − derived."""

    status: str
    difference: Expr
    counterexample: Counterexample | None = None


def compare(claimed: Expr, derived: Expr, assumptions: Assumptions) -> Comparison:
    """Rational functions are always decided. Beyond them, SymPy may fail to find a proof."""
    field = Field(assumptions)
    try:
        difference = field.factored(field(claimed) - field(derived))
    except ZeroDivisionError:
        raise InputError("The claim divides by a quantity that is identically zero.") from None
    if difference == 0:
        return Comparison(PROVED, difference)
    points = assumptions.points(claimed.free_symbols | derived.free_symbols)
    found = find_counterexample(claimed, derived, islice(points, _POINTS_TRIED))
    if found is not None:
        return Comparison(REFUTED, difference, found)
    if sympy.simplify(assumptions.typed(difference)) == 0:
        return Comparison(PROVED, sympy.S.Zero)
    return Comparison(UNDECIDED, difference)


def find_counterexample(
    claimed: Expr, derived: Expr, points: Iterable[Point]
) -> Counterexample | None:
    """A point where both sides are defined and provably differ."""
    for point in points:
        if sign_at(claimed - derived, point):
            try:
                sides = [nearest_float(side, point) for side in (claimed, derived)]
            except InputError:
                continue
            return Counterexample({symbol.name: value for symbol, value in point.items()}, *sides)
        if not point:
            break
    return None
