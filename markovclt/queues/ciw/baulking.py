"""Ciw's baulking functions as tables of probabilities, by the number at the node.

A Python function can be tabulated only for finitely many numbers. So the node must have a limit,
or else fill only from outside and reach a number at which every arrival baulks.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from markovclt.errors import InputError, LimitError, brief
from markovclt.queues.ciw.objects import no_chain
from markovclt.queues.ciw.purity import outside_influence

MAX_TABLE = 10_000
_REMEDY = "Write it as a plain function of n and of constants, such as lambda n, **_: n / 10."


def baulking_tables(
    functions: Mapping[str, Any], most: int | None, *, fed_by_others: bool
) -> dict[str, list[float]]:
    """A table for each of a node's arrival streams, which are keyed by their descriptions.

    A stream that never baulks has the function None. The node holds at most `most` customers.
    """
    tables: dict[str, list[float]] = {what: [] for what in functions}
    baulkers = [what for what, function in functions.items() if function is not None]
    if not baulkers:
        return tables
    for what in baulkers:
        if influence := outside_influence(functions[what]):
            raise InputError(
                f"{what} uses {influence}, so it may depend on more than the number n at the "
                f"node, and then has no exact Markov chain. {_REMEDY}"
            )
    may_stop = not fed_by_others and len(baulkers) == len(functions)
    if most is not None or may_stop:
        for number in range(min(most or MAX_TABLE, MAX_TABLE)):
            for what in baulkers:
                tables[what].append(_chance(functions[what], number, what))
            if number + 1 == most or (may_stop and all(t[-1] == 1 for t in tables.values())):
                return {what: _without_repeats(table) for what, table in tables.items()}
    if most is not None:
        raise LimitError(
            f"{baulkers[0]} would have to be tabulated for {most:,} customers, past the limit of "
            f"{MAX_TABLE:,}. Give the node a smaller queue capacity."
        )
    why = (
        f"no number below {MAX_TABLE:,} makes every arrival baulk"
        if may_stop
        else "customers who never baulk come there too"
    )
    raise InputError(
        f"{baulkers[0]} cannot be tabulated for every n: the queue has no limit, and {why}. Give "
        "the node a queue capacity, or the network a system capacity."
    )


def _chance(function: Any, number: int, what: str) -> float:
    used: list[str] = []
    others = {name: _Unavailable(name, used) for name in ("Q", "next_ind", "next_node")}
    try:
        value = function(number, **others)
    except Exception as error:
        if not used:
            raise InputError(
                f"{what} fails for n = {number}, with {brief(error, 120)}. Ciw calls it as "
                "f(n, Q=..., next_ind=..., next_node=...). Correct it."
            ) from error
    if used:
        raise no_chain(f"{what} uses its argument {used[0]}", _REMEDY)
    if isinstance(value, np.ndarray):
        value = value[()]  # np.where gives a number as an array with no axes.
    if not isinstance(value, Real | np.bool_) or math.isnan(value):
        raise InputError(f"{what} gives {brief(value)} for n = {number}. Return a probability.")
    # Ciw compares the value with a uniform random number.
    return min(max(float(value), 0.0), 1.0)


def _without_repeats(table: list[float]) -> list[float]:
    """The last entry of a table holds for all greater numbers."""
    while len(table) > 1 and table[-1] == table[-2]:
        table.pop()
    return table


class _Unavailable:
    """Stands for the simulation, the customer or the node, and notes any use that is made of it."""

    def __init__(self, name: str, used: list[str]) -> None:
        self._name, self._used = name, used

    def __getattr__(self, attribute: str) -> NoReturn:
        self._used.append(self._name)
        raise AttributeError(attribute)

    def __repr__(self) -> str:
        self._used.append(self._name)
        return self._name
