"""One cost, summed over time and over customers, and the edge terms between the two sums.

Customer k pays a lump on arrival and a rate until it leaves (Glynn and Whitt, 1989, on H = λG).
With rate 1 and no lump, H is L and G is W. Times here count from the start of the window.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from markovclt.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Cost:
    """`leaving` is NaN for a customer who has not left."""

    arrival: Floats
    leaving: Floats
    rate: Floats
    lump: Floats

    def sliced(self, length: float, count: int) -> Floats:
        """A row per slice of the window, with four totals: the cost incurred in it; its arrivals;
        those of them whose whole cost is known; and that cost."""
        begins, ends = self._clipped(length)
        edges = np.linspace(0, length, count + 1)
        first, last = _slots(begins, edges), _slots(ends, edges)

        def total(slots: Indices, amounts: Floats) -> Floats:
            return np.bincount(slots, amounts, count).astype(float)

        change = total(first, self.rate) - total(last, self.rate)
        incurred = (
            (np.cumsum(change) - change) * (length / count)
            + total(first, self.rate * (edges[first + 1] - begins))
            - total(last, self.rate * (edges[last + 1] - ends))
        )
        arrived = (self.arrival >= 0) & (self.arrival <= length)
        finished = arrived & ~np.isnan(self.leaving)
        return np.column_stack(
            [
                incurred + total(first, self.lump * arrived),
                total(first, arrived.astype(float)),
                total(first, finished.astype(float)),
                total(first, np.where(finished, self._whole(), 0.0)),
            ]
        )

    def edge_terms(self, length: float) -> dict[str, float]:
        """time_average = product + carried_in − carried_out + unfinished, all per unit time."""
        begins, ends = self._clipped(length)
        arrived = (self.arrival >= 0) & (self.arrival <= length)
        within = self.rate * (ends - begins) + self.lump * arrived
        finished, unfinished = arrived & ~np.isnan(self.leaving), arrived & np.isnan(self.leaving)
        average = self._whole()[finished].mean() if finished.any() else math.nan
        totals = {
            "time_average": within.sum(),
            "product": arrived.sum() * average,
            "carried_in": within[self.arrival < 0].sum(),
            "carried_out": (self.rate * (self.leaving - ends))[finished].sum(),
            "unfinished": (within[unfinished] - average).sum(),
        }
        return {name: float(total) / length for name, total in totals.items()}

    def _whole(self) -> Floats:
        return self.rate * (self.leaving - self.arrival) + self.lump

    def _clipped(self, length: float) -> tuple[Floats, Floats]:
        return np.clip(self.arrival, 0, length), np.clip(np.fmin(self.leaving, length), 0, length)


def _slots(times: Floats, edges: Floats) -> Indices:
    slices = len(edges) - 1
    return np.minimum((times / edges[-1] * slices).astype(np.intp), slices - 1)
