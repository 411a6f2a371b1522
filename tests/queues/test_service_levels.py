"""Service levels against closed forms, chains, limits and simulated days."""

import decimal
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import markovclt as mc
from markovclt import queues
from markovclt.queues import service_level, service_levels
from tests.queues import service_days
from tests.queues.service_references import NAMES, extrapolated, patient

LEVEL = "service_level"
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::markovclt.ModelWarning")


def close(expected, rel=1e-13):
    return pytest.approx(expected, rel=rel, abs=0)


def moments(result, name=LEVEL):
    return result.mean[name], result.variance[name]


def assert_within_its_errors(centre):
    result, exact = service_level(*centre), patient(*centre)
    assert moments(result) == close(exact)
    errors = (result.diagnostics[key][LEVEL] for key in ("mean_error", "variance_error"))
    for found, value, error in zip(moments(result), exact, errors, strict=True):
        assert abs(found - value) <= error <= 1e-12 * value


@pytest.mark.parametrize(
    ("centre", "expected"),
    [
        ((1 / 2, 1, 1), (0.696734670144, 1.96392124628)),
        ((2.4, 3, 0.5), (0.520549106615, 2.77931481358)),
        ((10 / 3, 14, 1 / 3, 1 / 3), (0.888350019179, 0.815127422635)),
        ((95, 100, 0.1), (0.69281839028, 1.65093738139)),
    ],
)
def test_reference_values(centre, expected):
    result = service_level(*centre)
    assert result.names == (LEVEL,) and moments(result) == close(expected, 5e-12)


@pytest.mark.parametrize(
    "centre",
    [
        (0.999999, 1, 0.1),
        (0.999999, 1, 2e8),
        (1e-100, 1, 0),
        (0.5, 1, 1000),
        (20, 200, 0.01),
        (2.4e150, 3, 0.5e-150, 1e150),
        (999.999, 1000, 3),
        pytest.param((9999.99, 10_000, 3), marks=slow),
        pytest.param((99_000, 100_000, 0.001), marks=slow),
    ],
)
def test_extremes_against_the_closed_form(centre):
    assert_within_its_errors(centre)


@pytest.mark.parametrize("count", [2, pytest.param(150, marks=slow)])
def test_random_centres_against_the_closed_form(count):
    rng = np.random.default_rng(count)
    for k in range(count):
        servers, mu = int(10 ** rng.uniform(0, 3)), 10 ** rng.uniform(-6, 6)
        load = 1 - 10 ** rng.uniform(-9, -1) if k % 2 else 10 ** (-rng.uniform(0, 40) / servers)
        within = 10 ** rng.uniform(-6, 2.2) / (servers * mu * (1 - load))
        assert_within_its_errors((load * servers * mu, servers, within, mu))


@pytest.mark.slow
@pytest.mark.parametrize(
    "centre",
    [
        (3, 2, 0.3, 2, 6),
        pytest.param((2.4, 3, 0.5, 1, 0.7), marks=slow),
        pytest.param((8, 4, 0.4, 1, 2), marks=slow),
    ],
)
def test_abandonment_against_a_chain_on_a_grid(centre):
    result, (mean, covariance) = service_level(*centre), extrapolated(*centre, reach=20)
    assert result.names == NAMES
    assert list(result.mean.values()) == close(mean, 2e-5)
    assert result.covariance == close(covariance, 2e-5)


@pytest.mark.parametrize(
    ("lam", "servers", "theta"),
    [(11, 10, 0.5), (2, 1, 1e9), (1, 30, 2), pytest.param(9900, 10_000, 1e-3, marks=slow)],
)
def test_against_erlang_a(lam, servers, theta):
    chain = queues.erlang_a(lam, servers, theta).solve()
    rows = [chain.names.index(name) for name in ("delayed", "abandoned")]
    expected = chain.covariance[np.ix_(rows, rows)] * [[1, -1], [-1, 1]]
    at_once, later = (service_level(lam, servers, within, 1, theta) for within in (0, 0.3))
    assert at_once.covariance[np.ix_([0, 3], [0, 3])] == close(expected, 1e-8)
    assert at_once.mean[LEVEL] == close(1 - chain.mean["delayed"], 1e-8)
    assert moments(later, "abandoned") == close(moments(chain, "abandoned"), 1e-8)


def test_against_erlang_c():
    delayed, variance = moments(queues.erlang_c(7, 5, service_rate=2).solve(), "delayed")
    assert moments(service_level(7, 5, 0, 2)) == close((1 - delayed, variance), 1e-11)


def test_endless_patience_is_no_abandonment():
    result = service_level(95, 100, 0.1, 1, 1e-20)
    for name in NAMES[:3]:
        assert moments(result, name) == close(patient(95, 100, 0.1))


@pytest.mark.parametrize(("lam", "servers"), [(3, 1), (10_001, 10_000)])
def test_servers_who_never_rest_answer_a_poisson_stream(lam, servers):
    result = service_level(lam, servers, 1e300, 1, 1e-9)
    variance = servers / lam**2 + servers**2 / lam**3
    assert moments(result) == close((servers / lam, variance))
    assert moments(result, "abandoned") == close(((lam - servers) / lam, variance))


def test_a_service_level_near_zero_keeps_its_digits():
    """With θ = μ the number present is Poisson, and its chain has a short exact sum."""
    lam, servers = 260, 3
    weights = [Fraction(lam**n, math.factorial(n)) for n in range(servers + 1)]
    head = [sum(weights[: n + 1]) for n in range(servers)]
    # To first order in the level, only the states below s + 1 add to the variation.
    steps = [head[n] / weights[n] for n in range(servers)]
    variation = sum(weights[n] * ((1 - step) ** 2 + step**2) for n, step in enumerate(steps))
    weight = weights[-1]
    for n in range(servers, 3 * servers):
        variation += head[-1] ** 2 * 2 / weight
        weight *= Fraction(lam, n + 1)
    level, variance = moments(service_level(lam, servers, 0, 1, 1))
    assert level == close(float(head[-1]) * math.exp(-lam)) and level < 1e-100
    assert variance == close(float(variation) * math.exp(-lam) / lam, 1e-11)


def test_the_unit_of_time_and_the_decimal_context_change_nothing():
    minutes = service_level(40, 195, 0.5, 0.2, 0.5, horizon=720)
    with decimal.localcontext(prec=3, traps=[decimal.Inexact, decimal.FloatOperation]):
        hours = service_level(2400, 195, Fraction(1, 120), 12, 30, horizon=12)
    assert hours.mean == close(minutes.mean) and 60 * hours.covariance == close(minutes.covariance)
    assert hours.day.interval == close(minutes.day.interval)
    assert 60 * hours.day.shortest_horizon == close(minutes.day.shortest_horizon)


@pytest.mark.parametrize(("centre", "mean"), [((1, 2, 1e6), 1), ((2000, 1000, 0, 1, 1e-3), 0)])
def test_what_is_too_small_says_so(centre, mean):
    with pytest.warns(mc.ModelWarning, match="Too small"):
        result = service_level(*centre, horizon=1e6)
    assert moments(result) == (mean, 0) and LEVEL in result.diagnostics["too_small"]["variance"]
    assert "~0" in str(result) and result.day.doubts and result.day.interval == (mean, mean)


def test_a_poor_quadrature_is_refused(monkeypatch):
    monkeypatch.setattr(service_levels, "_ORDERS", (32, 6))
    with pytest.raises(mc.AccuracyError, match="cannot be trusted"):
        service_level(2.4, 3, 0.5)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"arrival_rate": 3}, mc.InputError, "unstable"),
        ({"arrival_rate": 0.3, "service_rate": 0.1}, mc.InputError, "unstable"),
        ({"arrival_rate": 5, "service_rate": 5 / 3}, mc.InputError, "unstable"),
        ({"arrival_rate": math.nan}, mc.InputError, "arrival rate"),
        ({"servers": 2.5}, mc.InputError, "servers"),
        ({"within": -1}, mc.InputError, "target wait"),
        ({"service_rate": "1"}, mc.InputError, "service rate"),
        ({"abandonment_rate": -1}, mc.InputError, "abandonment rate"),
        ({"horizon": 0}, mc.InputError, "horizon"),
        ({"confidence": 95}, mc.InputError, "confidence"),
        ({"servers": 10**12}, mc.LimitError, "100,000 servers"),
        ({"abandonment_rate": 1e-40}, mc.LimitError, "abandonment rate"),
        ({"arrival_rate": 1e40, "abandonment_rate": 1}, mc.LimitError, "arrival rate"),
        ({"arrival_rate": 1e250, "service_rate": 1e280, "within": 0}, mc.AccuracyError, "unit"),
    ],
)
def test_refusals(changes, error, words):
    with pytest.raises(error, match=words):
        service_level(**{"arrival_rate": 2, "servers": 3, "within": 1} | changes)


def test_it_is_a_result_that_can_be_solved_and_pickled():
    result = service_level(2.4, 3, 0.5)
    assert isinstance(result, mc.Result) and result.solve() is result and result.day is None
    assert "day" not in result.to_dict() and str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.parametrize("centre", [(2.4, 3, 0.5), (2.4, 3, 0.1)])
def test_the_interval_is_that_of_the_matching_beta_law(centre):
    result = service_level(*centre, horizon=400, confidence=0.8)
    mean, variance = moments(result)
    assert result.day.standard_deviation == close(math.sqrt(variance / 400))
    size = mean * (1 - mean) * 400 / variance - 1
    expected = stats.beta(mean * size, (1 - mean) * size).interval(0.8)
    assert result.day.interval == close(expected, 1e-9)


def test_the_interval_at_the_ends_of_its_range():
    assert service_level(2.4, 3, 0.5, horizon=1).day.interval == (0, 1)
    assert service_level(1, 3, 1, horizon=100).day.interval[1] == 1
    day = service_level(2.4, 3, 0.5, horizon=1e14).day
    assert day.interval[1] - day.interval[0] == close(2 * 1.959964 * day.standard_deviation, 1e-6)


@pytest.mark.parametrize(
    ("centre", "reason"),
    [((2.4, 3, 0.5), "memory"), ((2.4, 3, 6), "skewness"), ((1, 1, 0, 1, 100), "callers")],
)
def test_each_doubt_ends_at_the_shortest_horizon(centre, reason):
    shortest = service_level(*centre, horizon=1).day.shortest_horizon
    short, long = (service_level(*centre, horizon=shortest * k) for k in (0.99, 1.01))
    assert [reason in doubt for doubt in short.day.doubts] == [True] and not long.day.doubts
    assert "Do not trust the CLT" in short.diagnostics["notes"][-1]
    assert "Do not trust" not in str(long)


def test_skewness_against_a_tilted_generator():
    """With a target of 0 the measure is one of the chain of counts."""
    lam, servers, theta, n = 4.0, 4, 0.5, np.arange(60)
    result = service_level(lam, servers, 0, 1, theta, horizon=1)
    mean, variance = moments(result)
    earned = (n < servers) - mean
    down = np.minimum(n, servers) + theta * np.maximum(n - servers, 0)

    def growth(z, w=0.0):
        sides = np.sqrt(lam * np.exp(z * earned + w)[:-1] * down[1:])
        return np.linalg.eigvalsh(np.diag(sides, -1) - np.diag(lam * (n < n[-1]) + down))[-1]

    h = 2e-3
    third = (growth(2 * h) - 2 * growth(h) + 2 * growth(-h) - growth(-2 * h)) / (2 * h**3)
    mixed = (growth(h, h) - growth(h, -h) - growth(-h, h) + growth(-h, -h)) / (4 * h**2)
    second = variance * lam**2
    assert result.day.skewness == close((third - 6 * second * mixed / lam) / second**1.5, 1e-3)


@pytest.mark.parametrize("within", [1, 4])
def test_the_memory_of_one_server(within):
    """b is in closed form, and the workload is 0 or else exponential."""
    lam, gap = 0.8, 0.2
    result = service_level(lam, 1, within, horizon=1)
    level, variance = moments(result)
    x = np.linspace(0, 200, 200_001)[1::2]
    before = np.minimum(x, within)
    bend = lam**2 / gap**2 * np.exp(-gap * within) * np.expm1(gap * before)
    b = lam / gap * (before - level * x) - bend
    mass = lam * gap * np.exp(-gap * x) * (x[1] - x[0])
    memory = 2 * (mass @ b**2 - (mass @ b) ** 2) / (lam**2 * variance)
    assert result.day.shortest_horizon == close(20 * memory, 1e-5)


@pytest.mark.parametrize("centre", [(260, 3, 0.1, 1, 1), (150, 7, 0, 1, 0.7), (20, 200, 0.01)])
def test_rounding_does_not_pass_for_memory_when_the_level_is_extreme(centre):
    assert not any("memory" in doubt for doubt in service_level(*centre, horizon=100).day.doubts)


def test_a_day_with_a_service_level_near_zero():
    result = service_level(260, 3, 0, 1, 1, horizon=1e109)
    mean, deviation = result.mean[LEVEL], result.day.standard_deviation
    shape = (mean / deviation) ** 2
    assert result.day.interval == close(stats.gamma(shape, scale=mean / shape).interval(0.95), 1e-9)


@slow
def test_days_without_doubts_vary_as_predicted():
    rng, days = np.random.default_rng(1), 4000
    for seed in range(12):
        day = service_days.random_day(rng, (0, 1), 4000)
        ratio, inside, skew_gap = service_days.compared(*day, days, seed)
        # What a day at the limit may be off by, and four standard errors.
        assert abs(ratio - 1) < 0.05 + 4 / math.sqrt(days)
        assert abs(inside - 0.95) < 0.02 + 4 * math.sqrt(0.95 * 0.05 / days)
        assert abs(skew_gap) < 0.1 + 4 * math.sqrt(12 / days)
