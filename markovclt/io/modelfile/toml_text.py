"""The tables of a model file as TOML, laid out as people write it. tomllib only reads."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from markovclt._support.report import printable
from markovclt.io.modelfile.keys import TOP_KEYS

_TABLES = ("parameters", "state", "measures")
_NUMERAL = re.compile(r"-?(?:0|[1-9][0-9]{0,17})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_TEXT_KEYS = ("title", "event", "measures")


def toml_text(document: Mapping[str, Any]) -> str:
    """Keys that say only what is assumed anyway are left out."""
    top = {key: document.get(key) for key in TOP_KEYS if key not in (*_TABLES, "transition")}
    blocks = [list(_lines(top))]
    for key in TOP_KEYS:
        if key in _TABLES and document.get(key):
            entries = document[key].items()
            blocks.append([f"[{key}]", *(_pair(n, v, key in _TEXT_KEYS) for n, v in entries)])
        elif key == "transition":
            blocks += [["[[transition]]", *_lines(entry)] for entry in document[key]]
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def comment(sentence: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable(sentence), 98))


def _lines(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if key == "event" and isinstance(value, list) and len(value) == 1:
            value = value[0]
        if value not in (None, [], {}) and not (key == "when" and value is True):
            yield _pair(key, value, key in _TEXT_KEYS)


def _pair(key: str, value: object, is_text: bool) -> str:
    written = key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _string(key)
    return f"{written} = {_value(value, is_text)}"


def _value(value: object, is_text: bool) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pair(key, item, is_text) for key, item in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_value(item, is_text) for item in value)}]"
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if _NUMERAL.fullmatch(str(value)) and not is_text else _string(str(value))


def _string(text: str) -> str:
    def escaped(character: str) -> str:
        if character in '"\\':
            return f"\\{character}"
        return character if character.isprintable() else f"\\U{ord(character):08x}"

    return '"' + "".join(map(escaped, text)) + '"'
