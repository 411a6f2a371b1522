"""How formulas show themselves: as lines of text, or as LaTeX in a document or in Jupyter."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, TypeAlias

from sympy import Basic, Expr, Integral, Piecewise, nan, true

from closedform.algebra import printing
from closedform.algebra.evaluation import Balls, nearest_float
from markovclt._internal.support import printable

Line: TypeAlias = tuple[object, Expr]
Section: TypeAlias = tuple[str, Sequence[Line]]

_LONGEST_TYPESET = 20_000


class Sheet(ABC):
    """Titled groups of formulas, the assumptions under which they hold, and notes."""

    assumptions: tuple[Basic, ...]
    notes: tuple[str, ...]
    _splits_branches: ClassVar[bool] = True

    @abstractmethod
    def _sections(self) -> list[Section]: ...

    def __repr__(self) -> str:
        blocks = [
            "\n".join([printable(title), *map(self._text_lines, lines)]).lstrip("\n")
            for title, lines in self._sections()
            if lines
        ]
        if self.assumptions:
            blocks.append(f"Assuming {', '.join(map(printing.text, self.assumptions))}.")
        blocks.extend(textwrap.fill(printable(note), 100) for note in self.notes)
        return "\n\n".join(blocks)

    def _text_lines(self, line: Line) -> str:
        """A formula with branches has a line for each. The main one comes first.

        Of the others, the first whose condition holds is the one that applies.
        """
        label, value = line
        if not (self._splits_branches and _has_branches(value)):
            return _text_line(line)
        *special, main = _branches(value)
        return "\n".join([f"  {printable(label)} = {main}", *(f"    but {s}" for s in special)])

    def latex(self) -> str:
        """Everything as one `aligned` environment, for use inside display mathematics."""
        rows = []
        for title, lines in self._sections():
            if title and lines:
                rows.append(f"& {printing.latex_words(title, 'mathbf')}")
            rows.extend(
                f"{_latex_label(label)} &= {printing.latex(value)}" for label, value in lines
            )
        if self.assumptions:
            conditions = r",\ ".join(map(printing.latex, self.assumptions))
            rows.append(rf"& \text{{assuming }} {conditions}")
        return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"

    def _repr_latex_(self) -> str | None:
        typeset = self.latex()
        return f"$${typeset}$$" if len(typeset) <= _LONGEST_TYPESET else None


def sections_of(sheet: Sheet) -> list[Section]:
    """For a sheet that is part of another."""
    return sheet._sections()  # noqa: SLF001


def _text_line(line: Line) -> str:
    label, value = line
    text = f"  {printable(label)} = {printing.text(value)}"
    if value.free_symbols or value.is_Integer or value.has(Integral):
        return text
    return f"{text}  # {_rounded(value)}"


def _has_branches(value: Expr) -> bool:
    return isinstance(value, Piecewise) and value.args[-1].cond is true


def _branches(value: Expr, *conditions: Basic) -> list[str]:
    """The value where the conditions hold. One that has branches itself gives them too."""
    conditions = tuple(condition for condition in conditions if condition is not true)
    if _has_branches(value):
        return [line for inner, test in value.args for line in _branches(inner, *conditions, test)]
    written = "no formula" if value is nan else printing.text(value)
    return [f"{written}  if {printing.condition(*conditions)}" if conditions else written]


def _rounded(value: Expr) -> str:
    near = nearest_float(value, {})
    return f"{near:.10g}" if 1e-300 < abs(near) < 1e300 else Balls({})(value).str(10, radius=False)


def _latex_label(label: object) -> str:
    return printing.latex(label) if isinstance(label, Basic) else printing.latex_words(label)
