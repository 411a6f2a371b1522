"""Glynn and Whitt (1989), Indirect estimation via L = λW.

In the examples the service rate is 1. Their variances come from the M/M/1 chain, by way of Little's
law. `mg1` gets C from the waits themselves, so Theorems 2 and 3 are checked between the two.
"""

from __future__ import annotations

from functools import cache, partial

from closedform.catalogue.entries import Entry, formula, of, rounded, sign_of
from closedform.derivation import derive
from closedform.formulas import Formulas, assumed_by
from closedform.queues.general_estimators import mg1
from closedform.queues.single_server import mm1
from closedform.queues.workload import mg1_workload

SOURCE = "Glynn and Whitt (1989)"

_D, _I, _C = "direct_per_customer", "indirect_per_customer", "controlled_per_customer"
_SAVING = f"({_D} - {_I})/{_D}"


@cache
def _queue() -> Formulas:
    return mm1().at(mu=1)


@cache
def _general() -> Formulas:
    """M/G/1, with the mean wait w, the mean number waiting q and the workload's time average z."""
    means = derive("M/G/1").mean
    more = {"w": means["wait"], "q": means["waiting"], "z": mg1_workload()["mean"]}
    return Formulas({**mg1(), **more}, assumed_by(mg1()))


def _both_ways() -> Formulas:
    """The variance of the time average of the chain, and C from the workload."""
    waits = mg1().at(lam="rho", m1=1, m2=2, m3=6, m4=24)
    entries = {name: waits[name] for name in ("C11", "C12", "C22")}
    return Formulas({**_queue(), **entries}, assumed_by(_queue()))


def _entry(place: str, quantity: str, printed: str, derived: str, misprint: bool = False) -> Entry:
    return formula(place, quantity, printed, of(_queue, derived), misprint=misprint)


def _saving(rho: str) -> float:
    return float(of(lambda: _queue().at(rho=rho), _SAVING)()[0])


ENTRIES: list[Entry] = [
    _entry("Example 1a", "C11", "1/rho^2", "C11"),
    _entry("Example 1a", "C12", "-1/(1 - rho)^2", "C12"),
    _entry("Example 1a", "C22", "rho*(2 + 5*rho - 4*rho^2 + rho^3)/(1 - rho)^4", "C22"),
    formula(
        "Theorems 2 to 5",
        "variance of the time average, over λ(q²C11 − 2qC12 + C22)",
        "1",
        of(_both_ways, "variance_waiting/(rho*(mean_waiting^2*C11 - 2*mean_waiting*C12 + C22))"),
    ),
    formula("Theorem 8", "sign of C12 in M/G/1", "-1", sign_of(of(_general, "C12"))),
    formula(
        "(41)",
        "σ_D² − σ_C² over (qC11 − C12)²/C11, in M/G/1",
        "lam^2",
        of(_general, f"({_D} - {_C})*C11/(q*C11 - C12)^2"),
    ),
    formula("(50)", "mean workload less λν₁w, in M/G/1", "lam*m2/2", of(_general, "z - lam*m1*w")),
    _entry("Example 1b", "q", "rho^2*(1 - rho)", "mean_waiting", misprint=True),
    _entry("Example 1b", "σ_D²", "2*rho^3*(1 + 4*rho - 4*rho^2 + rho^3)/(1 - rho)^4", _D),
    _entry("Example 1b", "σ_I²", "rho^3*(2 + 5*rho - 4*rho^2 + rho^3)/(1 - rho)^4", _I),
    _entry("Example 1b", "σ_D² − σ_I²", "rho^4*(3 - rho)/(1 - rho)^3", f"{_D} - {_I}"),
    _entry(
        "Example 1b",
        "relative saving",
        "rho*(1 - rho)*(3 - rho)/(2 + 8*rho - 8*rho^2 + 2*rho^3)",
        _SAVING,
    ),
    *(
        rounded("Example 1b", f"relative saving at ρ = {rho}", printed, partial(_saving, rho))
        for rho, printed in (("0.5", "0.15"), ("0.7", "0.11"), ("0.8", "0.08"), ("0.9", "0.05"))
    ),
    _entry(
        "Example 1c",
        "σ_D² per unit time",
        "2*rho^3*(1 + 4*rho - 4*rho^2 + rho^3)/(1 - rho)^4/rho",
        "direct_per_time",
    ),
    _entry("Example 1d", "α*", "rho^3/(1 - rho)^2", "control_weight"),
    _entry(
        "Example 1d", "σ_C²", "rho^3*(2 + 4*rho - 4*rho^2 - rho^3)/(1 - rho)^4", _C, misprint=True
    ),
    _entry("Example 1d", "σ_I² − σ_C²", "rho^4/(1 - rho)^4", f"{_I} - {_C}"),
    _entry(
        "Example 1d", "relative saving", "rho/(2 + 5*rho - 4*rho^2 + rho^3)", f"({_I} - {_C})/{_I}"
    ),
    _entry("Example 1e, (42)", "σ²(q̂)", "rho^4*(2 - rho)^2/(1 - rho)^4", "plug_in_per_customer"),
    formula(
        "Example 1e",
        "sign of σ_C² − σ²(q̂)",
        "1",
        sign_of(of(_queue, f"{_C} - plug_in_per_customer")),
    ),
]
