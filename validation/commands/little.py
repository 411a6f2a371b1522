"""markovclt little"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import click

from markovclt.cli.options import assignments, json_option, table_options
from markovclt.cli.output import show
from markovclt.io.style import TableStyle


@click.command("little")
@click.argument("log", metavar="LOG")
@click.option(
    "--arrival-rate",
    type=float,
    metavar="RATE",
    help="The true arrival rate, if known. Adds the indirect and controlled estimators.",
)
@click.option("--since", metavar="TIME", help="When observation began.  [default: first arrival]")
@click.option("--until", metavar="TIME", help="When observation ended.  [default: end of the log]")
@click.option("--warm-up", default=0.0, metavar="LENGTH", help="Time to drop from the start.")
@click.option(
    "--unit",
    type=click.Choice(["seconds", "minutes", "hours", "days"], case_sensitive=False),
    help="For timestamps: the unit of results, rates and the warm-up.  [default: seconds]",
)
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="ROLE=TITLE",
    help="The column that holds arrival, departure, service_start, cost_rate or lump_cost.",
)
@click.option(
    "--batches", type=int, metavar="COUNT", help="[default: 20, 10 or 5, to suit the log]"
)
@click.option("--confidence", default=0.95, show_default=True, help="Of the intervals.")
@table_options
@json_option
def command(
    log: str, columns: tuple[str, ...], style: TableStyle, as_json: bool, **options: Any
) -> None:
    """Estimate L = λW and H = λG, with intervals, from a log of customers.

    LOG has a row per customer, in any order, with the columns arrival and departure, and
    optionally service_start, cost_rate and lump_cost. Times are numbers or timestamps. The
    departure is empty for a customer who is still present.

    \b
    Example:
      markovclt little visits.csv --unit minutes --arrival-rate 0.5
    """
    from validation.analysis import little

    titles = assignments(columns, "--column", "arrival=opened")
    show(little(log, columns=titles, **options, **asdict(style)), as_json)
