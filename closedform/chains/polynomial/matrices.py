"""Sparse matrices of exact values, and the finite chains that they describe."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import TypeAlias

from scipy import sparse
from scipy.sparse import csgraph

from closedform.algebra.field import Field, Ratio
from closedform.algebra.linear import solve
from closedform.algebra.surds import rationalized

Matrix: TypeAlias = list[dict[int, Ratio]]
"""The rows, each without its zeros."""

Graph: TypeAlias = Sequence[Iterable[int]]


def matrix_of(size: int, entries: Iterable[tuple[int, int, Ratio]]) -> Matrix:
    """Entries in the same row and column are added."""
    rows: Matrix = [{} for _ in range(size)]
    for row, column, entry in entries:
        rows[row][column] = entry + rows[row].get(column, 0)
    return [{column: entry for column, entry in row.items() if entry} for row in rows]


def entries_of(matrix: Matrix) -> list[tuple[int, int, Ratio]]:
    return [(i, j, entry) for i, row in enumerate(matrix) for j, entry in row.items()]


def summed(parts: Sequence[Matrix], weights: Sequence[int] = ()) -> Matrix:
    pairs = zip(parts, weights or [1] * len(parts), strict=True)
    terms = ((i, j, weight * x) for part, weight in pairs for i, j, x in entries_of(part))
    return matrix_of(len(parts[0]), terms)


def transposed(matrix: Matrix) -> Matrix:
    return matrix_of(len(matrix), ((j, i, entry) for i, j, entry in entries_of(matrix)))


def product(first: Matrix, second: Matrix) -> Matrix:
    terms = ((i, k, a * b) for i, j, a in entries_of(first) for k, b in second[j].items())
    return matrix_of(len(first), terms)


def applied(field: Field, matrix: Matrix, vector: Sequence[Ratio]) -> list[Ratio]:
    return [field.total(entry * vector[j] for j, entry in row.items()) for row in matrix]


def solved(field: Field, matrix: Matrix, sides: Sequence[Sequence[Ratio]]) -> list[list[Ratio]]:
    """x with Mx = side, for each side. No principal minor of M may be zero, as in an M-matrix."""
    vectors = solve(field, matrix, sides, 0)
    return [[rationalized(field, x[k]) for k in range(len(matrix))] for x in vectors]


def components(graph: Graph) -> list[list[int]]:
    """The sets of nodes that all reach one another. Each comes after all that it leads to."""
    edges = [(node, other) for node, others in enumerate(graph) for other in others]
    edges += [(node, node) for node in range(len(graph))]
    links = sparse.csr_array(([1] * len(edges), tuple(zip(*edges, strict=True))))
    count, found = csgraph.connected_components(links, connection="strong")
    labels, order = found.tolist(), TopologicalSorter[int]()
    members: list[list[int]] = [[] for _ in range(count)]
    for node, label in enumerate(labels):
        members[label].append(node)
        order.add(label, *{labels[other] for other in graph[node]} - {label})
    return [members[label] for label in order.static_order()]


def closed_classes(graph: Graph) -> list[list[int]]:
    classes = [(members, set(members)) for members in components(graph)]
    return [listed for listed, own in classes if all(own.issuperset(graph[k]) for k in listed)]


def restricted(matrix: Sequence[Mapping[int, Ratio]], members: Sequence[int]) -> Matrix:
    number = {member: k for k, member in enumerate(members)}
    return [{number[j]: x for j, x in matrix[i].items() if j in number} for i in members]


class FiniteChain:
    """A matrix of rates with one closed class, which holds the state `anchor`."""

    def __init__(self, field: Field, rates: Matrix, anchor: int) -> None:
        self._field, self._anchor = field, anchor
        # −Q without the anchor's row and column is an M-matrix.
        flows = [(i, j, rate) for i, j, rate in entries_of(rates) if anchor != i != j]
        inner = [(i, j, -rate) for i, j, rate in flows if j != anchor]
        diagonal = [(i, i, rate) for i, _, rate in flows]
        self._matrix = matrix_of(len(rates), [*inner, *diagonal, (anchor, anchor, field(1))])
        leaving = {**rates[anchor], anchor: field(1)}
        side = [leaving.get(state, field(0)) for state in range(len(rates))]
        self.weights = solved(field, transposed(self._matrix), [side])[0]
        """In proportion to π."""

    def poisson(self, centred: Sequence[Ratio]) -> list[Ratio]:
        """A b with Qb = −centred."""
        side = [value * int(state != self._anchor) for state, value in enumerate(centred)]
        return solved(self._field, self._matrix, [side])[0]
