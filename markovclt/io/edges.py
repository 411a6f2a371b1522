"""An edge list: a row per transition, with from, to, a rate and perhaps events."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable

import numpy as np

from markovclt.arrays import Indices
from markovclt.errors import InputError, brief, listing
from markovclt.io.listing import Listing, Values, as_labels, entries, numbered
from markovclt.io.lookalikes import event_notes, spelling_key
from markovclt.io.numerals import is_missing, looks_numeric
from markovclt.io.request import Request
from markovclt.io.row_sums import from_list
from markovclt.io.sheets import TITLE_ROWS, Sheet
from markovclt.io.tables import DataTable, bare_key, find_header, name_key
from markovclt.states import States

_FROM = ("from", "source", "src", "origin", "from state", "source state", "state")
_TO = (
    "to",
    "target",
    "destination",
    "dest",
    "dst",
    "to state",
    "target state",
    "next state",
    "next",
)
_RATE = ("rate", "rates", "transition rate", "intensity", "weight", "value")
_PROBABILITY = ("probability", "prob", "p", "transition probability")
_EVENT = ("event", "events", "action", "label")
_UNNAMED = ("from", "to", "rate", "event")


def edge_table(sheet: Sheet, *, certain: bool = False) -> DataTable | None:
    """The sheet as an edge list, if it has the header of one or can be nothing else."""
    rows = [sheet.row(k) for k in range(min(len(sheet), TITLE_ROWS))]
    if any(map(_is_header, [*rows, sheet.comment or []])):
        header, top = find_header(sheet, (*_FROM, *_TO, *_RATE, *_PROBABILITY, *_EVENT))
        return DataTable(sheet, header, np.arange(top, len(sheet)))
    first = next((k for k, row in enumerate(rows) if len(row) > 2 and looks_numeric(row[2])), None)
    if first is None:
        if certain:
            raise InputError(f"{sheet.name} has no rows of from, to, rate. Check its columns.")
        return None
    body, above = rows[first:], rows[:first]
    if not certain and (any(len(row) > 2 for row in above) or not _only_edges(body)):
        return None
    sheet.note_title(first)
    sheet.notes.append("Its columns have no names, and were taken to be from, to, rate and event.")
    return DataTable(sheet, _UNNAMED[: max(map(len, body))], np.arange(first, len(sheet)))


def read_edges(table: DataTable, request: Request) -> Listing:
    request.refuse("an edge list", "transpose")
    ends = table.require(*_FROM), table.require(*_TO)
    probability = table.find(*_PROBABILITY) if table.find(*_RATE[:4]) is None else None
    column = table.require(*_RATE) if probability is None else probability
    event = table.find(*_EVENT)
    states, source, target = _states(table, ends)
    request.require_states(len(states))

    def place(row: int) -> str:
        return table.place(row, column)

    values = Values.read(table.pointed(column), place)
    given = entries(source, target, values, None if event is None else table.text(event), _events)
    time = request.time or ("continuous" if probability is None else "discrete")
    found = from_list(states, given, request, place, time)
    what = "probabilities, in discrete time" if found.discrete else "rates, in continuous time"
    found.notes.insert(0, f"{table.name} was read as an edge list of {what}.")
    unused = [t for k, t in enumerate(table.header) if t and k not in (*ends, column, event)]
    if unused:
        found.notes.append(f"These columns were not used: {listing(unused)}.")
    found.notes += _dead_ends(states, source, target, table) + event_notes(given.events)
    return found


def _is_header(row: list[str]) -> bool:
    keys = set(map(bare_key, row[:TITLE_ROWS]))
    return all(keys & set(map(name_key, names)) for names in (_FROM, _TO)) and (
        any(keys & set(map(name_key, names)) for names in (_RATE, _PROBABILITY))
        or {"from", "to"} <= keys
    )


def _only_edges(rows: list[list[str]]) -> bool:
    """Whether rows without a header make sense as edges and not as a matrix."""
    if not all(len(row) in (3, 4) and not any(map(looks_numeric, row[3:])) for row in rows):
        return False
    if all(row[0] and not is_missing(row[1]) and not looks_numeric(row[1]) for row in rows):
        return True
    numbered_ends = all(row[0].isdigit() and row[1].isdigit() for row in rows)
    positive = all(re.match(r"[\d.,]*[1-9]", row[2]) for row in rows)
    return numbered_ends and positive and (len(rows) != 3 or any(row[3:] for row in rows))


def _states(table: DataTable, ends: tuple[int, int]) -> tuple[States, Indices, Indices]:
    """States in order of first appearance, or in their own order if they are whole numbers."""
    cells = [""] * (2 * len(table))
    cells[0::2], cells[1::2] = table.text(ends[0]), table.text(ends[1])
    position, names = numbered(cells)
    if "" in names:
        row, end = divmod(cells.index(""), 2)
        raise InputError(f"{table.place(row, ends[end])}: the state is missing. Fill it in.")
    labels = as_labels(names)
    if isinstance(labels[0], int):
        ordered, rank = np.unique(labels, return_inverse=True)
        labels, position = ordered.tolist(), rank[position]
    return States(tuple(labels)), position[0::2], position[1::2]


def _events(cell: str) -> tuple[Hashable, ...]:
    names = () if is_missing(cell) else map(str.strip, re.split("[;,|]", cell))
    return tuple(dict.fromkeys(filter(None, names)))


def _dead_ends(states: States, source: Indices, target: Indices, table: DataTable) -> list[str]:
    """A list has no count to check, but a slip or a lost end nearly always leaves a dead end."""
    notes = []
    for ends, others, problem in ((source, target, "leaves"), (target, source, "leads to")):
        lacking = np.flatnonzero(np.bincount(ends, minlength=len(states)) == 0).tolist()
        if not lacking:
            continue
        if twins := _lookalikes(states, lacking):
            state, twin = twins
            raise InputError(
                f"{table.place(int(np.argmax(others == state)))}: no row {problem} "
                f"{brief(states[state])}, which looks like {brief(states[twin])}. Spell them "
                "alike. If they are two states, add a row from the first to itself, with rate 0."
            )
        more = f" or {len(lacking) - 1:,} other(s)" if len(lacking) > 1 else ""
        notes.append(
            f"No row {problem} the state {brief(states[lacking[0]])}{more}. If that is not "
            "meant, look for a misspelled name or a truncated file."
        )
    return notes


def _lookalikes(states: States, suspects: list[int]) -> tuple[int, int] | None:
    """A suspect and another state whose labels differ only in case, spacing or a full stop."""
    if not isinstance(states[0], str):
        return None
    keys = list(map(spelling_key, states))
    times = Counter(keys)
    for state in suspects:
        if times[keys[state]] > 1:
            return state, next(k for k, key in enumerate(keys) if key == keys[state] and k != state)
    return None
