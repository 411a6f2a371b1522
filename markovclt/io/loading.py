"""Tell the format of a file, and read it. A format's module is imported only when needed."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from markovclt._support.notes import plain
from markovclt.errors import InputError
from markovclt.io.files.compression import plain_name
from markovclt.io.files.text import (
    MAX_BYTES,
    FilePath,
    Text,
    decode,
    explained,
    read_bytes,
    read_text,
)
from markovclt.io.listed.request import Request
from markovclt.io.lookalikes import event_notes
from markovclt.io.modelfile.toml import MAX_CHARACTERS, parse_model
from markovclt.model import Model

if TYPE_CHECKING:
    from markovclt.io.listed.chain import ListedChain
    from markovclt.models.rule_model import RuleModel

_BINARY = {b"\x93NUMPY": ".npy", b"MATLAB ": ".mat"}
_WORKBOOKS = (".xlsx", ".xlsm")
_TABLES = (".csv", ".tsv")
_PRISM_LANGUAGE = (".sm", ".pm", ".nm", ".prism")
_PROPERTY_FILES = (".props", ".csl", ".pctl", ".prctl")
_MOST_WRITTEN_BYTES = 4 * MAX_CHARACTERS + 4
_TEXT_SIGNS = {
    ".mtx": r"(?i)\A\s*%%?MatrixMarket",
    ".drn": r"^@type\b",
    ".toml": r"^[ \t]*\[(?:\[transition\]|state|parameters)\]",
    ".prism": r"^[ \t]*(?:endmodule\b|module[ \t]+\w+[ \t]*$)",
    ".json": r'\A\s*\{\s*"',
    ".tra": r"(?i)\A\s*(?:[cd]tmc[ \t]*$|# Transitions \()",
}
_LONGEST_SIGN = 100_000


def read_model(request: Request, rewards: Sequence[FilePath]) -> Model | ListedChain:
    """What is in the file, with any tables of rewards added to a chain that it lists."""
    found = _read(request)
    if not isinstance(found, Model):
        from markovclt.io.matrices.reward_table import add_rewards

        for table in rewards:
            add_rewards(found, table, replace(request.style, sheet=None))
    return found


def _read(request: Request) -> Model | ListedChain:
    suffix = Path(plain_name(request.name)).suffix.lower()
    suffix = ".tra" if suffix == ".pexp" else suffix
    if suffix == ".umb":
        raise InputError(
            f"{request.name} is in the binary UMB format, which markovclt does not read. Export "
            "the model as a .tra file from PRISM, or as a .drn file from Storm."
        )
    if suffix in _PROPERTY_FILES:
        raise InputError(
            f"{request.name} holds properties, not a model. Name the model, and add --properties "
            "with this file."
        )
    written = suffix in (".toml", *_PRISM_LANGUAGE)
    data = read_bytes(request.name, _MOST_WRITTEN_BYTES if written else MAX_BYTES)
    suffix = next((known for start, known in _BINARY.items() if data.startswith(start)), suffix)
    if suffix in (".npy", ".npz", ".mat") and not data.startswith(b"\x80"):
        from markovclt.io.matrices import array_files

        request.refuse("a file of arrays", "layout", "properties")
        return getattr(array_files, f"read_{suffix[1:]}")(data, request)
    request.refuse("which is not a .npz or .mat file", "matrix")
    if suffix in _WORKBOOKS:
        request.refuse("a workbook", "properties")
        return _read_table(data, request)
    text = decode(data, request.name, request.style.encoding)
    del data
    if suffix not in (*_TEXT_SIGNS, *_TABLES, *_PRISM_LANGUAGE):
        head = text.content[:_LONGEST_SIGN]
        signs = (known for known, sign in _TEXT_SIGNS.items() if re.search(sign, head, re.M))
        suffix = next(signs, suffix)
    if suffix not in _PRISM_LANGUAGE:
        request.refuse("which is not in the PRISM language", "properties")
    if suffix not in (*_TEXT_SIGNS, *_PRISM_LANGUAGE):
        return _read_table(text, request)
    request.refuse("which is not a table", "layout")
    with explained(text.notes):
        return _read_text(text, suffix, request)


def _read_text(text: Text, suffix: str, request: Request) -> Model | ListedChain:
    if suffix in (".toml", *_PRISM_LANGUAGE):
        request.refuse("a model file", "time", "transpose", "repair")
        is_toml = suffix == ".toml"
        model = parse_model(text.content, text.name) if is_toml else _read_prism(text, request)
        notes = [*text.notes, *model.notes, *event_notes(model.rule_set.events)]
        return replace(model, max_states=request.max_states, notes=tuple(plain(notes)))
    if suffix == ".mtx":
        from markovclt.io.matrices.matrix_market import read_matrix_market

        return read_matrix_market(text, request)
    if suffix == ".drn":
        from markovclt.io.checkers.drn import read_drn

        return read_drn(text, request)
    if suffix == ".tra":
        from markovclt.io.checkers.explicit import read_explicit

        return read_explicit(text, request)
    raise _not_a_chain(text)


def _read_prism(text: Text, request: Request) -> RuleModel:
    from markovclt.io.prism.reading import read_prism
    from markovclt.io.prism.tokens import Source

    properties = None
    if request.properties is not None:
        asked = read_text(request.properties, request.style.encoding, _MOST_WRITTEN_BYTES)
        properties = Source(asked.name, asked.content)
    return read_prism(Source(text.name, text.content), properties)


def _read_table(source: bytes | Text, request: Request) -> ListedChain:
    from markovclt.io.matrices.edges import edge_table, read_edges
    from markovclt.io.matrices.matrix_table import read_matrix_table
    from markovclt.io.tables.delimited import split_text
    from markovclt.io.tables.reader import read_sheet

    if isinstance(source, Text):
        sheet = split_text(source, request.style)
    else:
        sheet = read_sheet(source, request.name, request.style)
    with explained(sheet.notes):
        certain = request.layout == "edges"
        edges = None if request.layout == "matrix" else edge_table(sheet, certain=certain)
        found = read_matrix_table(sheet, request) if edges is None else read_edges(edges, request)
    found.notes += sheet.notes
    return found


def _not_a_chain(text: Text) -> InputError:
    import shlex

    name, stem = shlex.quote(text.name), str(Path(plain_name(text.name)).with_suffix(""))
    if '"jani-version"' in text.content:
        return InputError(
            f"{text.name} is a JANI model. Export the chain, and name the exported file:\n"
            f"  storm --jani {name} --buildfull --exportbuild {shlex.quote(stem + '.drn')}"
        )
    return InputError(
        f"{text.name} is JSON, which is not a format for models. To read a saved result, run "
        f"markovclt show {name} (in Python, load_result)."
    )
