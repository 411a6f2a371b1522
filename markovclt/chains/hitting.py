"""Hitting probabilities and times, by the same subtraction-free elimination as everything else."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats, Indices, Mask
from markovclt.chains.reachability import can_reach, closed_classes
from markovclt.solvers import factorize


def mean_hitting_times(rates: sparse.csr_array, goal: Mask) -> Floats:
    """Expected time to enter `goal`: 0 inside it, infinite where it may never be entered."""
    stopped = sparse.csr_array(sparse.diags_array((~goal).astype(float)) @ rates)
    stopped.eliminate_zeros()
    may_miss = can_reach(stopped, ~can_reach(stopped, goal))
    times = np.where(may_miss, np.inf, 0.0)
    live = np.flatnonzero(~may_miss & ~goal)
    if len(live):
        # The goal becomes one absorbing state, placed last.
        leaving = stopped[live]
        into_goal = sparse.csr_array((leaving @ goal.astype(float))[:, None])
        merged = sparse.hstack([leaving[:, live], into_goal], format="csr")
        merged.resize((len(live) + 1, len(live) + 1))
        ones = np.ones((len(live) + 1, 1))
        solution = factorize(merged, np.array([len(live)])).solve(ones, ones)
        solution.require_accuracy("The hitting times")
        times[live] = solution.values[:-1, 0]
    return times


def hitting_probabilities(rates: sparse.csr_array, goal: Mask) -> Floats:
    """The chance of ever entering `goal` from each state."""
    stopped = sparse.csr_array(sparse.diags_array((~goal).astype(float)) @ rates)
    stopped.eliminate_zeros()
    lost = ~can_reach(stopped, goal)
    sure = ~can_reach(stopped, lost)
    chances = sure.astype(float)
    live = np.flatnonzero(~sure & ~lost)
    if len(live):
        leaving = stopped[live]
        ends = np.column_stack([leaving @ sure.astype(float), leaving @ lost.astype(float)])
        merged = sparse.hstack([leaving[:, live], sparse.csr_array(ends.sum(axis=1)[:, None])])
        merged = sparse.csr_array(merged)
        merged.resize((len(live) + 1, len(live) + 1))
        ends = np.vstack([ends, [0, 0]])
        hit, miss = factorize(merged, np.array([len(live)])).solve(ends, ends).values[:-1].T
        chances[live] = hit / (hit + miss)
    return chances


def absorption_probabilities(
    rates: sparse.csr_array, classes: list[Indices], start: Floats
) -> Floats:
    """The chance of ending in each of the closed classes, from the distribution `start`."""
    count = rates.shape[0]
    # Each class becomes one state, which leads to a last state, from which the chain restarts.
    group = np.full(count, -1)
    for number, members in enumerate(classes):
        group[members] = number
    transient = np.flatnonzero(group < 0)
    group[transient] = len(classes) + np.arange(len(transient))
    last = len(classes) + len(transient)
    moves = rates[transient].tocoo()
    begun = np.flatnonzero(start)
    source = [len(classes) + moves.row, np.arange(len(classes)), np.full(len(begun), last)]
    target = [group[moves.col], np.full(len(classes), last), group[begun]]
    rate = [moves.data, np.ones(len(classes)), start[begun]]
    cycle = sparse.csr_array(
        (np.concatenate(rate), (np.concatenate(source), np.concatenate(target))),
        shape=(last + 1, last + 1),
    )
    weights = factorize(cycle, closed_classes(cycle)[0]).vouched_stationary()[: len(classes)]
    return weights / weights.sum()
