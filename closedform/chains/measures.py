"""From the moments of averages to those of measures: the delta method, exactly.

With J the Jacobian and H the Hessian of a measure, the covariance is J C Jᵀ, and the bias over a
run of length t is (J·(b(start) − πb) + ½ tr(HC)) / t (Glynn and Whitt, 1989, Theorem 11).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from sympy import Expr

from closedform.algebra.field import Field, Ratio
from closedform.algebra.translation import NoValue, StructureError, exact
from closedform.chains.jets import Calculus, Jet
from closedform.chains.parameters import Parameters
from markovclt import Measure
from markovclt._internal.chains import (
    Average,
    EventAverage,
    EventRate,
    TimeAverage,
    checked_measures,
    tree_of,
    unknown_in_measure,
)
from markovclt._internal.expressions import Apply, Expression, Name, Node, Number, fold, substitute
from markovclt.errors import InputError, brief


@dataclass(frozen=True)
class Moments:
    """Means, covariances and, if there is a start, biases. `states` is None for infinitely many."""

    mean: list[Ratio]
    covariance: list[list[Ratio]]
    bias: list[Ratio] | None
    states: int | None

    def factored(self, field: Field) -> dict[tuple[Any, ...], Expr]:
        return {key: field.factored(value) for key, value in self.entries().items()}

    def entries(self) -> dict[tuple[Any, ...], Ratio]:
        """Under the keys that a `Derivation` takes."""
        entries = dict[tuple[Any, ...], Ratio]()
        for i, mean in enumerate(self.mean):
            entries["mean", i] = mean
            entries |= {("covariance", j, i): self.covariance[j][i] for j in range(i + 1)}
        return entries | {("bias", i): bias for i, bias in enumerate(self.bias or ())}


class Solver(Protocol):
    field: Field
    parameters: Parameters
    notes: tuple[str, ...]

    def moments(self, averages: Mapping[Average, object], start: Any) -> Moments:
        """`averages` maps each to the name of a measure that uses it, for messages."""


@contextmanager
def naming(measure: object) -> Iterator[None]:
    try:
        yield
    except StructureError:
        raise
    except InputError as error:
        prefix = f"Measure {brief(measure)}: "
        kind = NoValue if isinstance(error, NoValue) else InputError
        raise kind(prefix + str(error).removeprefix(prefix)) from None


def measure_moments(
    solver: Solver, measures: Mapping[str, Measure], start: Any = None, *, means_only: bool = False
) -> Moments:
    """With `means_only`, a measure may sit at a kink, and its other moments are then void."""
    binder = _Binder()
    trees = {
        name: binder.bind(name, measure) for name, measure in checked_measures(measures).items()
    }
    parts = solver.moments(binder.averages, start)
    calculus = Calculus(solver.field, second_order=start is not None, means_only=means_only)
    known: dict[Any, Jet] = {
        average: Jet(mean, {k: solver.field(1)}, {})
        for k, (average, mean) in enumerate(zip(binder.averages, parts.mean, strict=True))
    }
    values = solver.parameters.values

    def leaf(node: Node) -> Any:
        if isinstance(node, Name):
            if node.name not in values:
                raise InputError(unknown_in_measure(node.name, {}, values))
            return values[node.name]
        return exact(node.value, "A constant") if isinstance(node, Number) else known[node]

    jets = []
    for name, tree in trees.items():
        with naming(name):
            jets.append(calculus.lifted(fold(tree, leaf, calculus.apply)))
    return _transformed(solver.field, jets, parts)


def _transformed(field: Field, jets: list[Jet], parts: Moments) -> Moments:
    covariance = [[field(0)] * len(jets) for _ in jets]
    for i, first in enumerate(jets):
        row = [
            field.total(slope * column[k] for k, slope in first.gradient.items())
            for column in parts.covariance
        ]
        for j, second in enumerate(jets[: i + 1]):
            entry = field.total(slope * row[k] for k, slope in second.gradient.items())
            covariance[i][j] = covariance[j][i] = entry
    bias = None
    if parts.bias is not None:
        bias = [
            field.total(slope * parts.bias[k] for k, slope in jet.gradient.items())
            + field.total(bend * parts.covariance[j][k] for (j, k), bend in jet.hessian.items()) / 2
            for jet in jets
        ]
    return Moments([jet.value for jet in jets], covariance, bias, parts.states)


class _Binder:
    """Writes event averages as ratios, and keeps one leaf for averages that repeat."""

    def __init__(self) -> None:
        self.averages: dict[Average, object] = {}
        self._found: dict[tuple[Any, ...], Average] = {}

    def bind(self, name: object, measure: Measure) -> Node:
        def leaf(node: Node) -> Node:
            if isinstance(node, EventAverage):
                return Apply("/", (self._once(node, name), self._once(EventRate(node.on), name)))
            return self._once(node, name) if isinstance(node, TimeAverage | EventRate) else node

        return substitute(tree_of(measure), leaf)

    def _once(self, average: Average, name: object) -> Average:
        reward = average.weight if isinstance(average, EventRate) else average.f
        identity = reward.text if isinstance(reward, Expression) else id(reward)
        key = (type(average), getattr(average, "on", None), identity)
        first = self._found.setdefault(key, average)
        self.averages.setdefault(first, name)
        return first
