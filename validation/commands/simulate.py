"""markovclt simulate"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from markovclt import Model, Result
from markovclt._internal.commands import (
    executor_options,
    json_option,
    model_argument,
    open_executor,
    plot_option,
    require_new_file,
    save_plot,
    show,
)
from markovclt.errors import InputError

if TYPE_CHECKING:
    from validation.simulators.results import Simulation

_RUN_OPTIONS = (
    click.option("--horizon", type=float, required=True, help="How long each run is observed."),
    click.option("--warm-up", type=float, default=0, help="Time to discard first.  [default: 0]"),
    click.option(
        "--replications",
        type=int,
        metavar="COUNT",
        help="Independent runs.  [default: 20, or 1 with another method]",
    ),
    click.option(
        "--method",
        type=click.Choice(["replications", "batch_means", "overlapping", "regenerative"]),
        default="replications",
        help="How to estimate variances.  [default: replications]",
    ),
    click.option(
        "--batches",
        type=int,
        metavar="COUNT",
        help="Batches in a run, or groups of regenerative cycles.  [default: 20, or 200]",
    ),
    click.option("--confidence", type=float, default=0.95, show_default=True),
    click.option("--seed", type=int, help="Repeat a run.  [default: a new one, which is printed]"),
    click.option(
        "--output", metavar="FILE", help="Write a CSV file with a row per replication or batch."
    ),
    executor_options,
    json_option,
)
_servers = click.option("--servers", type=int, default=1, show_default=True)
_service_rate = click.option("--service-rate", type=float, default=1, show_default=True)
_arrival_scv = click.option("--arrival-scv", type=float, default=1, show_default=True)
_pilot = click.option(
    "--pilot", type=float, metavar="LENGTH", help="Take the weights from a separate run this long."
)


def _simulation(run: Callable[..., Simulation]) -> Callable[..., Simulation]:
    """Add the options that every simulator has, and print and save what `run` returns."""

    @functools.wraps(run)
    def running(
        workers: int | None, scheduler: str | None, output: str | None, as_json: bool, **rest: Any
    ) -> Simulation:
        from markovclt._internal.tables import write_csv

        if output is not None:
            require_new_file(output)
        one_run = rest["method"] != "replications" and rest["replications"] in (None, 1)
        if one_run and workers is None and scheduler is None:
            workers = 1
        with open_executor(workers, scheduler) as executor:
            result = run(executor=executor, **rest)
        # The result is printed first, so that a file that cannot be written does not lose it.
        show(result, as_json)
        if output is not None:
            write_csv(output, result.names, zip(*result.samples.values(), strict=True))
        return result

    return functools.reduce(lambda wrapped, add: add(wrapped), reversed(_RUN_OPTIONS), running)


@click.command("queue")
@click.option("--arrival-rate", type=float, required=True)
@_servers
@_service_rate
@click.option(
    "--waiting-room", type=float, default=0, metavar="COUNT", help="Places, or inf.  [default: 0]"
)
@_arrival_scv
@click.option("--service-scv", type=float, default=1, show_default=True)
@click.option(
    "--lognormal",
    type=click.Choice(["arrivals", "service"]),
    multiple=True,
    help="Make these times lognormal, with the same mean and SCV.",
)
@_pilot
@_simulation
def _queue(
    arrival_rate: float,
    service_rate: float,
    arrival_scv: float,
    service_scv: float,
    lognormal: tuple[str, ...],
    **options: Any,
) -> Simulation:
    """Simulate the GI/GI/s/k queue customer by customer: waits, workload and loss estimators.

    An SCV of 0 is deterministic, 1/k Erlang, 1 exponential, and above 1 hyperexponential.

    \b
    Example:
      markovclt simulate queue --arrival-rate 140 --servers 100 --service-scv 0 --horizon 1000
    """
    from markovclt._internal.support import positive
    from markovclt.queues import distribution
    from validation import Lognormal, simulate_queue

    def times(which: str, flag: str, rate: float, scv: float) -> object:
        return (Lognormal if which in lognormal else distribution)(1 / positive(rate, flag), scv)

    return simulate_queue(
        times("arrivals", "--arrival-rate", arrival_rate, arrival_scv),
        times("service", "--service-rate", service_rate, service_scv),
        **options,
    )


@click.command("triangle")
@click.option("--arrival-rates", type=float, nargs=3, required=True, metavar="A B C")
@click.option("--capacity", type=int, default=100, show_default=True)
@click.option("--reservation", type=int, default=0, show_default=True)
@_service_rate
@click.option("--uniformized", is_flag=True, help="Use even ticks in place of random times.")
@_pilot
@_simulation
def _triangle(**options: Any) -> Simulation:
    """Simulate three links with alternate routing and trunk reservation.

    \b
    Example:
      markovclt simulate triangle --arrival-rates 130 90 110 --reservation 5 --horizon 500
    """
    from validation import simulate_triangle

    return simulate_triangle(**options)


@click.command("delay")
@_servers
@click.option("--utilization", type=float, required=True)
@_service_rate
@_arrival_scv
@click.option(
    "--window",
    "windows",
    type=int,
    multiple=True,
    metavar="COUNT",
    help="Add RCS among this many latest completions.  [default: √servers]",
)
@click.option(
    "--given",
    type=(str, float, float),
    multiple=True,
    metavar="WHAT LOW HIGH",
    help="Repeat for customers whose delay, or announcement such as HOL, is in this range.",
)
@_simulation
def _delay(
    windows: tuple[int, ...], given: tuple[tuple[str, float, float], ...], **options: Any
) -> Simulation:
    """Simulate the mean squared errors of delay announcements in the GI/M/s queue.

    \b
    Example:
      markovclt simulate delay --servers 100 --utilization 0.9 --horizon 1000 --warm-up 50
    """
    from validation import simulate_delays

    conditions = {f"{what} {low:g} to {high:g}": (what, low, high) for what, low, high in given}
    return simulate_delays(windows=windows or None, given=conditions, **options)


def _one_long_run(model: Model, start: str | None) -> Result:
    from markovclt._internal.models import Course, pose_run

    run = pose_run(model, None, start, 1.0)
    if isinstance(run, Course):
        raise InputError(f"--plot draws the ellipse of the CLT. {run.no_clt} Leave out --plot.")
    return run.result()


def _with_ellipse(run: Callable[..., Simulation]) -> Callable[..., None]:
    @functools.wraps(run)
    def drawing(model: Model, plot: str | None, **options: Any) -> None:
        if plot and len(model.measures) < 2:
            raise InputError("--plot draws the first two measures. Add one with --measure.")
        exact = _one_long_run(model, options["start"]) if plot else None
        runs = run(model=model, **options)
        if plot and exact:
            from markovclt.plots import ellipse

            length = runs.estimates.duration / len(runs.samples[runs.names[0]])
            save_plot(
                plot,
                functools.partial(ellipse, exact, runs.samples, length, confidence=runs.confidence),
            )

    return plot_option("the first two measures under their exact ellipse")(drawing)


class _ModelOrKind(click.Command):
    """The first argument is a model's file, or the name of a ready-made simulator."""

    def make_context(
        self,
        info_name: str | None,
        args: list[str],
        parent: click.Context | None = None,
        **extra: Any,
    ) -> click.Context:
        for kind in (_queue, _triangle, _delay):
            if args[:1] == [kind.name]:
                return kind.make_context(f"{info_name} {kind.name}", args[1:], parent, **extra)
        return super().make_context(info_name, args, parent, **extra)


@click.command("simulate", cls=_ModelOrKind)
@model_argument
@click.option("--start", metavar="STATE", help="Such as n=5, a state's label, or stationary.")
@_with_ellipse
@_simulation
def command(model: Model, **options: Any) -> Simulation:
    """Estimate a model's means and asymptotic variances by simulation.

    \b
    In place of MODEL, these have options of their own (add --help):
      markovclt simulate queue      GI/GI/s/k, customer by customer
      markovclt simulate triangle   a loss network with alternate routing
      markovclt simulate delay      delay announcements in GI/M/s

    \b
    Example:
      markovclt simulate erlang_loss.toml --horizon 1000 --warm-up 10 --seed 1
    """
    from validation import simulate

    return simulate(model, **options)
