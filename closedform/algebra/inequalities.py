"""Linear inequalities among whole numbers, by Fourier and Motzkin's elimination.

A form is a sum of multiples of symbols and a constant, and stands for "this is at least 0". Each
form is rounded to what whole numbers allow, so 2k ≥ 1 becomes k ≥ 1. Beyond that the symbols count
as real numbers, which can miss a contradiction but never invents one.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import TypeAlias

import sympy
from sympy import Expr

Form: TypeAlias = Mapping[Expr, int]
"""Coefficients by symbol, with the constant under the key 1."""

_ONE = sympy.S.One


def linear_form(value: Expr, *, strict: bool = False) -> Form | None:
    """value ≥ 0, or value > 0; None unless the value is linear with rational coefficients."""
    terms = sympy.expand(value).as_coefficients_dict()
    if not all((key.is_Symbol or key is _ONE) and c.is_Rational for key, c in terms.items()):
        return None
    scale = math.lcm(*(c.q for c in terms.values()))
    form = {key: int(c * scale) for key, c in terms.items()}
    return _rounded(form | {_ONE: form.get(_ONE, 0) - strict})


def is_contradictory(forms: Iterable[Form]) -> bool:
    return any(form[_ONE] < 0 for form in _without_symbols(list(forms), None))


def bounds(symbol: Expr, forms: Iterable[Form]) -> tuple[float, float]:
    """Whole numbers, or infinities, between which the symbol lies."""
    left = [form for form in _without_symbols(list(forms), symbol) if symbol in form]
    limits = [(form[symbol], Fraction(-form[_ONE], form[symbol])) for form in left]
    return (
        max((math.ceil(limit) for slope, limit in limits if slope > 0), default=-math.inf),
        min((math.floor(limit) for slope, limit in limits if slope < 0), default=math.inf),
    )


def _without_symbols(forms: list[Form], kept: Expr | None) -> list[Form]:
    for symbol in sorted({key for form in forms for key in form} - {_ONE, kept}, key=str):
        lower = [form for form in forms if form.get(symbol, 0) > 0]
        upper = [form for form in forms if form.get(symbol, 0) < 0]
        forms = [form for form in forms if symbol not in form]
        forms += [
            _rounded({k: b.get(k, 0) * a[symbol] - a.get(k, 0) * b[symbol] for k in {*a, *b}})
            for a in lower
            for b in upper
        ]
    return forms


def _rounded(form: Form) -> Form:
    slopes = {key: c for key, c in form.items() if c and key is not _ONE}
    common = math.gcd(*slopes.values()) or 1
    return {key: c // common for key, c in slopes.items()} | {_ONE: form[_ONE] // common}
