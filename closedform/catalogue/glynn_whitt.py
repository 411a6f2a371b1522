"""Glynn and Whitt (1989), Indirect estimation via L = λW. The service rate is 1."""

from __future__ import annotations

from functools import cache, partial

from closedform.catalogue.entries import Entry, formula, of, rounded, sign_of
from closedform.formulas import Formulas
from closedform.queues.single_server import mm1

SOURCE = "Glynn and Whitt (1989)"

_D, _I, _C = "direct_per_customer", "indirect_per_customer", "controlled_per_customer"
_SAVING = f"({_D} - {_I})/{_D}"


@cache
def _queue() -> Formulas:
    return mm1().at(mu=1)


def _entry(place: str, quantity: str, printed: str, derived: str, misprint: bool = False) -> Entry:
    return formula(place, quantity, printed, of(_queue, derived), misprint=misprint)


def _saving(rho: str) -> float:
    return float(of(lambda: _queue().at(rho=rho), _SAVING)()[0])


ENTRIES: list[Entry] = [
    _entry("Example 1a", "C11", "1/rho^2", "C11"),
    _entry("Example 1a", "C12", "-1/(1 - rho)^2", "C12"),
    _entry("Example 1a", "C22", "rho*(2 + 5*rho - 4*rho^2 + rho^3)/(1 - rho)^4", "C22"),
    _entry(
        "Theorem 2",
        "σ_D² over λ²(q²C11 − 2qC12 + C22)",
        "1",
        f"{_D}/(rho^2*(mean_waiting^2*C11 - 2*mean_waiting*C12 + C22))",
    ),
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
