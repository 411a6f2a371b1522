"""Open a model: from a file, or from Kendall's notation."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import replace

from markovclt.errors import InputError, brief
from markovclt.io.checkers.explicit_parts import transition_file
from markovclt.io.files.text import FilePath
from markovclt.io.listed.request import Request
from markovclt.io.loading import read_model
from markovclt.io.tables.style import TableStyle
from markovclt.model import Model
from markovclt.models.exploration import MAX_STATES

# Wider than what is accepted, so that a near miss is not reported as a missing file.
_TIME = r"\s*(?:[MDG]|GI|[EHC]_?(?:\d*|[kn])|PH|MAP|MMPP|M\^?\[?X\]?)\s*"
_KENDALL = re.compile(rf"(?i){_TIME}/{_TIME}(?:/(?!.*\.[a-z]).{{0,60}})?")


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

    In place of a path, Kendall's notation such as "M/M/3", "M/E2/3/10" or "M/M/20+M" gives that
    queue, whose arrival rate `lam` is then set with `with_parameters`.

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

    Examples
    --------
    >>> import markovclt as mc
    >>> result = mc.load("M/M/1").with_parameters(lam=0.5).solve()
    >>> round(result.mean["number"], 9), round(result.variance["number"], 9)
    (1.0, 24.0)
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
    is_notation = _KENDALL.fullmatch(os.fspath(path)) and not os.path.isfile(request.name)
    found = _queue(request) if is_notation else read_model(request, tables)
    if not isinstance(found, Model):
        from markovclt.io.listed.model import ListedModel

        return ListedModel.build(found, request.name, closed_class)
    if tables:
        raise InputError(
            f"--rewards does not apply to {path}, {'a queue' if is_notation else 'a model file'}. "
            f"Use --measure{'' if is_notation else ', or add [measures] or rewards to the file'}."
        )
    return replace(found, closed_class=closed_class)


def _queue(request: Request) -> Model:
    from markovclt.queues.kendall import kendall_queue

    request.refuse("a queue", "time", "layout", "matrix", "transpose", "repair", "properties")
    return replace(kendall_queue(request.name), max_states=request.max_states)
