"""Reward structures as measures: a time average, plus a rate for each way of earning on actions."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from markovclt.chains.events import NO_ACTION, require_events
from markovclt.expressions.tree import Apply, Expression, Node, joined
from markovclt.io.prism.operations import BOOL, DOUBLE, ONE, ZERO
from markovclt.io.prism.scope import Scope
from markovclt.io.prism.syntax import Program, RewardItem
from markovclt.measures import EventRate, Measure, TimeAverage


def reward_measures(program: Program, scope: Scope, events: Collection[str]) -> dict[str, Measure]:
    """In the order of the file. One without a name is `reward`, numbered if there are others."""
    measures = dict[str, Measure]()
    for number, rewards in enumerate(program.rewards, 1):
        name = rewards.name or f"reward{number if len(program.rewards) > 1 else ''}"
        if name in measures:
            problem = f'there are already rewards called "{name}". Rename one, or join them.'
            raise program.source.error(rewards.opening, problem)
        measures[name] = Measure(_averages(rewards.items, scope, events))
    return measures


def _averages(items: Sequence[RewardItem], scope: Scope, events: Collection[str]) -> Node:
    by_action: dict[str | None, list[Expression]] = {}
    for item in items:
        if item.action:
            require_events([item.action], events, scope.place(item.guard, item.opening))
        by_action.setdefault(item.action, []).append(_earning(item, scope))
    earnings = {action: _total(found) for action, found in by_action.items()}
    terms: list[Node] = [TimeAverage(earnings[None])] if None in earnings else []
    # Actions that earn alike share one rate, and so one solve.
    alike: dict[str, tuple[Expression, list[str]]] = {}
    for action, earned in earnings.items():
        if action is not None and (event := action or NO_ACTION) in events:
            alike.setdefault(earned.text, (earned, []))[1].append(event)
    terms += [EventRate(tuple(on), earned) for earned, on in alike.values()]
    return joined("+", terms or [TimeAverage(Expression(ZERO, "0"))])


def _earning(item: RewardItem, scope: Scope) -> Expression:
    guard = scope.expression(item.guard, BOOL, "a reward's guard")
    value = scope.expression(item.value, DOUBLE, "a reward")
    root = value.root if guard.root == ONE else Apply("if", (guard.root, value.root, ZERO))
    return Expression(root, f"{guard.text} : {value.text}", guard.place)


def _total(earnings: Sequence[Expression]) -> Expression:
    root = joined("+", [earned.root for earned in earnings])
    return Expression(root, "; ".join(earned.text for earned in earnings), earnings[0].place)
