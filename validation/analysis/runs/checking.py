"""Compare a table of replications with a model, measure by measure."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from markovclt import Chain, Model
from markovclt._internal.models import Measures, solvable
from markovclt._internal.support import Floats, nonnegative, plain, positive, progress, tail, whole
from markovclt._internal.tables import DataTable, name_key
from markovclt.errors import InputError, LimitError, brief, listing, suggestion
from validation.analysis.runs.ciw import are_simulations, simulation_rows
from validation.analysis.runs.experiment import Experiment
from validation.analysis.runs.law import Law
from validation.analysis.runs.notes import assumptions, hints
from validation.analysis.runs.report import (
    MEAN_FAULTS,
    SPREAD_FAULTS,
    CheckReport,
    Fault,
    Finding,
    outcome,
    verdict_of,
)
from validation.analysis.runs.significance import Comparison, Evidence, too_often_empty
from validation.analysis.sources import open_table, table_style

MAX_REPLICATIONS = 1_000_000
_FEWEST_DRAWS = 2**16
_MOST_DRAWS = 2**22
# A p-value is a share of the draws, so each tail needs enough of them beyond the threshold.
_DRAWS_IN_A_TAIL = 40
_LARGEST = 1e150  # Values are squared, and floats end near 1e308.


def check(
    model: Model | Chain,
    runs: Any,
    *,
    horizon: float,
    measures: Measures = None,
    warm_up: float = 0.0,
    start: Any = None,
    columns: Mapping[str, str] | None = None,
    confidence: float = 0.99,
    seed: int = 0,
    **reading: Any,
) -> CheckReport:
    """Test the means and the spread of someone's replications against a model.

    Parameters
    ----------
    runs
        A path, a dict of columns, a DataFrame or a list of dicts, with a row per replication and
        a column per measure. Or a list of finished Ciw simulations, which gives the columns of
        `ciw_runs`.
    horizon, warm_up
        Each replication discards `warm_up` and then averages over `horizon`.
    measures
        Names of the model's measures, each of which must have a column; or a dict of measures,
        which a chain needs.
    start
        A state's label, text such as "n=5", probabilities, or "stationary". By default, the
        model's initial state, or else its first. With several closed classes there is no default,
        unless the model is in the PRISM language or is an open network.
    columns
        The titles of columns that are not named as their measure: {"blocking": "loss share"}.
    confidence
        The chance that a correct simulator passes every test.
    seed
        Of the reference runs, which supply the shape of each measure's distribution.
    reading
        `decimal`, `delimiter`, `encoding` or `sheet`, for an ambiguous file.
    """
    horizon, warm_up = positive(horizon, "The horizon"), nonnegative(warm_up, "The warm-up")
    risk = 2 * tail(confidence)
    seed = whole(seed, "The seed")
    columns = columns or {}
    known = solvable(model).chosen_measures(measures)
    if are_simulations(runs):
        runs = simulation_rows(runs, horizon, warm_up)
    table = open_table(runs, table_style(reading), map(str, [*known, *columns.values()]))
    matched = _matched(table, list(known), columns)
    if measures is not None and not isinstance(measures, Mapping):
        _require_columns(table, [name for name in known if name not in matched])
    data = {name: _values(table, column) for name, column in matched.items()}
    tests_per_measure = min(len(table), 2)  # One replication has no spread to test.
    threshold = risk / (len(data) * tests_per_measure)  # Bonferroni's, over every test
    size = draws_needed(len(table), threshold)
    chosen = {name: known[name] for name in data}
    experiment = Experiment.of(model, chosen, horizon, warm_up, start, seed)
    laws, findings, faults = {}, {}, {}
    with progress("Testing the measures", len(data)) as report:
        for name, column in data.items():
            rng = np.random.default_rng([seed, 1])
            law = experiment.law(name, column, size, rng)
            found = Comparison(law, threshold, rng).evidence(column[~np.isnan(column)])
            title, long_run = table.header[matched[name]], experiment.long_run[name]
            findings[name], faults[name] = _finding(column, law, found, threshold, title, long_run)
            laws[name] = law
            report(len(findings))
    return CheckReport(
        measures=findings,
        replications=len(table),
        horizon=horizon,
        warm_up=warm_up,
        start=experiment.start,
        confidence=confidence,
        threshold=threshold,
        ignored_columns=[t for k, t in enumerate(table.header) if k not in matched.values()],
        unchecked_measures=[name for name in known if name not in matched],
        notes=[
            *plain(table.notes),
            *experiment.notes,
            *assumptions(laws, data),
            *hints(findings, faults, data, horizon, experiment.endings),
        ],
    )


def _finding(
    column: Floats, law: Law, found: Evidence, threshold: float, title: str, long_run: float
) -> tuple[Finding, list[Fault]]:
    """The finding on one measure, and the faults that its verdict puts into words."""
    values = column[~np.isnan(column)]
    mean = float(values.mean())
    spread = float(values.std(ddof=1)) if len(values) > 1 else math.nan
    faults = []
    if fault := MEAN_FAULTS.get(outcome(found.p_mean, threshold, mean > law.mean)):
        faults.append(fault)
    if fault := SPREAD_FAULTS.get(outcome(found.p_spread, threshold, spread > law.deviation)):
        faults.append(fault)
    if too_often_empty(column, law, threshold):
        faults.append(Fault.TOO_OFTEN_EMPTY)
    finding = Finding(
        verdict=verdict_of(faults),
        column=title,
        replications=len(values),
        basis=law.basis,
        long_run_mean=long_run,
        expected_mean=law.mean,
        observed_mean=mean,
        p_mean=found.p_mean,
        detectable_mean_error=found.detectable_mean,
        expected_sd=law.deviation,
        observed_sd=spread,
        p_sd=found.p_spread,
        detectable_sd_factor=found.detectable_spread,
    )
    return finding, faults


def draws_needed(count: int, threshold: float) -> int:
    if count > MAX_REPLICATIONS:
        raise LimitError(
            f"{count:,} replications are past the limit of {MAX_REPLICATIONS:,}. Check a part."
        )
    size = max(_FEWEST_DRAWS, 4 * count, math.ceil(2 * _DRAWS_IN_A_TAIL / threshold))
    if size > _MOST_DRAWS:
        raise LimitError(
            f"Each test would need a p-value below {threshold:.1g}, and the limit is "
            f"{2 * _DRAWS_IN_A_TAIL / _MOST_DRAWS:.0g}. Lower --confidence, or check "
            "fewer measures."
        )
    return size


def _matched(table: DataTable, names: list[str], titles: Mapping[str, str]) -> dict[str, int]:
    """Each measure's column: the one asked for, else the one with its name, spelt loosely."""
    for name in titles:
        if name not in names:
            raise InputError(
                f"The model has no measure {brief(name)}. {suggestion(name, names, 'measures')}"
            )
    matched = {name: table.require(str(title)) for name, title in titles.items()}
    # Exact names go first, so that measure 'l' cannot take the column of measure 'L'.
    for name in sorted(names, key=lambda name: str(name) not in table.header):
        column = None if name in matched else table.find(str(name))
        if column is None or column in matched.values():
            continue
        rivals = [other for other in names if name_key(str(other)) == name_key(str(name))]
        if len(rivals) > 1 and str(name) != table.header[column]:
            raise InputError(
                f"{table.name}: the column {brief(table.header[column])} could be any of the "
                f"measures {listing(rivals)}. Say which with --column MEASURE=TITLE."
            )
        matched[name] = column
    if not matched:
        raise InputError(
            f"{table.name} has no column named as a measure. Its columns are "
            f"{listing(table.header)}; the measures are {listing(names)}. Rename the columns, or "
            "pass --column MEASURE=TITLE."
        )
    return {name: matched[name] for name in names if name in matched}


def _require_columns(table: DataTable, unmatched: list[str]) -> None:
    if unmatched:
        raise InputError(
            f"{table.name} has no column for {listing(unmatched)}, which you asked to check. Its "
            f"columns are {listing(table.header)}. Pair them with columns={{MEASURE: TITLE}}."
        )


def _values(table: DataTable, column: int) -> Floats:
    values = table.numbers(column, missing=True)
    if np.isnan(values).all():
        raise InputError(
            f"{table.name}: the column {brief(table.header[column])} is empty. Fill or remove it."
        )
    if (rows := np.flatnonzero(np.abs(values) > _LARGEST)).size:
        place = table.place(int(rows[0]), column)
        raise InputError(f"{place}: the value is past the limit of {_LARGEST:g}. Correct it.")
    return values
