"""Functionals that earn nothing in a kept set, and so are 0 unless they earn beyond it."""

from __future__ import annotations

from collections.abc import Mapping

from markovclt.expressions.tree import Expression, Node
from markovclt.measures import EventAverage, EventRate, TimeAverage, reward_of
from markovclt.models.infinite.cells import cells_of
from markovclt.models.infinite.kept import KeptSet
from markovclt.models.rule import Rule
from markovclt.models.state_space import StateSpace
from markovclt.variance.linearization import Linearization


def unseen(kept: KeptSet, linear: Linearization, *, every_threshold: bool) -> list[int]:
    """Those that may. `every_threshold` says that the set holds each form of every rule."""
    chain = kept.chain
    if not chain.recurrent[chain.transitions.source[kept.edge]].any():
        return []  # the long run stays inside the set
    return [
        functional.position
        for functional in linear.functionals
        if not linear.mean[functional.position]
        and not linear.earns(functional)
        and _may_earn(kept.space, functional.origin, every_threshold)
    ]


def _may_earn(space: StateSpace, average: Node, every_threshold: bool) -> bool:
    assert isinstance(average, TimeAverage | EventRate | EventAverage)
    reward, on = reward_of(average), getattr(average, "on", None)
    if callable(reward) or callable(on):
        return True
    rewards = [reward] if isinstance(reward, Expression) else []
    if isinstance(reward, Mapping):
        return True
    if not rewards and reward is not None and not reward:
        return False
    counted: dict[int, Rule] = {}
    if not isinstance(average, TimeAverage):
        rules = enumerate(space.rule_set.rules)
        counted = {k: rule for k, rule in rules if rule.belongs_to(on)}
    deciding = rewards + [part for rule in counted.values() for part in (rule.when, rule.rate)]
    names = {name for expression in deciding for name in expression.names()}
    if every_threshold and names.isdisjoint(space.rule_set.unbounded):
        return False  # the phases decide, and the set has shown them all
    if (cells := cells_of(space, rewards)) is None:
        return True
    return any(
        (not rewards or cell.values[0].exact is None or bool(cell.values[0].exact))
        and (not counted or any(move.rule in counted for move in cell.moves))
        for cell in cells
    )
