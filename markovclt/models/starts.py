"""Where a run starts: a state, values of variables, a distribution, or one of two words.

`INITIAL` is the model's own initial state, and `STATIONARY` is steady state. A state that has
either word as its label wins.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from markovclt._support.arrays import Floats, as_floats
from markovclt.chains.data import ChainData
from markovclt.errors import InputError, brief, suggestion
from markovclt.expressions.lists import canonical, entries_of, flattened, split_at_commas
from markovclt.expressions.parser import as_expression
from markovclt.expressions.tree import Expression

INITIAL = "initial"
STATIONARY = "stationary"
STATIONARY_LAW = "the stationary distribution"


def is_initial(start: Any) -> bool:
    return isinstance(start, str) and start == INITIAL


def variable_values(variables: Collection[str], start: Any) -> dict[str, Expression] | None:
    """The start as values of variables, if it is given that way."""
    if isinstance(start, str) and start != STATIONARY:
        start = _assignments(variables, start)
    elif isinstance(start, int | np.integer | tuple):
        values = start if isinstance(start, tuple) else (start,)
        if len(values) != len(variables):
            raise InputError(
                f"The start {brief(start)} needs a value for each of {', '.join(variables)}."
            )
        start = dict(zip(variables, values, strict=True))
    if not isinstance(start, Mapping) or not all(isinstance(key, str) for key in start):
        return None
    entries = (_entries(canonical(name), value, variables) for name, value in start.items())
    start = {name: value for found in entries for name, value in found.items()}
    for name in start:
        if name not in variables:
            advice = suggestion(name, variables, "variables")
            raise InputError(f"The start names {brief(name)}, which is not a variable. {advice}")
    return {name: as_expression(value, "The start") for name, value in start.items()}


def _entries(name: str, given: Any, variables: Collection[str]) -> dict[str, Any]:
    """A list gives all the entries of an array, whatever their indices."""
    array = entries_of(name, variables)
    if not array:
        return {name: given}
    values = flattened(name, given, "The start")
    if len(values) != len(array) or name in values:
        raise InputError(
            f"The start: {name} is an array of {len(array)}. Give a list of as many values, or "
            f"name an entry, as in {array[0]}=1."
        )
    return dict(zip(array, values.values(), strict=True))


def _assignments(variables: Collection[str], text: str) -> dict[str, str]:
    """Read "n=5, m=0"; or just "5", if there is one variable."""
    first = next(iter(variables))
    if len(variables) == 1 and "," not in text and "=" not in text:
        return {first: text}
    items = [item.partition("=") for item in split_at_commas(text.strip("() ")) or [""]]
    assigned = {name.strip(): value for name, _, value in items}
    if len(assigned) < len(items) or not all(equals for _, equals, _ in items):
        raise InputError(
            f"The start must be '{INITIAL}' or '{STATIONARY}', or give each variable at most "
            f"once, as in {first}=5 (separate several with commas)."
        )
    return assigned


def in_state(chain: ChainData, position: int) -> tuple[Floats, str]:
    chances = np.zeros(len(chain.states))
    chances[position] = 1.0
    return chances, f"state {brief(chain.states[position])}"


def start_distribution(chain: ChainData, start: Any) -> tuple[Floats, str]:
    states = chain.states
    if start in states:
        return in_state(chain, states.index(start))
    if isinstance(start, str):
        if start == STATIONARY:
            return chain.factorization.stationary, STATIONARY_LAW
        bare = start.replace(" ", "").strip("()")
        alike = [k for k, s in enumerate(states) if str(s).replace(" ", "").strip("()") == bare]
        return in_state(chain, alike[0] if len(alike) == 1 else states.index(start))
    if isinstance(start, Mapping):
        chances = np.zeros(len(states))
        chances[[states.index(label) for label in start]] = as_floats([*start.values()], "start")
    elif isinstance(start, list | np.ndarray):
        chances = as_floats(start, "start")
    else:
        return in_state(chain, states.index(start))
    if chances.shape != (len(states),) or not (chances >= 0).all() or abs(chances.sum() - 1) > 1e-9:
        raise InputError(
            f"A starting distribution needs {len(states):,} probabilities that sum to 1; "
            f"got {brief(start)}."
        )
    return chances / chances.sum(), "the given distribution"
