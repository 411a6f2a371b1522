"""Strict JSON out, and a saved result back in."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, TypeGuard, cast

import numpy as np

from markovclt.errors import InputError, LimitError, brief
from markovclt.io.files.text import FilePath, read_text
from markovclt.results import (
    FORMAT_VERSION,
    ClosedClass,
    Day,
    Diagnostics,
    Result,
    ResultWithSensitivities,
    Sensitivities,
    ServiceLevel,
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
    if not _is_text_list(names) or not (names or document.get("classes")):
        raise _damaged(path, "names")
    if not isinstance(means, dict) or sorted(means) != sorted(names):
        raise _damaged(path, "mean")
    if not isinstance(rows, list) or len(rows) != len(names):
        raise _damaged(path, "covariance")
    mean = _floats([means[name] for name in names], len(names), path, "mean")
    covariance = np.array([_floats(row, len(names), path, "covariance") for row in rows])
    covariance = covariance.reshape(len(names), len(names))
    deviation = np.sqrt(np.abs(covariance.diagonal()))
    if (covariance.diagonal() < 0).any() or (
        abs(covariance) / 2 > np.outer(deviation, deviation)
    ).any():
        raise _damaged(path, "covariance")
    result = Result(
        tuple(names),
        dict(zip(names, mean, strict=True)),
        covariance,
        _diagnostics(document, path),
        classes=_classes(document.get("classes", []), names, path),
    )
    if names and document.get("day") is not None:
        return ServiceLevel(**vars(result), day=_day(document["day"], path))
    saved = document.get("sensitivities")
    return result if saved is None else _with_sensitivities(result, saved, path)


def _classes(saved: Any, names: list[str], path: FilePath) -> tuple[ClosedClass, ...]:
    numbers = partial(_named_floats, path=path, key="classes")

    def closed_class(facts: Any) -> ClosedClass:
        number, size, states = facts["number"], facts["size"], facts["states"]
        probability, among = numbers(facts, ["probability"])["probability"], facts["covariances"]
        counts = all(type(count) is int and 0 < count < 2**63 for count in (number, size))
        if not (counts and _is_text_list(states) and 0 <= probability <= 1):
            raise _damaged(path, "classes")
        return ClosedClass(
            number=number,
            size=size,
            states=tuple(states),
            probability=probability,
            mean=numbers(facts["mean"], names),
            variance=numbers(facts["variance"], names),
            covariances={name: numbers(row, among) for name, row in among.items()},
        )

    try:
        return tuple(map(closed_class, saved))
    except (LookupError, TypeError, AttributeError):
        raise _damaged(path, "classes") from None


def _day(saved: Any, path: FilePath) -> Day:
    keys = ("horizon", "confidence", "standard_deviation", "skewness", "shortest_horizon")
    try:
        numbers, doubts = _named_floats(saved, keys, path, "day"), saved["doubts"]
        low, high = _floats(saved["interval"], 2, path, "day")
    except (LookupError, TypeError):
        raise _damaged(path, "day") from None
    if not _is_text_list(doubts):
        raise _damaged(path, "day")
    return Day(**numbers, interval=(low, high), doubts=doubts)


def _with_sensitivities(result: Result, saved: Any, path: FilePath) -> Result:
    numbers = partial(_named_floats, path=path, key="sensitivities")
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


def _is_text_list(value: object) -> TypeGuard[list[str]]:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


def _named_floats(named: Any, names: Collection[str], path: FilePath, key: str) -> dict[str, float]:
    values = _floats([named[name] for name in names], len(names), path, key)
    return dict(zip(names, values, strict=True))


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
    if not isinstance(unresolved, dict) or not all(map(_is_text_list, unresolved.values())):
        raise _damaged(path, "too_small")
    for key, kind in ("start", str), ("closed_classes", int):
        if key in facts and type(facts[key]) is not kind:
            raise _damaged(path, key)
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
