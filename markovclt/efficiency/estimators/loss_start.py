"""Starting a loss model empty: Srikant and Whitt's (1999) warm-up rule beside the exact bias.

With infinitely many servers, the mean number busy at time t falls short of its limit by the share
∫ P(S > u) du / E S, taken from t on, where S is a service time. Their rule (28) to (30) waits until
that share is ε. A run's initial bias is p·b over its length, where p is the law of its first state
and b solves Poisson's equation for the estimator's linear part, with πb = 0.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats
from markovclt.efficiency.time.evolution import Path
from markovclt.efficiency.time.limits import towards_one_long_run
from markovclt.errors import AccuracyError, LimitError
from markovclt.queues import PhaseType
from markovclt.variance.linearization import Linearization

_MOST_WORK = 2e9  # in multiplications: a second or two
_RESOLUTION = 1e-8  # the relative distance from the long run that a path can still show
_FEW_PHASES = 50
_LAST_STEP = 1e-12


def rule_of_thumb(service: PhaseType, epsilon: float) -> float:
    """The time t at which ∫ P(S > u) du from t on is ε E S."""
    from scipy.linalg import expm
    from scipy.sparse.linalg import expm_multiply

    mean, count = service.mean, len(service.initial)
    rates = service.generator * mean
    left = np.linalg.solve(-rates, np.ones(count))  # the mean time to the end, from each phase
    targets = np.column_stack([left, np.ones(count)])
    # The share is convex and its slope is −P(S > t), so Newton's steps rise to the answer.
    time, step = 0.0, math.inf
    while step > _LAST_STEP * time:
        if count <= _FEW_PHASES:
            share, survival = service.initial @ expm(rates * time) @ targets
        else:
            share, survival = service.initial @ expm_multiply(
                sparse.csr_array(rates * time), targets
            )
        step = (share - epsilon) / survival
        time += step
    return mean * float(time)


def initial_bias(linear: Linearization, chosen: Sequence[int]) -> Floats:
    """Of the chosen measures, times the run's length."""
    pi = linear.chain.factorization.stationary
    return np.asarray((_empty(linear) - pi) @ linear.poisson.b.values @ linear.jacobian[chosen].T)


def after(linear: Linearization, time: float) -> tuple[Floats, Floats]:
    """By measure: its mean rate's excess over the long run at this time, and the bias that is left.

    Both are NaN if the chain is too large to follow, and 0 where they are too small to resolve.
    """
    dynamics = towards_one_long_run(linear, linear.jacobian, _MOST_WORK)
    path = Path(dynamics, _empty(linear), moments=False)
    try:
        path.advance_to(time)
    except (LimitError, AccuracyError):
        return np.full(len(linear.names), math.nan), np.full(len(linear.names), math.nan)

    def resolved(values: Floats) -> Floats:
        mean = (path.p - dynamics.pi) @ values
        return np.where(np.abs(mean) > _RESOLUTION * dynamics.pi @ np.abs(values), mean, 0.0)

    return resolved(dynamics.centred), resolved(dynamics.b)


def _empty(linear: Linearization) -> Floats:
    """Nobody is present, and the arrivals are stationary: their phase has its long-run law."""
    columns, pi = dict(linear.chain.states.columns), linear.chain.factorization.stationary
    phase = columns.pop("phase", np.zeros(len(pi), dtype=int))
    return np.where(sum(columns.values()) == 0, np.bincount(phase, pi)[phase], 0.0)
