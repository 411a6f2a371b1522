"""Output analysis: from simulated or observed data to estimates, intervals and verdicts."""

from validation.analysis.asta import asta_test
from validation.analysis.customers.estimation import little
from validation.analysis.estimates import Estimates
from validation.analysis.methods import (
    batch_means,
    independent_replications,
    overlapping_batch_means,
    regenerative_cycles,
)
from validation.analysis.runs.checking import check
from validation.analysis.runs.ciw import ciw_runs

__all__ = [
    "Estimates",
    "asta_test",
    "batch_means",
    "check",
    "ciw_runs",
    "independent_replications",
    "little",
    "overlapping_batch_means",
    "regenerative_cycles",
]
