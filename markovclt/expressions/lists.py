"""Lists of parameters or variables. Each entry is an ordinary name, such as `n[2]` or `P[1][3]`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from markovclt.errors import InputError, LimitError, brief

MAX_INDICES = 4

ENTRY = re.compile(r"\[(-?[0-9]{1,30})\]")
_SEVERAL_INDICES = re.compile(r"(\w+)\[((?> *-?[0-9]{1,30} *,)++ *-?[0-9]{1,30}) *\]")


def entry_name(name: str, indices: Iterable[int]) -> str:
    return name + "".join(f"[{index}]" for index in indices)


def stem_of(name: str) -> str:
    """The list to which an entry belongs. Any other name is its own stem."""
    return name.partition("[")[0]


def entries_of(name: str, names: Iterable[str]) -> list[str]:
    """The entries of a list, or of one of its rows. A name that is no list has none."""
    return [other for other in names if other.startswith(f"{name}[")]


def valid_indices(names: Iterable[str]) -> dict[str, dict[int, None]]:
    """For each list among the names, and for each of its rows, the indices that it takes."""
    found: dict[str, dict[int, None]] = {}
    for name in names:
        for index in ENTRY.finditer(name):
            found.setdefault(name[: index.start()], {})[int(index[1])] = None
    return found


def by_position(names: Iterable[str]) -> dict[str, str]:
    """For each name, the one that it would have if every list were counted from 1."""
    names = list(names)
    places = {
        row: {index: place for place, index in enumerate(indices, 1)}
        for row, indices in valid_indices(names).items()
    }
    return {
        name: ENTRY.sub(lambda at: f"[{places[at.string[: at.start()]][int(at[1])]}]", name)
        for name in names
    }


def canonical(name: str) -> str:
    """`P[1, 2]` as `P[1][2]`."""
    if not isinstance(name, str) or not (listed := _SEVERAL_INDICES.fullmatch(name)):
        return name
    return entry_name(listed[1], map(int, listed[2].split(",")))


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def flattened(name: str, value: Any, place: str) -> dict[str, Any]:
    """A value by name. A list, or text such as "[1, 2]", gives its entries, counted from 1."""
    if isinstance(value, str) and (text := value.strip())[:1] + text[-1:] == "[]":
        value = split_at_commas(text[1:-1])
    if not is_list(value):
        return {name: value}
    if not len(value):
        raise InputError(f"{place}: the list {brief(name)} is empty. Give it an entry.")
    if name.count("[") >= MAX_INDICES:
        raise LimitError(f"{place}: a list has at most {MAX_INDICES} levels. Flatten it.")
    entries: dict[str, Any] = {}
    for index, item in enumerate(value, 1):
        entries |= flattened(f"{name}[{index}]", item, place)
    return entries


def nested(values: Mapping[str, Any]) -> dict[str, Any]:
    """Undo `flattened`."""
    indices = valid_indices(values)

    def value_of(name: str) -> Any:
        if name not in indices:
            return values[name]
        if list(indices[name]) != list(range(1, len(indices[name]) + 1)):
            raise InputError(f"The entries of {name} are not counted from 1, as a list's are.")
        return [value_of(f"{name}[{index}]") for index in indices[name]]

    return {stem: value_of(stem) for stem in dict.fromkeys(map(stem_of, values))}


def split_at_commas(text: str) -> list[str]:
    """The parts between those commas that are inside no brackets."""
    parts, start, depth = [], 0, 0
    for sign in re.finditer(r"[][(),]", text):
        depth += (sign[0] in "[(") - (sign[0] in "])")
        if sign[0] == "," and depth == 0:
            parts.append(text[start : sign.start()])
            start = sign.end()
    return [*parts, text[start:]] if text.strip() else []
