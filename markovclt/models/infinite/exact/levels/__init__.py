"""One unbounded variable whose rates are eventually constant: a quasi-birth-death chain.

the finite core, and the tails beyond it   layout, with expressions/eventual
whether the tails lead back                stability
their first passages and moments           passages, with solvers/cyclic_reduction
sums of π b over a tail                    sums
rewards as polynomials                     rewards
π and Poisson's equation                   balance
means, covariances, biases and slopes      solution
"""

from markovclt.models.infinite.exact.levels.solution import solve_by_levels

__all__ = ["solve_by_levels"]
