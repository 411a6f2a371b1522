import mpmath
import numpy as np
import pytest
import sympy
from scipy import integrate, stats

import closedform as cf
import markovclt as mc
from markovclt import queues


@pytest.mark.parametrize(
    ("scv", "servers", "utilization", "expected"),
    [
        (1, 100, 0.9, [0.001, 0.0022, 0.01]),
        (0, 100, 0.95, [0.001017243395, 0.001164676054, 0.01034784124]),
        (0, 1, 0.9, [5.178659422, 6.626097667, 26.81851341]),
        (4, 100, 0.98, [0.01234819325, 0.060021196, 1.524778765]),
        (4, 1, 0.9, [23.40885757, 101.2216059, 547.9746126]),
    ],
)
def test_reference_values(scv, servers, utilization, expected):
    mse = cf.delay_estimators(servers, utilization, arrival_scv=scv).mse
    assert [mse["QL"], mse["HOL"], mse["NI"]] == pytest.approx(expected, rel=2e-9)
    assert (
        mse["QL"]
        < mse["HOL_corrected_refined"]
        <= min(mse[k] for k in mse if "HOL" in k) * (1 + 1e-9)
    )


def test_the_paper_is_exact_for_poisson_arrivals():
    result = cf.delay_estimators(5, 0.8, service_rate=3)
    assert result.approximation == pytest.approx({k: result.mse[k] for k in result.approximation})
    assert result.mse["HOL_refined"] == pytest.approx(result.mse["HOL_asymptotic_refined"])
    given = result.given_head_wait(0.2)
    assert [given["exact_mean"], given["iw_mean"]] == pytest.approx([0.8 * 0.2 + 2 / 15] * 2)
    assert result.given_last_delay(0.2, 0.05)["iw_variance"] == pytest.approx(
        (2 * 12 * 0.25 + 1) / 225
    )


@pytest.mark.parametrize("scv", [0.3, 4])
@pytest.mark.slow
def test_the_queue_that_arrivals_find_matches_a_chain(scv):
    result = cf.delay_estimators(2, 0.6, service_rate=3, arrival_scv=scv)
    model = queues.phase_type_queue(
        queues.distribution(1 / 3.6, scv), 3, servers=2, waiting_room=150
    )
    delay = mc.event_rate("arrival", "(busy1 == 2) * (queue + 1) / 6")
    mean = model.chain().clt({"W": delay / mc.event_rate("arrival", "busy1 == 2")}).mean["W"]
    assert result.mean_delay == pytest.approx(mean)
    assert result.omega == pytest.approx(1 - 1 / (6 * mean))


def erlang_counts(shape, time):
    """For interarrival times of mean 1: the renewal density, P(A ≥ n), and P(N = n), n ≥ 1."""
    n = np.arange(1, 400)
    densities = stats.gamma.pdf(time, shape * n, scale=1 / shape)
    return (
        n,
        densities.sum(),
        stats.gamma.cdf(time, shape * n, scale=1 / shape),
        densities / densities.sum(),
    )


@pytest.mark.parametrize("wait", [0.01, 0.7, 6.0])
def test_inversion_matches_convolutions_of_erlang_times(wait):
    given = cf.delay_estimators(1, 0.5, service_rate=2, arrival_scv=0.25).given_head_wait(wait)
    n, _, at_least, bridged = erlang_counts(4, wait)
    count, square = at_least.sum(), (2 * n - 1) @ at_least
    assert given["iw_mean"] == pytest.approx((count + 2) / 2, rel=1e-11)
    assert given["iw_variance"] == pytest.approx((count + 2 + square - count**2) / 4, rel=1e-11)
    mean = n @ bridged
    assert given["exact_mean"] == pytest.approx((mean + 1) / 2, rel=1e-11)
    assert given["exact_variance"] == pytest.approx(
        (mean + 1 + (n - mean) ** 2 @ bridged) / 4, rel=1e-11
    )


def test_refined_errors_match_direct_integration():
    result = cf.delay_estimators(1, 0.5, service_rate=2, arrival_scv=0.5)
    omega = result.omega

    def error(time):
        n, density, at_least, bridged = erlang_counts(2, time)
        estimates = np.array([at_least.sum() + 2, n @ bridged + 1, time + 1.5, 2 * time])
        given = (n + 1 + (n + 1 - estimates[:, None]) ** 2) @ bridged / 4
        return (1 - omega) / omega * np.exp(-2 * (1 - omega) * time) * density * given

    names = ["HOL_refined", "HOL_corrected_refined", "HOL_corrected_asymptotic", "HOL"]
    expected = integrate.quad_vec(error, 0, 40, epsrel=1e-10)[0]
    assert [result.mse[name] for name in names] == pytest.approx(expected, rel=1e-8)


def test_inversion_matches_talbots_method_for_hyperexponential_arrivals():
    law = queues.distribution(1, 4)

    def transform(z):
        phi = sum(
            p * rate / (rate + z)
            for p, rate in zip(law.initial.tolist(), law.exit_rates.tolist(), strict=True)
        )
        return phi / (z * (1 - phi))

    count = float(mpmath.invertlaplace(transform, 1.5, method="talbot"))
    given = cf.delay_estimators(1, 0.5, service_rate=2, arrival_scv=4).given_head_wait(1.5)
    assert given["iw_mean"] == pytest.approx((count + 2) / 2)


def test_long_waits_reach_the_asymptotes_and_the_corrected_one_fits_the_papers_simulation():
    given = cf.delay_estimators(100, 0.95, arrival_scv=4).given_head_wait(0.9597)
    for name in ("exact_mean", "exact_variance", "iw_mean", "iw_variance"):
        assert given[name] == pytest.approx(given[f"{name}_asymptotic"], rel=1e-10)
    standard_error = (0.0448 / 151_556) ** 0.5
    assert abs(given["exact_mean"] - 0.9625) < 2 * standard_error
    assert abs(given["iw_mean"] - 0.9625) > 20 * standard_error


def test_deterministic_arrivals_reveal_the_queue_length():
    result = cf.delay_estimators(100, 0.95, arrival_scv=0)
    assert result.given_head_wait(0.2)["exact_mean"] == pytest.approx(20 / 100)
    assert result.given_head_wait(0.205)["exact_mean"] is None
    assert result.mse["HOL_corrected_refined"] == pytest.approx(result.mse["QL"] + 1e-4)
    assert result.mse["HOL_refined"] == pytest.approx(result.mse["QL"] + 2e-4)


@pytest.mark.parametrize("scv", [0, 0.5, 10])
@pytest.mark.slow
def test_heavy_traffic(scv):
    result = cf.delay_estimators(3, 1 - 1e-9, arrival_scv=scv)
    assert result.mse["HOL"] / result.mse["QL"] == pytest.approx(scv + 1, rel=1e-6)
    assert result.approximation["HOL"] == pytest.approx(result.mse["HOL"], rel=1e-6)


def test_too_many_phases_leave_out_only_the_refined_estimators():
    result = cf.delay_estimators(1, 0.9, arrival_scv=0.002)
    assert result.mse["HOL_refined"] is None
    assert "limited to an SCV of 0.01" in result.notes[0]
    assert result.mse["HOL"] == pytest.approx(6.626, rel=0.01)


@pytest.mark.slow
def test_a_varying_arrival_rate():
    t = sympy.Symbol("t")
    formulas = cf.delay_nonhomogeneous(10 + 3 * sympy.sin(t))
    count = integrate.quad(lambda u: 10 + 3 * np.sin(u), 1.5, 2)[0]
    assert formulas.function("variance")(t=2, w=0.5, s=4, mu=2) == pytest.approx(
        (2 * count + 2) / 64
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"utilization": 1}, "no steady state"),
        ({"utilization": 90}, "below 1"),
        ({"utilization": float("nan")}, "utilization"),
        ({"servers": 0}, "servers"),
        ({"service_rate": -1}, "service rate"),
        ({"service_rate": 1e200}, "unit of time"),
        ({"arrival_scv": -1}, "SCV"),
    ],
)
def test_bad_queues_are_refused(arguments, message):
    with pytest.raises(mc.InputError, match=message):
        cf.delay_estimators(**{"servers": 2, "utilization": 0.5} | arguments)
