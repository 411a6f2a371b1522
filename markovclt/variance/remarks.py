"""The notes of one solve, with its warnings held back, since it may be one of thousands."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field

from markovclt._support.notes import caution, depth_of_caller
from markovclt.errors import ModelWarning


@dataclass(frozen=True, eq=False)
class Remarks:
    """Each of the `alarms` is among the `notes` too."""

    notes: list[str] = field(default_factory=list)
    alarms: list[Warning] = field(default_factory=list)

    def warn(self, alarm: Warning) -> None:
        sentence = str(alarm)
        self.notes.append(str(caution(sentence)) if isinstance(alarm, ModelWarning) else sentence)
        self.alarms.append(alarm)

    def include(self, others: Remarks, place: str) -> None:
        self.notes.extend(f"{place}: {note}" for note in others.notes)
        self.alarms.extend(type(alarm)(f"{place}: {alarm}") for alarm in others.alarms)

    def issue(self) -> None:
        for alarm in self.alarms:
            warnings.warn(alarm, stacklevel=depth_of_caller())
