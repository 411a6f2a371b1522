"""The result of `verify`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sympy import Basic, Expr, Ne

from closedform.algebra import printing
from closedform.comparison import PROVED, Counterexample
from closedform.sheet import Section, Sheet
from markovclt._internal.support import FORMAT_VERSION, printable
from markovclt.errors import brief

_SUBJECTS = {
    "stationary": "stationary distribution",
    "poisson": "solution of Poisson's equation for {}",
}


@dataclass(frozen=True, eq=False, repr=False)
class Verdict(Sheet):
    """The outcome of `verify`. It is true only if the claim is proved.

    Attributes
    ----------
    status : "proved", "refuted" or "undecided"
    quantity : "mean", "variance", "stationary" or "poisson", for which `measure` is the function
    claimed, derived, difference : SymPy expressions; None for one that was out of reach
    counterexample : if refuted, its `point`, and the `claimed` and `derived` values there
    fixed : the parameters that kept their values, to which the verdict is confined
    assumptions : the conditions on the other parameters. One with `Ne` marks where a proved claim
        has no value, as 0/0 has none
    """

    status: str
    measure: str
    quantity: str
    claimed: Expr | None = None
    derived: Expr | None = None
    difference: Expr | None = None
    counterexample: Counterexample | None = None
    assumptions: tuple[Basic, ...] = ()
    fixed: Mapping[str, Expr] | None = None
    notes: tuple[str, ...] = ()

    _splits_branches = False  # A claim is shown as it was given.

    def __bool__(self) -> bool:
        return self.status == PROVED

    def __repr__(self) -> str:
        about = _SUBJECTS.get(self.quantity, f"{self.quantity} of {{}}")
        subject = f"the claimed {about.format(brief(self.measure))}"
        held = ", ".join(f"{k} = {printing.text(v)}" for k, v in (self.fixed or {}).items())
        gaps = [f"{printing.text(r.lhs)} = {printing.text(r.rhs)}" for r in self._exceptions()]
        subject += f", for {held}" * bool(held) + f", except where {' or '.join(gaps)}" * bool(gaps)
        parts = [
            printable(f"{self.status.capitalize()}: {subject}."),
            super().__repr__(),
            f"Counterexample: {self.counterexample}." if self.counterexample else "",
        ]
        return "\n\n".join(filter(None, parts))

    def _repr_latex_(self) -> None:
        """The verdict is a sentence, so Jupyter shows the text."""

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, as `markovclt verify --json` prints it."""
        example = self.counterexample
        return {
            "format_version": FORMAT_VERSION,
            "status": self.status,
            "measure": self.measure,
            "quantity": self.quantity,
            **{k: None if v is None else printing.text(v) for k, v in self._formulas().items()},
            "counterexample": example
            and {
                "point": {name: printing.text(value) for name, value in example.point.items()},
                "claimed": None if math.isnan(example.claimed) else example.claimed,
                "derived": example.derived,
            },
            "assumptions": [printing.text(relation) for relation in self.assumptions],
            "fixed": {name: printing.text(value) for name, value in (self.fixed or {}).items()},
            "notes": list(self.notes),
        }

    def _exceptions(self) -> list[Ne]:
        return [relation for relation in self.assumptions if isinstance(relation, Ne)]

    def _formulas(self) -> dict[str, Expr | None]:
        return {"claimed": self.claimed, "derived": self.derived, "difference": self.difference}

    def _sections(self) -> list[Section]:
        return [("", [(k, value) for k, value in self._formulas().items() if value is not None])]
