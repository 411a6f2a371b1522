"""A model: a chain that can be rebuilt for other parameter values, with named measures.

This is all that users see of one. What the analyses ask of a model is in `models.base`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from markovclt.chain import Chain
from markovclt.expressions.constants import Constant
from markovclt.measures import Measure
from markovclt.results import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(ABC):
    """What `load` returns. It never changes; the `with_...` methods give altered copies.

    Attributes
    ----------
    name : where it came from
    measures : dict of its named measures
    notes : what was assumed, repaired or skipped in reading its file
    """

    name: str
    measures: Mapping[str, Measure] = field(default_factory=dict)
    closed_class: int | None = None
    notes: tuple[str, ...] = ()

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, Constant]:
        """The parameters' values, as exact fractions where possible."""

    @property
    @abstractmethod
    def initial(self) -> Hashable | None:
        """The label of the state in which the model starts, if it names one."""

    @abstractmethod
    def with_parameters(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """The model with other values, numbers or expression text, for some parameters."""

    @abstractmethod
    def with_measures(self, measures: Mapping[str, Measure | str]) -> Self:
        """The model with more measures. Text is read as in a model file."""

    @abstractmethod
    def chain(self) -> Chain:
        """The model's chain. An infinite model gives a truncation that suits its own measures."""

    @abstractmethod
    def solve(self, start: Any = None) -> Result:
        """The joint CLT of the model's measures; with none, of the time in each state.

        Parameters
        ----------
        start
            Needed only if the chain has several closed classes: the result's `classes` then has
            the chance of ending in each, and the CLT within it. It is "initial", a state's label,
            values of variables such as "n=5" or {"n": 5}, or a distribution, as a dict by label
            or a list. A model in the PRISM language starts in its initial state unasked.

        Raises
        ------
        ReducibleChainError
            If there are several closed classes and no start, or infinitely many states as well.
        """

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={float(value):g}" for name, value in self.parameters.items())
        measures = ", ".join(map(str, self.measures)) or "none"
        return f"<Model {self.name}{f' ({values})' if values else ''}; measures: {measures}>"
