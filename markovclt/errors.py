"""The errors we raise, and helpers for writing their messages."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Iterable
from itertools import islice
from types import ModuleType


class MarkovCLTError(Exception):
    """Base of every error that markovclt raises."""


class InputError(MarkovCLTError, ValueError):
    """A chain, measure, file or option does not make sense."""


class ReducibleChainError(InputError):
    """The chain has several closed classes, so its long run depends on its start.

    `classes` describes the first few, as the message does.
    """

    def __init__(self, message: str = "", classes: str = "") -> None:
        super().__init__(message)
        self.classes = classes


class LimitError(MarkovCLTError):
    """The problem is past a stated limit of size, time or memory."""


class TooManyStates(LimitError):
    """Rules reach more states than the `limit`."""

    def __init__(self, message: str, limit: int = 0) -> None:
        super().__init__(message)
        self.limit = limit


class AccuracyError(MarkovCLTError):
    """A computation could not vouch for its answer."""


class ExecutorLost(MarkovCLTError):
    """The cluster or pool that was doing the work is gone, so no more of it can be done."""


class AccuracyWarning(UserWarning):
    """A value has fewer than six correct digits, usually because a measure's terms cancel."""


class ModelWarning(UserWarning):
    """A model can be solved, but it probably does not say what was meant.

    It is issued for an equality that no whole number can meet, and for a measure whose event
    never happens. The same sentence is among the result's notes.

    Examples
    --------
    >>> import warnings
    >>> import markovclt as mc
    >>> queue = mc.queues.erlang_b(1, 2).with_measures({"x": "time_average(n == 1.5)"})
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = queue.solve()
    >>> caught[0].category is mc.ModelWarning
    True
    """


def brief(value: object, width: int = 60) -> str:
    """The repr of a user's value, cut to a length that suits a message."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def listing(items: Iterable[object], most: int = 16) -> str:
    """The first few items, quoted and separated by commas."""
    shown = [brief(item) for item in islice(items, most + 1)]
    return ", ".join([*shown[:most], "..."] if len(shown) > most else shown) or "none"


def suggestion(name: object, known: Iterable[object], noun: str = "names") -> str:
    """Sentences that offer the closest known name and list the others."""
    options = list(islice(known, 10_000))
    by_text = {str(option).casefold(): option for option in options}
    close = difflib.get_close_matches(str(name).casefold()[:100], by_text, n=1, cutoff=0.55)
    guess = f"Did you mean {brief(by_text[close[0]])}? " if close else ""
    return f"{guess}Known {noun}: {listing(options)}."


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MarkovCLTError(
            f"This needs {package}, which is not installed. Run: pip install {package} "
            f'(or, in a markovclt checkout: pip install ".[{extra}]").'
        ) from error
