"""The exact errors of LCS and RCS, which announce the delay X of a customer who has left.

With D the delay of the arrival who hears it, the error is E D² − 2 E XD + E X². Only a customer
who waited adds to the last two, and there is one of those for each arrival who waits. So each is a
sum over the later arrivals that hear of one such customer, whom we follow from its own arrival.

Its delay is exponential with rate θ and independent of later arrivals. Weighting that delay by its
k-th power makes it Erlang with k + 1 stages, times k!/θᵏ. So every chain here begins with three
waiting stages: a start in the first gives E X², and a start in the second gives E XD.

Between arrivals such a chain only moves to later states. Its rates G are kept as `bands`, where
bands[k, i] is the rate from state i to i + k. From one arrival to the next it moves by E exp(GU),
with U the interarrival time. Unbounded queue lengths are summed as geometric series of matrices, so
no state is left out. Time is in units of 1/sμ, and so each server has the rate 1/s.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg, optimize, special

from closedform.delays.interarrival import Interarrival
from markovclt._internal.support import EPSILON, Floats
from markovclt.errors import LimitError

MAX_SERVERS = 1_000
MAX_SERVERS_TIMES_STEPS = 12_000
# The three terms of the error cancel to a part in 1 − ρ, and are only floats.
MAX_UTILIZATION = 0.9999

_STAGES = 3
_INSTEAD = "validation.simulate_delays estimates them."


class Follower:
    """The pair (E X², E XD) for each estimator. `theta` is 1 − ω in these units."""

    def __init__(self, law: Interarrival, servers: int, utilization: float, theta: float) -> None:
        self._servers, self._theta = servers, theta
        self._branches = [(p, shape, rate * utilization) for p, shape, rate in law.branches]
        # A constant time holds a Poisson number of ticks at rate 1. More than these is below 1e-19.
        ticks = 1 / utilization
        steps = law.phases or math.ceil(ticks + 9 * math.sqrt(ticks) + 13)
        _require_within_limits(servers, utilization, steps)
        counts = np.arange(steps if law.deterministic else 0)
        self._ticks = np.exp(counts * math.log(ticks) - ticks - special.gammaln(counts + 1))

    def most_recent_completion(self) -> tuple[float, float]:
        """RCS. After the stages, the state is how many have left of the s in service at entry.

        With `gone` of them gone, ours is among them with chance gone/s. It is announced from then
        until a later arrival leaves, which ends the chain.
        """
        s = self._servers
        gone = np.arange(s + 1)
        bands = self._waiting(2, _STAGES + s + 1)
        bands[1, _STAGES:] = 1 - gone / s
        visits, heard = np.eye(bands.shape[1], 2), np.zeros((2, s + 1))
        for later in range(s):
            bands[0, _STAGES:] = -(s - gone + np.minimum(later, gone)) / s
            visits = self._at_next_arrival(bands, visits)
            ahead = np.maximum(later - gone + 1, 0)
            heard += visits[_STAGES:].T * [ahead > 0, ahead]
        # With s or more later arrivals, every server is busy whoever has gone.
        bands[0, _STAGES:] = -1
        count, ahead = self._all_later_arrivals(bands, visits)[:, _STAGES:]
        heard += count[:, 0], ahead[:, 1] + (s - gone) * count[:, 1]
        return self._moments(*(heard @ gone / s))

    def last_completion(self) -> tuple[float, float]:
        """LCS. After the stages come two states for each number present, from s down to 0.

        In the first our customer is in service. In the second it was the last to leave, and the
        next to leave ends the chain. The states for s stand for longer queues too.
        """
        s, busy = self._servers, self._all_busy()
        top, size = busy.shape[1], _STAGES + 2 * (self._servers + 1)
        present = np.arange(s, -1, -1)
        bands = np.zeros((len(busy), size))
        bands[0, _STAGES:] = -np.repeat(present, 2) / s
        bands[:, :top] = busy
        bands[2, _STAGES:-2:2], bands[3, _STAGES:-2:2] = (present[:-1] - 1) / s, 1 / s
        # An arrival who finds a free server moves the chain back by one pair of states.
        balance = np.eye(size)
        balance[_STAGES:-2] -= self._at_next_arrival(bands, np.eye(size))[top:]
        visits = linalg.solve(balance, np.eye(size, 2), overwrite_a=True, check_finite=False)
        count, ahead = self._all_later_arrivals(busy, visits[:top])[:, -1]
        return self._moments(count[0], ahead[1])

    def _all_busy(self) -> Floats:
        """The rates at one queue length, with the flow from the next longer one folded in.

        Visits to each queue length are R times those to the one before, where R = E exp(GU). So a
        service's end adds its rate times R's column for being in service, which is found first.
        """
        own, serving = 1 / self._servers, _STAGES
        others = 1 - own

        def excess(ratio: float) -> float:
            alone = np.array([[others * ratio - 1]])
            return float(self._at_next_arrival(alone, np.ones((1, 1)))[0, 0]) - ratio

        ratio = optimize.brentq(excess, 0, 1, xtol=1e-18, rtol=4 * EPSILON)
        bands = self._waiting(_STAGES + 2, _STAGES + 2)
        bands[0, serving:], bands[1, serving] = (others * ratio - 1, -1), own * ratio
        # The rest of the column is linear in the rates from the stages into service.
        entering = self._at_next_arrival(bands, np.eye(_STAGES + 2, _STAGES))[serving]
        response = np.triu(linalg.toeplitz(entering[::-1] / self._theta))
        column = linalg.solve_triangular(np.eye(_STAGES) - others * response, entering)
        for stage, value in enumerate(column):
            bands[serving - stage, stage] += others * value
            bands[serving + 1 - stage, stage] += own * value
        return bands

    def _waiting(self, width: int, size: int) -> Floats:
        """Bands that hold only the waiting stages."""
        bands = np.zeros((width, size))
        bands[0, :_STAGES], bands[1, :_STAGES] = -self._theta, self._theta
        return bands

    def _moments(self, count: float, ahead: float) -> tuple[float, float]:
        return 2 * float(count) / self._theta / self._theta, float(ahead) / self._theta

    def _all_later_arrivals(self, bands: Floats, visits: Floats) -> Floats:
        """The sums over n ≥ 1 of the visits at the n-th arrival, and of n times those."""
        step = self._at_next_arrival(bands, np.eye(len(visits)))
        rest = np.eye(len(visits)) - step
        # This is 1 − ω, without the subtraction.
        rest[range(_STAGES), range(_STAGES)] = self._theta
        count = linalg.solve_triangular(rest, step @ visits, lower=True)
        return np.array([count, linalg.solve_triangular(rest, count, lower=True)])

    def _at_next_arrival(self, bands: Floats, visits: Floats) -> Floats:
        """Move each column of `visits` on by one interarrival time. No terms cancel."""
        total = np.zeros_like(visits)
        for chance, shape, rate in self._branches:
            phase, moved = -bands / rate, visits
            phase[0] += 1
            for _ in range(shape):
                moved, _ = linalg.lapack.dtbtrs(phase, moved, uplo="L")
            total += chance * moved
        for chance in self._ticks:
            total += chance * visits
            before, visits = visits, visits * (1 + bands[0, :, None])
            for k in range(1, len(bands)):
                visits[k:] += bands[k, :-k, None] * before[:-k]
        return total


def _require_within_limits(servers: int, utilization: float, steps: int) -> None:
    if utilization > MAX_UTILIZATION:
        raise LimitError(
            f"Above a utilization of {MAX_UTILIZATION} they would lose too many digits to rounding."
        )
    most = min(MAX_SERVERS, MAX_SERVERS_TIMES_STEPS // steps)
    if servers > most:
        raise LimitError(f"With these arrivals they are limited to {most:,} servers. {_INSTEAD}")
