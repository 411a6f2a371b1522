"""The engine of networks, against a chain that lists every customer."""

import random
import warnings

import pytest

import markovclt as mc
from markovclt import queues
from markovclt.queues.stations.assembly import build_network
from markovclt.queues.stations.layout import Network, Route, Station, Stream, Visit
from tests.queues.listed_customers import ListedChain


def random_network(seed):
    rng = random.Random(seed)
    names = "abc"[: rng.choice([1, 2, 2, 3])]
    classes = ["x", "y", "z"][: rng.choice([1, 2, 2, 3] if len(names) == 1 else [1, 1, 2])]

    def time():
        rate = rng.choice([1, 1.5, 2])
        return rng.choice([rate] * 6 + [queues.distribution(1 / rate, c) for c in (0.5, 3)])

    stations = []
    for name in names:
        servers = rng.choice([1, 1, 2, 2, None])
        room = rng.choice(
            [{"capacity": rng.randint(1, 3)}, {"waiting_room": rng.randint(0, 2)}, {}]
        )
        stations.append(
            Station(
                name,
                servers,
                **(room if servers or "capacity" in room else {}),
                loses=rng.random() < 0.2,
                holds_own=rng.random() < 0.4,
                preemption=rng.choice([None, None, "resume", "resample"]),
            )
        )
    stations = [s if not s.loses else Station(**vars(s) | {"holds_own": False}) for s in stations]
    keys, visits = [(name, kind) for name in names for kind in classes], []
    for key in keys:
        targets = rng.sample(keys, min(rng.randint(0, 2), len(keys)))
        routes = [Route(*target, rng.choice([0.2, 0.4])) for target in targets]
        visit = Visit(*key, time(), routes, rng.randint(0, 1), rng.choice([None, 0.7]))
        twin = visits and visits[-1].station == key[0] and rng.random() < 0.2
        visits.append(Visit(**vars(visits[-1]) | {"customer_class": key[1]}) if twin else visit)
    streams = [
        Stream(
            *key,
            rng.choice([time(), 0.8, 1.1, queues.mmpp([0.2, 2], [[-1, 1], [2, -2]])]),
            rng.choice([{1: 1}, {1: 1}, {1: 1}, {0: 0.2, 1: 0.3, 3: 0.5}]),
            rng.choice([(), (), (), (0, 0.5), (0.1, 0.3, 1), (0, 1, 0.5)]),
        )
        for key in rng.sample(keys, rng.randint(min(2, len(keys)), min(3, len(keys))))
    ]
    finite = all(s.capacity or s.waiting_room is not None for s in stations)
    capacity = None if finite and rng.random() < 0.7 else rng.randint(2, 4)
    return Network("random", stations, visits, streams, capacity=capacity, measures="all")


def expected(chain, measure):
    stem, _, name = measure.partition("_")
    stations = [s for s in chain.network.stations if name in ("", s.name)]

    def at_stations(event):
        return chain.events(*(f"{event}_{s.name}" for s in stations))

    def customers(test=lambda customer: True):
        return chain.customers(name or None, test)

    def own(event):
        return at_stations(event) if name else chain.events(event)

    if stem == "utilization":
        mean, variance = chain.ratio(customers(lambda c: c.started is not None and not c.bound_for))
        return mean / stations[0].servers, variance / stations[0].servers ** 2
    parts = {
        "number": lambda: [customers()],
        "waiting": lambda: [customers(lambda c: c.started is None)],
        "held": lambda: [customers(lambda c: c.bound_for is not None)],
        "sojourn": lambda: [customers(), own("admission")],
        "wait": lambda: [customers(lambda c: c.started is None), own("admission")],
        "throughput": lambda: [own("service" if name else "departure")],
        "blocking": lambda: [at_stations("loss"), own("arrival")],
        "baulked": lambda: [at_stations("baulk"), own("arrival")],
        "abandoned": lambda: [at_stations("abandonment"), own("arrival")],
    }
    return chain.ratio(*parts[stem]())


def compare(network, most_states):
    """How the network fared: it agreed, deadlocked, was refused, or was too large to list."""
    try:
        model = build_network(network)
    except mc.InputError as error:
        assert "pre-emption at station" in str(error)
        return "refused"
    chain = ListedChain(network, most_states)
    if chain.states is None:
        return "large"
    if not chain.can_always_empty():
        with pytest.raises(mc.InputError, match="can deadlock"):
            model.solve()
        return "deadlocked"
    with warnings.catch_warnings(action="ignore"):
        result = model.solve()
    for measure in model.measures:
        found = result.mean[measure], result.variance[measure]
        assert found == pytest.approx(expected(chain, measure), rel=1e-7, abs=1e-9), measure
    return "agreed"


@pytest.mark.slow
def test_random_networks_agree_with_a_chain_that_lists_every_customer():
    outcomes = [compare(random_network(seed), 60) for seed in range(2, 30)]
    assert outcomes.count("agreed") >= 14
    assert "deadlocked" in outcomes


E2, H2 = queues.distribution(1, 0.5), queues.distribution(1, 3)


def one_station(station, services, priorities, patience=None):
    visits = [
        Visit("a", c, s, (), p, patience)
        for c, s, p in zip("xyz", services, priorities, strict=False)
    ]
    return [station], visits, [Stream(*visit.key, 0.7) for visit in visits]


def cycle(patience, servers=1, **stream):
    return (
        [Station(name, servers, waiting_room=1) for name in "ab"],
        [
            Visit("a", "", 1, [Route("b", "", 0.6)], abandonment_rate=patience),
            Visit("b", "", 2, [Route("a", "", 0.5)]),
        ],
        [Stream("a", "", 1, **stream)],
    )


CASES = {
    "the longest held goes first": (
        [Station("a", capacity=1), Station("b", 2, capacity=2), Station("c", capacity=1)],
        [
            Visit("a", "", 1, [Route("c", "", None)]),
            Visit("b", "", 2, [Route("c", "", 0.7)]),
            Visit("c", "", 1),
        ],
        [Stream("a", "", 1), Stream("b", "", 2)],
    ),
    "a free place goes round a cycle": cycle(0.5, servers=2),
    "baulking keeps a cycle from filling": cycle(None, baulking=(0, 1)),
    "a station holds its own": (
        [Station("a", 2, waiting_room=1, holds_own=True)],
        [Visit("a", "", 1, [Route("a", "", 0.5)], abandonment_rate=1)],
        [Stream("a", "", E2, {0: 0.2, 2: 0.3, 4: 0.5}, (0.1, 0.5))],
    ),
    "baulking bounds a line only where all baulk": (
        [Station("a")],
        [Visit("a", "x", 1), Visit("a", "y", 2, abandonment_rate=1)],
        [Stream("a", "x", 1, baulking=(0, 1, 0, 0, 1)), Stream("a", "y", 1, baulking=(0, 0, 1))],
    ),
    "ties are displaced last in, first out": one_station(
        Station("a", 2, capacity=3, preemption="resume"), [1, 2, 3], [0, 1, 1], 0.5
    ),
    "a service resumes": one_station(
        Station("a", capacity=3, preemption="resume"), [1, E2], [0, 1], 0.5
    ),
    "a service starts afresh": one_station(
        Station("a", capacity=2, preemption="resample"), [1, H2, 2], [0, 1, 1], 0.5
    ),
    "the worst priority is displaced": one_station(
        Station("a", 2, capacity=3, preemption="resume"), [E2, 1, 2], [0, 1, 2]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_delicate_rules(case):
    assert compare(Network("case", *CASES[case], measures="all"), 400) == "agreed"


def test_classes_that_behave_alike_share_an_unlimited_queue():
    stations = [Station("a", waiting_room=1), Station("b")]
    visits = [Visit("a", c, rate, [Route("b", c, None)]) for c, rate in (("x", 1), ("y", 2))]
    streams = [Stream("a", c, 0.2) for c in "xy"]

    def built(rate):
        last = [Visit("b", "x", 3), Visit("b", "y", rate)]
        return build_network(Network("two", stations, [*visits, *last], streams))

    assert built(3).rule_set.unbounded == ("n_b",)
    with pytest.raises(mc.InputError, match=r"wait at station 'b' differ.*no limit"):
        built(4)


@pytest.mark.parametrize(
    "difference", [{"abandonment_rate": 1}, {"priority": 1}, {"routes": [Route("a", "x", 0.5)]}]
)
def test_classes_that_differ_in_one_way_stay_apart(difference):
    visits = [Visit("a", "x", 1), Visit("a", "y", 1, **difference)]
    streams = [Stream("a", c, 1) for c in "xy"]
    model = build_network(Network("two", [Station("a", capacity=3)], visits, streams))
    assert {"mu_a_x", "mu_a_y"} <= set(model.parameters)


def test_a_batch_larger_than_the_room_counts_each_admission():
    parts = [Station("a", capacity=2)], [Visit("a", "", 1)], [Stream("a", "", 1, {6: 1})]
    model = build_network(Network("one", *parts, measures=["sojourn", "blocking"]))
    with warnings.catch_warnings(action="error"):
        mean = model.solve().mean
    # The chances of 0, 1 and 2 customers are 1/4, 1/4 and 1/2.
    assert mean == pytest.approx({"sojourn": 1.25 / 0.75, "blocking": 1 - 0.75 / 6})
    assert model.with_parameters(K_a=3).solve().mean["blocking"] == pytest.approx(1 - 0.875 / 6)


def test_fixed_sizes_are_not_parameters_and_capped_batches_count_no_losses():
    parts = [Station("a", 2, waiting_room=1)], [Visit("a", "", 1)]
    streams = [Stream("a", "", 1, {1: 0.5, 3: 0.5}, capped=True)]
    model = build_network(Network("one", *parts, streams, fixed_sizes=True))
    assert set(model.parameters) == {"lam_a", "mu_a"}
    assert "blocking" not in model.measures
    chain = ListedChain(Network("one", *parts, [Stream("a", "", 1, {1: 0.5, 7: 0.5})]), 10)
    assert model.solve().variance["sojourn"] == pytest.approx(expected(chain, "sojourn")[1])


@pytest.mark.slow
def test_too_many_rules_are_refused():
    routing = {i: dict.fromkeys(range(8), 0.1) for i in range(8)}
    with pytest.raises(mc.LimitError, match="100,000 rates, conditions and changes"):
        queues.network(
            arrivals={0: 1}, service=dict.fromkeys(routing, 1), routing=routing, capacities=2
        )
    stream = Stream("a", "", 1, {1001: 1})
    with pytest.raises(mc.LimitError, match="batch of 1,001"):
        build_network(Network("big", [Station("a")], [Visit("a", "", 1)], [stream]))
    with pytest.raises(mc.LimitError, match="more than 100 held customers"):
        build_network(Network("big", *cycle(1, servers=60)))
