"""The half-width that a simulation should reach, and how much running that takes."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from markovclt._support.arrays import Floats
from markovclt._support.scalars import positive, tail
from markovclt.efficiency.time.horizon import FiniteHorizon
from markovclt.errors import InputError

DEFAULT_PRECISION = 0.01


@dataclass(frozen=True)
class Goal:
    precision: float | None
    relative_precision: float | None
    confidence: float

    @staticmethod
    def checked(absolute: Any, relative: Any, confidence: float) -> Goal:
        tail(confidence)
        if absolute is None:
            given = DEFAULT_PRECISION if relative is None else relative
            return Goal(None, positive(given, "The relative precision"), confidence)
        if relative is not None:
            raise InputError("Ask for an absolute precision or a relative one, not both.")
        return Goal(positive(absolute, "The precision"), None, confidence)

    @property
    def quantile(self) -> float:
        return -NormalDist().inv_cdf(tail(self.confidence))

    def needs(self, mean: dict[str, float], deviation: Floats) -> Floats:
        """The time, or the number of runs, where one unit of it has this standard deviation."""
        wanted = self.precision or (self.relative_precision or 0) * np.abs(list(mean.values()))
        with np.errstate(all="ignore"):
            return np.where(deviation == 0, 0.0, (self.quantile * deviation / wanted) ** 2)

    def replications(self, run: FiniteHorizon) -> dict[str, float]:
        counts = np.ceil(self.needs(run.mean, np.sqrt(run.covariance.diagonal())))
        return dict(zip(run.names, np.maximum(counts, 1).tolist(), strict=True))
