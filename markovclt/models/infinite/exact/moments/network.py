"""A linear network: counts x ≥ 0 that move at rates linear in x, in a finite environment.

The counts are the unbounded variables, and a phase is a value of the others. There are two sorts of
move. One at a constant rate may change the phase, and replaces x by Mx + v with M, v ≥ 0. One whose
rate grows with x keeps the phase and adds a fixed v, and it lowers a count only by 1, at a rate
proportional to that count. So the things counted act independently: they are a branching process
with immigration in a Markov environment.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from scipy import sparse

from markovclt._support.arrays import Indices
from markovclt.chains.reachability import closed_classes
from markovclt.expressions.polynomials import Monomial, Polynomial

Term: TypeAlias = tuple[int, Monomial]
"""A phase and a monomial in the counts: the function that is 0 in every other phase."""


@dataclass(frozen=True, eq=False)
class Move:
    """From phase `source` to `target`. `images` has the new value of each count that changes.

    `kinds` has its rule, or several with the same effect whose rates are linear only in their sum.
    """

    kinds: tuple[int, ...]
    source: int
    target: int
    rate: Polynomial
    images: Mapping[int, Polynomial]


@dataclass(frozen=True, eq=False)
class Network:
    """Phase 0 is the initial one. `present` has the counts that can be positive in each phase."""

    counts: tuple[str, ...]
    phase_variables: tuple[str, ...]
    phases: Sequence[tuple[int, ...]]
    moves: Sequence[Move]
    present: Sequence[frozenset[int]]

    @cached_property
    def leaving(self) -> list[list[Move]]:
        return by_source(self.moves, len(self.phases))

    @cached_property
    def phase_rates(self) -> sparse.csr_array:
        changes = [move for move in self.moves if move.source != move.target]
        ends = [move.source for move in changes], [move.target for move in changes]
        rates = [float(move.rate.constant) for move in changes]
        return sparse.csr_array((rates, ends), shape=(len(self.phases),) * 2, dtype=float)

    @cached_property
    def closed_classes(self) -> list[Indices]:
        return closed_classes(self.phase_rates)

    @cached_property
    def recurrent(self) -> list[int]:
        """The phases of the first closed class."""
        return self.closed_classes[0].tolist()

    @cached_property
    def lasting(self) -> list[frozenset[int]]:
        """The counts that can be positive in each phase once those of the start have died out."""
        return presence(self.leaving, self.recurrent[0], ())


def by_source(moves: Iterable[Move], phases: int) -> list[list[Move]]:
    leaving: list[list[Move]] = [[] for _ in range(phases)]
    for move in moves:
        leaving[move.source].append(move)
    return leaving


def presence(
    leaving: Sequence[Sequence[Move]], start: int, positive: Iterable[int]
) -> list[frozenset[int]]:
    """The counts that can be positive in each phase, from a phase where some are `positive`."""
    found = {start: frozenset(positive)}
    pending = {start: None}
    while pending:
        phase = next(iter(pending))
        del pending[phase]
        for move in leaving[phase]:
            before = found[phase]
            if not any(map(before.issuperset, move.rate.terms)):
                continue
            after = before.difference(move.images).union(
                k for k, image in move.images.items() if any(map(before.issuperset, image.terms))
            )
            if move.target not in found or not after <= found[move.target]:
                found[move.target] = after.union(found.get(move.target, ()))
                pending[move.target] = None
    return [found.get(phase, frozenset()) for phase in range(len(leaving))]


def times(first: Monomial, second: Monomial) -> Monomial:
    return tuple(sorted(first + second))
