"""A finite Markov chain whose rates are exact numbers or SymPy expressions."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy
from scipy import sparse
from sympy import Expr, ImmutableMatrix

from closedform.algebra.field import tidy
from closedform.algebra.translation import exact
from closedform.chains.exact import ExactChain, from_given, from_model, from_numeric
from closedform.chains.finite import FiniteSolver
from closedform.chains.parameters import exact_parameters, symbol_names
from closedform.derivation import derive, opened
from closedform.limits import MAX_STATES, TIME_LIMIT, limited
from closedform.results import Derivation
from markovclt import Chain as NumericChain
from markovclt import Measure, Model
from markovclt._internal.chains import ChainData, Collector, States, Transitions, read_matrix
from markovclt._internal.models import Solvable
from markovclt.errors import InputError, brief


class Chain:
    """The exact counterpart of `markovclt.Chain`, built and used in the same way.

    A float means the decimal that it prints as. Symbols in rates are taken to be positive, and
    so is every rate that is not identically zero.

    Attributes
    ----------
    states : the caller's labels, in the order of every matrix
    assumptions : inequalities under which the results hold
    """

    def __init__(self, chain: ExactChain) -> None:
        self._exact = chain
        self.states = chain.shape.states
        self.discrete = chain.shape.discrete
        self.assumptions = chain.parameters.assumptions.relations

    @classmethod
    def from_generator(cls, Q: Any, states: Iterable[Hashable] | None = None) -> Chain:
        """A continuous-time chain from nested lists, an array or a SymPy matrix."""
        return cls(_from_matrix(Q, states, discrete=False))

    @classmethod
    def from_transition_matrix(cls, P: Any, states: Iterable[Hashable] | None = None) -> Chain:
        """A discrete-time chain from a matrix whose rows sum to one."""
        return cls(_from_matrix(P, states, discrete=True))

    @classmethod
    def from_transitions(cls, rows: Iterable[Any]) -> Chain:
        """A continuous-time chain from (source, target, rate[, event or events]) rows."""
        return cls(from_rows(rows))

    @classmethod
    def from_rules(cls, initial: Hashable, step: Callable[[Any], Iterable[Any] | None]) -> Chain:
        """All that is reachable from `initial`; `step(state)` yields (target, rate[, events])."""
        collector = Collector()
        collector.explore(initial, step, MAX_STATES)
        return cls(_collected(collector))

    @classmethod
    def from_model(
        cls,
        model: Model | NumericChain | str | os.PathLike[str],
        *,
        symbols: str | Iterable[str | sympy.Symbol] = (),
        time_limit: float = TIME_LIMIT,
    ) -> Chain:
        """The chain of a model, with some parameters left as symbols; or a numeric chain."""
        source, names = opened(model, symbol_names(symbols))
        if isinstance(source, Solvable):
            return cls(
                limited(lambda: from_model(source, exact_parameters(source, names)), time_limit)
            )
        if names:
            raise InputError("Only a model has parameters to leave as symbols.")
        return cls(from_numeric(source) if isinstance(source, ChainData) else source)

    def stationary(self, *, time_limit: float = TIME_LIMIT) -> ImmutableMatrix:
        """The stationary distribution π, as a row."""
        return ImmutableMatrix([limited(lambda: self._solver().stationary(), time_limit)])

    def fundamental_matrix(self, *, time_limit: float = TIME_LIMIT) -> ImmutableMatrix:
        """The deviation matrix Z = ∫ (P(t) − 1π) dt, or Σ (Pⁿ − 1π) over n ≥ 0 in discrete time.

        It has Z1 = 0, πZ = 0 and QZ = 1π − I, where Q = P − I in discrete time. Kemeny and Snell
        give the same name to (1π − Q)⁻¹ = Z + 1π, whose rows sum to 1. Neither is the matrix of
        expected visits of an absorbing chain.
        """
        return ImmutableMatrix(limited(lambda: self._solver().fundamental_matrix(), time_limit))

    def solve_poisson(self, f: Any, *, time_limit: float = TIME_LIMIT) -> ImmutableMatrix:
        """The column b with Qb = −(f − πf) and πb = 0."""
        (b,) = limited(lambda: self._solver().poisson_solutions([f]), time_limit)
        return ImmutableMatrix(b)

    def clt(
        self,
        measures: Mapping[str, Measure | str],
        *,
        start: Any = None,
        time_limit: float = TIME_LIMIT,
    ) -> Derivation:
        """Long-run means and the covariance matrix; with a `start`, the biases too."""
        return derive(self, measures, start=start, time_limit=time_limit)

    def __repr__(self) -> str:
        time = "discrete" if self.discrete else "continuous"
        symbols = sorted({s.name for rate in self._exact.rates for s in rate.free_symbols})
        return f"<Exact chain in {time} time: {len(self.states):,} states; symbols {symbols}>"

    def _solver(self) -> FiniteSolver:
        return FiniteSolver(self._exact)


def from_rows(rows: Iterable[Any], *, discrete: bool = False) -> ExactChain:
    collector = Collector()
    collector.add_rows(rows)
    return _collected(collector, discrete=discrete)


def _collected(collector: Collector, *, discrete: bool = False) -> ExactChain:
    given, collector.rate = collector.rate, [1] * len(collector.rate)
    return from_given(ChainData(*collector.finish(), discrete=discrete), given)


def _from_matrix(matrix: Any, labels: Iterable[Hashable] | None, *, discrete: bool) -> ExactChain:
    if not sparse.issparse(matrix) and not hasattr(matrix, "columns"):
        matrix = np.array(matrix.tolist() if hasattr(matrix, "tolist") else matrix, dtype=object)
        if any(isinstance(entry, Expr) and entry.free_symbols for entry in matrix.flat):
            return _from_symbolic(matrix, labels, discrete=discrete)
    return from_numeric(
        ChainData(*read_matrix(matrix, labels, discrete=discrete), discrete=discrete)
    )


def _from_symbolic(matrix: np.ndarray, labels: Any, *, discrete: bool) -> ExactChain:
    noun = "transition matrix" if discrete else "generator"
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"The {noun} has shape {matrix.shape}. It must be square.")
    states = States.checked(labels, len(matrix))
    entries = np.array([[exact(entry, "Each entry") for entry in row] for row in matrix])
    sums, columns = limited(lambda: [[tidy(sum(row)) for row in m] for m in (entries, entries.T)])
    for label, total in zip(states, sums, strict=True):
        if total != int(discrete):
            remedy = "Correct the row."
            if set(columns) == {int(discrete)}:
                remedy = "The columns do, so the matrix may be transposed."
            elif set(sums) == {int(not discrete)}:
                remedy = f"Use Chain.from_{'generator' if discrete else 'transition_matrix'}."
            raise InputError(
                f"Row {brief(label)} of the {noun} sums to {brief(total)}, not {int(discrete)}. "
                f"{remedy}"
            )
    source, target = np.nonzero((entries != 0) & (discrete | ~np.eye(len(entries), dtype=bool)))
    shape = ChainData(states, Transitions(source, target, np.ones(len(source))), discrete=discrete)
    return from_given(shape, entries[source, target].tolist())
