"""A finite Markov chain, in continuous or discrete time.

Rows of the generator Q are source states; in discrete time Q = P − I and time counts steps.
With π the stationary distribution, the fundamental matrix is Z = ∫(P(t) − 1π)dt, or
Σ(Pⁿ − 1π), so that Z1 = 0, πZ = 0 and QZ = 1π − I.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats
from markovclt._support.memory import require_memory
from markovclt.chains.data import ChainData
from markovclt.chains.matrices import read_matrix
from markovclt.chains.rows import Collector
from markovclt.chains.states import States
from markovclt.chains.transitions import Transitions
from markovclt.chains.uniformization import uniformized
from markovclt.errors import InputError, brief, listing
from markovclt.measures import Events, Measure, StateFunction
from markovclt.results import Result
from markovclt.variance.averages import AverageComparison, compare_averages
from markovclt.variance.clt import clt
from markovclt.variance.poisson import centred_solution
from markovclt.variance.rewards import state_columns, state_set

_FUNDAMENTAL_BLOCK = 256


class Chain:
    """A finite Markov chain. Build one with a `from_...` method; it never changes afterwards.

    Attributes
    ----------
    states : sequence
        The caller's labels, in the caller's order. Every array is in this order.
    discrete : bool
        Whether time counts steps.
    """

    def __init__(
        self,
        states: States,
        transitions: Transitions,
        *,
        discrete: bool = False,
        parameters: Mapping[str, Fraction | float] | None = None,
    ) -> None:
        self.states = states
        self.discrete = discrete
        self._data = ChainData(states, transitions, discrete, dict(parameters or {}))

    @classmethod
    def from_generator(cls, Q: Any, states: Iterable[Hashable] | None = None) -> Chain:
        """A continuous-time chain from nested lists, an array, a sparse matrix or a DataFrame."""
        return cls(*read_matrix(Q, states, discrete=False))

    @classmethod
    def from_transition_matrix(cls, P: Any, states: Iterable[Hashable] | None = None) -> Chain:
        """A discrete-time chain from a matrix whose rows sum to one."""
        return cls(*read_matrix(P, states, discrete=True), discrete=True)

    @classmethod
    def from_transitions(cls, rows: Iterable[Any]) -> Chain:
        """A continuous-time chain from (source, target, rate[, event or events]) rows."""
        collector = Collector()
        collector.add_rows(rows)
        return cls(*collector.finish())

    @classmethod
    def from_rules(
        cls,
        initial: Hashable,
        step: Callable[[Any], Iterable[Any] | None],
        *,
        max_states: int = 2_000_000,
    ) -> Chain:
        """All that is reachable from `initial`; `step(state)` yields (target, rate[, events]).

        The chain must be finite. An infinite one needs a model file with `unbounded = [...]`.
        """
        collector = Collector()
        collector.explore(initial, step, max_states)
        return cls(*collector.finish())

    @property
    def events(self) -> tuple[Hashable, ...]:
        """The names of the events."""
        return self._data.transitions.events

    def generator(self) -> sparse.csr_array:
        """Q as a sparse matrix; P − I in discrete time. Self-loops leave no trace in it."""
        return self._data.generator()

    def closed_classes(self) -> list[list[Any]]:
        """The labels in each closed class. The other states are transient."""
        return [list(self.states.subset(members)) for members in self._data.closed_classes]

    def restricted_to(self, states: Any) -> Chain:
        """The chain on one closed class, given as a list of its states or by any one of them."""
        chosen = state_set(self._data, states)
        matches = [members for members in self._data.closed_classes if chosen[members].any()]
        if len(matches) != 1 or chosen[matches[0]].sum() != chosen.sum():
            raise InputError(
                f"{brief(states)} does not lie within one closed class. "
                f"The closed classes are {self._data.describe_classes()}."
            )
        return as_chain(self._data.on_states(matches[0]))

    def uniformized(self, rate: float | None = None, *, discrete: bool = True) -> Chain:
        """The chain driven by a Poisson clock, with self-loops filling the idle ticks.

        The result is in discrete time, a step per tick, unless `discrete` is False. Events are
        kept. `rate` defaults to the largest total rate of a state, self-loops included.
        """
        return as_chain(uniformized(self._data, rate, discrete=discrete))

    def stationary(self) -> Floats:
        """The stationary distribution π; zero on transient states."""
        return self._data.factorization.vouched_stationary()

    def solve_poisson(self, f: StateFunction) -> Floats:
        """The b with Qb = −(f − πf) and πb = 0. A 2-D `f` gives a solution per column."""
        values = state_columns(self._data, f)
        solution = centred_solution(self._data.factorization, values.reshape(len(values), -1))
        return solution.reshape(values.shape)

    def fundamental_matrix(self) -> Floats:
        """Z as a dense array. Kemeny and Snell's discrete-time matrix is Z + 1π."""
        count = len(self.states)
        require_memory(
            8.0 * count * (count + 12 * _FUNDAMENTAL_BLOCK),
            f"The fundamental matrix of {count:,} states",
            "Use solve_poisson(f), which gives Z f without forming Z, or clt() for variances.",
        )
        result = np.empty((count, count))
        for start in range(0, count, _FUNDAMENTAL_BLOCK):
            indicators = np.eye(count, min(_FUNDAMENTAL_BLOCK, count - start), -start)
            block = centred_solution(self._data.factorization, indicators)
            result[:, start : start + _FUNDAMENTAL_BLOCK] = block
        return result

    def hitting_times(self, target: Any) -> Floats:
        """Mean time from each state to `target`: a label, several, or a test of a label.

        It is 0 on the target and infinite where the target may never be reached.
        """
        from markovclt.chains.hitting import mean_hitting_times  # A solve needs none of it.

        return mean_hitting_times(self._data.rates, state_set(self._data, target))

    def hitting_probabilities(self, target: Any) -> Floats:
        """The chance of ever reaching `target` from each state.

        Parameters
        ----------
        target : label, collection of labels, function of a label, or text such as "n > 5"

        Returns
        -------
        ndarray
            A chance for each state. It is exactly 1 where the target is sure, and exactly 0 where
            no path leads to it. A tiny chance keeps its digits. One that is too small for
            floating point is given as 0, with an `AccuracyWarning`.

        Examples
        --------
        >>> import markovclt as mc
        >>> game = mc.Chain.from_transitions([("play", "win", 1), ("play", "lose", 3)])
        >>> game.hitting_probabilities("win").tolist()
        [0.25, 1.0, 0.0]
        """
        from markovclt.chains.hitting import hitting_probabilities

        return hitting_probabilities(self._data.rates, state_set(self._data, target))

    def clt(self, measures: Mapping[str, Measure]) -> Result:
        """Long-run means of the measures and the covariance matrix of their joint CLT."""
        return clt(self._data, measures)

    def compare_averages(self, f: StateFunction, on: Events) -> AverageComparison:
        """The time average of `f` against its average just before the events `on`."""
        return compare_averages(self._data, f, on)

    def __repr__(self) -> str:
        events = f"; events {listing(self.events)}" if self.events else ""
        return (
            f"<Chain in {'discrete' if self.discrete else 'continuous'} time: "
            f"{len(self.states):,} states, {len(self._data.transitions):,} transitions{events}>"
        )


def data_of(chain: Chain) -> ChainData:
    return chain._data  # noqa: SLF001


def as_chain(data: ChainData) -> Chain:
    """The chain that users hold. It shares the data's factorisation."""
    chain = Chain(data.states, data.transitions, discrete=data.discrete)
    chain._data = data  # noqa: SLF001
    return chain
