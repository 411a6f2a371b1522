"""markovclt plan"""

from __future__ import annotations

from functools import partial
from typing import Any

import click
import numpy as np

from markovclt.cli.options import json_option, model_argument
from markovclt.cli.output import show
from markovclt.cli.pictures import plot_option, save_plot
from markovclt.errors import InputError
from markovclt.models.base import Solvable


@click.command("plan")
@model_argument
@click.option("--precision", type=float, metavar="WIDTH", help="The half-width wanted.")
@click.option(
    "--relative-precision",
    type=float,
    metavar="FRACTION",
    help="The half-width wanted, as a fraction of the mean.  [default: 0.01]",
)
@click.option("--confidence", type=float, default=0.95, show_default=True, help="Of the intervals.")
@click.option(
    "--horizon", type=float, metavar="TIME", help="Assess a run of this length, after any warm-up."
)
@click.option(
    "--start",
    metavar="STATE",
    help="Such as n=5,m=0, a state's label, initial or stationary.  "
    "[default: the initial state; none if there are several closed classes]",
)
@click.option(
    "--warm-up",
    type=float,
    default=0,
    metavar="TIME",
    help="Discard this much time first, in the exact finite-horizon moments.",
)
@plot_option("variance and bias against the horizon")
@json_option
def command(model: Solvable, as_json: bool, plot: str | None, **options: Any) -> None:
    """How long to simulate, how much to warm up, and when the CLT can be trusted.

    With no single long run, as in a chain with several endings, give --start and --horizon for the
    exact means and variances of such a run.

    \b
    Example:
      markovclt plan mm1.toml --relative-precision 0.05 --start n=0
    """
    from markovclt.efficiency import horizon_curves, plan

    result = plan(model, **options)
    show(result, as_json)
    if plot and np.isnan(result.events):
        raise InputError("--plot compares runs with the CLT, which does not apply. Leave it out.")
    if plot:
        from markovclt import plots

        horizons = result.horizon * np.geomspace(1e-4, 1, 25)
        if model.discrete:
            horizons = np.unique(np.ceil(horizons))
        curves = horizon_curves(model, horizons, start=options["start"], warm_up=options["warm_up"])
        save_plot(
            plot, partial(plots.horizon_variance, curves), partial(plots.horizon_bias, curves)
        )
