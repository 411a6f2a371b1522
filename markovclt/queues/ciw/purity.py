"""Decide whether a Python function gives the same value whenever it has the same arguments.

Calling it cannot show that: it may read a clock, or draw a random number once in a million calls.
So its code is read, and all that it refers to must be *plain*: data, mathematics, or another such
function.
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
_READING_METHODS = {"get", "index", "count", "keys", "values", "items", "size", "shape", "sum"}
_BUILTINS = (
    "abs all any bool dict enumerate float int len list max min pow range round sum tuple zip"
)
_MATHEMATICS = [
    *(getattr(builtins, name) for name in _BUILTINS.split()),
    *(value for name, value in vars(math).items() if not name.startswith("_")),
    *(np.array, np.clip, np.interp, np.where),
]


def outside_influence(function: Any) -> str | None:
    """The name of something that is not plain and that the function uses, if there is any."""
    name = getattr(function, "__name__", type(function).__name__)
    return next(_influences(function, name, set(), {}), None)


def _influences(value: Any, name: str, attributes: set[str], seen: dict[Any, Any]) -> Iterator[str]:
    """`attributes` are those that the code which refers to the value may ask it for."""
    visit = (id(value), None if isinstance(value, FunctionType) else frozenset(attributes))
    if visit in seen or value is None or isinstance(value, Number | str | range | np.ufunc):
        return
    seen[visit] = value  # Keeping the value keeps its id from being used again.
    if any(value is known for known in _MATHEMATICS):
        return
    parts: list[tuple[str, Any]] = []
    if isinstance(value, FunctionType):
        yield from _function_influences(value, seen)
    elif type(value) is functools.partial:
        parts = [(name, part) for part in (value.func, *value.args, *value.keywords.values())]
    elif type(value) in (list, tuple, set, frozenset, dict, np.ndarray):
        asked = sorted(attributes - _READING_METHODS)
        yield from (f"{name}.{method}" for method in asked if hasattr(value, method))
        items = value.values() if isinstance(value, dict) else getattr(value, "flat", value)
        parts = [(name, item) for item in items]
    elif isinstance(value, ModuleType) or _holds_settings(value):
        # A property is found on the class, where it is not plain.
        holders = {key: type(value) for key in attributes if hasattr(type(value), key)}
        holders |= dict.fromkeys(attributes & set(getattr(value, "__dict__", ())), value)
        holders |= {key: value for key in attributes - set(holders) if hasattr(value, key)}
        parts = [(f"{name}.{key}", getattr(holders[key], key)) for key in sorted(holders)]
    else:
        yield name
    for part_name, part in parts:
        yield from _influences(part, part_name, attributes, seen)


def _holds_settings(value: Any) -> bool:
    settings = isinstance(value, SimpleNamespace | argparse.Namespace)
    return (settings or dataclasses.is_dataclass(value)) and not callable(value)


def _function_influences(function: FunctionType, seen: dict[Any, Any]) -> Iterator[str]:
    code = function.__code__
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    used = {name: cell.cell_contents for name, cell in cells}
    arguments = reversed(code.co_varnames[: code.co_argcount])
    used |= dict(zip(arguments, reversed(function.__defaults__ or ()), strict=False))
    used |= function.__kwdefaults__ or {}
    attributes = set()
    for step in _instructions(code):
        changes_a_cell = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        if step.opname in _CHANGES or changes_a_cell:
            yield "an assignment to something outside it"
        elif step.opname == "IMPORT_NAME":
            yield f"import {step.argval}"
        elif step.opname == "LOAD_GLOBAL":
            built_in = getattr(builtins, step.argval, None)
            used[step.argval] = function.__globals__.get(step.argval, built_in)
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            attributes.add(step.argval)
    for name, value in used.items():
        yield from _influences(value, name, attributes, seen)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
