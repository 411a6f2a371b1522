"""A sweep's output file, which is also its checkpoint.

It carries a fingerprint of the model, so that a sweep is never resumed with another one.
"""

from __future__ import annotations

import hashlib
import json
import os
import pickle
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from markovclt._support.atomic import write_text
from markovclt.efficiency.sweeps.results import Sweep, SweepPoint, header_of
from markovclt.errors import InputError
from markovclt.expressions.tree import Expression, Node, fold
from markovclt.io.files.text import read_bytes
from markovclt.io.modelfile.schema import ModelFile
from markovclt.io.results.json_files import strict_json
from markovclt.io.tables.csv_writer import csv_text, write_csv
from markovclt.io.tables.reader import TableStyle, read_table
from markovclt.measures import all_reward_expressions, tree_of
from markovclt.models.base import Solvable
from markovclt.models.joints import Combinations
from markovclt.models.rule_model import RuleModel
from markovclt.results import FORMAT_VERSION

_AFRESH = "Run without --resume to start again, or name another file."


class SweepFile:
    def __init__(
        self, path: str | os.PathLike[str], model: Solvable, varied: tuple[str, ...], start: Any
    ) -> None:
        self._path, self._varied, self._names = Path(path), varied, tuple(model.measures)
        self._is_json = self._path.suffix.lower() == ".json"
        self._fingerprint = fingerprint(model, varied, start)
        if not self._is_json and self._path.suffix.lower() != ".csv":
            raise InputError(f"A sweep writes a .csv or a .json file, and {path} is neither.")
        if self._path.is_dir() or not os.access(self._path.resolve().parent, os.W_OK):
            raise InputError(f"Cannot write {path}. Name a file in a folder that you may write to.")

    def write(self, sweep: Sweep) -> None:
        if self._is_json:
            write_text(
                self._path, strict_json(sweep.to_dict() | {"model": self._fingerprint}) + "\n"
            )
        else:
            rows = ([*row.values(), self._fingerprint] for row in sweep.rows())
            write_csv(self._path, [*header_of(sweep), "model"], rows)

    def finished_points(self, grid: Collection[tuple[float, ...]]) -> dict[Any, SweepPoint]:
        """The points that were solved, by their values. The grid must hold them all."""
        if not self._path.exists():
            return {}
        try:
            points = list(self._from_json() if self._is_json else self._from_csv())
        except InputError as error:
            raise InputError(f"Cannot resume. {error} {_AFRESH}") from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"Cannot resume: {self._path} is damaged, or no sweep. {_AFRESH}"
            ) from None
        known = {key: key for key in grid}
        found = {}
        for point in points:
            key = known.get(tuple(point.parameters[name] for name in self._varied))
            if key is None:
                raise InputError(
                    f"Cannot resume: {self._path} has the point {point.parameters}, which is not "
                    f"on this grid and would be lost. Include it. {_AFRESH}"
                )
            point.parameters.clear()
            point.parameters.update(zip(self._varied, key, strict=True))
            found[key] = point
        return found

    def _from_json(self) -> Iterator[SweepPoint]:
        data = json.loads(read_bytes(self._path))
        if data["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self._path} is from a newer markovclt.")
        self._require_same_model([data["model"]])
        size = len(self._names)
        for point in data["points"]:
            if point["error"] is None:
                means = np.array([point["mean"][str(name)] for name in self._names], dtype=float)
                mean = dict(zip(self._names, means.reshape(size).tolist(), strict=True))
                covariance = np.array(point["covariance"], dtype=float).reshape(size, size)
                values = {name: float(point["parameters"][name]) for name in self._varied}
                yield SweepPoint(values, mean, covariance, int(point["states"]), point["note"])

    def _from_csv(self) -> Iterator[SweepPoint]:
        header = header_of(Sweep({name: [] for name in self._varied}, self._names, []))
        style = TableStyle(decimal="point")
        table = read_table(self._path, style, expected=[*header, "model"])
        self._require_same_model(table.text(table.require("model")))
        columns = [table.require(title) for title in header]
        count, size = len(self._varied), len(self._names)
        values = np.column_stack([table.numbers(column) for column in columns[:count]])
        numbers = np.column_stack([table.numbers(c, missing=True) for c in columns[count + 1 : -2]])
        measures, notes = table.text(columns[count]), table.text(columns[-2])
        rows: dict[tuple[float, ...], dict[str, int]] = {}
        # A solved point has a number of states. It lacks another number only if a note says why.
        known, noted = np.isfinite(numbers), np.array(list(map(bool, notes)), dtype=bool)
        for row in np.flatnonzero(known.all(axis=1) | (known[:, -1] & noted)).tolist():
            rows.setdefault(tuple(values[row].tolist()), {})[measures[row]] = row
        for key, by_name in rows.items():
            own = [by_name.get(str(name).strip(), -1) for name in self._names]
            if min(own) >= 0:
                yield SweepPoint(
                    dict(zip(self._varied, key, strict=True)),
                    dict(zip(self._names, numbers[own, 0].tolist(), strict=True)),
                    numbers[own, 2 : 2 + size],
                    int(numbers[own[0], -1]),
                    notes[own[0]],
                )

    def _require_same_model(self, fingerprints: list[str]) -> None:
        if set(fingerprints) != {self._fingerprint}:
            raise InputError(
                f"{self._path} is from another model, other measures or other settings "
                "(or its measures hold Python functions, which cannot be compared)."
            )


def sweep_csv(sweep: Sweep) -> str:
    return csv_text(header_of(sweep), (list(row.values()) for row in sweep.rows()))


def fingerprint(model: Solvable, varied: tuple[str, ...], start: Any = None) -> str:
    """A digest of all that decides the numbers at a point, but for the varied parameters."""
    rule_set = model.rule_set
    rules = rule_set.combinations.factors
    parts: list[object] = [
        sorted(varied),
        sorted((name, e.text) for name, e in model.definitions.items() if name not in varied),
        [(name, initial.text) for name, initial in rule_set.variables.items()],
        [(r.events, list(r.next), [e.text for e in r.expressions]) for r in rules],
        [(name, fold(tree_of(m), _leaf_digest, _digest)) for name, m in model.measures.items()],
        (rule_set.unbounded, model.closed_class),
    ]
    # Saved sweeps hold this digest, so a new part is added only where a model uses it.
    if rule_set.discrete:
        parts.append("discrete")
    if isinstance(rule_set.rules, Combinations):
        parts.append(_beyond_the_text(model))
    if rule_set.structural:
        parts.append(_at_other_sizes(model))
    if start is not None:
        parts.append(("start", start.tolist() if isinstance(start, np.ndarray) else start))
    # The letter keeps a spreadsheet from reading the digest as a number.
    return "m" + _digest(parts)[:11]


def _at_other_sizes(model: Solvable) -> object:
    """What the rules and measures are written from, since two may agree at this size alone."""
    front_end = model.front_end if isinstance(model, RuleModel) else None
    tables = front_end.document if isinstance(front_end, ModelFile) else {}
    added = [
        (name, given if isinstance(given, str) else fold(tree_of(given), _leaf_digest, _digest))
        for measures in model.added
        for name, given in measures.items()
    ]
    return [value for key, value in tables.items() if key not in ("title", "parameters")], added


def _beyond_the_text(model: Solvable) -> object:
    """How the rules combine, and their trees: formulas and renaming leave the text as it was."""
    rule_set, combined = model.rule_set, model.rule_set.combinations
    expressions = [
        *(expression for rule in combined.factors for expression in rule.expressions),
        *rule_set.start_expressions,
        *rule_set.range_ends,
        *all_reward_expressions(model.measures.values()),
    ]
    shape = [[len(part) for part in joint.parts] for joint in combined.joints]
    return combined.drawn, shape, [fold(e.root, repr, _digest) for e in expressions]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _leaf_digest(node: Node) -> str:
    def content(part: object) -> object:
        if isinstance(part, Expression):
            return part.text
        # What a function computes cannot be read off it, so it matches nothing.
        if callable(part):
            return os.urandom(8)
        return part if part is None or isinstance(part, str | tuple) else pickle.dumps(part)

    return _digest(type(node).__name__, [content(part) for part in vars(node).values()])
