"""Transition rewards that a model checker's file does not determine.

Such a reward stands in a measure like any other, but asking for its values is an error. So no
analysis can give a number for it by oversight. Only `clt` looks further, for the mean.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from markovclt._support.arrays import Floats
from markovclt.errors import InputError, brief, listing
from markovclt.expressions.tree import Node, leaves, substitute
from markovclt.measures import EventRate, Measure, PerTransition, tree_of

_REMEDY = (
    "The model's source does determine it, so open its PRISM-language file in place of the "
    "export. Or export a .tra file with actions, and use their rates, as in "
    "--measure 'cost=100 * crash'."
)


class UndeterminedReward(PerTransition):
    """`cause` says what the file has lost. `averaged`, if there is one, has the right mean."""

    def __init__(self, name: str, cause: str, averaged: PerTransition | None = None) -> None:
        self.name, self.cause, self.averaged = name, cause, averaged

    @property
    def values(self) -> Floats:
        raise InputError(f"{self.explanation([self.name])} {_REMEDY}")

    def explanation(self, measures: list[str]) -> str:
        what = "mean or the variance" if self.averaged is None else "variance"
        return f"The file does not determine the {what} of {listing(measures)}: {self.cause}"

    def __repr__(self) -> str:
        return f"<undetermined {brief(self.name)}>"


def undetermined(measures: Mapping[str, Measure]) -> dict[str, UndeterminedReward]:
    """For each measure that uses such rewards, the one of which least is known."""
    found = {}
    for name, measure in measures.items():
        weights = (node.weight for node in leaves(tree_of(measure)) if isinstance(node, EventRate))
        if rewards := [weight for weight in weights if isinstance(weight, UndeterminedReward)]:
            found[name] = min(rewards, key=lambda reward: reward.averaged is not None)
    return found


def with_same_mean(measure: Measure) -> Measure:
    """The measure with averaged rewards in place of the undetermined ones."""

    def leaf(node: Node) -> Node:
        if isinstance(node, EventRate) and isinstance(node.weight, UndeterminedReward):
            return replace(node, weight=node.weight.averaged or node.weight)
        return node

    return Measure(substitute(tree_of(measure), leaf))


def explained(unknown: Mapping[str, UndeterminedReward]) -> str:
    """Why these measures lack numbers, with a sentence for each cause, and the remedy."""
    by_cause: dict[str, list[str]] = {}
    for name, reward in unknown.items():
        by_cause.setdefault(reward.cause, []).append(name)
    sentences = [unknown[names[0]].explanation(names) for names in by_cause.values()]
    return " ".join([*sentences, _REMEDY])
