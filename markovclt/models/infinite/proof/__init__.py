"""Prove an infinite model stable, with a finite set that holds all its modes, or prove it unstable.

Both proofs rest on a function V of the state and its drift QV. Simple functions are tried first,
then those that linear `programs` propose. Only `stability` and `instability` decide, and exactly.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from markovclt.expressions.polynomials import Polynomial
from markovclt.models.infinite import verdicts
from markovclt.models.infinite.cells import Cell, cells_of
from markovclt.models.infinite.proof.budget import Budget
from markovclt.models.infinite.proof.functions import StateFunction
from markovclt.models.infinite.proof.instability import finding, least_growth
from markovclt.models.infinite.proof.programs import falling_functions, rising_functions
from markovclt.models.infinite.proof.stability import Certificate, certify
from markovclt.models.state_space import StateSpace

_SMALL_VOLUME = 100_000
"""A set that takes less time to solve than a better function would take to find."""


def prove(space: StateSpace) -> Certificate | None:
    """None if no proof is found. Raises the error for an unstable model if that is proved."""
    best = None
    for certificate in _Search(space).certificates():
        if best is None or certificate.volume < best.volume:
            best = certificate
        if best.volume <= _SMALL_VOLUME:
            break
    return best


class _Search:
    def __init__(self, space: StateSpace) -> None:
        self._space, self._budget, self._stable = space, Budget(), False

    def certificates(self) -> Iterator[Certificate]:
        """The cheapest come first."""
        if (cells := cells_of(self._space)) is None:
            return
        yield from self._simple(cells)
        yield from self._programmed(cells)
        enclosed = any(move.rate.exact is None for cell in cells for move in cell.moves)
        if enclosed and self._budget.may_search and (finer := cells_of(self._space, fine=True)):
            yield from self._simple(finer)
            yield from self._programmed(finer)

    def _simple(self, cells: Sequence[Cell]) -> Iterator[Certificate]:
        variables = [Polynomial.variable(i) for i in range(len(self._space.rule_set.unbounded))]
        total, squares = Polynomial.total(variables), Polynomial.total(x * x for x in variables)
        for shared in (total, squares):
            yield from self._first_certified([StateFunction(shared)], cells)
        sums = dict.fromkeys([total, *variables])
        self._refuse_if_rising((StateFunction(x * sign) for sign in (1, -1) for x in sums), cells)

    def _programmed(self, cells: Sequence[Cell]) -> Iterator[Certificate]:
        self._refuse_if_rising(rising_functions(cells, self._budget), cells)
        for strict in (True, False):
            for degree in (1, 2):
                for group in falling_functions(cells, degree, self._budget, strict=strict):
                    yield from self._first_certified(group, cells)
            if self._stable:
                return

    def _first_certified(
        self, functions: Iterable[StateFunction], cells: Sequence[Cell]
    ) -> Iterator[Certificate]:
        for function in functions:
            if (certificate := certify(function, cells, self._budget)) is not None:
                self._stable = True
                yield certificate
                return

    def _refuse_if_rising(self, functions: Iterable[StateFunction], cells: Sequence[Cell]) -> None:
        rule_set = self._space.rule_set
        for function in () if self._stable else functions:
            if (growth := least_growth(function, cells, self._budget)) is not None:
                clause = finding(function, growth, rule_set.unbounded, rule_set.discrete)
                raise verdicts.unstable(self._space.name, clause)
