"""Open a model from a file. Each format's module is imported only when it is needed."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from markovclt._support.notes import plain
from markovclt.errors import InputError, brief
from markovclt.io.checkers.explicit_parts import transition_file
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
from markovclt.io.tables.style import TableStyle
from markovclt.model import Model
from markovclt.models.exploration import MAX_STATES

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


def load(
    path: FilePath,
    *,
    rewards: FilePath | Iterable[FilePath] = (),
    closed_class: int | None = None,
    max_states: int = MAX_STATES,
    time: str | None = None,
    layout: str | None = None,
    matrix: str | None = None,
    transpose: bool = False,
    repair: bool = False,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    properties: FilePath | None = None,
) -> Model:
    """The model in a model file, a PRISM model, a matrix, an edge list, or a checker's export.

    The file may be compressed with gzip or xz. What was assumed in reading it is in the model's
    `notes`.

    Parameters
    ----------
    rewards
        One or more tables with a column of states and a column for each reward.
    closed_class
        Restrict a reducible chain to this closed class, counted from 1.
    max_states
        Refuse a model with more states.
    time
        "continuous" or "discrete", where the row sums should not decide.
    layout
        "matrix" or "edges", for a table that could be either.
    matrix
        The name of the matrix in a .npz or .mat file that holds several.
    transpose
        Take a matrix's columns for the source states.
    repair
        Mend rows whose sums miss by more than rounding.
    decimal, delimiter, encoding, sheet
        The decimal mark ("point" or "comma"), the delimiter, the code page of a file that is not
        Unicode, and the sheet of a workbook, where the file leaves them open.
    properties
        For a model in the PRISM language, a file whose long-run properties become measures.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"load takes the path of a file; got {brief(path)}. For a matrix in memory, use "
            "Chain.from_generator."
        )
    request = Request(
        name=transition_file(os.fspath(path)),
        style=TableStyle(decimal=decimal, delimiter=delimiter, encoding=encoding, sheet=sheet),
        max_states=max_states,
        time=time,
        layout=layout,
        matrix=matrix,
        transpose=transpose,
        repair=repair,
        properties=None if properties is None else os.fspath(properties),
    )
    tables = [rewards] if isinstance(rewards, str | os.PathLike) else list(rewards or ())
    found = _read(request)
    if isinstance(found, Model):
        if tables:
            raise InputError(
                f"--rewards does not apply to {path}, a model file. Use --measure, or add "
                "[measures] or rewards to the file."
            )
        return replace(found, closed_class=closed_class)
    from markovclt.io.listed.model import ListedModel
    from markovclt.io.matrices.reward_table import add_rewards

    for table in tables:
        add_rewards(found, table, replace(request.style, sheet=None))
    return ListedModel.build(found, request.name, closed_class)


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
