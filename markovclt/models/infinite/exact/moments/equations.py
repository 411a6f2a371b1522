"""The moment equations of a linear network, and Poisson's equation for polynomial rewards.

The generator takes a term φ, which is a monomial in one phase and 0 in the others, to a sum of
terms of no higher degree, Qφ = Σ G(φ, ψ) ψ. So the moments solve Gm = 0, and the coefficients of a
solution of Poisson's equation solve the transposed system. G is block triangular, with a block for
each set of terms that depend on each other, and only the blocks that a question needs are made.

Within a block G has no negative entry off the diagonal. Its moments therefore converge, from any
start, exactly when −G is an M-matrix there. The constant term of one likely phase, the anchor, is
left out: its moment is set by the total probability, and its coefficient in a solution is 0.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq
from scipy import sparse
from scipy.sparse import csgraph

from markovclt.expressions.polynomials import Monomial
from markovclt.models.infinite.exact.base import OutOfReach
from markovclt.models.infinite.exact.moments.balls import Balls, MMatrix, rational, zeros
from markovclt.models.infinite.exact.moments.network import Move, Network, Term, times
from markovclt.solvers import factorize

_MOST_TERMS = 20_000
_MOST_ENTRIES = 400_000


class _Block(NamedTuple):
    position: Mapping[Term, int]
    matrix: MMatrix


class Equations:
    """`residual` is the largest relative residual of a moment equation so far."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._rates = {
            move: [(monomial, rational(value)) for monomial, value in move.rate.terms.items()]
            for move in network.moves
        }
        self._entering: dict[int, list[Move]] = defaultdict(list)
        self._changing: dict[tuple[int, int], list[Move]] = defaultdict(list)
        self._exit_rate = [fmpq(0)] * len(network.phases)
        for move in network.moves:
            if move.source != move.target:
                self._entering[move.target].append(move)
                self._exit_rate[move.source] += rational(move.rate.constant)
            else:
                for count in move.images:
                    self._changing[move.source, count].append(move)
        self.anchor = _likely_phase(network)
        self.residual = 0.0
        self._rows: dict[Term, dict[Term, fmpq]] = {}
        self._entries = 0
        self._blocks: list[_Block] = []  # each depends only on earlier ones
        self._moments: dict[Term, arb] = {(self.anchor, ()): arb(1)}
        self.prepare((phase, ()) for phase in range(len(network.phases)))
        total = sum(self._moments.values())
        self._moments = {term: weight / total for term, weight in self._moments.items()}

    @property
    def terms(self) -> list[Term]:
        """Those that were prepared."""
        return list(self._rows)

    def moment(self, phase: int, monomial: Monomial) -> arb:
        """The long-run mean of a term that was prepared."""
        return self._moments[phase, monomial]

    def prepare(self, terms: Iterable[Term]) -> None:
        """Find the moments of these terms, or raise `OutOfReach` if one may be infinite."""
        rows = self._closure(terms)
        for members in _in_order(rows):
            position = {term: k for k, term in enumerate(members)}
            inner, rhs = [], zeros(len(members), 1)
            for k, term in enumerate(members):
                entries = {k: fmpq(0)}
                for other, value in rows[term].items():
                    if other in position:
                        entries[position[other]] = -value
                    else:
                        rhs[k, 0] += value * self._moments[other]
                inner.append(entries)
            matrix = MMatrix(inner)
            self._moments.update(zip(members, matrix.solve(rhs)[:, 0], strict=True))
            self._rows.update((term, rows[term]) for term in members)
            self._blocks.append(_Block(position, matrix))
            self.residual = max(self.residual, *map(self._misfit, members))

    def poisson(self, centred: Mapping[Term, Balls], width: int) -> dict[Term, Balls]:
        """The coefficients of the b with Qb = −centred, for `width` rewards of prepared terms."""
        rhs, solution, nothing = dict(centred), {}, zeros(width)
        for position, matrix in reversed(self._blocks):
            if not any(term in rhs for term in position):
                continue
            given = np.array([rhs.get(term, nothing) for term in position])
            for term, row in zip(position, matrix.solve(given, transposed=True), strict=True):
                solution[term] = row
                for other, value in self._rows[term].items():
                    if other not in position:
                        rhs[other] = rhs.get(other, nothing) + row * value
        return solution

    def gain(self, move: Move, monomial: Monomial) -> dict[Monomial, fmpq]:
        """What a move adds to a term of its target phase, in terms of the counts before it."""
        present = self._network.present[move.source]
        kept = tuple(count for count in monomial if count not in move.images)
        terms = {kept: fmpq(1)} if present.issuperset(kept) else {}
        for count in monomial:
            if count in move.images:
                expanded: dict[Monomial, fmpq] = defaultdict(fmpq)
                for factor, weight in move.images[count].terms.items():
                    for before, value in terms.items():
                        expanded[times(before, factor)] += value * rational(weight)
                terms = expanded
        if move.source == move.target:
            terms[monomial] = terms.get(monomial, fmpq(0)) - 1
        return {after: value for after, value in terms.items() if value}

    def _row(self, phase: int, monomial: Monomial) -> dict[Term, fmpq]:
        row: dict[Term, fmpq] = defaultdict(fmpq)
        row[phase, monomial] -= self._exit_rate[phase]
        inside = dict.fromkeys(move for count in monomial for move in self._changing[phase, count])
        for move in (*self._entering[phase], *inside):
            gain = self.gain(move, monomial)
            for factor, rate in self._rates[move]:
                for after, value in gain.items():
                    row[move.source, times(after, factor)] += rate * value
        return {term: value for term, value in row.items() if value}

    def _closure(self, terms: Iterable[Term]) -> dict[Term, dict[Term, fmpq]]:
        """The rows of the new terms, and of all the new terms that they depend on."""
        rows: dict[Term, dict[Term, fmpq]] = {}
        pending = list(terms)
        while pending:
            term = pending.pop()
            if term not in rows and term not in self._moments:
                rows[term] = self._row(*term)
                pending += rows[term]
                self._entries += len(rows[term])
                if len(rows) + len(self._rows) > _MOST_TERMS or self._entries > _MOST_ENTRIES:
                    raise OutOfReach("too many moments are needed")
        return rows

    def _misfit(self, term: Term) -> float:
        flows = [value * self._moments[other].mid() for other, value in self._rows[term].items()]
        gross = sum(map(abs, flows), arb(0))
        return float(abs(sum(flows, arb(0))).mid() / gross) if gross > 0 else 0.0


def _likely_phase(network: Network) -> int:
    if len(network.recurrent) == 1:
        return network.recurrent[0]
    weights = factorize(network.phase_rates, network.closed_classes[0]).stationary
    return int(np.argmax(weights))


def _in_order(rows: Mapping[Term, Iterable[Term]]) -> list[list[Term]]:
    """The sets of terms that depend on each other, each after those that it depends on."""
    if not rows:
        return []
    number = {term: k for k, term in enumerate(rows)}
    edges = [(number[a], number[b]) for a, row in rows.items() for b in (a, *row) if b in number]
    graph = sparse.csr_array((np.ones(len(edges)), tuple(np.transpose(edges))))
    label = csgraph.connected_components(graph, connection="strong")[1].tolist()
    members, needs = defaultdict(list), defaultdict(set)
    for term, block in zip(rows, label, strict=True):
        members[block].append(term)
    for a, b in edges:
        needs[label[a]].update({label[b]} - {label[a]})
    return [members[block] for block in TopologicalSorter(needs).static_order()]
