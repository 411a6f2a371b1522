"""Srikant and Whitt (1999), Variance reduction in simulations of loss models."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import sympy

from closedform.algebra.assumptions import Assumptions
from closedform.catalogue import srikant_whitt_runs
from closedform.catalogue.entries import Derived, Entry, estimate, formula, of, sign_of
from closedform.formulas import Formulas, assumed_by
from closedform.queues.combining import combination
from closedform.queues.heavy_load import (
    balanced_hyperexponential,
    heavy_load_correlation,
    heavy_load_limit,
)
from closedform.queues.loss import loss_estimators
from markovclt import efficiency

SOURCE = "Srikant and Whitt (1999)"

# Table 1 has runs of this length in 400 batches; the other simulations have 20 batches.
_RUN = 2e5
_BLOCKING = [
    # λ, the arrival and service SCVs, the estimate, its SD, and whether it is a misprint
    (140, 1, 1, "0.3010", 0.00018, False),
    (140, 10, 1, "0.3468", 0.00031, True),
    (100, 1, 1, "0.0744", 0.00021, True),
    (100, 10, 1, "0.1609", 0.00037, True),
    (100, 10, 10, "0.1411", 0.00056, True),
    (80, 10, 1, "0.0587", 0.00025, False),
    (80, 10, 10, "0.0402", 0.00037, True),
]


@cache
def _exact(
    lam: float, servers: int, room: int = 0, ca2: int = 1, cs2: int = 1
) -> efficiency.LossEstimators:
    return efficiency.loss_estimators(
        lam, servers, waiting_room=room, arrival_scv=ca2, service_scv=cs2
    )


def _blocking(lam: int, ca2: int, cs2: int) -> float:
    return _exact(lam, 100, 0, ca2, cs2).blocking


def _deviation(name: str, run: float, *case: int) -> float:
    return math.sqrt(_exact(*case).variance[name] / run)


def _ratio(*case: float) -> float:
    variance = _exact(*case).variance
    return variance["natural"] / variance["indirect"]


def _sd_entry(
    place: str, what: str, printed: str, batches: int, *case: Any, misprint: bool
) -> Entry:
    """By their §3.2 a variance from k batches has relative error √(2/(k − 1)); an SD half that."""
    error = math.sqrt(2 / (batches - 1)) / 2
    return estimate(
        place, what, printed, partial(_deviation, *case), error, relative=True, misprint=misprint
    )


def _ratio_entry(
    place: str, what: str, printed: str, batches: int, *case: float, misprint: bool
) -> Entry:
    error = math.sqrt(4 / (batches - 1))
    exact = partial(_ratio, *case)
    return estimate(
        place, f"variance ratio I, {what}", printed, exact, error, relative=True, misprint=misprint
    )


def _figures() -> Iterator[Entry]:
    for lam, ca2, cs2, printed, deviation, misprint in _BLOCKING:
        what = f"B at λ = {lam}, c_a² = {ca2}, c_s² = {cs2}"
        exact = partial(_blocking, lam, ca2, cs2)
        yield estimate("Table 1", what, printed, exact, deviation, misprint=misprint)
    for lam, printed in ((140, "0.00018"), (100, "0.00021"), (80, "0.00046")):
        what = f"SD of B at λ = {lam}, M/M"
        yield _sd_entry(
            "Table 1", what, printed, 400, "natural", _RUN, lam, 100, misprint=lam == 80
        )
    for lam, printed in ((140, "7.7"), (100, "1.3"), (80, "0.020")):
        yield _ratio_entry(
            "Table 1", f"λ = {lam}, H2/M", printed, 400, lam, 100, 0, 10, misprint=lam == 80
        )
    for lam, servers, printed in ((20, 10, "19.9"), (140, 100, "183"), (1200, 1000, "4")):
        what = f"λ = {lam}, s = {servers}"
        yield _ratio_entry("Table 2", what, printed, 20, lam, servers, misprint=servers == 1000)
    for rate, printed in ((1.1, "17.6"), (2.0, "7.8e4")):
        yield _ratio_entry(
            "§4.3", f"M/M/1/100 at λ = {rate:g}", printed, 20, rate, 1, 100, misprint=True
        )
    for name, printed in (("natural", "1.2e-3"), ("indirect", "3e-6")):
        what = f"SD of the {name} estimator, M/M/100/100"
        yield _sd_entry(
            "§4.3", what, printed, 20, name, 1e4, 140, 100, 100, misprint=name == "indirect"
        )
    for name, printed in (
        ("natural", "0.000993"),
        ("indirect", "0.000073"),
        ("modified", "0.000994"),
    ):
        what = f"SD of the {name} estimator, M/M/100/0"
        yield _sd_entry("§6", what, printed, 20, name, 1e4, 140, 100, misprint=False)


def _limit(servers: int, *, uniformized: bool = False) -> Derived:
    return heavy_load_correlation(servers, uniformized=uniformized), Assumptions()


def _uniformized_correlation() -> float:
    return loss_estimators(2, uniformized=True).function("correlation")(lam=100, mu=1)


def _time_congestion_limit() -> Derived:
    found, lam = loss_estimators(3).at(mu=1), sympy.Symbol("lam", positive=True)
    cross = found["covariance_time_congestion_indirect"]
    correlation = cross / sympy.sqrt(found["variance_time_congestion"] * found["variance_indirect"])
    return sympy.limit(assumed_by(found).typed(correlation), lam, sympy.oo), Assumptions()


def _unit_rate() -> Formulas:
    return loss_estimators(2).at(mu=1)


def _entry(place: str, quantity: str, printed: str, derived: str) -> Entry:
    return formula(place, quantity, printed, of(combination, derived))


_VARIANCE = "p^2/r^2 + (1 - p)^2 + 2*p*(1 - p)*rho/r"

ENTRIES: list[Entry] = [
    _entry("(18)", "V(p)", f"V_Y*({_VARIANCE})", "variance"),
    _entry("(19)", "p*", "r*(r - rho)/(1 + r^2 - 2*rho*r)", "weight"),
    _entry("(20)", "V(p*)", "V_Y*(1 - rho^2)/(1 + r^2 - 2*r*rho)", "least_variance"),
    _entry("(21)", "R(p)", _VARIANCE, "reduction"),
    _entry("(22)", "R(p*)", "(1 - rho^2)/(1 + r^2 - 2*r*rho)", "best_reduction"),
    _entry("(23)", "the bound on R(p*)", "(1 - rho^2)/(1 + r)^2", "reduction_bound"),
    formula(
        "(23)",
        "sign of 1/bound − 1/R(p*)",
        "1",
        sign_of(of(combination, "1/reduction_bound - 1/best_reduction")),
    ),
    _entry("(24)", "R(p*) as r → 0", "1 - rho^2", "small_r_best_reduction"),
    _entry("before (25)", "p*/r as r → 0", "-rho", "small_r_weight_over_r"),
    _entry("(25)", "R(cr) as r → 0", "c^2 + 1 + 2*c*rho", "small_r_reduction"),
    _entry(
        "(26)",
        "R(p*(1 + ε)) as r → 0",
        "1 - rho^2 + epsilon^2*rho^2",
        "small_r_reduction_with_error",
    ),
    formula(
        "(37)",
        "p of a balanced H2",
        "(1 + sqrt((scv - 1)/(scv + 1)))/2",
        of(balanced_hyperexponential, "p"),
    ),
    formula("(43)", "c_ae²", "4*m3/(3*m2^2) - 1", of(heavy_load_limit, "excess_scv")),
    formula(
        "(44)",
        "limiting correlation",
        "-sqrt(cs2/(cs2 + 4*m3/(3*m2^2) - 1))",
        of(heavy_load_limit, "correlation"),
    ),
    formula(
        "Theorem 1",
        "limiting correlation with time congestion, s = 3",
        "-1",
        _time_congestion_limit,
    ),
    formula("Theorem 2", "limiting correlation in M/M/3/0", "-1/sqrt(2)", partial(_limit, 3)),
    formula(
        "Theorem 3",
        "sign of Cov(simple, indirect), s = 2",
        "-1",
        sign_of(of(_unit_rate, "covariance_simple_indirect")),
    ),
    formula(
        "Theorem 7",
        "limiting correlation in uniformized M/M/3/0",
        "-1",
        partial(_limit, 3, uniformized=True),
    ),
    estimate(
        "after Theorem 7",
        "correlation at s = 2, λ = 100, uniformized",
        "0.9993",
        _uniformized_correlation,
        # The standard error of a correlation from 2000 batches is at most this.
        1 / math.sqrt(2000),
        misprint=True,
    ),
    *srikant_whitt_runs.ENTRIES,
    *_figures(),
]
