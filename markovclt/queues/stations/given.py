"""Check what users pass to the builders of networks."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, Literal, TypeVar

from markovclt._support.scalars import nonnegative
from markovclt.errors import InputError, brief, listing, suggestion
from markovclt.queues.arrivals import MarkovArrivals
from markovclt.queues.building import checked_rate
from markovclt.queues.distributions import Deterministic, PhaseType
from markovclt.queues.stations.layout import Real

Value = TypeVar("Value")
_REQUIRED: Any = object()


def names_in(given: object, what: str) -> list[str]:
    """The keys of a dict, as the text that goes into the names of parameters."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{what} must be a dict with at least one entry; got {brief(given)}.")
    for key in given:
        if not re.fullmatch(r"\w+", str(key)):
            raise InputError(
                f"{what}: name {brief(key)} with letters, digits and underscores only."
            )
    if len(set(map(str, given))) < len(given):
        raise InputError(f"{what} has two keys that print alike. Rename one.")
    return list(map(str, given))


def by_name(given: object, names: Sequence[str], what: str, noun: str) -> dict[str, Any]:
    """A dict whose keys are some of the names."""
    if given is None or (isinstance(given, Mapping) and not given):
        return {}
    for name in names_in(given, what):
        if name not in names:
            raise InputError(f"{what}: {brief(name)} is unknown. {suggestion(name, names, noun)}")
    assert isinstance(given, Mapping)
    return {str(key): value for key, value in given.items()}


def for_each(
    given: object,
    names: Sequence[str],
    what: str,
    noun: str,
    check: Callable[[Any, str], Value],
    default: Any = _REQUIRED,
) -> dict[str, Value]:
    """A checked value for each name, from one value for all or from a dict."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, check(given, what))
    values = by_name(given, names, what, noun)
    if default is _REQUIRED and (lacking := [name for name in names if name not in values]):
        raise InputError(f"{what} has no entry for {listing(lacking)}. Add one.")
    return {name: check(values.get(name, default), f"{what}[{name!r}]") for name in names}


def service_time(given: object, what: str) -> PhaseType | Real:
    if isinstance(given, Deterministic):
        raise InputError(
            f"{what} is a constant time (SCV 0), which no Markov chain has. A small SCV, which "
            "gives an Erlang time, comes close."
        )
    if isinstance(given, PhaseType):
        return given
    return checked_rate(given, f"{what}, if not a distribution, is a rate and")


def arrival_process(given: object, what: str) -> MarkovArrivals | PhaseType | Real:
    return given if isinstance(given, MarkovArrivals) else service_time(given, what)


def abandonment_rate(given: object, what: str) -> Real | None:
    """None if nobody abandons."""
    return None if given is None or nonnegative(given, what) == 0 else checked_rate(given, what)


def probability(given: object, what: str) -> Real:
    if (number := nonnegative(given, what)) > 1:
        raise InputError(f"{what} is a probability, so it cannot be {brief(given)}.")
    return given if isinstance(given, Fraction) else number


def measure_names(given: object) -> Sequence[str] | Literal["all"] | None:
    if given is None or isinstance(given, str):
        return given if given in (None, "all") else [given]
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, Mapping) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            f'measures must be a list of names, or "all"; got {brief(given)}. Add measures of '
            "your own with the model's with_measures."
        )
    return names
