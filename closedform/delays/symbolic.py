"""Delay estimators in GI/M/s, as formulas.

While all s servers are busy, services end at rate sμ. So an arrival that must see N of them end
has a delay that is a sum of N exponentials. The estimators differ in what they know of N.

Ibrahim and Whitt (2008) take N = A(w) + 2 when the head of the line has waited w; such formulas
begin with `iw_`. But the head and the new arrival are both arrivals, so N = N(w) + 1 in the sense
of `renewal`; those begin with `exact_`. The two agree for Poisson arrivals.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import sympy
from sympy import Expr
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.evaluation import evaluate_arrays
from closedform.algebra.field import tidy
from closedform.algebra.requirements import Unmet, moments_of_a_time
from closedform.algebra.substitution import read_value
from closedform.delays.intensity import Intensity
from closedform.delays.renewal import bridge_transform, count_transform, growing_part, power_sum, z
from closedform.formulas import Formulas
from closedform.limits import TIME_LIMIT, limited
from markovclt._internal.support import Floats
from markovclt.errors import InputError

s, mu, rho, ca2, nu3, w, d, n = sympy.symbols("s mu rho ca2 nu3 w d n")
omega, m, v, phi_c, EA, VA = sympy.symbols("omega m v phi_c EA VA")

_CLOCK = s * mu
_ARRIVAL_RATE = rho * _CLOCK
_NOTES = (
    "There are s servers of rate mu at utilization rho. An interarrival time U has SCV ca2 and "
    "nu3 = E[U^3] / E[U]^3. The queue holds n customers, its head has waited w, and the last "
    "service began d ago. EA and VA are the mean and variance of the renewal count.",
    "With phi the transform of U, omega is the root below 1 of omega = phi(theta), where theta = "
    "s mu (1 - omega); m = -phi'(theta) / omega, v = phi''(theta) / omega - m^2 and phi_c = "
    "phi(s mu).",
)
_OVERLOAD = "There is no steady state, and so no omega, unless rho < 1"

MeanAndVariance = tuple[Expr, Expr]


def delay_of(count_mean: Expr, count_variance: Expr) -> MeanAndVariance:
    """The mean and variance of the time that a random number of service completions take."""
    # The logarithm of one completion's transform goes into the count's cumulant function.
    slope, bend = _completion_cumulants()
    return -count_mean * slope, count_mean * bend + count_variance * slope**2


@cache
def _completion_cumulants() -> tuple[Expr, ...]:
    """Two derivatives at 0 of the logarithm of the transform of the time between completions."""
    return tuple(sympy.diff(-sympy.log(1 + z / _CLOCK), z, k).subs(z, 0) for k in (1, 2))


def over_queue_length(polynomial: Expr, least: int) -> Expr:
    """The mean when n is geometric on least, least + 1, ... with ratio ω, as arrivals find it."""
    return _series(polynomial.subs(n, n + least - 1), omega) / power_sum(0, omega)


def over_exponential_delay(polynomial: Expr) -> Expr:
    """The mean when w has the law of a delay, given that there is one: exponential."""
    mean = over_queue_length(delay_of(n + 1, sympy.S.Zero)[0], 0)
    coefficients = sympy.Poly(polynomial, w).all_coeffs()[::-1]
    return sum(c * sympy.factorial(k) * mean**k for k, c in enumerate(coefficients))


def squared_error(delay: MeanAndVariance, estimate: Expr) -> Expr:
    return delay[1] + (delay[0] - estimate) ** 2


@cache
def delay_formulas() -> Formulas:
    """Conditional moments, steady-state mean squared errors and their approximations.

    The reference page lists the entries, and the notes say what each symbol means.
    """
    ordinary, bridged = _counts_for_long_waits()
    paper, true = delay_of(ordinary[0] + 2, ordinary[1]), delay_of(bridged[0] + 1, bridged[1])
    window = ordinary[0].subs(w, w + d) - ordinary[0]
    # Poisson counts have no pole but the one at 0, so their asymptotes are exact.
    poisson = [moment.subs({ca2: 1, nu3: 6}) for moment in ordinary]

    def after_poisson(time: Expr, more: int) -> MeanAndVariance:
        return delay_of(poisson[0].subs(w, time) + more, poisson[1].subs(w, time))

    pairs = {
        "ql_{}": delay_of(n + 1, sympy.S.Zero),
        "iw_les_{}": delay_of(EA + 1, VA),
        "iw_hol_{}": delay_of(EA + 2, VA),
        "iw_hol_{}_asymptotic": paper,
        "exact_hol_{}_asymptotic": true,
        "poisson_hol_{}": after_poisson(w, 2),
        "poisson_les_{}": after_poisson(w + d, 1),
        "poisson_les_gap_{}": after_poisson(d, 1),
    }
    entries = {
        name.format(what): value
        for name, pair in pairs.items()
        for what, value in zip(("mean", "variance"), pair, strict=True)
    }
    entries["iw_les_gap_mean_asymptotic"] = delay_of(window + 1, sympy.S.Zero)[0]
    entries["K"] = squared_error(paper, rho * w).subs(w, 0) * _CLOCK**2
    estimates = {"HOL": w, "HOL_simple_refined": rho * w, "HOL_asymptotic_refined": paper[0]}
    entries |= _steady_state(estimates | {"HOL_corrected_asymptotic": true[0]})
    errors = {name: squared_error(paper, estimate) for name, estimate in estimates.items()}
    evenly_spaced = delay_of(_ARRIVAL_RATE * w + 2, sympy.S.Zero)
    # This restates the paper's proposal (5.3): the variance, and the bias of ρw against w.
    errors["HOL_deterministic"] = squared_error((rho * w, evenly_spaced[1]), w)
    entries |= {f"iw_conditional_mse_{name}": error for name, error in errors.items()}
    entries |= {f"iw_mse_{name}": over_exponential_delay(error) for name, error in errors.items()}
    entries["heavy_traffic_omega_slope"] = in_heavy_traffic((1 - omega) / (1 - rho))
    entries["heavy_traffic_ratio"] = in_heavy_traffic(entries["mse_HOL"] / entries["mse_QL"])
    assumptions = _assumptions()
    factored = {name: tidy(value, assumptions) for name, value in entries.items()}
    return Formulas(factored, assumptions, title="Delay estimators in GI/M/s", notes=_NOTES)


def delay_nonhomogeneous(intensity: Any, *, time_limit: float = TIME_LIMIT) -> Formulas:
    """The delay of an arrival at time `t` who finds that the head of the line has waited `w`.

    Arrivals are Poisson with this intensity: a SymPy expression, or text, in `t`. Values for which
    it is negative or infinite at some time from t − w to t are refused.
    """

    def derived() -> Formulas:
        rate = read_value(intensity, "The intensity")
        named = {symbol.name: symbol for symbol in rate.free_symbols}
        if "w" in named:
            raise InputError("The intensity cannot use w, which is the head's wait.")
        t, u = named.get("t", sympy.Symbol("t")), sympy.Dummy(real=True)
        now, wait = sympy.Dummy(real=True), sympy.Dummy(positive=True)
        during_the_wait = Intensity(rate.subs(t, u), u, t, w)
        try:
            during_the_wait.at({})
        except Unmet as problem:
            raise InputError(f"{problem}. Give the rate of arrivals at time t.") from None
        count = sympy.integrate(rate.subs(t, u), (u, now - wait, now), conds="none")
        count = count.subs({now: t, wait: w})
        # SymPy misses periods in some of these: it finds 1.7 for ∫|sin t| from 1 to 10, not 5.7.
        if not _is_polynomial_in_waves(rate):
            during_the_wait = replace(during_the_wait, arrivals=count)
        # The reference lets `t` be given even if the intensity is constant.
        assumptions = Assumptions(reference={t: sympy.S.One}).with_positive(s, mu, w).with_whole(s)
        assumptions = assumptions.with_requirements(during_the_wait)
        mean, variance = delay_of(count + 2, count)
        entries = {"arrivals": count, "mean": mean, "variance": variance}
        factored = {name: tidy(value, assumptions) for name, value in entries.items()}
        return Formulas(factored, assumptions, title="Delay given the head's wait")

    return limited(derived, time_limit)


def _is_polynomial_in_waves(rate: Expr) -> bool:
    """Whether any sines and cosines are only added and multiplied."""
    waves = {wave: sympy.Dummy() for wave in rate.atoms(sympy.sin, sympy.cos)}
    rest = rate.xreplace(waves)
    plain = not waves or bool(rest.is_polynomial(*waves.values()))
    return plain and not rest.has(TrigonometricFunction)


def _assumptions() -> Assumptions:
    """The conditional formulas hold in overload too. Steady state is ω < 1."""
    positive = Assumptions().with_positive(s, mu, rho, nu3, omega, 1 - omega, m)
    positive = positive.with_positive(phi_c, omega - phi_c)
    signed = positive.with_nonnegative(ca2, w, d, n, v, EA, VA).with_whole(s, n)
    return signed.with_requirements(
        *moments_of_a_time([sympy.S.One, 1 + ca2, nu3], "interarrival time"),
        _SteadyState(rho, omega),
    )


@dataclass(frozen=True)
class _SteadyState:
    """A value of ω, which must be below 1, goes only with a utilization below 1."""

    load: Expr
    root: Expr

    def at(self, values: Mapping[sympy.Symbol, Expr]) -> _SteadyState:
        load, root = (part.xreplace(dict(values)) for part in (self.load, self.root))
        if root.is_number and load.is_number and load >= 1:
            raise Unmet(_OVERLOAD)
        return _SteadyState(load, root)

    def check(self, arrays: Mapping[sympy.Symbol, Floats]) -> None:
        if self.load.free_symbols | self.root.free_symbols <= arrays.keys():
            for index in np.argwhere(evaluate_arrays(self.load, arrays, {}) >= 1)[:1]:
                raise Unmet(_OVERLOAD, tuple(index))


def _counts_for_long_waits() -> tuple[MeanAndVariance, MeanAndVariance]:
    """The means and variances of A(w) and of N(w), up to terms that vanish as w grows."""
    moments, time = (sympy.S.One, 1 + ca2, nu3), _ARRIVAL_RATE * w
    first, second = (growing_part(count_transform(k), moments, time) for k in (1, 2))
    density, one, two = (growing_part(bridge_transform(k), moments, time) for k in range(3))
    bridged = one / density, sympy.expand(two / density - (one / density) ** 2)
    return (first, sympy.expand(second - first**2)), bridged


def _steady_state(estimates: dict[str, Expr]) -> dict[str, Expr]:
    """Exact errors. Given n, the head's wait is a sum of n tilted interarrival times.

    These have mean m and variance v, and are independent of the delay. An estimate that is linear
    in the wait therefore errs by its value at the mean wait, plus its own variance.
    """
    delay = delay_of(n + 1, sympy.S.Zero)
    mean = over_queue_length(delay[0], 0)
    entries = {
        "mean_delay": mean,
        "mse_QL": over_queue_length(squared_error(delay, delay[0]), 0),
        "mse_NI": over_queue_length(squared_error(delay, mean), 0),
        "mse_LES": over_queue_length(squared_error(delay, sympy.S.Zero), 0)
        - 2 * _last_delay_moment(1, delay_of(n, sympy.S.Zero)[0])
        + _last_delay_moment(2, sympy.S.One),
    }
    for name, estimate in estimates.items():
        error = squared_error(delay, estimate.subs(w, n * m)) + sympy.diff(estimate, w) ** 2 * n * v
        entries[f"mse_{name}"] = over_queue_length(error, 1)
    return entries


def _last_delay_moment(order: int, weight: Expr) -> Expr:
    """The mean of `weight` times the first or second power of the delay that LES announces.

    Only a customer who waited adds to it, and there is one of those for each arrival who waits.
    So it is a sum over the arrivals that hear of one such customer, whose delay x is exponential
    with rate θ. The n-th arrival after it, a time A later, does so if x < A and no service ends
    between x and A. It must then see n services end, and `weight` is a polynomial in n.
    """
    gap, age, x = _CLOCK * omega, sympy.Dummy(), sympy.Dummy()
    # The chance is θ e^(−θx − sμ(A − x)) dx = θ e^(−sμA) e^(gap x) dx. Integrate by parts.
    parts = ((-1) ** k * sympy.diff(x**order, x, k) / gap ** (k + 1) for k in range(order + 1))
    primitive = sympy.Add(*parts)
    # E e^(−θA) is ωⁿ, and under that weight A is a sum of n tilted interarrival times.
    tilted = {age**2: n * v + (n * m) ** 2, age: n * m}
    upper, lower = sympy.expand(primitive.subs(x, age)).xreplace(tilted), primitive.subs(x, 0)
    return (_CLOCK - gap) * (_series(weight * upper, omega) - _series(weight * lower, phi_c))


def _series(polynomial: Expr, ratio: Expr) -> Expr:
    """Σ polynomial(n) ratioⁿ over n ≥ 1."""
    coefficients = sympy.Poly(polynomial, n).all_coeffs()[::-1]
    return sum(c * power_sum(k, ratio) for k, c in enumerate(coefficients))


def in_heavy_traffic(formula: Expr, servers: Expr = s) -> Expr:
    """The limit as ρ → 1, where θ → 0, so that two terms of the transform's expansion suffice.

    They give the leading term of each mean and error, but not of a difference between two.
    `servers` may grow with ρ.
    """
    return tidy(formula.xreplace(_near_full_load()).xreplace({s: servers})).subs(rho, 1)


@cache
def _near_full_load() -> dict[Expr, Expr]:
    gap, theta = sympy.Dummy(), sympy.Dummy()
    transform = 1 - theta / _ARRIVAL_RATE + (1 + ca2) * (theta / _ARRIVAL_RATE) ** 2 / 2
    at_root = {theta: _CLOCK * gap}
    (root,) = sympy.solve(tidy((transform.subs(at_root) - (1 - gap)) / gap), gap)
    tilted_mean = -sympy.diff(transform, theta) / transform
    tilted_variance = sympy.diff(transform, theta, 2) / transform - tilted_mean**2
    near = {m: tilted_mean, v: tilted_variance, omega: 1 - gap}
    return {symbol: tidy(value.subs(at_root).subs(gap, root)) for symbol, value in near.items()}
