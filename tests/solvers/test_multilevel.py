"""The iterative solver against elimination: it is right, with honest errors, or it says so."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import markovclt as mc
from benchmarks import gallery
from markovclt.solvers.multilevel import Multilevel
from markovclt.solvers.sparse_choice import IterateOrEliminate, PatternAnalysis
from tests.reference import assert_covariance


def shuffled(generator, rewards):
    order = np.random.default_rng(0).permutation(generator.shape[0])
    return generator[order][:, order], [f[order] for f in rewards]


def uneven(orders, seed=0):
    generator, rewards = gallery.tandem(12, 3)
    rates = generator.maximum(0)
    rates.data *= 10 ** (orders * np.random.default_rng(seed).random(rates.nnz))
    return gallery.with_diagonal(rates), rewards


def rare(arrival_rate):
    generator, (total, first, _) = gallery.tandem(14, 3, arrival_rate)
    return generator, [total, 1.0 * (first == 13)]


def with_transient_copy():
    generator, rewards = gallery.tandem(10, 3)
    leak = 0.1 * sparse.eye_array(1000)
    both = sparse.block_array([[generator - leak, leak], [None, generator]], format="csr")
    return both, [np.tile(f, 2) for f in rewards]


EASY = {
    "tandem": lambda: gallery.tandem(7, 4),
    "shuffled": lambda: shuffled(*gallery.tandem(50, 2)),
    "overloaded": lambda: gallery.tandem(14, 3, 5.0),
    "uneven rates": lambda: uneven(2),
    "rare event": lambda: rare(0.01),
    "transient states": with_transient_copy,
}
HARD = {
    "coupled at 1e-8": lambda: gallery.coupled_grids(30, 1e-8),
    "coupled at 1e-15": lambda: gallery.coupled_grids(30, 1e-15),
    "coupled at 1e-25": lambda: gallery.coupled_grids(30, 1e-25),
    "stiff": lambda: uneven(9),
    "stiffer": lambda: uneven(18),
    "underflow": lambda: gallery.tandem(60, 2, 1e-3),
    "very rare event": lambda: rare(1e-7),
}


def compare(problem, solver, monkeypatch):
    generator, rewards = problem
    measures = {str(k): mc.time_average(f) for k, f in enumerate(rewards)}
    direct = mc.Chain.from_generator(generator)
    exact = direct.clt(measures)
    monkeypatch.setattr("markovclt.chains.data.factorize", solver)
    result = mc.Chain.from_generator(generator).clt(measures)
    assert_covariance(result.covariance, exact.covariance, 1e-7)
    for name in measures:
        for field in ("mean", "variance"):
            ours, true = getattr(result, field)[name], getattr(exact, field)[name]
            assert abs(ours - true) <= result.diagnostics[f"{field}_error"][name] + 1e-12 * true
    pi = mc.Chain.from_generator(generator).stationary()
    assert_allclose(pi, direct.stationary(), rtol=1e-7, atol=1e-199)


def with_fallback(rates, recurrent):
    return IterateOrEliminate(rates, recurrent, PatternAnalysis.of(rates))


@pytest.mark.parametrize("name", EASY)
def test_iteration_is_within_its_error_estimate(name, monkeypatch):
    compare(EASY[name](), Multilevel, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_hard_problems_converge_or_fall_back(name, monkeypatch):
    compare(HARD[name](), with_fallback, monkeypatch)


def test_no_answer_when_iteration_fails_and_elimination_cannot_fit(monkeypatch):
    monkeypatch.setattr("markovclt.chains.data.factorize", with_fallback)
    monkeypatch.setattr("markovclt.solvers.multilevel._ROUNDS", 1)
    monkeypatch.setattr("markovclt._support.memory.fits_in_memory", lambda size: size < 1e6)
    with pytest.raises(mc.LimitError, match=r"cannot vouch.*did not settle.*needs about"):
        mc.Chain.from_generator(gallery.tandem(12, 3)[0]).stationary()


@pytest.mark.slow
def test_a_million_states_in_four_dimensions():
    generator, rewards = gallery.tandem(32, 4)
    result = mc.Chain.from_generator(generator).clt({"L": mc.time_average(rewards[0])})
    assert result.diagnostics["solver"] == "multilevel Krylov"
    assert result.mean["L"] == pytest.approx(32.9711825, abs=1e-7)
    assert result.variance["L"] == pytest.approx(120585.19, abs=0.01)
