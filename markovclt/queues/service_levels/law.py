"""The stationary law of what a caller finds in M/M/s+M.

While a server is free, the state is the number present, n < s. Otherwise it is the *offered wait*
x, which a caller who never gave up would have. It falls at rate 1, and 0 is the state s − 1. A
caller stays with probability a(x) = exp(−θx), and then adds an exponential time of rate sμ = 1.
Crossings of each level balance, so π(n) is proportional to (sλ)ⁿ/n! and x has the density

    v(x) = λ π(s − 1) exp φ(x),        φ(x) = λ (1 − a(x)) / θ − x,

where φ is concave, and is (λ − 1) x if θ = 0. Its two terms can agree to 30 digits and more. So
φ is found in long decimals at the edges of panels, and only its change within a panel in floats.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, ROUND_HALF_EVEN, Context, Decimal, localcontext
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np

from markovclt._support.arrays import Floats, Mask
from markovclt.queues.service_levels.centre import Centre
from markovclt.queues.service_levels.panels import Panels

# The panels end where the density is exp(−660) = 2e-287 times its peak. That, and underflow, leave
# every digit of a probability that is above the RESOLUTION.
_DEPTH = 660
RESOLUTION = 1e-250
_LEAST_DIVISOR = 1e-300
# About how far φ may move within a panel.
_PANEL_RISE = 4.0
_LONG, _SHORT = (
    Context(digits, ROUND_HALF_EVEN, MIN_EMIN, MAX_EMAX, traps=[]) for digits in (90, 25)
)


@dataclass(frozen=True, eq=False)
class Law:
    """The law on *sites*: first the s states with a free server, then the nodes of the panels.

    Attributes
    ----------
    load, impatience : λ and θ
    free : π(n)
    peak, shape : v at the nodes is their product. The shape is at most 1.
    timely : by site, whether the offered wait is at most τ
    stays, leaves_early, leaves_late : by site, the chance that a caller is answered, that it gives
        up by τ, and that it gives up after τ
    outlasts_target : a(τ)
    """

    load: float
    impatience: float
    panels: Panels
    free: Floats
    peak: float
    shape: Floats
    timely: Mask
    stays: Floats
    leaves_early: Floats
    leaves_late: Floats
    outlasts_target: float

    @property
    def mass(self) -> Floats:
        return np.append(self.free, self.peak * (self.shape * self.panels.weights))

    def at_nodes(self, by_site: Floats | Mask) -> Floats:
        return by_site[len(self.free) :].reshape(self.shape.shape).astype(float)

    def below(self, terms: Floats) -> Floats:
        """The sum of the terms up to each site. A state with a free server includes its own."""
        first = np.cumsum(terms[: len(self.free)])
        return np.append(first, first[-1] + self.panels.below(self.at_nodes(terms)))

    def above(self, terms: Floats) -> Floats:
        """The rest of the sum, found without subtraction."""
        nodes = self.at_nodes(terms)
        first = np.cumsum(np.append(nodes.sum(), terms[: len(self.free)][:0:-1]))[::-1]
        return np.append(first, self.panels.above(nodes))


def quotient(values: Floats, chances: Floats) -> Floats:
    """The values over the chances, and 0 at the sites that are too rare to matter."""
    return np.divide(values, chances, out=np.zeros_like(values), where=chances > _LEAST_DIVISOR)


def stationary_laws(centre: Centre, orders: tuple[int, ...]) -> list[Law]:
    """The law with each of these numbers of nodes in a panel."""
    with localcontext(_LONG), np.errstate(under="ignore"):
        outline = _Outline(centre)
        return [outline.law(order) for order in orders]


@dataclass(frozen=True)
class _Edge:
    wait: Decimal
    stays: Decimal
    height: Decimal  # φ


class _Outline:
    """All that needs long decimals: the values at each panel's left edge, and the free states."""

    def __init__(self, centre: Centre) -> None:
        self.load, self.impatience = _decimal(centre.load), _decimal(centre.impatience)
        self.target = _decimal(centre.target)
        top = self._edge(self.load.ln() / self.impatience if self.load > 1 else Decimal(0))
        found = {e.wait: e for e in (top, *self._walk(top, -1), *self._walk(top, 1))}
        if min(found) < self.target < max(found):
            found[self.target] = self._edge(self.target)
        edges = [found[wait] for wait in sorted(found)]
        self.widths = np.array([float(right.wait - left.wait) for left, right in pairwise(edges)])
        self.timely = np.array([[edge.wait < self.target] for edge in edges[:-1]])
        rows = [
            (
                *(edge.wait, max(edge.wait - self.target, 0), edge.stays),
                *(self.load * edge.stays - 1, _SHORT.exp(edge.height - top.height)),
            )
            for edge in edges[:-1]
        ]
        columns = np.array(rows, dtype=float).T[:, :, None]
        self.waits, self.overdue, self.stays, self.slopes, self.shapes = columns
        self.outlasts_target = float((-self.impatience * self.target).exp())
        self.free, self.free_per_peak = self._free_states(centre.servers, top)

    def law(self, order: int) -> Law:
        panels = Panels(self.widths, order)
        load, impatience, offsets = float(self.load), float(self.impatience), panels.offsets
        bend = load * self.stays * offsets * _shortfall(impatience * offsets)
        shape = self.shapes * np.exp(self.slopes * offsets - bend)
        total = self.free_per_peak + Decimal(float((shape * panels.weights).sum()))

        def by_site(when_free: float, at_nodes: Floats | Mask) -> Floats:
            nodes = np.broadcast_to(at_nodes, shape.shape)
            return np.append(np.full(len(self.free), when_free), nodes)

        until_leaving = np.where(self.timely, self.waits + offsets, float(self.target))
        overdue = np.where(self.timely, 0.0, self.overdue + offsets)
        return Law(
            load=load,
            impatience=impatience,
            panels=panels,
            free=self.free * float(self.free_per_peak / total),
            peak=float(1 / total),
            shape=shape,
            timely=by_site(1, self.timely) > 0,
            stays=by_site(1, self.stays * np.exp(-impatience * offsets)),
            leaves_early=by_site(0, -np.expm1(-impatience * until_leaving)),
            leaves_late=by_site(0, -self.outlasts_target * np.expm1(-impatience * overdue)),
            outlasts_target=self.outlasts_target,
        )

    def _edge(self, wait: Decimal) -> _Edge:
        stays = (-self.impatience * wait).exp()
        patient_time = (1 - stays) / self.impatience if self.impatience else wait
        return _Edge(wait, stays, self.load * patient_time - wait)

    def _walk(self, top: _Edge, direction: int) -> Iterator[_Edge]:
        """Edges away from the peak, close enough to follow φ's slope, its curvature and a."""
        edge, impatience = top, float(self.impatience)
        while top.height - edge.height < _DEPTH and (direction > 0 or edge.wait > 0):
            joining = self.load * edge.stays
            pace = abs(float(joining - 1)) + 2 * math.sqrt(float(joining) * impatience)
            pace += impatience * (float(edge.stays) > _LEAST_DIVISOR)
            edge = self._edge(max(edge.wait + Decimal(direction * _PANEL_RISE / pace), Decimal(0)))
            yield edge

    def _free_states(self, servers: int, top: _Edge) -> tuple[Floats, Decimal]:
        """The law of n given that a server is free, and the chance of that over the peak of v."""
        with localcontext(_SHORT):
            offered = servers * self.load
            weights = list(
                accumulate(range(1, servers), lambda w, n: w * offered / n, initial=Decimal(1))
            )
            total = sum(weights, Decimal(0))
            given_free = np.array([float(weight / total) for weight in weights])
            return given_free, total / (self.load * weights[-1]) * top.height.copy_negate().exp()


def _decimal(number: Fraction) -> Decimal:
    return Decimal(number.numerator) / number.denominator


def _shortfall(z: Floats) -> Floats:
    """1 − (1 − exp(−z)) / z, by its series where that would cancel."""
    small, large = np.minimum(z, 1), np.maximum(z, 1)
    series = np.zeros_like(z)
    for k in range(20, 1, -1):
        series = small / k * (1 - series)
    return np.where(z < 1, series, 1 + np.expm1(-large) / large)
