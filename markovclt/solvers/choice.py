"""The automatic choice of a solver.

A birth-death chain has its own solver. A chain that is small, or whose generator is far from
sparse, is eliminated densely. For the rest, see `sparse_choice`.
"""

from __future__ import annotations

from scipy import sparse

from markovclt._support.arrays import Indices
from markovclt.solvers.base import Factorization
from markovclt.solvers.birth_death import BirthDeath, as_line
from markovclt.solvers.dense import DenseElimination

ALWAYS_DENSE = 1200  # states
_DENSE_FRACTION = 0.05  # of the entries of the generator


def factorize(rates: sparse.csr_array, recurrent: Indices) -> Factorization:
    """Prepare the chain with these rates between distinct states and this one closed class."""
    if (line := as_line(rates)) is not None:
        return BirthDeath(rates, recurrent, line)
    if suits_dense(rates):
        return DenseElimination(rates, recurrent)
    from markovclt.solvers.sparse_choice import factorize_sparse  # loads numba

    return factorize_sparse(rates, recurrent)


def suits_dense(rates: sparse.csr_array) -> bool:
    count = rates.shape[0]
    return count <= ALWAYS_DENSE or rates.nnz >= _DENSE_FRACTION * count**2
