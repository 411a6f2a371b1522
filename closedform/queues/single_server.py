"""The M/M/1 queue, and Glynn and Whitt's (1989) estimators of its mean number waiting, q.

By Little's law the waiting times sum to the integral of the number waiting, to within a bounded
term. So averages over customers are ratios of time averages, and the chain gives their CLT. A
variance per customer is the arrival rate times that per unit time.
"""

from __future__ import annotations

from functools import cache

import sympy

from closedform.derivation import birth_death_model, solve
from closedform.formulas import Formulas

_MEASURES = {
    "in_system": "time_average(n)",
    "waiting": "time_average(max(n - 1, 0))",
    "interarrival": "1 / event_rate(arrival)",
    "wait": "waiting * interarrival",
    "service": "time_average(n > 0) / event_rate(departure)",
}


@cache
def mm1() -> Formulas:
    """Formulas in the traffic intensity `rho` and the service rate `mu`.

    `C11`, `C12` and `C22` are the covariances, per customer, of interarrival and waiting times.
    The estimators of q are `direct` (the time average), `indirect` (λ times the mean wait),
    `controlled` (that, with the optimal `control_weight` on the mean interarrival time) and
    `plug_in` (the formula for q at the observed mean service time). Biases are from empty.
    """
    model, symbols = birth_death_model("rho * mu", "mu", _MEASURES)
    solved = solve(model, model.measures, symbols, start=model.initial)
    field, moments = solved.field, solved.moments
    assert moments.bias is not None
    rho, mu = sympy.symbols("rho mu")
    rate, entries = field(rho * mu), {}
    for k, name in enumerate(("in_system", "waiting")):
        entries[f"mean_{name}"] = moments.mean[k]
        entries[f"variance_{name}"] = moments.covariance[k][k]
        entries[f"bias_{name}"] = moments.bias[k]
    C = [[rate * entry for entry in row] for row in moments.covariance]
    _, waiting, gap, wait, service = range(len(_MEASURES))
    weight = -rate * C[gap][wait] / C[gap][gap]
    # With λ known, ρ = λ × the mean service time.
    slope = rate * field(sympy.diff(field.factored(moments.mean[waiting]), rho))
    variances = {
        "direct": C[waiting][waiting],
        "indirect": rate**2 * C[wait][wait],
        "controlled": rate**2 * C[wait][wait]
        + weight * (2 * rate * C[gap][wait] + weight * C[gap][gap]),
        "plug_in": slope**2 * C[service][service],
    }
    entries |= {"mean_wait": moments.mean[wait], "C11": C[gap][gap], "C12": C[gap][wait]}
    entries |= {"C22": C[wait][wait], "control_weight": weight}
    entries |= {f"{name}_per_customer": value for name, value in variances.items()}
    entries |= {f"{name}_per_time": value / rate for name, value in variances.items()}
    factored = {name: field.factored(value) for name, value in entries.items()}
    return Formulas(factored, field.assumptions, title="M/M/1 queue")
