"""One simulation of each GI/M/s queue in Ibrahim and Whitt's (2008) tables, with exact values."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

import closedform
from markovclt.queues import distribution
from validation.checks.bench import Bench
from validation.published import published_table
from validation.simulators.delays import Condition, simulate_delays
from validation.simulators.results import Simulation

# A mean delay from n customers has a relative variance of about 2 (1 + SCV) / (n (1 − ρ)²).
_RELATIVE_ERROR = 0.01
_FEWEST_CUSTOMERS, _MOST_CUSTOMERS = 2e7, 2e8
# Table 2 uses only the 1.6% of delays that are 4 to 6 times their mean.
_FEWEST_FOR_LONG_DELAYS = 1e8
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


@dataclass(frozen=True)
class DelayQueue:
    """The service rate is 1."""

    servers: int
    scv: float
    utilization: float

    @staticmethod
    def of(case: dict[str, float]) -> DelayQueue:
        return DelayQueue(int(case["servers"]), case["arrival_scv"], case["utilization"])

    @property
    def name(self) -> str:
        return f"{({0: 'D', 1: 'M', 4: 'H2'})[int(self.scv)]}/M/{self.servers}"

    def solved(self) -> closedform.DelayEstimators:
        return closedform.delay_estimators(self.servers, self.utilization, arrival_scv=self.scv)

    def simulated(self, bench: Bench, mean_delay: float) -> Simulation:
        wanted = 2 * (1 + self.scv) / ((1 - self.utilization) * _RELATIVE_ERROR) ** 2
        fewest = _FEWEST_FOR_LONG_DELAYS if self._is_in(2) else _FEWEST_CUSTOMERS
        customers = min(max(wanted, fewest), _MOST_CUSTOMERS)
        length = customers / (self.servers * self.utilization) / 100
        windows = [math.isqrt(self.servers), *((100, 40, 20, 4) if self._is_in(9) else ())]
        return simulate_delays(
            self.servers,
            self.utilization,
            arrival_scv=self.scv,
            windows=windows,
            given=self._conditions(mean_delay),
            **bench.batches(length, 100, 4),
        )

    def long_delay_errors(self) -> dict[str, float]:
        """Exact MSEs in M/M/s over delays from 4 to 6 times their mean.

        Given a delay x, the number waiting is Poisson(λx), and given that, the head's wait is
        Erlang with rate s. If nobody is waiting, which has chance exp(−λx), HOL does not count.
        The last to enter service arrived one such stage earlier than the head, and its own delay
        is its age less an exponential time of rate λ, or else 0.
        """
        s, rho = self.servers, self.utilization
        mean = 1 / (s * (1 - rho))
        x, chance = _exponential_band(mean, 4 * mean, 6 * mean)
        alone = np.exp(-s * rho * x)
        head = ((1 - rho) * x) ** 2 + 2 * rho * x / s - alone * x**2
        rate = s * rho
        age, age_variance = rho * x + 1 / s, (2 * rate * x + 1) / s**2
        # The mean of the smaller of the age and that exponential time.
        since = (1 - np.exp(-rate * x * rho / (1 + rho)) / (1 + rho)) / rate
        last, last_square = age - since, age_variance + age**2 - 2 * (age - since) / rate
        return {
            "LES": chance @ (x**2 - 2 * x * last + last_square),
            "QL": chance @ (((1 - rho) * x - 1 / s) ** 2 + rho * x / s),
            "HOL": chance @ head / (1 - chance @ alone),
            "NI": chance @ (x - mean) ** 2,
        }

    def given_head_wait(self, exact: Any, low: float, high: float) -> dict[str, float]:
        """The delay's exact moments over a band of long head waits, whose law is exponential."""
        waits, chance = _exponential_band(exact.mean_delay, low, high)
        if self.scv == 0:
            # The band holds just one multiple of the interarrival time.
            waits, chance = np.array([(low + high) / 2]), np.ones(1)
        laws = [exact.given_head_wait(wait) for wait in waits.tolist()]
        means, variances = (np.array([x[f"exact_{k}"] for x in laws]) for k in ("mean", "variance"))
        return {
            "observed": chance @ waits,
            "mean": chance @ means,
            "variance": chance @ (variances + (means - chance @ means) ** 2),
        }

    def approximation(self, estimator: str) -> list[float]:
        """The coefficients of w², w and 1 in the paper's approximation of an MSE given w."""
        times = distribution(1, self.scv)
        key = f"iw_conditional_mse_{estimator}{'' if self.scv else '_deterministic'}"
        values = {"s": self.servers, "mu": 1, "rho": self.utilization}
        values |= {"ca2": self.scv, "nu3": times.moment(3)}
        formula = sympy.expand(closedform.delay_formulas()[key].subs(values))
        return [float(formula.coeff(sympy.Symbol("w"), power)) for power in (2, 1, 0)]

    def _conditions(self, mean_delay: float) -> dict[str, Condition]:
        conditions = {"long": ("delay", 4 * mean_delay, 6 * mean_delay)} if self._is_in(2) else {}
        for row in published_table("ibrahim_whitt_5"):
            if DelayQueue.of(row.case) == self:
                band = row.case["low"], row.case["high"]
                conditions |= {name: (name, *band) for name in ("HOL", "LES", "RCS")}
        return conditions

    def _is_in(self, table: int) -> bool:
        rows = published_table(f"ibrahim_whitt_{table}")
        return any(DelayQueue.of(row.case) == self for row in rows)


def _exponential_band(mean: float, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and their probabilities, for an exponential that lies between two values."""
    nodes = (low + high + (high - low) * _NODES) / 2
    weights = _WEIGHTS * np.exp(-nodes / mean)
    return nodes, weights / weights.sum()
