"""From the text of a model file to its tables, forgiving what people add to TOML."""

from __future__ import annotations

import re
import tomllib
from decimal import Decimal
from typing import Any

from markovclt.errors import InputError, LimitError
from markovclt.expressions.parser import MAX_NESTING, NAME
from markovclt.io.modelfile.schema import build_model
from markovclt.models.rule_model import RuleModel

MAX_CHARACTERS = 1_000_000

# TOML allows only ASCII in a bare key, but λ = 2 is what people write.
_UNICODE_KEY = re.compile(rf"(^[ \t]*|[{{,][ \t]*)({NAME.pattern})(?=[ \t]*=(?!=))", re.MULTILINE)
# Nor may it have brackets, as in next = { n[i] = ... }.
_INDEXED_KEY = re.compile(r"""(?m)(^[ \t]*|[{,][ \t]*)(\w+\[[^="'\n]{1,200}\])(?=[ \t]*=(?!=))""")
# One part of a dotted key, bare or quoted, and the dot after it.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?>[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\."""


def parse_model(text: str, name: str = "model") -> RuleModel:
    """The model that a file's text describes. `name` stands for the file in messages."""
    _require_shallow_keys(text, name)
    text = _without_typography(text)
    if len(text) > MAX_CHARACTERS:
        raise LimitError(
            f"{name} is past the limit of {MAX_CHARACTERS:,} characters for a model file. "
            "Give a chain that large as an edge list or a matrix."
        )
    quoted = _UNICODE_KEY.sub(lambda m: m[0] if m[2].isascii() else f'{m[1]}"{m[2]}"', text)
    try:
        document = _tables(quoted)
    except (ValueError, ArithmeticError) as error:
        raise InputError(
            f'{name} is not valid TOML: {error}. Expressions need quotes, as in rate = "n * mu", '
            "and each transition starts with [[transition]]."
        ) from None
    except RecursionError:
        raise LimitError(f"{name} nests its lists or tables too deeply. Flatten them.") from None
    return build_model(document, name, quoted)


def _tables(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(_INDEXED_KEY.sub(r'\1"\2"', text), parse_float=Decimal)


def _require_shallow_keys(text: str, name: str) -> None:
    """tomllib takes quadratic time and memory over a key such as a.b.c.d and so on."""
    if re.search(rf"(?m)(?:^|[\[{{,])(?:{_KEY_PART}){{{MAX_NESTING}}}", text):
        raise LimitError(f"{name} has a key past the limit of {MAX_NESTING} levels. Flatten it.")


def _without_typography(text: str) -> str:
    """Without what copying from a page or a word processor adds. Lines keep their numbers."""
    unfenced = re.sub(r"(?m)^```\w*$", "", text).replace("\u00a0", " ")
    # Curly quotes inside straight ones are part of a title, and stay.
    straight = re.sub(r'(?m)^[^"\n]*[“”„].*', lambda m: re.sub("[“”„]", '"', m[0]), unfenced)
    return re.sub(r"(=[ \t]?)[−–](?=[0-9])", r"\1-", straight)
