"""Real runs of Ciw against the chains of from_ciw: jump by jump, and through `check`."""

from dataclasses import replace

import numpy as np
import pytest

import validation
from markovclt.errors import InputError, LimitError
from markovclt.queues import from_ciw
from validation.analysis.runs import experiment

ciw = pytest.importorskip("ciw")
from tests.queues.ciw_paths import path_p_value, random_network  # noqa: E402

E = ciw.dists.Exponential
RISK = 1e-4


@pytest.fixture(autouse=True)
def fewer_reference_runs(monkeypatch):
    monkeypatch.setattr(experiment, "_MOST_RUNS", 5000)


def merging():
    """Two nodes feed a slow third, and the first is so busy that it could keep the second out."""
    return ciw.create_network(
        arrival_distributions=[E(5), E(0.5), None],
        service_distributions=[E(10), E(4), E(1)],
        routing=[[0.0, 0.0, 1.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
        number_of_servers=[2, 1, 1],
        queue_capacities=[0, 1, 0],
    )


def returning():
    """Customers are blocked for their own node and for each other's, until someone reneges."""
    return ciw.create_network(
        arrival_distributions=[E(3), None],
        service_distributions=[E(2), E(2)],
        routing=[[0.3, 0.4], [0.5, 0.0]],
        number_of_servers=[2, 1],
        queue_capacities=[1, 0],
        reneging_time_distributions=[E(1), None],
    )


def preempting(option):
    return ciw.create_network(
        arrival_distributions={"high": [E(2)], "low": [E(1)]},
        service_distributions={"high": [E(8)], "low": [ciw.dists.Erlang(3, 3)]},
        number_of_servers=[1],
        queue_capacities=[2],
        priority_classes=({"high": 0, "low": 1}, [option]),
    )


class LastBlockedGoesFirst(ciw.Node):
    def block_individual(self, individual, next_node):
        super().block_individual(individual, next_node)
        next_node.blocked_queue.insert(0, next_node.blocked_queue.pop())


def small_random_models(seeds):
    for seed in seeds:
        network = random_network(np.random.default_rng(seed))
        try:
            model = replace(from_ciw(network, measures="all"), max_states=1000)
            model.chain()
        except (InputError, LimitError):
            continue
        yield seed, network, model


@pytest.mark.parametrize("network", [merging(), returning()])
def test_blocking_follows_ciw_jump_by_jump(network):
    assert path_p_value(from_ciw(network, measures="all"), network, count=3) > RISK


def test_the_other_order_of_unblocking_makes_an_impossible_jump():
    model = from_ciw(merging(), measures="all")
    assert path_p_value(model, merging(), count=1, node_class=LastBlockedGoesFirst) == 0


@pytest.mark.slow
@pytest.mark.parametrize(("ours", "other"), [("resume", "resample"), ("resample", False)])
def test_each_kind_of_preemption_fits_only_its_own_paths(ours, other):
    model = from_ciw(preempting(ours), measures="all")
    assert path_p_value(model, preempting(ours), duration=100) > RISK
    assert path_p_value(model, preempting(other), duration=100) < RISK


@pytest.mark.slow
def test_random_networks_follow_ciw_jump_by_jump():
    found = {
        seed: path_p_value(model, network, duration=40, count=5)
        for seed, network, model in small_random_models(range(16, 40))
    }
    assert len(found) >= 12
    assert min(found.values()) > RISK, found


@pytest.mark.slow
def test_short_runs_with_batches_pass_the_check():
    """Far more enter than leave in so short a run, so only one estimator of the sojourn fits."""
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.HyperExponential([0.2, 4], [0.5, 0.5])],
        service_distributions=[E(1)],
        batching_distributions=[ciw.dists.Geometric(0.3)],
        number_of_servers=[1],
        queue_capacities=[5],
    )
    runs = validation.ciw_runs(network, horizon=4, replications=300)
    report = validation.check(from_ciw(network), runs, horizon=4)
    assert report, report


@pytest.mark.slow
def test_random_networks_pass_the_check():
    checked = 0
    for seed, network, _ in small_random_models(range(2, 9)):
        runs = validation.ciw_runs(network, horizon=8, warm_up=1, replications=100, seed=seed)
        report = validation.check(from_ciw(network), runs, horizon=8, warm_up=1)
        assert report and not report.unchecked_measures, report
        checked += 1
    assert checked >= 4


@pytest.mark.slow
@pytest.mark.parametrize("node_class", [ciw.Node, LastBlockedGoesFirst])
def test_the_check_tells_the_two_orders_of_unblocking_apart(node_class):
    ciw.seed(0)
    runs = []
    for _ in range(60):
        runs.append(ciw.Simulation(merging(), node_class=node_class))
        runs[-1].simulate_until_max_time(25)
    report = validation.check(from_ciw(merging()), runs, horizon=20, warm_up=5)
    assert report.passed == (node_class is ciw.Node), report
