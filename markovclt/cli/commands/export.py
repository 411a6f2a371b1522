"""markovclt export"""

from __future__ import annotations

from pathlib import Path

import click

from markovclt._support.report import printable
from markovclt.cli.options import whole_model_argument
from markovclt.cli.output import require_new_file, show_notes
from markovclt.io.saving import export
from markovclt.model import Model


@click.command("export")
@click.option(
    "--output",
    required=True,
    metavar="FILE",
    help="Ends in .toml (a model file), .tra (PRISM), .drn (Storm), .mtx (Matrix Market) or "
    ".csv (an edge list).",
)
@whole_model_argument
def command(model: Model, output: str) -> None:
    """Write a model's chain for another tool, or its rules as a model file.

    States, labels and the rewards behind the measures go into files beside FILE. A .drn file
    holds them itself, and so does a .toml file, which you can then edit.

    \b
    Example:
      markovclt export erlang_loss.toml --set s=10 --output loss.tra
      markovclt export M/E2/3/10 --set lam=2.4 --output queue.toml
    """
    show_notes(model.notes)
    click.echo("\n".join(map(printable, export(model, Path(output), require_new_file))))
