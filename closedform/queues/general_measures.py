"""The measures of the M/G/1 queue, as functions of averages that the workload carries.

Service is first come, first served, so an arrival that finds the workload x waits for x and stays
for x + S. By Little's law the integral of the number waiting is the sum of the waits, to within a
term that the CLT does not see (Glynn and Whitt, 1989, Theorems 3 and 5). So the number waiting has
the CLT of a reward x at each arrival, the number present that of x + S, and busy time that of S.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import sympy
from sympy import Expr

from closedform.algebra import linear
from closedform.algebra.assumptions import Assumptions
from closedform.algebra.field import Ratio
from closedform.chains.measures import Moments, measure_moments
from closedform.chains.parameters import Parameters
from closedform.queues.workload import MOMENTS, Workload, lam, stable_with_any_service
from markovclt import Measure, time_average
from markovclt._internal.chains import Average, parse_measure, tree_of
from markovclt.errors import InputError, brief, listing

USUAL = ("number", "waiting", "sojourn", "wait")

# What each earns per unit time and at an arrival, from the workload x and the service time S.
_REWARDS: dict[str, Callable[[Ratio, Ratio], tuple[Ratio | int, Ratio | int]]] = {
    "number": lambda x, S: (0, x + S),
    "waiting": lambda x, S: (0, x),
    "workload": lambda x, S: (x, 0),
    "utilization": lambda x, S: (0, S),
    "throughput": lambda x, S: (0, 1),
    "squares": lambda x, S: (0, S**2),
}
_AVERAGES = {name: time_average([name]) for name in _REWARDS}
_FORMULAS = {
    "sojourn": "number / throughput",
    "wait": "waiting / throughput",
    "interarrival": "1 / throughput",
    "service": "utilization / throughput",
    "service_squared": "squares / throughput",
    "direct": "wait / interarrival",
    "indirect": "lam * wait",
    "number_indirect": "lam * sojourn",
    "workload_direct": "(service * wait + service_squared / 2) / interarrival",
    "workload_indirect": "lam * (m1 * wait + m2 / 2)",
}
# Each controlled estimator starts from an indirect one. Its controls are given by their weights.
_CONTROLLED = {
    "controlled": ("indirect", {"control_weight": "interarrival"}),
    "number_controlled": ("number_indirect", {"number_control_weight": "interarrival"}),
    "workload_controlled": (
        "workload_indirect",
        {f"workload_weight_{c}": c for c in ("interarrival", "service", "service_squared")},
    ),
}


class WorkloadSolver:
    """A `Solver` for the averages above. `values` has the arrival rate and the four moments."""

    notes: tuple[str, ...] = ()

    def __init__(self, values: Mapping[str, Expr], assumptions: Assumptions) -> None:
        self._queue = Workload(values["lam"], [values[m.name] for m in MOMENTS], assumptions)
        self.field, self.parameters = self._queue.field, Parameters(values, assumptions)

    def moments(self, averages: Mapping[Average, object], start: Any) -> Moments:
        queue = self._queue
        rewards = {tree_of(_AVERAGES[name]): reward for name, reward in _REWARDS.items()}
        for average, measure in averages.items():
            if average not in rewards:
                raise InputError(
                    f"Measure {brief(measure)}: a queue with general service has no states or "
                    "events to average over. Write a formula in its parameters and its measures: "
                    f"{listing(measures(), 20)}."
                )
        found = [queue.functional(*rewards[average](queue.x, queue.S)) for average in averages]
        covariance = [[queue.variation(a, b) for _, b in found] for _, a in found]
        return Moments([mean for mean, _ in found], covariance, None, None)


@cache
def measures() -> Mapping[str, Measure]:
    """The queue's measures and estimators, in the parameters `lam` and `m1` to `m4`."""
    return {name: measure for name, measure in _with_controls()[0].items() if name != "squares"}


def control_weights() -> Mapping[str, Expr]:
    """The weights that give the controlled estimators their least variances."""
    return _with_controls()[1]


def general_solver() -> WorkloadSolver:
    return WorkloadSolver({s.name: s for s in (lam, *MOMENTS)}, stable_with_any_service())


@cache
def _with_controls() -> tuple[dict[str, Measure], dict[str, Expr]]:
    known, weights = dict(_AVERAGES), {}
    for name, text in _FORMULAS.items():
        known[name] = parse_measure(text, name, known)
    for name, (start, controls) in _CONTROLLED.items():
        found = _regression(known[start], [known[control] for control in controls.values()])
        known[name] = known[start]
        for (title, control), (weight, mean) in zip(controls.items(), found, strict=True):
            weights[title] = weight
            known[name] += _constant(weight) * (known[control] - _constant(mean))
    return known, weights


def _regression(estimator: Measure, controls: Sequence[Measure]) -> list[tuple[Expr, Expr]]:
    """Each control's best weight and its mean.

    They are solved for in symbols. For constant service the controls' covariance matrix is
    singular, but its determinant cancels from the weights, which then remain one best choice.
    """
    solver, count = general_solver(), len(controls)
    moments = measure_moments(solver, {str(k): m for k, m in enumerate([*controls, estimator])})
    rows = moments.covariance[:count]
    matrix = [dict(enumerate(row[:count])) for row in rows]
    (best,) = linear.solve(solver.field, matrix, [[-row[count] for row in rows]], count - 1)
    factored = solver.field.factored
    return [(factored(best[k]), factored(moments.mean[k])) for k in range(count)]


def _constant(value: Expr) -> Measure:
    """A formula in the parameters, written by their names so that it follows their values."""
    return parse_measure(sympy.sstr(value))
