"""Networks and priorities, each against a second description that is written here."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from markovclt import Chain, event_rate, queues, time_average
from validation.checks import claims
from validation.checks.bench import Bench
from validation.checks.claims import Check, Claim
from validation.simulators.models import simulate

_Moves = Iterator[tuple[Any, float, Any]]


def network(bench: Bench) -> Iterator[Claim]:
    def step(state: tuple[int, int, int]) -> _Moves:
        """Of those at the desk, `held` have finished and keep their server until there is room."""
        desk, held, doctor = state
        if desk < 4:
            yield (desk + 1, held, doctor), 2, "admission"
        if serving := min(desk, 2) - held:
            yield (desk - 1, held, doctor), 0.25 * 1.5 * serving, "departure"
            onward = (desk - 1, held, doctor + 1) if doctor < 2 else (desk, held + 1, doctor)
            yield onward, 0.75 * 1.5 * serving, "referral"
        if desk > 2:
            yield (desk - 1, held, doctor), 0.5 * (desk - 2), "abandonment"
        if doctor:
            yield (desk - 1, held - 1, 2) if held else (desk, 0, doctor - 1), 1.25, "departure"

    number = time_average(lambda state: state[0] + state[2])
    measures = {
        "number": number,
        "sojourn": number / event_rate("admission"),
        "number_doctor": time_average(lambda state: state[2]),
        "held_desk": time_average(lambda state: state[1]),
    }
    run = simulate(Chain.from_rules((0, 0, 0), step), measures, **bench.batches(300, 12_000))
    exact = queues.network(
        arrivals={"desk": 2},
        service={"desk": 1.5, "doctor": 1.25},
        routing={"desk": {"doctor": 0.75}},
        servers={"desk": 2},
        capacities={"desk": 4, "doctor": 2},
        abandonment_rates={"desk": 0.5},
        measures=list(measures),
    ).solve()
    return claims.joint_law(run, exact.names, exact.mean, exact.covariance)


def _priorities(preemptive: bool) -> Check:
    # Most of the load is urgent, or its number would hardly be correlated with the total.
    arrivals, service = {"a": 1.25, "b": 0.5}, {"a": 2.0, "b": 3.0}

    def step(line: str) -> _Moves:
        """A letter for each customer, in the order of service. The first has the server."""
        settled = 0 if preemptive else 1
        for kind, rate in arrivals.items():
            if len(line) < 5:
                longer = line + kind
                yield longer[:settled] + "".join(sorted(longer[settled:])), rate, kind
        if line:
            yield line[1:], service[line[0]], "departure"

    def check(bench: Bench) -> Iterator[Claim]:
        first = time_average(lambda line: line.count("a"))
        second = time_average(lambda line: line.count("b"))
        measures = {
            "number": first + second,
            "number_a": first,
            "number_b": second,
            "sojourn_b": second / event_rate("b"),
        }
        run = simulate(Chain.from_rules("", step), measures, **bench.batches(500, 24_000))
        exact = queues.priority_queue(
            arrivals=arrivals,
            service=service,
            preemptive=preemptive,
            waiting_room=4,
            measures=list(measures),
        ).solve()
        return claims.joint_law(run, exact.names, exact.mean, exact.covariance)

    return check


CHECKS: dict[str, Check] = {
    "queues.network: blocking and abandonment": network,
    "queues.priority_queue": _priorities(preemptive=False),
    "queues.priority_queue: pre-emptive": _priorities(preemptive=True),
}
