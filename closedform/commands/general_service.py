"""markovclt derive and verify for M/G/1 and M/D/1, which `load` refuses as they have no chain."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from closedform.commands.options import exit_with, measure_in_question, show_formulas
from closedform.queues.notation import service_letter
from markovclt._internal.commands import assignments, parameter_settings
from markovclt.errors import InputError

if TYPE_CHECKING:
    from closedform.queues.general_service import GeneralService

_SHARED = ("path", "values", "measures", "symbols", "time_limit", "as_json")
_OPTIONS = {"derive": (*_SHARED, "only", "latex"), "verify": (*_SHARED, "mean", "variance")}


class WithGeneralService(click.Command):
    """`derive` or `verify`, which turns aside before loading MODEL if that is M/G/1 or M/D/1."""

    def invoke(self, ctx: click.Context) -> Any:
        letter = service_letter(ctx.params["path"])
        if letter is None:
            return super().invoke(ctx)
        from closedform.queues.general_service import GeneralService

        queue, taken = GeneralService(letter), _OPTIONS[str(self.name)]
        for option in self.params:
            source = ctx.get_parameter_source(str(option.name))
            if source is ParameterSource.COMMANDLINE and option.name not in taken:
                raise InputError(
                    f"{option.opts[0]} does not apply to {queue.name}, which has no chain of "
                    "states. Leave it out, or give the service time phases, as in M/E2/1."
                )
        options = {name: ctx.params[name] for name in taken if name != "path"}
        queue = queue.with_parameters(parameter_settings(options.pop("values")))
        return (_derive if self.name == "derive" else _verify)(queue, **options)


def _derive(
    queue: GeneralService,
    measures: tuple[str, ...],
    only: tuple[str, ...],
    symbols: tuple[str, ...],
    latex: bool,
    time_limit: float,
    as_json: bool,
) -> None:
    from closedform.chains.parameters import symbol_names
    from closedform.queues.general_report import QueueReport

    queue = _with_measures(queue, measures)
    wanted = [name.strip() for item in only for name in item.split(",")] or None
    names = symbol_names(",".join(symbols))
    show_formulas(
        lambda: QueueReport(queue, wanted, names, time_limit),
        time_limit,
        latex=latex,
        as_json=as_json,
    )


def _verify(
    queue: GeneralService,
    measures: tuple[str, ...],
    symbols: tuple[str, ...],
    as_json: bool,
    **claim: Any,
) -> None:
    from closedform.verification import verify

    if not measures:
        raise InputError(
            f"Name a measure, as in verify {queue.name} --measure wait --mean FORMULA."
        )
    name, new = measure_in_question(measures)
    model: Any = _with_measures(queue, new)  # Users give the notation, so no type names it.
    verdict = verify(model, name, symbols=",".join(symbols) or None, **claim)
    exit_with(verdict, as_json)


def _with_measures(queue: GeneralService, items: Iterable[str]) -> GeneralService:
    return queue.with_measures(assignments(items, "--measure", "'serving=number - waiting'"))
