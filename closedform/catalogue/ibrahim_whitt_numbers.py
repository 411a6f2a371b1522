"""Formulas of Ibrahim and Whitt (2008) against numbers that owe nothing to them.

Deriving these again would only repeat them, so each is evaluated at one point and held against a
Markov chain, or against an exact error. The best verdict is "consistent". The service rate is 1.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from statistics import NormalDist

import numpy as np
from scipy import linalg

import markovclt as mc
from closedform.algebra.substitution import read_value
from closedform.catalogue.entries import CONSISTENT, Entry, Outcome
from closedform.comparison import REFUTED
from closedform.delays.queue import Queue

_SERVERS, _RHO, _SCV, _WAIT = 3, 0.8, 4, 1.5
# The chance of more arrivals than this during the wait is below 1e-30.
_MOST_BEHIND = 60
_ROUNDING = 1e-9
# The paper reports errors of up to 11% for its approximation with constant interarrival times.
_REPORTED = 0.11

# The values of a formula's symbols, and the number that it should give there.
_Trial = tuple[dict[str, float], float]


def _until_a_server_is_free(servers: int, waiting: dict[int, float]) -> mc.efficiency.Passage:
    """The delay of an arrival, given the chance of each queue length that it may find."""
    present = range(1, servers + max(waiting) + 1)
    ahead = mc.Chain.from_transitions((k, k - 1, min(k, servers)) for k in present)
    start = {servers + length: chance for length, chance in waiting.items()}
    return mc.efficiency.passage(ahead, servers - 1, start=start)


@cache
def _behind_the_head(servers: int, wait: float) -> mc.efficiency.Passage:
    """Run the chain of (customers behind the head, arrival phase) from the head's arrival."""
    law = mc.queues.distribution(1 / (servers * _RHO), _SCV)
    assert isinstance(law, mc.queues.PhaseType)
    rates = np.kron(np.eye(_MOST_BEHIND), law.generator)
    rates += np.kron(np.eye(_MOST_BEHIND, k=1), np.outer(law.exit_rates, law.initial))
    chances = law.initial @ linalg.expm(rates * wait)[: len(law.initial)]
    behind = chances.reshape(_MOST_BEHIND, -1).sum(axis=1).clip(0)
    return _until_a_server_is_free(servers, dict(enumerate(behind.tolist(), 1)))


def _given_counts(moment: str) -> _Trial:
    """The moments of A(w) come from transform inversion, which the chain does not use."""
    (mean, variance), _ = Queue(_SERVERS, _RHO, 1, _SCV).counts(_WAIT)
    point = {"s": _SERVERS, "EA": float(mean), "VA": float(variance)}
    return point, getattr(_behind_the_head(_SERVERS, _WAIT), moment)


def _scaled(moment: str) -> _Trial:
    one, many = _behind_the_head(1, _SERVERS * _WAIT), _behind_the_head(_SERVERS, _WAIT)
    return {"s": _SERVERS}, getattr(many, moment) / getattr(one, moment)


def _evenly_spaced() -> _Trial:
    """In D/M/100 at ρ = 0.95, a head that has waited 0.2 is one of 19 who are waiting."""
    delay = _until_a_server_is_free(100, {19: 1.0})
    assert delay.mean is not None and delay.variance is not None
    return {"s": 100, "rho": 0.95, "w": 0.2}, delay.variance + (delay.mean - 0.2) ** 2


def _evenly_spaced_on_average() -> _Trial:
    queue = Queue(100, 0.95, 1, 0)
    return {"s": 100, "rho": 0.95, "EW": queue.value("mean_delay")}, queue.value("mse_HOL")


def _chance_of_waiting() -> _Trial:
    """In M/M/2500 with β = 1, which is within about 1/√s of the limit."""
    x, normal = 1 / 2**0.5, NormalDist()
    exact = mc.queues.erlang_c(2450, 2500).solve().mean["delayed"]
    return {"x": x, "cdf": normal.cdf(x), "pdf": normal.pdf(x)}, exact


def _at_a_point(
    place: str,
    quantity: str,
    printed: str,
    trial: Callable[[], _Trial],
    within: float = _ROUNDING,
    misprint: bool = False,
) -> Entry:
    def check() -> Outcome:
        point, exact = trial()
        value = float(read_value(printed, "The formula").subs(point))
        status = CONSISTENT if abs(value - exact) <= within * exact else REFUTED
        evidence = f"the claim gives {value:.6g}, where a relative error of {within:g} is allowed"
        return Outcome(status, f"{exact:.6g}", evidence)

    return Entry(place, quantity, printed, check, misprint, numeric=True)


ENTRIES: list[Entry] = [
    _at_a_point(
        "Theorem 4.1", "E W_s(w) / E W_1(sw), in H2/M/s chains", "1/s", lambda: _scaled("mean")
    ),
    _at_a_point("Theorem 4.1", "the like ratio of variances", "1/s^2", lambda: _scaled("variance")),
    _at_a_point(
        "(4.2)", "E W_HOL(w), against an H2/M/3 chain", "(EA + 2)/s", lambda: _given_counts("mean")
    ),
    _at_a_point(
        "(4.3)",
        "Var W_HOL(w), against that chain",
        "(EA + 2)/s^2 + VA/s^2",
        lambda: _given_counts("variance"),
    ),
    _at_a_point(
        "(5.3)",
        "approximate MSE(θ^d(w)), within 11% of a D/M/100 chain's",
        "(1 - rho)^2*w^2 + (rho*w + 2/s)/s",
        _evenly_spaced,
        _REPORTED,
    ),
    _at_a_point(
        "(5.4)",
        "its steady-state mean, within 11% of the exact error",
        "(1 - rho)^2*2*EW^2 + (rho*EW + 2/s)/s",
        _evenly_spaced_on_average,
        _REPORTED,
    ),
    _at_a_point(
        "Appendix, (3.11)",
        "limit of P(wait) with x = β/√(c_a² + 1), against M/M/2500 at β = 1",
        "1/(1 + x*cdf/pdf)",
        _chance_of_waiting,
        within=0.05,
        misprint=True,
    ),
]
