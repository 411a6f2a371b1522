"""markovclt verify"""

from __future__ import annotations

import functools
from typing import Any

import click

from closedform.commands.general_service import WithGeneralService
from closedform.commands.options import exit_with, measure_in_question, time_limit_option
from markovclt import Model
from markovclt._internal.commands import json_option, model_argument, show
from markovclt.errors import InputError

_STATE_CLAIMS = ("stationary", "poisson", "solution")
_CLAIMS = ("variance", "mean", *_STATE_CLAIMS)


@model_argument
@click.option("--variance", metavar="FORMULA", help="The claimed asymptotic variance.")
@click.option("--mean", metavar="FORMULA", help="The claimed long-run mean.")
@click.option(
    "--stationary",
    metavar="FORMULA",
    help="The claimed stationary distribution: a formula in the state, or a list [p, 1 - p].",
)
@click.option("--poisson", metavar="TEXT", help="The function f of the state for --solution.")
@click.option(
    "--solution",
    metavar="FORMULA",
    help="A claimed b with Qb = -(f - pi f), up to a constant: a formula in the state, or a list.",
)
@click.option(
    "--symbols",
    multiple=True,
    metavar="NAMES",
    help="Parameters for whose every value it must hold.  [default: those in the claim]",
)
@click.option("--published", is_flag=True, help="Check the catalogue of published formulas.")
@time_limit_option
@json_option
def _check_claim(
    model: Model,
    name: str | None,
    symbols: tuple[str, ...],
    time_limit: float,
    as_json: bool,
    **claims: str | None,
) -> None:
    """Prove or refute a formula for the variance or the mean of a measure.

    A stationary distribution, or a solution of Poisson's equation, can be checked too.

    Exit status: 0 proved, 1 refuted, 2 undecided or bad input. With --published, it is 1 if a
    verdict differs from the one that the catalogue records.

    \b
    Example:
      markovclt verify erlang_loss.toml --set s=1 --measure natural --variance 'mu/(lam+mu)^2'
      markovclt verify M/M/1 --poisson n --solution 'n*(n+1)/(2*(mu-lam))'
      markovclt verify --published
    """
    from closedform.verification import verify

    chosen = ",".join(symbols) if symbols else None
    verdict = verify(model, name, symbols=chosen, time_limit=time_limit, **claims)
    exit_with(verdict, as_json)


@click.command("verify", cls=WithGeneralService)
@functools.wraps(_check_claim)
def command(path: str | None, measures: tuple[str, ...], published: bool, **options: Any) -> None:
    if published:
        if path or measures or any(options[k] for k in (*_CLAIMS, "symbols", "values")):
            raise InputError("--published takes no model and no claim. Use one or the other.")
        _check_catalogue(options["time_limit"], options["as_json"])
    if path and not measures and any(options[claim] for claim in _STATE_CLAIMS):
        _check_claim(path=path, measures=(), name=None, **options)
    if path is None or not measures:
        raise InputError("Give MODEL --measure NAME --variance FORMULA, or give --published.")
    name, new = measure_in_question(measures)
    _check_claim(path=path, measures=new, name=name, **options)


def _check_catalogue(time_limit: float, as_json: bool) -> None:
    from closedform.catalogue.running import verify_published

    catalogue = verify_published(time_limit=time_limit)
    show(catalogue, as_json)
    click.get_current_context().exit(1 if catalogue.surprises else 0)


# The shared options ask for a model and only add measures. Here both differ.
_PARAMETERS: dict[Any, Any] = {parameter.name: parameter for parameter in command.params}
_PARAMETERS["path"].required, _PARAMETERS["path"].metavar = False, "[MODEL]"
_PARAMETERS["measures"].metavar = "NAME"
_PARAMETERS["measures"].help = "The measure: its name, or a new one as 'L=time_average(n)'."
