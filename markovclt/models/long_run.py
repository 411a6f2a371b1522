"""What solving a model gives, whichever way it was solved."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from markovclt._support.arrays import Floats
from markovclt.chains.data import ChainData
from markovclt.measures import Measure
from markovclt.results import Result
from markovclt.variance.clt import clt, vouched_result
from markovclt.variance.linearization import Linearization

Watch: TypeAlias = Callable[[Linearization], tuple[Floats, Floats]]
"""Gives further values that an analysis reports, and their rounding errors, a row per measure.

They are changes in a mean per relative change of something, so they have the mean's units.
"""


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What an analysis wants of a finite chain that stands for the model.

    Attributes
    ----------
    second_order : whether the measures need their Hessians
    duration : for how long paths from the initial state are followed; infinite for a bias
    watch : further values that must have converged
    most_states : if the analysis can do without the chain, the most that it is worth
    """

    second_order: bool = False
    duration: float = 0.0
    watch: Watch | None = None
    most_states: int | None = None


class LongRun(ABC):
    """The long run of some measures of a model. An `exact` one was found with no finite chain.

    `whole_chain` is the model's chain, if every state of it was listed.
    """

    exact = False
    whole_chain: ChainData | None = None

    @abstractmethod
    def result(self) -> Result:
        """The means and covariances, with `notes` among the result's own."""

    @abstractmethod
    def linearization(self, needs: Needs) -> Linearization:
        """The measures on a finite chain that stands for the model, for further analyses."""

    @property
    def truncated(self) -> bool:
        """Whether that chain leaves out some of the model's states."""
        return False

    @property
    def notes(self) -> list[str]:
        """What users should know of the way in which the model was solved."""
        return []

    @property
    def chain_notes(self) -> list[str]:
        """The same for what is computed on the finite chain."""
        return self.notes


class FiniteLongRun(LongRun):
    def __init__(self, chain: ChainData, measures: Mapping[str, Measure]) -> None:
        self._chain, self._measures = chain, measures
        self.whole_chain = chain
        self._linear: Linearization | None = None

    def result(self) -> Result:
        if self._linear is None:
            return clt(self._chain, self._measures)
        return vouched_result(self._linear)

    def linearization(self, needs: Needs) -> Linearization:
        self._linear = Linearization(self._chain, self._measures, second_order=needs.second_order)
        return self._linear
