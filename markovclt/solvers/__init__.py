"""Stationary distributions and Poisson solves: one algorithm a file, chosen automatically."""

from markovclt.solvers.base import TOLERANCE, Factorization, Solution
from markovclt.solvers.choice import factorize

__all__ = ["TOLERANCE", "Factorization", "Solution", "factorize"]
