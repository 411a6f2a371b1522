"""Collect transitions given one at a time: as rows, or by a rule applied to each state."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from markovclt._support.progress import progress
from markovclt.chains.events import event_tuple
from markovclt.chains.states import States
from markovclt.chains.transitions import Transitions
from markovclt.errors import InputError, LimitError, brief

_NAN_LABEL = "A state label is NaN. Fill in the missing label."


class Collector:
    """Numbers states and events by first appearance. Rates are kept as they were given."""

    def __init__(self) -> None:
        self.labels: list[Hashable] = []
        self.source: list[int] = []
        self.target: list[int] = []
        self.rate: list[Any] = []
        self.kind: list[int] = []
        self.kinds: dict[tuple[Hashable, ...], int] = {}
        self._positions: dict[Hashable, int] = {}

    def add_rows(self, rows: Iterable[Any]) -> None:
        """Add (source, target, rate[, events]) rows."""
        if hasattr(rows, "itertuples"):
            rows = rows.itertuples(index=False)
        if not isinstance(rows, Iterable):
            raise InputError(f"Expected rows of (source, target, rate); got {brief(rows)}.")
        for number, row in enumerate(rows, 1):
            if not _has_length(row, 3, 4):
                raise InputError(
                    f"Transition {number} is {brief(row)}. Each must be (source, target, rate) "
                    "or (source, target, rate, event)."
                )
            source = self._position(row[0])
            self._position(row[1])
            self._add(source, *row[1:])
        if not self.labels:
            raise InputError("There are no transitions, so the chain is empty. Give at least one.")

    def explore(
        self, initial: Hashable, step: Callable[[Any], Iterable[Any] | None], max_states: int
    ) -> None:
        """Add all that `step` yields, as (target, rate[, events]), from each reachable state."""
        if not callable(step):
            raise InputError(f"step must be a function of a state; got {brief(step)}.")
        self._position(initial)
        # An endless chain is refused only after millions of moves, so the usual move costs no call.
        labels, position_of = self.labels, self._positions.setdefault
        sources, targets, rates, kinds = self.source, self.target, self.rate, self.kind
        kind_of: dict[Any, int] = {}
        found = len(labels)
        with progress("Exploring states") as report:
            for source, label in enumerate(labels):  # grows as states are found
                for move in step(label) or ():
                    size = len(move) if type(move) is tuple or _has_length(move, 2, 3) else 0
                    if size == 3:
                        target, rate, events = move
                    elif size == 2:
                        (target, rate), events = move, None
                    else:
                        raise InputError(
                            f"step({brief(label)}) gave {brief(move)}. It must yield "
                            "(target, rate) or (target, rate, event)."
                        )
                    try:
                        kind = kind_of[events]
                    except KeyError:
                        kind = kind_of[events] = self._kind(events)
                    except TypeError:
                        kind = self._kind(events)
                    if (type(rate) is float or not isinstance(rate, np.ndarray)) and rate == 0:
                        continue
                    try:
                        position = position_of(target, found)
                    except TypeError:
                        raise _unhashable(target) from None
                    if position == found:
                        if target != target:
                            raise InputError(_NAN_LABEL)
                        labels.append(target)
                        found += 1
                        if found > max_states:
                            raise _too_many(max_states, target)
                    sources.append(source)
                    targets.append(position)
                    rates.append(rate)
                    kinds.append(kind)
                if source % 4096 == 0:
                    report(source)

    def finish(self) -> tuple[States, Transitions]:
        """The states and transitions, with every rate checked and converted to a float."""
        plain = set(map(type, self.rate)) <= {int, float, np.float64, np.int64}
        transitions = Transitions(
            np.array(self.source, dtype=np.int32),
            np.array(self.target, dtype=np.int32),
            np.array([self._checked_rate(k) for k in range(len(self.rate))], dtype=float),
            np.array(self.kind, dtype=np.int32),
            tuple(self.kinds),
            None if plain else np.array(self.rate, dtype=object),
        )
        return States(tuple(self.labels)), transitions

    def _position(self, label: Hashable) -> int:
        try:
            position = self._positions.setdefault(label, len(self.labels))
        except TypeError:
            raise _unhashable(label) from None
        if position == len(self.labels):
            if label != label:
                raise InputError(_NAN_LABEL)
            self.labels.append(label)
        return position

    def _kind(self, events: Any) -> int:
        try:
            return self.kinds.setdefault(event_tuple(events), len(self.kinds))
        except TypeError:
            raise InputError(
                f"Events must be names or tuples of names; got {brief(events)}."
            ) from None

    def _add(self, source: int, target: Hashable, rate: Any, events: Any = None) -> None:
        kind = self._kind(events)
        if isinstance(rate, np.ndarray) or rate != 0:
            self.source.append(source)
            self.target.append(self._position(target))
            self.rate.append(rate)
            self.kind.append(kind)

    def _checked_rate(self, k: int) -> float:
        given = self.rate[k]
        try:
            rate = math.nan if isinstance(given, str | bytes | complex) else float(given)
        except (TypeError, ValueError, OverflowError):
            rate = math.nan
        if not 0 < rate < math.inf:
            source, target = self.labels[self.source[k]], self.labels[self.target[k]]
            raise InputError(
                f"The transition from {brief(source)} to {brief(target)} has "
                f"{'the negative ' if rate < 0 else ''}rate {brief(given)}. "
                "A rate must be a finite number, zero or more."
            )
        return rate


def _has_length(row: Any, least: int, most: int) -> bool:
    return isinstance(row, tuple | list | np.ndarray) and least <= len(row) <= most


def _unhashable(label: object) -> InputError:
    return InputError(f"The state {brief(label)} is not hashable. Use a tuple in place of a list.")


def _too_many(max_states: int, latest: Hashable) -> LimitError:
    return LimitError(
        f"The rules reach more than {max_states:,} states, most recently {brief(latest)}. If the "
        "state space never ends, write a model file that lists the variables with no limit, as in "
        'unbounded = ["n"], or use a ready-made queue from markovclt.queues, or give it a '
        "capacity. If it is only large, raise max_states."
    )
