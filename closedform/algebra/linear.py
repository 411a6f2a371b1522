"""Solve a sparse linear system exactly, without forming a fraction until the end.

Bareiss's elimination keeps every entry a minor of the matrix, so each division is exact. A row
that a step does not touch is left alone and rescaled when it is next needed, which keeps the work
in proportion to the fill. Numbers with much fill go to FLINT's modular solvers instead.
"""

from __future__ import annotations

import heapq
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import flint

from closedform.algebra.field import Field, Polynomial, Ratio, require_size

MAX_ELIMINATION_TERMS = 20_000

_LARGEST_DENSE = 3000
_THIN_ROW = 4

_Row = dict[int, Polynomial]


@dataclass(frozen=True)
class Vector:
    """Numerators over one denominator."""

    tops: list[Polynomial]
    bottom: Polynomial

    def __getitem__(self, position: int) -> Ratio:
        return Ratio(self.tops[position], self.bottom)

    def dot(self, other: Vector) -> Ratio:
        products = (a * b for a, b in zip(self.tops, other.tops, strict=True))
        return Ratio(sum(products, 0 * self.bottom), self.bottom * other.bottom)

    def in_lowest_terms(self) -> Vector:
        common = self.bottom
        for top in self.tops:
            common = common.gcd(top)
            if common.is_one():
                return self
        return Vector([top / common for top in self.tops], self.bottom / common)


def solve(
    field: Field, matrix: Sequence[Mapping[int, Ratio]], sides: Sequence[Sequence[Ratio]], last: int
) -> list[Vector]:
    """A solution for each right side. Every principal minor without `last` must be non-zero."""
    size = len(matrix)
    cleared = [field.common(side) for side in sides]
    rows: list[_Row] = []
    for position, entries in enumerate(matrix):
        tops, scale = field.common(list(entries.values()))
        row = dict(zip(entries, tops, strict=True))
        row |= {size + k: side[position] * scale for k, (side, _) in enumerate(cleared)}
        rows.append({column: entry for column, entry in row.items() if not entry.is_zero()})
    numbers = all(entry.is_constant() for row in rows for entry in row.values())
    dense = numbers and size <= _LARGEST_DENSE and sum(map(len, matrix)) > _THIN_ROW * size
    found = _dense(field, rows, len(sides)) if dense else _sparse(field, rows, len(sides), last)
    return [
        Vector(vector.tops, vector.bottom * scale).in_lowest_terms()
        for vector, (_, scale) in zip(found, cleared, strict=True)
    ]


def _dense(field: Field, rows: list[_Row], count: int) -> list[Vector]:
    size = len(rows)
    left, right = flint.fmpz_mat(size, size), flint.fmpz_mat(size, count)
    for position, row in enumerate(rows):
        for column, entry in row.items():
            part, place = (left, column) if column < size else (right, column - size)
            part[position, place] = entry.leading_coefficient()
    solution = flint.fmpq_mat(left).solve(flint.fmpq_mat(right))
    tops, bottom = solution.numer_denom()
    constant = field.ring.constant
    return [
        Vector([constant(tops[position, k]) for position in range(size)], constant(bottom))
        for k in range(count)
    ]


def _sparse(field: Field, rows: list[_Row], count: int, last: int) -> list[Vector]:
    size, zero = len(rows), field.ring.constant(0)
    order = _Elimination(rows, last, zero).run()
    determinant = rows[last][last]
    vectors = []
    for side in range(size, size + count):
        tops = {last: rows[last].get(side, zero)}
        for position in reversed(order):
            row = rows[position]
            rest = sum((row[k] * tops[k] for k in row if k < size and k != position), zero)
            tops[position] = (determinant * row.get(side, zero) - rest) / row[position]
        vectors.append(Vector([tops[position] for position in range(size)], determinant))
    return vectors


class _Elimination:
    """Makes the rows triangular in place, pivoting on the diagonal where it causes least fill."""

    def __init__(self, rows: list[_Row], last: int, zero: Polynomial) -> None:
        self._rows, self._last, self._zero = rows, last, zero
        self._pivot = zero + 1
        self._divisor = [self._pivot] * len(rows)
        self._users: list[set[int]] = [set() for _ in rows]
        for position in range(len(rows)):
            self._register(position)

    def run(self) -> list[int]:
        """The pivots in order, without the last."""
        queue = sorted((self._cost(k), k) for k in range(len(self._rows)) if k != self._last)
        order = []
        while queue:
            cost, position = heapq.heappop(queue)
            if self._cost(position) > cost:
                heapq.heappush(queue, (self._cost(position), position))
            else:
                self._eliminate(position)
                order.append(position)
        self._bring_up_to_date(self._last)
        return order

    def _cost(self, position: int) -> int:
        return len(self._rows[position]) * len(self._users[position])

    def _columns(self, position: int) -> list[int]:
        return [column for column in self._rows[position] if column < len(self._rows)]

    def _register(self, position: int) -> None:
        for column in self._columns(position):
            self._users[column].add(position)

    def _bring_up_to_date(self, position: int) -> None:
        row, divisor = self._rows[position], self._divisor[position]
        if divisor is not self._pivot:
            for column, entry in row.items():
                row[column] = entry * self._pivot / divisor

    def _eliminate(self, position: int) -> None:
        self._bring_up_to_date(position)
        chosen, zero = self._rows[position], self._zero
        self._pivot = pivot = chosen[position]
        require_size(pivot, MAX_ELIMINATION_TERMS)
        for column in self._columns(position):
            self._users[column].discard(position)
        for other in self._users[position]:
            row, divisor = self._rows[other], self._divisor[other]
            multiple = row.pop(position)
            for column in (row.keys() | chosen.keys()) - {position}:
                crossed = pivot * row.get(column, zero) - multiple * chosen.get(column, zero)
                row[column] = crossed / divisor
            self._divisor[other] = pivot
            self._register(other)
