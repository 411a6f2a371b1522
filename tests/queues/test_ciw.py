"""What from_ciw reads and what it refuses, against formulas and against Ciw's own samples."""

import math
import pickle

import numpy as np
import pytest
from scipy import linalg, stats

import markovclt as mc
from markovclt.errors import InputError, LimitError
from markovclt.queues import PhaseType, from_ciw
from markovclt.queues.ciw.batches import read_batch
from markovclt.queues.ciw.times import read_interarrival, read_time
from tests.queues.ciw_networks import (
    D,
    R,
    birth_death_mean,
    ciw,
    mean,
    preempting,
    station,
    two_classes,
)


def test_a_queue_capacity_leaves_out_the_servers():
    ours = from_ciw(station(number_of_servers=[2], queue_capacities=[3])).solve()
    plain = mc.queues.mmsk(1, service_rate=2, servers=2, waiting_room=3).solve()
    assert list(ours.mean) == ["number_1", "number", "sojourn", "throughput"]
    for name in ("number", "sojourn", "throughput"):
        assert ours.mean[name] == pytest.approx(plain.mean[name])
        assert ours.variance[name] == pytest.approx(plain.variance[name])


def test_a_jackson_network_with_an_idle_node():
    network = ciw.create_network(
        arrival_distributions=[D.Exponential(1), None, None],
        service_distributions=[D.Exponential(8), D.Exponential(5), D.Deterministic(0)],
        routing=[[0.0, 1.0, 0.0], [0.2, 0.0, 0.0], [0.0, 0.0, 0.0]],
        number_of_servers=[1, math.inf, 1],
        queue_capacities=[math.inf, 0, 2],
    )
    first, second = 1.25 / (8 - 1.25), 1.25 / 5
    expected = [first, second, 0, first + second, first + second, 1]
    assert list(from_ciw(network).solve().mean.values()) == pytest.approx(expected, rel=1e-5)


def test_a_customer_changes_class_and_is_then_routed_as_the_new_one():
    network = two_classes(
        arrival_distributions={"gold": [D.Exponential(1)], "iron": [None]},
        number_of_servers=[math.inf],
        class_change_matrices=[
            {"gold": {"gold": 0.25, "iron": 0.75}, "iron": {"gold": 1, "iron": 0}}
        ],
        routing={"gold": [[0.0]], "iron": R.NetworkRouting([R.Probabilistic([1, 1], [0.5, 0.3])])},
    )
    assert mean(network) == pytest.approx(1 / 4 + 0.75 * 0.8 / 2, rel=1e-5)


@pytest.mark.parametrize(("option", "work"), [("resume", 1 / 2), ("resample", (5 / 4) ** 2 - 1)])
def test_resampling_wastes_the_service_that_was_given(option, work):
    """Resampled until no arrival of rate 1 interrupts it, a time S takes 1 / E[exp(−S)] − 1."""
    times = {"gold": [D.Exponential(8)], "iron": [D.Erlang(4, 2)]}
    network = preempting(option, service_distributions=times, queue_capacities=[12])
    assert mean(network, "utilization_1") == pytest.approx(1 / 8 + 0.5 * work, rel=1e-3)


TIMES = [
    D.Erlang(3, 3),
    D.HyperExponential([0.5, 4, 2], [0.25, 0.5, 0.25]),
    D.HyperErlang([1, 6], [0.25, 0.75], [2, 3]),
    D.Coxian([4, 0.5], [0.75, 1.0]),
    D.PhaseType([0.5, 0, 0.5, 0], [[-3, 0, 1, 2], [0, 0, 0, 0], [1, 0, -1, 0], [0, 0, 0, 0]]),
    D.Gamma(3.0, 0.5),
    D.Weibull(scale=3, shape=1),
    D.HyperExponential([1, 5], [0.5, 0.5]) + D.HyperExponential([2, 9], [0.25, 0.75]),
    D.MixtureDistribution([D.Erlang(1, 2), D.Uniform(0, 1), D.Exponential(5)], [1, 0, 3]),
    D.Deterministic(3) * D.Erlang(1, 2),
    D.Erlang(1, 2) / D.Deterministic(3),
]


@pytest.mark.parametrize("given", TIMES, ids=repr)
def test_times_have_the_distribution_of_ciws_samples(given):
    ciw.seed(0)
    samples = np.array([given.sample() for _ in range(2000)])
    points = np.quantile(samples, [0.1, 0.3, 0.5, 0.7, 0.9])

    def survival(ours):
        ours = ours if isinstance(ours, PhaseType) else PhaseType([1], [[-ours]])
        return [(ours.initial @ linalg.expm(ours.generator * t)).sum() for t in points]

    service, between = read_time(given, "It"), read_interarrival(given, "It")
    assert survival(service) == pytest.approx([0.9, 0.7, 0.5, 0.3, 0.1], abs=4 * 0.5 / 2000**0.5)
    assert survival(between) == pytest.approx(survival(service), rel=1e-10)
    assert isinstance(between, float) or np.count_nonzero(between.initial) == 1


def test_the_first_arrival_comes_after_a_fresh_time():
    network = station(
        arrival_distributions=[D.HyperExponential([0.1, 10], [0.5, 0.5])],
        service_distributions=[D.Exponential(1e-9)],
        queue_capacities=[0],
    )
    # The one place is taken from the first arrival on.
    expected = sum(0.5 * (1 - (1 - math.exp(-rate)) / rate) for rate in (0.1, 10))
    run = mc.efficiency.finite_horizon(from_ciw(network, measures=["number"]), 1)
    assert run.mean["number"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (D.Empirical([1, 3, 1, 0]), [0.25, 0.5, 0, 0.25]),
        (D.Pmf([2, 1, 2], [0.25, 0.5, 0.25]), [0, 0.5, 0.5]),
        (D.Binomial(5, 0.3), stats.binom(5, 0.3).pmf(range(6))),
        (D.Geometric(0.25), [0, 0.25, 0.1875, 0.5625]),
        (D.Poisson(2), [*stats.poisson(2).pmf(range(3)), stats.poisson(2).sf(2)]),
        (D.Poisson(2) + D.Deterministic(2), [0, 0, math.exp(-2), 1 - math.exp(-2)]),
        (
            D.MixtureDistribution([D.Deterministic(7), D.Geometric(0.5)], [1, 1]),
            [0, 1 / 4, 1 / 8, 5 / 8],
        ),
    ],
)
def test_batch_sizes(given, expected):
    sizes, _ = read_batch(given, 3, "It")
    assert [sizes.get(k, 0) for k in range(max(sizes) + 1)] == pytest.approx(list(expected))


def test_capped_batches_offer_nothing_that_the_cap_would_make_wrong():
    network = station(batching_distributions=[D.Geometric(0.5)], queue_capacities=[1])
    # Cuts between 0 and 1, and between 1 and 2, give the weights 1, 1/2 and 1/2.
    assert mean(network) == pytest.approx(0.75)
    model = from_ciw(network, measures="all")
    assert set(model.parameters) == {"lam_1", "mu_1"}
    assert not [name for name in model.measures if name.startswith("blocking")]


class Tired(D.Exponential):
    def sample(self, t=None, ind=None):
        return t


def with_attribute(thing, **attributes):
    vars(thing).update(attributes)
    return thing


def serving(distribution):
    return station(service_distributions=[distribution])


def routed(router):
    return station(routing=R.NetworkRouting([router]))


BOTH_RENEGE = {"gold": [D.Exponential(1)], "iron": [D.Exponential(1)]}
REFUSED = {
    "service time at node 1 is Deterministic": serving(D.Deterministic(1)),
    "service time at node 1 is None": serving(None),
    "Gamma of shape 2.5": serving(D.Gamma(2.5, 1)),
    "Weibull of shape 2": serving(D.Weibull(scale=1, shape=2)),
    "A part of the service time at node 1 is Uniform": serving(D.Erlang(1, 2) + D.Uniform(0, 1)),
    "other means": serving(D.Exponential(1) - D.Exponential(1)),
    "factor or a divisor": serving(D.Deterministic(1) / D.Exponential(1)),
    "0 with probability 0.5": serving(D.PhaseType([0.5, 0.5], [[-1, 1], [0, 0]])),
    "is a Tired, a subclass": serving(Tired(1)),
    "attribute 'sample'": serving(with_attribute(D.Exponential(1), sample=lambda **_: 1)),
    "attribute 'holidays'": with_attribute(station(), holidays=[]),
    "interarrival time at node 1 for class 'iron' is Lognormal": two_classes(
        arrival_distributions={"gold": [None], "iron": [D.Lognormal(0, 1)]}
    ),
    "Nobody arrives": station(arrival_distributions=[None]),
    "reneging time at node 1 is Erlang": station(reneging_time_distributions=[D.Erlang(1, 2)]),
    "batch size at node 1 is Poisson": station(batching_distributions=[D.Poisson(1)]),
    "batch size at node 1 is Geometric": station(
        batching_distributions=[D.Geometric(0.5)],
        baulking_functions=[lambda n, **_: 0.5],
        queue_capacities=[2],
    ),
    "batch size at node 1 must be a whole": station(batching_distributions=[D.Deterministic(1.5)]),
    "no number below 10,000": station(baulking_functions=[lambda n, **_: n / (n + 1)]),
    "who never baulk": two_classes(baulking_functions={"gold": [lambda n, **_: 1], "iron": [None]}),
    "node 2 cannot be tabulated": ciw.create_network(
        arrival_distributions=[D.Exponential(1)] * 2,
        service_distributions=[D.Exponential(3)] * 2,
        number_of_servers=[1, 1],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        baulking_functions=[None, lambda n, **_: n == 3],
    ),
    "follow a Schedule": station(number_of_servers=[ciw.Schedule([1, 2], [5, 10])]),
    "follow a Slotted": station(number_of_servers=[ciw.Slotted([1, 2], [5, 10])]),
    "number of servers at node 1": station(number_of_servers=[0]),
    "processor sharing": station(ps_thresholds=[2]),
    "routing at node 1 is JoinShortestQueue": routed(R.JoinShortestQueue([1])),
    "routing at node 1 is Cycle": routed(R.Cycle([1, -1])),
    "leads to node -2": routed(R.Direct(-2)),
    "routing at node 1 is ProcessBased": station(routing=R.ProcessBased(lambda *_: [])),
    r"is for 2 node\(s\)": station(routing=[[0.0, 0.0], [0.0, 0.0]]),
    "Pre-emption at node 1 is 'restart'": preempting("restart"),
    "Pre-emption at node 1 is 'reroute'": preempting("reroute"),
    "Pre-emption at node 1 is True": preempting(True),
    "'iron' can both renege and be": preempting("resume", reneging_time_distributions=BOTH_RENEGE),
    "without gaps": two_classes(priority_classes={"gold": 1, "iron": 2}),
    "LIFO among unlike classes": two_classes(
        service_disciplines=[ciw.disciplines.LIFO], queue_capacities=[3]
    ),
    "SIRO among partly served": preempting(
        "resume",
        service_disciplines=[ciw.disciplines.SIRO],
        service_distributions={"gold": [D.Exponential(4)], "iron": [D.Erlang(9, 2)]},
    ),
    "discipline at node 1 is '<lambda>'": station(service_disciplines=[lambda *_: None]),
    "change class while they wait at node 1 for class 'iron'": two_classes(
        class_change_time_distributions={"iron": {"gold": D.Exponential(1)}}
    ),
    "class change at node 1 for class 'iron': the probabilities sum to 0.5": two_classes(
        class_change_matrices=[{"gold": {"gold": 1, "iron": 0}, "iron": {"gold": 0.5, "iron": 0}}]
    ),
    "simulation is its `network`": ciw.Simulation(station()),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_has_no_exact_chain_is_refused_by_name(cause):
    with pytest.raises(InputError, match=cause):
        from_ciw(REFUSED[cause])


@pytest.mark.parametrize(
    "network",
    [
        serving(D.Gamma(1e9, 1)),
        station(batching_distributions=[D.Binomial(10**9, 0.5)]),
        station(batching_distributions=[D.Poisson(1)], queue_capacities=[10**9]),
        station(baulking_functions=[lambda n, **_: 0.5], queue_capacities=[10**9]),
    ],
)
def test_huge_inputs_are_refused(network):
    with pytest.raises(LimitError, match="at node 1"):
        from_ciw(network)


def test_options_that_cannot_matter_are_accepted():
    network = station(
        priority_classes=({"Customer": 0}, ["restart"]),
        service_disciplines=[ciw.disciplines.LIFO],
        server_priority_functions=[lambda server, _: server.busy_time],
    )
    assert mean(network) == pytest.approx(1)
    unlimited = station(number_of_servers=[math.inf], reneging_time_distributions=[D.Uniform(0, 1)])
    assert mean(unlimited) == pytest.approx(0.5)


def test_a_used_network_gives_a_model_that_pickles_and_has_parameters():
    network = preempting("resume", queue_capacities=[2])
    ciw.Simulation(network).simulate_until_max_time(5)
    model = pickle.loads(pickle.dumps(from_ciw(network)))
    changed = model.with_parameters(lam_1_iron=0, k_1=1).solve(start="initial")
    assert changed.mean["number"] == pytest.approx(birth_death_mean([0.25, 0.25]))


@pytest.mark.parametrize("names", [("a b", "ab"), ("é", "n"), (0, 1)])
def test_classes_may_have_any_names(names):
    network = station(
        arrival_distributions={name: [D.Exponential(1)] for name in names},
        service_distributions={names[0]: [D.Exponential(1)], names[1]: [D.Exponential(4)]},
        queue_capacities=[0],
    )
    assert mean(network) == pytest.approx(1.25 / 2.25)
