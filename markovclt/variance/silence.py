"""Measures that come to 0: because what they count never happens, or is too rare to resolve."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from markovclt._support.arrays import SMALLEST, Floats, Mask
from markovclt.errors import brief, listing
from markovclt.expressions.operators import CONDITIONS
from markovclt.expressions.tree import Apply, Expression
from markovclt.measures import EventRate, TimeAverage
from markovclt.variance.expansion import Expansion
from markovclt.variance.functionals import Functional
from markovclt.variance.rewards import event_mask

_MOST_SENTENCES = 3


def silence_warnings(expansion: Expansion, unseen: Collection[int]) -> list[str]:
    """A sentence for each event that never happens, and each condition that never holds.

    The `unseen` functionals earn nothing on the chain, but may in states that it leaves out.
    """
    users: dict[str, dict[str, None]] = {}
    for k, name in enumerate(expansion.names):
        for functional in expansion.functionals_of(k):
            position = functional.position
            if not (expansion.mean[position] or position in unseen or expansion.earns(functional)):
                for absence in _absences(expansion, functional):
                    users.setdefault(absence, {})[name] = None
    if len(users) > _MOST_SENTENCES:
        names = {name: None for names in users.values() for name in names}
        return [
            f"The events or conditions in {listing(names)} never occur in the long run, so they "
            "count 0. That is to be expected of a model that comes to an end."
        ]
    return [
        f"{absence} in the long run, so it counts 0 in {listing(names)}. If that is not meant, "
        "check the conditions and parameters."
        for absence, names in users.items()
    ]


def too_small(
    expansion: Expansion, variance: Floats, variance_error: Floats, unseen: Collection[int]
) -> tuple[Mask, Mask]:
    """Which measures' means, and which variances, came to 0 only for want of range."""
    means, variances = np.zeros((2, len(variance)), dtype=bool)
    for k, jet in enumerate(expansion.jets):
        no_mean, no_variance = abs(jet.value) < SMALLEST, abs(variance[k]) < SMALLEST
        if not (no_mean or no_variance):
            continue
        parts = expansion.functionals_of(k)
        faint = any(f.position in unseen or _underflows(expansion, f) for f in parts)
        means[k] = no_mean and faint
        # A variance whose terms cancel is left with an error, and one that underflows is not.
        variances[k] = no_variance and (
            faint
            or (
                variance_error[k] < SMALLEST
                and any(jet.gradient[f.position] and expansion.varies(f) for f in parts)
            )
        )
    return means, variances


def _underflows(expansion: Expansion, functional: Functional) -> bool:
    k = functional.position
    vanishes = abs(expansion.mean[k]) < SMALLEST and expansion.mean_error[k] < 1e10 * SMALLEST
    return bool(vanishes and expansion.earns(functional))


def _absences(expansion: Expansion, functional: Functional) -> list[str]:
    """Why the functional earns nothing, unless that is because its rewards are 0."""
    origin, chain = functional.origin, expansion.chain
    if isinstance(origin, TimeAverage) and _is_condition(origin.f):
        return [f"The condition {brief(origin.f.text)} never holds"]
    if not isinstance(origin, EventRate) or origin.on is None:
        return []
    sources = chain.transitions.source[event_mask(chain, origin.on)]
    if origin.weight is not None and chain.recurrent[sources].any():
        return []
    event = f"event {listing(origin.on)}" if isinstance(origin.on, tuple) else "selected event"
    return [f"The {event} never happens"]


def _is_condition(f: object) -> bool:
    return isinstance(f, Expression) and isinstance(f.root, Apply) and f.root.operator in CONDITIONS
