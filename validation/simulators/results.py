"""The result of a simulation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from markovclt._internal.support import Block, Floats, Report, Table
from validation.analysis.estimates import Estimates

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Report):
    """Estimates of what `markovclt.Result` holds exactly.

    Attributes
    ----------
    names, mean, variance, covariance, correlation : as in a Result; variances are per unit time
    interval, variance_interval : (low, high) by name, at the level `confidence`
    samples : by name, an array with the estimate from each replication, or else each batch
    estimates : the Estimates behind these, for tests, further functions and controls
    weights : for each estimator that uses controls, the weight of each control
    seed : repeats the run; None if a spawned SeedSequence was given
    events : the number simulated after the warm-ups
    notes : reasons for caution
    no_clt : why the estimates are only those of a run of this length, as with several endings;
        otherwise None. The asymptotic variances are then NaN.
    run_variance : by name, the variance of one replication's estimate
    """

    estimates: Estimates
    samples: dict[str, Floats]
    horizon: float
    warm_up: float
    replications: int
    confidence: float
    seed: int | None
    events: int
    weights: dict[str, dict[str, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    no_clt: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.estimates.names

    @property
    def mean(self) -> dict[str, float]:
        return self.estimates.mean

    @property
    def variance(self) -> dict[str, float]:
        return dict.fromkeys(self.names, math.nan) if self.no_clt else self.estimates.variance

    @property
    def run_variance(self) -> dict[str, float]:
        return {name: value / self.horizon for name, value in self.estimates.variance.items()}

    @property
    def covariance(self) -> Floats:
        return self.estimates.covariance * (math.nan if self.no_clt else 1)

    @property
    def correlation(self) -> Floats:
        return self.estimates.correlation * (math.nan if self.no_clt else 1)

    @property
    def interval(self) -> dict[str, tuple[float, float]]:
        return self.estimates.interval(self.confidence)

    @property
    def variance_interval(self) -> dict[str, tuple[float, float]]:
        if self.no_clt:
            return dict.fromkeys(self.names, (math.nan, math.nan))
        return self.estimates.variance_interval(self.confidence)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, as `markovclt simulate --json` prints it."""
        return self.estimates.to_dict(self.confidence) | {
            "variance": self.variance,
            "covariance": self.covariance.tolist(),
            "correlation": self.correlation.tolist(),
            "run_variance": self.run_variance,
            "no_clt": self.no_clt,
            "variance_interval": {name: list(x) for name, x in self.variance_interval.items()},
            "horizon": self.horizon,
            "warm_up": self.warm_up,
            "replications": self.replications,
            "seed": self.seed,
            "events": self.events,
            "weights": self.weights,
            "notes": self._all_notes(),
        }

    def _blocks(self) -> list[Block]:
        level = f"{100 * self.confidence:g}% from"
        means, variance, spreads = self.interval, self.variance, self.variance_interval
        if self.no_clt:
            lead: list[Block] = [
                f"{self.no_clt} So these are the means of runs of this length, not long-run "
                "values. An interval is too narrow if an ending or an event was seldom seen."
            ]
            titles, ends = ["variance of a run"], {n: [v] for n, v in self.run_variance.items()}
        else:
            lead, titles = [], ["asymptotic variance", level, "to"]
            ends = {n: [variance[n], *spreads[n]] for n in self.names}
        rows = [[str(n), self.mean[n], *means[n], *map(_rough, ends[n])] for n in self.names]
        header = ["measure", "estimate", level, "to", *titles]
        runs = f"{self.replications:,} runs" if self.replications > 1 else "One run"
        summary = (
            f"{runs} of length {self.horizon:g} after a warm-up of {self.warm_up:g}; "
            f"{self.events:,} events; intervals by {self.estimates.method}"
            f"{'' if self.seed is None else f'; seed {self.seed}'}."
        )
        return [*lead, Table(header, rows, digits=7), summary, *self._all_notes()]

    def _all_notes(self) -> list[str]:
        undefined = [str(name) for name, value in self.mean.items() if value != value]
        errors = self.estimates.standard_error
        constant = [str(n) for n in self.names if errors[n] <= _ROUNDING * abs(self.mean[n])]
        notes = list(self.notes)
        if undefined:
            notes.append(
                f"No estimate of {', '.join(undefined)}: a denominator was 0, as when an event "
                "never happens, or a function was undefined. Try a longer horizon."
            )
        if constant:
            notes.append(
                f"No variation in {', '.join(constant)}. Where that is for want of a rare event, "
                "the interval means nothing: use a longer horizon."
            )
        return notes


def _rough(value: float) -> float:
    return float(f"{value:.3g}")
