from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import markovclt as mc
from markovclt.chains.hitting import (
    absorption_probabilities,
    hitting_probabilities,
    mean_hitting_times,
)
from markovclt.chains.reachability import closed_classes
from markovclt.errors import AccuracyError, AccuracyWarning
from markovclt.solvers import choice, transient
from tests.passages import exact_passage, random_rates, two_ladders


def only(count, *states):
    return np.isin(np.arange(count), states)


def check_against_fractions(seed):
    rates = random_rates(np.random.default_rng(seed))
    matrix, count = sparse.csr_array(rates), len(rates)
    classes = closed_classes(matrix)
    start = np.random.default_rng(seed).dirichlet(np.ones(count))
    endings = absorption_probabilities(matrix, classes, start)
    for members, ending in zip(classes, endings, strict=True):
        goal = only(count, *members)
        chance, first, _ = exact_passage(rates, goal)
        found = hitting_probabilities(matrix, goal)
        assert found == pytest.approx([float(c) for c in chance], rel=1e-13, abs=0)
        assert all(f == c for f, c in zip(found, chance, strict=True) if c in (0, 1))
        assert found.max() <= 1
        assert ending == pytest.approx(start @ found, rel=1e-13, abs=0)
        times = [float(m) if c == 1 else np.inf for c, m in zip(chance, first, strict=True)]
        assert mean_hitting_times(matrix, goal) == pytest.approx(times, rel=1e-13, abs=0)


@pytest.fixture
def every_cycle_wide(monkeypatch):
    monkeypatch.setattr(transient, "_WIDE_INTERPRETED", 1)
    monkeypatch.setattr(transient, "_WIDE_PER_STATE", 1)


@pytest.mark.parametrize("seed", range(6))
def test_random_stiff_chains_agree_with_fractions(seed):
    check_against_fractions(seed)


@pytest.mark.parametrize("seed", range(6))
def test_dense_components_agree_with_fractions(seed, every_cycle_wide):
    check_against_fractions(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_multifrontal_components_agree_with_fractions(seed, every_cycle_wide, monkeypatch):
    monkeypatch.setattr(choice, "ALWAYS_DENSE", 0)
    monkeypatch.setattr(choice, "_DENSE_FRACTION", 2)
    check_against_fractions(seed)


@pytest.mark.parametrize("e", [1e-9, 1e-12, 1e-14])
def test_a_sure_target_has_chance_exactly_one(e):
    chain = mc.Chain.from_transition_matrix([[1 - e, e], [0, 1]])
    assert chain.hitting_probabilities(1).tolist() == [1, 1]
    assert chain.hitting_probabilities(0).tolist() == [1, 0]


def ruin(top):
    up = sparse.diags_array([0.0] + [1.0] * (top - 1), offsets=1)
    return sparse.csr_array(up + sparse.diags_array([2.0] * (top - 1) + [0.0], offsets=-1))


def test_a_chance_of_1e_minus_301_keeps_its_digits():
    rates, exact = ruin(1000), float(Fraction(1, 2**1000 - 1))
    found = hitting_probabilities(rates, only(1001, 1000))[1]
    ending = absorption_probabilities(rates, closed_classes(rates), only(1001, 1) * 1.0)[1]
    assert [found, ending] == pytest.approx([exact, exact], rel=1e-12, abs=0)


def test_underflow_is_said():
    rates = ruin(1100)
    with pytest.warns(AccuracyWarning, match="78 state"):
        assert hitting_probabilities(rates, only(1101, 1100))[1] == 0
    with pytest.warns(AccuracyWarning, match="1 closed class"):
        endings = absorption_probabilities(rates, closed_classes(rates), only(1101, 1) * 1.0)
    assert endings.tolist() == [1, 0]


def test_two_endings_1e90_steps_away():
    rates = two_ladders(300).generator()
    rates.setdiag(0)
    rates.eliminate_zeros()
    endings = absorption_probabilities(rates, closed_classes(rates), only(601, 300) * 1.0)
    assert endings == pytest.approx([0.7, 0.3], rel=1e-13)


def test_too_many_jumps_are_refused():
    with pytest.raises(AccuracyError, match="1e280"):
        two_ladders(12, onwards=1e-30).hitting_probabilities(0)
