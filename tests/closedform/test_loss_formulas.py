import math

import pytest
import sympy
from sympy import Rational

import closedform as cf
import markovclt as mc
from markovclt import efficiency, queues
from tests.closedform.helpers import INLINE, same

ESTIMATORS = ["natural", "simple", "time_congestion", "indirect", "combination"]


@pytest.fixture(scope="module")
def any_size():
    return cf.loss_estimators()


def assert_agrees(value_of, numeric):
    for name in ESTIMATORS:
        assert value_of(f"variance_{name}") == pytest.approx(numeric.variance[name], rel=1e-8)
    for name in ("blocking", "weight", "correlation"):
        assert value_of(name) == pytest.approx(getattr(numeric, name), rel=1e-8)


@pytest.mark.parametrize(("servers", "room"), [(1, 0), (3, 0), (1, 4), (3, 2)])
def test_given_sizes_match_the_numbers(servers, room):
    values = cf.loss_estimators(servers, room, **INLINE).at(lam=3.5, mu=1.25)
    numeric = efficiency.loss_estimators(3.5, servers, service_rate=1.25, waiting_room=room)
    assert_agrees(lambda name: float(values[name]), numeric)


@pytest.mark.parametrize(("lam", "servers"), [(140, 100), (80, 100), (1, 30), (400, 300)])
def test_the_sums_match_the_numbers(any_size, lam, servers):
    numeric = efficiency.loss_estimators(lam, servers)
    assert_agrees(lambda name: any_size.function(name)(lam=lam, mu=1, s=servers), numeric)


@pytest.mark.slow
def test_the_sums_are_the_formulas_for_a_given_size(any_size):
    unrolled, given = any_size.at(s=3), cf.loss_estimators(3)
    assert list(unrolled) == list(given)
    assert all(unrolled[name] == given[name] for name in given if name != "correlation")
    whole = any_size["variance_indirect"].subs({"lam": 2, "mu": 1, "s": 2})
    assert float(whole.doit()) == pytest.approx(17 / 125)


@pytest.mark.slow
def test_exact_values_for_a_hundred_servers(any_size):
    assert float(any_size.at(lam=140, mu=1, s=100)["correlation"]) == pytest.approx(-0.7140993501)


def test_a_fraction_of_a_server_is_refused(any_size):
    with pytest.raises(mc.InputError, match="whole number"):
        any_size.function("blocking")(lam=1, mu=1, s=2.5)
    with pytest.raises(mc.InputError, match="whole number"):
        any_size.at(s=2.5)
    with pytest.raises(mc.InputError, match="needs a number of servers"):
        cf.loss_estimators(waiting_room=2)


def test_erlang_b():
    a = sympy.Symbol("a")
    assert same(cf.erlang_b(2)["blocking"], a**2 / 2 / (1 + a + a**2 / 2))
    assert cf.erlang_b().function("blocking")(a=143, s=144) == pytest.approx(0.0596225332)


@pytest.mark.slow
def test_uniformized_formulas_match_a_uniformized_chain():
    chain = queues.mmsk(5, servers=3, waiting_room=1).chain().uniformized(8)
    numeric = chain.clt(
        {
            "natural": mc.event_rate("loss") / mc.event_rate("arrival"),
            "simple": mc.event_rate("loss") * 8 / 5,
            "indirect": 1 - mc.time_average("min(n, 3)") / 5,
        }
    )
    values = cf.loss_estimators(3, 1, uniformized=True).at(lam=5, mu=1)
    for name, variance in numeric.variance.items():
        assert float(values[f"variance_{name}"]) == pytest.approx(variance)
    assert float(values["correlation"]) == pytest.approx(numeric.correlation[0, 2])


@pytest.mark.parametrize("servers", [1, 2, 5])
def test_heavy_load_limits(servers):
    assert cf.heavy_load_correlation(servers, **INLINE) == -1 / sympy.sqrt(2)
    assert cf.heavy_load_correlation(servers, uniformized=True, **INLINE) == -1


def test_the_general_limit_is_approached_by_phase_type_queues():
    limit = cf.heavy_load_limit().at(cs2=3, m2=Rational(3, 2), m3=3)["correlation"]
    numeric = efficiency.loss_estimators(1e5, 2, arrival_scv=0.5, service_scv=3)
    assert numeric.correlation == pytest.approx(float(limit), rel=1e-4)


def test_balanced_hyperexponential_matches_the_distribution():
    values, law = cf.balanced_hyperexponential().at(mean=2, scv=10), queues.distribution(2, 10)
    assert float(values["p"]) == pytest.approx(law.initial[0])
    assert [float(values["rate_1"]), float(values["rate_2"])] == pytest.approx(law.exit_rates)


def test_the_general_combination_matches_a_loss_model():
    numeric = efficiency.loss_estimators(12, 10)
    variance = numeric.variance
    r = math.sqrt(variance["indirect"] / variance["natural"])
    values = cf.combination().at(r=r, rho=numeric.correlation, V_Y=variance["indirect"])
    assert float(values["weight"]) == pytest.approx(numeric.weight)
    assert float(values["least_variance"]) == pytest.approx(variance["combination"])
