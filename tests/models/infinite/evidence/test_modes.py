import numpy as np
import pytest

import markovclt as mc
from tests.models.infinite.evidence.networks import modes_of, network

SECOND_STATION = [("a > 0", 1, "a- b+"), ("b > 0", 2, "b-")]


def seeds(quick, in_all):
    return [pytest.param(k, marks=[pytest.mark.slow] * (k >= quick)) for k in range(in_all)]


def hill(name, half):
    return f"{name}^4 / ({half}^4 + {name}^4)"


def decay(names):
    return [(True, name, f"{name}-") for name in names]


def holds(points, mode, share=0.1):
    return (np.abs(points - mode) <= 20 + share * np.abs(mode) + 3 * np.sqrt(np.abs(mode))).all(1)


def switch(**start):
    rules = [(True, f"1 + 200 * {hill(u, 45)}", f"{v}+") for u, v in ("ab", "ba")]
    return network(rules + decay("ab"), "ab", **start)


def shortest_queue(load):
    rules = [("a <= b", 2 * load, "a+"), ("a > b", 2 * load, "b+")]
    return network([*rules, ("a > 0", 1, "a-"), ("b > 0", 1, "b-")], "ab")


def priorities(load):
    rules = [(True, load / 2, "a+"), (True, load / 2, "b+")]
    return network([*rules, ("a > 0", 1, "a-"), ("a == 0 and b > 0", 1, "b-")], "ab")


def polling(load):
    rules = [(True, load / 2, "a+"), (True, load / 2, "b+")]
    rules += [("g == 0 and a > 0", 1, "a-"), ("g == 1 and b > 0", 1, "b-")]
    return network([*rules, ("(b if g else a) == 0", 2, {"g": "1 - g"})], "ab", g=0)


def retrials(load):
    rules = [("g == 0", load, "g+"), ("g == 1", load, "a+"), ("g == 0", "a / 2", "g+ a-")]
    return network([*rules, ("g == 1", 1, "g- b+"), ("b > 0", 2, "b-")], "ab", g=0)


def rybko_stolyar(load):
    """Each station has load 0.1 + load / 2, but b and d are never served at once."""
    rules = [(True, 1, "a+"), ("a > 0 and d == 0", 10, "a- b+"), ("b > 0", 2 / load, "b-")]
    rules += [(True, 1, "c+"), ("c > 0 and b == 0", 10, "c- d+"), ("d > 0", 2 / load, "d-")]
    return network(rules, "abcd")


def test_the_far_mode_of_a_switch_is_found_and_always_alike():
    points = modes_of(switch())
    assert holds(points, [200, 200]).tolist() == [True]
    assert np.array_equal(points, modes_of(switch()))


def test_the_near_mode_is_found_from_a_far_start():
    assert holds(modes_of(switch(a=60, b=60)), [1, 1]).any()


@pytest.mark.parametrize("seed", seeds(2, 8))
def test_the_modes_of_a_random_gene_network_are_those_of_its_mean_field(seed):
    random = np.random.default_rng(seed)
    names = "abcd"[: 2 + seed % 3]
    count = len(names)
    scale = 10 ** random.uniform(1.7, 4.5) * random.uniform(1, 3, count)
    speed, half = 10 ** random.uniform(-2, 1, count), random.uniform(0.2, 0.5, (count, count))
    # Either each gene represses the others, or each activates itself and may repress the next.
    effect = np.eye(count) - 1
    if seed % 2:
        effect = np.eye(count) - np.eye(count, k=1) * (random.random((count, count)) < 0.5)
    rules = []
    for i, name in enumerate(names):
        factors = [
            f"({int(effect[i, j] < 0)} + {effect[i, j]} * {hill(other, half[i, j] * scale[j])})"
            for j, other in enumerate(names)
            if effect[i, j]
        ]
        rules.append((True, f"{speed[i] * scale[i]} * (0.02 + {'*'.join(factors)})", f"{name}+"))
        rules.append((True, f"{speed[i]} * {name}", f"{name}-"))
    x = random.random((300, count))
    for _ in range(1500):
        active = x[:, None] ** 4 / (half**4 + x[:, None] ** 4)
        x += 0.2 * (0.02 + np.where(effect, (effect < 0) + effect * active, 1).prod(axis=2) - x)
    modes = np.unique(x.round(3), axis=0) * scale

    points = modes_of(network(rules, names))
    assert all(holds(points, mode, 0.15).any() for mode in modes if mode.max() > 30)
    assert (points <= 1.3 * modes.max(axis=0) + 40).all()


@pytest.mark.parametrize(
    ("rules", "names", "start", "mode"),
    [
        pytest.param(
            [(True, "30 if 300 < a < 500 else 0.5", "a+"), *SECOND_STATION],
            *("ab", {}, [500, 0]),
            id="between thresholds",
        ),
        pytest.param(
            [
                *[(True, f"1 + 1000 * {hill('c', 450)}", f"{v}+ c+") for v in "ab"],
                *[(True, v, f"{v}- c-") for v in "ab"],
            ],
            *("abc", {}, [1000, 1000, 2000]),
            id="with a total",
        ),
        pytest.param(
            [
                *[("g == 0", f"0.01 + 100 * {hill('b', 2000)}", "g+"), ("g == 1", 20, "g-")],
                *[(True, "6000 * g", "a+"), (True, "a", "b+"), *decay("ab")],
            ],
            *("ab", {"g": 0}, [4980, 4980]),
            id="through a promoter",
        ),
        pytest.param(
            [
                *[(True, 500, "a+"), (True, f"max(500 + a, 0) + 300 * {hill('b', 100)}", "a-")],
                *[(True, f"1 + 300 * {hill('a', 100)}", "b+"), *decay("b")],
            ],
            *("ab", {}, [-296, 297]),
            id="below zero",
        ),
    ],
)
def test_a_hidden_mode(rules, names, start, mode):
    assert holds(modes_of(network(rules, names, **start)), mode).any()


@pytest.mark.slow
def test_a_hidden_oscillation():
    awake = hill("(a + b + c)", 150)
    rules = [
        (True, f"1 + (3150 - 3000 * {hill(u, 300)}) * {awake}", f"{v}+")
        for u, v in ("ab", "bc", "ca")
    ]
    assert modes_of(network(rules + decay("abc"), "abc")).sum(axis=1).max() > 1500


def test_a_rare_outage_has_a_long_tail():
    rules = [(True, 0.5, "a+"), ("a > 0 and g == 0", 1, "a- b+"), ("b > 0", 2, "b-")]
    rules += [("g == 0", 1e-17, "g+"), ("g == 1", 0.005, "g-")]
    # An outage of mean length adds 100.
    assert 400 < modes_of(network(rules, "ab", g=0))[:, 0].max() < 2500


def test_states_that_cannot_be_reached_count_for_nothing():
    barred = [("a != 100", "0.5 if a < 200 else 3", "a+"), *SECOND_STATION]
    tied = [(True, 2, {"a": "a + 1", "b": "b + (a >= 3)"})]
    tied.append(("a", "a - b", {"a": "a - 1", "b": "max(b - 1, 0)"}))
    assert modes_of(network(barred, "ab")).shape == modes_of(network(tied, "ab")).shape == (0, 2)


@pytest.mark.parametrize("family", [shortest_queue, priorities, polling, retrials, rybko_stolyar])
@pytest.mark.parametrize(
    ("low", "high"), [(0.7, 1.3), pytest.param(0.99, 1.05, marks=pytest.mark.slow)]
)
def test_queues_have_no_far_mode_until_they_are_overloaded(family, low, high):
    assert not len(modes_of(family(low)))
    with pytest.raises(mc.InputError, match="is unstable: in a simulation"):
        modes_of(family(high))


def test_instability_beyond_a_far_threshold():
    with pytest.raises(mc.InputError, match="is unstable"):
        modes_of(network([(True, "0.5 if a < 1e8 else 1.5", "a+"), *SECOND_STATION], "ab"))


@pytest.mark.parametrize("seed", seeds(1, 8))
def test_a_random_modulated_jackson_network_is_judged_by_its_traffic_equations(seed):
    random = np.random.default_rng(seed)
    names = "abc"[: random.integers(2, 4)]
    routing = random.dirichlet(np.ones(len(names) + 1), len(names))
    arrivals, loads = random.uniform(0.1, 1, len(names)), random.uniform(0.3, 0.97, len(names))
    if overloaded := seed % 2:
        loads[0] = random.uniform(1.05, 1.5)
    service = np.linalg.solve(np.eye(len(names)) - routing[:, :-1].T, arrivals) / loads
    switching = 10 ** random.uniform(-2.5, 0)
    rules = [(True, switching, {"g": "1 - g"})]
    for i, v in enumerate(names):
        rules.append((True, f"{arrivals[i]} * (0.5 + g)", f"{v}+"))
        for share, w in zip(routing[i], [*names, ""], strict=True):
            rules += [(f"{v} > 0", service[i] * share, f"{v}- {w and w + '+'}")] * (v != w)
    model = network(rules, names, g=0)
    if overloaded:
        with pytest.raises(mc.InputError, match="is unstable"):
            modes_of(model)
    else:
        assert modes_of(model).max(initial=0) < 30 * service.sum() / switching
