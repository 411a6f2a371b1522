"""Measures: time averages, event rates, event averages, and smooth functions of them.

A measure is a description, tied to no chain. Its tree has averages, numbers and parameter
names as leaves, so the numeric, symbolic and simulation back ends can each evaluate it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Rational, Real
from typing import Any, TypeAlias

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.chains.events import event_tuple
from markovclt.errors import InputError, brief, suggestion
from markovclt.expressions.parser import Reader, parse
from markovclt.expressions.templates import AverageCall
from markovclt.expressions.tree import (
    Apply,
    Expression,
    Name,
    Node,
    Number,
    fold,
    leaves,
    substitute,
)

StateFunction: TypeAlias = (
    np.ndarray | Sequence[Any] | Mapping[Any, Any] | Callable[[Any], Any] | str | float | Expression
)
Events: TypeAlias = Hashable | Sequence[Hashable] | Callable[[Any, Any], bool] | None
_Selector: TypeAlias = tuple[Hashable, ...] | Callable[[Any, Any], bool] | None


@dataclass(frozen=True, eq=False)
class PerTransition:
    """Weights in the order of a chain's own transitions, for code that built the chain."""

    values: Floats


@dataclass(frozen=True, eq=False)
class TimeAverage(Node):
    f: Any


@dataclass(frozen=True, eq=False)
class EventRate(Node):
    on: _Selector
    weight: Any = None


@dataclass(frozen=True, eq=False)
class EventAverage(Node):
    f: Any
    on: _Selector


Average: TypeAlias = TimeAverage | EventRate | EventAverage


def reward_of(average: Average) -> Any:
    """What the average earns, in the form in which it was given. None counts each event as 1."""
    return average.weight if isinstance(average, EventRate) else average.f


def named_events(node: Node) -> tuple[Hashable, ...]:
    """The events that a leaf selects by name."""
    if isinstance(node, EventRate | EventAverage) and isinstance(node.on, tuple):
        return node.on
    return ()


class Measure:
    """A long-run quantity and its natural estimator.

    Combine measures and numbers with `+ - * / **`, `abs`, and the methods `exp`, `log` and
    `sqrt`, which `numpy.exp` and its kin also call. Derivatives are exact.
    """

    __sympy__ = False  # so that SymPy leaves symbol * measure to us

    def __init__(self, root: Node) -> None:
        self._root = root

    def exp(self) -> Measure:
        return _combine("exp", self)

    def log(self) -> Measure:
        return _combine("log", self)

    def sqrt(self) -> Measure:
        return _combine("sqrt", self)

    def __abs__(self) -> Measure:
        return _combine("abs", self)

    def __neg__(self) -> Measure:
        return _combine("neg", self)

    def __pos__(self) -> Measure:
        return self

    def __add__(self, other: Measure | float) -> Measure:
        return _combine("+", self, other)

    def __radd__(self, other: float) -> Measure:
        return _combine("+", other, self)

    def __sub__(self, other: Measure | float) -> Measure:
        return _combine("-", self, other)

    def __rsub__(self, other: float) -> Measure:
        return _combine("-", other, self)

    def __mul__(self, other: Measure | float) -> Measure:
        return _combine("*", self, other)

    def __rmul__(self, other: float) -> Measure:
        return _combine("*", other, self)

    def __truediv__(self, other: Measure | float) -> Measure:
        return _combine("/", self, other)

    def __rtruediv__(self, other: float) -> Measure:
        return _combine("/", other, self)

    def __pow__(self, other: Measure | float) -> Measure:
        return _combine("**", self, other)

    def __rpow__(self, other: float) -> Measure:
        return _combine("**", other, self)

    def __float__(self) -> float:
        raise InputError(
            "A measure is not a number until chain.clt solves it. For functions of measures "
            "use numpy.exp, numpy.log and numpy.sqrt in place of the math module's."
        )

    def __repr__(self) -> str:
        return f"<Measure {fold(self._root, _describe_leaf, _describe_operation)}>"


def tree_of(measure: Measure) -> Node:
    """What a back end evaluates. Users see only the measure around it."""
    return measure._root  # noqa: SLF001


def time_average(f: StateFunction) -> Measure:
    """The average of f(state) over time.

    Parameters
    ----------
    f
        An array in the order of `chain.states`; a mapping from labels, where those left out
        count as 0; a function of a label; or, for a model with variables, text such as "n > 0".
    """
    return Measure(TimeAverage(_parsed(f)))


def event_rate(on: Events = None, weight: Any = None) -> Measure:
    """The number of events per unit time, or their total weight per unit time.

    Parameters
    ----------
    on
        An event; several, where a transition counts once if it belongs to any; a test of
        (source, target) labels; or None for every transition.
    weight
        What each event earns: a number; a function of (source, target); a mapping from such
        pairs or from events; a matrix; or text in the variables of the state before the event.
    """
    return Measure(EventRate(_selector(on), _parsed(weight)))


def event_average(f: StateFunction, on: Events = None) -> Measure:
    """The average of f(state just before the event) over the events `on`: a customer average."""
    return Measure(EventAverage(_parsed(f), _selector(on)))


def parse_measure(
    text: str, place: str = "", named: Mapping[str, Measure] | None = None, read: Reader = parse
) -> Measure:
    """A measure in the language of model files. It may use the `named` measures."""
    return measure_of(read(text, place, averages=True).root, named)


def measure_of(root: Node, named: Mapping[str, Measure] | None = None) -> Measure:
    """The measure that a parsed tree describes."""

    def leaf(node: Node) -> Node:
        if isinstance(node, Name) and named and node.name in named:
            return tree_of(named[node.name])
        if not isinstance(node, AverageCall):
            return node
        first, *rest = node.arguments
        if node.function == "time_average":
            return TimeAverage(first)
        if node.function == "event_rate":
            return EventRate(_event_names(first), *rest)
        return EventAverage(first, _event_names(rest[0]))

    return Measure(substitute(root, leaf))


def checked_measures(measures: object) -> dict[str, Measure]:
    """A user's mapping of names to measures, where text is parsed as in a model file."""
    if not isinstance(measures, Mapping) or not measures:
        raise InputError(
            "Give a dict with at least one named measure, such as {'L': time_average(f)}; "
            f"got {brief(measures)}."
        )
    checked = {}
    for name, given in measures.items():
        measure = (
            parse_measure(given, f"Measure {brief(name)}") if isinstance(given, str) else given
        )
        if not isinstance(measure, Measure):
            raise InputError(
                f"{brief(name)} is {brief(given)}, which is not a measure. "
                "Wrap a function of the state in time_average(...)."
            )
        checked[name] = measure
    return checked


def averages_in(root: Node) -> list[Average]:
    return [node for node in leaves(root) if isinstance(node, Average)]


def reward_expressions(root: Node) -> list[Expression]:
    """What the averages in a tree earn, where that was given as text."""
    rewards = map(reward_of, averages_in(root))
    return [reward for reward in rewards if isinstance(reward, Expression)]


def all_reward_expressions(measures: Iterable[Measure]) -> list[Expression]:
    """The same for several measures, with a shared one given once."""
    found = (reward for measure in measures for reward in reward_expressions(tree_of(measure)))
    return list(dict.fromkeys(found))


def unknown_in_measure(
    name: str, variables: Mapping[str, object], known: Mapping[str, object]
) -> str:
    """What to say of a name that stands outside every average and is not a parameter."""
    if name in variables:
        return f"{brief(name)} changes with the state. Write time_average({name}) for its average."
    return f"The name {brief(name)} is unknown. {suggestion(name, known)}"


def _event_names(expression: Expression) -> tuple[Hashable, ...]:
    problem = "an event is expected: a name, or several joined by 'or'."

    def leaf(node: Node) -> tuple[Hashable, ...]:
        if not isinstance(node, Name):
            raise expression.error(problem)
        return (node.name,)

    def apply(operator: str, parts: list[tuple[Hashable, ...]]) -> tuple[Hashable, ...]:
        if operator != "or":
            raise expression.error(problem)
        return parts[0] + parts[1]

    return fold(expression.root, leaf, apply)


def _parsed(f: Any) -> Any:
    return parse(f) if isinstance(f, str) else f


def _selector(on: Any) -> _Selector:
    if on is None or callable(on):
        return on
    try:
        events = event_tuple(on)
        hash(events)
    except (TypeError, ValueError):
        events = ()
    if not events:
        raise InputError(f"on must name one or more events; got {brief(on)}.")
    return events


def _combine(operator: str, *operands: Any) -> Measure:
    nodes: list[Node] = []
    for operand in operands:
        if isinstance(operand, Measure):
            nodes.append(tree_of(operand))
        elif isinstance(operand, Rational):
            nodes.append(Number(Fraction(int(operand.numerator), int(operand.denominator))))
        elif isinstance(operand, Real):
            nodes.append(Number(float(operand)))
        elif hasattr(operand, "free_symbols"):  # SymPy, for closedform
            nodes.append(Number(operand))
        else:
            return NotImplemented
    return Measure(Apply(operator, tuple(nodes)))


def _describe_leaf(node: Node) -> str:
    def show(part: Any) -> str:
        if isinstance(part, Expression):
            return part.text
        return " or ".join(map(str, part)) if isinstance(part, tuple) else brief(part, 30)

    if isinstance(node, TimeAverage):
        return f"time_average({show(node.f)})"
    if isinstance(node, EventRate):
        return (
            f"event_rate({show(node.on)}{'' if node.weight is None else ', ' + show(node.weight)})"
        )
    if isinstance(node, EventAverage):
        return f"event_average({show(node.f)}, {show(node.on)})"
    return str(node.value) if isinstance(node, Number) else getattr(node, "name", "?")


def _describe_operation(operator: str, parts: list[str]) -> str:
    if operator.isalpha():
        return f"{'-' if operator == 'neg' else operator}({', '.join(parts)})"[:500]
    return f"({parts[0]} {operator} {parts[1]})"[:500]
