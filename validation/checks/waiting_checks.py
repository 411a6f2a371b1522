"""Closed forms for queues without a limit: birth and death, M/M/1 and M/G/1."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import closedform
from markovclt import queues
from validation.checks import claims
from validation.checks.bench import Bench
from validation.checks.chain_checks import from_empty
from validation.checks.claims import Check, Claim
from validation.simulators.queues import simulate_queue
from validation.simulators.results import Simulation
from validation.simulators.times import Lognormal

_RHO, _MU = 0.4, 2
_BIAS_HORIZON = 30


def mm1(bench: Bench) -> Iterator[Claim]:
    """Glynn and Whitt's (1989) estimators of the mean number waiting, in both time scales."""
    exact, rate = closedform.mm1().at(rho=_RHO, mu=_MU), _RHO * _MU
    run = simulate_queue(rate, _MU, **bench.batches(1500, 32_000))
    found, per_customer = run.estimates, f"{math.sqrt(rate)!r} * "
    for key, name in {"in_system": "number", "waiting": "waiting"}.items():
        yield claims.mean(found, name, exact[f"mean_{key}"], f"mean_{key}")
        yield claims.variance(found, name, exact[f"variance_{key}"], f"variance_{key}")
    yield claims.mean(found, "wait", exact["mean_wait"], "mean_wait")
    gap, wait = per_customer + "1 / arrival_rate", per_customer + "wait"
    yield claims.variance(found, gap, exact["C11"], "C11")
    yield claims.covariance(found, gap, wait, exact["C12"], "C12")
    yield claims.variance(found, wait, exact["C22"], "C22")
    moments = claims.second_moments(1 / run.samples["arrival_rate"], run.samples["wait"])
    yield claims.mean(moments, f"-{rate!r} * xy / xx", exact["control_weight"], "control_weight")
    estimators = {
        "direct": "waiting",
        "indirect": f"{rate!r} * wait",
        "controlled": f"{rate!r} * wait + {float(exact['control_weight'])!r} / arrival_rate",
        "plug_in": f"({rate!r} * service_time) ** 2 / (1 - {rate!r} * service_time)",
    }
    for name, formula in estimators.items():
        for scale, factor in {"per_time": "", "per_customer": per_customer}.items():
            key = f"{name}_{scale}"
            yield claims.variance(found, f"{factor}({formula})", exact[key], key)
    yield claims.exact_coverage(run, "number", exact["mean_in_system"], exact["variance_in_system"])
    yield from _mm1_bias(bench.named("bias"), exact)


def _mm1_bias(bench: Bench, exact: Any) -> Iterator[Claim]:
    # No short run comes near 100 waiting, so the limit is never felt.
    model = queues.mmsk(_RHO * _MU, service_rate=_MU, waiting_room=100)
    measures = {"in_system": model.measures["number"], "waiting": model.measures["waiting"]}
    found = from_empty(bench, model.chain(), measures, horizon=_BIAS_HORIZON, runs=600_000)
    for key in measures:
        scaled = f"{_BIAS_HORIZON} * ({key} - {float(exact[f'mean_{key}'])!r})"
        yield claims.mean(found, scaled, exact[f"bias_{key}"], f"bias_{key}")


def infinite_servers(bench: Bench) -> Iterator[Claim]:
    """With a mean of 1.5 busy, the run never needs 50 servers."""
    measures = {"number": "time_average(n)", "number_seen": "event_average(n, arrival)"}
    exact = closedform.birth_death("lam", "n * mu", measures).at(lam=3, mu=2)
    return _as_derived(simulate_queue(3, 2, servers=50, **bench.batches(150)), exact)


def two_servers(bench: Bench) -> Iterator[Claim]:
    model = queues.erlang_c(1, 2)
    exact = closedform.derive(model, symbols="lam, mu").at(lam=3, mu=4)
    return _as_derived(simulate_queue(3, 4, servers=2, **bench.batches(500, 12_000)), exact)


def levels(bench: Bench) -> Iterator[Claim]:
    """Sums over the levels give the mean number πf and its variance 2 π(f b), as πb = 0."""
    exact = closedform.state_formulas("M/M/s", "n").at(lam=1.5, s=3)
    n = np.arange(60)
    pi, b = (exact.function(key)(n=n) for key in ("stationary", "n"))
    found = simulate_queue(1.5, 1, servers=3, **bench.batches(500)).estimates
    yield claims.mean(found, "number", pi @ n, "mean")
    yield claims.variance(found, "number", 2 * pi @ (n * b), "variance")


def mm1_workload(bench: Bench) -> Iterator[Claim]:
    exact, rho = closedform.mm1_workload().at(rho=_RHO), _RHO
    run = simulate_queue(rho, 1, **bench.batches(6000))
    yield from _workload(run, exact)
    printed = rho * (32 - 26 * rho + 5 * rho**2) / (2 * (1 - rho) ** 4)
    yield claims.covariance(run.estimates, "workload", "workload_seen", 0).misstated(
        f"Glynn, Melamed and Whitt (32), at ρ = {rho}", printed
    )


def _general_workload(service: Any, moments: list[float]) -> Check:
    def check(bench: Bench) -> Iterator[Claim]:
        rate = 0.3 / moments[0]
        values = {f"m{k}": moment for k, moment in enumerate(moments, 1)}
        exact = closedform.mg1_workload().at(lam=rate, **values)
        return _workload(simulate_queue(rate, service, **bench.batches(1200 / rate)), exact)

    return check


def _general_estimators(service: Any, moments: list[float]) -> Check:
    """The measures of `derive("M/G/1")`, and the estimators that `mg1` compares."""

    def check(bench: Bench) -> Iterator[Claim]:
        rate = 0.4 / moments[0]
        values = {"lam": rate} | {f"m{k}": moment for k, moment in enumerate(moments, 1)}
        run = simulate_queue(rate, service, **bench.batches(1000 / rate, 16_000))
        yield from _as_derived(run, closedform.derive("M/G/1").at(values))
        exact, found = closedform.mg1().at(values), run.estimates
        gap, wait = (f"{math.sqrt(rate)!r} * {name}" for name in ("1 / arrival_rate", "wait"))
        yield claims.covariance(found, gap, wait, exact["C12"], "C12")
        for name, formula in {
            "indirect": f"{rate!r} * wait",
            "controlled": f"{rate!r} * wait + {float(exact['control_weight'])!r} / arrival_rate",
        }.items():
            yield claims.variance(found, formula, exact[f"{name}_per_time"], f"{name}_per_time")

    return check


def _workload(run: Simulation, exact: Any) -> Iterator[Claim]:
    found = run.estimates
    yield claims.mean(found, "workload", exact["mean"], "mean, over time")
    yield claims.mean(found, "wait", exact["mean"], "mean, over customers")
    yield claims.mean(found, "wait_variance", exact["variance"], "variance")
    yield claims.variance(found, "workload", exact["sigma_v2"], "sigma_v2")
    yield claims.variance(found, "workload_seen", exact["sigma_w2"], "sigma_w2")
    yield claims.covariance(found, "workload", "workload_seen", exact["sigma_vw"], "sigma_vw")
    yield claims.variance(found, "workload_seen - workload", exact["sigma_d2"], "sigma_d2")
    yield claims.exact_coverage(run, "workload", exact["mean"], exact["sigma_v2"])


def _as_derived(run: Simulation, exact: closedform.Derivation) -> Iterator[Claim]:
    return claims.joint_law(run, exact.names, exact.mean, np.array(exact.covariance, dtype=float))


_OBSERVED = np.array([0.2, 0.5, 0.5, 1.3, 2.5])
_ORDERS = range(1, 5)
CHECKS: dict[str, Check] = {
    "closedform.mm1": mm1,
    "closedform.birth_death: M/M/∞": infinite_servers,
    "closedform.derive: M/M/2 in lam and mu": two_servers,
    "closedform.state_formulas: M/M/s in s and n": levels,
    "closedform.mm1_workload": mm1_workload,
    "closedform.mg1, closedform.derive: M/D/1": _general_estimators(
        queues.Deterministic(2), [2.0**k for k in _ORDERS]
    ),
    "closedform.mg1_workload: deterministic service": _general_workload(
        queues.Deterministic(2), [2.0**k for k in _ORDERS]
    ),
    "closedform.mg1_workload: lognormal service": _general_workload(
        Lognormal(1, 0.25), [1.25 ** (k * (k - 1) / 2) for k in _ORDERS]
    ),
    "closedform.mg1_workload: observed service times": _general_workload(
        _OBSERVED, [float(np.mean(_OBSERVED**k)) for k in _ORDERS]
    ),
}
