"""The loops that move a state about: by simulation, by leaps along the drift, and by steering.

A variable is large if it is unbounded and far from zero. A burst is a short simulation that sums
each variable's mean drift over time, and so averages over the phases and the small variables.
Where these seldom change, a burst freezes the large variables and skips the events of theirs alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovclt._support.arrays import Floats, Indices, Mask
from markovclt._support.kernels import kernel
from markovclt.expressions.machine import MACHINE_HELPERS, run_expression
from markovclt.models.infinite.evidence.switches import FARTHEST_LEVEL

SMALL = 20
SLACK = 6  # how near its target an unbounded variable must be steered

_SELDOM = 0.1  # as a share of all events
_LEAP = 0.25  # the most that a leap changes a variable, as a share of its value
_FIRST_LEAP = 0.02  # less, so as not to leap out of a narrow basin
_BURST = 40
_CHECK = 40  # leaps between looks at whether the state has settled
_PATIENCE = 600  # steps of steering without getting nearer
_GREED = 4.0


class Machine(NamedTuple):
    """The rules' code, and room to work in.

    `rates` and `jumps` are those of the last state. `usage` has two sums for each rule that upsets
    the averaging, by changing a small variable or much of a large one: the time for which it
    applied, and the number of times it was expected to fire.
    """

    code: Indices
    spans: Indices
    registers: Floats
    assigned: Indices
    first: Indices
    unbounded: Mask
    large: Mask
    rates: Floats
    jumps: Floats
    weights: Floats
    usage: Floats
    seed: Indices


def _apply_rules(m: Machine, state: Floats) -> bool:
    """Fill in the rates and jumps, and say whether they make sense in this state."""
    for v in range(len(state)):
        m.registers[v] = state[v]
    for rule in range(len(m.rates)):
        guard = run_expression(m.code, m.spans, m.first[rule], m.registers)
        rate = run_expression(m.code, m.spans, m.first[rule] + 1, m.registers) if guard else 0.0
        if guard != guard or not 0 <= rate < 1e200:
            return False
        m.rates[rule] = rate
        for which in range(m.first[rule] + 2, m.first[rule + 1] if rate else 0):
            v = m.assigned[which]
            value = run_expression(m.code, m.spans, which, m.registers)
            if not abs(value) < 1e15:
                return False
            m.jumps[rule, v] = np.rint(value) - state[v]
    return True


def _draw(m: Machine, total: float) -> int:
    """A rule, in proportion to the weights, by Park and Miller's generator."""
    m.seed[0] = m.seed[0] * 48271 % 2147483647
    left, chosen = total * m.seed[0] / 2147483647, 0
    for rule in range(len(m.weights)):
        if m.weights[rule] > 0:
            chosen, left = rule, left - m.weights[rule]
            if left < 0:
                break
    return chosen


def _burst(
    m: Machine, state: Floats, steps: int, freeze: bool, moved: Floats
) -> tuple[float, bool]:
    """Returns the time taken, or NaN at a state that makes no sense, and whether to freeze next."""
    time, events, small_events = 0.0, 0.0, 0.0
    for v in range(len(state)):
        moved[v] = 0.0
    for _ in range(steps):
        if not _apply_rules(m, state):
            return np.nan, False
        total, every, small = 0.0, 0.0, 0.0
        for rule in range(len(m.rates)):
            rate, on_small, upsets = m.rates[rule], False, False
            for v in range(len(state) if rate else 0):
                on_small |= m.jumps[rule, v] != 0 and not m.large[v]
                upsets |= abs(m.jumps[rule, v]) > _LEAP * abs(state[v])
            # The sign marks an upsetting rule until the holding time is known.
            m.weights[rule] = (rate if on_small or not freeze else 0.0) * (
                1 - 2 * (on_small | upsets)
            )
            total, every, small = (
                total + abs(m.weights[rule]),
                every + rate,
                small + on_small * rate,
            )
        stay = 1 / total if total else 1e6 * time + 1 / max(every, 1e-100)
        time, events, small_events = time + stay, events + every * stay, small_events + small * stay
        for rule in range(len(m.rates)):
            if m.weights[rule] < 0:
                m.weights[rule] *= -1
                m.usage[0, rule] += stay
                m.usage[1, rule] += m.rates[rule] * stay
            for v in range(len(state) if m.rates[rule] else 0):
                moved[v] += m.rates[rule] * stay * m.jumps[rule, v]
        if not total:
            return time, False
        rule = _draw(m, total)
        for v in range(len(state)):
            state[v] += 0.0 if freeze and m.large[v] else m.jumps[rule, v]

    return time, 0 < small_events < _SELDOM * events


def _mark_large(m: Machine, state: Floats) -> float:
    size = 0.0
    for v in range(len(state)):
        m.large[v] = m.unbounded[v] and abs(state[v]) > SMALL
        size = max(size, abs(state[v]) * m.large[v])
    return size


_HELPERS = (*MACHINE_HELPERS, _apply_rules, _draw, _burst, _mark_large)


@kernel(*_HELPERS, _nrt=False)
def run_bursts(
    m: Machine,
    state: Floats,
    anchor: Floats,
    steps: int,
    may_freeze: bool,
    out: Floats,
) -> None:
    """Fill each row of `out` with a burst's summed drifts and its time.

    Before each, a variable is put back to its `anchor`, unless that is NaN.
    """
    freeze = False
    for row in range(len(out)):
        _mark_large(m, state)
        for v in range(len(state)):
            if anchor[v] == anchor[v]:
                state[v], m.large[v] = anchor[v], True
        out[row, -1], seldom = _burst(m, state, steps, freeze, out[row])
        freeze = seldom and may_freeze


@kernel(*_HELPERS, _nrt=False)
def follow_drift(m: Machine, state: Floats, leaps: int, work: Floats) -> bool:
    """Follow the drift, and say whether every state made sense. `work` is five rows of zeros.

    Each large variable leaps over a time of its own, which grows while its drift keeps its sign
    and shrinks when that flips. A fast variable at rest thus does not hold up the slow ones.
    The last row of `work` gets the mean state of the last third of the leaps.
    """
    moved, before, spans, checked, mean = work[0], work[1], work[2], work[3], work[4]
    freeze, near = False, 0
    for leap in range(leaps):
        size = _mark_large(m, state)
        near = 0 if size else near + 1
        settled = leap % _CHECK == 0 and size > 0
        for v in range(len(state) if leap % _CHECK == 0 else 0):
            noise = 0.01 * abs(state[v]) + 2 * np.sqrt(abs(state[v])) + SLACK
            settled &= not m.unbounded[v] or abs(state[v] - checked[v]) < noise
            checked[v] = state[v]
        if settled or near > 4 or size >= FARTHEST_LEVEL:
            for v in range(len(state)):
                mean[v] = state[v]
            break
        time, freeze = _burst(m, state, _BURST, freeze and size > 0, moved)
        if time != time:
            return False
        longest = np.inf
        for v in range(len(state)):
            drift = moved[v] / time
            if not (m.large[v] and abs(state[v]) > SMALL and drift):
                spans[v] = drift = 0.0
            elif not spans[v]:
                spans[v] = _FIRST_LEAP * abs(state[v] / drift)
            else:
                spans[v] *= 1.5 if drift * before[v] > 0 else 0.5
            if spans[v] * abs(drift) >= 0.999 * _LEAP * abs(state[v]) > 0:
                longest = min(longest, _LEAP * abs(state[v] / drift))
            before[v] = drift
        for v in range(len(state)):
            spans[v] = min(spans[v], longest)
            state[v] += np.rint(spans[v] * before[v])
            mean[v] += (state[v] - mean[v]) / max(leap - 2 * leaps // 3, 1)
    return True


@kernel(*_HELPERS, _nrt=False)
def steer(m: Machine, state: Floats, target: Floats, steps: int) -> None:
    """Take transitions that the rules allow, at whatever rate, favouring those towards a target."""
    progress, record, last_record = 0.0, 0.0, 0
    for step in range(steps):
        arrived = True
        for v in range(len(state)):
            arrived &= abs(state[v] - target[v]) <= SLACK * m.unbounded[v]
        if arrived or step > last_record + _PATIENCE or not _apply_rules(m, state):
            return
        best, total = -np.inf, 0.0
        for rule in range(len(m.rates)):
            gain = 0.0 if m.rates[rule] else -np.inf
            for v in range(len(state) if m.rates[rule] else 0):
                slack, gap = SLACK * m.unbounded[v], state[v] - target[v]
                nearer = max(abs(gap), slack) - max(abs(gap + m.jumps[rule, v]), slack)
                # A small variable gives way, as it must if it is tied to a large one.
                gain += nearer * (1.0 if m.unbounded[v] and abs(target[v]) > SMALL else 0.2)
            m.weights[rule], best = gain, max(best, gain)
        if best == -np.inf:
            return
        for rule in range(len(m.rates)):
            m.weights[rule] = np.exp(_GREED * (m.weights[rule] - best))
            total += m.weights[rule]
        rule = _draw(m, total)
        progress += best + np.log(m.weights[rule]) / _GREED
        if progress > record + 0.1:
            record, last_record = progress, step
        for v in range(len(state)):
            state[v] += m.jumps[rule, v]
