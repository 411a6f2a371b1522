"""The one step that decides how a model with rules is solved."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeAlias

from markovclt.chains.data import as_option
from markovclt.errors import InputError, LimitError, ReducibleChainError
from markovclt.measures import Measure
from markovclt.models.long_run import FiniteLongRun, LongRun
from markovclt.models.state_space import StateSpace

_MOST_LISTED = 1_000_000  # states of a model with unbounded variables

Method: TypeAlias = Callable[[StateSpace, Mapping[str, Measure]], LongRun | None]
"""A way of solving. It gives None for a model that it does not suit, and the next is tried."""


def list_every_state(space: StateSpace, measures: Mapping[str, Measure]) -> LongRun | None:
    if not space.rule_set.unbounded:
        return FiniteLongRun(space.chain({}), measures)
    # A class keeps the number that it has in the whole chain, which a truncation could change.
    return None if space.closed_class is None else _if_finite(space, measures)


# A finite model loads none of the code for infinite ones.
def solve_exactly(space: StateSpace, measures: Mapping[str, Measure]) -> LongRun | None:
    from markovclt.models.infinite import exactly

    return exactly.solve_exactly(space, measures)


def truncate(space: StateSpace, measures: Mapping[str, Measure]) -> LongRun:
    from markovclt.models.infinite import exactly

    return exactly.truncate(space, measures)


METHODS: tuple[Method, ...] = (list_every_state, solve_exactly, truncate)


def find_long_run(space: StateSpace, measures: Mapping[str, Measure]) -> LongRun:
    rule_set = space.rule_set
    if rule_set.unbounded and (starts := len(rule_set.initial_states(space.parameters))) > 1:
        if listed := _if_finite(space, measures):
            return listed
        raise ReducibleChainError(
            f"{space.name} has {starts:,} initial states and infinitely many others, so it is not "
            f"known whether its long run depends on where it starts. Choose one, as in --start "
            f"{as_option(space.initial)}."
        )
    attempts = (method(space, measures) for method in METHODS)
    try:
        return next(found for found in attempts if found is not None)
    except ReducibleChainError as error:
        if listed := _if_finite(space, measures):
            return listed
        raise ReducibleChainError(
            f"{space.name} has several closed classes, so its long run depends on where it starts: "
            f"{error.classes}. It also has infinitely many states, or more than "
            f"{_most_listed(space):,}, so the chance of each cannot be found. Give "
            f"{', '.join(space.rule_set.unbounded)} a capacity in place of being unbounded, and "
            "then use markovclt solve --start initial. Or restrict it to one class, with "
            "--closed-class NUMBER.",
            error.classes,
        ) from None


def _if_finite(space: StateSpace, measures: Mapping[str, Measure]) -> LongRun | None:
    """Variables that are declared unbounded may still take only a few values."""
    try:
        whole = replace(space, max_states=_most_listed(space)).explored({})
    except (InputError, LimitError):
        return None
    return FiniteLongRun(whole.on_class(space.closed_class), measures)


def _most_listed(space: StateSpace) -> int:
    return min(space.max_states, _MOST_LISTED)
