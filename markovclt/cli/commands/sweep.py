"""markovclt sweep"""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

import click

from markovclt._support.parallel import available_cores, open_executor
from markovclt._support.report import printable
from markovclt.cli.options import assignments, json_option, model_argument
from markovclt.cli.output import show, show_notes
from markovclt.cli.pictures import plot_option, save_plot
from markovclt.cli.workers import executor_options
from markovclt.errors import InputError, brief
from markovclt.expressions.constants import Constant, constant_value
from markovclt.expressions.parser import parse
from markovclt.models.base import Solvable

if TYPE_CHECKING:
    from markovclt.efficiency.sweeps.results import Sweep


@click.command("sweep")
@model_argument
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=VALUES",
    help="FIRST:LAST:COUNT, FIRST:LAST:COUNT:log, or a list such as 1,2,5. Repeat for a grid.",
)
@click.option(
    "--start", metavar="STATE", help="For a chain with several closed classes, as in solve."
)
@click.option("--output", metavar="FILE", help="Write a .csv or .json file as points finish.")
@click.option("--resume", is_flag=True, help="Solve only the points that the file lacks.")
@plot_option("the variances against the first parameter")
@executor_options
@json_option
def command(
    model: Solvable,
    vary: tuple[str, ...],
    start: str | None,
    output: str | None,
    resume: bool,
    plot: str | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Solve a model over a grid of parameter values, and write tidy CSV or JSON.

    \b
    Example:
      markovclt sweep erlang_loss.toml --vary lam=80:140:61 --output sweep.csv
    """
    from markovclt.efficiency.sweeps.results import closing_lines
    from markovclt.efficiency.sweeps.running import SweepCutShort, sweep

    texts = assignments(vary, "--vary", "lam=80:140:61")
    grid = {name: list(map(float, _values(name, text))) for name, text in texts.items()}
    for name, text in texts.items():
        _explain_fractions(model, name, text, grid[name])
    if workers is None and scheduler is None:
        workers = min(available_cores(), math.prod(map(len, grid.values())))
    try:
        with open_executor(workers, scheduler) as executor:
            result = sweep(
                model, grid, start=start, executor=executor, output=output, resume=resume
            )
    except (KeyboardInterrupt, SweepCutShort) as stop:
        if output is not None:
            click.echo(f"Finished points are in {printable(output)}: add --resume.", err=True)
        elif isinstance(stop, SweepCutShort):
            _print_rows(stop.finished, as_json)
        raise
    if as_json or output is None:
        _print_rows(result, as_json)
    else:
        click.echo(f"Wrote {len(result.points):,} points to {printable(output)}.")
    solved = len(result.failures) < len(result.points)
    try:
        if plot and solved:
            from markovclt import plots

            save_plot(plot, partial(plots.sweep_variance, result))
    finally:
        for line in closing_lines(result):
            click.echo(printable(line), err=True)
    if not solved:
        raise InputError("No point could be solved.")


def _print_rows(result: Sweep, as_json: bool) -> None:
    from markovclt.efficiency.sweeps.files import sweep_csv

    if as_json:
        show(result, as_json)
    else:
        click.echo(sweep_csv(result), nl=False)


def _explain_fractions(model: Solvable, name: str, text: str, values: list[float]) -> None:
    """10:20:5 is easily taken for steps of 5."""
    if ":" in text and name in model.definitions.whole and any(v != int(v) for v in values):
        hint = (
            f"{name} must be a whole number, and {text} gives fractions: its third number counts "
            "the points, and is not a step. Change it, or list the values, as in 10,15,20."
        )
        show_notes([hint])


def _values(name: str, text: str) -> list[Constant]:
    from markovclt.efficiency.sweeps.running import require_modest_grid

    def number(part: str) -> Constant:
        return constant_value(parse(part, f"--vary {name}"), {})

    if ":" not in text:
        return [number(part) for part in text.split(",")]
    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise InputError(
            f"--vary {name} takes FIRST:LAST:COUNT, as in 80:140:61, with :log for equal ratios; "
            f"got {brief(text)}."
        )
    first, last, count = map(number, parts[:3])
    if count != int(count) or count < (1 if first == last else 2):
        raise InputError(
            f"--vary {name}: the third number counts the points, both ends included, so it must "
            f"be a whole number, 2 or more; got {brief(parts[2])}."
        )
    require_modest_grid(int(count))
    steps = max(int(count) - 1, 1)
    if len(parts) == 3:
        return [first + (last - first) * k / steps for k in range(int(count))]
    if min(first, last) <= 0:
        raise InputError(f"--vary {name}: a logarithmic range needs positive ends.")
    low, high = math.log(first), math.log(last)
    inner = [float(f"{math.exp(low + (high - low) * k / steps):.13g}") for k in range(1, steps)]
    return [first, *inner, last]
