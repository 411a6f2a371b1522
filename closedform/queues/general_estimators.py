"""Glynn and Whitt's (1989) covariance matrix C and their estimators, for the M/G/1 queue.

A variance per customer is the arrival rate times that per unit time.
"""

from __future__ import annotations

from functools import cache

from closedform.chains.measures import measure_moments
from closedform.formulas import Formulas
from closedform.queues.general_measures import control_weights, general_solver, measures
from closedform.queues.workload import lam

_ESTIMATORS = (
    *("direct", "indirect", "controlled", "number_indirect", "number_controlled"),
    *("workload", "workload_direct", "workload_indirect", "workload_controlled"),
)
_NOTES = (
    "C11, C12 and C22 are the asymptotic covariances, per customer, of the interarrival time and "
    "the wait. The estimators of the mean number waiting are direct (the observed arrival rate "
    "times the mean wait), indirect (lam times the mean wait) and controlled (that, plus "
    "control_weight times the excess of the mean interarrival time). Those of the number present "
    "use the sojourn time instead.",
    "The estimators of the mean workload are its time average; lam (m1 wait + m2 / 2) with "
    "observed values (direct) or the true ones (indirect); and the latter with controls on the "
    "interarrival time, the service time and its square. NAME_per_time is an asymptotic variance.",
)


@cache
def mg1() -> Formulas:
    """The variances of Glynn and Whitt's estimators in M/G/1, with their matrix C and best weights.

    Returns
    -------
    Formulas
        In the arrival rate `lam` and the service time's moments `m1` to `m4`, which are E S to
        E S⁴. `C11`, `C12` and `C22` are the covariances, per customer, of interarrival and waiting
        times. Each estimator has a variance `NAME_per_time` and `NAME_per_customer`: `direct`,
        `indirect` and `controlled` for the mean number waiting, as in `mm1`; `number_indirect`
        and `number_controlled` for the number present; and `workload` (the time average),
        `workload_direct`, `workload_indirect` and `workload_controlled`. The notes define them.

    See Also
    --------
    derive : `derive("M/G/1")` has the means, variances and covariances of the measures.

    Examples
    --------
    With a constant service time of 1, the controls remove most of the workload's variance:

    >>> import closedform
    >>> constant = closedform.mg1().at(lam="1/2", m1=1, m2=1, m3=1, m4=1)
    >>> constant["workload_per_time"], constant["workload_controlled_per_time"]
    (19/6, 7/6)
    """
    solver, known = general_solver(), measures()
    chosen = {name: known[name] for name in ("interarrival", "wait", *_ESTIMATORS)}
    covariance = measure_moments(solver, chosen).covariance
    rate, factored = solver.field(lam), solver.field.factored
    entries = {
        f"C{i + 1}{j + 1}": factored(rate * covariance[i][j]) for i, j in ((0, 0), (0, 1), (1, 1))
    }
    variances = {name: covariance[k][k] for k, name in enumerate(chosen) if name in _ESTIMATORS}
    entries |= {f"{name}_per_time": factored(v) for name, v in variances.items()}
    entries |= {f"{name}_per_customer": factored(rate * v) for name, v in variances.items()}
    entries |= control_weights()
    title = "Glynn and Whitt's estimators"
    return Formulas(entries, solver.field.assumptions, title=title, notes=_NOTES)
