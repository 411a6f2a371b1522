"""What the start of a run does to its estimates: from formulas if there are any, or on a chain."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.efficiency.problem import Problem, Question
from markovclt.efficiency.time.dynamics import Dynamics
from markovclt.efficiency.time.limits import towards_one_long_run
from markovclt.efficiency.time.measure_moments import nonlinearity_bias
from markovclt.efficiency.time.warm_up import (
    estimated_warm_up,
    exponential_warm_up,
    recommended_warm_up,
    small_bias,
)
from markovclt.errors import AccuracyError, LimitError, brief
from markovclt.models.infinite.exact.base import OutOfReach
from markovclt.models.long_run import Needs
from markovclt.models.starts import STATIONARY_LAW
from markovclt.solvers import TOLERANCE
from markovclt.variance.variation import quadratic_variation

if TYPE_CHECKING:
    from markovclt.models.infinite.exact.expansion import ExactExpansion

_WORTH_FOLLOWING = 300_000  # states, if all but the warm-up is known without them


class Outset:
    """The biases are those of a total, so an estimate's are these over the horizon.

    The initial bias is p·b with πb = 0: Glynn and Whitt (1989), Theorem 11.
    """

    def __init__(self, question: Question, max_work: float) -> None:
        self._question, self._max_work = question, max_work
        self._problem: Problem | None = None
        needs = Needs(second_order=True, duration=math.inf)
        if question.exact is not None:
            with suppress(OutOfReach):
                self._from_formulas(question.exact.expansion)
                with suppress(LimitError, AccuracyError):
                    self._problem = question.on_chain(self._modest(math.inf))
                return
        self._problem = question.on_chain(needs)
        self._from_chain(self._problem)

    @property
    def memory_time(self) -> float:
        if self._problem is None and self._question.exact is not None:
            return self._question.exact.memory_time()
        return self._dynamics.memory_time

    def problem_for(self, duration: float) -> Problem:
        """A chain on which a run of this length can be followed."""
        return self._problem or self._question.on_chain(self._modest(duration))

    def warm_up(self, total_error: Floats, notes: list[str]) -> float | None:
        if self._problem is None and not self.initial_bias.any():
            return 0.0
        if self._problem is not None:
            with suppress(LimitError, AccuracyError):
                return recommended_warm_up(self._dynamics, self._problem.start, total_error)
        notes.append(
            "The chain is too large or too stiff to follow through its warm-up, so any "
            "recommended warm-up assumes that the bias falls exponentially."
        )
        if self._problem is not None:
            return estimated_warm_up(self._dynamics, self._problem.start, total_error)
        bias, discrete = np.abs(self.initial_bias), self._question.model.discrete
        return exponential_warm_up(bias, small_bias(bias, total_error), self.memory_time, discrete)

    @cached_property
    def _dynamics(self) -> Dynamics:
        assert self._problem is not None
        linear = self._problem.linear
        return towards_one_long_run(linear, linear.jacobian, self._max_work)

    @staticmethod
    def _modest(duration: float) -> Needs:
        return Needs(second_order=True, duration=duration, most_states=_WORTH_FOLLOWING)

    def _from_formulas(self, expansion: ExactExpansion) -> None:
        expansion.expand(second_order=True)
        self.events_per_time = expansion.events_per_time
        self.nonlinearity_bias = nonlinearity_bias(expansion, expansion.variation)
        if self._question.starts_stationary:
            self.start_name, self.initial_bias = STATIONARY_LAW, np.zeros(len(expansion.names))
            return
        self.start_name = f"state {brief(expansion.space.initial)}"
        b, weights = expansion.bias(), np.abs(expansion.jacobian)
        bias, error = expansion.jacobian @ b.value, weights @ b.error
        # Rounding in a constant rate of earning leaves a bias of about that of one event.
        size = weights @ (np.abs(b.value) + np.abs(expansion.mean) / (self.events_per_time or 1))
        if (error > TOLERANCE * size).any():
            raise OutOfReach("the bias is not accurate")
        self.initial_bias = np.where(np.abs(bias) <= error, 0.0, bias)

    def _from_chain(self, problem: Problem) -> None:
        linear, dynamics = problem.linear, self._dynamics
        moves, b, change = linear.chain.transitions, linear.poisson.b, problem.start - dynamics.pi
        self.start_name = problem.start_name
        self.events_per_time = float(dynamics.pi[moves.source] @ moves.rate)
        self.nonlinearity_bias = nonlinearity_bias(linear, partial(quadratic_variation, linear))
        bias = linear.jacobian @ (change @ b.values)
        noise = np.abs(b.noise) + 1e-15 * np.abs(b.values)
        error = np.abs(linear.jacobian) @ (np.abs(change) @ noise) + dynamics.rounding
        self.initial_bias = np.where(np.abs(bias) <= error, 0.0, bias)
