"""NumPy's .npy and .npz, SciPy's sparse .npz and MATLAB's .mat. Nothing is ever unpickled."""

from __future__ import annotations

import io
import math
import subprocess
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from markovclt.errors import InputError, brief, listing, suggestion
from markovclt.io.archives import foreign_errors, open_archive, require_unpacked_size
from markovclt.io.listing import Listing, Values, as_labels, entries
from markovclt.io.records import require_declared
from markovclt.io.request import Request
from markovclt.io.row_sums import from_matrix
from markovclt.states import States

_USUAL_NAMES = ("Q", "P")
_LABELS = "states"
_TRIAL = (
    "import io, sys, scipy.io\n"
    "scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), variable_names=sys.argv[1:])"
)
Shape = tuple[int, ...]


def read_npy(data: bytes, request: Request) -> Listing:
    request.refuse("which holds one array", "matrix")
    with foreign_errors(request.name, "a NumPy array"):
        _require_square(_declared_shape(io.BytesIO(data), request.name), request)
        matrix = np.load(io.BytesIO(data), allow_pickle=False)
    return _listing(matrix, None, request)


def read_npz(data: bytes, request: Request) -> Listing:
    with foreign_errors(request.name, "a NumPy archive"):
        archive = open_archive(data, request.name)
        shapes = {
            member.removesuffix(".npy"): _declared_shape(archive.open(member), request.name)
            for member in archive.namelist()
        }
        arrays = np.load(io.BytesIO(data), allow_pickle=False)
        if {"format", "shape", "data"} <= shapes.keys():
            request.refuse("which holds one sparse matrix", "matrix")
            _require_square(tuple(arrays["shape"].tolist()), request)
            return _listing(sparse.load_npz(io.BytesIO(data)), None, request)
        return _chosen(shapes, arrays.__getitem__, request)


def read_mat(data: bytes, request: Request) -> Listing:
    from scipy.io import loadmat, whosmat

    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError(
            f"{request.name} is in MATLAB's version 7.3 format or one of Octave's, which are not "
            "read. Save it again with save('chain.mat', 'Q', '-v7')."
        )
    with foreign_errors(request.name, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # SciPy only warns of an unreadable variable.
        variables = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(data))}

        def read(name: str) -> Any:
            shape, kind = variables[name]
            if kind != "sparse":
                require_unpacked_size(8 * math.prod(shape), request.name)
            _try_elsewhere(data, name)
            value = loadmat(io.BytesIO(data), variable_names=[name])[name]
            return np.array([cell.item() for cell in value.flat]) if kind == "cell" else value

        shapes = {
            name: shape
            for name, (shape, kind) in variables.items()
            if kind not in ("struct", "object", "function", "opaque", "cell", "char")
            or name == _LABELS
        }
        return _chosen(shapes, read, request)


def _try_elsewhere(data: bytes, variable: str) -> None:
    """SciPy's reader crashes on some damaged files, so another process goes first."""
    command = [sys.executable, "-P", "-c", _TRIAL, variable]
    # Status 1 is an ordinary exception, which reading again here will show.
    if subprocess.run(command, input=data, capture_output=True).returncode not in (0, 1):
        raise ValueError(f"the array {brief(variable)} is corrupt")


def _declared_shape(stream: Any, name: str) -> Shape:
    """The shape in an array's header, refused if it is too large or holds Python objects."""
    formats = np.lib.format
    old = formats.read_magic(stream) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        raise InputError(
            f"{name} holds pickled Python objects, which could run code and are never opened. "
            "Save an array of floats with numpy.save, or use scipy.sparse.save_npz."
        )
    require_unpacked_size(math.prod(shape) * max(dtype.itemsize, 1), name)
    return shape


def _chosen(shapes: Mapping[str, Shape], read: Callable[[str], Any], request: Request) -> Listing:
    """The matrix that was asked for, or the only one that can be meant."""
    square = [
        name for name, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1
    ]
    candidates = [name for name in square if name in _USUAL_NAMES] or square or list(shapes)
    if request.matrix is None and len(candidates) != 1:
        raise InputError(
            f"{request.name} holds {len(square)} square matrices among its arrays "
            f"({listing(shapes)}). Name the one to read with --matrix."
        )
    name = request.matrix or candidates[0]
    if name not in shapes:
        advice = suggestion(name, shapes, "arrays")
        raise InputError(f"{request.name} has no array {brief(name)}. {advice}")
    _require_square(shapes[name], request)
    labels = read(_LABELS) if _LABELS in shapes and name != _LABELS else None
    found = _listing(read(name), labels, request)
    if len(square) > 1:
        found.notes.append(f"The matrix is {brief(name)}. Pass --matrix for another.")
    return found


def _require_square(shape: Shape, request: Request) -> None:
    request.require_states(max(shape, default=1))
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"{request.name}: the array has shape {brief(shape)}. It must be square, with a row "
            "and a column per state."
        )


def _listing(matrix: Any, labels: np.ndarray | None, request: Request) -> Listing:
    count = matrix.shape[0]
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{request.name}: the entries are {matrix.dtype}. Save real numbers.")
    if sparse.issparse(matrix):
        require_declared(request, count, matrix.data.size, request.name)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        matrix = sparse.coo_array(matrix)
        source, target, values = matrix.row, matrix.col, matrix.data
    else:
        source, target = np.nonzero(matrix)
        values = matrix[source, target]
    states = States(range(count))
    if labels is not None:
        names = as_labels([str(label).strip() for label in labels.ravel().tolist()])
        try:
            states = States.checked(names, count)
        except InputError as error:
            raise InputError(f"{request.name}, array {_LABELS!r}: {error}") from None
    with np.errstate(invalid="ignore", over="ignore"):
        given = entries(source, target, Values(values.astype(float)))
    return from_matrix(states, given, request, lambda _: request.name)
