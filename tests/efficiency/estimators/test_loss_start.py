import math
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, linalg, stats

import closedform
import markovclt as mc
from markovclt.efficiency import loss_estimators
from markovclt.efficiency.estimators import loss_start


def test_one_server_by_hand():
    """The chance of being busy is B (1 − exp(−(λ + μ) t)), and both estimators are linear in it."""
    lam, mu, epsilon = 0.5, 2.0, 0.1
    result, blocking = loss_estimators(lam, 1, service_rate=mu), lam / (lam + mu)
    lacking = blocking / (lam + mu)
    assert result.initial_bias == approx({"natural": -lacking, "indirect": lacking * mu / lam})
    rule = pickle.loads(pickle.dumps(result)).warm_up(epsilon)
    assert rule["time"] == approx(-math.log(epsilon) / mu)
    assert rule["shortfall"] == approx(share := math.exp(-(lam + mu) * rule["time"]))
    assert rule["bias"] == approx({k: share * v for k, v in result.initial_bias.items()})


@pytest.mark.parametrize(("arrival_scv", "service_scv"), [(1, 5), (3, 1), (0.4, 0.5)])
def test_the_rule_is_exact_if_the_servers_never_run_out(arrival_scv, service_scv):
    result = loss_estimators(
        0.02, 8, service_rate=2, arrival_scv=arrival_scv, service_scv=service_scv
    )
    assert result.warm_up(0.03)["shortfall"] == approx(0.03)
    assert result.initial_bias["indirect"] == approx((1 + service_scv) / 4)


@pytest.mark.parametrize("phases", [3, 60])
def test_the_rule_for_erlang_service(phases):
    time = loss_start.rule_of_thumb(mc.queues.distribution(4, 1 / phases), 0.02)
    assert integrate.quad(stats.gamma(phases, scale=4 / phases).sf, time, 99)[0] == approx(0.08)


def test_a_waiting_room_against_the_matrix_exponential():
    rule = loss_estimators(3, 2, waiting_room=8).warm_up()
    busy = np.minimum(np.arange(11), 2)
    rates = np.diag([3.0] * 10, 1) + np.diag(busy[1:], -1)
    rates -= np.diag(rates.sum(axis=1))
    limit = linalg.expm(rates * 500)[0]
    gap = linalg.expm(rates * rule["time"])[0] - limit
    assert rule["shortfall"] == approx(-(gap @ busy) / (limit @ busy))
    assert rule["bias"]["natural"] == approx((gap @ linalg.inv(limit - rates))[-1])


def test_a_chain_too_large_to_follow_keeps_the_rule(monkeypatch):
    monkeypatch.setattr(loss_start, "_MOST_WORK", 1)
    result = loss_estimators(2, 2)
    rule = result.to_dict()["warm_up"]
    assert math.isnan(rule["shortfall"]) and rule["time"] == approx(math.log(100))
    assert "too large to follow" in " ".join(str(result).split())


@pytest.mark.parametrize("epsilon", [0, 1, 1e-20, math.nan])
def test_a_share_is_between_0_and_1(epsilon):
    with pytest.raises(mc.InputError, match="epsilon"):
        loss_estimators(1, 1).warm_up(epsilon)


def test_estimating_the_load_of_a_server_that_never_rests():
    """The busy time is then exact, and the counts of arrivals and of services are Poisson."""
    lam, mu = 5, 2
    found = loss_estimators(lam, 1, service_rate=mu, waiting_room=60).estimating
    rate, time = mu**2 / lam**3, mu / lam**2
    for what, variance in {"arrival_rate": rate, "service_time": time, "both": rate + time}.items():
        assert found[what] == approx({"indirect": variance, "combination": variance})


@pytest.mark.parametrize("servers", [3, pytest.param(None, marks=pytest.mark.slow)])
def test_the_formulas_for_an_estimated_load_match_the_numbers(servers):
    formulas = closedform.loss_estimators(servers, time_limit=math.inf)
    values = {"lam": 3.5, "mu": 1.25} | ({} if servers else {"s": 3})
    for what, variances in loss_estimators(3.5, 3, service_rate=1.25).estimating.items():
        name = "variance_modified" if what == "both" else f"variance_estimating_{what}"
        assert formulas.function(name)(**values) == approx(variances["indirect"])
