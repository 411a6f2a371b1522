"""Whether and when a chain first enters a set of states, the goal. Nothing here subtracts.

A state is live if it is outside the goal and some path leads from it into the goal. It is lost if
no path does. The graph alone says where the goal is sure or impossible, so those chances are exact.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from markovclt._support.arrays import SMALLEST, Floats, Indices, Mask
from markovclt._support.notes import depth_of_caller
from markovclt.chains.reachability import can_reach
from markovclt.errors import AccuracyError, AccuracyWarning
from markovclt.solvers import TOLERANCE
from markovclt.solvers.transient import UNDERFLOW, Transient


@dataclass(frozen=True, eq=False)
class Chances:
    """By state: the chance of entering the goal, and a bound on what underflow did to it."""

    values: Floats
    noise: Floats


def stopped_in(rates: sparse.csr_array, goal: Mask) -> sparse.csr_array:
    """The rates without those that leave the goal."""
    stopped = sparse.csr_array(sparse.diags_array((~goal).astype(float)) @ rates)
    stopped.eliminate_zeros()
    return stopped


def among(rates: sparse.csr_array, states: Mask) -> Transient:
    """The solver for some states that the chain is sure to leave."""
    leaving = rates[states]
    return Transient(leaving[:, states], leaving @ (~states).astype(float))


def sure_and_lost(stopped: sparse.csr_array, goal: Mask) -> tuple[Mask, Mask]:
    lost = ~can_reach(stopped, goal)
    return ~can_reach(stopped, lost), lost


def chances_of(
    stopped: sparse.csr_array, sure: Mask, lost: Mask, solver: Transient | None = None
) -> Chances:
    """`solver` is that of the states that are neither sure nor lost, if it is at hand."""
    values, noise, open_ = sure.astype(float), np.zeros(len(sure)), ~sure & ~lost
    if open_.any():
        solver = solver or among(stopped, open_)
        hit, miss = (
            solver.total((stopped @ end.astype(float))[open_] / solver.exit_rate)
            for end in (sure, lost)
        )
        # The sum is 1 but for rounding, which must not take a chance above 1.
        values[open_] = hit / (hit + miss)
        noise[open_] = UNDERFLOW * solver.jumps
    return Chances(values, noise)


def resolution(noise: Floats) -> Floats:
    """The least value that keeps enough digits beside this noise."""
    return np.maximum(noise / TOLERANCE, SMALLEST)


def hitting_probabilities(rates: sparse.csr_array, goal: Mask) -> Floats:
    """The chance of ever entering `goal` from each state."""
    stopped = stopped_in(rates, goal)
    sure, lost = sure_and_lost(stopped, goal)
    chances = chances_of(stopped, sure, lost)
    return _resolved(chances.values, resolution(chances.noise), ~lost, "state(s)")


def absorption_probabilities(
    rates: sparse.csr_array, classes: list[Indices], start: Floats
) -> Floats:
    """The chance of ending in each closed class, from the distribution `start`.

    `classes` must hold every closed class that the start can reach.
    """
    members = np.concatenate(classes)
    number = np.repeat(np.arange(len(classes)), [len(each) for each in classes])
    passing = can_reach(rates.T, start > 0)
    possible = np.bincount(number, passing[members]) > 0
    if possible.sum() == 1:
        return possible.astype(float)
    passing[members] = False
    entering, noise = start.astype(float), np.zeros(1)
    if passing.any():
        solver = among(rates, passing)
        visits, jumps = solver.visits(start[passing]), rates[passing]
        jumps.data /= np.repeat(solver.exit_rate, np.diff(jumps.indptr))
        entering += visits @ jumps
        noise += UNDERFLOW * visits.sum()
    chances = np.bincount(number, entering[members])
    return _resolved(chances / chances.sum(), resolution(noise), possible, "closed class(es)")


def mean_hitting_times(rates: sparse.csr_array, goal: Mask) -> Floats:
    """Expected time to enter `goal`: 0 inside it, infinite where it may never be entered."""
    stopped = stopped_in(rates, goal)
    sure, _ = sure_and_lost(stopped, goal)
    times = np.where(sure, 0.0, np.inf)
    if (live := sure & ~goal).any():
        solver = among(stopped, live)
        slowest = solver.exit_rate.min()
        with np.errstate(over="ignore"):
            times[live] = solver.total(slowest / solver.exit_rate) / slowest
        if not (np.isfinite(times[live]) & (times[live] > 0)).all():
            raise AccuracyError(
                "The hitting times are beyond the range of floating point. Change the unit of time."
            )
    return times


def _resolved(chances: Floats, least: Floats, possible: Mask, what: str) -> Floats:
    """With 0, and a warning, in place of the chances that underflow has left without digits."""
    too_small = possible & (chances < least)
    if too_small.any():
        warnings.warn(
            f"The chance is too small for floating point for {too_small.sum():,} {what}, and is "
            f"given as 0. It is positive, and below {(least * too_small).max():.0e}.",
            AccuracyWarning,
            stacklevel=depth_of_caller(),
        )
    return np.where(too_small, 0.0, chances)
