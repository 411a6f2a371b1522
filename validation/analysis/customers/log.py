"""Read a customer log: a row per customer, in any order."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from markovclt.arrays import Floats
from markovclt.errors import InputError, brief, listing, suggestion
from markovclt.io.numerals import CellError, to_floats
from markovclt.io.tables import DataTable, TableStyle
from markovclt.io.timestamps import to_instants
from validation.analysis.sources import open_table

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
_SPREADSHEET_DAYS = (36_526, 55_000)  # the years 2000 to 2050
_LARGEST = 1e75  # a cost is a product of two, and is squared


def _times(*words: str) -> tuple[str, ...]:
    endings = ("", " time", " date", " at", " timestamp")
    return tuple(word + ending for word in words for ending in endings)


# Each role's usual titles, the likeliest first.
_TITLES = {
    "arrival": (*_times("arrival", "arrived", "arrive", "entry"), "arrivals", "time in"),
    "departure": (
        *_times("departure", "departed", "depart", "exit", "service end"),
        "departures",
        "time out",
    ),
    "service_start": _times("service start", "start service", "start of service", "start"),
    "cost_rate": ("cost rate",),
    "lump_cost": ("lump cost", "lump"),
}


@dataclass(frozen=True)
class Clock:
    """Relates the log's axis to what its user writes. `unit` is None for plain numbers."""

    unit: str | None
    origin: np.datetime64 | None
    date_order: str | None

    def read(self, given: Any, what: str) -> float:
        """A time from an option, written as in the log."""
        try:
            if self.unit is None:
                number = given if isinstance(given, Real) else to_floats([str(given)])[0]
                if abs(float(number)) < _LARGEST:
                    return float(number)
            else:
                instant = to_instants([str(given).strip()], self.date_order)
                seconds = float(instant.seconds[0])
                if instant.origin is not None and self.origin is not None:
                    seconds += float((instant.origin - self.origin).astype(float))
                if (instant.origin is None) == (self.origin is None) and math.isfinite(seconds):
                    return seconds / SECONDS[self.unit]
        except CellError as error:
            raise InputError(f"{what}: {error}") from None
        raise InputError(f"{what} is {brief(given)}. Write it like the times in the log.")

    def show(self, time: float) -> float | str:
        if self.unit is None:
            return time
        milliseconds = round(time * SECONDS[self.unit] * 1000)
        if self.origin is None:
            minutes, rest = divmod(milliseconds, 60_000)
            text = f"{minutes // 60:02}:{minutes % 60:02}:{rest / 1000:06.3f}"
        else:
            text = str(self.origin + np.timedelta64(milliseconds, "ms"))
        return text.removesuffix(".000")


@dataclass(frozen=True, eq=False)
class Log:
    """Times are NaN for what has not happened yet. A column that the log lacks is None."""

    arrival: Floats
    departure: Floats
    service_start: Floats | None
    cost_rate: Floats | None
    lump_cost: Floats | None
    clock: Clock
    notes: list[str]


def read_log(source: Any, columns: Mapping[str, str], unit: str | None, style: TableStyle) -> Log:
    expected = [*map(str, columns.values()), *(t for titles in _TITLES.values() for t in titles)]
    table = open_table(source, style, expected)
    found = _find_columns(table, columns)
    timed: list[str] = [role for role in ("arrival", "service_start", "departure") if role in found]
    times = table.times([found[role] for role in timed], missing=True)
    clock = Clock(_checked_unit(unit, times.in_seconds), times.origin, style.date_order)
    scale = SECONDS[clock.unit or "seconds"]
    values = {role: column / scale for role, column in zip(timed, times.columns, strict=True)}
    values |= {role: table.numbers(found[role]) for role in found if role not in timed}
    _require_sense(table, found, values, clock)
    notes = [*table.notes, *_column_notes(table, found), *_stay_notes(table, values)]
    if clock.unit and not unit:
        rates = ", and cost rates are taken to be per second" if "cost_rate" in found else ""
        notes.append(f"Times are in seconds{rates}. --unit gives minutes, hours or days.")
    earliest, latest = values["arrival"].min(), values["arrival"].max()
    if not clock.unit and _SPREADSHEET_DAYS[0] < earliest <= latest < _SPREADSHEET_DAYS[1]:
        notes.append("The times may be a spreadsheet's dates. If so, the unit of time is a day.")
    optional = (values.get(role) for role in ("service_start", "cost_rate", "lump_cost"))
    service_start, cost_rate, lump_cost = optional
    return Log(
        values["arrival"], values["departure"], service_start, cost_rate, lump_cost, clock, notes
    )


def _find_columns(table: DataTable, chosen: Mapping[str, str]) -> dict[str, int]:
    for role in chosen:
        if role not in _TITLES:
            raise InputError(f"A log has no {brief(role)}. {suggestion(role, _TITLES, 'roles')}")
    found = {role: table.require(str(title)) for role, title in chosen.items()}
    if len(set(found.values())) < len(found):
        raise InputError("One column is given for two roles. Name a different one for each.")
    for role, titles in _TITLES.items():
        column = None if role in found else table.find(*titles)
        if column is not None and column not in found.values():
            found[role] = column
        elif role in ("arrival", "departure") and role not in found:
            raise InputError(
                f"{table.name} has no column of {role} times. Its columns are "
                f"{listing(table.header)}. Name one {brief(role)}, or pass --column {role}=TITLE."
            )
    return found


def _checked_unit(unit: str | None, timestamps: bool) -> str | None:
    if unit is not None and unit not in SECONDS:
        raise InputError(f"The unit {brief(unit)} is unknown. {suggestion(unit, SECONDS, 'units')}")
    if unit and not timestamps:
        raise InputError(
            "--unit is for timestamps. This log's times are plain numbers, and the results are "
            "in their unit, so leave it out."
        )
    return (unit or "seconds") if timestamps else None


def _require_sense(
    table: DataTable, found: Mapping[str, int], values: Mapping[str, Floats], clock: Clock
) -> None:
    if (rows := np.flatnonzero(np.isnan(values["arrival"]))).size:
        place = table.place(int(rows[0]), found["arrival"])
        raise InputError(f"{place}: the arrival time is missing. Fill it in, or remove the row.")
    for role, column in values.items():
        if (rows := np.flatnonzero(np.abs(column) > _LARGEST)).size:
            place = table.place(int(rows[0]), found[role])
            raise InputError(f"{place}: the value is past the limit of {_LARGEST:g}. Rescale it.")
    orders = [
        ("arrival", "departure"),
        ("arrival", "service_start"),
        ("service_start", "departure"),
    ]
    for first, then in orders:
        if first not in values or then not in values:
            continue
        if (rows := np.flatnonzero(values[then] < values[first])).size:
            row = int(rows[0])
            early, late = (clock.show(float(values[role][row])) for role in (then, first))
            others = f" So it is in {len(rows) - 1:,} more." if len(rows) > 1 else ""
            dateless = clock.unit and clock.origin is None
            raise InputError(
                f"{table.place(row)}: the {then.replace('_', ' ')} ({early}) is before the "
                f"{first.replace('_', ' ')} ({late}).{others} Correct the row, or leave the cell "
                "empty if it has not happened yet."
                + (" If the log runs past midnight, add the dates." if dateless else "")
            )


def _column_notes(table: DataTable, found: Mapping[str, int]) -> list[str]:
    notes = [
        f"The {role.replace('_', ' ')} is taken from the column {brief(table.header[column])}."
        for role, column in found.items()
        if _TITLES[role][0] not in table.header[column].casefold().replace("_", " ")
    ]
    if ignored := [title for k, title in enumerate(table.header) if k not in found.values()]:
        notes.append(f"Columns ignored: {listing(ignored)}. --column ROLE=TITLE uses one.")
    return notes


def _stay_notes(table: DataTable, values: Mapping[str, Floats]) -> list[str]:
    """An empty cell may be a lost record rather than a customer who is still there."""
    arrival, departure = values["arrival"], values["departure"]
    present = np.isnan(departure)
    if present.all():
        return []
    now, longest = max(arrival.max(), np.nanmax(departure)), np.nanmax(departure - arrival)
    rows = np.flatnonzero(present & (now - arrival > 2 * longest))
    if not rows.size:
        return []
    return [
        f"Warning: {len(rows):,} without a departure would have stayed over twice as long as "
        f"anyone who left (first: {table.place(int(rows[0]))}). If their records are incomplete, "
        "remove them, for they count as present to the end."
    ]
