"""markovclt service-level"""

from __future__ import annotations

from typing import Any

import click

from markovclt.cli.options import json_option
from markovclt.cli.output import Destination, result_options


@click.command("service-level")
@click.option(
    "--arrival-rate", type=float, required=True, metavar="RATE", help="Calls per unit of time."
)
@click.option("--servers", type=int, required=True, metavar="COUNT", help="The number of agents.")
@click.option("--within", type=float, required=True, metavar="TIME", help="The target wait.")
@click.option(
    "--service-rate",
    type=float,
    default=1,
    show_default=True,
    metavar="RATE",
    help="One over the mean length of a call.",
)
@click.option(
    "--abandonment-rate",
    type=float,
    default=0,
    show_default=True,
    metavar="RATE",
    help="One over the mean patience of a waiting caller.",
)
@click.option(
    "--horizon", type=float, metavar="TIME", help="Show how a day of this length would vary."
)
@click.option(
    "--confidence",
    type=float,
    default=0.95,
    show_default=True,
    help="The share of days that the interval should hold.",
)
@json_option
@result_options
def command(as_json: bool, as_csv: bool, as_latex: bool, output: str | None, **centre: Any) -> None:
    """The fraction of callers who are answered within a target wait, and how much it varies.

    The queue is M/M/s, or M/M/s+M if callers give up. Use one unit of time throughout. In minutes,
    the second example has 40 calls a minute that last 5 minutes, a target of 30 seconds, a mean
    patience of 2 minutes and a day of 12 hours.

    \b
    Example:
      markovclt service-level --arrival-rate 2.4 --servers 3 --within 0.5
      markovclt service-level --arrival-rate 40 --service-rate 0.2 --servers 195 \\
          --within 0.5 --abandonment-rate 0.5 --horizon 720
    """
    from markovclt.queues.service_levels import service_level

    destination = Destination(as_json, as_csv, as_latex, output)
    destination.send(service_level(**centre))
