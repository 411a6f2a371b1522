"""Gauss and Legendre's quadrature on adjoining panels, with the integrals up to each node."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from markovclt._support.arrays import Floats


class Panels:
    """Arrays have a row for each panel and a column for each of its nodes.

    A node is known by its offset from its panel's left edge, so a narrow panel far from 0 keeps
    its digits. A *term* is a function's value at a node times the node's weight.
    """

    def __init__(self, widths: Floats, order: int) -> None:
        nodes, weights, self._shares = _rule(order)
        self.offsets = np.outer(widths, nodes)
        self.weights = np.outer(widths, weights)

    def below(self, terms: Floats) -> Floats:
        """The integral from the first edge to each node."""
        earlier = np.append(0.0, np.cumsum(terms.sum(axis=1))[:-1])
        return earlier[:, None] + terms @ self._shares.T

    def above(self, terms: Floats) -> Floats:
        """The integral from each node to the last edge, summed from that end."""
        return self.below(terms[::-1, ::-1])[::-1, ::-1]


@cache
def _rule(order: int) -> tuple[Floats, Floats, Floats]:
    """Nodes and weights on [0, 1], and the share of term j in the integral up to node i."""
    nodes, _ = legendre.leggauss(order)
    polynomials = legendre.legvander(nodes, order - 1)
    halves = np.arange(order) + 0.5
    # Christoffel's sum of squares is a digit more accurate than the weights of `leggauss`.
    weights = 1 / (polynomials**2 @ halves)
    integrals = legendre.legval(nodes, legendre.legint(np.eye(order), lbnd=-1)).T
    return (nodes + 1) / 2, weights / 2, (integrals * halves) @ polynomials.T
