"""Closed classes: the sets of states that communicate and that no transition leaves."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovclt._support.arrays import Indices, Mask


def closed_classes(rates: sparse.csr_array) -> list[Indices]:
    """The closed classes of a rate matrix, ordered by their first states."""
    size = rates.shape[0]
    if rates.nnz == size * (size - 1):
        return [np.arange(size)]
    count, component = csgraph.connected_components(rates, connection="strong")
    if count == 1:
        return [np.arange(size)]
    source = np.repeat(component, np.diff(rates.indptr))
    leaky = np.zeros(count, dtype=bool)
    leaky[source[source != component[rates.indices]]] = True
    members = np.flatnonzero(~leaky[component])
    members = members[np.argsort(component[members], kind="stable")]
    firsts = np.flatnonzero(np.diff(component[members], prepend=-1))
    spans = np.column_stack([firsts, np.append(firsts[1:], len(members))])
    return [members[first:end] for first, end in spans[np.argsort(members[firsts])].tolist()]


def can_reach(rates: sparse.csr_array, goal: Mask) -> Mask:
    """The states from which some path leads into `goal`."""
    if not goal.any():
        return goal.copy()
    distance = csgraph.dijkstra(
        rates.T, indices=np.flatnonzero(goal), unweighted=True, min_only=True
    )
    return np.isfinite(distance)
