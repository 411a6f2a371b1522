"""What the commands that print formulas share."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import click

from closedform.limits import TIME_LIMIT, limited
from markovclt._internal.commands import show
from markovclt._internal.support import strict_json

if TYPE_CHECKING:
    from closedform.verdicts import Verdict

_EXIT_STATUS = {"proved": 0, "refuted": 1, "undecided": 2}
_DEFINITION = re.compile(r"([^=(]+)=(?!=)")

latex_option = click.option("--latex", is_flag=True, help="Write the formulas in LaTeX.")
time_limit_option = click.option(
    "--time-limit",
    type=float,
    default=TIME_LIMIT,
    show_default=True,
    metavar="SECONDS",
    help="Stop a derivation that takes longer.",
)


def show_formulas(
    derive: Callable[[], Any], time_limit: float, *, latex: bool, as_json: bool
) -> None:
    """Writing a huge formula out takes time too, so it falls under the limit."""
    from closedform.algebra import printing

    def written() -> str:
        sheet = derive()
        if as_json:
            return strict_json(sheet.to_dict(printing.latex if latex else printing.text))
        return sheet.latex() if latex else str(sheet)

    click.echo(limited(written, time_limit))


def measure_in_question(given: tuple[str, ...]) -> tuple[str, tuple[str, ...]]:
    """The name in verify's last --measure, and those of the flags that define a measure."""
    defined = _DEFINITION.match(given[-1])
    return (defined[1].strip(), given) if defined else (given[-1], given[:-1])


def exit_with(verdict: Verdict, as_json: bool) -> NoReturn:
    show(verdict, as_json)
    click.get_current_context().exit(_EXIT_STATUS[verdict.status])
