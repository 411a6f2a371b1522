"""State rewards from a second file: a column of states, and a column per reward."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from markovclt.arrays import Indices
from markovclt.errors import InputError, brief, listing, suggestion
from markovclt.io.listing import Listing, Values, as_labels
from markovclt.io.numerals import looks_numeric
from markovclt.io.sheets import TITLE_ROWS, Sheet
from markovclt.io.style import TableStyle
from markovclt.io.tables import DataTable, find_header, read_sheet
from markovclt.io.text import FilePath, explained, read_bytes

_STATE = ("state", "states", "name", "label", "id", "index")


def add_rewards(found: Listing, path: FilePath, style: TableStyle) -> None:
    """Add each column of numbers in the file as a measure."""
    sheet = read_sheet(read_bytes(path), str(path), style, one_column=True)
    with explained(sheet.notes):
        _add_columns(found, _table(sheet, Path(path).stem))


def _add_columns(found: Listing, table: DataTable) -> None:
    key = table.find(*_STATE)
    if key is None and len(table.header) > 1:
        firsts = table.text(0)[:TITLE_ROWS]
        if not table.header[0] or not all(map(looks_numeric, firsts)):
            key = 0
    positions = _in_order(table, found) if key is None else _positions(table, key, found)
    others = [k for k, title in enumerate(table.header) if k != key and title]
    numeric = [k for k in others if any(map(looks_numeric, table.text(k)[:TITLE_ROWS]))]
    if not numeric:
        raise InputError(
            f"{table.name} has no column of plain numbers, without units, under a header."
        )
    for column in numeric:
        values = _values(table, column).spread(positions, len(found.states))
        found.add_column(table.header[column], values, "reward")
    if unused := [table.header[k] for k in others if k not in numeric]:
        table.notes.append(f"{table.name}: these columns hold no numbers: {listing(unused)}.")
    if unlisted := len(found.states) - len(positions):
        table.notes.append(f"{table.name} leaves out {unlisted:,} state(s), which earn 0.")
    found.notes += table.notes


def _table(sheet: Sheet, stem: str) -> DataTable:
    """Without a header, the file is a reward named after it, with or without states."""
    first = sheet.row(0)
    if len(first) <= 2 and looks_numeric(first[-1]) and not sheet.comment:
        return DataTable(sheet, ["state", stem][-len(first) :], np.arange(len(sheet)))
    header, top = find_header(sheet, _STATE)
    return DataTable(sheet, header, np.arange(top, len(sheet)))


def _values(table: DataTable, column: int) -> Values:
    return Values.read(table.pointed(column), lambda row: table.place(row, column))


def _in_order(table: DataTable, found: Listing) -> Indices:
    if len(table) != len(found.states):
        raise InputError(
            f"{table.name} has {len(table):,} rows for {len(found.states):,} states. Give a row "
            "for each, or add a column called state."
        )
    firsts, labels = as_labels(table.text(0)), list(found.states)
    if len(table.header) > 1 and firsts != labels and set(firsts) == set(labels):
        raise InputError(
            f"{table.name}: the column {brief(table.header[0])} is ambiguous, as it could hold "
            "states or a reward. Call it state, or add a column called state."
        )
    table.notes.append(
        f"{table.name} has no column called state, so its rows were taken in the order "
        f"{listing(found.states, 4)}."
    )
    return np.arange(len(table))


def _positions(table: DataTable, key: int, found: Listing) -> Indices:
    """States that are labelled by their variables go by their numbers."""
    labels = range(len(found.states)) if found.states.columns else found.states
    known = {str(label): k for k, label in enumerate(labels)}
    names = table.text(key)
    if not isinstance(labels[0], str):
        names = list(map(str, as_labels(names)))
    folded = {name.casefold(): k for name, k in known.items()}
    seen: dict[int, int] = {}
    for row, name in enumerate(names):
        position = known.get(name)
        if position is None and len(folded) == len(known):
            position = folded.get(name.casefold())
        if position is None:
            advice = suggestion(name, known, "states")
            raise InputError(f"{table.place(row, key)}: {brief(name)} is not a state. {advice}")
        if seen.setdefault(position, row) != row:
            raise InputError(f"{table.place(row, key)}: {brief(name)} is listed twice. Keep one.")
    return np.array(list(seen))
