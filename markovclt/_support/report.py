"""Reports: tables and sentences that print in a terminal and in Jupyter.

Whatever a user wrote stays text: control characters are shown escaped, and so is HTML.
"""

from __future__ import annotations

import html
import math
import textwrap
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias


class TooSmall(float):
    """A 0 that stands for a value too small to resolve."""

    SHOWN = "~0"


@dataclass(frozen=True)
class Table:
    """Cells are text or numbers. Floats are shown to `digits` significant digits, NaN as n/a."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    title: str = ""
    digits: int = 10

    def cells(self) -> list[list[str]]:
        """The header and the rows, as text."""
        return [[self._cell(value) for value in row] for row in [self.header, *self.rows]]

    def numeric_columns(self) -> list[bool]:
        return [
            any(not isinstance(row[k], str) for row in self.rows) and k > 0
            for k in range(len(self.header))
        ]

    def _cell(self, value: Any) -> str:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return "n/a"
        if isinstance(value, TooSmall):
            return value.SHOWN
        return f"{value + 0.0:.{self.digits}g}" if isinstance(value, float) else printable(value)


Block: TypeAlias = Table | str


class Report(ABC):
    """A result that shows itself as tables and paragraphs."""

    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


def blocks_of(report: Report) -> list[Block]:
    """A report's tables and paragraphs, for one that is part of another or is written as LaTeX."""
    return report._blocks()  # noqa: SLF001


def printable(value: object) -> str:
    """Text that cannot move the cursor or restyle a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def as_text(blocks: Sequence[Block]) -> str:
    return "\n\n".join(
        _text_table(block)
        if isinstance(block, Table)
        else textwrap.fill(printable(block), 100, break_on_hyphens=False, break_long_words=False)
        for block in blocks
    )


def as_html(blocks: Sequence[Block]) -> str:
    parts = [_html_table(b) if isinstance(b, Table) else f"<p>{_escaped(b)}</p>" for b in blocks]
    # The classes stop Jupyter from reading a label such as $x$ as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _text_table(table: Table) -> str:
    cells, numeric = table.cells(), table.numeric_columns()
    widths = [max(_width(row[k]) for row in cells) for k in range(len(table.header))]
    cells.insert(1, ["-" * width for width in widths])
    lines = [printable(table.title)] if table.title else []
    for row in cells:
        padded = []
        for text, width, right in zip(row, widths, numeric, strict=True):
            gap = " " * (width - _width(text))
            padded.append(gap + text if right else text + gap)
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def _html_table(table: Table) -> str:
    sides = ["right" if numeric else "left" for numeric in table.numeric_columns()]

    def row(cells: list[str], tag: str) -> str:
        pairs = zip(cells, sides, strict=True)
        inner = (f'<{tag} style="text-align:{s}">{_escaped(c)}</{tag}>' for c, s in pairs)
        return f"<tr>{''.join(inner)}</tr>"

    header, *body = table.cells()
    caption = f"<caption>{_escaped(table.title)}</caption>" if table.title else ""
    rows = "".join(row(cells, "td") for cells in body)
    return f"<table>{caption}<thead>{row(header, 'th')}</thead><tbody>{rows}</tbody></table>"


def _escaped(text: str) -> str:
    return html.escape(printable(text))
