"""The one step that decides how a model with rules is solved."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

from markovclt.measures import Measure
from markovclt.models.long_run import FiniteLongRun, LongRun
from markovclt.models.state_space import StateSpace

Method: TypeAlias = Callable[[StateSpace, Mapping[str, Measure]], LongRun | None]
"""A way of solving. It gives None for a model that it does not suit, and the next is tried."""


def list_every_state(space: StateSpace, measures: Mapping[str, Measure]) -> LongRun | None:
    return None if space.rule_set.unbounded else FiniteLongRun(space.chain({}), measures)


# A finite model loads none of the code for infinite ones.
def solve_exactly(space: StateSpace, measures: Mapping[str, Measure]) -> LongRun | None:
    from markovclt.models.infinite import exactly

    return exactly.solve_exactly(space, measures)


def truncate(space: StateSpace, measures: Mapping[str, Measure]) -> LongRun:
    from markovclt.models.infinite import exactly

    return exactly.truncate(space, measures)


METHODS: tuple[Method, ...] = (list_every_state, solve_exactly, truncate)


def find_long_run(space: StateSpace, measures: Mapping[str, Measure]) -> LongRun:
    attempts = (method(space, measures) for method in METHODS)
    return next(found for found in attempts if found is not None)
