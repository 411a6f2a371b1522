"""Measures as smooth functions of functionals, expanded about the functionals' long-run means."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.chains.data import ChainData
from markovclt.errors import InputError, brief
from markovclt.expressions.constants import simplified, to_float
from markovclt.expressions.tree import Expression, Name, Node, Number, fold, leaves, substitute
from markovclt.measures import EventRate, Measure, unknown_in_measure
from markovclt.variance import delta
from markovclt.variance.functionals import Functional, never_happens


class Expansion(ABC):
    """A subclass binds the measures, finds the means, and then calls `expand`.

    Attributes
    ----------
    chain : the chain, or a sample of one that is infinite
    trees : the measures with functionals, numbers and parameter names as their leaves
    mean, mean_error : of the functionals
    jets : each measure's value and derivatives; with Hessians if `second_order`
    jacobian : J, a row per measure
    """

    chain: ChainData
    names: tuple[str, ...]
    trees: list[Node]
    functionals: list[Functional]
    mean: Floats
    mean_error: Floats

    def expand(self, second_order: bool) -> None:
        point = self.mean, self.mean_error
        self.jets = [self.jet_at(k, *point, second_order) for k in range(len(self.names))]
        self.jacobian = np.array([jet.gradient for jet in self.jets])

    @abstractmethod
    def earns(self, functional: Functional) -> bool:
        """Whether it earns anything at all in the long run, however rarely."""

    @abstractmethod
    def varies(self, functional: Functional) -> bool:
        """Whether what it earns is sure to differ from one moment of the long run to another."""

    def functionals_of(self, measure: int) -> list[Functional]:
        return [node for node in leaves(self.trees[measure]) if isinstance(node, Functional)]

    def numeric(self, measure: int) -> Node:
        """A measure's tree with only functionals and numbers as its leaves."""
        return numeric_tree(self.trees[measure], self.names[measure], self.chain)

    def jet_at(self, measure: int, means: Floats, errors: Floats, second_order: bool) -> delta.Jet:
        """A measure's value and derivatives where the functionals have these means."""
        name, size = self.names[measure], len(self.functionals)

        def leaf(node: Node) -> delta.Jet:
            if isinstance(node, Functional):
                k = node.position
                return delta.Jet.leaf(float(means[k]), float(errors[k]), k, size, second_order)
            assert isinstance(node, Number)
            return delta.Jet.leaf(to_float(node.value), 0.0, None, size, second_order)

        numeric = self.numeric(measure)
        try:
            return fold(numeric, leaf, delta.apply)
        except InputError as error:
            advice = self._silent_event(measure) if isinstance(error, delta.ZeroDenominator) else ""
            raise InputError(f"Measure {brief(name)}: {error} {advice}".strip()) from None

    def _silent_event(self, measure: int) -> str:
        for functional in self.functionals_of(measure):
            origin = functional.origin
            counts = isinstance(origin, EventRate) and origin.weight is None
            if counts and not self.mean[functional.position]:
                assert isinstance(origin, EventRate)
                return never_happens(self.chain, origin.on)
        return "Check the denominator as a measure of its own."


def bound_trees(measures: Mapping[str, Measure], bind: Callable[[Measure], Node]) -> list[Node]:
    """Each measure in terms of functionals. An error names the measure."""
    trees = []
    for name, measure in measures.items():
        try:
            trees.append(bind(measure))
        except InputError as error:
            place = f"Measure {brief(name)}: "
            raise InputError(place + str(error).removeprefix(place)) from None
    return trees


def numeric_tree(tree: Node, name: str, chain: ChainData) -> Node:
    """A measure's tree with numbers for the chain's parameters. An error names the measure."""
    try:
        root = simplified(Expression(substitute(tree, _without_sympy), str(name)), chain.parameters)
        for node in leaves(root):
            if isinstance(node, Name):
                columns = chain.states.columns
                raise InputError(unknown_in_measure(node.name, columns, chain.parameters))
    except InputError as error:
        raise InputError(f"Measure {brief(name)}: {error}") from None
    return root


def _without_sympy(node: Node) -> Node:
    if not isinstance(node, Number) or not hasattr(node.value, "free_symbols"):
        return node
    if node.value.free_symbols:
        raise InputError(f"{node.value} is symbolic. Give numbers, or use closedform.derive.")
    return Number(float(node.value))
