"""Arguments and options that several commands share."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import click

from markovclt.chains.data import TIMES
from markovclt.cli.output import show_notes
from markovclt.errors import InputError, brief, suggestion
from markovclt.expressions.lists import canonical, entries_of
from markovclt.io.listed.request import LAYOUTS
from markovclt.io.tables.style import DATE_ORDERS, TableStyle
from markovclt.loading import load
from markovclt.models.base import Solvable, solvable
from markovclt.models.exploration import MAX_STATES

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON at full precision.")

_PROPERTY = re.compile(r"[^=]*=\s*\?")
_NEXT_SETTING = re.compile(r",(?=\s*\w+(?:\[[-\d, ]+\])*\s*=(?!=))")
_COMMA = re.compile(r",(?![-\d, ]*\])")  # and not one between indices
_STYLE = "markovclt.style"
_STYLE_OPTIONS = {
    "decimal": ("point|comma", "The decimal mark, where 1,000 could mean two numbers."),
    "date_order": ("|".join(DATE_ORDERS), "The order of day and month in 03/04/2026."),
    "date_format": ("CODES", "An unusual spelling of times, such as '%d-%m-%Y %H.%M'."),
    "month_names": ("JAN,FEB,...", "The twelve names for %b, in a language that is not known."),
    "delimiter": ("NAME", "What separates columns: comma, semicolon, tab, bar or space."),
    "encoding": ("NAME", "The code page of a file that is not Unicode, such as cp1251."),
    "sheet": ("NAME", "The sheet to read from a workbook."),
}
_MODEL_STYLE = ("decimal", "delimiter", "encoding", "sheet")
_READING_OPTIONS: dict[str, dict[str, Any]] = {
    "properties": {
        "metavar": "FILE",
        "help": "For a PRISM model: add the long-run properties in this file as measures.",
    },
    "rewards": {
        "multiple": True,
        "metavar": "FILE",
        "help": "A table of states and what they earn. Each column becomes a measure.",
    },
    "closed_class": {
        "type": click.IntRange(min=1),
        "metavar": "NUMBER",
        "help": "Restrict a reducible chain to this closed class.",
    },
    "max_states": {
        "type": click.IntRange(1, 2**29),
        "default": MAX_STATES,
        "metavar": "COUNT",
        "help": f"Refuse a model with more states.  [default: {MAX_STATES}]",
    },
    "time": {"type": click.Choice(TIMES), "help": "Whether a file holds rates or probabilities."},
    "repair": {"is_flag": True, "help": "Mend rows whose sums miss by more than rounding."},
    "transpose": {"is_flag": True, "help": "Take a matrix's columns for the source states."},
    "layout": {"type": click.Choice(LAYOUTS), "help": "What a table is, if it could be either."},
    "matrix": {"metavar": "NAME", "help": "The matrix to read from a .npz or .mat file."},
}


def assignments(items: Iterable[str], flag: str, example: str) -> dict[str, str]:
    """The NAME=VALUE pairs given to a repeated flag."""
    pairs = {}
    for item in items:
        name, equals, value = item.partition("=")
        if not equals or not name.strip() or "(" in name:
            raise InputError(f"{flag} takes NAME=VALUE, as in {flag} {example}; got {brief(item)}.")
        if name.strip() in pairs:
            raise InputError(f"{flag} is given twice for {brief(name.strip())}. Keep one.")
        pairs[name.strip()] = value.strip()
    return pairs


def parameter_settings(items: Iterable[str]) -> dict[str, str]:
    """The values of --set. One flag may give several, as in N=16,MAX=2."""
    single = (part for item in items for part in _NEXT_SETTING.split(item))
    return assignments(single, "--set", "lam=100")


def _measures(items: Sequence[str]) -> dict[str, str]:
    """The values of --measure. A PRISM property with no name is called by its text."""
    unnamed = {item: item for item in items if _PROPERTY.match(item)}
    named = (item for item in items if item not in unnamed)
    return unnamed | assignments(named, "--measure", "'L=time_average(n)'")


def _names(items: Iterable[str], model: Solvable) -> list[str]:
    """The values of --only. One with a comma is given alone, and a family's means all of it."""
    lists = ([item] if item in model.measures else _COMMA.split(item) for item in items)
    given = [name.strip() for names in lists for name in names]
    names: list[str] = []
    for name in given:
        family = entries_of(canonical(name), model.measures) or [canonical(name)]
        names += [name] if name in model.measures else family
    for name in names:
        if name not in model.measures:
            advice = suggestion(name, model.measures, "measures")
            raise InputError(f"--only: {model.name} has no measure {brief(name)}. {advice}")
    return names


def table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that settle an ambiguous table. The command receives them as `style`."""

    @functools.wraps(command)
    def with_style(**options: Any) -> Any:
        return command(style=_style(), **options)

    return _with_style_options(with_style, _STYLE_OPTIONS)


def _with_style_options(command: Callable[..., Any], names: Iterable[str]) -> Callable[..., Any]:
    """A command that reads both a model and a table gets each option once."""

    def remember(context: click.Context, option: click.Parameter, value: str | None) -> None:
        context.meta.setdefault(_STYLE, {})[option.name] = value

    present = {option.name for option in getattr(command, "__click_params__", ())}
    for name in reversed([name for name in names if name not in present]):
        metavar, text = _STYLE_OPTIONS[name]
        flag = "--" + name.replace("_", "-")
        add = click.option(flag, metavar=metavar, help=text, expose_value=False, callback=remember)
        command = add(command)
    return command


def _style() -> TableStyle:
    return TableStyle(**click.get_current_context().meta.get(_STYLE, {}))


def model_argument(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add MODEL and the options that shape it. The command receives the loaded `model`.

    Every measure in it has a variance, and the notes on reading it have gone to stderr.
    """

    @functools.wraps(command)
    def with_notes(model: Solvable, **options: Any) -> Any:
        model = model.without_unknown_variances()
        show_notes(model.notes)
        return command(model=model, **options)

    return whole_model_argument(with_notes)


def whole_model_argument(command: Callable[..., Any]) -> Callable[..., Any]:
    """`model_argument` for a command that shows the notes itself and takes any measure."""

    @functools.wraps(command)
    def with_model(
        path: str, values: list[str], measures: list[str], only: list[str], **options: Any
    ) -> Any:
        reading = {name: options.pop(name) for name in _READING_OPTIONS}
        reading |= {name: getattr(_style(), name) for name in _MODEL_STYLE}
        model = solvable(load(path, **reading))
        model = model.with_parameters(parameter_settings(values))
        model = model.with_measures(_measures(measures))
        return command(model=model.with_only(_names(only, model) or None), **options)

    # Click lists options in the reverse of the order in which they are added. A command's own
    # are put between those that everyone uses and those that few files need.
    own = vars(with_model).pop("__click_params__", [])
    shared = {option.name for option in own}
    _with_style_options(with_model, (name for name in _MODEL_STYLE if name not in shared))
    for name, settings in reversed(_READING_OPTIONS.items()):
        click.option("--" + name.replace("_", "-"), **settings)(with_model)
    vars(with_model)["__click_params__"] += own
    click.option(
        "--only",
        multiple=True,
        metavar="NAME,NAME",
        help="Keep just these measures, which saves time on a large model.",
    )(with_model)
    click.option(
        "--measure",
        "measures",
        multiple=True,
        metavar="NAME=TEXT",
        help="Add a measure, such as 'L=time_average(n)'.",
    )(with_model)
    click.option("--set", "values", multiple=True, metavar="NAME=VALUE", help="Set a parameter.")(
        with_model
    )
    return click.argument("path", metavar="MODEL")(with_model)
