"""Turn the ways users describe states, events and rewards into arrays over a chain."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Floats, Mask, as_floats
from markovclt.chains.data import ChainData
from markovclt.chains.events import require_events
from markovclt.errors import InputError, brief
from markovclt.expressions.parser import parse
from markovclt.expressions.program import evaluate
from markovclt.expressions.tree import Expression
from markovclt.measures import PerTransition


def state_columns(chain: ChainData, f: Any, needed: Mask | None = None) -> Floats:
    """f in each state, as a vector or a matrix with a row per state; 0 where not `needed`."""
    states = chain.states
    if isinstance(f, str):
        f = parse(f)
    if isinstance(f, Expression):
        # Looking a label up builds an index of them all, so that test comes second.
        if not states.columns and f.text in states:
            raise InputError(f"{f.text!r} is a state. For the time in it, give {{{f.text!r}: 1}}.")
        values = evaluate(f, states.columns, chain.parameters, len(states))
    elif hasattr(f, "columns"):  # a DataFrame, whose rows go by label as a Series's do
        values = np.column_stack([state_values(chain, column) for _, column in f.items()])
    elif hasattr(f, "items"):
        if not getattr(getattr(f, "index", None), "is_unique", True):
            raise InputError("f gives some state twice. Keep one value for each.")
        values = np.zeros(len(states))
        values[[states.index(label) for label, _ in f.items()]] = _scalars(
            [value for _, value in f.items()], "f"
        )
    elif callable(f):
        wanted = np.ones(len(states), dtype=bool) if needed is None else needed
        values = np.zeros(len(states))
        results = [f(label) for label, use in zip(states, wanted.tolist(), strict=True) if use]
        values[wanted] = _scalars(results, "The values of f")
    else:
        values = as_floats(f, "f")
        values = np.full(len(states), values) if values.ndim == 0 else values
    if values.ndim > 2 or len(values) != len(states):
        raise InputError(
            f"f has shape {values.shape}, but the chain has {len(states):,} states. "
            "Give a value for each, in the order of chain.states."
        )
    if needed is not None:
        values = np.where(needed, values.T, 0.0).T
    if not np.isfinite(values).all():
        first = tuple(np.argwhere(~np.isfinite(values))[0])
        problem = f"is {values[first]} in state {brief(states[first[0]])}. It must be finite."
        if isinstance(f, Expression):
            raise f.error(f"the value {problem} {f.if_undefined}")
        raise InputError(f"f {problem}")
    return values


def state_values(chain: ChainData, f: Any, needed: Mask | None = None) -> Floats:
    """f in each state, as a vector."""
    values = state_columns(chain, f, needed)
    if values.ndim != 1:
        raise InputError(f"f has shape {values.shape}. Give one number for each state.")
    return values


def state_set(chain: ChainData, given: Any) -> Mask:
    """The states meant by a label, a collection of labels, a test, or text such as "n > 5"."""
    states = chain.states
    chosen = np.zeros(len(states), dtype=bool)
    if given in states:
        chosen[states.index(given)] = True
    elif (
        callable(given)
        or (isinstance(given, str) and states.columns)
        or (isinstance(given, np.ndarray) and given.dtype == bool)
    ):
        chosen = state_values(chain, given) != 0
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        chosen[[states.index(label) for label in (given if several else [given])]] = True
    if not chosen.any():
        raise InputError(f"{brief(given)} selects no state. Name at least one.")
    return chosen


def event_mask(chain: ChainData, on: Any) -> Mask:
    """Which transitions an average's `on` selects."""
    transitions = chain.transitions
    if on is None:
        return np.ones(len(transitions), dtype=bool)
    if isinstance(on, PerTransition):
        return on.values != 0
    if callable(on):
        return np.array([bool(on(*pair)) for pair in _label_pairs(chain, slice(None))], dtype=bool)
    if_none = "Known events: none. Select transitions with on=lambda s, t: ..."
    require_events(on, transitions.events, if_none=if_none)
    return transitions.belonging_to(on)


def transition_weights(chain: ChainData, on: Any, weight: Any) -> Floats:
    """What each transition earns under `event_rate(on, weight)`."""
    chosen = event_mask(chain, on)
    if weight is None:
        return chosen.astype(float)
    earned = np.zeros(len(chosen))
    earned[chosen] = _weights_of(chain, chosen, weight)
    if not np.isfinite(earned).all():
        first = int(np.argmin(np.isfinite(earned)))
        source, target = _label_pairs(chain, [first])[0]
        raise InputError(
            f"The weight is {earned[first]} on the transition from {brief(source)} to "
            f"{brief(target)}. It must be finite."
        )
    return earned


def values_before(chain: ChainData, f: Any, chosen: Mask) -> Floats:
    """f in the source state of each chosen transition. It need not be defined elsewhere."""
    sources = chain.transitions.source[chosen]
    needed = np.zeros(len(chain.states), dtype=bool)
    needed[sources] = True
    return state_values(chain, f, needed)[sources]


def _weights_of(chain: ChainData, chosen: Mask, weight: Any) -> Floats:
    transitions, count = chain.transitions, len(chain.states)
    if isinstance(weight, PerTransition):
        if len(weight.values) != len(transitions):
            raise InputError("These transition rewards belong to another chain.")
        return weight.values[chosen]
    if isinstance(weight, Expression):
        return values_before(chain, weight, chosen)
    if isinstance(weight, Mapping):
        return _mapped_weights(chain, chosen, weight)
    if callable(weight):
        return _scalars([weight(*pair) for pair in _label_pairs(chain, chosen)], "The weights")
    table = sparse.csr_array(weight) if sparse.issparse(weight) else as_floats(weight, "weight")
    if table.shape == (count, count):
        return table[transitions.source[chosen], transitions.target[chosen]]
    if table.ndim:
        raise InputError(
            f"weight has shape {table.shape}. Give a number, a function of (source, target), "
            f"or a {count} × {count} matrix."
        )
    return table


def _mapped_weights(chain: ChainData, chosen: Mask, weight: Mapping[Any, Any]) -> Floats:
    transitions = chain.transitions
    total = np.zeros(len(transitions))
    by_pair = {}
    for key, value in zip(weight, _scalars(list(weight.values()), "weight"), strict=True):
        if isinstance(key, tuple) and len(key) == 2:
            by_pair[chain.states.index(key[0]), chain.states.index(key[1])] = value
        else:
            total += value * event_mask(chain, (key,))
    if by_pair:
        pairs = zip(transitions.source.tolist(), transitions.target.tolist(), strict=True)
        total += [by_pair.get(pair, 0.0) for pair in pairs]
    return total[chosen]


def _label_pairs(chain: ChainData, chosen: Any) -> list[tuple[Any, Any]]:
    labels, transitions = list(chain.states), chain.transitions
    pairs = zip(
        transitions.source[chosen].tolist(), transitions.target[chosen].tolist(), strict=True
    )
    return [(labels[source], labels[target]) for source, target in pairs]


def _scalars(values: list[Any], what: str) -> Floats:
    floats = as_floats(values, what)
    if floats.ndim != 1:
        raise InputError(f"{what} must be single numbers; got {brief(values[0])}.")
    return floats
