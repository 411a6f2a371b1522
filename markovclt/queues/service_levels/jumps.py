"""The martingale of a fraction of callers, on the sites of `law`.

A caller earns g = 1 − p if the fraction counts it and −p if not, where p is the mean. Let b solve
Poisson's equation, and let the *step* m be the mean rise of b when a caller joins. Then

    m(n) = −g F(n) / π(n)                      while a server is free,
    m(x) = λ Cov(h(X), 1{X > x}) / v(x)        otherwise,

where F is the distribution function of the state X, and h(x) is the chance that a caller who finds
x is counted. The covariance is ∫ F(min(x, y)) (1 − F(max(x, y))) dh(y). Each h is monotone, so
nothing in it cancels.

The time S that a caller adds is exponential, so b(x + S) has the variance E m(x + S)². That is the
variation of jumps −m(y) at the rate v(y) dy. So there are four kinds of move at each site: a
caller joins (g + m), gives up early or late (g), or the state *falls* (−m). Rates are per caller.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from markovclt._support.arrays import Floats, Mask
from markovclt.queues.service_levels.law import Law, quotient

JOINS, LEAVES_EARLY, LEAVES_LATE, FALLS = range(4)


@dataclass(frozen=True, eq=False)
class Martingale:
    """`rest` is 1 − `mean`, with digits of its own. `jumps` is by kind of move and by site."""

    mean: float
    rest: float
    steps: Floats
    jumps: Floats


def move_rates(law: Law) -> Floats:
    """By kind of move and by site. The fall from n + 1 to n is listed at n."""
    mass = law.mass
    falls = np.concatenate([law.free[:-1], [0.0], mass[len(law.free) :] / law.load])
    return np.array([mass * law.stays, mass * law.leaves_early, mass * law.leaves_late, falls])


def martingales(law: Law) -> dict[str, Martingale]:
    """By measure. If nobody gives up, the others would only repeat the service level."""
    timely = law.timely
    always, never = np.ones_like(timely), np.zeros_like(timely)
    giving_up = law.impatience * law.at_nodes(law.stays) * law.panels.weights
    level, drop = np.zeros_like(giving_up), law.outlasts_target
    # Which of the three kinds of caller are counted, dh at the nodes, and the jump of h at τ.
    measures = {
        "service_level": ((timely, never, never), -giving_up * law.at_nodes(timely), -drop),
        "offered_wait_within": ((timely, timely, never), level, -1.0),
        "queue_time_within": ((timely, always, never), level, -drop),
        "abandoned": ((never, always, always), giving_up, 0.0),
    }
    wanted = list(measures)[: None if law.impatience else 1]
    return {name: _martingale(law, *measures[name]) for name in wanted}


def _martingale(law: Law, counts: tuple[Mask, ...], change: Floats, jump: float) -> Martingale:
    counted, callers = np.array(counts), move_rates(law)[:FALLS]
    inside, outside = float(callers[counted].sum()), float(callers[~counted].sum())
    mean, rest = inside / (inside + outside), outside / (inside + outside)
    earned = np.where(counted, rest, -mean)
    when_free = -earned[JOINS, 0] * quotient(np.cumsum(law.free), law.free)
    steps = np.append(when_free, _steps_when_busy(law, change, jump))
    earned[JOINS] += steps
    return Martingale(mean, rest, steps, np.vstack([earned, -steps]))


def _steps_when_busy(law: Law, change: Floats, jump: float) -> Floats:
    """1 − F and v are both left without the factor `peak`, which may underflow."""
    panels, mass, timely = law.panels, law.mass, law.at_nodes(law.timely)
    terms = law.shape * panels.weights
    head, tail = law.at_nodes(law.below(mass)), panels.above(terms)
    head_at_target, tail_at_target = mass[law.timely].sum(), (terms * (1 - timely)).sum()
    earlier = panels.below(head * change) + jump * head_at_target * (1 - timely)
    later = panels.above(tail * change) + jump * tail_at_target * timely
    return law.load * (tail / law.shape * earlier + head * later / law.shape)
