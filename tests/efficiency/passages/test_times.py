import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import sparse, special

import markovclt as mc
from markovclt.efficiency import passage
from markovclt.efficiency.passages import deadline
from markovclt.errors import AccuracyWarning, LimitError
from tests.passages import exact_passage, random_rates, two_ladders


def close(value, rel=1e-11):
    return pytest.approx(float(value), rel=rel, abs=0)


def from_rates(rates):
    rates = sparse.csr_array(rates)
    return mc.Chain.from_generator(rates - sparse.diags_array(rates.sum(axis=1)))


def erlang(phases, rate):
    return from_rates(sparse.diags_array([rate] * phases, offsets=1))


def birth_death(top, up, down):
    return from_rates(sparse.diags_array([[up] * top, [down] * top], offsets=[1, -1]))


@pytest.fixture(params=["ticks", "squaring"])
def either_way(request, monkeypatch):
    chosen = deadline._tick_by_tick if request.param == "ticks" else deadline._by_squaring
    monkeypatch.setattr(deadline, "_tick_by_tick", chosen)
    monkeypatch.setattr(deadline, "_by_squaring", chosen)


def random_question(seed, discrete, decades):
    rng = np.random.default_rng(seed)
    rates = random_rates(rng, decades)
    if discrete:
        rates /= rates.sum(axis=1, keepdims=True) + 0.01
    generator = rates - np.diag(rates.sum(axis=1))
    if discrete:
        chain = mc.Chain.from_transition_matrix(generator + np.eye(len(rates)))
    else:
        chain = mc.Chain.from_generator(generator)
    return rates, chain, int(np.argmax(rates.sum(axis=0))), rng.dirichlet(np.ones(len(rates)))


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_random_stiff_chains_agree_with_fractions(seed, discrete):
    rates, chain, target, start = random_question(seed, discrete, 30)
    exact = exact_passage(rates, np.arange(len(rates)) == target, discrete)
    chance, first, second = (np.dot([Fraction(s) for s in start], each) for each in exact)
    result = passage(chain, target, start=start)
    assert result.probability == close(chance)
    assert result.mean == close(first / chance)
    assert result.variance == close(second / chance - (first / chance) ** 2)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_long_deadlines_agree_with_high_precision(seed, discrete):
    rates, chain, target, start = random_question(seed, discrete, 20)
    rates[target], start[target], by = 0, 0, 10**12
    start /= start.sum()
    with mpmath.workdps(60):
        generator = mpmath.matrix(rates.tolist())
        generator -= mpmath.diag([mpmath.fsum(row) for row in rates.tolist()])
        law = (
            (generator + mpmath.eye(len(rates))) ** by if discrete else mpmath.expm(generator * by)
        )
        exact = mpmath.fdot(start.tolist(), law[:, target])
    assert passage(chain, target, start=start, by=by).probability_by == close(exact)


@pytest.mark.parametrize("by", [1e-4, 1, 25, 60])
def test_an_erlang_deadline_keeps_its_digits(by, either_way):
    result = passage(erlang(50, 2.0), 50, start=0, by=by)
    assert result.probability_by == close(special.gammainc(50, 2 * by))


def test_deadlines_in_whole_steps(either_way):
    chain = mc.Chain.from_transition_matrix([[0, 1, 0], [1, 0, 1e-150], [0, 0, 1]])
    chances = [passage(chain, 2, start=0, by=by).probability_by for by in (0, 1, 2, 3, 101)]
    assert chances == [0, 0, close(1e-150), close(1e-150), close(5e-149)]


def test_a_passage_of_1e30_steps():
    height = 100
    chain, mean = two_ladders(height), 3 * 2 ** (height - 1) - 2
    for target, chance in (([0, 2 * height], 1), (0, 0.7)):
        result = passage(chain, target, start=height, by=1e30)
        assert result.probability == close(chance)
        assert (result.mean, result.variance) == (close(mean), close(mean**2))
        assert result.probability_by == close(chance * -math.expm1(-1e30 / mean))


@pytest.mark.parametrize("stay", [0, 1e-14, 1e-200])
def test_a_time_that_is_all_but_fixed(stay):
    steps = np.diag([stay] * 30 + [1.0]) + np.diag([1 - stay] * 30, 1)
    result = passage(mc.Chain.from_transition_matrix(steps), 30, start=0)
    assert (result.mean, result.variance) == (close(30), close(30 * stay))


def test_routes_of_one_length_have_no_variance():
    steps = np.zeros((6, 6))
    steps[0, 1:4], steps[1:4, 4:], steps[4, 4], steps[5, 5] = (0.1, 0.2, 0.7), (0.3, 0.7), 1, 1
    result = passage(mc.Chain.from_transition_matrix(steps), 4, start=0)
    assert (result.probability, result.mean, result.variance) == (close(0.3), 2, 0)


@pytest.mark.parametrize("phases", [500, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_an_erlang_variance_does_not_cancel(phases):
    result = passage(erlang(phases, 3.0), phases, start=0)
    assert (result.mean, result.variance) == (close(phases / 3, 1e-14), close(phases / 9, 1e-10))


def test_the_time_given_a_chance_of_1e_minus_301():
    # Given that it wins, a gambler who is losing moves as one who is winning does.
    def gambler(up, down):
        rates = sparse.diags_array([[0] + [up] * 999, [down] * 1000], offsets=[1, -1])
        return passage(from_rates(rates), 1000, start=1)

    rare, usual = gambler(1.0, 2.0), gambler(2.0, 1.0)
    assert rare.probability == close(2.0**-1000)
    assert (rare.mean, rare.variance) == (close(997), close(usual.variance))


def test_overflow_is_said():
    with pytest.warns(AccuracyWarning, match=r"variance is 6\.88739e\+361"):
        result = passage(birth_death(600, 1.0, 2.0), 600, start=0)
    assert (result.mean, result.standard_deviation) == (close(2.0**601), close(2.0**601))
    assert result.variance == math.inf and "too large" in str(result)
    with pytest.warns(AccuracyWarning, match="not given"):
        result = passage(birth_death(12, 1e-30, 1.0), 12, start=0, by=1e100)
    assert result.probability == 1 and math.isnan(result.mean)
    assert result.probability_by == close(1e-260)


def test_underflow_is_said():
    with pytest.warns(AccuracyWarning, match="deadline is too small"):
        result = passage(erlang(50, 1.0), 50, start=0, by=1e-9)
    assert (result.probability_by, result.too_small) == (0, ["probability_by"])
    rows = [(k, k + 1, 1e-200) for k in (0, 1)] + [(k, "lost", 1) for k in (0, 1)]
    with pytest.warns(AccuracyWarning):
        result = passage(mc.Chain.from_transitions(rows), 2, start=0)
    assert result.too_small == ["probability"] and "~0" in str(result)


def test_a_costly_deadline_is_refused_unless_the_passage_is_long_over(monkeypatch):
    monkeypatch.setattr(deadline, "MAX_WORK", 1e5)
    chain = birth_death(100, 1.0, 1.0)
    with pytest.raises(LimitError, match="100 states"):
        passage(chain, 100, start=0, by=5000)
    assert passage(chain, 100, start=0, by=1e9).probability_by == 1
