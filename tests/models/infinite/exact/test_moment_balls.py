import numpy as np
import pytest
from flint import arb, ctx, fmpq, fmpq_mat

from markovclt.models.infinite.exact.base import OutOfReach
from markovclt.models.infinite.exact.moments.balls import BITS, MMatrix


def leaky_ring(size, decades, leak, rng):
    """Minus the generator of a chain with rates of many sizes, which leaks from its first state."""
    rows = []
    for i in range(size):
        others = {(i + 1) % size, int(rng.integers(size))} - {i}
        row = {j: -(fmpq(10) ** int(rng.integers(-decades, decades + 1))) / 3 for j in others}
        rows.append(row | {i: -sum(row.values()) + (leak if i == 0 else 0)})
    return rows


@pytest.mark.parametrize("size", [6, 36])
@pytest.mark.parametrize("decades", [0, 3, 5, 9])
@pytest.mark.parametrize("transposed", [False, True])
def test_narrow_balls_hold_the_exact_solution(size, decades, transposed):
    rng = np.random.default_rng(size + decades)
    rows, rhs = leaky_ring(size, decades, 1, rng), rng.integers(-9, 9, size).tolist()
    exact = fmpq_mat(size, size, [row.get(k, 0) for row in rows for k in range(size)])
    expected = (exact.transpose() if transposed else exact).solve(fmpq_mat(size, 1, rhs))
    with ctx.workprec(BITS):
        given = np.array([[arb(value)] for value in rhs])
        solution = MMatrix(rows).solve(given, transposed=transposed)[:, 0]
    with ctx.workprec(4 * BITS):
        for ball, value in zip(solution, expected.entries(), strict=True):
            assert ball.overlaps(arb(value)) and ball.rad() < 1e-60 * abs(arb(value))


@pytest.mark.parametrize("size", [6, 36])
@pytest.mark.parametrize("leak", [0, fmpq(-1, 10**30), fmpq(-1, 100)])
def test_a_matrix_that_does_not_decay_is_declined(size, leak):
    with ctx.workprec(BITS), pytest.raises(OutOfReach):
        MMatrix(leaky_ring(size, 1, leak, np.random.default_rng(0)))
