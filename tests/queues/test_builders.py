import itertools
import math

import pytest
from pytest import approx

import markovclt as mc
from markovclt import queues
from markovclt.efficiency import compare_estimators


def test_mm1k_has_the_truncated_geometric_law():
    weights = [0.8**n for n in range(6)]
    mean = queues.mmsk(0.8, waiting_room=4).solve().mean
    assert mean["blocking"] == approx(weights[-1] / sum(weights))
    assert mean["number"] == approx(sum(n * w for n, w in enumerate(weights)) / sum(weights))
    assert mean["sojourn"] == approx(mean["wait"] + 1)


@pytest.mark.parametrize("servers", [5, pytest.param(100_000, marks=pytest.mark.slow)])
def test_erlang_models_agree_with_the_formulas(servers):
    load = servers - math.sqrt(servers)
    lost = queues.erlang_b(2 * load, servers, service_rate=2).solve().mean
    assert lost["blocking"] == approx(queues.erlang_b_formula(servers, load), rel=1e-10)
    delayed = queues.erlang_c(load, servers).solve().mean
    assert delayed["delayed"] == approx(queues.erlang_c_formula(servers, load), rel=1e-10)
    assert delayed["wait"] == approx(delayed["delayed"] / (servers - load), rel=1e-9)
    # With patience as long as service, Erlang A is M/M/∞.
    patient = queues.erlang_a(1.01 * servers, servers, 1).solve()
    assert patient.mean["number"] == approx(1.01 * servers, rel=1e-10)
    assert patient.variance["number"] == approx(2.02 * servers, rel=1e-9)
    assert patient.mean["abandoned"] == approx(patient.mean["waiting"] / (1.01 * servers))


def test_a_finite_source_with_no_room_is_engset():
    terms = [math.comb(9, n) * 0.3**n for n in range(4)]
    model = queues.finite_source(0.3, 10, servers=3, waiting_room=0)
    assert model.solve().mean["blocking"] == approx(terms[-1] / sum(terms))


def test_phases_that_amount_to_exponential_times_give_mmsk():
    service = queues.PhaseType([0.3, 0.7], [[-3, 1], [5, -7]])
    arrivals = queues.mmpp([4, 4], [[-1, 1], [2, -2]])
    ours = queues.phase_type_queue(arrivals, service, servers=3, waiting_room=2).solve()
    plain = queues.mmsk(4, service_rate=2, servers=3, waiting_room=2).solve()
    assert ours.mean == approx(plain.mean)
    assert ours.covariance == approx(plain.covariance)


@pytest.mark.parametrize("scv", [0.4, 4])
def test_pollaczek_khinchine(scv):
    mean = queues.phase_type_queue(0.5, queues.distribution(1, scv)).solve().mean
    assert mean["wait"] == approx((1 + scv) / 2, rel=1e-9)


def test_blocking_is_insensitive_to_the_service_distribution():
    model = queues.phase_type_queue(3, queues.distribution(1, 0.3), servers=4, waiting_room=0)
    assert model.solve().mean["blocking"] == approx(queues.erlang_b_formula(4, 3))


def test_a_renewal_stream_has_its_own_counting_variance():
    model = queues.phase_type_queue(queues.distribution(0.5, 0.3), 1, waiting_room=1)
    result = model.with_parameters(lam=6).with_measures({"A": "event_rate(arrival)"}).solve()
    assert (result.mean["A"], result.variance["A"]) == approx((6, 6 * 0.3))


def test_servers_are_counted_by_phase():
    times = queues.distribution(1, 10)
    model = queues.phase_type_queue(times, times, servers=100, waiting_room=0)
    assert len(model.chain().states) == 10_302


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "stations", "mean", "variance"),
    [(300, 2, 18, 92252.7805), (30, 3, 23.99579067, 57614.3636)],
)
def test_tandem_reference_values(size, stations, mean, variance):
    result = queues.tandem(0.9, [1] * stations, capacities=size - 1).solve()
    assert result.diagnostics["states"] == size**stations
    assert (result.mean["number"], result.variance["number"]) == approx((mean, variance), rel=2e-9)


def test_a_tandem_line_with_room_everywhere_is_a_jackson_network():
    mean = queues.tandem(0.3, [1, 0.5], servers=[1, 2]).solve().mean
    second = 0.6 + queues.erlang_c_formula(2, 0.6) * 0.6 / 1.4
    assert mean["number"] == approx(0.3 / 0.7 + second, rel=1e-9)


def test_a_loss_network_with_fixed_routes_has_product_form():
    model = queues.loss_network(
        {"voice": 2, "video": 0.5},
        {"a": 5, "b": 3},
        {"voice": [["a", "b"]], "video": [["a", "a"]]},
        service_rate={"voice": 1, "video": 0.25},
    )

    def weight(a, b):
        pairs = itertools.product(range(6), repeat=2)
        fitting = ((i, j) for i, j in pairs if i + 2 * j <= a and i <= b)
        return sum(2**i / math.factorial(i) * 2**j / math.factorial(j) for i, j in fitting)

    mean = model.solve().mean
    assert mean["blocking_voice"] == approx(1 - weight(4, 2) / weight(5, 3))
    assert mean["blocking_video"] == approx(1 - weight(3, 3) / weight(5, 3))


def test_the_triangle_against_a_chain_written_by_hand():
    rates, capacity, reserved = (2, 1, 3), 3, 1

    def step(calls):
        free = [capacity - calls[i] - sum(calls[3:]) + calls[3 + i] for i in range(3)]

        def changed(k, by):
            return tuple(n + by * (j == k) for j, n in enumerate(calls))

        for i, rate in enumerate(rates):
            if free[i]:
                yield changed(i, 1), rate, "arrival"
            elif all(free[j] > reserved for j in range(3) if j != i):
                yield changed(3 + i, 1), rate, "arrival"
            else:
                yield calls, rate, ("arrival", "loss")
        yield from ((changed(k, -1), n) for k, n in enumerate(calls) if n)

    blocking = {"B": mc.event_rate("loss") / mc.event_rate("arrival")}
    expected = mc.Chain.from_rules((0,) * 6, step).clt(blocking)
    model = queues.triangle_network(rates, capacity, reservation=reserved)
    both = {"natural": "blocking", "indirect": "1 - carried * mu / (lam_1 + lam_2 + lam_3)"}
    ours = compare_estimators(model, measures=both)
    assert ours.mean == approx(expected.mean["B"])
    assert ours.variance["natural"] == approx(expected.variance["B"])


@pytest.mark.slow
def test_the_size_of_the_triangle():
    assert len(queues.triangle_network(12, 14).chain().states) == 382_096


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: queues.mmsk(0), "arrival rate must be a positive"),
        (lambda: queues.mmsk(1, servers=2.5), "servers must be a whole"),
        (lambda: queues.mmsk(1, waiting_room=-1), "waiting room"),
        (lambda: queues.phase_type_queue(1, queues.distribution(1, 0)), "simulate"),
        (lambda: queues.phase_type_queue(1, queues.distribution(1, 0.1), servers=100), "limit"),
        (lambda: queues.tandem(1, 2), "a service rate per station"),
        (lambda: queues.tandem(1, [2, 2], capacities=[3]), "Give 2"),
        (lambda: queues.loss_network({"x": 1}, {"a": 2}, {"x": [["b"]]}), "no capacity"),
        (lambda: queues.loss_network({"x": 1}, {"a": 2}, {"x": ["a"]}), "list of lists"),
        (lambda: queues.loss_network({"x y": 1}, {"a": 2}, {"x y": [["a"]]}), "letters"),
    ],
)
def test_bad_input_is_explained(build, message):
    with pytest.raises(mc.MarkovCLTError, match=message):
        build()
