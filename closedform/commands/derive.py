"""markovclt derive"""

from __future__ import annotations

import click

from closedform.commands.general_service import WithGeneralService
from closedform.commands.options import latex_option, show_formulas, time_limit_option
from markovclt import Model
from markovclt._internal.commands import json_option, model_argument
from markovclt.errors import InputError


@click.command("derive", cls=WithGeneralService)
@model_argument
@click.option("--symbols", multiple=True, metavar="NAMES", help="Parameters to leave as symbols.")
@click.option("--bias", is_flag=True, help="Add the bias from the first state, times run length.")
@click.option(
    "--start",
    metavar="STATE",
    help="The first state, for --bias or several closed classes: n=5, or a label.",
)
@click.option("--stationary", is_flag=True, help="Add the stationary distribution.")
@click.option(
    "--fundamental-matrix",
    is_flag=True,
    help="Add the deviation matrix Z, whose rows sum to 0. Kemeny and Snell's is Z + 1 pi.",
)
@click.option(
    "--poisson",
    multiple=True,
    metavar="TEXT",
    help="Add the solution of Poisson's equation for a function of the state, such as 'n'.",
)
@latex_option
@time_limit_option
@json_option
def command(
    model: Model,
    symbols: tuple[str, ...],
    bias: bool,
    start: str | None,
    stationary: bool,
    fundamental_matrix: bool,
    poisson: tuple[str, ...],
    latex: bool,
    time_limit: float,
    as_json: bool,
) -> None:
    """Means, asymptotic variances and covariances as exact fractions or as formulas.

    A parameter that has no value is a symbol. In a birth-death chain a size, such as the capacity,
    may be one too. MODEL may also be M/G/1, in the service time's moments m1 to m4, or M/D/1.

    \b
    Example:
      markovclt derive erlang_loss.toml --set s=2 --symbols lam,mu --latex
      markovclt derive M/M/1/K --symbols lam,mu,K --only blocking
      markovclt derive M/M/1 --stationary --poisson n
      markovclt derive M/G/1 --only number,wait
    """
    from closedform.derivation import derive
    from closedform.derive_report import DeriveReport
    from markovclt._internal.models import solvable

    def derived() -> DeriveReport:
        names, report = ",".join(symbols), DeriveReport()
        about_states = stationary or fundamental_matrix or poisson
        if model.measures or bias or start or not about_states:
            try:
                report.add_measures(derive(model, symbols=names, bias=bias, start=start))
            except InputError as error:
                # The states of an infinite model may have formulas although its measures have none.
                if bias or start or not (about_states and solvable(model).rule_set.unbounded):
                    raise
                report.notes = (f"The measures are left out. {error}",)
        if about_states:
            report.add_states(model, names, stationary, fundamental_matrix, poisson)
        return report

    show_formulas(derived, time_limit, latex=latex, as_json=as_json)
