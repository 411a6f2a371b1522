"""Poisson's equation for the M/G/1 workload, and its time average V and customer average W.

The workload falls at rate 1 and jumps by a service time S at rate λ, so for x > 0 its generator is
(Ag)(x) = −g′(x) + λ E[g(x + S) − g(x)]. That lowers a polynomial's degree by one. At x = 0 it also
holds if g′(0) = 0. So if Ag = h, then b = g′(0) x − g solves Poisson's equation for h, and the
stationary mean of h is g′(0)(ρ − 1), which is Takács's recursion. The martingales jump only at
arrivals, and these see time averages.

A functional earns f(x) per unit time, and g(x, S) at an arrival that finds x and brings S. With b
the solution for f + λ E g, its martingale jumps by g(x, S) + b(x + S) − b(x).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import sympy
from sympy import Expr

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.field import Field, Ratio
from closedform.algebra.polynomials import Polynomials
from closedform.algebra.requirements import moments_of_a_time
from closedform.formulas import Formulas

_NOTE = (
    "sigma_v2, sigma_w2 and sigma_vw are the asymptotic variances and covariance, per unit time, "
    "of the time average V and the customer average W; sigma_d2 is that of W - V."
)

lam, m1, m2, m3, m4 = sympy.symbols("lam m1 m2 m3 m4")
MOMENTS = (m1, m2, m3, m4)


@cache
def mg1_workload() -> Formulas:
    """Formulas in the arrival rate `lam` and the service time's moments `m1` to `m4`.

    These are E S, E S², E S³ and E S⁴, not central moments. Values that no distribution has, such
    as m2 < m1², are refused.
    """
    return _averages(Workload(lam, MOMENTS, stable_with_any_service()), "M/G/1 workload")


@cache
def mm1_workload() -> Formulas:
    """Formulas in the arrival rate `rho`, for exponential service at rate 1."""
    rho, x = sympy.symbols("rho x")
    moments = [(-1) ** k * sympy.diff(1 / (1 + x), x, k).subs(x, 0) for k in range(1, 5)]
    assumptions = Assumptions().with_positive(rho, 1 - rho)
    return _averages(Workload(rho, moments, assumptions), "M/M/1 workload")


def stable_with_any_service() -> Assumptions:
    assumptions = Assumptions().with_positive(lam, *MOMENTS, 1 - lam * m1)
    return assumptions.with_requirements(*moments_of_a_time(MOMENTS, "service time"))


class Workload:
    """`x` is the workload and `S` an arrival's service time, as elements of `field`."""

    def __init__(self, rate: Expr, moments: Sequence[Expr], assumptions: Assumptions) -> None:
        self.field = field = Field(assumptions)
        self.rate, self._moments = field(rate), [field(1), *map(field, moments)]
        self._level = Polynomials(field, sympy.Dummy("x"))
        self._service = Polynomials(field, sympy.Dummy("S"))
        self.x, self.S = self._level.variable, self._service.variable

    def functional(
        self, per_time: Ratio | int = 0, per_arrival: Ratio | int = 0
    ) -> tuple[Ratio, Ratio]:
        """What polynomial rewards earn per unit time in the long run, and the martingale's jump."""
        per_arrival = self.field(0) + per_arrival
        mean, b = self._poisson(self.rate * self._over_service(per_arrival) + per_time)
        return mean, per_arrival + self._increment(b)

    def variation(self, first: Ratio, second: Ratio) -> Ratio:
        """The covariance, per unit time, of the martingales with these jumps."""
        return self.rate * self._poisson(self._over_service(first * second))[0]

    def _increment(self, g: Ratio) -> Ratio:
        return self._level.shifted(g, self.S) - g

    def _over_service(self, value: Ratio) -> Ratio:
        coefficients = enumerate(self._service.coefficients(value))
        return self.field.total(c * self._moments[k] for k, c in coefficients)

    def _generator(self, g: Ratio) -> Ratio:
        return self.rate * self._over_service(self._increment(g)) - self._level.derivative(g)

    def _poisson(self, h: Ratio) -> tuple[Ratio, Ratio]:
        """The stationary mean of a polynomial, and its solution of Poisson's equation."""
        g, _ = self._level.invert(self._generator, -1, h)
        linear = self._level.at(self._level.derivative(g), 0) * self.x
        return self._generator(linear), linear - g


def _averages(queue: Workload, title: str) -> Formulas:
    mean, time = queue.functional(per_time=queue.x)
    # W − mean is, to first order, the sum of (x − mean) / λ over the arrivals.
    _, customer = queue.functional(per_arrival=(queue.x - mean) / queue.rate)
    entries = {
        "mean": mean,
        "variance": queue.functional(per_time=(queue.x - mean) ** 2)[0],
        "sigma_v2": queue.variation(time, time),
        "sigma_w2": queue.variation(customer, customer),
        "sigma_vw": queue.variation(time, customer),
        "sigma_d2": queue.variation(customer - time, customer - time),
    }
    factored = {name: queue.field.factored(value) for name, value in entries.items()}
    return Formulas(factored, queue.field.assumptions, title=title, notes=[_NOTE])
