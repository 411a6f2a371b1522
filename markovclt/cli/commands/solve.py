"""markovclt solve"""

from __future__ import annotations

from functools import partial
from typing import Any

import click

from markovclt.cli.options import json_option, whole_model_argument
from markovclt.cli.output import Destination, result_options
from markovclt.cli.pictures import plot_option, save_plot
from markovclt.errors import InputError, ReducibleChainError
from markovclt.models.base import Solvable
from markovclt.results import ResultWithSensitivities


@click.command("solve")
@click.option(
    "--start",
    metavar="STATE",
    help="For a chain with several closed classes: such as n=5,m=0, a state's label, or initial.",
)
@json_option
@result_options
@click.option(
    "--sensitivities",
    "with_sensitivities",
    is_flag=True,
    help="Add the derivative of each mean with respect to each parameter.",
)
@plot_option("the correlation matrix, or the chance of each closed class")
@whole_model_argument
def command(
    model: Solvable, start: str | None, with_sensitivities: bool, plot: str | None, **forms: Any
) -> None:
    """Exact means, asymptotic variances and covariances of a model's measures.

    MODEL is a queue in Kendall's notation (M/M/3, M/E2/3/10, H2/M/5, M/M/20+M), a model file
    (.toml), a model in the PRISM language (.prism, .sm, .pm), a matrix or an edge list (.csv, .tsv,
    .txt, .xlsx, .mtx, .npy, .npz, .mat), or an export from PRISM or Storm (.tra, .pexp, .drn). With
    no measures, a small chain gives its stationary distribution and the variance of the time in
    each state.

    A chain with several closed classes needs --start. The answer is then the chance of ending in
    each class, the means and variances within it, and the mixture of the means.

    \b
    Example:
      markovclt solve M/M/3 --set lam=2.4
      markovclt solve erlang_loss.toml --set lam=100 --measure 'busy=time_average(n)'
      markovclt solve rates.csv --rewards costs.csv --output result.json
      markovclt solve gamblers_ruin.toml --start fortune=3
    """
    destination = Destination(**forms)
    if with_sensitivities and "csv" in (destination.printed, destination.saved):
        raise InputError("CSV holds one table, so it has no room for --sensitivities. Use JSON.")
    result = model.solve(start)
    if with_sensitivities:
        from markovclt.efficiency import sensitivities

        if len(result.classes) > 1:
            raise InputError(
                f"From this start a run can end in {len(result.classes):,} closed classes, and "
                "--sensitivities needs a single long run. Choose a class with --closed-class "
                "NUMBER, or vary a parameter with markovclt sweep --start."
            )
        try:
            found = sensitivities(model)
        except ReducibleChainError:  # The start reaches only one of the classes.
            found = sensitivities(model.moved_to(start) or model)
        result = ResultWithSensitivities(**vars(result), sensitivities=found)
    destination.send(result)
    if plot:
        from markovclt import plots

        by_class = len(result.classes) > 1 or not result.names
        save_plot(plot, partial(plots.closed_classes if by_class else plots.correlation, result))
