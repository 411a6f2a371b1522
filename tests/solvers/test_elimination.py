"""Every direct solver, on problems that defeat an LU factorisation, against exact fractions."""

import sys
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import markovclt as mc
from benchmarks import gallery
from markovclt.solvers import sparse_choice
from markovclt.solvers.assembly_tree import assembly_tree
from markovclt.solvers.dense import DenseElimination
from markovclt.solvers.ordering import (
    has_metis,
    landmark_order,
    metis_order,
    minimum_degree_order,
    undirected_graph,
)
from markovclt.solvers.sparse_choice import PatternAnalysis, factorize_sparse
from tests import reference


@pytest.fixture(params=[DenseElimination, factorize_sparse], ids=["dense", "multifrontal"])
def solver(request, monkeypatch):
    monkeypatch.setattr("markovclt.chains.data.factorize", request.param)


def stiff_rows(rng, count, extra):
    """A cycle or a path with shortcuts, in shuffled order, with rates from 2^-30 to 2^30."""
    order = rng.permutation(count).tolist()
    pairs = list(pairwise(order))
    pairs += [(b, a) for a, b in pairs] if extra < 3 else [(order[-1], order[0])]
    pairs += [tuple(rng.choice(count, 2, replace=False).tolist()) for _ in range(extra)]
    return [(a, b, 2.0 ** int(rng.integers(-30, 31))) for a, b in pairs]


def assert_exact(count, rows, rewards):
    Q = reference.generator(count, rows)
    chain = mc.Chain.from_generator(Q.astype(float))
    assert_allclose(chain.stationary(), reference.stationary(Q).astype(float), rtol=1e-12)
    means, covariance = reference.cumulants(count, rows, [(f, [0] * len(rows)) for f in rewards])
    result = chain.clt({str(k): mc.time_average(f) for k, f in enumerate(rewards)})
    assert_allclose(list(result.mean.values()), means, rtol=1e-12)
    reference.assert_covariance(result.covariance, covariance, 1e-9)


@pytest.mark.parametrize("extra", [0, 2, 30])
@pytest.mark.parametrize("seed", range(8))
def test_rates_that_span_18_orders(solver, seed, extra):
    rng = np.random.default_rng(seed)
    assert_exact(30, stiff_rows(rng, 30, extra), [rng.random(30), np.eye(30)[0]])


@pytest.mark.parametrize("seed", range(8))
def test_birth_death_with_rates_that_span_18_orders(seed):
    rng = np.random.default_rng(seed)
    assert_exact(40, stiff_rows(rng, 40, 0), [rng.random(40), np.eye(40)[0]])


def double_well():
    return reference.birth_death_rows([1] * 30 + [16] * 30, [16] * 30 + [1] * 30)


def test_two_wells(solver):
    assert_exact(61, double_well(), [np.arange(61.0)])


def test_an_answer_that_rounding_decides_is_refused(solver):
    chain = mc.Chain.from_transitions(double_well())
    with pytest.raises(mc.AccuracyError, match="cannot be trusted"):
        chain.clt({"depth": mc.time_average(lambda n: abs(n - 30) / 7)})


def test_a_rare_event_in_shuffled_order(solver):
    rng = np.random.default_rng(0)
    label = rng.permutation(102)
    rows = reference.birth_death_rows([1] * 101, [8] * 101) + [(k + 2, k, 2) for k in range(100)]
    rows = [(label[a], label[b], rate) for a, b, rate, *_ in rows]
    assert_exact(102, rows, [np.eye(102)[label[-1]]])


def test_probabilities_beyond_the_range_of_floats(solver):
    size = 700
    rates = sparse.diags_array([1.0, 900.0, 100.0], offsets=[1, -1, -2], shape=(size, size))
    order = np.random.default_rng(0).permutation(size)
    pi = mc.Chain.from_generator(gallery.with_diagonal(rates.tocsr()[order][:, order])).stationary()
    pi = pi[np.argsort(order)]
    ratio = max(np.roots([100, 1000, -1]))
    assert_allclose(pi[1:99], pi[1] * ratio ** np.arange(98), rtol=1e-10)
    assert pi[0] == pytest.approx(900 * pi[1] + 100 * pi[2], rel=1e-13)


@pytest.mark.parametrize("seed", range(4))
def test_transient_states_and_hitting_times(solver, seed):
    rng = np.random.default_rng(seed)
    rows = stiff_rows(rng, 12, 12) + [(k, int(rng.integers(k)), 1.0) for k in range(12, 24)]
    rows += [(k, k + 1, 2.0) for k in range(12, 23)]
    Q = reference.generator(24, rows)
    chain = mc.Chain.from_generator(Q.astype(float))
    Z, pi = reference.fundamental_matrix(Q), reference.stationary(Q)
    assert_allclose(chain.stationary(), pi.astype(float), rtol=1e-12)
    assert_allclose(chain.hitting_times(3), ((Z[3, 3] - Z[:, 3]) / pi[3]).astype(float), rtol=1e-11)


def test_dense_and_multifrontal_agree_on_large_fronts(monkeypatch):
    generator, rewards = gallery.tandem(11, 3)
    measures = {str(k): mc.time_average(f) for k, f in enumerate(rewards)}
    frontal = mc.Chain.from_generator(generator).clt(measures)
    monkeypatch.setattr("markovclt.chains.data.factorize", DenseElimination)
    dense = mc.Chain.from_generator(generator).clt(measures)
    assert frontal.diagnostics["solver"] == "multifrontal GTH"
    assert_allclose(frontal.covariance, dense.covariance, rtol=1e-11)


@pytest.mark.parametrize(
    ("size", "queues", "mean", "variance"),
    [(300, 2, 18.0, 92252.7805), (30, 3, 23.99579067, 57614.3636)],
)
def test_tandems(size, queues, mean, variance):
    generator, rewards = gallery.tandem(size, queues)
    result = mc.Chain.from_generator(generator).clt({"L": mc.time_average(rewards[0])})
    assert (result.mean["L"], result.variance["L"]) == pytest.approx((mean, variance), rel=1e-9)


def test_grids_coupled_at_1e_15():
    generator, (side, *_) = gallery.coupled_grids(100, 1e-15)
    order = np.random.default_rng(0).permutation(len(side))
    chain = mc.Chain.from_generator(generator[order][:, order])
    # The one link is a cut, so each side keeps its own shape and the flows across it balance.
    parts = [mc.Chain.from_generator(gallery.tandem(100, 2, a)[0]).stationary() for a in (0.9, 0.8)]
    expected = np.concatenate([part / part[0] for part in parts])
    assert_allclose(chain.stationary(), (expected / expected.sum())[order], rtol=1e-11)
    a, b = (1e-15 * part[0] for part in parts)
    variance = chain.clt({"side": mc.time_average(side[order])}).variance["side"]
    assert variance == pytest.approx(2 * a * b / (a + b) ** 3, rel=1e-10)


def test_identical_grids_coupled_at_a_rare_state():
    grid, (total, *_) = gallery.tandem(100, 2)
    link = sparse.csr_array(([1e-15, 1e-15], ([5000, 15000], [15000, 5000])), (20000, 20000))
    chain = mc.Chain.from_generator(sparse.block_diag([grid, grid]) + gallery.with_diagonal(link))
    side = mc.time_average(np.repeat([0, 1], 10000))
    with pytest.warns(mc.AccuracyWarning, match="correlation of 'L' and 'side'"):
        result = chain.clt({"L": mc.time_average(np.tile(total, 2)), "side": side})
    alone = mc.Chain.from_generator(grid).clt({"L": mc.time_average(total)})
    assert result.variance["L"] == pytest.approx(alone.variance["L"], rel=1e-10)


def test_a_tree_is_eliminated_with_little_fill_without_metis(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    monkeypatch.setattr(PatternAnalysis, "latest", None)
    monkeypatch.setattr(sparse_choice, "_REORDERING_PER_RATE", 0)
    count, children = 4095, np.arange(1, 4095)
    down = sparse.csr_array((np.ones(count - 1), ((children - 1) // 2, children)), (count, count))
    chain = mc.Chain.from_generator(gallery.with_diagonal(down + 2 * down.T))
    depth = np.floor(np.log2(np.arange(1, count + 1)))
    # The depth is a symmetric walk on 0, ..., 11 at rate 2.
    walk = mc.Chain.from_transitions([(k + d, k + 1 - d, 2) for k in range(11) for d in (0, 1)])
    expected = walk.clt({"x": mc.time_average(np.arange(12))}).variance
    assert chain.clt({"x": mc.time_average(depth)}).variance == pytest.approx(expected)
    analysis = PatternAnalysis.latest
    assert analysis.tree.flops < assembly_tree(analysis.graph, landmark_order(analysis.graph)).flops


METIS = pytest.param(metis_order, marks=pytest.mark.skipif(not has_metis(), reason="no pymetis"))


@pytest.mark.parametrize("ordering", [landmark_order, minimum_degree_order, METIS])
@pytest.mark.parametrize("seed", range(3))
def test_fronts_cover_the_fill_of_any_graph(ordering, seed):
    rng = np.random.default_rng(seed)
    rates = sparse.random_array((150, 150), density=0.01, rng=rng) + sparse.eye_array(150, k=1)
    rates = sparse.lil_array(rates)
    rates[:, 7] = 1  # a hub
    rates.setdiag(0)
    graph = undirected_graph(sparse.csr_array(rates))
    tree = assembly_tree(graph, ordering(graph))
    assert sorted(tree.order) == list(range(150))
    filled = graph.toarray()[np.ix_(tree.order, tree.order)] != 0
    for k in range(150):
        filled[k + 1 :, k + 1 :] |= np.outer(filled[k + 1 :, k], filled[k, k + 1 :])
    spans = pairwise(tree.first)
    assert [filled[a:b, b:].any(axis=0).sum() + 1 for a, b in spans] == tree.border.tolist()


def test_a_sweep_reuses_the_analysis():
    layouts = []
    for rate in (0.5, 2.0):
        chain = mc.Chain.from_generator(gallery.tandem(40, 2, rate)[0])
        assert np.abs(chain.stationary() @ chain.generator()).max() < 1e-15
        layouts.append(PatternAnalysis.latest.fronts)
    assert layouts[0] is layouts[1]


def test_a_wrong_solution_is_caught(monkeypatch):
    chain = mc.Chain.from_generator(gallery.tandem(4, 2)[0])
    right = DenseElimination.substitute

    def slightly_wrong(self, rows):
        right(self, rows)
        rows *= 1.000001

    monkeypatch.setattr(DenseElimination, "substitute", slightly_wrong)
    with pytest.raises(mc.AccuracyError, match="failed its check"):
        chain.solve_poisson(np.arange(16))


def test_a_chain_that_cannot_fit_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr("markovclt._support.memory.available_memory", lambda: 10**8)
    with pytest.raises(mc.LimitError, match=r"216,000 states needs about 0\.\d GB"):
        mc.Chain.from_generator(gallery.tandem(60, 3)[0]).stationary()
