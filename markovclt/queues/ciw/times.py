"""Ciw's distributions of times as phase-type distributions, or as rates where they are exponential.

Mixtures, sums and constant multiples of phase-type times are phase-type too.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csgraph

from markovclt._support.arrays import Floats, as_floats
from markovclt._support.scalars import positive
from markovclt.errors import InputError, LimitError
from markovclt.queues.ciw.objects import (
    ciw_name,
    kind_of,
    mixed_parts,
    no_chain,
    part_of,
    probabilities,
)
from markovclt.queues.distributions import MAX_PHASES, PhaseType

_BY_MATRIX = ("PhaseType", "Erlang", "HyperExponential", "HyperErlang", "Coxian")
_KINDS = (
    *_BY_MATRIX,
    *("Exponential", "Gamma", "Weibull", "MixtureDistribution", "CombinedDistribution"),
)
_REMEDY = (
    "Check the study with Exponential, Erlang, HyperExponential, HyperErlang, Coxian or PhaseType "
    "in its place."
)


def read_time(distribution: Any, what: str) -> PhaseType | float:
    time = _phase_type(distribution, what)
    # A time that ends at the same rate from every phase is exponential.
    return float(time.exit_rates[0]) if np.ptp(time.exit_rates) == 0 else time


def read_interarrival(distribution: Any, what: str) -> PhaseType | float:
    """The same time, always starting in one phase, so that one state stands for Ciw's start.

    Seen at the ticks of a clock whose rate Λ is that of the fastest phase, the phases move by the
    matrix I + T/Λ. The new first phase is the wait for the first tick.
    """
    time = read_time(distribution, what)
    if not isinstance(time, PhaseType) or np.count_nonzero(time.initial) == 1:
        return time
    phases, clock = len(time.initial), -time.generator.diagonal().min()
    generator = block_diag(-clock, time.generator)
    generator[0, 1:] = time.initial @ (clock * np.eye(phases) + time.generator)
    return _reachable(np.eye(phases + 1)[0], generator, what)


def read_patience(distribution: Any, what: str) -> float | None:
    if distribution is None:
        return None
    remedy = "Check the study with an Exponential in its place."
    kind = kind_of(distribution, _KINDS, what, remedy)
    rate = read_time(distribution, what)
    if isinstance(rate, PhaseType):
        raise no_chain(f"{what} is {kind}, not exponential", remedy)
    return rate


def _phase_type(time: Any, what: str) -> PhaseType:
    kind = kind_of(time, _KINDS, what, _REMEDY)
    if kind in _BY_MATRIX:
        return _absorption(time, what)
    if kind == "Exponential":
        return _erlang(1, positive(time.rate, f"{what}: the rate"), what)
    if kind == "MixtureDistribution":
        return _mixture(time, what)
    if kind == "CombinedDistribution":
        return _combination(time, what)
    shape = positive(time.shape, f"{what}: the shape")
    if shape != 1 and (kind == "Weibull" or not shape.is_integer()):
        needed = "1" if kind == "Weibull" else "a whole number"
        raise no_chain(f"{what} is {kind} of shape {shape}", f"Its shape must be {needed}.")
    return _erlang(int(shape), 1 / positive(time.scale, f"{what}: the scale"), what)


def _erlang(phases: int, rate: float, what: str) -> PhaseType:
    _require_few(phases, what)
    return PhaseType(np.eye(phases)[0], rate * (np.eye(phases, k=1) - np.eye(phases)))


def _absorption(time: Any, what: str) -> PhaseType:
    """Ciw's matrix ends with the absorbing state, and its samples ignore the diagonal."""
    _require_few(len(time.initial_state) - 1, what)
    *initial, at_once = probabilities(time.initial_state, what)
    if at_once:
        raise no_chain(
            f"{what} is 0 with probability {at_once:g}", "Let it start in a transient state."
        )
    rates = as_floats(time.absorbing_matrix, what)[:-1].copy()
    np.fill_diagonal(rates, 0)
    return _reachable(np.array(initial), rates[:, :-1] - np.diag(rates.sum(axis=1)), what)


def _reachable(initial: Floats, generator: Floats, what: str) -> PhaseType:
    steps = csgraph.dijkstra(generator > 0, indices=np.flatnonzero(initial), min_only=True)
    used = np.isfinite(steps)
    try:
        return PhaseType(initial[used], generator[np.ix_(used, used)])
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def _mixture(time: Any, what: str) -> PhaseType:
    parts = [(p, _phase_type(part, part_of(what))) for p, part in mixed_parts(time, what)]
    generator = _side_by_side([part for _, part in parts], what)
    return PhaseType(np.concatenate([p * part.initial for p, part in parts]), generator)


def _combination(time: Any, what: str) -> PhaseType:
    left, right, inner = time.d1, time.d2, part_of(what)
    if time.operator is operator.add:
        first, second = _phase_type(left, inner), _phase_type(right, inner)
        generator, split = _side_by_side([first, second], what), len(first.initial)
        generator[:split, split:] = np.outer(first.exit_rates, second.initial)
        return PhaseType(np.append(first.initial, 0 * second.initial), generator)
    if time.operator is operator.mul and ciw_name(type(left)) == "Deterministic":
        left, right = right, left
    if time.operator not in (operator.mul, operator.truediv):
        raise no_chain(f"{what} combines distributions by other means than +, * and /", _REMEDY)
    kind_of(right, ["Deterministic"], inner, "A factor or a divisor must be Deterministic.")
    stretch = time.operator(1, positive(right.value, f"{what}: the factor"))
    plain = _phase_type(left, inner)
    return PhaseType(plain.initial, plain.generator / stretch)


def _side_by_side(parts: list[PhaseType], what: str) -> Floats:
    _require_few(sum(len(part.initial) for part in parts), what)
    return np.asarray(block_diag(*(part.generator for part in parts)))


def _require_few(phases: int, what: str) -> None:
    if phases > MAX_PHASES:
        raise LimitError(f"{what} has more than {MAX_PHASES:,} phases. Use fewer.")
