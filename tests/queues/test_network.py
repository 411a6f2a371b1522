"""`network` and `priority_queue`, against formulas and simulation."""

import itertools
import math
import pickle
import random
from fractions import Fraction

import numpy as np
import pytest

import markovclt as mc
from markovclt import queues
from tests.queues.event_simulator import Simulation, assert_agrees

E2, H2 = queues.distribution(0.5, 0.5), queues.distribution(1, 3)
CLINIC = {
    "arrivals": {"desk": 1},
    "service": {"desk": 4, "doctor": 1, "lab": 2},
    "servers": {"doctor": 2},
    "routing": {"desk": {"doctor": 0.8}, "doctor": {"lab": 0.3}, "lab": "doctor"},
}
RING = {"service": {"a": 1, "b": 2}, "routing": {"a": "b", "b": "a"}}


def weight(n, load, servers):
    """The factor of one station in a product form."""
    return load**n / math.prod(min(k, servers) for k in range(1, n + 1))


def erlang_c_number(load, servers):
    weights = np.array([weight(n, load, servers) for n in range(150)])
    return weights @ np.arange(150) / weights.sum()


def visit_ratios(matrix):
    ratios = np.linalg.solve(np.eye(len(matrix)) - matrix.T + 1, np.ones(len(matrix)))
    return ratios / ratios[0]


def as_routing(matrix):
    return {i: dict(enumerate(row)) for i, row in enumerate(matrix.tolist())}


def exponential(rate):
    return lambda rng: rng.expovariate(rate)


def erlang(rng):
    return rng.gammavariate(2, 0.25)


@pytest.mark.slow
def test_jackson_network_with_feedback():
    mean = queues.network(**CLINIC, measures="all").solve().mean
    flows = {"desk": 1, "doctor": 0.8 / 0.7, "lab": 0.3 * 0.8 / 0.7}
    for name, flow in flows.items():
        load, servers = flow / CLINIC["service"][name], CLINIC["servers"].get(name, 1)
        number = erlang_c_number(load, servers)
        stems = ("number", "sojourn", "wait", "utilization", "throughput")
        assert [mean[f"{stem}_{name}"] for stem in stems] == pytest.approx(
            [number, number / flow, (number - load) / flow, load / servers, flow], rel=1e-7
        )
    assert mean["sojourn"] == pytest.approx(sum(mean[f"number_{name}"] for name in flows))


def test_infinite_servers_are_insensitive_to_the_distribution():
    routing = {"a": {"b": 0.5}, "b": {"a": 0.4}}
    model = queues.network(
        arrivals={"a": 80}, service={"a": E2, "b": H2}, routing=routing, servers=math.inf
    )
    mean = model.solve().mean
    assert [mean["number_a"], mean["number_b"]] == pytest.approx([50, 50])


@pytest.mark.parametrize("seed", range(3))
def test_gordon_newell_product_form(seed):
    rng = np.random.default_rng(seed)
    matrix, rates = rng.dirichlet(np.ones(3), 3), rng.uniform(0.5, 2, 3)
    servers = random.Random(seed).sample([1, 2, math.inf], 3)
    model = queues.network(
        population=2,
        service=dict(enumerate(rates)),
        routing=as_routing(matrix),
        servers=dict(enumerate(servers)),
    )
    mean = model.with_parameters(N=5).solve().mean
    states = [s for s in itertools.product(range(6), repeat=3) if sum(s) == 5]
    loads = visit_ratios(matrix) / rates
    weights = [math.prod(map(weight, state, loads, servers)) for state in states]
    numbers = np.average(states, axis=0, weights=weights)
    assert [mean[f"number_{i}"] for i in range(3)] == pytest.approx(numbers)


def test_mean_value_analysis():
    matrix = np.array([[0, 0.3, 0.7], [1, 0, 0], [0.5, 0.5, 0]])
    visits, times, numbers = visit_ratios(matrix), np.array([1, 0.5, 0.4]), np.zeros(3)
    for population in range(1, 8):
        sojourns = times * (1 + numbers * [0, 1, 1])
        throughput = population / (visits @ sojourns)
        numbers = throughput * visits * sojourns
    model = queues.network(
        population=7,
        service={0: H2, 1: 2, 2: 2.5},
        routing=as_routing(matrix),
        servers={0: math.inf},
        measures="all",
    )
    mean = model.solve().mean
    assert [mean[f"sojourn_{i}"] for i in range(3)] == pytest.approx(sojourns)
    assert [mean["throughput"], mean["cycle"]] == pytest.approx([throughput, visits @ sojourns])


def test_a_closed_network_starts_within_its_capacities():
    """Blocking in a ring of two leaves a birth-death chain, here on 5 states."""
    model = queues.network(**RING, population=4, capacities={"a": 3, "b": 3})
    weights = [2.0**k for k in range(5)]  # of 0 to 4 customers who still need a's server
    assert model.solve().mean["throughput"] == pytest.approx(1 - weights[0] / sum(weights))
    assert [model.initial["n_a"], model.initial["n_b"]] == [3, 1]
    phased = queues.network(**RING | {"service": {"a": E2, "b": E2}}, population=4, capacities=3)
    mean = phased.solve().mean
    assert [mean["number_a"], mean["number_b"]] == pytest.approx([2, 2])


def test_one_station_is_the_ready_made_queue():
    bursts = queues.mmpp([1, 4], [[-1, 1], [2, -2]])
    ready = queues.phase_type_queue(bursts, H2, servers=2, waiting_room=2).solve()
    names = ["blocking", "number", "sojourn", "wait", "throughput"]
    model = queues.network(
        arrivals={1: bursts}, service={1: H2}, servers=2, capacities=4, measures=names
    )
    assert model.solve().variance == pytest.approx({name: ready.variance[name] for name in names})


@pytest.mark.slow
def test_changing_parameters_is_like_building_again():
    def built(servers, capacity, chance):
        return queues.network(
            arrivals={"a": 1, "b": 1},
            service={"a": E2, "b": 1, "c": 2},
            routing={"a": {"c": chance}, "b": "c", "c": {"a": 0.3}},
            servers=servers,
            capacities={"a": capacity, "b": 1, "c": 3},
            abandonment_rates={"c": 1},
        )

    model = pickle.loads(pickle.dumps(built({}, 1, 1)))
    changed = model.with_parameters(s_a=2, s_c=2, K_a=2, p_a_c=0.5).solve()
    assert changed.variance == pytest.approx(built({"a": 2, "c": 2}, 2, 0.5).solve().variance)


@pytest.mark.slow
def test_a_saved_network_keeps_its_parameters_and_their_limits(tmp_path):
    model = queues.network(**CLINIC, capacities=2, abandonment_rates={"lab": 1})
    mc.save(model.with_parameters(p_doctor_lab=0.1), tmp_path / "clinic.toml")
    saved = mc.load(tmp_path / "clinic.toml")
    changed = saved.with_parameters(p_doctor_lab=0.3, K_desk=1).solve()
    assert changed.variance == pytest.approx(model.with_parameters(K_desk=1).solve().variance)
    with pytest.raises(mc.InputError, match="p_desk_doctor <= 1"):
        saved.with_parameters(p_desk_doctor=1.5).solve()


def test_sensitivity_to_a_route_that_takes_everyone():
    model = queues.network(
        arrivals={1: 1}, service={1: 1, 2: 2}, routing={1: {2: 1}}, capacities=1, measures="number"
    )
    lower = model.with_parameters(p_1_2=1 - 1e-7).solve().mean["number"]
    slope = mc.efficiency.sensitivities(model).derivative["number"]["p_1_2"]
    assert slope == pytest.approx((model.solve().mean["number"] - lower) / 1e-7, rel=1e-5)


@pytest.mark.parametrize("thirds", [[1 / 3] * 3, [0.1 * 3, 0.6, 0.1], [Fraction(1, 3)] * 3])
def test_probabilities_that_sum_to_one_but_for_rounding(thirds):
    routing = {0: dict(enumerate(thirds, 1))}
    model = queues.network(arrivals={0: 1}, service=dict.fromkeys(range(4), 2), routing=routing)
    assert sum(model.parameters[f"p_0_{k}"] for k in (1, 2, 3)) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"p_desk_doctor": 1.2}, "is 1.2. The routing probabilities from station 'desk'"),
        ({"p_desk_doctor": -0.1}, "p_desk_doctor is -0.1"),
        ({"p_doctor_lab": 1}, "reach 'doctor', 'lab' can never leave"),
        ({"s_doctor": 1}, "station 'doctor' would have a utilization of 1.14286,"),
        ({"lam_desk": 1.75}, "station 'doctor' would have a utilization of 1,"),
        ({"s_lab": 0}, "Use 1 or more"),
    ],
)
def test_a_change_that_breaks_the_network(changes, message):
    with pytest.raises(mc.InputError, match=message):
        queues.network(**CLINIC).with_parameters(changes).solve()


@pytest.mark.parametrize(
    "relief",
    [
        {"capacities": {"a": 1}},
        {"abandonment_rates": {"a": 5}, "capacities": {"b": 1}},
        {"capacities": {"b": 1}, "when_full": "lose", "service": {"a": 4, "b": 1}},
    ],
)
def test_an_offered_load_above_one_is_stable_if_customers_are_shed(relief):
    line = {"arrivals": {"a": 2}, "service": {"a": 1, "b": 1}, "routing": {"a": "b"}}
    assert queues.network(**line | relief).solve().mean["utilization_b"] < 1


def test_deadlock_is_refused_in_the_long_run_but_can_be_timed():
    with pytest.raises(mc.InputError, match="can deadlock: the stations 'doctor', 'lab'"):
        queues.network(**CLINIC, capacities={"doctor": 50, "lab": 50}).solve()
    ring = queues.network(**RING, population=1, capacities=1)
    assert ring.solve().mean["cycle"] == pytest.approx(1.5)
    with pytest.raises(mc.InputError, match=r"can deadlock.*lower the population"):
        ring.with_parameters(N=2).solve()
    stuck = mc.efficiency.passage(ring.with_parameters(N=2), "held_a_b + held_b_a == 2")
    assert stuck.mean == pytest.approx(1 + 1 / 2 - 1 / 3)
    with pytest.warns(mc.ModelWarning, match="can deadlock"):
        mc.efficiency.finite_horizon(ring.with_parameters(N=2), 5, measures=["throughput"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"servers": {"docter": 2}}, "servers: 'docter' is unknown. Did you mean 'doctor'"),
        ({"routing": {"desk": "doctor"}}, "from outside to 'lab'"),
        ({"routing": {"desk": {"doctor": 0.7, "lab": 0.4}}}, "must sum to 1 or less"),
        ({"routing": {"desk": {"doctor": 2}}}, "is a probability"),
        ({"routing": {"desk": ["doctor"]}}, r"routing\['desk'\] must be a dict"),
        ({"population": 3}, "not both"),
        ({"arrivals": None, "population": 3}, "from 'desk' sum to 0.8"),
        ({"arrivals": {"desk": queues.distribution(1, 0)}}, "constant time"),
        ({"service": {"front desk": 1}}, "letters, digits and underscores"),
        ({"when_full": "block"}, '"hold" or "lose"'),
        ({"measures": ["wait_docter"]}, "Did you mean 'wait_doctor'"),
        (RING | {"arrivals": None, "servers": 1, "population": 3, "capacities": 1}, "does not fit"),
        (
            RING | {"arrivals": None, "servers": 1, "population": 3, "abandonment_rates": 1},
            "Nobody",
        ),
        (
            {
                "service": dict.fromkeys(["desk", "doctor", "desk_a", "a_doctor"], 1),
                "routing": {"desk": {"a_doctor": 0.5, "desk_a": 0.5}, "desk_a": {"doctor": 1}},
            },
            "'p_desk_a_doctor' two meanings",
        ),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(mc.InputError, match=message):
        queues.network(**CLINIC | changes)


@pytest.mark.slow
@pytest.mark.parametrize("preemptive", [False, True])
@pytest.mark.parametrize("worst", [1, H2])
def test_cobham_and_the_preemptive_resume_formula(preemptive, worst):
    rates, means = np.array([0.3, 0.1]), np.array([0.5, 1])
    residuals = rates * [E2.moment(2), 2 if worst == 1 else worst.moment(2)] / 2
    free = 1 - np.cumsum([0, *rates * means])
    if preemptive:
        waits = np.cumsum(residuals) / (free[:-1] * free[1:]) + means / free[:-1] - means
    else:
        waits = residuals.sum() / (free[:-1] * free[1:])
    model = queues.priority_queue(
        arrivals={"b": 0.1, "a": 0.3},
        service={"a": E2, "b": worst},
        priorities={"a": 1, "b": 2},
        preemptive=preemptive,
    )
    mean = model.solve().mean
    assert [mean["wait_a"], mean["wait_b"]] == pytest.approx(waits, rel=1e-7)
    assert [mean["sojourn_a"], mean["sojourn_b"]] == pytest.approx(waits + means, rel=1e-7)


@pytest.mark.slow
def test_priorities_with_several_servers():
    rates = {"a": 0.5, "b": 1}
    free = 1 - np.cumsum([0, *rates.values()]) / 3
    waits = queues.erlang_c_formula(3, 1.5) / 3 / (free[:-1] * free[1:])
    mean = queues.priority_queue(arrivals=rates, servers=3).solve().mean
    assert [mean[f"wait_{c}"] for c in rates] == pytest.approx(waits, rel=1e-6)
    # With pre-emption, the best classes together are an M/M/3 queue.
    mean = queues.priority_queue(arrivals=rates, servers=3, preemptive=True).solve().mean
    numbers = [erlang_c_number(load, 3) for load in (0.5, 1.5)]
    assert np.cumsum([mean[f"number_{c}"] for c in rates]) == pytest.approx(numbers, rel=1e-6)


@pytest.mark.parametrize("preemptive", [False, True])
def test_classes_of_equal_priority_wait_alike(preemptive):
    model = queues.priority_queue(
        arrivals={"a": 1, "b": 1, "c": 2},
        priorities={"a": 0, "b": 1, "c": 1},
        abandonment_rates=0.5,
        waiting_room=1,
        preemptive=preemptive,
    )
    mean = model.with_parameters(k=2, s=2).solve().mean
    together = queues.erlang_a(4, 2, 0.5, waiting_room=2).solve().mean
    for name in ("number", "wait", "blocking", "abandoned", "utilization"):
        assert mean[name] == pytest.approx(together[name])
    assert mean["wait_a"] < mean["wait_b"] == pytest.approx(mean["wait_c"])
    assert mean["number_c"] == pytest.approx(2 * mean["number_b"])
    assert mean["wait_b"] * 0.5 == pytest.approx(mean["abandoned_b"] / (1 - mean["blocking_b"]))


def test_priorities_that_have_no_chain_here():
    two = {"a": 0.2, "b": 0.2}
    with pytest.raises(mc.InputError, match="order, and there is no limit"):
        queues.priority_queue(arrivals=two, priorities={"a": 0, "b": 0})
    with pytest.raises(mc.LimitError, match="40 customers of 2 kinds"):
        queues.priority_queue(arrivals=two, priorities={"a": 0, "b": 0}, waiting_room=40)
    with pytest.raises(mc.InputError, match="phase-type service and several servers"):
        queues.priority_queue(arrivals=two, service=E2, preemptive=True).with_parameters(s=2)
    with pytest.raises(mc.InputError, match=r"unstable.*utilization of 1.2"):
        queues.priority_queue(arrivals=two).with_parameters(lam_b=1).solve()


@pytest.mark.slow
def test_variances_of_a_network_against_simulation():
    routing = {"a": {"b": 0.6, "c": 0.2}, "b": {"b": 0.1, "c": 0.5}, "c": {"a": 0.3}}
    servers, capacities = {"a": 2, "b": 1, "c": 1}, {"a": 4, "b": 2, "c": 2}
    result = queues.network(
        arrivals={"a": 2},
        service={"a": 1.5, "b": E2, "c": 1.5},
        routing=routing,
        servers=servers,
        capacities=capacities,
        when_full={"a": "lose"},
        abandonment_rates={"a": 0.5},
    ).solve()
    batches = Simulation(
        1,
        [("a", 0, exponential(2))],
        {("a", 0): exponential(1.5), ("b", 0): erlang, ("c", 0): exponential(1.5)},
        servers,
        routing=routing,
        capacities=capacities,
        patience={"a": 0.5},
        losing={"a"},
    ).batches(300, 80)
    assert_agrees(result, "sojourn", batches, "stayed", "left")
    assert_agrees(result, "throughput", batches, "served", "time")
    assert_agrees(result, "blocking", batches, "lost", "arrivals")
    assert_agrees(result, "abandoned", batches, "abandoned", "arrivals")
    for x in "abc":
        assert_agrees(result, f"wait_{x}", batches, ("waited", x, 0), ("visits", x, 0))


@pytest.mark.slow
@pytest.mark.parametrize("preemptive", [False, True])
def test_variances_of_priorities_against_simulation(preemptive):
    result = queues.priority_queue(
        arrivals={0: 2, 1: 1},
        service={0: E2, 1: 1},
        servers=2,
        preemptive=preemptive,
        waiting_room=3,
    ).solve()
    batches = Simulation(
        2,
        [("", 0, exponential(2)), ("", 1, exponential(1))],
        {("", 0): erlang, ("", 1): exponential(1)},
        {"": 2},
        capacities={"": 5},
        preemptive=preemptive,
    ).batches(300, 80)
    assert_agrees(result, "sojourn", batches, "stayed", "left")
    for c in (0, 1):
        assert_agrees(result, f"wait_{c}", batches, ("waited", "", c), ("visits", "", c))
