"""The results that `solve` gives, which are those that can be saved and opened again."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

import numpy as np

from markovclt._support.arrays import Floats
from markovclt._support.report import Block, Report, Table, TooSmall, blocks_of

FORMAT_VERSION = 1
_LARGEST_MATRIX_SHOWN = 10

Basis: TypeAlias = Literal["exact", "proved", "evidence"]


class TruncationFacts(TypedDict):
    """Where an infinite state space was cut off, by variable, and the error that this may cause.

    If the `basis` is "exact" nothing was cut off, and the caps say where that would do no harm.
    A result that was saved by the first release has no basis.
    """

    caps: dict[str, int]
    relative_error: float
    basis: Basis


class Diagnostics(TypedDict):
    """How a result was found. The errors are absolute estimates, by measure.

    A saved result that was edited, or written by another program, may lack `transitions` and the
    errors. `too_small` names the measures whose "mean" or "variance" is 0 only for want of range.
    """

    solver: str
    residual: float
    states: int
    transitions: int
    time: Literal["continuous", "discrete"]
    mean_error: dict[str, float]
    variance_error: dict[str, float]
    notes: list[str]
    too_small: NotRequired[dict[str, list[str]]]
    truncation: NotRequired[TruncationFacts]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Report):
    """Long-run means and the covariance matrix of √t (estimate − mean), as t grows.

    Attributes
    ----------
    names : the measures, in the order of the matrices' rows and columns
    mean, variance : dicts by name; NaN for a number that the model's file does not determine
    covariance, correlation : arrays; a correlation is NaN where a variance is 0
    diagnostics : the solver, its residual, the number of states, error estimates and notes
    """

    names: tuple[str, ...]
    mean: dict[str, float]
    covariance: Floats
    diagnostics: Diagnostics

    @property
    def variance(self) -> dict[str, float]:
        return dict(zip(self.names, self.covariance.diagonal().tolist(), strict=True))

    @property
    def correlation(self) -> Floats:
        deviation = np.sqrt(self.covariance.diagonal())
        deviation[deviation == 0] = np.nan
        correlation = np.clip(self.covariance / np.outer(deviation, deviation), -1, 1)
        np.fill_diagonal(correlation, deviation / deviation)
        return correlation

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, as `markovclt solve --json` prints it."""
        return {
            "format_version": FORMAT_VERSION,
            "names": list(self.names),
            "mean": self.mean,
            "variance": self.variance,
            "covariance": self.covariance.tolist(),
            "states": self.diagnostics["states"],
            "diagnostics": self.diagnostics,
        }

    def _blocks(self) -> list[Block]:
        facts = self.diagnostics
        run = "t steps" if facts["time"] == "discrete" else "t time units (those of the rates)"
        truncation = facts.get("truncation")
        exact = isinstance(truncation, dict) and truncation.get("basis") == "exact"
        states = "Infinitely many" if exact else f"{facts['states']:,}"
        return [
            *self._numbers(),
            f"Over a run of {run}, an estimate has variance about (asymptotic variance) / t.",
            *facts["notes"],
            f"{states} states; {facts['solver']} solver; residual {facts['residual']:.1g}.",
        ]

    def _numbers(self) -> list[Block]:
        table = self._table("measure", "mean")
        if len(self.names) == 1:
            return [table]
        if len(self.names) > _LARGEST_MATRIX_SHOWN:
            return [
                table,
                "The matrices are too wide to show: see --json, or .covariance in Python.",
            ]
        cells = self.covariance.astype(object)
        unresolved = np.array([isinstance(x, TooSmall) for x in as_shown(self)[1].values()])
        cells[unresolved] = cells[:, unresolved] = TooSmall()
        covariance = self._matrix("covariance", cells)
        return [table, covariance, self._matrix("correlation", self.correlation)]

    def _table(self, name_title: str, mean_title: str) -> Table:
        mean, variance = as_shown(self)
        rows = [[str(name), mean[name], variance[name]] for name in self.names]
        return Table([name_title, mean_title, "asymptotic variance"], rows)

    def _matrix(self, title: str, values: Floats) -> Table:
        rows = [[str(name), *row] for name, row in zip(self.names, values.tolist(), strict=True)]
        return Table([title, *map(str, self.names)], rows, digits=8)


def as_shown(result: Result) -> tuple[dict[str, float], dict[str, float]]:
    """The means and the variances, in which a table can tell those too small to resolve."""
    names = result.diagnostics.get("too_small", {})
    mean, variance = (
        {name: TooSmall() if name in names.get(what, ()) else x for name, x in values.items()}
        for what, values in (("mean", result.mean), ("variance", result.variance))
    )
    return mean, variance


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities(Report):
    """Derivatives of the measures' means.

    Attributes
    ----------
    names, parameters : the measures, and the continuous parameters
    mean, values : by name, the measures' means and the parameters' values
    derivative : `derivative[measure][parameter]`; NaN where the measure itself has a kink
    elasticity : the same as percent change per percent change
    skipped : for each other parameter, why it has no derivative
    """

    names: tuple[str, ...]
    mean: dict[str, float]
    values: dict[str, float]
    derivative: dict[str, dict[str, float]]
    skipped: dict[str, str]

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.values)

    @property
    def elasticity(self) -> dict[str, dict[str, float]]:
        return {
            name: {
                parameter: slope * self.values[parameter] / (self.mean[name] or math.nan)
                for parameter, slope in slopes.items()
            }
            for name, slopes in self.derivative.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {
            "format_version": FORMAT_VERSION,
            "names": list(self.names),
            "parameters": self.values,
            "mean": self.mean,
            "derivative": self.derivative,
            "elasticity": self.elasticity,
            "skipped": self.skipped,
        }

    def _blocks(self) -> list[Block]:
        rows = [[str(name), *slopes.values()] for name, slopes in self.derivative.items()]
        header = ["sensitivity", *(f"d/d {parameter}" for parameter in self.values)]
        blocks: list[Block] = [
            Table(header, rows) if self.values else "No parameter is continuous."
        ]
        for reason in dict.fromkeys(self.skipped.values()):
            names = ", ".join(name for name, why in self.skipped.items() if why == reason)
            blocks.append(f"No derivative for {names}: {reason}.")
        return blocks


@dataclass(frozen=True, eq=False, repr=False)
class ResultWithSensitivities(Result):
    sensitivities: Sensitivities

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "sensitivities": self.sensitivities.to_dict()}

    def _blocks(self) -> list[Block]:
        return [*super()._blocks(), *blocks_of(self.sensitivities)]
