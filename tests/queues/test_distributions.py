import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import markovclt as mc
from markovclt import queues


@pytest.mark.parametrize("scv", [0, 0.001, 0.1, 0.13, 1 / 3, 0.5, 0.7, 0.999, 1, 1.001, 10, 1e9])
def test_a_distribution_has_the_mean_and_scv_asked_for(scv):
    fitted = queues.distribution(2.5, scv)
    assert fitted.mean == pytest.approx(2.5, rel=1e-12)
    assert fitted.moment(2) == pytest.approx(2.5**2 * (1 + scv), rel=1e-11)


def test_an_scv_of_one_over_k_is_erlang():
    assert queues.distribution(1, 1 / 3).moment(3) == pytest.approx(3 * 4 * 5 / 27)


def test_the_hyperexponential_has_balanced_means():
    fitted = queues.distribution(3, 10)
    assert fitted.initial / fitted.exit_rates == pytest.approx([1.5, 1.5])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: queues.distribution(-1, 1), "mean must be a positive"),
        (lambda: queues.distribution(1, math.nan), "SCV must be"),
        (lambda: queues.distribution(1, 1e-9), "more than 1,000 phases"),
        (lambda: queues.PhaseType([0.5, 0.4], -np.eye(2)), "sum to 1"),
        (lambda: queues.PhaseType([1, 0], [[-1, 2], [0, -1]]), "Row 1"),
        (lambda: queues.PhaseType([1, 0], [[-1, 1], [1, -1]]), "never ends"),
        (lambda: queues.MarkovArrivals([[-1]], [[2]]), "sums to 1"),
        (lambda: queues.mmpp([1, 2], np.zeros((2, 2))), "closed classes"),
        (lambda: queues.mmpp([0, 0], [[-1, 1], [1, -1]]), "no arrivals"),
        (lambda: queues.mmpp([1], [[-1, 1], [1, -1]]), "Give 2 arrival rates"),
        (lambda: queues.erlang_c_formula(10, 10), "unstable"),
        (lambda: queues.erlang_b_formula(2.5, 1), "whole number"),
    ],
)
def test_bad_input_is_explained(build, message):
    with pytest.raises(mc.MarkovCLTError, match=message):
        build()


def test_erlang_formulas_where_factorials_overflow():
    assert queues.erlang_b_formula(144, 143) == pytest.approx(0.0596225332, abs=5e-11)
    assert queues.erlang_c_formula(144, 143) == pytest.approx(0.9012833014, abs=5e-11)


@pytest.mark.parametrize(("servers", "load"), [(0, 2), (1, 0.25), (7, 3), (60, 0.5), (30, 5000)])
def test_erlang_b_against_fractions(servers, load):
    terms = [Fraction(load) ** k / math.factorial(k) for k in range(servers + 1)]
    expected = float(terms[-1] / sum(terms))
    assert queues.erlang_b_formula(servers, load) == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize("load", [95_000, 100_000, 120_000])
def test_erlang_b_with_100_000_servers(load):
    with mpmath.workdps(30):
        inverse = mpmath.mpf(1)
        for k in range(80_000, 100_001):
            inverse = 1 + inverse * k / load
    expected = float(1 / inverse)
    assert queues.erlang_b_formula(100_000, load) == pytest.approx(expected, rel=1e-12, abs=0)
