"""The natural, direct, indirect and controlled estimators of Glynn and Whitt (1989)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from markovclt.arrays import Floats
from markovclt.errors import InputError
from markovclt.scalars import nonnegative, positive, tail
from validation.analysis.customers.costs import Cost
from validation.analysis.customers.log import Log, read_log
from validation.analysis.customers.report import PAIRS, Estimate, LittleReport
from validation.analysis.estimates import Estimates
from validation.analysis.methods import BATCHES, OVERLAPS, checked_batches, from_slices
from validation.analysis.sources import table_style

_TOTALS = ("incurred", "arrivals", "finished", "whole")
_BATCH_CHOICES = (BATCHES, BATCHES // 2, BATCHES // 4)
_ARRIVALS_PER_BATCH = 5
_FEWEST_ARRIVALS = _ARRIVALS_PER_BATCH * _BATCH_CHOICES[-1]
# Neighbouring quarters of a batch may be this correlated. Whole batches are then nearly not.
_CORRELATION = 0.3
_MISFIT = 5


def little(
    log: Any,
    *,
    arrival_rate: float | None = None,
    since: Any = None,
    until: Any = None,
    warm_up: float = 0.0,
    unit: str | None = None,
    columns: Mapping[str, str] | None = None,
    batches: int | None = None,
    confidence: float = 0.95,
    **reading: Any,
) -> LittleReport:
    """Estimate λ, L and W, and H and G, from a log with a row per customer.

    Parameters
    ----------
    log
        A path, a dict of columns, a DataFrame or a list of dicts. The columns are `arrival`,
        `departure` (empty for a customer still present) and optionally `service_start`,
        `cost_rate` and `lump_cost`. Times are numbers or timestamps.
    arrival_rate
        The true λ, if known. It adds the indirect and controlled estimators.
    since, until, warm_up
        The window observed, written as in the log, and a length of time to drop from its start.
    unit
        For timestamps: "seconds" (the default), "minutes", "hours" or "days".
    columns
        Other titles for the columns, such as {"arrival": "opened"}.
    batches
        A batch is this fraction of the window. By default 20, 10 or 5, as the log's memory allows.
    reading
        `decimal`, `date_order`, `delimiter`, `encoding` or `sheet`, for an ambiguous file.
    """
    tail(confidence)
    known = None if arrival_rate is None else positive(arrival_rate, "The arrival rate")
    data = read_log(log, columns or {}, unit, table_style(reading))
    notes = list(data.notes)
    start, end = _window(data, since, until, warm_up, notes)
    length, costs = end - start, _costs(data, start)
    customers = _counts(data, start, end)
    slices = OVERLAPS * (BATCHES if batches is None else checked_batches(batches))
    totals = {name: cost.sliced(length, slices) for name, cost in costs.items()}
    batches = _batches(totals["L"][:, 0], customers["arrivals"], batches, notes)
    parts = {
        name: from_slices(_TOTALS, table, length / slices, slices // (batches or BATCHES))
        for name, table in totals.items()
    }
    if known is not None:
        notes += _known_rate_notes(parts["L"], known, data.clock.unit)
    estimates = _all_estimates(parts, known, confidence if batches else None)
    return LittleReport(
        estimates=estimates,
        edge_terms={name: cost.edge_terms(length) for name, cost in costs.items()},
        window=(data.clock.show(start), data.clock.show(end)),
        duration=length,
        unit=data.clock.unit,
        customers=customers,
        arrival_rate=known,
        confidence=confidence,
        batches=batches,
        notes=notes + _unfinished_notes(customers, estimates["W"]["natural"]),
    )


def _window(
    log: Log, since: Any, until: Any, warm_up: float, notes: list[str]
) -> tuple[float, float]:
    first = float(log.arrival.min()) if since is None else log.clock.read(since, "--since")
    start = first + nonnegative(warm_up, "The warm-up")
    end = _natural_end(log, notes) if until is None else log.clock.read(until, "--until")
    if not (start < end and ((log.arrival >= start) & (log.arrival <= end)).any()):
        earliest, latest = (log.clock.show(float(f(log.arrival))) for f in (np.min, np.max))
        raise InputError(
            f"The window from {log.clock.show(start)} to {log.clock.show(end)} has no length or "
            f"no arrivals; they run from {earliest} to {latest}. Widen it with --since, --until "
            "or --warm-up."
        )
    return start, end


def _natural_end(log: Log, notes: list[str]) -> float:
    """The last time in the log, unless arrivals were stopped and the system left to empty."""
    arrivals = np.sort(log.arrival)
    later = [times for times in (log.departure, log.service_start) if times is not None]
    last = float(max(np.fmax.reduce(times, initial=arrivals[-1]) for times in later))
    if len(arrivals) < _FEWEST_ARRIVALS:
        return last
    gaps = np.diff(arrivals)
    if not gaps.any() or last - arrivals[-1] <= max(gaps.max(), 5 * gaps.mean()):
        return last
    notes.append(
        "The window ends at the last arrival, because arrivals seem to have been stopped: the log "
        f"goes on without any until {log.clock.show(last)}. --until sets another end."
    )
    return float(arrivals[-1])


def _costs(log: Log, start: float) -> dict[str, Cost]:
    arrival, departure = log.arrival - start, log.departure - start
    ones, zeros = np.ones(len(arrival)), np.zeros(len(arrival))
    costs = {"L": Cost(arrival, departure, ones, zeros)}
    if log.service_start is not None:
        # Whoever left without being served waited until leaving.
        costs["Lq"] = Cost(arrival, np.fmin(log.service_start - start, departure), ones, zeros)
    if log.cost_rate is not None or log.lump_cost is not None:
        rate, lump = (zeros if c is None else c for c in (log.cost_rate, log.lump_cost))
        # Without a rate, a customer's whole cost is known on arrival.
        costs["H"] = Cost(arrival, arrival if log.cost_rate is None else departure, rate, lump)
    return costs


def _counts(log: Log, start: float, end: float) -> dict[str, int]:
    arrived = (log.arrival >= start) & (log.arrival <= end)
    return {
        "rows": len(arrived),
        "arrivals": int(arrived.sum()),
        "present_at_start": int(((log.arrival < start) & ~(log.departure <= start)).sum()),
        "present_at_end": int(((log.arrival <= end) & ~(log.departure <= end)).sum()),
        "unfinished": int((arrived & np.isnan(log.departure)).sum()),
    }


def _batches(area: Floats, arrivals: int, asked: int | None, notes: list[str]) -> int | None:
    """The most batches that are nearly uncorrelated, or None if there can be no intervals."""
    if asked == 2:
        raise InputError("The controlled estimator needs at least 3 batches. Ask for more.")
    choices = _BATCH_CHOICES if asked is None else (asked,)
    possible = [count for count in choices if arrivals >= _ARRIVALS_PER_BATCH * count]
    if not possible:
        needed = _ARRIVALS_PER_BATCH * choices[-1]
        notes.append(f"There are no intervals: {choices[-1]} batches need {needed} arrivals.")
        return None
    for count in possible:
        quarters = area.reshape(4 * count, -1).sum(axis=1)
        excess = quarters - quarters.mean()
        steady = excess.std() <= 1e-9 * quarters.mean()
        if steady or excess[1:] @ excess[:-1] <= _CORRELATION * (excess @ excess):
            return count
    notes.append(
        "Warning: the number present stays correlated across batches, so the intervals may be too "
        "narrow. The log is short for this system, or the system is not in a steady state."
    )
    return possible[-1]


def _all_estimates(
    parts: Mapping[str, Estimates], known: float | None, confidence: float | None
) -> dict[str, dict[str, Estimate]]:
    """Without a `confidence` there are no intervals, and so no weight for a control."""

    def read(estimates: Estimates, name: str, scale: float = 1.0) -> Estimate:
        if confidence is None:
            return Estimate(scale * estimates.mean[name], math.nan, math.nan, math.nan)
        ends = estimates.interval(confidence, allow_for_skew=True)[name]
        error = estimates.standard_error[name]
        return Estimate(*(scale * value for value in (estimates.mean[name], *ends, error)))

    result = {"lambda": {"natural": read(parts["L"], "arrivals")}}
    for name, part in parts.items():
        found = part.derived(
            {
                "rate": "arrivals",
                "H": "incurred",
                "G": "whole / finished",
                "rate × G": "arrivals * whole / finished",
                "H / rate": "incurred / arrivals",
            }
        )
        per_time = {"natural": read(found, "H"), "direct": read(found, "rate × G")}
        per_customer = {"natural": read(found, "G"), "direct": read(found, "H / rate")}
        if known is not None:
            per_time["indirect"] = read(found, "G", known)
            per_customer["indirect"] = read(found, "H", 1 / known)
            best = found.controlled({"rate": known})
            scale = math.nan if confidence is None else 1.0
            per_time["controlled"] = read(best, "G", scale * known)
            per_customer["controlled"] = read(best, "G", scale)
        result[name], result[PAIRS[name]] = per_time, per_customer
    return result


def _known_rate_notes(part: Estimates, known: float, unit: str | None) -> list[str]:
    """A known rate that the log contradicts gets a warning, and one that is far off an error."""
    observed = part.mean["arrivals"]
    # The window's ends alone can add or remove an arrival or two.
    if abs(observed - known) * part.duration <= 2 or part.p_value("arrivals", known) > 0.001:
        return []
    problem = (
        f"The log's arrival rate is {observed:.6g} per {(unit or 'time units')[:-1]}, which does "
        f"not fit the known {known:g}. Check its unit{' against --unit' if unit else ''}, and "
        "that it counts only customers who are in the log."
    )
    if not 1 / _MISFIT < observed / known < _MISFIT:
        raise InputError(problem)
    return [f"Warning: {problem} If it is wrong, so are the indirect and controlled estimates."]


def _unfinished_notes(customers: Mapping[str, int], stay: Estimate) -> list[str]:
    if not (count := customers["unfinished"]):
        return []
    note = (
        f"Without a departure: {count:,}. They count in the time averages up to the window's end, "
        "and their unfinished stays are left out of the natural customer averages."
    )
    # Leaving out the stays in progress lowers W by about this much.
    if not count / customers["arrivals"] * stay.estimate <= stay.standard_error / 3:
        note += " Long stays are the likeliest to be unfinished, so W is biased low; an earlier "
        note += "--until avoids that."
    return [note]
