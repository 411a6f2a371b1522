"""What `load` was asked for, as every model reader receives it."""

from __future__ import annotations

from dataclasses import dataclass

from markovclt.chains.data import TIMES
from markovclt.errors import InputError, LimitError, brief
from markovclt.io.tables.style import TableStyle

LAYOUTS = ("matrix", "edges")


@dataclass(frozen=True, kw_only=True)
class Request:
    name: str
    style: TableStyle
    max_states: int
    time: str | None = None
    layout: str | None = None
    matrix: str | None = None
    transpose: bool = False
    repair: bool = False
    properties: str | None = None

    def __post_init__(self) -> None:
        for option, known in (("time", TIMES), ("layout", LAYOUTS)):
            if getattr(self, option) not in (None, *known):
                raise InputError(
                    f"{option} is {' or '.join(map(repr, known))}, "
                    f"not {brief(getattr(self, option))}."
                )

    def require_states(self, count: int, place: str | None = None) -> None:
        """Call this before allocating anything of the size that a file declares."""
        if count > self.max_states:
            raise LimitError(
                f"{place or self.name}: {count:,} states is past the limit of {self.max_states:,}. "
                "If the number is right, raise the limit with --max-states."
            )
        if count < 1:
            raise InputError(f"{place or self.name}: there are no states. A chain needs one.")

    def refuse(self, what: str, *options: str) -> None:
        """An option that a format has no use for is a mistake, not something to ignore."""
        for option in options:
            if getattr(self, option):
                raise InputError(f"--{option} does not apply to {self.name}, {what}. Leave it out.")

    def stated_time(self, declared: str | None) -> str | None:
        """The kind of time that the file or the user states. They must agree."""
        if declared and self.time and declared != self.time:
            raise InputError(f"{self.name} says that its time is {declared}. Leave out --time.")
        return declared or self.time
