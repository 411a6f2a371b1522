"""Cancel square roots, which a `Field` takes for independent generators.

With w² = s, every rational function of w is (a + b w)/c, where a, b and c are free of w. In that
form a value in which the root cancels shows none, and a zero is seen to be one.
"""

from __future__ import annotations

import sympy
from sympy import Expr

from closedform.algebra.field import Field, Polynomial, Ratio
from closedform.algebra.forms import Large
from closedform.algebra.polynomials import Polynomials


def is_square_root(value: Expr) -> bool:
    return bool(value.is_Pow and value.exp == sympy.S.Half)


def rationalized(field: Field, value: Ratio) -> Ratio:
    """The same value, with no square root squared or in the denominator."""
    if not value:
        return value
    # Reading what is under a root may add generators, and the loop meets those too.
    squares = {root: _square(field, root) for root in field.generators if is_square_root(root)}
    for root in sorted(squares, key=lambda root: -len(root.atoms(sympy.Pow))):  # outermost first
        algebra, square = Polynomials(field, root), squares[root]
        if algebra.degree(value) < 2 and not algebra.degree(Ratio(value.bottom)):
            continue
        (a, b), (c, d) = (_halves(algebra, part, square) for part in (value.top, value.bottom))
        if d:
            norm = c * c - d * d * square
            if not rationalized(field, norm):  # the root is itself rational in the other ones
                continue
            a, b, c = a * c - b * d * square, b * c - a * d, norm
        value = (a + b * algebra.variable) / c
    return value


def _square(field: Field, root: Expr) -> Ratio:
    return field(root.base.args[0] if isinstance(root.base, Large) else root.base)


def _halves(algebra: Polynomials, whole: Polynomial, square: Ratio) -> list[Ratio]:
    """a and b, for a polynomial that equals a + b w."""
    halves = [square * 0, square * 0]
    for power, coefficient in enumerate(algebra.coefficients(Ratio(whole))):
        halves[power % 2] += coefficient * square ** (power // 2)
    return halves
