"""Decide whether a Python function gives the same value whenever it has the same arguments.

Calling it cannot show that: it may read a clock, or draw a random number once in a million calls.
So its code is read, and all that it refers to must be *plain*: data, mathematics, or another such
function. This guards against oversights. It is no defence against code that is written to deceive.
"""

from __future__ import annotations

import argparse
import builtins
import dataclasses
import dis
import functools
import math
from collections.abc import Iterator
from numbers import Number
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_CHANGES = {"STORE_GLOBAL", "STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR"}
_READING_METHODS = {"get", "index", "count", "keys", "values", "items", "size", "sum", "clip"}
_MATHEMATICS = [
    *(abs, all, any, bool, dict, enumerate, float, int, len, list, max, min, pow, range, round),
    *(sorted, sum, tuple, zip, np.array, np.clip, np.interp, np.size, np.sum, np.where),
    *(value for name, value in vars(math).items() if not name.startswith("_")),
]


def outside_influence(function: Any) -> str | None:
    """Words for something that is not plain and that the function uses, if there is any."""
    attributes: set[str] = set()
    while True:
        # One function may pass an object to another, which alone names its attributes.
        known = len(attributes)
        found = _Search(attributes).influences(function, f"a {type(function).__name__} object")
        if (influence := next(found, None)) or len(attributes) == known:
            return influence


class _Search:
    """It adds to `attributes` all those that the code which it reads asks of any object."""

    def __init__(self, attributes: set[str]) -> None:
        self._attributes = attributes
        self._seen: dict[int, Any] = {}  # Keeping a value keeps its id from being used again.

    def influences(self, value: Any, name: str) -> Iterator[str]:
        if id(value) in self._seen or _is_plain_itself(value):
            return
        self._seen[id(value)] = value
        parts: list[tuple[str, Any]] = []
        if isinstance(value, FunctionType):
            yield from self._in_function(value)
        elif type(value) is functools.partial:
            parts = [(name, part) for part in (value.func, *value.args)]
            parts += value.keywords.items()
        elif type(value) in (list, tuple, set, frozenset, dict, np.ndarray):
            methods = sorted(self._attributes - _READING_METHODS)
            yield from (f"{name}.{method}" for method in methods if hasattr(value, method))
            items = value.values() if isinstance(value, dict) else getattr(value, "flat", value)
            parts = [(name, item) for item in items]
        elif isinstance(value, ModuleType) or _holds_settings(value):
            for key in sorted(self._attributes):
                if isinstance(getattr(type(value), key, None), property):
                    yield f"{name}.{key}"
                elif hasattr(value, key):
                    parts.append((f"{name}.{key}", getattr(value, key)))
        else:
            yield name
        for part_name, part in parts:
            yield from self.influences(part, part_name)

    def _in_function(self, function: FunctionType) -> Iterator[str]:
        code = function.__code__
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        used = [(name, cell.cell_contents) for name, cell in cells]
        arguments = reversed(code.co_varnames[: code.co_argcount])
        used += zip(arguments, reversed(function.__defaults__ or ()), strict=False)
        used += [*(function.__kwdefaults__ or {}).items(), *vars(function).items()]
        for step in _instructions(code):
            changes_a_cell = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
            if step.opname in _CHANGES or changes_a_cell:
                yield "an assignment to an item, an attribute or an outer variable"
            elif step.opname == "IMPORT_NAME":
                yield f"import {step.argval}"
            elif step.opname == "LOAD_GLOBAL":
                built_in = getattr(builtins, step.argval, None)
                used.append((step.argval, function.__globals__.get(step.argval, built_in)))
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                self._attributes.add(step.argval)
        for name, value in used:
            yield from self.influences(value, name)


def _is_plain_itself(value: Any) -> bool:
    constant = value is None or isinstance(value, Number | np.bool_ | str | range | np.ufunc)
    return constant or any(value is known for known in _MATHEMATICS)


def _holds_settings(value: Any) -> bool:
    settings = isinstance(value, SimpleNamespace | argparse.Namespace)
    return (settings or dataclasses.is_dataclass(value)) and not callable(value)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
