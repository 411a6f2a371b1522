"""Srikant and Whitt (1999) on warming up, on estimating λ and μ, and on the limits in heavy load.

These are their sections 3.1 and 6, and sections 3 to 5 of their appendix. The service rate is 1.
The mean observed service time is taken to have the CLT of busy time over departures.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import sympy

from closedform.algebra.assumptions import Assumptions
from closedform.catalogue.entries import Derived, Entry, formula, of, rounded
from closedform.derivation import birth_death, derive
from closedform.formulas import Formulas, assumed_by
from closedform.queues.loss import lam
from markovclt import efficiency, queues

_SERVERS = 2
_MEASURES = {
    "n": "number",
    "rate": "event_rate(arrival)",
    "time": "n / event_rate(departure)",
    "natural": "blocking",
    "simple": "event_rate(loss) / lam",
    "indirect": "1 - n / lam",
    "modified": "1 - n / (rate * time)",
}


@cache
def _erlang() -> Formulas:
    """In M/M/2/0: each measure's mean under its name, and covariances such as `rate_time`."""
    found = derive(queues.erlang_b(1, _SERVERS), _MEASURES, symbols="lam")
    numbered = list(enumerate(found.names))
    entries = {f"{a}_{b}": found.covariance[i, j] for i, a in numbered for j, b in numbered}
    return Formulas({**found.mean, **entries}, assumed_by(found.mean))


def _heavy(text: str) -> Callable[[], Derived]:
    return lambda: (sympy.limit(of(_erlang, text)()[0], lam, sympy.oo), Assumptions())


def _shortfall(limited: bool) -> Callable[[], Derived]:
    """∫ (n − E N(t)) / n dt from empty, which (28) makes the integral of exp(−t)."""

    def derived() -> Derived:
        if limited:
            found = derive(queues.erlang_b(1, 1), ["number"], symbols="lam", bias=True)
        else:
            found = birth_death("lam", "n", {"number": "time_average(n)"}, bias=True)
        assert found.bias is not None
        return -found.bias["number"] / found.mean["number"], assumed_by(found.mean)

    return derived


def _share_at_their_warm_up() -> float:
    """In M/M/100/0 under a load so light that the servers are never all busy."""
    return float(efficiency.loss_estimators(20, 100).warm_up(math.exp(-5))["shortfall"])


# The right side of (58). With a service rate of 1, the offered load α is lam.
_COST_OF_ESTIMATING = (
    "n^2/lam^4*rate_rate + n^2/lam^2*time_time + 2*n^2/lam^3*rate_time"
    " - 2*n/lam^3*rate_n - 2*n/lam^2*time_n"
)

ENTRIES: list[Entry] = [
    formula("(28)", "∫ (n − E N(t))/n dt in M/M/∞", "1", _shortfall(False)),
    formula(
        "(28), said to hold in G/GI/s/0",
        "∫ (n − E N(t))/n dt in M/M/1/0",
        "1",
        _shortfall(True),
        misprint=True,
    ),
    replace(
        rounded(
            "(29), (30)", "ε = exp(−5) after a warm-up of 5", "0.006738", _share_at_their_warm_up
        ),
        numeric=True,
    ),
    formula(
        "Theorem 4, (46)", "λ² Var natural as λ → ∞, s = 2", "2", _heavy("lam^2*natural_natural")
    ),
    formula(
        "Theorems 5 and 6, (49)",
        "mean of Y(t)/t, s = 2",
        "2",
        _heavy(f"lam^2*(1 - indirect) - lam*{_SERVERS}"),
        misprint=True,
    ),
    formula("Theorem 6, (49)", "Var Y(t)/t, s = 2", "4", _heavy("lam^4*indirect_indirect")),
    formula("(50)", "Cov(C(t), Y(t))/t, s = 2", "-2", _heavy("lam^3*natural_indirect")),
    formula(
        "(55)",
        "Var(natural − simple) / B², s = 2",
        "1/lam",
        of(_erlang, "(natural_natural - 2*natural_simple + simple_simple)/natural^2"),
    ),
    formula(
        "Theorem 8, (58)",
        "Var modified − Var indirect, over the right side, s = 2",
        "1",
        of(_erlang, f"(modified_modified - indirect_indirect)/({_COST_OF_ESTIMATING})"),
    ),
    formula(
        "after (58)", "covariance of the observed λ and 1/μ, s = 2", "0", of(_erlang, "rate_time")
    ),
    formula(
        "§6, (64)",
        "Var(modified − natural), s = 2",
        "0",
        of(_erlang, "modified_modified - 2*modified_natural + natural_natural"),
    ),
]
