"""What a run tends to, which is what lets a path stop working once it is there.

A run ends in closed class c with the chance α(c), and then earns at that class's mean rate γ(c).
So the mean of a total grows at the rate Σ αγ. If the γ differ, its variance grows like t².
"""

from __future__ import annotations

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.chains.hitting import absorption_probabilities
from markovclt.efficiency.time.averages import RunAverages
from markovclt.efficiency.time.dynamics import Dynamics
from markovclt.efficiency.time.moments import Rewards
from markovclt.solvers import factorize
from markovclt.variance.linearization import Linearization
from markovclt.variance.poisson import solve_anchored
from markovclt.variance.variation import quadratic_variation


def towards_one_long_run(linear: Linearization, rows: Floats, max_work: float) -> Dynamics:
    pi, b = linear.chain.factorization.stationary, linear.poisson.b.values @ rows.T
    centred = linear.poisson.centred @ rows.T
    return Dynamics(
        linear=linear,
        rows=rows,
        work_left=max_work,
        pi=pi,
        long_run=rows @ linear.poisson.mean,
        centred=centred,
        within=centred,
        b=b - pi @ b,
        covariance=quadratic_variation(linear, rows).covariance,
    )


def towards_endings(
    averages: RunAverages, rows: Floats, max_work: float, start: Floats
) -> Dynamics:
    chain, rates = averages.chain, averages.rewards @ rows.T
    classes, moves = chain.closed_classes, chain.transitions
    chances = np.ones(1)
    if len(classes) > 1:
        chances = absorption_probabilities(chain.rates, classes, start)
    pi, (means, within, b) = np.zeros(len(start)), np.zeros((3, *rates.shape))
    for members, chance in zip(classes, chances, strict=True):
        pi[members], means[members] = chance, rates[members]
        if len(members) > 1:
            solver = factorize(chain.rates[members][:, members], np.arange(len(members)))
            found = solve_anchored(solver, rates[members])
            pi[members] *= solver.stationary
            means[members], within[members] = found.mean, found.centred
            b[members] = found.b.values - solver.stationary @ found.b.values
    # The jumps of the martingales, as in `variation`. A path checks them against its own moments.
    rewards = Rewards.of(averages, rows)
    jumps = rewards.jump + (b[moves.target] - b[moves.source])
    if chain.discrete:
        jumps += (rewards.state - means)[moves.source]
    # Taken from the likeliest class's, the means that are equal to it leave no rounding.
    likeliest = means[np.argmax(pi)]
    shift = pi @ (means - likeliest)
    return Dynamics(
        linear=averages,
        rows=rows,
        work_left=max_work,
        pi=pi,
        long_run=np.where(np.abs(shift) < np.abs(likeliest) / 2, likeliest + shift, pi @ means),
        centred=rates - likeliest - shift,
        within=within,
        b=b,
        covariance=(jumps.T * (pi[moves.source] * moves.rate)) @ jumps,
        apart=means - likeliest - shift,
    )
