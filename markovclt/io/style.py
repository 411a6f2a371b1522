"""What a user can say about a file whose form is ambiguous."""

from __future__ import annotations

from dataclasses import dataclass

from markovclt.errors import InputError, brief, listing

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
DECIMAL_MARKS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True, kw_only=True)
class TableStyle:
    """Each field is None for "work it out". A delimiter or a mark is a name or a character."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        choices = {
            "delimiter": DELIMITERS,
            "decimal": DECIMAL_MARKS,
            "date_order": {order: order for order in DATE_ORDERS},
        }
        for field, known in choices.items():
            given = getattr(self, field)
            if given is not None and given not in known.values():
                if str(given).lower() not in known:
                    raise InputError(
                        f"The {field.replace('_', ' ')} {brief(given)} is unknown. "
                        f"Use one of {listing(known)}."
                    )
                object.__setattr__(self, field, known[given.lower()])
