"""Write a result in one of its three forms: "json", "csv" or "latex"."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from markovclt._support.atomic import write_text
from markovclt._support.report import Block, Table, blocks_of
from markovclt.errors import InputError
from markovclt.io.files.text import FilePath
from markovclt.results import Result, ServiceLevel, states_of

RESULT_FORMATS = {".json": "json", ".csv": "csv", ".tex": "latex"}

_CLASS_HEADER = ("class", "probability", "size", "states", "measure", "mean", "variance")
_DAY_HEADER = ("horizon", "standard deviation", "confidence", "low", "high")


def result_format(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in RESULT_FORMATS:
        raise InputError(
            f"Cannot tell how to write a result to {path}. End its name in .json, .csv or .tex. "
            "To write the model itself, use markovclt export."
        )
    return RESULT_FORMATS[suffix]


def write_result(result: Result, path: FilePath, form: str) -> None:
    from markovclt.io.tables.csv_writer import for_file

    text = result_text(result, form)
    write_text(path, for_file(text) if form == "csv" else text)


def result_text(result: Result, form: str) -> str:
    if form == "json":
        from markovclt.io.results.json_files import strict_json

        return strict_json(result.to_dict()) + "\n"
    if form == "csv":
        from markovclt.io.tables.csv_writer import csv_text

        if len(result.classes) > 1 or not result.names:
            return csv_text(_CLASS_HEADER, _class_rows(result))
        header = ["measure", "mean", "variance", *(f"covariance with {n}" for n in result.names)]
        matrix = enumerate(zip(result.names, result.covariance.tolist(), strict=True))
        rows: list[list[Any]] = [[n, result.mean[n], row[k], *row] for k, (n, row) in matrix]
        if isinstance(result, ServiceLevel) and (day := result.day):
            header += _DAY_HEADER
            rows[0] += [day.horizon, day.standard_deviation, day.confidence, *day.interval]
            rows[1:] = [row + [None] * len(_DAY_HEADER) for row in rows[1:]]
        return csv_text(header, rows)
    from markovclt.io.results.latex import as_latex

    return as_latex(_printed_blocks(result))


def _class_rows(result: Result) -> Iterator[list[Any]]:
    """The mixture, and then each class, with a row for each measure."""
    variance = result.variance
    for name in result.names:
        yield ["all", 1.0, None, None, name, result.mean[name], variance[name]]
    for ending in result.classes:
        which = [ending.number, ending.probability, ending.size, states_of(ending)]
        for name in result.names:
            yield [*which, name, ending.mean[name], ending.variance[name]]
        if not result.names:
            yield [*which, None, None, None]


def _printed_blocks(result: Result) -> list[Block]:
    blocks = blocks_of(result)
    return [b for b in blocks if isinstance(b, Table)] + list(result.diagnostics["notes"])
