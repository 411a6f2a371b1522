"""Ciw's runs as rows of averages."""

import math
import random

import pytest

import markovclt as mc
from markovclt.errors import InputError
from validation import check, ciw_runs
from validation.analysis.runs.ciw import simulation_rows

ciw = pytest.importorskip("ciw")
E = ciw.dists.Exponential


def busy_network(preemption):
    """Its customers baulk, are rejected, renege, are blocked and are pre-empted."""
    return ciw.create_network(
        arrival_distributions={"high": [E(1), None], "low": [E(2), E(1)]},
        service_distributions={"high": [E(2), E(2)], "low": [E(1), E(2)]},
        routing={"high": [[0.0, 0.0], [0.0, 0.0]], "low": [[0.0, 0.0], [0.5, 0.0]]},
        number_of_servers=[1, 1],
        queue_capacities=[2, 1],
        priority_classes=({"high": 0, "low": 1}, [preemption, False]),
        baulking_functions={"high": [None, None], "low": [lambda n, **_: 0.3, None]},
        reneging_time_distributions={"high": [E(1), None], "low": [None, E(1)]},
    )


def finished(network, end, **options):
    simulation = ciw.Simulation(network, **options)
    simulation.simulate_until_max_time(end)
    return simulation


@pytest.mark.parametrize("preemption", [False, "resume", "reroute"])
def test_rows_agree_with_ciws_own_tracker_and_counters(preemption):
    ciw.seed(1)
    early = finished(busy_network(preemption), 10)
    ciw.seed(1)
    run = finished(busy_network(preemption), 60, tracker=ciw.trackers.NodePopulation())
    ciw.seed(1)
    longer = finished(busy_network(preemption), 70)
    (row,) = simulation_rows([run], 50, 10)
    assert simulation_rows([longer], 50, 10) == [pytest.approx(row)]

    history = run.statetracker.history
    times = [max(time, 10) for time, _ in history] + [60]
    for node in (0, 1):
        area = sum(n[node] * (times[k + 1] - times[k]) for k, (_, n) in enumerate(history))
        assert row[f"number_{node + 1}"] == pytest.approx(area / 50)
    entered = run.nodes[0].number_accepted_individuals - early.nodes[0].number_accepted_individuals
    assert row["number"] == pytest.approx(row["number_1"] + row["number_2"])
    assert row["sojourn"] == pytest.approx(row["number"] * 50 / entered)
    services = run.get_all_records(only=["service"])
    left = sum(record.destination == -1 and record.exit_date >= 10 for record in services)
    assert row["throughput"] == pytest.approx(left / 50)


def test_runs_are_seeded_and_leave_the_generators_alone():
    before = random.getstate(), ciw.rng
    first, again, other = (
        ciw_runs(busy_network(False), horizon=10, replications=2, seed=seed) for seed in (0, 0, 1)
    )
    assert first == again != other and first[0] != first[1]
    assert (random.getstate(), ciw.rng) == before


def test_a_run_that_nobody_enters_has_no_sojourn():
    (row,) = ciw_runs(busy_network(False), horizon=1e-9, replications=1)
    assert math.isnan(row["sojourn"]) and row["number"] == 0


def test_simulations_that_cannot_be_checked_are_refused():
    model, network = mc.queues.erlang_b(1, 1), busy_network(False)
    with pytest.raises(InputError, match=r"index 0 stopped at time 10, .* end at 12"):
        check(model, [finished(network, 10)], horizon=10, warm_up=2)
    with pytest.raises(InputError, match="as a list"):
        check(model, finished(network, 10), horizon=10)
    with pytest.raises(InputError, match="create_network"):
        ciw_runs(model, horizon=10)
    ciw.seed(0)
    together = [ciw.Simulation(network) for _ in range(2)]
    together[0].simulate_until_max_time(10)
    with pytest.raises(InputError, match="finish each one before you create the next"):
        check(model, together[:1], horizon=10)
