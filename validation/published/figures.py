"""Read the published tables, keeping the precision to which each figure was printed."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from decimal import Decimal
from importlib import resources

from markovclt.errors import InputError, brief, suggestion

_PARAMETERS = (
    *("servers", "utilization", "arrival_rate", "arrival_scv", "service_scv"),
    *("reservation", "rate_1", "rate_2", "rate_3", "low", "high", "sample_size"),
)


@dataclass(frozen=True)
class Figure:
    """A printed number, such as 5.03e-3, perhaps with the half-width of its 95% interval."""

    digits: Decimal
    half_width: float | None = None

    @property
    def value(self) -> float:
        return float(self.digits)

    @property
    def unit(self) -> float:
        """One in the last printed place: the most that rounding or cutting can have changed."""
        return 10.0 ** int(self.digits.as_tuple().exponent)

    def __str__(self) -> str:
        return f"{self.digits:f}"


@dataclass(frozen=True)
class Row:
    """The parameters of one case, and the figures printed for it."""

    case: dict[str, float]
    figures: dict[str, Figure]


def published_table(name: str) -> list[Row]:
    """A table, named as "srikant_whitt_1" or "ibrahim_whitt_9"."""
    files = {
        file.name.removesuffix(".csv"): file
        for file in resources.files(__package__).iterdir()
        if file.name.endswith(".csv")
    }
    if name not in files:
        advice = suggestion(name, sorted(files), "tables")
        raise InputError(f"There is no published table {brief(name)}. {advice}")
    return [
        Row(
            {key: float(text) for key, text in cells.items() if key in _PARAMETERS},
            {key: _figure(text) for key, text in cells.items() if key not in _PARAMETERS},
        )
        for cells in csv.DictReader(files[name].read_text(encoding="utf-8").splitlines())
    ]


def _figure(text: str) -> Figure:
    digits, _, half_width = text.partition("±")
    return Figure(Decimal(digits), float(half_width) if half_width else None)
