"""What a check assumed about each measure, and likely causes of a failure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from markovclt._internal.support import Floats
from markovclt.errors import brief, listing
from validation.analysis.runs.law import REFERENCE_RUNS, Law
from validation.analysis.runs.report import MEAN_FAULTS, Fault, Finding

_WORTH_A_NOTE = 0.001


def assumptions(laws: Mapping[str, Law], columns: Mapping[str, Floats]) -> Iterator[str]:
    if simulated := [name for name, law in laws.items() if law.basis == REFERENCE_RUNS]:
        yield (
            "Not linear in the averages, so expected values are the exact ones with a simulated "
            f"correction: {listing(simulated)}."
        )
    shapeless = [n for n, law in laws.items() if law.draws is None and law.deviation > law.slack]
    if shapeless:
        yield (
            "Too rare or too slow for the reference runs to show their distribution: "
            f"{listing(shapeless)}. These get cautious tests, which cannot tell if the spread is "
            "too small."
        )
    for name, law in laws.items():
        if empty := int(np.isnan(columns[name]).sum()):
            yield f"{brief(name)} has no value in {empty:,} of the rows, which it leaves out."
        if law.undefined >= _WORTH_A_NOTE:
            fate = "taken to be written as 0" if law.zero_filled else "taken to be left empty"
            yield (
                f"{brief(name)} is undefined, as 0/0 is, in {100 * law.undefined:.2g}% of correct "
                f"runs. Those are {fate}."
            )


def hints(
    findings: Mapping[str, Finding],
    faults: Mapping[str, list[Fault]],
    columns: Mapping[str, Floats],
    horizon: float,
    endings: int,
) -> Iterator[str]:
    failed = {name: found for name, found in faults.items() if found}
    if not failed:
        return
    rows = np.column_stack(list(columns.values()))
    distinct = len(np.unique(rows, axis=0))
    narrow = any(Fault.SPREAD_TOO_LOW in found for found in failed.values())
    if endings > 1:
        yield (
            f"Hint: a run can end in any of {endings:,} closed classes, and a wrong chance of one "
            "changes both means and spreads. markovclt solve --start gives those chances."
        )
    elif narrow and distinct < len(rows):
        yield f"Hint: distinct rows, {distinct:,} of {len(rows):,}. Is a seed reused?"
    elif narrow:
        yield (
            "Hint: too little spread suggests replications that share random numbers, a run longer "
            "than --horizon, or times that are less variable than the model's."
        )
    if all(found == [Fault.SPREAD_TOO_HIGH] for found in failed.values()):
        yield (
            "Hint: too much spread suggests a run shorter than --horizon, which excludes the "
            "warm-up, or times that are more variable than the model's."
        )
    for name, found in failed.items():
        if Fault.TOO_OFTEN_EMPTY in found:
            yield (
                f"Hint: {brief(name)} is empty more often than in correct runs, and the runs that "
                "are left may not be typical. Find out why, or remove the rows that were never run."
            )
        wrong_mean = any(fault in found for fault in MEAN_FAULTS.values())
        if wrong_mean and (cause := _cause(findings[name], horizon)):
            yield f"Hint: {brief(name)} {cause}."


def _cause(finding: Finding, horizon: float) -> str:
    """A common slip that would give this mean, to within three standard errors, or else ""."""
    error = finding.expected_sd / math.sqrt(finding.replications)

    def fits(value: float, scale: float = 1.0) -> bool:
        return abs(finding.observed_mean / scale - value) < 3 * error

    if fits(finding.long_run_mean):
        return "fits its long-run value. If the runs start otherwise, pass --warm-up or --start"
    # Dividing brings any mean near 0, so a fit says nothing unless 0 does not fit as well.
    if not fits(0.0, horizon) and fits(finding.expected_mean, horizon):
        return "looks like a total. Divide it by the horizon"
    if not fits(0.0, 100) and fits(finding.expected_mean, 100):
        return "looks like a percentage. Divide it by 100"
    return ""
