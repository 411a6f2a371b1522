"""What an exact method is asked, and what it answers.

It is asked about functionals, as in `variance.functionals`, but their rewards are expressions and
not arrays, since the states cannot be listed. It knows nothing of measures, nor of discrete time:
there a probability is a rate, and staying put is the last kind of transition.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from markovclt._support.arrays import Floats, Mask
from markovclt.chains.data import ChainData
from markovclt.chains.states import State
from markovclt.expressions.tree import Expression
from markovclt.models.state_space import StateSpace
from markovclt.variance.variation import Variation

ByKind: TypeAlias = Mapping[int, Expression]
"""Expressions in the state before a transition, by position in `RuleSet.kinds`. The rest are 0."""


@dataclass(frozen=True, eq=False)
class Earnings:
    """A functional earns `state` per unit time, and `jumps` at transitions."""

    state: Expression | None = None
    jumps: ByKind = field(default_factory=dict)


class Estimate(NamedTuple):
    """A number for each functional, and the likely absolute error of each."""

    value: Floats
    error: Floats


class OutOfReach(Exception):
    """The method cannot answer this question about the model, though a truncation may."""


class ExactSolution(ABC):
    """The long run of some functionals on an infinite chain.

    Attributes
    ----------
    name : of the method, as the diagnostics give it
    description : why the model needs no truncation, as a clause for users
    mean : the functionals' long-run rates
    earning : which functionals earn anything at all in the long run, however rarely
    residual : the largest relative residual of the equations that were solved
    sample : a small truncation with every phase and every form of every rule. It shows which
        rules apply where, and none of its probabilities are used.
    """

    name: str
    description: str
    mean: Estimate
    earning: Mask
    residual: float
    sample: ChainData

    @property
    @abstractmethod
    def extent(self) -> Floats:
        """Roughly where each unbounded variable's probability ends, as points on the axes."""

    @abstractmethod
    def variation(self, jacobian: Floats) -> Variation:
        """The covariance matrix of the combinations of functionals in the rows of `jacobian`."""

    @abstractmethod
    def bias(self, start: State) -> Estimate:
        """The solutions of Poisson's equation with πb = 0, at a reachable state however far."""

    @abstractmethod
    def slopes(self, rates: ByKind, rewards: Sequence[Earnings]) -> Estimate:
        """The derivatives of `mean`, given those of the rates and of each functional's rewards.

        That is Σ π dq D + π df + Σ π q dg, over the transitions that exist.
        """


ExactMethod: TypeAlias = Callable[[StateSpace, Sequence[Earnings]], ExactSolution]
"""It raises `OutOfReach` if it does not suit, and the error of `verdicts` if it finds one."""
