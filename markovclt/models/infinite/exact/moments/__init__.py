"""The exact method for models whose rates are linear in the unbounded variables.

Their moment equations close, in any number of variables. Start with `network`.

    from rules to a network   screening → forms → recognition
    the algebra               balls → equations → solution
    what else is reported     stability, sample
"""

from __future__ import annotations

from collections.abc import Sequence

from markovclt.models.infinite.exact.base import Earnings, ExactSolution, OutOfReach
from markovclt.models.infinite.exact.moments.screening import looks_linear
from markovclt.models.state_space import StateSpace


def solve_by_moments(space: StateSpace, earnings: Sequence[Earnings]) -> ExactSolution:
    """Most models are declined, so each stage is imported only once it is needed."""
    if space.rule_set.discrete or space.closed_class is not None or not looks_linear(space):
        raise OutOfReach("the model is not a linear network in continuous time")
    from markovclt.models.infinite.exact.moments.recognition import Reader

    reader = Reader(space)
    rewards = [reader.reward(each) for each in earnings]
    from markovclt.models.infinite.exact.moments.solution import MomentSolution

    return MomentSolution(reader, rewards)
