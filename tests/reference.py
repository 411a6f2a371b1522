"""Independent references in exact fractions, and a gallery of chains for the tests."""

from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat
from hypothesis import strategies as st


def _exact(rows):
    return fmpq_mat([[fmpq(*Fraction(x).as_integer_ratio()) for x in row] for row in rows])


def _fractions(matrix):
    return np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in matrix.tolist()])


def generator(count, rows):
    Q = np.full((count, count), Fraction(0))
    for source, target, rate, *_ in rows:
        Q[source, target] += Fraction(rate)
        Q[source, source] -= Fraction(rate)
    return Q


def stationary(Q):
    system = Q.T.copy()
    system[0] = Fraction(1)
    return _fractions(_exact(system).solve(_exact(np.eye(len(Q), 1))))[:, 0]


def fundamental_matrix(Q):
    limit = np.tile(stationary(Q), (len(Q), 1))
    return _fractions(_exact(limit - Q).inv()) - limit


def cumulants(count, rows, functionals):
    """Means and covariance of (f, g) functionals, with no martingale in sight.

    They are the first two derivatives of the top eigenvalue of the tilted generator, with
    entries q·exp(θ·g) and θ·f added on the diagonal, by second-order perturbation theory.
    """
    Q = generator(count, rows)
    pi = stationary(Q)

    def tilt(weights, diagonal):
        matrix = np.full((count, count), Fraction(0))
        for (source, target, rate, *_), weight in zip(rows, weights, strict=True):
            matrix[source, target] += Fraction(rate) * weight
        return matrix + np.diag([Fraction(x) for x in diagonal])

    jumps = [np.array([Fraction(x) for x in g]) for _, g in functionals]
    first = [tilt(g, f) for (f, _), g in zip(functionals, jumps, strict=True)]
    right = np.array([matrix.sum(axis=1) for matrix in first]).T
    means = pi @ right
    shifted = _fractions(_exact(np.tile(pi, (count, 1)) - Q).solve(_exact(right - means)))
    cross = np.array([pi @ matrix for matrix in first]) @ shifted
    flux = np.array([pi[source] * Fraction(rate) for source, _, rate, *_ in rows])
    second = np.array([[flux @ (g * h) for h in jumps] for g in jumps])
    return means.astype(float), (second + cross + cross.T).astype(float)


def assert_covariance(actual, expected, tolerance):
    deviation = np.sqrt(np.diag(expected))
    assert (np.abs(actual - expected) <= tolerance * np.outer(deviation, deviation)).all()


@st.composite
def chains(draw):
    """(count, rows) of an irreducible chain, with self-loops and parallel transitions."""
    count = draw(st.integers(2, 6))
    state, rate = st.integers(0, count - 1), st.integers(1, 40).map(lambda k: k / 8)
    rows = [(k, (k + 1) % count, draw(rate), "a" if k == 0 else "b") for k in range(count)]
    extra = st.tuples(state, state, rate, st.sampled_from("ab"))
    return count, rows + draw(st.lists(extra, max_size=10))


def birth_death_rows(births, deaths):
    up = [(k, k + 1, rate, "up") for k, rate in enumerate(births)]
    return up + [(k + 1, k, rate, "down") for k, rate in enumerate(deaths)]
