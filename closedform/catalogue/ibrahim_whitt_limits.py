"""The heavy-traffic limits in Ibrahim and Whitt's (2008) appendix, from the exact expressions.

In the classical regime (Theorem C.1) ρ → 1 with s fixed. In the QED regime (Theorem C.2) s grows
too, with (1 − ρ)√s = β. A limit in distribution is checked through its Laplace transform, for the
arrivals who find a queue. The service rate is 1.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import sympy
from sympy import Expr

from closedform.algebra.assumptions import Assumptions
from closedform.catalogue.entries import Derived, Entry, formula, of
from closedform.delays.renewal import power_sum
from closedform.delays.symbolic import (
    ca2,
    delay_formulas,
    in_heavy_traffic,
    m,
    mu,
    n,
    omega,
    rho,
    s,
    w,
)

L, beta, x, y, z = sympy.symbols("L beta x y z")

_IDLE = 1 - rho
_QED_SERVERS = (beta / _IDLE) ** 2
_ASSUMED = Assumptions().with_positive(s, L, beta, x, y, z).with_nonnegative(ca2)
_MEAN_OF_L = "(ca2 + 1)/2"
_MEAN, _VARIANCE = "exact_hol_mean_asymptotic", "exact_hol_variance_asymptotic"
_SCV_QL, _SCV_HOL = "ql_variance/ql_mean^2", f"{_VARIANCE}/{_MEAN}^2"
_RELATIVE_MSE = f"({_VARIANCE} + ({_MEAN} - w)^2)/{_MEAN}^2"


def _exact(text: str) -> Expr:
    return of(delay_formulas, text)()[0]


def _limit(value: Expr, qed: bool) -> Derived:
    return in_heavy_traffic(value, _QED_SERVERS if qed else s).subs(mu, 1), _ASSUMED


def _at_level(text: str, qed: bool) -> Derived:
    """Where the scaled queue length, and the head's wait with it, are at the level L."""
    length = L * (beta if qed else 1) / _IDLE
    return _limit(_exact(text).subs({n: length, w: length / (s * mu)}), qed)


def _joint_transform(qed: bool) -> Derived:
    """Of the scaled queue length n at x, the delay at y and the head's wait at z.

    Given n, the last two are independent sums of n + 1 completions and n tilted interarrival times.
    Each factor is taken to the first order in 1 − ρ, since n is of the order of its inverse.
    """
    scale = 1 / _IDLE if qed else _IDLE
    completion = 1 / (1 + y * scale / (s * mu))
    customer = (1 - x * _IDLE) * completion * (1 - z * scale * m)
    return _limit(completion * power_sum(0, omega * customer) / power_sum(0, omega), qed)


def _steady(text: str, qed: bool) -> Derived:
    return _limit(_exact(text), qed)


def _both(
    places: tuple[str, str],
    quantity: str,
    printed: str,
    limit: Callable[[str, bool], Derived],
    text: str,
) -> list[Entry]:
    """One claim for the two regimes. The paper has βL in the second where the first has L."""
    classical, qed = places
    return [
        formula(f"Theorem C.1, {classical}", quantity, printed, partial(limit, text, False)),
        formula(
            f"Theorem C.2, {qed}",
            quantity,
            printed.replace("/L", "/(beta*L)"),
            partial(limit, text, True),
        ),
    ]


ENTRIES: list[Entry] = [
    formula(
        "Appendix, (3.23)",
        "(1 − ω)/(1 − ρ) in heavy traffic",
        "2/(ca2 + 1)",
        of(delay_formulas, "heavy_traffic_omega_slope"),
    ),
    *_both(("(3.4)", "(3.14)"), "MSE of QL over (E W)²", "0", _steady, "mse_QL/mean_delay^2"),
    *_both(("(3.5)", "(3.14)"), "MSE of HOL over (E W)²", "0", _steady, "mse_HOL/mean_delay^2"),
    formula(
        "Theorem C.1, (3.6)",
        "joint transform of (1 − ρ)(Q, W, W^h)",
        f"1/(1 + {_MEAN_OF_L}*(x + y/s + z/s))",
        partial(_joint_transform, False),
    ),
    formula(
        "Theorem C.2, (3.15)",
        "mean of W/(1 − ρ), which is E L/β",
        f"{_MEAN_OF_L}/beta",
        partial(_steady, "mean_delay/(1 - rho)", True),
        misprint=True,
    ),
    formula(
        "Theorem C.2, corrected",
        "joint transform in (3.13), with E L divided by β",
        f"1/(1 + {_MEAN_OF_L}/beta*(x*beta + y/beta + z/beta))",
        partial(_joint_transform, True),
    ),
    *_both(("(3.7)", "(3.16)"), "c² of QL over 1 − ρ", "1/L", _at_level, f"{_SCV_QL}/(1 - rho)"),
    *_both(
        ("(3.7)", "(3.16)"),
        "c² of HOL over 1 − ρ",
        "(ca2 + 1)/L",
        _at_level,
        f"{_SCV_HOL}/(1 - rho)",
    ),
    *_both(
        ("(3.7)", "(3.16)"),
        "relative MSE of HOL over 1 − ρ",
        "(ca2 + 1)/L",
        _at_level,
        f"{_RELATIVE_MSE}/(1 - rho)",
    ),
    *_both(
        ("(3.8)", "(3.17)"), "c² of HOL over QL's", "ca2 + 1", _at_level, f"{_SCV_HOL}/({_SCV_QL})"
    ),
    *_both(
        ("(3.9)", "(3.18)"),
        "relative MSE of HOL over its c²",
        "1",
        _at_level,
        f"{_RELATIVE_MSE}/({_SCV_HOL})",
    ),
    formula(
        "Appendix, after (3.10)",
        "MSE of HOL over QL's in heavy traffic",
        "ca2 + 1",
        of(delay_formulas, "heavy_traffic_ratio"),
    ),
    formula(
        "Appendix, after (3.10)",
        "the same for LES",
        "ca2 + 1",
        partial(_steady, "mse_LES/mse_QL", False),
    ),
]
