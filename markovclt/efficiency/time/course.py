"""What a run from a start is followed on, and whether one CLT describes it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from markovclt._support.arrays import Floats
from markovclt._support.notes import warned
from markovclt.chain import Chain, as_chain
from markovclt.chains.data import ChainData, as_option
from markovclt.chains.reachability import can_reach
from markovclt.efficiency.problem import Problem, Question
from markovclt.efficiency.time.averages import RunAverages, on_part
from markovclt.errors import (
    AccuracyError,
    InputError,
    LimitError,
    ReducibleChainError,
    brief,
    listing,
)
from markovclt.expressions.degree import is_linear_in
from markovclt.measures import Measure
from markovclt.model import Model
from markovclt.models.base import Measures, Solvable, solvable
from markovclt.models.long_run import FiniteLongRun
from markovclt.models.rule_model import RuleModel
from markovclt.models.starts import INITIAL, in_state
from markovclt.results import Result
from markovclt.variance.endings.mixture import endings
from markovclt.variance.functionals import Functional
from markovclt.variance.linearization import Linearization

_NO_LONG_RUN = (InputError, LimitError, AccuracyError)
_GIVE_A_HORIZON = "Give --horizon T for the exact means and variances of a run of that length."


@dataclass(frozen=True, eq=False, kw_only=True)
class Course:
    """Measures on a finite chain, and the chance of starting in each of its states.

    Attributes
    ----------
    long_run_mean, asymptotic_variance : by measure; NaN where there is none
    measures : as they apply to that chain, if it has no single long run
    pooled : the nonlinear measures that have no single CLT
    no_clt : why there is no single long run, in sentences
    """

    averages: Linearization | RunAverages
    start: Floats
    start_name: str
    notes: list[str]
    long_run_mean: dict[str, float]
    asymptotic_variance: dict[str, float]
    measures: Mapping[str, Measure] = field(default_factory=dict)
    pooled: tuple[str, ...] = ()
    no_clt: str | None = None

    @staticmethod
    def of(problem: Problem, result: Result, notes: list[str]) -> Course:
        """For a run that has one long run."""
        return Course(
            averages=problem.linear,
            start=problem.start,
            start_name=problem.start_name,
            notes=notes,
            long_run_mean=result.mean,
            asymptotic_variance=result.variance,
        )


def pose_run(
    subject: Model | Chain, measures: Measures, start: Any, duration: float | None
) -> Question | Course:
    """A question about the one long run that the start leads to, or else a course without one.

    That needs the run's `duration`, which includes its warm-up.
    """
    model = solvable(subject)
    chosen = model.chosen_measures(measures)
    notes = warned(model.doubts(chosen))
    if start is None and model.rule_set.starts_unasked and model.initial_count > 1:
        raise InputError(
            f"{model.name} has {model.initial_count:,} initial states, and a run depends on which "
            f"it starts in. Name one, as in --start {as_option(model.initial)}."
        )
    if model.rule_set.unbounded:
        return _unbounded(model, chosen, start, duration, notes)
    model.moved_to(start)  # This refuses a mistyped start before the costly work.
    chain = model.ready_for(chosen).chain_data()
    if chain.recurrent.all():
        return Question(model, chosen, FiniteLongRun(chain, chosen), start, notes)
    chances, start_name = chosen_start(model, chain, start)
    if len(chain.closed_classes) > 1 or is_absorbed(chain):
        reached = can_reach(chain.rates.T, chances > 0) | (len(chain.closed_classes) == 1)
        (chain, chosen), chances = on_part(chain, chosen, reached), chances[reached]
    if (count := len(chain.closed_classes)) > 1:
        reason = f"A run from {start_name} can end in any of {count:,} closed classes."
        if duration is None:
            raise ReducibleChainError(
                f"{reason} So it has no single long run to plan for. {_GIVE_A_HORIZON} Or plan a "
                "run within one class, with --closed-class NUMBER. markovclt solve --start gives "
                "the chance of each."
            )
    else:
        try:
            Linearization(chain, chosen)
        except _NO_LONG_RUN as error:
            RunAverages(chain, chosen)  # This raises what a horizon would not mend.
            if duration is None:
                raise type(error)(f"{error} {_GIVE_A_HORIZON}") from None
            passing = f"A run from {start_name} leaves some states for good."
            reason = absorption(chain, start_name) or (
                passing if isinstance(error, InputError) else f"No long run was found. {error}"
            )
        else:
            bare, long_run = solvable(as_chain(chain)), FiniteLongRun(chain, chosen)
            return Question(bare, chosen, long_run, chances, notes, start_name)
    return _unsettled(chain, chosen, chances, start_name, notes, reason, ends=True)


def chosen_start(model: Solvable, chain: ChainData, start: Any) -> tuple[Floats, str]:
    """As `start_on`, but only the model's own default is taken where it decides the long run."""
    if start is None and len(chain.closed_classes) > 1 and (start := model.unasked_start) is None:
        example = INITIAL if model.initial_count == 1 else as_option(chain.states[0])
        raise ReducibleChainError(
            f"The chain has {len(chain.closed_classes):,} closed classes, so a run depends on "
            f"where it starts: {chain.describe_classes()}. Give a start, as in --start {example} "
            "(in Python, start=...), or choose one class with --closed-class NUMBER."
        )
    return model.start_on(chain, start)


def is_absorbed(chain: ChainData) -> bool:
    """Whether every run ends in one and the same state, and there are others."""
    return len(chain.states) > 1 and [len(members) for members in chain.closed_classes] == [1]


def absorption(chain: ChainData, start_name: str) -> str | None:
    """A sentence that says so, if the chain `is_absorbed`."""
    if not is_absorbed(chain):
        return None
    end = brief(chain.states[chain.closed_classes[0][0]])
    return f"Every run from {start_name} ends in the absorbing state {end}."


def _unbounded(
    model: Solvable,
    measures: Mapping[str, Measure],
    start: Any,
    duration: float | None,
    notes: list[str],
) -> Question | Course:
    from markovclt.efficiency.time.room import CHANCE_OF_LEAVING, chain_for_run

    try:
        return Question(model, measures, model.long_run(measures, start), start, notes)
    except _NO_LONG_RUN as error:
        moved = model if start is None else model.moved_to(start)
        if model.closed_class is not None or not isinstance(moved, RuleModel):
            raise
        if isinstance(error, ReducibleChainError) and start is None and not model.unasked_start:
            raise
        if duration is None:
            raise type(error)(f"{error} {_GIVE_A_HORIZON}") from None
        reason = f"No long run was found. {error}"
    model.require_reachable(start)
    chain = chain_for_run(moved.state_space(), measures, duration)
    note = (
        f"The run was followed on {len(chain.states):,} of the model's states. The chance that it "
        f"reaches any other is below {CHANCE_OF_LEAVING:g}, and what it would earn is left out."
    )
    return _unsettled(chain, measures, *in_state(chain, 0), [*notes, note], reason, ends=False)


def _unsettled(
    chain: ChainData,
    measures: Mapping[str, Measure],
    start: Floats,
    start_name: str,
    notes: list[str],
    reason: str,
    *,
    ends: bool,
) -> Course:
    """`ends` says whether the chain's closed classes are the model's own."""
    averages = RunAverages(chain, measures)
    mean = variance = dict.fromkeys(averages.names, math.nan)
    if ends:
        try:
            result = endings(chain, measures, start, start_name)
        except _NO_LONG_RUN as error:
            reason = f"{reason} Its long run was not found. {error}"
        else:
            mean, variance = result.mean, result.variance
            if lacking := [name for name, value in variance.items() if math.isnan(value)]:
                reason = f"There is no single CLT for {listing(lacking, 8)}. {reason}"
    pooled = tuple(
        name
        for name, tree in zip(averages.names, averages.trees, strict=True)
        if math.isnan(variance[name]) and not is_linear_in(tree, Functional)
    )
    return Course(
        averages=averages,
        start=start,
        start_name=start_name,
        notes=notes,
        long_run_mean=mean | dict.fromkeys(pooled, math.nan),
        asymptotic_variance=variance,
        measures=measures,
        pooled=pooled,
        no_clt=reason,
    )
