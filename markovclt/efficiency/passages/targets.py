"""Read a target: states by their labels or their variables, a condition, or several of these."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from markovclt._support.arrays import Mask
from markovclt.chains.data import ChainData
from markovclt.chains.states import States, variable_names
from markovclt.errors import InputError, brief, suggestion
from markovclt.expressions.parser import parse
from markovclt.expressions.tree import Apply, Expression, Name, Node, Number, joined
from markovclt.measures import reward_expressions, tree_of
from markovclt.models.base import Solvable
from markovclt.models.starts import variable_values
from markovclt.variance.rewards import state_set, state_values

_PLACE = "The target"
_WHOLE_NUMBER = re.compile(r"\s*-?\d{1,18}\s*")


def described(target: Any) -> str:
    if isinstance(target, str):
        return target
    if isinstance(target, list) and all(isinstance(part, str) for part in target):
        return " or ".join(target[:8]) + (" or ..." if len(target) > 8 else "")
    return "the states chosen" if _chooses_itself(target) else brief(target)


def condition_of(model: Solvable, target: Any) -> Expression | None:
    """The target of a model with rules. None for a function or a mask, which need the chain."""
    if _chooses_itself(target):
        return None
    variables = model.rule_set.variables
    whole = isinstance(target, str | tuple | Mapping) or not isinstance(target, Iterable)
    parts = [
        _condition(model, each)
        for part in ([target] if whole else target)
        for each in _as_numbers(part, len(variables)) or [part]
    ]
    if not parts:
        raise InputError("The target is empty. Name at least one state.")
    if len(parts) == 1:
        return parts[0]
    return Expression(joined("or", [part.root for part in parts]), described(target), _PLACE)


def meeting(chain: ChainData, condition: Expression) -> Mask:
    return state_values(chain, condition) != 0


def goal_of(model: Solvable, chain: ChainData, target: Any, *, bare: bool) -> Mask:
    """The target among listed states. A `bare` chain has no names but those of its columns."""
    if isinstance(target, str):
        return _by_text(model, chain, target, bare)
    if isinstance(target, list | set | frozenset | tuple) and target not in chain.states:
        goal = np.zeros(len(chain.states), dtype=bool)
        for part in target:
            if part in chain.states:
                goal[chain.states.index(part)] = True
            else:
                goal |= goal_of(model, chain, part, bare=bare)
        if target:
            return goal
    return state_set(chain, target)


def _chooses_itself(target: Any) -> bool:
    return callable(target) or (isinstance(target, np.ndarray) and target.dtype == bool)


def _as_numbers(target: Any, variables: int) -> list[Any]:
    """The states in text such as "3, 4": two if there is one variable, and otherwise one."""
    parts = target.strip("() ").split(",") if isinstance(target, str) else []
    if len(parts) < 2 or not all(map(_WHOLE_NUMBER.fullmatch, parts)):
        return []
    return parts if variables == 1 else [tuple(map(int, parts))]


def _condition(model: Solvable, target: Any) -> Expression:
    variables = model.rule_set.variables
    if isinstance(target, str) and not _gives_values(target, variables):
        condition = model.rule_set.read_expression(target, _PLACE, model.definitions)
        if isinstance(condition.root, Name | Number) and not variables.keys() & condition.names():
            raise InputError(
                f"The target {brief(target)} is the same in every state. Write a condition on the "
                f"variables, as in {next(iter(variables))} >= 10."
            )
        return condition
    try:
        values = variable_values(variables, target)
    except InputError:
        values = None
    if not values:
        raise InputError(
            f"The target {brief(target)} is not a state of {model.name}. Give a value for each of "
            f"{', '.join(variables)}, or a condition such as {next(iter(variables))} >= 10."
        )
    tests: list[Node] = [Apply("==", (Name(name), value.root)) for name, value in values.items()]
    return Expression(joined("and", tests), described(target), _PLACE)


def _gives_values(text: str, variables: Collection[str]) -> bool:
    """Whether it is written as a start is: "5" for the only variable, or "n=5, m=0"."""
    if _WHOLE_NUMBER.fullmatch(text):
        return True
    pairs = [part.partition("=") for part in text.strip("() ").split(",")]
    return all(name.strip() in variables and _WHOLE_NUMBER.fullmatch(x) for name, _, x in pairs)


def _by_text(model: Solvable, chain: ChainData, text: str, bare: bool) -> Mask:
    """A label wins over a list of labels, and that over a condition."""
    states = chain.states
    if variables := variable_names(states[0]):
        if _gives_values(text, variables) and "=" in text:
            text = text.strip("() ").replace("=", " == ").replace(",", " and ")
    elif text in states:
        return state_set(chain, text)
    elif (labelled := _labelled(states, text)) is not None:
        return labelled
    try:
        condition = parse(text, _PLACE)
    except InputError:
        if re.search(r"[<>=(]", text):
            raise
        condition = None
    if condition is None or not condition.names() or (bare and not states.columns):
        missing = next((p for p in _parts(text) if _labelled(states, p) is None), text)
        raise InputError(
            f"The target {brief(missing)} is not a state. {suggestion(missing, states, 'states')}"
        )
    if bare:
        return meeting(chain, condition)
    # Only a measure can use the names of a file's labels, rewards and states.
    measured = model.with_only({"target": f"time_average({text})"})
    (condition,) = reward_expressions(tree_of(measured.measures["target"]))
    return meeting(measured.chain_data(), condition)


def _parts(text: str) -> list[str]:
    """Split at the commas that are outside parentheses."""
    return [part.strip() for part in re.split(r",(?![^()]*\))", text)]


def _labelled(states: States, text: str) -> Mask | None:
    """The states that the text lists, if each part of it is how exactly one label prints."""

    def bare(label: object) -> str:
        return str(label).replace(" ", "").strip("()")

    printed = np.array([bare(label) for label in states], dtype=object)
    for parts in ([text], _parts(text)):
        matches = [printed == bare(part) for part in parts]
        if all(match.sum() == 1 for match in matches):
            return np.asarray(np.logical_or.reduce(matches))
    return None
