"""Assume that values are positive, without stating what already follows."""

from __future__ import annotations

from contextlib import suppress

import sympy
from sympy import Expr

from closedform.algebra import cells
from closedform.algebra.assumptions import Assumptions, is_strict, margin
from closedform.algebra.field import Field, tidy
from closedform.algebra.surds import is_square_root

# Past these sizes, looking for a proof may take far longer than the derivation.
_MOST_TERMS = 40
_MOST_SYMBOLS = 7
_HIGHEST_DEGREE = 3


def assuming_positive(assumptions: Assumptions, product: Expr) -> Assumptions | None:
    """With what it takes for a factored value to be positive; None if it cannot be."""
    for root in sorted(filter(is_square_root, product.atoms(sympy.Pow)), key=sympy.count_ops):
        square = _doubtful_part(assumptions, tidy(root.base, assumptions))
        if square.is_negative:
            return None
        if not square.is_number:
            assumptions = assumptions.with_nonnegative(square)
    rest = _doubtful_part(assumptions, product)
    if rest.is_number:
        return assumptions if assumptions.sign(rest) == 1 else None
    return assumptions.with_positive(rest)


def _doubtful_part(assumptions: Assumptions, product: Expr) -> Expr:
    """A value with the same sign, in which each factor of known sign is replaced by that."""
    rest = sympy.S.One
    for part in sympy.Mul.make_args(product):
        base, exponent = part.as_base_exp()
        if not exponent.is_Integer:
            base, exponent = part, sympy.S.One
        sign = known_sign(assumptions, base)
        rest *= (base if sign is None else sympy.Integer(sign)) ** (2 - exponent % 2)
    return rest


def known_sign(assumptions: Assumptions, value: Expr) -> int | None:
    """As `Assumptions.sign`, but with a search for a proof. Square roots are taken to be real."""
    sign = assumptions.sign(value)
    if sign is not None or value.is_Symbol:
        return sign
    if roots := list(filter(is_square_root, value.atoms(sympy.Pow))):
        known = assumptions.typed(value.xreplace({r: sympy.Dummy(nonnegative=True) for r in roots}))
        return 1 if known.is_positive else -1 if known.is_negative else None
    return _proved_sign(assumptions, value)


def _proved_sign(assumptions: Assumptions, value: Expr) -> int | None:
    """The sign that the relations among the value's own symbols force on it, if they do."""
    field, relations = Field(), assumptions.about(value.free_symbols).relations
    ratios = [field(value), *(field(margin(r)) for r in relations if is_strict(r))]
    whole, *region = (r.top * r.bottom for r in (ratio.within(field.ring) for ratio in ratios))
    if len(field.generators) > _MOST_SYMBOLS or not _is_small(whole):
        return None
    region = list(filter(_is_small, region))
    with suppress(cells.TooManyCells):
        for sign in (1, -1):
            if cells.positive_point([*region, -sign * whole]) is None:
                return sign if cells.avoids_zero(whole, region) else None
    return None


def _is_small(whole: cells.Polynomial) -> bool:
    return len(whole) <= _MOST_TERMS and max(whole.degrees()) <= _HIGHEST_DEGREE
