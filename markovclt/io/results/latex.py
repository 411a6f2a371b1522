"""Tables in LaTeX that need no package. Whatever a user wrote stays text."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from markovclt._support.report import Block, Table, TooSmall, printable

_SPECIAL = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    # At the start of a row, these would be read as options of the \\ before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)")
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"


def as_latex(blocks: Sequence[Block]) -> str:
    """A tabular for each table. Sentences become comments."""
    parts = (_tabular(b) if isinstance(b, Table) else f"% {printable(b)}" for b in blocks)
    return "\n\n".join(parts) + "\n"


def escaped(text: object) -> str:
    return "".join(map(_character, printable(text)))


def _character(character: str) -> str:
    greek = _GREEK.fullmatch(unicodedata.name(character, ""))
    if greek and character != "ο" and (greek[1] == "SMALL" or character in _GREEK_CAPITALS):
        name = greek[2].lower().replace("lamda", "lambda")
        return rf"\ensuremath{{\{name if greek[1] == 'SMALL' else name.title()}}}"
    return _SPECIAL.get(character, character)


def _tabular(table: Table) -> str:
    def line(row: Sequence[Any]) -> str:
        return " & ".join(_cell(value, table.digits) for value in row) + r" \\"

    sides = "".join("r" if numeric else "l" for numeric in table.numeric_columns())
    rule = r"\hline"
    body = [rule, line(table.header), rule, *map(line, table.rows), rule]
    return "\n".join([rf"\begin{{tabular}}{{{sides}}}", *body, r"\end{tabular}"])


def _cell(value: Any, digits: int) -> str:
    if not isinstance(value, float):
        return escaped(value)
    if not math.isfinite(value):
        return "n/a"
    if isinstance(value, TooSmall):
        return r"$\approx 0$"
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"
