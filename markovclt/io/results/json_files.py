"""Strict JSON out, and a saved result back in."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Mapping
from typing import Any, cast

import numpy as np

from markovclt.errors import InputError, LimitError, brief
from markovclt.io.files.text import FilePath, read_text
from markovclt.results import (
    FORMAT_VERSION,
    Diagnostics,
    Result,
    ResultWithSensitivities,
    Sensitivities,
)

MAX_RESULT_BYTES = 50_000_000

_DIAGNOSTICS: dict[str, tuple[type | tuple[type, ...], Any]] = {
    "solver": (str, "unknown"),
    "residual": ((int, float), math.nan),
    "states": (int, 0),
    "time": (str, "continuous"),
    "notes": (list, []),
}


def strict_json(data: Mapping[str, Any]) -> str:
    """JSON at full precision, with null for a number that is undefined or infinite."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def load_result(path: FilePath) -> Result:
    """A result that `save` or `markovclt solve` wrote as JSON. A null becomes NaN."""
    text = read_text(path, most=MAX_RESULT_BYTES)
    try:
        document = json.loads(text.content)
    except ValueError as error:
        raise InputError(
            f"{path} is not valid JSON ({error}). It may be truncated: save it again."
        ) from None
    except RecursionError:
        raise LimitError(f"{path} nests too deeply to be a saved result.") from None
    if not isinstance(document, dict):
        raise _damaged(path, "names")
    _check_version(document.get("format_version", 1), path)
    names, means, rows = (document.get(key) for key in ("names", "mean", "covariance"))
    if not isinstance(names, list) or not names or not all(isinstance(n, str) for n in names):
        raise _damaged(path, "names")
    if not isinstance(means, dict) or sorted(means) != sorted(names):
        raise _damaged(path, "mean")
    if not isinstance(rows, list) or len(rows) != len(names):
        raise _damaged(path, "covariance")
    mean = _floats([means[name] for name in names], len(names), path, "mean")
    covariance = np.array([_floats(row, len(names), path, "covariance") for row in rows])
    deviation = np.sqrt(np.abs(covariance.diagonal()))
    if (covariance.diagonal() < 0).any() or (
        abs(covariance) / 2 > np.outer(deviation, deviation)
    ).any():
        raise _damaged(path, "covariance")
    result = Result(
        tuple(names), dict(zip(names, mean, strict=True)), covariance, _diagnostics(document, path)
    )
    saved = document.get("sensitivities")
    return result if saved is None else _with_sensitivities(result, saved, path)


def _with_sensitivities(result: Result, saved: Any, path: FilePath) -> Result:
    def numbers(named: Any, keys: Collection[str]) -> dict[str, float]:
        values = _floats([named[key] for key in keys], len(keys), path, "sensitivities")
        return dict(zip(keys, values, strict=True))

    try:
        values = numbers(saved["parameters"], saved["parameters"].keys())
        derivative = {name: numbers(saved["derivative"][name], values) for name in result.names}
        skipped = {name: str(reason) for name, reason in saved["skipped"].items()}
        mean = numbers(saved["mean"], result.names)
    except (LookupError, TypeError, AttributeError):
        raise _damaged(path, "sensitivities") from None
    found = Sensitivities(result.names, mean, values, derivative, skipped)
    return ResultWithSensitivities(**vars(result), sensitivities=found)


def _check_version(version: object, path: FilePath) -> None:
    if type(version) is not int or version < 1:
        raise InputError(
            f"{path}: format_version is {brief(version)}, not a whole number such as 1."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {brief(version)}, newer than the version {FORMAT_VERSION} "
            "that this markovclt reads. Upgrade markovclt."
        )


def _floats(values: object, count: int, path: FilePath, key: str) -> list[float]:
    if not isinstance(values, list) or len(values) != count:
        raise _damaged(path, key)
    if not all(v is None or (type(v) in (int, float) and abs(v) < 1.7e308) for v in values):
        raise _damaged(path, key)
    return [math.nan if value is None else float(value) for value in values]


def _diagnostics(document: dict[str, Any], path: FilePath) -> Diagnostics:
    given = document.get("diagnostics", {})
    if not isinstance(given, dict):
        raise _damaged(path, "diagnostics")
    facts = dict(given)
    facts.setdefault("states", document.get("states"))
    for key, (kind, default) in _DIAGNOSTICS.items():
        if facts.get(key) is None:
            facts[key] = default
        if not isinstance(facts[key], kind):
            raise _damaged(path, key)
    if type(facts["residual"]) is int:
        facts["residual"] = _floats([facts["residual"]], 1, path, "residual")[0]
    unresolved = facts.get("too_small", {})
    if not isinstance(unresolved, dict) or not all(
        isinstance(names, list) and all(isinstance(name, str) for name in names)
        for names in unresolved.values()
    ):
        raise _damaged(path, "too_small")
    facts["notes"] = list(map(str, facts["notes"]))
    return cast(Diagnostics, facts)


def _damaged(path: FilePath, key: str) -> InputError:
    return InputError(
        f"{path} is not a result as markovclt solve saves it: {key!r} is missing or has the wrong "
        "form. Save it again with markovclt solve MODEL --output FILE.json."
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
