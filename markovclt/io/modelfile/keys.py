"""Checks on the keys and plain values of a model file's tables."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from markovclt.errors import InputError, brief, suggestion
from markovclt.expressions.families import Bound, Families
from markovclt.expressions.parser import KEYWORDS, NAME, parse_ranges
from markovclt.io.modelfile.places import Places

TOP_KEYS = (
    "format_version",
    "title",
    "time",
    "unbounded",
    "whole",
    "require",
    "start",
    "parameters",
    "state",
    "transition",
    "measures",
)


def check_keys(
    table: Mapping[str, Any], known: Collection[str], at: Places, *path: str | int
) -> None:
    for key in table:
        if key not in known:
            advice = suggestion(key, known, "keys")
            if key in TOP_KEYS:
                advice = "It belongs at the top of the file, above the first table."
            raise InputError(f"{at(*path, key)}: the key {brief(key)} is unknown here. {advice}")


def require_name(name: str, place: str) -> None:
    if not NAME.fullmatch(name) or name in KEYWORDS:
        raise InputError(
            f"{place}: {brief(name)} cannot be a name. Use letters, digits and "
            f"underscores, start with a letter, and avoid {', '.join(KEYWORDS)}."
        )


def text_list(value: object, place: str, what: str = "a name") -> tuple[str, ...]:
    items: Collection[Any] = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, str) and item for item in items):
        raise InputError(
            f"{place}: expected {what} in quotes, or a list of them; got {brief(value)}."
        )
    return tuple(dict.fromkeys(items))


def members(entry: Mapping[str, Any], families: Families, place: str) -> list[Bound]:
    """The values of the indices under the key `for`. Without it there is one member."""
    texts = text_list(entry.get("for", []), place, "a range such as i in 1..N")
    if not texts:
        return [{}]
    return list(families.each(parse_ranges(", ".join(texts), place)))
