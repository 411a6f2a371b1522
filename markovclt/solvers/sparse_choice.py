"""Choose between elimination and iteration for a sparse chain, by predicted work and memory.

Elimination is preferred, as it is accurate entry by entry. It is used if its factors fit and it
will take seconds, or no longer than iteration. Otherwise we iterate, and fall back on
elimination, however slow, if the iteration cannot vouch for its answer.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats, Indices
from markovclt._support.memory import fits_in_memory, require_memory
from markovclt._support.progress import announce
from markovclt.errors import AccuracyError
from markovclt.solvers.assembly_tree import AssemblyTree, assembly_tree
from markovclt.solvers.base import Factorization, Solution
from markovclt.solvers.fronts import Fronts, lay_out
from markovclt.solvers.multifrontal import Multifrontal
from markovclt.solvers.multilevel import Multilevel, NotConverged, multilevel_memory
from markovclt.solvers.ordering import has_metis, irregular_order, landmark_order, undirected_graph

# Costs in floating-point operations at the speed of BLAS.
_ALWAYS_AFFORDABLE = 2e11
_ITERATION_PER_RATE = 8e4
_REORDERING_PER_RATE = 6e4

_FEW_NEIGHBOURS = 10  # of a state, on average
_SMALLER = "Use smaller capacities, merge states that behave alike, or simulate the model."


@dataclass(eq=False)
class PatternAnalysis:
    """An order of elimination with its cost and its layout, for any rates with one pattern.

    The latest is kept, since a sweep repeats its pattern. Only the pattern of `rates` is used.
    """

    latest: ClassVar[PatternAnalysis | None] = None

    rates: sparse.csr_array
    graph: sparse.csr_array
    tree: AssemblyTree
    tried_irregular: bool = False

    @staticmethod
    def of(rates: sparse.csr_array) -> PatternAnalysis:
        analysis = PatternAnalysis.latest
        if analysis is not None and analysis.has_pattern_of(rates):
            return analysis
        # Free the old analysis before making the new one.
        analysis = PatternAnalysis.latest = None
        graph = undirected_graph(rates)
        analysis = PatternAnalysis(rates, graph, assembly_tree(graph, landmark_order(graph)))
        if analysis.worth_reordering():
            analysis = analysis.with_irregular_order()
        PatternAnalysis.latest = analysis
        return analysis

    def has_pattern_of(self, rates: sparse.csr_array) -> bool:
        same_row_lengths = np.array_equal(self.rates.indptr, rates.indptr)
        return same_row_lengths and np.array_equal(self.rates.indices, rates.indices)

    def worth_reordering(self) -> bool:
        """Whether a second order is cheap to find, both in itself and next to the elimination."""
        cost = _REORDERING_PER_RATE * self.rates.nnz
        if self.tree.flops <= 3 * cost or cost >= _ALWAYS_AFFORDABLE / 4:
            return False
        # Where no order is good, minimum degree takes about as long as eliminating.
        few_neighbours = self.graph.nnz <= _FEW_NEIGHBOURS * self.graph.shape[0]
        return has_metis() or (few_neighbours and self.tree.flops <= _ALWAYS_AFFORDABLE)

    def with_irregular_order(self) -> PatternAnalysis:
        """With the cheaper of this order and the one for irregular graphs."""
        if self.tried_irregular:
            return self
        other = assembly_tree(self.graph, irregular_order(self.graph))
        cheaper = other if other.flops < self.tree.flops else self.tree
        return replace(self, tree=cheaper, tried_irregular=True)

    @cached_property
    def fronts(self) -> Fronts:
        return lay_out(self.rates, self.graph, self.tree)

    def eliminate(self, rates: sparse.csr_array, recurrent: Indices, why: str = "") -> Multifrontal:
        """`why` opens the message if the factors do not fit."""
        require_memory(self.tree.memory, f"{why}Eliminating {rates.shape[0]:,} states", _SMALLER)
        return Multifrontal(rates, recurrent, self.fronts, self.tree.flops)


def analysed(rates: sparse.csr_array) -> PatternAnalysis:
    require_memory(
        40.0 * rates.nnz + 150.0 * rates.shape[0], f"Ordering {rates.shape[0]:,} states", _SMALLER
    )
    return PatternAnalysis.of(rates)


def factorize_sparse(rates: sparse.csr_array, recurrent: Indices) -> Factorization:
    analysis = analysed(rates)
    affordable = analysis.tree.flops <= max(_ALWAYS_AFFORDABLE, _ITERATION_PER_RATE * rates.nnz)
    # Towards an absorbing state there is no distribution to guide the iteration.
    if (affordable and fits_in_memory(analysis.tree.memory)) or len(recurrent) == 1:
        return analysis.eliminate(rates, recurrent)
    require_memory(multilevel_memory(rates), f"Iterating on {rates.shape[0]:,} states", _SMALLER)
    return IterateOrEliminate(rates, recurrent, analysis)


class IterateOrEliminate(Factorization):
    """The iterative solver for as long as it can vouch for its answers, then elimination."""

    def __init__(
        self, rates: sparse.csr_array, recurrent: Indices, analysis: PatternAnalysis
    ) -> None:
        self._rates = rates
        self._recurrent = recurrent
        self._analysis = analysis
        try:
            self._use(Multilevel(rates, recurrent))
        except (AccuracyError, np.linalg.LinAlgError) as failure:
            self._fall_back(failure)

    def solve(self, rhs: Floats, magnitude: Floats) -> Solution:
        if isinstance(self._solver, Multilevel):
            try:
                return self._solver.solve(rhs, magnitude)
            except (NotConverged, np.linalg.LinAlgError) as failure:
                self._fall_back(failure)
        # The caller may have centred rhs with the iteration's π.
        offset = self.stationary @ rhs
        solution = self._solver.solve(rhs - offset, magnitude + np.abs(offset))
        return replace(solution, offset=offset)

    def vouched_stationary(self) -> Floats:
        try:
            return self._solver.vouched_stationary()
        except (NotConverged, np.linalg.LinAlgError) as failure:
            self._fall_back(failure)
            return self._solver.vouched_stationary()

    def _fall_back(self, failure: Exception) -> None:
        why = f"The iterative solver cannot vouch for an answer ({failure}). "
        announce(f"{why}Trying elimination, which may be slow.")
        analysis = self._analysis.with_irregular_order()
        self._use(analysis.eliminate(self._rates, self._recurrent, why))

    def _use(self, solver: Factorization) -> None:
        self._solver = solver
        self.name = solver.name
        self.anchor = solver.anchor
        self.stationary = solver.stationary
        self.residual = solver.residual
        self.stationary_error = solver.stationary_error
        self.resolution = solver.resolution
        self.inaccuracy_advice = solver.inaccuracy_advice
