"""A matrix typed as a table, with or without labels for its rows and columns."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from markovclt.errors import InputError, brief, listing
from markovclt.io.listing import Listing, Values, as_labels, entries
from markovclt.io.numerals import DASHES, looks_numeric
from markovclt.io.request import Request
from markovclt.io.row_sums import from_matrix
from markovclt.io.sheets import TITLE_ROWS, Sheet, placed, tidied
from markovclt.io.tables import name_key
from markovclt.memory import require_memory
from markovclt.states import States

_SAMPLED_CELLS = 50
_ZEROS = frozenset({"0", "0.0", "0.000000000000000000e+00"})


@dataclass(frozen=True)
class _Frame:
    """The entries start at row `top` and column `left`, and fill `count` rows and columns."""

    top: int
    left: int
    count: int
    row_names: list[str] | None
    column_names: list[str] | None


def read_matrix_table(sheet: Sheet, request: Request) -> Listing:
    try:
        frame = _frame(sheet)
    except InputError:
        # Only now, as an empty first column may also be a column of zeros.
        if not sheet.drop_margin():
            raise
        frame = _frame(sheet)
    request.require_states(frame.count)
    count, rows = frame.count, np.arange(frame.top, len(sheet))
    _require_whole_rows(sheet, frame)
    states, state_of_column = _states(sheet, frame)
    require_memory(40.0 * count**2, f"Reading {sheet.name}", "Save it as an edge list.")
    cells = sheet.cells(rows[:, None], frame.left + np.arange(count))
    filled = np.flatnonzero(~np.fromiter(map(_ZEROS.__contains__, cells), bool, len(cells)))
    cells = [cells[k].strip() for k in filled.tolist()]
    empty = np.array([not cell or cell in DASHES for cell in cells], dtype=bool)
    on_diagonal = filled // count == state_of_column[filled % count]
    blank = np.isin(np.arange(count), filled[empty & on_diagonal] // count)
    source, column = np.divmod(filled[~empty], count)

    def place(k: int) -> str:
        names = frame.column_names
        title = brief(names[column[k]]) if names else frame.left + column[k] + 1
        return f"{sheet.place(rows[source[k]])}, column {title}"

    with placed(place):
        typed = sheet.pointed([cell for cell, skip in zip(cells, empty, strict=True) if not skip])
    given = entries(source, state_of_column[column], Values.read(typed, place))
    try:
        found = from_matrix(states, given, request, place, blank)
    except InputError as error:
        if count != 3 or frame.left or frame.column_names or (given.rate < 0).any():
            raise
        raise InputError(f"{error} If the rows are from, to, rate, pass --layout edges.") from None
    if gaps := int((empty & ~on_diagonal).sum()):
        found.notes.append(f"{gaps:,} blank cell(s) off the diagonal count as 0.")
    return found


def _frame(sheet: Sheet) -> _Frame:
    top, header = _below_title(sheet)
    rows = np.arange(top, len(sheet))
    firsts = tidied(sheet.cells(rows, 0))
    if header is None and len(rows) > 1 and _heads_columns(sheet, top, firsts[1:]):
        header, top, rows, firsts = sheet.row(top), top + 1, rows[1:], firsts[1:]
    count, width = len(rows), int(sheet.extents(rows).max())
    named = 2 * sum(map(_is_word, firsts)) > count
    named = named or (header is not None and _same_names(header[-count:], firsts) and count > 1)
    left = int(named or (width == count + 1 and _is_numbering(firsts)))
    if header is None and sheet.comment and len(sheet.comment) == count > 1 and not top:
        header = sheet.comment if sheet.delimiter != " " else None
    if header is not None and len(header) not in (count, count + left):
        if len(header) >= width - left > 1:
            raise _not_square(sheet, top, count, max(len(header) - left, width - left))
        header = None
    # Empty cells at the ends of rows still count as columns, up to the number that is needed.
    columns = max(width, min(int(sheet.lengths[rows].max()), left + count)) - left
    if columns > count or (columns < count and (header is None or sheet.unit == "line")):
        raise _not_square(sheet, top, count, columns)
    sheet.note_title(top - (header is not None) if top else 0)
    return _Frame(top, left, count, firsts if left else None, header[-count:] if header else None)


def _below_title(sheet: Sheet) -> tuple[int, list[str] | None]:
    """The first row with numbers, and the row of words just above it, if there is one."""
    rows = [sheet.row(k) for k in range(min(len(sheet) - 1, TITLE_ROWS))]
    wordy = [
        k
        for k, row in enumerate(rows)
        if any(map(_is_word, row[1:_SAMPLED_CELLS]))
        and not any(map(_is_entry, row[:_SAMPLED_CELLS]))
    ]
    top = wordy[-1] + 1 if wordy else 0
    named = _is_word(sheet.row(len(sheet) - 1)[0])
    header = rows[top - 1] if top else None
    while top < len(rows) and len(rows[top]) <= 2 and _is_word(rows[top][0]):
        if named and (len(rows[top]) == 2 or rows[top][0] in (header or ())):
            break
        top, header = top + 1, None
    return top, header


def _heads_columns(sheet: Sheet, top: int, firsts: list[str]) -> bool:
    """Whether a first row with numbers in it holds the labels of the columns."""
    row, count = sheet.row(top), len(firsts)
    if len(row) == count > 1:
        return _is_numbering(row) or _same_names(row, firsts)
    if len(row) != count + 1 or _is_entry(row[0]) or not _same_names(row[1:], firsts):
        return False
    below = np.arange(1, count + 1)
    if row[0] or any(map(_is_word, firsts)) or any(tidied(sheet.cells(top + below, below))):
        return True
    if count > 1 and _is_numbering(firsts):
        raise InputError(
            f"{sheet.place(top)}: this is ambiguous, as {listing(row[1:], 4)} could be the labels "
            "of states or rates. In the first cell, write 'from' if they are labels, or a dash if "
            "they are rates."
        )
    return False


def _states(sheet: Sheet, frame: _Frame) -> tuple[States, np.ndarray]:
    """The states, and which of them each column stands for."""
    names, in_order = frame.row_names or frame.column_names, np.arange(frame.count)
    if names is None:
        return States(range(frame.count)), in_order
    labels = as_labels(names)
    repeated, times = Counter(labels).most_common(1)[0]
    if times > 1 or "" in names:
        problem = "a state has no label" if "" in names else f"{brief(repeated)} labels two states"
        raise InputError(f"{sheet.name}: {problem}. Give each state a label of its own.")
    if frame.row_names and frame.column_names:
        for keys in (as_labels, _keys):
            position = {key: k for k, key in enumerate(keys(frame.row_names))}
            found = [position.get(key, -1) for key in keys(frame.column_names)]
            if sorted(found) == list(in_order):
                return States(tuple(labels)), np.array(found)
        if _is_numbering(frame.row_names) and not _is_numbering(frame.column_names):
            # A data frame's own row numbers, beside columns that name the states.
            return _states(sheet, _Frame(frame.top, 1, frame.count, None, frame.column_names))
        if not _is_numbering(frame.column_names) or _is_numbering(frame.row_names):
            raise InputError(
                f"{sheet.name}: the rows ({listing(frame.row_names, 6)}) and the columns "
                f"({listing(frame.column_names, 6)}) name different states. Make them match."
            )
    return States(tuple(labels)), in_order


def _require_whole_rows(sheet: Sheet, frame: _Frame) -> None:
    """Text keeps a delimiter for every cell, so a short row has lost one, and it matters which."""
    rows, width = np.arange(frame.top, len(sheet)), frame.left + frame.count
    sheet.require_width(rows, width)
    short = rows[sheet.lengths[rows] < width]
    if len(short) and sheet.unit == "line":
        raise InputError(
            f"{sheet.place(short[0])}: there are {sheet.lengths[short[0]] - frame.left} entries "
            f"where {frame.count} are expected. If the file is not truncated, write 0 for no "
            "transition and a dash on the diagonal."
        )


def _not_square(sheet: Sheet, top: int, rows: int, columns: int) -> InputError:
    if columns > rows:
        remedy = "The file may be truncated, or have a column of totals"
        if sheet.delimiter == ",":
            remedy += " or decimal commas"
    else:
        remedy = "Remove totals and notes, and mark a blank diagonal with dashes"
    return InputError(
        f"{sheet.place(top)}: the table that starts here has {rows:,} row(s) and {columns:,} "
        f"column(s) of entries, but a matrix must be square. {remedy}. An edge list needs the "
        "header from,to,rate, or --layout edges."
    )


def _is_entry(cell: str) -> bool:
    return cell in DASHES or looks_numeric(cell)


def _is_word(cell: str) -> bool:
    return bool(cell) and not _is_entry(cell)


def _is_numbering(names: list[str]) -> bool:
    labels = as_labels(names)
    return labels in (list(range(len(names))), list(range(1, len(names) + 1)))


def _keys(names: list[str]) -> list[str]:
    return [name_key(name) if _is_word(name) else name for name in names]


def _same_names(first: list[str], second: list[str]) -> bool:
    return len(set(first)) == len(first) == len(second) and any(
        set(keys(first)) == set(keys(second)) for keys in (as_labels, _keys)
    )
