"""The exact errors of delay estimators in GI/M/s, against simulation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import closedform
from validation.analysis.estimates import Estimates
from validation.checks import claims, delay_snapshots
from validation.checks.bench import Bench
from validation.checks.claims import Check, Claim
from validation.simulators.delays import Condition, simulate_delays
from validation.simulators.results import Simulation

_SERVERS, _RHO, _MU = 2, 0.8, 1.5
_CLOCK = _SERVERS * _MU
_SHORT, _LONG = 1.0, 12.0
_RIVALS = ("HOL", "HOL_refined", "HOL_corrected_asymptotic")
_NEAR_SHORT = ("HOL", _SHORT - 0.05, _SHORT + 0.05)


def bursty(bench: Bench) -> Iterator[Claim]:
    given = {"short": _NEAR_SHORT, "long": ("HOL", _LONG, np.inf)}
    run, exact = _both(bench, 4, 14_000, given)
    yield from _steady_state(run, exact, _RIVALS)
    yield from _after_short_wait(run, exact, "exact")
    found = _given(run, "long")
    near, far = exact.given_head_wait(_LONG), exact.given_head_wait(_LONG + 1)
    for what in ("mean", "variance"):
        key = f"exact_{what}_asymptotic"
        slope = far[key] - near[key]
        # Every long wait is used, each moved along the asymptote's slope to the same w.
        claim = claims.mean(
            found,
            f"{what} - {slope!r} * (observed - {_LONG})",
            near[key],
            f"{key} at w = {_LONG:g}",
        )
        yield claim
        if what == "mean":
            yield claim.misstated(
                f"Ibrahim and Whitt (4.7), for H2/M/2 at w = {_LONG:g}",
                near["iw_mean_asymptotic"],
            )


def poisson(bench: Bench) -> Iterator[Claim]:
    """Here the paper's representations (2.6) and (2.8) are right."""
    last = 4.0
    given = {"short": _NEAR_SHORT, "last": ("LES", last - 0.05, last + 0.05)}
    run, exact = _both(bench, 1, 6000, given)
    yield from _steady_state(run, exact, ["HOL"])
    yield from _after_short_wait(run, exact, "iw")
    # The time since the last entry to service is exponential, and the formulas are linear in it.
    found, law = _given(run, "last"), exact.given_last_delay(last, 1 / _CLOCK)
    yield claims.mean(found, "mean", law["iw_mean"], f"mean delay after an LES of {last:g}")
    spread = f"spread - {(_RHO / _CLOCK) ** 2!r} - {(_RHO * 0.1) ** 2 / 12!r}"
    yield claims.mean(found, spread, law["iw_variance"], "its variance, given the time since")


def erlang(bench: Bench) -> Iterator[Claim]:
    run, exact = _both(bench, 0.4, 8000, {"short": _NEAR_SHORT})
    yield from _steady_state(run, exact, _RIVALS)
    yield from _after_short_wait(run, exact, "exact")


def evenly_spaced(bench: Bench) -> Iterator[Claim]:
    return _steady_state(*_both(bench, 0, 3000, {}), ["HOL", "HOL_refined"])


def many_servers(bench: Bench) -> Iterator[Claim]:
    """The regime of Theorems C.2 and C.3, with (1 − ρ)√s = β = 1/2.

    The delay and the head's wait, over 1 − ρ, tend to an exponential with mean (SCV + 1)/(2β²).
    For Poisson arrivals that law holds at every size, so a finite run can test it without bias.
    """
    servers, rho, limit = 25, 0.9, 4.0
    beyond = (1 - rho) * limit, np.inf
    given = {"delay": ("delay", *beyond), "head": ("HOL", *beyond), "queue": ("HOL", 0, np.inf)}
    run = simulate_delays(servers, rho, given=given, **bench.batches(200, 1000))
    names = {"waits": "rate", **{name: f"rate | {name}" for name in given}}
    rates = run.estimates.derived(names)
    for share, what in (("delay / waits", "delay"), ("head / queue", "head's wait")):
        yield claims.mean(rates, share, np.exp(-1), f"chance that the {what} exceeds its mean")
    mse = closedform.delay_estimators(servers, rho).mse
    for name in ("LES", "RCS", "LCS"):
        yield claims.mean(run.estimates, name, mse[name], f"mse of {name}")


def _both(
    bench: Bench, scv: float, length: float, given: dict[str, Condition]
) -> tuple[Simulation, Any]:
    queue: dict[str, Any] = {"service_rate": _MU, "arrival_scv": scv}
    run = simulate_delays(_SERVERS, _RHO, **queue, given=given, **bench.batches(length, 1000))
    return run, closedform.delay_estimators(_SERVERS, _RHO, **queue)


def _steady_state(run: Simulation, exact: Any, rivals: Sequence[str]) -> Iterator[Claim]:
    """`rivals` are the estimators that, for these arrivals, are not the same as the best one."""
    found, mse = run.estimates, exact.mse
    yield claims.mean(found, "mean_delay", exact.mean_delay, "mean_delay")
    yield claims.mean(found, f"1 - 1 / ({_CLOCK} * mean_delay)", exact.omega, "omega")
    for name, value in mse.items():
        yield claims.mean(found, name, value, f"mse of {name}")
    for worse, better in (("LCS", "RCS"), ("RCS", "LES")):
        excess = mse[worse] - mse[better]
        yield claims.mean(found, f"{worse} - {better}", excess, f"mse of {worse} less {better}'s")
    # The refinements differ by less than their intervals, but their differences are sharp.
    best = "HOL_corrected_refined"
    for name in rivals:
        excess = mse[name] - mse[best]
        yield claims.mean(found, f"{name} - {best}", excess, f"excess mse of {name}")


def _after_short_wait(run: Simulation, exact: Any, law: str) -> Iterator[Claim]:
    found, values = _given(run, "short"), exact.given_head_wait(_SHORT)
    for what in ("mean", "variance"):
        key = f"{law}_{what}"
        yield claims.mean(found, what, values[key], f"{key} at w = {_SHORT:g}")


def _given(run: Simulation, condition: str) -> Estimates:
    """`variance` is about the mean for each head wait, and `spread` about the overall mean."""
    names = {
        "mean": "mean_delay",
        "variance": "HOL_corrected_refined",
        "spread": "delay_variance",
        "observed": "observed",
    }
    return run.estimates.derived({short: f"{name} | {condition}" for short, name in names.items()})


CHECKS: dict[str, Check] = {
    "closedform.delay_estimators, closedform.delay_formulas: H2/M/2": bursty,
    "closedform.delay_estimators: M/M/2": poisson,
    "closedform.delay_estimators: mixed Erlang arrivals": erlang,
    "closedform.delay_estimators: D/M/2": evenly_spaced,
    "closedform.delay_estimators: M/M/25": many_servers,
    **delay_snapshots.CHECKS,
}
