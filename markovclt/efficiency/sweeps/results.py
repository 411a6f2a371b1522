"""The result of a sweep."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovclt._support.arrays import Floats
from markovclt._support.report import Block, Report, Table
from markovclt.results import FORMAT_VERSION

_ROWS_SHOWN = 200
_REMARKS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """The solution for one set of `parameters`; or, if it has an `error`, only that."""

    parameters: dict[str, float]
    mean: dict[str, float]
    covariance: Floats
    states: int | None
    note: str = ""
    error: str | None = None

    @staticmethod
    def failure(parameters: dict[str, float], error: str) -> SweepPoint:
        return SweepPoint(parameters, {}, np.empty((0, 0)), None, error=error or "Failed.")

    @property
    def variance(self) -> dict[str, float]:
        return dict(zip(self.mean, self.covariance.diagonal().tolist(), strict=True))

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "variance": self.variance, "covariance": self.covariance.tolist()}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Report):
    """A model's solutions over a grid.

    Attributes
    ----------
    grid : by parameter, its values
    names : the measures
    points : a `SweepPoint` for each combination, with the last parameter changing fastest
    failures : the points that have an error
    mean, variance : by measure, arrays with an axis per parameter; NaN at a failed point, and
        where the point's note says that there is no such number
    """

    grid: dict[str, list[float]]
    names: tuple[str, ...]
    points: list[SweepPoint]

    @property
    def failures(self) -> list[SweepPoint]:
        return [point for point in self.points if point.error is not None]

    @property
    def mean(self) -> dict[str, Floats]:
        return self._arrays(lambda point: point.mean)

    @property
    def variance(self) -> dict[str, Floats]:
        return self._arrays(lambda point: point.variance)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, as `markovclt sweep --json` prints it."""
        return {
            "format_version": FORMAT_VERSION,
            "grid": self.grid,
            "names": list(self.names),
            "points": [point.to_dict() for point in self.points],
        }

    def rows(self) -> list[dict[str, Any]]:
        """Tidy data, with a row per point and measure, as `pandas.DataFrame` takes it."""
        header, rows = header_of(self), []
        for point, (k, name) in itertools.product(self.points, enumerate(self.names)):
            numbers: list[Any] = [None] * (len(self.names) + 2)
            if point.error is None:
                covariances = point.covariance[k].tolist()
                numbers = [point.mean[name], covariances[k], *covariances]
            cells = [*point.parameters.values(), name, *numbers, point.states]
            rows.append(dict(zip(header, [*cells, point.note, point.error], strict=True)))
        return rows

    def _arrays(self, part: Callable[[SweepPoint], dict[str, float]]) -> dict[str, Floats]:
        shape, parts = [len(values) for values in self.grid.values()], list(map(part, self.points))
        return {n: np.reshape([p.get(n, math.nan) for p in parts], shape) for n in self.names}

    def _blocks(self) -> list[Block]:
        pairs = list(itertools.islice(itertools.product(self.points, self.names), _ROWS_SHOWN))
        rows = [
            [*p.parameters.values(), str(n), p.mean.get(n), p.variance.get(n)] for p, n in pairs
        ]
        blocks: list[Block] = [Table([*self.grid, "measure", "mean", "asymptotic variance"], rows)]
        if (total := len(self.points) * len(self.names)) > len(rows):
            blocks.append(f"These are the first {len(rows)} of {total:,} rows: see .rows().")
        return blocks + closing_lines(self)


def header_of(sweep: Sweep) -> list[str]:
    own = ["measure", "mean", "variance", *(f"covariance:{name}" for name in sweep.names)]
    own += ["states", "note", "error"]
    taken = {*own, "model"}
    return [f"parameter:{name}" if name in taken else name for name in sweep.grid] + own


def closing_lines(sweep: Sweep) -> list[str]:
    """The first few notes and errors, and then how many points have them."""
    noted = [point for point in sweep.points if point.note]
    lines = [f"At {_place(point)}: {point.note}" for point in noted[:_REMARKS_SHOWN]]
    lines += [f"At {_place(point)}: {point.error}" for point in sweep.failures[:_REMARKS_SHOWN]]
    for points, outcome in (noted, "came with a note"), (sweep.failures, "failed"):
        if points:
            lines.append(f"{len(points):,} of {len(sweep.points):,} points {outcome}.")
    return lines


def _place(point: SweepPoint) -> str:
    return ", ".join(f"{name}={value}" for name, value in point.parameters.items())
