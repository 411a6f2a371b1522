"""What every writer of a model's chain is given."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from markovclt._support.arrays import Floats
from markovclt._support.notes import warned
from markovclt.chains.data import ChainData
from markovclt.chains.events import NO_ACTION
from markovclt.chains.states import variable_names
from markovclt.errors import listing
from markovclt.expressions.tree import operands
from markovclt.measures import EventRate, TimeAverage, tree_of
from markovclt.models.base import Solvable
from markovclt.variance.rewards import state_values, transition_weights
from markovclt.variance.undetermined import explained, undetermined


@dataclass(eq=False)
class Export:
    """A chain, with the rewards behind those of its measures that are plain averages."""

    chain: ChainData
    initial: int | None = None
    state_rewards: dict[str, Floats] = field(default_factory=dict)
    jump_rewards: dict[str, Floats] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def starts(self) -> Sequence[int]:
        """The initial states. If none is named and the long run depends on it, any state is."""
        if self.initial is None and len(self.chain.closed_classes) > 1:
            return range(len(self.chain.states))
        return [self.initial or 0]

    @property
    def variables(self) -> tuple[str, ...]:
        return variable_names(self.chain.states[0])

    @property
    def rewards(self) -> list[str]:
        """The measures to write as rewards: not the average of a variable, under its own name."""
        return [
            name
            for name in {**self.state_rewards, **self.jump_rewards}
            if name not in self.variables
            or name in self.jump_rewards
            or not np.array_equal(self.chain.states.columns[name], self.state_rewards[name])
        ]

    @property
    def negative_rewards(self) -> list[str]:
        earnings = [*self.state_rewards.items(), *self.jump_rewards.items()]
        negative = {name for name, earned in earnings if (earned < 0).any()}
        return [name for name in self.rewards if name in negative]

    def valuations(self) -> list[list[int]]:
        """The values of the variables in each state."""
        return np.column_stack([self.chain.states.columns[n] for n in self.variables]).tolist()

    def leave_out(self, names: Iterable[str]) -> None:
        for name in list(names):
            self.state_rewards.pop(name, None)
            self.jump_rewards.pop(name, None)
            self.left_out.append(name)


def prepare_export(model: Solvable) -> Export:
    chain, start = model.chain_data(), model.initial
    kinds = [tuple(e for e in kind if e != NO_ACTION) for kind in chain.transitions.kinds]
    written = replace(chain, transitions=replace(chain.transitions, kinds=kinds))
    parts = Export(written, notes=warned(model.doubts()))
    if start is not None:
        parts.initial = next((k for k, label in enumerate(chain.states) if label == start), None)
    if unknown := undetermined(model.measures):
        parts.notes.append(f"Not written: {listing(unknown)}. {explained(unknown)}")
    for name, measure in model.measures.items():
        terms = operands(tree_of(measure), "+")
        steady = [term for term in terms if isinstance(term, TimeAverage)]
        jumps = [term for term in terms if isinstance(term, EventRate)]
        if name in unknown:
            continue
        if len(steady) + len(jumps) < len(terms):
            parts.left_out.append(name)
            continue
        if steady:
            parts.state_rewards[name] = np.sum([state_values(chain, t.f) for t in steady], axis=0)
        if jumps:
            earned = [transition_weights(chain, term.on, term.weight) for term in jumps]
            parts.jump_rewards[name] = np.sum(earned, axis=0)
    return parts
