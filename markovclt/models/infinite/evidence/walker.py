"""Experiments on a model far from its start. A state is a row with a value for every variable."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from markovclt._support.arrays import Floats, Mask
from markovclt.models.infinite.evidence import motion
from markovclt.models.infinite.evidence.motion import SLACK, SMALL
from markovclt.models.rule_code import RuleCode
from markovclt.models.state_space import StateSpace

_BATCHES = 16
_LEAPS = 240
_STEERED = 2000  # beyond twice this, a stretch of this length is taken to repeat
_TIED = 6 * SLACK
_SEED = 20_240_611


@dataclass(frozen=True, eq=False)
class Sample:
    """Batches of a simulation: each variable's summed drift, and the time. NaN if it broke down.

    `wait` is the mean time that the slowest upsetting rule takes to fire, where it applies.
    """

    moved: Floats
    times: Floats
    wait: float

    @property
    def drift(self) -> Floats:
        return self.moved.sum(axis=0) / self.times.sum()

    @property
    def renewals(self) -> float:
        """How many times the slowest upsetting rule could have fired."""
        return float(self.times.sum() / max(self.wait, 1e-100))

    def score(self, direction: Floats) -> float:
        """The drift in a direction, in standard errors."""
        moved = self.moved @ direction
        residuals = moved - self.times * moved.sum() / self.times.sum()
        rounding = 1e-9 * (np.abs(self.moved) @ np.abs(direction)).sum() + 1e-300
        return float(moved.sum() / (np.linalg.norm(residuals) + rounding))


class Walker:
    """Every experiment starts from one seed, so those that see the same rates agree exactly."""

    def __init__(self, space: StateSpace) -> None:
        rules, self.names = space.rule_set.rules, list(space.rule_set.variables)
        self.unbounded = np.isin(self.names, space.rule_set.unbounded)
        self.initial = np.array(space.initial, float)
        code = RuleCode.of(rules, self.names, space.parameters)
        self._machine = motion.Machine(
            *(code.program.code, code.program.spans, code.program.registers),
            *(code.assigned, code.first, self.unbounded),
            large=np.zeros(len(self.names), dtype=bool),
            rates=np.zeros(len(rules)),
            jumps=np.zeros((len(rules), len(self.names))),
            weights=np.zeros(len(rules)),
            usage=np.zeros((2, len(rules))),
            seed=np.zeros(1, dtype=np.int64),
        )

    def large(self, state: Floats) -> Mask:
        return self.unbounded & (np.abs(state) > SMALL)

    def size(self, state: Floats) -> float:
        return float(np.abs(state[self.unbounded]).max())

    def rates_and_jumps(self, state: Floats) -> tuple[Floats, Floats]:
        self.run(state, 1, batches=1)
        return self._machine.rates.copy(), self._machine.jumps * (self._machine.rates > 0)[:, None]

    def follow(self, start: Floats) -> Floats | None:
        """Where the drift leads, or the middle of its orbit; None if the rules break down."""
        return self._followed(start)[0]

    def circles(self, start: Floats) -> bool:
        """Whether the drift leads from here into an orbit."""
        return self._followed(start)[1]

    def run(
        self,
        start: Floats,
        steps: int,
        *,
        batches: int = _BATCHES,
        trial: int = 0,
        may_freeze: bool = False,
    ) -> tuple[Floats, Sample]:
        """The state after each batch of a simulation of this many steps in all."""
        machine, state, free = self._reset(trial), start.copy(), np.full(len(start), np.nan)
        path, out = np.empty((batches, len(start))), np.zeros((batches, 2, len(start) + 1))
        for k in range(batches):
            # Whether to freeze is known only after a first burst.
            rows = out[k, : 1 + may_freeze]
            length = max(steps // batches // len(rows), 1)
            motion.run_bursts(machine, state, free, length, may_freeze, rows)
            path[k] = state
        return path, self._sample(out.sum(axis=1))

    def drift_at(self, state: Floats, anchored: Mask, steps: int) -> Sample:
        """The drift with some variables kept near their values."""
        length = int(np.clip(np.abs(state[anchored]).min() / 2, 8, steps // _BATCHES))
        bursts = steps // _BATCHES // length
        out, anchor = np.zeros(((_BATCHES + 2) * bursts, len(state) + 1)), state.copy()
        anchor[~anchored] = np.nan
        motion.run_bursts(self._reset(), state.copy(), anchor, length, True, out)
        return self._sample(out.reshape(_BATCHES + 2, bursts, -1).sum(axis=1)[2:])

    def approaches(self, target: Floats) -> Iterator[Floats]:
        """States that the model can reach, with their large variables near the target's."""
        large = self.large(target)
        far = large & (np.abs(target) > 2 * _STEERED)
        stretches = math.ceil(self.size(target) / _STEERED) if far.any() else 2
        # Some ways open only once another variable has been large.
        detour = np.where(self.unbounded, np.copysign(_STEERED, target), target)
        for attempt, waypoints in enumerate([[], [detour], []]):
            machine, state = self._reset(attempt), self.initial.copy()
            stops = [np.where(far, target * k / stretches, target) for k in (1, 2)]
            for stop in [*waypoints, *stops]:
                before = state.copy()
                distance = min(np.abs(stop - state).sum(), 1e5)
                motion.steer(machine, state, stop, int(12 * distance) + 300)
            stretch = np.where(
                self.unbounded & (far | (abs(state - before) > _TIED)), state - before, 0
            )
            state += (stretches - 2) * _with_ties(stretch, _TIED)
            error = np.abs(state - target)[large if large.any() else self.unbounded]
            if (error <= SMALL + 0.2 * self.size(target)).all():
                yield state

    def _followed(self, start: Floats) -> tuple[Floats | None, bool]:
        state, work = start.copy(), np.zeros((5, len(start)))
        if not motion.follow_drift(self._reset(), state, _LEAPS, work):
            return None, False
        # Averaging would break a tie between variables, so it is kept for real orbits.
        mean = np.rint(work[-1])
        if (self.large(mean) & (np.abs(mean - state) > SMALL + 0.1 * np.abs(mean))).any():
            return np.where(self.unbounded, mean, state), True
        return state, False

    def _reset(self, attempt: int = 0) -> motion.Machine:
        self._machine.seed[0] = pow(_SEED, attempt + 1, 2**31 - 1)
        self._machine.usage[:] = 0
        return self._machine

    def _sample(self, out: Floats) -> Sample:
        applied, fired = self._machine.usage
        waits = applied[applied > 0] / np.maximum(fired[applied > 0], 1e-300)
        return Sample(out[:, :-1], out[:, -1], float(waits.max(initial=0)))


def magnified(state: Floats, which: Mask, factor: float) -> Floats:
    """Scale some variables. Those that are nearly equal keep their difference."""
    return state + np.rint((factor - 1) * _with_ties(np.where(which, state, 0), SLACK))


def _with_ties(values: Floats, within: float) -> Floats:
    """Each nonzero value is replaced by the first that is near it."""
    near = (np.abs(values[:, None] - values) <= within) & (values != 0)
    return np.where(values != 0, values[np.argmax(near, axis=1)], 0.0)
