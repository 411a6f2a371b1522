"""What the paths of one chain share: where they lead, a solver, and a limit on their work."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovclt._support.arrays import Floats, Indices
from markovclt.efficiency.time.averages import RunAverages
from markovclt.errors import AccuracyError, LimitError
from markovclt.variance.linearization import Linearization

CALL_OVERHEAD = 20_000
"""Python's own time in a tick, counted as multiplications."""


@dataclass(eq=False, kw_only=True)
class Dynamics:
    """Paths follow the combinations of functionals in `rows`. `limits` makes one of these.

    The arrays from `long_run` on have a column, or an entry, for each combination.

    Attributes
    ----------
    pi : the limit of the law of the state
    long_run : the limit πr of the mean reward rate
    centred, within : r less that; and r less the mean of the state's own closed class
    b : the solutions of Poisson's equation, with a mean of 0 in each closed class
    covariance : the long-run covariance matrix per unit time, averaged over the closed classes
    apart : by state, the mean of its closed class less `long_run`; None with one long run
    forward : Qᵀ, so that p' = forward @ p
    clock : ticks per unit time
    rates : the reward rate r in each state
    gross : the mean size of the terms of r, before any cancel
    """

    linear: Linearization | RunAverages
    rows: Floats
    work_left: float
    pi: Floats
    long_run: Floats
    centred: Floats
    within: Floats
    b: Floats
    covariance: Floats
    apart: Floats | None = None

    def __post_init__(self) -> None:
        chain, rewards = self.linear.chain, self.linear.rewards
        self.discrete = chain.discrete
        self.forward = sparse.csr_array(chain.generator().T)
        fastest_exit = float(-self.forward.diagonal().min())
        self.clock = 1.0 if self.discrete or fastest_exit == 0 else 1.02 * fastest_exit
        self.rates = rewards @ self.rows.T
        self.gross = np.abs(self.rows) @ (self.pi @ np.abs(rewards))
        self._factors: tuple[float, Callable[[Floats], Floats]] | None = None

    @cached_property
    def transient(self) -> Indices:
        """The states outside every closed class."""
        return np.flatnonzero(self.linear.chain.transient)

    @cached_property
    def memory_time(self) -> float:
        """About how long the slowest measure remembers: a ratio of the sizes of b and r."""
        with np.errstate(all="ignore"):
            times = np.sqrt((self.pi @ self.b**2) / (self.pi @ self.within**2))
        return float(max([1 / self.clock, *times[np.isfinite(times)]]))

    @property
    def rounding(self) -> Floats:
        """What rounding in the reward rates can put into b, as it does for a Poisson stream."""
        return 1e-14 * self.gross * self.memory_time

    @cached_property
    def factor_work(self) -> tuple[float, float]:
        """Estimates of the work in a sparse LU and of its entries, from the graph's width."""
        # The width is the most states at one distance from a far state. They form a separator.
        links = abs(self.forward)
        part = csgraph.connected_components(links, directed=False)[1]
        distance = np.zeros(len(part))
        for _ in range(2):
            farthest_first = np.argsort(-distance, kind="stable")
            far = farthest_first[np.unique(part[farthest_first], return_index=True)[1]]
            distance = csgraph.dijkstra(links, False, far, unweighted=True, min_only=True)
        width = float(np.bincount(distance.astype(np.int64)).max())
        count = len(distance)
        work = 600.0 * count + 5 * min(width, count / 2) ** 3 + 20 * CALL_OVERHEAD
        entries = min(count * width + 3 * count, 40.0 * count + 6 * width**2)
        return work, entries

    def solver(self, shift: float) -> Callable[[Floats], Floats]:
        """A function that solves with I − shift × Qᵀ. The latest factors are kept."""
        from scipy.sparse.linalg import splu

        if self._factors is None or not math.isclose(self._factors[0], shift, rel_tol=1e-15):
            self._factors = None  # free the old factors first
            matrix = sparse.csc_array(sparse.eye_array(len(self.pi)) - shift * self.forward)
            # The matrix is diagonally dominant, so no pivoting need spoil the ordering.
            options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
            try:
                self._factors = shift, splu(matrix, diag_pivot_thresh=0, **options).solve
            except RuntimeError:
                raise too_stiff() from None
        return self._factors[1]

    def require_work(self, work: float) -> None:
        """Raise unless this much work is left."""
        if work > self.work_left:
            raise LimitError(
                f"Following {len(self.pi):,} states through time for this long is past the limit "
                "on work. Use a shorter horizon, fewer measures or a smaller model."
            )

    def spend(self, work: float) -> None:
        self.require_work(work)
        self.work_left -= work


def too_stiff() -> AccuracyError:
    return AccuracyError(
        "The chain cannot be followed accurately for this long: its fastest rate times the time "
        "that it takes to forget its start is beyond floating point. Use a shorter horizon."
    )
