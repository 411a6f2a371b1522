"""Rules at given values of their parameters: what a way of solving a model starts from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from markovclt.chains.data import ChainData
from markovclt.chains.states import State
from markovclt.expressions.constants import Constant
from markovclt.models.exploration import explore
from markovclt.models.rules import RuleSet


@dataclass(frozen=True, eq=False, kw_only=True)
class StateSpace:
    """The states that the rules can reach from `initial`. `name` is the model's, for messages."""

    name: str
    rule_set: RuleSet
    parameters: Mapping[str, Constant]
    initial: State
    max_states: int
    closed_class: int | None

    def explored(self, caps: Mapping[str, int]) -> ChainData:
        """The chain in which a transition that would take a variable past its cap stays put."""
        rule_set, parameters = self.rule_set, self.parameters
        starts = rule_set.initial_states(parameters) if rule_set.start_where else self.initial
        return explore(rule_set, starts, parameters, caps, self.max_states)

    def chain(self, caps: Mapping[str, int]) -> ChainData:
        """The same, on the closed class that was chosen."""
        return self.explored(caps).on_class(self.closed_class)
