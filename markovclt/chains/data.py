"""A finite chain, as everything inside the package sees it. Users hold a `Chain` around one."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse

from markovclt._support.arrays import Indices, Mask
from markovclt.chains.reachability import closed_classes
from markovclt.chains.states import States, variable_names
from markovclt.chains.transitions import Transitions
from markovclt.errors import InputError, ReducibleChainError, listing
from markovclt.solvers import Factorization, factorize

TIMES = ("continuous", "discrete")

_CLASSES_SHOWN, _STATES_SHOWN = 6, 5


@dataclass(frozen=True, eq=False)
class ChainData:
    """In `discrete` time, rates are probabilities, and those of each state sum to 1.

    `parameters` are the values of the model that the chain came from, for measures to use.
    """

    states: States
    transitions: Transitions
    discrete: bool = False
    parameters: Mapping[str, Fraction | float] = field(default_factory=dict)

    @cached_property
    def rates(self) -> sparse.csr_array:
        """The total rates between distinct states."""
        return self.transitions.rate_matrix(len(self.states))

    @cached_property
    def closed_classes(self) -> list[Indices]:
        return closed_classes(self.rates)

    @cached_property
    def recurrent(self) -> Mask:
        """Which states are in the first closed class."""
        recurrent = np.zeros(len(self.states), dtype=bool)
        recurrent[self.closed_classes[0]] = True
        return recurrent

    @cached_property
    def transient(self) -> Mask:
        """Which states are in no closed class."""
        transient = np.ones(len(self.states), dtype=bool)
        transient[np.concatenate(self.closed_classes)] = False
        return transient

    @cached_property
    def factorization(self) -> Factorization:
        """The costly step, which is made once and serves every measure."""
        self.require_one_class()
        return factorize(self.rates, self.closed_classes[0])

    def require_one_class(self) -> None:
        if len(self.closed_classes) == 1:
            return
        example = as_option(self.states[int(np.argmax(self.transient))])
        raise ReducibleChainError(
            f"The chain has {len(self.closed_classes):,} closed classes, so its long run depends "
            f"on where it starts: {self.describe_classes()}. For the chance of each and the CLT "
            f"within it, give markovclt solve a start, as in --start {example} (in Python, "
            "model.solve(start=...)). Or restrict the chain to one class, with --closed-class "
            "NUMBER or chain.restricted_to(state).",
            self.describe_classes(),
        )

    def generator(self) -> sparse.csr_array:
        return sparse.csr_array(self.rates - sparse.diags_array(self.rates.sum(axis=1)))

    def on_states(self, members: Indices) -> ChainData:
        """The chain on some states that no transition leaves."""
        position = np.full(len(self.states), -1, dtype=np.int32)
        position[members] = np.arange(len(members))
        inside = self.transitions.subset(position[self.transitions.source] >= 0)
        renumbered = replace(inside, source=position[inside.source], target=position[inside.target])
        return replace(self, states=self.states.subset(members), transitions=renumbered)

    def class_members(self, number: int) -> Indices:
        """The closed class that a user means by this number, counted from 1."""
        if not 1 <= number <= len(self.closed_classes):
            raise InputError(
                f"There is no closed class {number}. "
                f"The closed classes are {self.describe_classes()}."
            )
        return self.closed_classes[number - 1]

    def on_class(self, number: int | None) -> ChainData:
        """The chain on the closed class with this number; all of it for None."""
        return self if number is None else self.on_states(self.class_members(number))

    def describe_classes(self) -> str:
        shown = [
            f"{number}: {{{listing((self.states[k] for k in members), _STATES_SHOWN)}}}"
            for number, members in enumerate(self.closed_classes[:_CLASSES_SHOWN], 1)
        ]
        return "; ".join(shown) + ("; ..." if len(self.closed_classes) > _CLASSES_SHOWN else "")


def as_option(label: object) -> str:
    """A state as it is typed after --start."""
    text = str(label).strip("()").replace(" ", "") if variable_names(label) else str(label)
    return shlex.quote(text)
