"""The combination pX + (1 − p)Y of two estimators of one mean (Srikant and Whitt, 1999, §2)."""

from __future__ import annotations

from functools import cache
from typing import TypeVar

import sympy
from sympy import Expr

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.field import Ratio, tidy
from closedform.formulas import Formulas

Number = TypeVar("Number", Ratio, Expr)


def combined_variance(p: Number, first: Number, cross: Number, second: Number) -> Number:
    return p * p * first + 2 * p * (1 - p) * cross + (1 - p) * (1 - p) * second


def best_weight(first: Number, cross: Number, second: Number) -> Number:
    """The vertex of the variance, a parabola in p, from its values at −1, 0 and 1."""
    left, middle, right = (
        combined_variance(0 * first + p, first, cross, second) for p in (-1, 0, 1)
    )
    return (left - right) / (2 * (left - 2 * middle + right))


@cache
def combination() -> Formulas:
    """Formulas in Y's variance `V_Y`, the ratio `r` = σ_Y / σ_X and the correlation `rho`.

    A reduction is a variance divided by `V_Y`. The `small_r` entries are limits as r → 0: with
    the best weight, with p = `c` r, and with a relative error `epsilon` in the best weight.
    """
    p, r, rho, V_Y, c, epsilon = sympy.symbols("p r rho V_Y c epsilon")
    assumptions = Assumptions().with_positive(r, V_Y, 1 + rho, 1 - rho)
    matrix = (V_Y / r**2, rho * V_Y / r, V_Y)
    variance, weight = combined_variance(p, *matrix), best_weight(*matrix)

    def reduction(chosen: Expr) -> Expr:
        return tidy(variance.subs(p, chosen) / V_Y)

    best = reduction(weight)
    entries = {
        "variance": variance,
        "weight": weight,
        "least_variance": best * V_Y,
        "reduction": reduction(p),
        "best_reduction": best,
        # (1 − ρ²) / best is linear and falling in ρ, so it is largest at ρ = −1.
        "reduction_bound": (1 - rho**2) / tidy((1 - rho**2) / best).subs(rho, -1),
        "small_r_best_reduction": best.subs(r, 0),
        "small_r_weight_over_r": tidy(weight / r).subs(r, 0),
        "small_r_reduction": reduction(c * r).subs(r, 0),
        "small_r_reduction_with_error": reduction(weight * (1 + epsilon)).subs(r, 0),
    }
    factored = {name: tidy(value, assumptions) for name, value in entries.items()}
    return Formulas(factored, assumptions, title="Combination p X + (1 - p) Y")
