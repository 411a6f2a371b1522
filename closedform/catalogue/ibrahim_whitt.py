"""Ibrahim and Whitt (2008), Real-time delay estimation based on delay history.

The service rate is 1. Their Theorem 4.2 is checked as what it is, a consequence of (2.8); (2.8)
itself is checked against the true conditional law. `ibrahim_whitt_numbers` has the formulas that
are checked against numbers, and `ibrahim_whitt_limits` the heavy-traffic limits.
"""

from __future__ import annotations

import math
from functools import cache, partial

import sympy

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.field import tidy
from closedform.algebra.substitution import read_value
from closedform.catalogue import ibrahim_whitt_limits, ibrahim_whitt_numbers
from closedform.catalogue.entries import (
    Derived,
    Entry,
    estimate,
    formula,
    of,
    rounded,
    sign_of,
)
from closedform.delays.interarrival import Interarrival
from closedform.delays.queue import Queue
from closedform.delays.renewal import count_transform, phi, z
from closedform.delays.symbolic import (
    EA,
    ca2,
    d,
    delay_formulas,
    delay_nonhomogeneous,
    nu3,
    omega,
    rho,
    s,
    w,
)
from closedform.formulas import Formulas

SOURCE = "Ibrahim and Whitt (2008)"

_K = "3*ca2^2/2 + 4*ca2 + 9/2 - 2*nu3/3"
_EW = "1/(s*(1 - omega))"
_HALF_WIDTHS = 1 / 2.262  # the standard error, in half-widths of a 95% interval from 10 runs


@cache
def _general() -> Formulas:
    return delay_formulas().at(mu=1)


@cache
def _poisson() -> Formulas:
    """ω, m and v come from the transform λ / (λ + z)."""
    transform = rho * s / (rho * s + z)
    roots = sympy.solve(transform.subs(z, s * (1 - omega)) - omega, omega)
    (root,) = (value for value in roots if value != 1)
    slope, bend = (sympy.diff(transform, z, k).subs(z, s * (1 - root)) / root for k in (1, 2))
    return _general().at(omega=root, m=tidy(-slope), v=tidy(bend - slope**2), ca2=1, nu3=6)


def _entry(place: str, quantity: str, printed: str, derived: str, misprint: bool = False) -> Entry:
    return formula(place, quantity, printed, of(_general, derived), misprint=misprint)


def _scv_limit(law: str) -> Derived:
    scv = f"{law}_hol_variance_asymptotic/{law}_hol_mean_asymptotic^2"
    value, assumptions = of(_general, f"s*w*{scv}")()
    x = sympy.Dummy()
    return tidy(value.subs(w, 1 / x)).subs(x, 0), assumptions


def _slack(side: int) -> Derived:
    """By how much the means satisfy the upper (1) or lower (−1) bound, for long waits and d > 0."""
    formulas = _general()
    hol, gap = formulas["iw_hol_mean_asymptotic"], formulas["iw_les_gap_mean_asymptotic"]
    (count,) = sympy.solve(formulas["iw_hol_mean"] - hol.subs(w, w + d), EA)
    les = formulas["iw_les_mean"].subs(EA, count)
    return gap + side * (les - hol), Assumptions().with_positive(s, rho, d)


def _scv_series() -> Derived:
    value, assumptions = of(_general, "poisson_hol_variance/poisson_hol_mean^2")()
    x = sympy.Dummy()
    series = sympy.series(tidy(value.subs(w, 1 / (x * rho * s))), x, 0, 3).removeO()
    return series.subs(x, 1 / (rho * s * w)), assumptions


def _count_transform(order: int) -> Derived:
    """In terms of the transform m̂ of the renewal function, once that is known."""
    assumptions = Assumptions().with_positive(z)
    if order == 1:
        return count_transform(1), assumptions.with_positive(phi, 1 - phi)
    m1 = sympy.Symbol("m1")
    (solution,) = sympy.solve(count_transform(1) - m1, phi)
    return count_transform(2).subs(phi, solution), assumptions.with_positive(m1)


def _threshold() -> Derived:
    """The mean delay below which the direct estimator beats the simple refined one."""
    gap, assumptions = of(_general, "iw_mse_HOL - iw_mse_HOL_simple_refined")()
    delay = sympy.Dummy()
    (limit,) = sympy.solve(tidy(gap.subs(omega, 1 - 1 / (s * delay)) / delay), delay)
    return limit, assumptions.with_positive(1 - rho)


def _root_bound() -> Derived:
    gap = 1 - float(Queue(1, 0.9, 1, 0).omega) - 2 * (1 - 0.9)
    return sympy.Integer(math.copysign(1, gap)), Assumptions()


def _queue_length_mean() -> Derived:
    return of(_general, "s*mean_delay - 1")()


def _ramp() -> Formulas:
    return delay_nonhomogeneous("a + b*t").at(mu=1)


def _approximation(
    name: str, scv: int, servers: int, utilization: str, mean: str, term: bool = False
) -> float:
    """Their tables put a simulated mean delay into (4.9) or (4.10); `term` is the part in w."""
    point = {
        ca2: scv,
        nu3: Interarrival(scv).moment(3),
        s: servers,
        rho: read_value(utilization, "ρ"),
    }
    error = _general()[f"iw_conditional_mse_{name}"].subs(point)
    return float(error.subs(w, read_value(mean, "w")) - int(term) * error.subs(w, 0))


def _mse(name: str, servers: int, utilization: float, scv: int) -> float:
    queue = Queue(servers, utilization, 1, scv)
    if name in ("LCS", "RCS"):
        return queue.completion_errors()[name == "RCS"]
    return queue.value(f"mse_{name}")


def _simulated(name: str, scv: int, utilization: float, printed: str, half_width: float) -> Entry:
    what = f"MSE of {name}, s = 100, c_a² = {scv}, ρ = {utilization}"
    exact = partial(_mse, name, 100, utilization, scv)
    return estimate("Table 1", what, printed, exact, half_width * _HALF_WIDTHS)


def _table_3(utilization: str, mean: str, printed: str, misprint: bool = False) -> Entry:
    exact = partial(_approximation, "HOL_simple_refined", 4, 100, utilization, mean)
    return rounded(
        "Table 3", f"MSE(θ^sr), s = 100, ρ = {utilization}", printed, exact, misprint=misprint
    )


ENTRIES: list[Entry] = [
    formula("§2", "MSE of NI in M/M/s", "1/(s^2*(1 - rho)^2)", of(_poisson, "mse_NI")),
    _entry("(2.3)", "E W_Q(n)", "(n + 1)/s", "ql_mean"),
    _entry("(2.3)", "Var W_Q(n)", "(n + 1)/s^2", "ql_variance"),
    _entry("(2.3)", "SCV of W_Q(n)", "1/(n + 1)", "ql_variance/ql_mean^2"),
    formula("(2.4)", "MSE of QL in M/M/s", "1/(s^2*(1 - rho))", of(_poisson, "mse_QL")),
    formula("(2.5)", "NI over QL", "1/(1 - rho)", of(_poisson, "mse_NI/mse_QL")),
    _entry(
        "(2.8), as in (4.7)",
        "true mean delay given a long head wait w",
        "rho*w + (ca2 + 3)/(2*s)",
        "exact_hol_mean_asymptotic",
        misprint=True,
    ),
    formula(
        "(2.8)",
        "the same, for Poisson arrivals",
        "rho*w + 2/s",
        of(_poisson, "exact_hol_mean_asymptotic"),
    ),
    _entry("(4.4)", "mean for Poisson arrivals", "rho*w + 2/s", "poisson_hol_mean"),
    _entry("(4.5)", "variance for Poisson arrivals", "2*rho*w/s + 2/s^2", "poisson_hol_variance"),
    formula("(4.6)", "two terms of the SCV", "2/(rho*s*w) - 6/(rho*s*w)^2", _scv_series),
    _entry("(4.7)", "limit, under (2.8)", "(ca2 + 3)/2", "s*iw_hol_mean_asymptotic - rho*s*w"),
    _entry(
        "(4.9)",
        "limit, under (2.8)",
        "5*(ca2 + 1)^2/4 - 2*nu3/3 + 1",
        "s^2*iw_hol_variance_asymptotic - rho*s*w*(ca2 + 1)",
    ),
    _entry(
        "(4.10)",
        "limit, under (2.8)",
        _K,
        "s^2*iw_conditional_mse_HOL_simple_refined - rho*s*w*(ca2 + 1)",
    ),
    _entry(
        "(4.11)",
        "limit, under (2.8)",
        _K,
        "s^2*iw_conditional_mse_HOL - (s*w)^2*(1 - rho)^2 - s*w*((2*rho - 1)*ca2 + 4*rho - 3)",
    ),
    _entry("(4.12)", "K", _K, "K"),
    formula("(4.13)", "limit of sw c², under (2.8)", "(ca2 + 1)/rho", partial(_scv_limit, "iw")),
    formula(
        "(4.13)", "the same, under the true law", "(ca2 + 1)/rho", partial(_scv_limit, "exact")
    ),
    _entry(
        "(4.17)",
        "Var A(w) for long w, with ρsw for ρw",
        "rho*s*w*ca2 + 5*(ca2 + 1)^2/4 - 2*nu3/3 - (ca2 + 1)/2",
        "s^2*iw_hol_variance_asymptotic - s*iw_hol_mean_asymptotic",
    ),
    formula(
        "Remark 4.1", "transform m1 of E A(t)", "phi/(z*(1 - phi))", partial(_count_transform, 1)
    ),
    formula(
        "Remark 4.1",
        "transform of E A(t)²",
        "2*m1^2 - m1",
        partial(_count_transform, 2),
        misprint=True,
    ),
    formula(
        "Remark 4.2",
        "the integral (4.19) for intensity a + bt",
        "a*w + b*(t^2 - (t - w)^2)/2",
        of(_ramp, "arrivals"),
    ),
    formula(
        "(4.20)",
        "sign of MSE(θ^d) − MSE(θ^ar), M/M/s",
        "1",
        sign_of(of(_poisson, "mse_HOL - mse_HOL_asymptotic_refined")),
    ),
    formula(
        "(4.20)",
        "sign of MSE(θ^sr) − MSE(θ^d), M/M/s",
        "1",
        sign_of(of(_poisson, "mse_HOL_simple_refined - mse_HOL")),
    ),
    _entry(
        "(4.21)",
        "MSE(θ^sr) − MSE(θ^ar)",
        "(ca2 + 3)^2/(4*s^2)",
        "iw_mse_HOL_simple_refined - iw_mse_HOL_asymptotic_refined",
    ),
    formula(
        "proof of Theorem 4.3",
        "sign of 1 − ω − 2(1 − ρ), D/M/1 at ρ = 0.9",
        "1",
        _root_bound,
        misprint=True,
    ),
    formula(
        "(4.23)", "bound on the mean delay", "(ca2 + 3)/(s*(1 - rho))", _threshold, misprint=True
    ),
    formula(
        "(4.26)", "sign of the upper bound's slack in the mean", "1", sign_of(partial(_slack, 1))
    ),
    formula("(4.26)", "the same for the lower bound", "1", sign_of(partial(_slack, -1))),
    # The paper's lag d is in units of 1/s here.
    formula(
        "Theorem 4.4",
        "limit of E X",
        "(rho*d + 1)/s",
        of(lambda: _general().at(d="d/s"), "iw_les_gap_mean_asymptotic"),
    ),
    formula(
        "(4.30)",
        "Var X",
        "(2*rho*d + 1)/s^2",
        of(lambda: _general().at(d="d/s"), "poisson_les_gap_variance"),
    ),
    _entry(
        "(5.1)",
        "MSE(θ^d(w))",
        f"(1 - rho)^2*w^2 + ((2*rho - 1)*ca2 + 4*rho - 3)*w/s + ({_K})/s^2",
        "iw_conditional_mse_HOL",
    ),
    _entry(
        "(5.2)",
        "its steady-state mean",
        f"(1 - rho)^2*2*({_EW})^2 + ((2*rho - 1)*ca2 + 4*rho - 3)*{_EW}/s + ({_K})/s^2",
        "iw_mse_HOL",
    ),
    *ibrahim_whitt_numbers.ENTRIES,
    *ibrahim_whitt_limits.ENTRIES,
    formula(
        "Appendix, after (3.24)",
        "mean queue length given a wait",
        "1/(1 - omega)",
        _queue_length_mean,
        misprint=True,
    ),
    _simulated("QL", 4, 0.98, "0.0124", 0.0007),
    _simulated("HOL", 4, 0.98, "0.0604", 0.0032),
    _simulated("LES", 4, 0.98, "0.0604", 0.0032),
    _simulated("RCS", 4, 0.98, "0.0661", 0.0032),
    _simulated("LCS", 4, 0.95, "0.0563", 0.00058),
    _simulated("LES", 0, 0.95, "0.00115", 0.00002),
    _simulated("RCS", 0, 0.95, "0.00220", 0.00003),
    _simulated("LCS", 0, 0.95, "0.00638", 0.00012),
    _simulated("NI", 4, 0.98, "1.505", 0.226),
    _simulated("HOL", 0, 0.95, "0.00115", 0.00002),
    _simulated("HOL", 1, 0.9, "0.0022", 0.000006),
    _table_3("0.88", "0.1902", "0.00882"),
    _table_3("0.92", "0.2964", "0.00141", misprint=True),
    _table_3("0.96", "0.6114", "0.00298", misprint=True),
    _table_3("0.98", "1.307", "0.0645"),
    rounded(
        "Table 8",
        "term 1 of MSE(θ^ar), s = 1, ρ = 0.90",
        "19.97",
        partial(_approximation, "HOL_asymptotic_refined", 1, 1, "0.9", "9.98", term=True),
        misprint=True,
    ),
    estimate(
        "Table 9",
        "ASE of RCS, H2/M/100, ρ = 0.98",
        "0.02439",
        partial(_mse, "RCS", 100, 0.98, 4),
        0.000484 * _HALF_WIDTHS,
        misprint=True,
    ),
]
