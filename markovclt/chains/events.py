"""Events: the names under which transitions are counted."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from typing import Any

from markovclt.errors import InputError, brief, suggestion

NO_ACTION = "[]"
"""The event of the commands in a PRISM model that have no action."""


def event_tuple(events: Any) -> tuple[Hashable, ...]:
    """None, one event or a collection of events, as a tuple without repeats."""
    if isinstance(events, tuple | list | set | frozenset):
        return tuple(dict.fromkeys(events))
    # An empty cell of a DataFrame is NaN, the one value that differs from itself.
    return () if events is None or events != events else (events,)


def require_events(
    events: Iterable[Hashable], known: Collection[Hashable], place: str = "", if_none: str = ""
) -> None:
    """Refuse an unknown event. `if_none` is the advice where no event is known at all."""
    for event in events:
        if event not in known:
            opening = f"{place}: there" if place else "There"
            advice = if_none if if_none and not known else suggestion(event, known, "events")
            raise InputError(f"{opening} is no event {brief(event)}. {advice}")
