"""Poisson's equation for a linear network, as `linearity` defines one.

A term is a monomial in the counts in one phase, and 0 in the others. The generator Q turns a term
into terms of no higher degree. So a polynomial reward has a polynomial solution b, and the
stationary moments follow from π Q t = 0 for each term t. Both are solved block by block, a block
being terms that lead to one another. The terms of degree 0 make up the chain of the phases.

In any other block Q has no negative entry off its diagonal. The block's moments therefore settle
just if the leading principal minors of −Q are positive, and that is assumed.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import sympy

from closedform.algebra.cases import require_possible
from closedform.algebra.field import Ratio
from closedform.algebra.signs import assuming_positive
from closedform.algebra.surds import rationalized
from closedform.algebra.translation import NoValue
from closedform.chains.polynomial import matrices
from closedform.chains.polynomial.linearity import Move, Network
from closedform.chains.polynomial.matrices import FiniteChain, Matrix, matrix_of, solved, transposed
from closedform.chains.polynomial.reading import Far, OtherFamily, OutOfReach, Reader
from closedform.chains.polynomial.systems import Reward, read_rewards, several_classes
from markovclt._internal.chains import Average
from markovclt.errors import InputError

Powers: TypeAlias = tuple[int, ...]
Term: TypeAlias = tuple[int, Powers]
Combination: TypeAlias = dict[Term, Ratio]
Key = TypeVar("Key")

_MOST_TERMS = 5000


class NetworkSystem:
    def __init__(self, reader: Reader, averages: Mapping[Average, object]) -> None:
        self.reader, self.network = reader, Network(reader)
        field, network, moves = reader.field, self.network, self.network.moves
        if not network.counts:
            raise OtherFamily("No count ever leaves 0")
        self._counts = [field(count) for count in network.counts]
        self._columns = [field.generators.index(count) for count in network.counts]
        self.sources = [move.source for move in moves]
        self.rewards = read_rewards(
            reader,
            averages,
            network.phases,
            [(move.source, move.rule) for move in moves],
            lambda expression, phase, move: network.polynomial(
                expression, phase, sympy.S.One if move is None else moves[move].rate
            ),
        )
        reader.assume_rates(
            (part, move.rule)
            for move in moves
            for part in (network.linear_parts(move.rate) or {}).values()
        )
        self.rates = [reader.ratio(move.rate) for move in moves]
        self._images: dict[Term, Combination] = {}
        self._phases = self._phase_chain()
        self.constant: Powers = (0,) * len(self._counts)
        mass = field.total(self._phases.weights)
        self._moments = {(k, self.constant): w / mass for k, w in enumerate(self._phases.weights)}
        self._multiplying = self._multiplying_counts()
        for count in self._counts:  # a count that no measure uses must settle too
            self.mean([count] * len(network.phases))

    def mean(self, values: Sequence[Ratio]) -> Ratio:
        return self.expected(self._terms_by_phase(values))

    def expected(self, terms: Combination) -> Ratio:
        field, moments = self.reader.field, self._moments
        for block, matrix in self._blocks(terms, moments):
            feeds = [
                field.total(c * moments[t] for t, c in self._image(term).items() if t in moments)
                for term in block
            ]
            if not self._assume_settling(block, matrix):
                raise self._unsettled(block, any(feeds))
            moments.update(zip(block, solved(field, matrix, [feeds])[0], strict=True))
        return field.total(weight * moments[term] for term, weight in terms.items())

    def poisson(self, centred: Sequence[Ratio]) -> _Solution:
        field, rest = self.reader.field, self._terms_by_phase(centred)
        constants = [(phase, self.constant) for phase in range(len(centred))]
        solution: Combination = {}
        for block, matrix in reversed(self._blocks(rest, set(constants))):
            side = [rest.get(term, field(0)) for term in block]
            solution.update(zip(block, solved(field, transposed(matrix), [side])[0], strict=True))
            for term in block:
                _add(rest, self._image(term), solution[term])
        side = [rest.get(term, field(0)) for term in constants]
        solution.update(zip(constants, self._phases.poisson(side), strict=True))
        return _Solution(self, solution)

    def terms(self, phase: int, polynomial: Ratio) -> Combination:
        ring = self.reader.field.ring
        polynomial, groups = polynomial.within(ring), dict[Powers, dict[Powers, int]]()
        for exponents, coefficient in polynomial.top.terms():
            rest = tuple(0 if k in self._columns else e for k, e in enumerate(exponents))
            powers = tuple(int(exponents[k]) for k in self._columns)
            groups.setdefault(powers, {})[rest] = coefficient
        return {(phase, p): Ratio(ring.from_dict(g), polynomial.bottom) for p, g in groups.items()}

    def monomial(self, powers: Powers, values: Sequence[sympy.Expr] | None = None) -> Ratio:
        """In the counts, or at these values of them."""
        field, result = self.reader.field, self.reader.field(1)
        for value, power in zip(values or self.network.counts, powers, strict=True):
            if power:
                result *= field(value) ** power
        return result

    def _terms_by_phase(self, values: Sequence[Ratio]) -> Combination:
        return {t: c for k, value in enumerate(values) for t, c in self.terms(k, value).items()}

    def _image(self, term: Term) -> Combination:
        """Q applied to a term."""
        if term not in self._images:
            (phase, powers), image = term, dict[Term, Ratio]()
            for move, rate in zip(self.network.moves, self.rates, strict=True):
                change = self.reader.field(0)
                if move.target == phase:
                    change += self.monomial(powers, move.images)
                if move.source == phase:
                    change -= self.monomial(powers)
                if change:
                    _add(image, self.terms(move.source, rate * change), 1)
            self._images[term] = {t: c for t, c in image.items() if c}
        return self._images[term]

    def _blocks(
        self, wanted: Iterable[Term], known: Mapping[Term, object] | set[Term]
    ) -> list[tuple[list[Term], Matrix]]:
        """The blocks that some terms lead to, each with its part of −Q. Lower ones come first."""
        terms = [term for term in wanted if term not in known]
        number = {term: k for k, term in enumerate(terms)}
        rows: Matrix = []
        for term in terms:  # grows as terms are found
            image = {other: c for other, c in self._image(term).items() if other not in known}
            for other in image:
                if number.setdefault(other, len(terms)) == len(terms):
                    terms.append(other)
            rows.append({number[other]: -c for other, c in image.items()})
            if len(terms) > _MOST_TERMS:
                raise OutOfReach(f"The moments make more than {_MOST_TERMS:,} equations")
        blocks = matrices.components(rows) if rows else []
        return [([terms[k] for k in own], matrices.restricted(rows, own)) for own in blocks]

    def _phase_chain(self) -> FiniteChain:
        phases, pairs = self.network.phases, zip(self.network.moves, self.rates, strict=True)
        changes = ((m.source, m.target, rate) for m, rate in pairs if m.source != m.target)
        rates = matrix_of(len(phases), changes)
        classes = matrices.closed_classes(rates)
        if len(classes) > 1:
            shown = (self.reader.shown(phases[own[0]]) for own in classes[:2])
            raise several_classes(*shown)
        return FiniteChain(self.reader.field, rates, classes[0][0])

    def _multiplying_counts(self) -> set[int]:
        """Those of the families, or counts that produce one another, whose total can multiply."""
        counts, moves = self.network.counts, self.network.moves
        gains = [(k, self._gains(move, count)) for move in moves for k, count in enumerate(counts)]
        children: list[set[int]] = [set() for _ in counts]
        for parent, own in gains:
            children[parent] |= {child for child, gain in enumerate(own) if gain > 0}
        return {
            count
            for family in matrices.components(children)
            if any(k in family and sum(own[j] for j in family) > 0 for k, own in gains)
            for count in family
        }

    def _gains(self, move: Move, parent: Far) -> list[sympy.Expr]:
        """What a move adds to each count on account of one unit of `parent`."""
        jumps = [image - x for image, x in zip(move.images, self.network.counts, strict=True)]
        return jumps if move.rate.has(parent) else [jump.diff(parent) for jump in jumps]

    def _assume_settling(self, block: list[Term], matrix: Matrix) -> bool:
        """False if the block's moments cannot settle.

        Where nothing multiplies, the means settle unless something can never leave. Then, and with
        one phase and fixed jumps, all moments settle if the means do.
        """
        field, order = self.reader.field, sum(block[0][1])
        multiplies = not self._multiplying.isdisjoint(_counts_in(block))
        if order > 1 and (not multiplies or self._is_branching()):
            return True
        rows = [dict(row) for row in matrix]
        for k, chosen in enumerate(rows):
            pivot = rationalized(field, chosen.pop(k, field(0)))
            assumed = field.assumptions if pivot else None
            if multiplies:
                assumed = assuming_positive(field.assumptions, field.factored(pivot))
            if assumed is None:
                return False
            field.assumptions = assumed
            for row in rows[k + 1 :]:
                if k in row:
                    _add(row, chosen, -row.pop(k) / pivot)
        require_possible(field.assumptions, "The model is unstable, or has a negative rate")
        return True

    def _unsettled(self, block: list[Term], fed: bool) -> Exception:
        names = " + ".join(self.network.counts[k].name for k in _counts_in(block))
        if (order := sum(block[0][1])) > 1:
            return InputError(
                f"The moment of order {order} of {names} is infinite, and the variances need it. "
                "Make the count fall faster, or leave the rates as symbols to see the condition."
            )
        if not fed:  # it may be a fixed population, and the chain finite
            return OtherFamily(f"Nothing feeds {names}, and its mean does not fall to 0")
        # In a random environment, rare spells of growth can give a stable chain an infinite mean.
        certain = self._is_branching() or self._multiplying.isdisjoint(_counts_in(block))
        return (NoValue if certain else InputError)(
            f"The mean of {names} grows without bound, so the model is unstable"
            f"{'' if certain else ' or has no finite mean'}. Make the count fall faster, or leave "
            "the rates as symbols to see the condition."
        )

    def _is_branching(self) -> bool:
        counts = self.network.counts
        jumps = (a - x for m in self.network.moves for a, x in zip(m.images, counts, strict=True))
        return len(self.network.phases) == 1 and all(jump.is_Integer for jump in jumps)


class _Solution:
    def __init__(self, system: NetworkSystem, terms: Combination) -> None:
        self._system, self._terms = system, {term: c for term, c in terms.items() if c}

    def at_start(self) -> Ratio:
        system = self._system
        counts = [system.reader.starts[0][k] for k in system.network.positions]
        return system.reader.field.total(
            c * system.monomial(powers, counts)
            for (phase, powers), c in self._terms.items()
            if not phase
        )

    def weighted(self, weights: Reward) -> Ratio:
        system, parts = self._system, []
        moves = [pair for pair in zip(system.network.moves, weights.jump, strict=True) if pair[1]]
        for (phase, powers), coefficient in self._terms.items():
            terms = system.terms(phase, weights.state[phase] * system.monomial(powers))
            for move, weight in moves:
                if move.target == phase:
                    after = system.monomial(powers, move.images)
                    _add(terms, system.terms(move.source, weight * after), 1)
            parts.append(coefficient * system.expected(terms))
        return system.reader.field.total(parts)


def _counts_in(block: list[Term]) -> list[int]:
    return sorted({k for _, powers in block for k, power in enumerate(powers) if power})


def _add(total: dict[Key, Ratio], more: Mapping[Key, Ratio], weight: Ratio | int) -> None:
    for key, value in more.items():
        total[key] = value * weight + total.get(key, 0)
