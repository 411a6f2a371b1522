"""markovclt passage"""

from __future__ import annotations

import click

from markovclt.cli.options import json_option, whole_model_argument
from markovclt.cli.output import show, show_notes
from markovclt.models.base import Solvable


@click.command("passage")
@whole_model_argument
@click.option(
    "--target",
    "targets",
    required=True,
    multiple=True,
    metavar="TEXT",
    help="A condition such as 'n >= 100', a label, or states. If repeated, any one will do.",
)
@click.option(
    "--start",
    metavar="STATE",
    help="Such as n=5,m=0, a state's label, or stationary.  [default: the initial state]",
)
@click.option("--by", type=float, metavar="TIME", help="Also give the chance by this deadline.")
@json_option
def command(
    model: Solvable, targets: tuple[str, ...], start: str | None, by: float | None, as_json: bool
) -> None:
    """The chance of reaching a target, such as a failure, and the time that it takes.

    \b
    Example:
      markovclt passage mm1.toml --target 'n >= 100' --by 1000
    """
    from markovclt.efficiency import passage

    show_notes(model.notes)
    show(passage(model, list(targets), start=start, by=by), as_json)
