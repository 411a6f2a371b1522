"""Prove an infinite model stable, with a finite set that holds all its modes, or prove it unstable.

Both proofs rest on a function V of the state and its drift QV. Simple functions are tried first,
then those that linear `programs` propose. Only `stability` and `instability` decide, and exactly.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from markovclt.expressions.polynomials import Polynomial
from markovclt.models.infinite import verdicts
from markovclt.models.infinite.cells import Cell, cells_of
from markovclt.models.infinite.proof.functions import StateFunction
from markovclt.models.infinite.proof.instability import finding, least_growth
from markovclt.models.infinite.proof.stability import Certificate, certify
from markovclt.models.state_space import StateSpace

if TYPE_CHECKING:
    from markovclt.models.infinite.proof.programs import Budget

_SMALL_VOLUME = 100_000
"""A set that takes less time to solve than a better function would take to find."""


def prove(space: StateSpace) -> Certificate | None:
    """None if no proof is found. Raises the error for an unstable model if that is proved."""
    cells = cells_of(space)
    if cells is None:
        return None
    best = _smallest(_simple_certificates(space, cells))
    if best is not None and best.volume <= _SMALL_VOLUME:
        return best
    from markovclt.models.infinite.proof.programs import Budget

    return _smallest(_further_certificates(space, cells, Budget(), best), best)


def _smallest(
    certificates: Iterable[Certificate | None], best: Certificate | None = None
) -> Certificate | None:
    for certificate in filter(None, certificates):
        if best is None or certificate.volume < best.volume:
            best = certificate
        if best.volume <= _SMALL_VOLUME:
            break
    return best


def _simple_certificates(space: StateSpace, cells: Sequence[Cell]) -> Iterator[Certificate | None]:
    variables = [Polynomial.variable(i) for i in range(len(space.rule_set.unbounded))]
    total = Polynomial.total(variables)
    yield certify(StateFunction(total), cells)
    yield certify(StateFunction(Polynomial.total(x * x for x in variables)), cells)
    sums = dict.fromkeys([total, *variables])
    _refuse_if_rising(space, cells, (StateFunction(x * sign) for sign in (1, -1) for x in sums))


def _further_certificates(
    space: StateSpace, cells: Sequence[Cell], budget: Budget, best: Certificate | None
) -> Iterator[Certificate | None]:
    from markovclt.models.infinite.proof.programs import falling_functions, rising_functions

    def searched(cells: Sequence[Cell], proved: bool) -> Iterator[Certificate | None]:
        if not proved:
            _refuse_if_rising(space, cells, rising_functions(cells, budget))
        for strict in (True, False):
            for degree in (1, 2):
                functions = falling_functions(cells, degree, budget, strict=strict)
                found = next(filter(None, (certify(v, cells) for v in functions)), None)
                proved = proved or found is not None
                yield found
            if proved:
                return

    yield from searched(cells, best is not None)
    enclosed = any(move.rate.exact is None for cell in cells for move in cell.moves)
    if enclosed and (finer := cells_of(space, fine=True)) is not None:
        yield from _simple_certificates(space, finer)
        yield from searched(finer, best is not None)


def _refuse_if_rising(
    space: StateSpace, cells: Sequence[Cell], functions: Iterable[StateFunction]
) -> None:
    rule_set = space.rule_set
    for function in functions:
        if (growth := least_growth(function, cells)) is not None:
            clause = finding(function, growth, rule_set.unbounded, rule_set.discrete)
            raise verdicts.unstable(space.name, clause)
