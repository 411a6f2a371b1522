"""Laplace transforms for renewal counts, in terms of the interarrival transform φ(z).

There are two counts. A(w) is the number of arrivals within w of an arrival. N(w) is the number of
interarrival times in a stretch of length w that has an arrival at both ends: P(N(w) = n) is
proportional to the density at w of a sum of n of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import sympy
from sympy import Expr

from closedform.algebra.field import tidy

phi, z = sympy.symbols("phi z")


def power_sum(order: int, ratio: Expr) -> Expr:
    """Σ nᵒʳᵈᵉʳ ratioⁿ over n ≥ 1."""
    x = sympy.Dummy()
    total = x / (1 - x)
    for _ in range(order):
        total = x * sympy.diff(total, x)
    return total.subs(x, ratio)


@cache
def count_transform(order: int) -> Expr:
    """The transform of E[A(w)ᵒʳᵈᵉʳ]. That of P(A(w) = n) is φⁿ(1 − φ) / z."""
    return tidy(power_sum(order, phi) * (1 - phi) / z)


@cache
def bridge_transform(order: int) -> Expr:
    """The transform of E[N(w)ᵒʳᵈᵉʳ] times the renewal density."""
    return tidy(power_sum(order, phi))


def growing_part(transform: Expr, moments: Sequence[Expr], time: Expr) -> Expr:
    """The polynomial that the inverse approaches, if the interarrival law is not lattice.

    It comes from the pole at 0, of order 3 at most, and so needs three `moments`.
    """
    series = 1 + sum(m * (-z) ** k / sympy.factorial(k) for k, m in enumerate(moments, 1))
    regular = tidy(z**3 * transform.subs(phi, series))
    laurent = [sympy.diff(regular, z, k).subs(z, 0) / sympy.factorial(k) for k in range(3)]
    return sympy.expand(
        sum(c * time ** (2 - k) / sympy.factorial(2 - k) for k, c in enumerate(laurent))
    )
