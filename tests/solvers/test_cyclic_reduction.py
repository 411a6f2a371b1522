"""Cyclic reduction, against plain inversion and plain iteration."""

import numpy as np
import pytest

from markovclt.solvers.cyclic_reduction import occupation_times, returns_from_above


@pytest.mark.parametrize("size", [1, 5, 75])
def test_occupation_times_are_an_inverse(size):
    rng = np.random.default_rng(size)
    rates, leaving = rng.random((size, size)), rng.random(size)
    matrix = np.diag(rates.sum(axis=1) + leaving) - rates
    assert occupation_times(rates, leaving) == pytest.approx(np.linalg.inv(matrix), rel=1e-11)


def test_a_tiny_chance_of_leaving_keeps_its_digits():
    rates = np.random.default_rng(0).random((70, 70))
    total = occupation_times(rates, np.full(70, 1e-60)).sum(axis=1)
    assert total == pytest.approx(1e60, rel=1e-14)


@pytest.mark.parametrize("seed", range(8))
def test_every_entry_of_the_returns_is_accurate(seed):
    rng = np.random.default_rng(seed)
    shape = (3, 7, 7)
    up, local, down = (rng.random(shape) < 0.2) * 10.0 ** -rng.choice([0, 1, 40], shape)
    down[np.arange(7), rng.integers(7, size=7)] += 1 + 2 * up.sum(axis=1)
    total = (up + local + down).sum(axis=1, keepdims=True)
    falls = np.zeros((7, 7))
    for _ in range(3000):
        falls = (down + local @ falls + up @ falls @ falls) / total
    assert returns_from_above(up, local, down) == pytest.approx(up @ falls, rel=1e-12, abs=1e-280)
