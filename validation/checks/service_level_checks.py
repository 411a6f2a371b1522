"""Service levels against a simulator that times each caller."""

from __future__ import annotations

from collections.abc import Iterator

from markovclt import queues
from validation.checks import claims
from validation.checks.bench import Bench
from validation.checks.claims import Check, Claim
from validation.simulators.callers import CallCentre


def _against_callers(centre: CallCentre, length: float, count: int) -> Check:
    def check(bench: Bench) -> Iterator[Claim]:
        run = centre.simulate(**bench.batches(length, count))
        exact = queues.service_level(**vars(centre))
        return claims.joint_law(run, exact.names, exact.mean, exact.covariance)

    return check


CHECKS: dict[str, Check] = {
    "queues.service_level: M/M/3": _against_callers(CallCentre(4, 3, 0.25, 2), 600, 8000),
    "queues.service_level: M/M/4+M": _against_callers(CallCentre(6, 4, 0.2, 2, 1.5), 200, 12_000),
    "queues.service_level: M/M/30+M, overloaded": _against_callers(
        CallCentre(18, 30, 0.25, 0.5, 1), 150, 12_000
    ),
}
