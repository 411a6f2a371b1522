"""Exact variances of the loss estimators of Srikant and Whitt (1999), against simulation."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import closedform
from markovclt import efficiency, queues
from validation.checks import claims
from validation.checks.bench import Bench
from validation.checks.claims import Check, Claim
from validation.simulators.models import simulate
from validation.simulators.queues import simulate_queue
from validation.simulators.results import Simulation

_BASIC = ("natural", "simple", "time_congestion", "indirect")
# The limits are approached as 1 / load, which at this load is well inside the interval.
_HEAVY = 200
_HEAVY_BATCHES = 2000


def given_size(bench: Bench) -> Iterator[Claim]:
    exact = closedform.loss_estimators(2, 1).at(lam=1.8, mu=2)
    run = simulate_queue(1.8, 2, servers=2, waiting_room=1, **bench.batches(200, 64_000))
    yield from _formulas(run, exact)
    for name, formula in _estimating(1.8, 2, 2).items():
        key = f"variance_estimating_{name}"
        yield claims.variance(run.estimates, formula, exact[key], key)
    yield from _general_combination(run, exact)


def any_size(bench: Bench) -> Iterator[Claim]:
    run = simulate_queue(10, 2, servers=8, waiting_room=0, **bench.batches(100, 48_000))
    return _formulas(run, closedform.loss_estimators().at(lam=10, mu=2, s=8))


def main_example(bench: Bench) -> Iterator[Claim]:
    """The paper's M/M/100/0 under heavy load.

    Here the combination's correlation with the natural estimator is 0.06, which would take 700,000
    batches to resolve. So its covariances are left to `any_size`, which tests the same formulas.
    """
    run = simulate_queue(140, 1, servers=100, waiting_room=0, **bench.batches(25))
    yield from _formulas(run, closedform.loss_estimators().at(lam=140, mu=1, s=100), _BASIC)
    for label, exact in {
        "erlang_b in a and s": closedform.erlang_b().at(a=140, s=100),
        "erlang_b in a": closedform.erlang_b(100).at(a=140),
    }.items():
        yield claims.mean(run.estimates, "indirect", exact["blocking"], label)


def uniformized(bench: Bench) -> Iterator[Claim]:
    measures = {
        "natural": "event_rate(loss) / event_rate(arrival)",
        "simple": "event_rate(loss) * (lam + s * mu) / lam",
        "time_congestion": "time_average(n == s)",
        "indirect": "1 - time_average(n) * mu / lam",
    }
    chain = queues.erlang_b(2.8, 3, service_rate=3).chain().uniformized(11.8)
    run = simulate(chain, measures, **bench.batches(1200, 80_000))
    return _formulas(run, closedform.loss_estimators(3, uniformized=True).at(lam=2.8, mu=3))


def heavy_load(bench: Bench) -> Iterator[Claim]:
    def run(name: str, arrival_scv: float, service_scv: float) -> Simulation:
        return simulate_queue(
            queues.distribution(1 / _HEAVY, arrival_scv),
            queues.distribution(1, service_scv),
            waiting_room=0,
            **bench.named(name).batches(60, _HEAVY_BATCHES),
        )

    limit = closedform.heavy_load_correlation(1)
    yield claims.correlation(run("M/M", 1, 1), limit, "limiting correlation, M/M/1/0")
    limit = closedform.heavy_load_limit().at(cs2=2, m2=1, m3=1)["correlation"]
    yield claims.correlation(run("D/H2", 0, 2), limit, "limiting correlation, D/H2/1/0")


def hyperexponential(bench: Bench) -> Iterator[Claim]:
    exact = {
        k: float(v) for k, v in closedform.balanced_hyperexponential().at(mean=2, scv=4).items()
    }
    rates = [[-exact["rate_1"], 0], [0, -exact["rate_2"]]]
    times = queues.PhaseType([exact["p"], 1 - exact["p"]], rates)
    found = simulate_queue(times, queues.Deterministic(0.1), **bench.batches(1500)).estimates
    yield claims.mean(found, "1 / arrival_rate", 2, "mean")
    yield claims.variance(found, f"{math.sqrt(2)!r} * arrival_rate", 4, "SCV, from the counts")


def nine_estimators(bench: Bench) -> Iterator[Claim]:
    """Weights are fitted to the run itself. A pilot's 100 batches would add 1% of variance for
    each control, which the test would detect.
    """
    exact = efficiency.loss_estimators(4, 3, waiting_room=1, arrival_scv=2, service_scv=0.5)
    run = simulate_queue(
        queues.distribution(1 / 4, 2),
        queues.distribution(1, 0.5),
        servers=3,
        waiting_room=1,
        **bench.batches(500, 12_000),
    )
    for name, value in exact.variance.items():
        if name != "time_congestion":
            yield claims.mean(run.estimates, name, exact.blocking)
        yield claims.variance(run.estimates, name, value)
    yield claims.correlation(run, exact.correlation)
    yield claims.best_weight(run, exact.weight)
    for name, formula in _estimating(4, 1, 3).items():
        value = exact.estimating[name]["indirect"]
        yield claims.variance(run.estimates, formula, value, f"indirect, estimating {name}")


def _estimating(lam: float, mu: float, servers: int) -> dict[str, str]:
    """The indirect estimator, by which part of the offered load is taken from the run."""
    loads = {"arrival_rate": f"arrival_rate / {mu!r}", "service_time": f"{lam!r} * service_time"}
    return {name: f"1 - {servers} * utilization / ({load})" for name, load in loads.items()}


def _formulas(
    run: Simulation, exact: Any, paired: Sequence[str] = (*_BASIC, "combination")
) -> Iterator[Claim]:
    """Every estimator's mean and variance, and the covariances of those that are `paired`."""
    weight = float(exact["weight"])
    formulas = {name: name for name in _BASIC}
    formulas["combination"] = f"indirect + {weight!r} * (natural - indirect)"
    found = run.estimates.derived(formulas)
    for name in formulas:
        yield claims.mean(found, name, exact["blocking"], f"blocking, by {name}")
        yield claims.variance(found, name, exact[f"variance_{name}"], f"variance_{name}")
    for first, second in combinations(paired, 2):
        key = f"covariance_{first}_{second}"
        yield claims.covariance(found, first, second, exact[key], key)
    yield claims.correlation(run, exact["correlation"])
    yield claims.best_weight(run, weight)
    yield claims.exact_coverage(run, "natural", exact["blocking"], exact["variance_natural"])


def _general_combination(run: Simulation, loss: Any) -> Iterator[Claim]:
    natural, indirect = float(loss["variance_natural"]), float(loss["variance_indirect"])
    exact = closedform.combination().at(
        p=0.9, r=math.sqrt(indirect / natural), rho=float(loss["correlation"]), V_Y=indirect
    )
    yield claims.best_weight(run, exact["weight"], "combination: weight")
    for p, keys in {
        0.9: ("variance", "reduction"),
        float(exact["weight"]): ("least_variance", "best_reduction"),
    }.items():
        for key, scale in zip(keys, (1, math.sqrt(indirect)), strict=True):
            formula = f"(indirect + {p!r} * difference) / {scale!r}"
            yield claims.variance(run.estimates, formula, exact[key], f"combination: {key}")


CHECKS: dict[str, Check] = {
    "closedform.loss_estimators, closedform.combination: M/M/2/1": given_size,
    "closedform.loss_estimators: M/M/8/0 from the sums in s": any_size,
    "closedform.loss_estimators, closedform.erlang_b: M/M/100/0 from the sums in s": main_example,
    "closedform.loss_estimators: M/M/3/0, uniformized": uniformized,
    "closedform.heavy_load_correlation, closedform.heavy_load_limit": heavy_load,
    "closedform.balanced_hyperexponential": hyperexponential,
    "efficiency.loss_estimators: H2/E2/3/1": nine_estimators,
}
