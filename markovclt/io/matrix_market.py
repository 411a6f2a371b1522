"""Matrix Market files. SciPy's reader takes 1/3 for 1, so the entries are read here."""

from __future__ import annotations

import numpy as np

from markovclt.errors import InputError, brief
from markovclt.io.listing import Listing, entries
from markovclt.io.records import Preamble, Records, end_notes, require_count, require_declared
from markovclt.io.request import Request
from markovclt.io.row_sums import from_matrix
from markovclt.io.text import Text
from markovclt.states import States

_BANNER = (
    ("%%matrixmarket",),
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "rational"),
    ("general", "symmetric"),
)


def read_matrix_market(text: Text, request: Request) -> Listing:
    top = Preamble(text, "%")
    dense, symmetric = _banner(top)
    meaning = "the numbers of rows and columns" + ("" if dense else " and entries")
    count, columns, *rest = top.counts(meaning, 2 if dense else 3)
    declared = rest[0] if rest else count * (count + 1) // 2 if symmetric else count * columns
    require_declared(request, max(count, columns), declared, top.place)
    if count != columns:
        raise InputError(f"{top.place}: the matrix is {count:,} × {columns:,}. It must be square.")
    form, fields = ("value", 1) if dense else ("row column value", 3)
    records = Records(text.name, top.rest(), request.style, form, fields)
    require_count(text.name, len(records), declared, "entries")
    if not dense:
        source, target = records.states(0, count, first=1), records.states(1, count, first=1)
    else:  # column by column
        target, source = np.triu_indices(count) if symmetric else np.divmod(records.rows, count)
    rows = records.rows
    if symmetric:
        if (source < target).any() and (source > target).any():
            raise InputError(
                f"{text.name} is declared symmetric, but has entries on both sides of the "
                "diagonal. Declare it general."
            )
        off = source != target
        rows = np.append(rows, rows[off])
        source, target = np.append(source, target[off]), np.append(target, source[off])
    given = entries(source, target, records.values(fields - 1).at(rows))
    found = from_matrix(States(range(count)), given, request, lambda k: records.place(rows[k]))
    found.notes += end_notes(text)
    return found


def _banner(top: Preamble) -> tuple[bool, bool]:
    """Whether the entries are a full array, and whether only a triangle is given."""
    banner = next((line for line in top.comments if line.startswith("%")), top.line)
    words = banner[:200].lower().split()
    if len(words) != 5 or not all(w in known for w, known in zip(words, _BANNER, strict=True)):
        raise InputError(
            f"{top.text.name} starts with {brief(banner)}. A chain needs real entries, under a "
            "first line such as '%%MatrixMarket matrix coordinate real general'."
        )
    return words[2] == "array", words[4] == "symmetric"
