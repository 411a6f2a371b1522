"""Put a model, a target and a start together, and answer on a chain that suits them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from markovclt._support.notes import warned
from markovclt._support.scalars import nonnegative, whole
from markovclt.chain import Chain
from markovclt.chains.data import as_option
from markovclt.efficiency.passages.answer import Answer
from markovclt.efficiency.passages.course import Course
from markovclt.efficiency.passages.leftovers import with_exact_leftovers
from markovclt.efficiency.passages.report import Passage, reported
from markovclt.efficiency.passages.targets import condition_of, described, goal_of, meeting
from markovclt.errors import InputError, brief
from markovclt.expressions.tree import Expression
from markovclt.model import Model
from markovclt.models.base import Solvable, solvable
from markovclt.models.equalities import equality_warnings
from markovclt.models.rule_model import RuleModel
from markovclt.models.starts import INITIAL, in_state


def passage(
    model: Model | Chain, target: Any, *, start: Any = None, by: float | None = None
) -> Passage:
    """The chance of reaching a target, and the mean and variance of the time that it takes.

    The time runs until the first entry into the target, and is 0 for a start inside it. The chain
    may have any number of closed classes, or be unstable. A tiny chance keeps its digits.

    Parameters
    ----------
    model : Model or Chain
    target : str, label, list, or function of a label
        A condition such as "n >= 100", a state, a label or reward of a model checker's file, or a
        list of these, any of which will do.
    start : optional
        A state, values of variables such as "n=1", a distribution, or "stationary". The default
        is the model's initial state. A bare chain or matrix has none, and needs a start.
    by : float, optional
        A deadline, for `probability_by`. In discrete time it is a whole number of steps.

    Returns
    -------
    Passage

    Raises
    ------
    LimitError
        If the deadline takes too much work, or the answers for an infinite model do not settle.

    Examples
    --------
    >>> import markovclt as mc
    >>> game = mc.Chain.from_transitions([("play", "win", 1), ("play", "lose", 3)])
    >>> result = mc.efficiency.passage(game, "win", start="play", by=0.5)
    >>> result.probability, result.mean, round(result.probability_by, 6)
    (0.25, 0.25, 0.216166)
    """
    subject = solvable(model)
    if by is not None:
        by = nonnegative(by, "The deadline")
        if subject.discrete:
            whole(by, "In discrete time the deadline counts steps, and")
    if start is None:
        start = _own_start(subject)
    doubts, condition = [], None
    if isinstance(subject, RuleModel) and (condition := condition_of(subject, target)):
        doubts = equality_warnings([*subject.rule_set.expressions, condition], subject.parameters)
        moved = subject.moved_to(start)
        if moved is not None and subject.closed_class is None:
            subject.require_reachable(start)
            answer, start_name = _from_one_state(moved, condition, by), f"state {moved.initial}"
            return _finished(answer, target, start_name, by, doubts)
    if subject.rule_set.unbounded:
        raise InputError(
            f"{subject.name} has infinitely many states. Its target must be a condition or a "
            f"state, and its start one state such as {as_option(subject.initial)}, with no closed "
            "class chosen. For anything else, give the model a capacity."
        )
    chain = subject.chain_data()
    if condition:
        goal = meeting(chain, condition)
    else:
        goal = goal_of(subject, chain, target, bare=isinstance(model, Chain))
    chances, start_name = subject.start_on(chain, start)
    answer = Answer.on(Course.of(chain, goal, chances), by)
    if isinstance(subject, RuleModel):
        answer = with_exact_leftovers(answer, subject.rule_set, chain)
    return _finished(answer, target, start_name, by, doubts)


def _own_start(model: Solvable) -> str:
    if (count := model.initial_count) == 1:
        return INITIAL
    has = f"has {count:,} initial states" if count else "names no initial state"
    example = model.chain_data().states[0] if model.initial is None else model.initial
    raise InputError(
        f"{model.name} {has}, and the answer depends on the start. Give one, as in "
        f"--start {as_option(example)} (in Python, start=...)."
    )


def _from_one_state(model: RuleModel, condition: Expression, by: float | None) -> Answer:
    """Only the states before the target are listed, which may be far fewer than all."""
    space = model.state_space()
    if space.rule_set.unbounded:
        from markovclt.efficiency.passages.caps import answer_within_caps

        return answer_within_caps(space, condition, by)
    stopped = space.rule_set.stopped_where(condition)
    chain = replace(space, rule_set=stopped).explored({})
    course = Course.of(chain, meeting(chain, condition), in_state(chain, 0)[0])
    return with_exact_leftovers(Answer.on(course, by), stopped, chain)


def _finished(
    answer: Answer, target: Any, start: str, by: float | None, doubts: list[str]
) -> Passage:
    if not answer.course.possible:
        doubts.append(
            f"No state that can be reached from {start} is in the target "
            f"{brief(described(target))}, so there is no time to report."
        )
    return reported(answer, described(target), start, by, warned(doubts))
