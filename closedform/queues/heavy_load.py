"""Loss models as the arrival rate grows without bound (Srikant and Whitt, 1999, §5)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import sympy
from sympy import Expr

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.field import leading_term, tidy
from closedform.algebra.requirements import moments_of_a_time
from closedform.formulas import Formulas
from closedform.limits import TIME_LIMIT, limited
from closedform.queues.loss import estimator_moments, lam, mu, natural_and_indirect
from markovclt._internal.support import whole


def heavy_load_correlation(
    servers: int, *, uniformized: bool = False, time_limit: float = TIME_LIMIT
) -> Expr:
    """The limit of the exact correlation of the natural and indirect estimators in M/M/s/0."""
    count = whole(servers, "servers", 1)

    def derived() -> Expr:
        field, moments = estimator_moments(count, 0, uniformized=uniformized)
        entries = [field.factored(entry).subs(mu, 1) for entry in natural_and_indirect(moments)]
        return _limiting_correlation(entries, Assumptions().with_positive(lam))

    return limited(derived, time_limit)


@cache
def heavy_load_limit() -> Formulas:
    """The same limit in GI/GI/s/0, from the service SCV `cs2` and the interarrival moments.

    `m2` and `m3` are those of an interarrival time scaled to mean 1. Each server alternates
    between a service S and a wait X / λ for the next arrival, where X has the stationary-excess
    law. The estimators fall with the rates of services and of busy time, whose covariances are
    those of a renewal-reward process. Noise in the count of arrivals vanishes in the limit.
    """
    m2, m3, cs2, excess_scv, x, u = sympy.symbols("m2 m3 cs2 excess_scv x u")
    # X has density P(U > x), so E Xᵏ is the mean of ∫ xᵏ dx from 0 to U.
    first, second = (
        sympy.integrate(x**k, (x, 0, u)).xreplace({u**2: m2, u**3: m3}) for k in (1, 2)
    )
    scv = second / first**2 - 1
    # Centred rewards of a cycle, as combinations of the independent S and X.
    length, spread = sympy.Matrix([1, 1 / lam]), sympy.diag(cs2, excess_scv * first**2)
    rate = 1 / (1 + first / lam)
    services, busy = -rate * length, sympy.Matrix([1, 0]) - rate * length
    pairs = ((services, services), (services, busy), (busy, busy))
    entries = [(a.T * spread * b)[0] for a, b in pairs]
    assumptions = Assumptions().with_positive(cs2, m2, m3)
    limit = _limiting_correlation(entries, assumptions.with_positive(lam, excess_scv))
    assumptions = assumptions.with_positive(tidy(m2**2 * scv)).with_requirements(
        *moments_of_a_time([sympy.S.One, m2, m3], "interarrival time of mean 1")
    )
    return Formulas(
        {"excess_scv": tidy(scv, assumptions), "correlation": limit.subs(excess_scv, scv)},
        assumptions,
        title="GI/GI/s/0 under heavy load",
    )


@cache
def balanced_hyperexponential() -> Formulas:
    """The mixture of two exponentials with equal shares of the `mean`, and an SCV `scv` above 1."""
    p, mean, scv = sympy.symbols("p mean scv")
    assumptions = Assumptions().with_positive(mean, scv - 1)
    rates = [2 * chance / mean for chance in (p, 1 - p)]
    second = sum(2 * chance / rate**2 for chance, rate in zip((p, 1 - p), rates, strict=True))
    # The condition is symmetric in p and 1 − p, so it is linear in the square of p − ½.
    square = sympy.Dummy(positive=True)
    condition = tidy((second / mean**2 - 1 - scv).subs(p, (1 + sympy.sqrt(square)) / 2))
    (root,) = sympy.solve(sympy.expand(sympy.numer(condition)), square, check=False)
    chance = (1 + sympy.sqrt(root)) / 2
    entries = {"p": chance} | {f"rate_{k}": r.subs(p, chance) for k, r in enumerate(rates, 1)}
    return Formulas(entries, assumptions, title="Hyperexponential with balanced means")


def _limiting_correlation(entries: Sequence[Expr], assumptions: Assumptions) -> Expr:
    """From a variance, the covariance and the other variance, each rational in λ."""
    first, cross, second = (tidy(leading_term(entry, lam)) for entry in entries)
    square = sympy.limit(tidy(cross**2 / (first * second)), lam, sympy.oo)
    return assumptions.sign(cross) * sympy.sqrt(square)
