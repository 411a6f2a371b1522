"""Stationary distributions and Poisson solves: one algorithm a file, chosen automatically.

Start with `base`, which defines the problem, and then `dense`, which explains the elimination.

    the choice of a solver    choice, sparse_choice
    the choice of an anchor   anchoring, walk
    a line of states          birth_death
    dense elimination         dense
    sparse elimination        ordering → assembly_tree → fronts → multifrontal, with blas
    iteration                 aggregation → krylov → multilevel
    states that are left      envelope → transient
"""

from markovclt.solvers.base import TOLERANCE, Factorization, Solution
from markovclt.solvers.choice import factorize

__all__ = ["TOLERANCE", "Factorization", "Solution", "factorize"]
