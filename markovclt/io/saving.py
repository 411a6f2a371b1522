"""Write a result or a model in the format that a file's suffix names."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

from markovclt._support.atomic import replacing
from markovclt.chain import Chain
from markovclt.errors import InputError, brief, listing
from markovclt.io.files.text import FilePath
from markovclt.io.results.writing import result_format, write_result
from markovclt.model import Model
from markovclt.models.base import Solvable, solvable
from markovclt.results import Result


def save(subject: Result | Model | Chain, path: FilePath) -> list[str]:
    """Write a result as .json, .csv or .tex; a model or chain as .mtx, .csv, .tra or .drn.

    A .tra file, with the files beside it, is for PRISM, and a .drn file is for Storm. A model that
    has rules can also be written as a model file, .toml, with its parameters and measures. Each
    file is written whole or not at all. Returns notes on the files that a model was written to, and
    on what their format could not hold.
    """
    if isinstance(subject, Model | Chain):
        return export(subject, Path(path))
    if not isinstance(subject, Result):
        raise InputError(f"save takes a Result, a Model or a Chain; got {brief(subject)}.")
    write_result(subject, path, result_format(path))
    return []


def export(
    subject: Model | Chain, path: Path, vet: Callable[[str], None] = lambda name: None
) -> list[str]:
    """Write the files and return notes on them. `vet` sees each name first, and may refuse."""
    files, notes = _files(solvable(subject), path)
    # No file takes its place until all are written.
    with ExitStack() as stack:
        for name, text in files.items():
            vet(str(name))
            stack.enter_context(replacing(name)).write_text(text, encoding="utf-8", newline="")
    return [f"Wrote {', '.join(map(str, files))}.", *notes]


def _files(model: Solvable, path: Path) -> tuple[Mapping[Path, str], list[str]]:
    from markovclt.io.checkers.drn_export import drn_files
    from markovclt.io.checkers.prism_export import prism_files
    from markovclt.io.listed.export import prepare_export
    from markovclt.io.matrices.writers import edge_files, matrix_market_files
    from markovclt.io.modelfile.writing import model_file

    if path.suffix.lower() == ".toml":
        text, notes = model_file(model, str(path))
        return {path: text}, notes
    writers = {
        ".mtx": matrix_market_files,
        ".csv": edge_files,
        ".tra": prism_files,
        ".drn": drn_files,
    }
    if path.suffix.lower() not in writers:
        raise InputError(
            f"Cannot tell how to write a model to {path}. End its name in .toml for a model file, "
            ".mtx for Matrix Market, .tra for PRISM, .drn for Storm, or .csv for an edge list."
        )
    parts = prepare_export(model)
    files = writers[path.suffix.lower()](parts, path)
    if parts.left_out:
        parts.notes.append(f"The format cannot hold these measures: {listing(parts.left_out)}.")
    return files, parts.notes
