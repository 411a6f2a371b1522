"""The closed classes that a start can reach, laid end to end, with the measures' rewards on them.

Each reward is evaluated once, on the whole chain. A class is then a slice of every array, so that
the work for it does not depend on how many others there are.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovclt._support.arrays import Floats, Indices, Mask
from markovclt.chains.data import ChainData
from markovclt.chains.states import States
from markovclt.chains.transitions import Transitions
from markovclt.expressions.program import evaluate
from markovclt.expressions.tree import Expression, Node, leaves, substitute
from markovclt.measures import Average, EventAverage, Measure, TimeAverage, reward_of, tree_of
from markovclt.variance.expansion import bound_trees, numeric_tree
from markovclt.variance.functionals import identity_of
from markovclt.variance.remarks import Remarks
from markovclt.variance.rewards import event_mask, state_values, transition_weights


@dataclass(frozen=True, eq=False)
class Reward(Node):
    """An average, as arrays over a `Layout`.

    Attributes
    ----------
    state : f by state, for a time average or an event average
    jump : by transition, what an event rate earns, or which an event average is taken over
    undefined : by class, whether the average has no value there; its arrays are then 0
    """

    state: Floats | None
    jump: Floats | None
    undefined: Mask


class Layout:
    """Some closed classes of a chain, whose runs pass through the `visited` states.

    Attributes
    ----------
    sizes : the number of states in each class
    first_state, first_move : where each class's states and transitions begin, and the last ends
    owner, rate : the class and the rate of each transition
    trees : the measures, with a `Reward` or a number for each leaf
    undefined : by class and measure, whether one of its averages has no value
    """

    def __init__(
        self,
        chain: ChainData,
        classes: list[Indices],
        visited: Mask,
        measures: Mapping[str, Measure],
    ) -> None:
        self._chain, self.discrete, self.names = chain, chain.discrete, tuple(measures)
        self.sizes = np.array([len(members) for members in classes])
        self.first_state = np.append(0, np.cumsum(self.sizes))
        self._members = np.concatenate(classes)
        self._class_of = np.repeat(np.arange(len(classes)), self.sizes)
        place = np.full(len(chain.states), -1, dtype=np.int32)
        place[self._members] = np.arange(len(self._members))
        self._visited, self._passed = visited, visited & (place < 0)

        moves = chain.transitions
        inside = np.flatnonzero(place[moves.source] >= 0)
        self._moves = inside[np.argsort(place[moves.source[inside]], kind="stable")]
        self._source = place[moves.source[self._moves]]
        self._target = place[moves.target[self._moves]]
        self.owner, self.rate = self._class_of[self._source], moves.rate[self._moves]
        self.first_move = np.searchsorted(self.owner, np.arange(len(classes) + 1))

        self._rewards: dict[Hashable, Reward] = {}
        bound = bound_trees(measures, lambda measure: substitute(tree_of(measure), self._leaf))
        self.trees = [
            numeric_tree(tree, name, chain) for name, tree in zip(self.names, bound, strict=True)
        ]
        self.undefined = np.zeros((len(classes), len(measures)), dtype=bool)
        for column, tree in zip(self.undefined.T, self.trees, strict=True):
            for node in leaves(tree):
                if isinstance(node, Reward):
                    column |= node.undefined

    def spans(self, k: int) -> tuple[slice, slice]:
        """The states and the transitions of class k."""
        return slice(*self.first_state[k : k + 2]), slice(*self.first_move[k : k + 2])

    def chain_of(self, k: int) -> ChainData:
        """Class k alone, with no labels and no events."""
        moves, first = self.spans(k)[1], int(self.first_state[k])
        source, target = self._source[moves] - first, self._target[moves] - first
        transitions = Transitions(source, target, self.rate[moves])
        return ChainData(States(range(self.sizes[k])), transitions, self.discrete)

    def _leaf(self, node: Node) -> Node:
        if not isinstance(node, Average):
            return node
        key = type(node).__name__, getattr(node, "on", None), identity_of(reward_of(node))
        if key not in self._rewards:
            self._rewards[key] = self._reward(node)
        return self._rewards[key]

    def _reward(self, average: Average) -> Reward:
        chain, given = self._chain, reward_of(average)
        if isinstance(average, TimeAverage):
            state, undefined = self._by_state(given, self._visited)
            return Reward(state, None, undefined)
        if not isinstance(average, EventAverage) and not isinstance(given, Expression):
            jump = transition_weights(chain, average.on, given)[self._moves]
            return Reward(None, jump, np.zeros(len(self.sizes), dtype=bool))
        chosen, before = event_mask(chain, average.on), np.zeros_like(self._visited)
        before[chain.transitions.source[chosen]] = True
        state, undefined = self._by_state(given, before & self._visited)
        jump = chosen[self._moves].astype(float)
        if not isinstance(average, EventAverage):
            return Reward(None, jump * state[self._source], undefined)
        never = np.bincount(self.owner, jump, len(self.sizes)) == 0
        return Reward(state, jump, undefined | never)

    def _by_state(self, f: Any, needed: Mask) -> tuple[Floats, Mask]:
        """f, and the classes in which it is undefined. On the way to them, that is an error."""
        chain = self._chain
        values = None
        if isinstance(f, Expression):
            values = evaluate(f, chain.states.columns, chain.parameters, len(needed))
            values = np.where(needed, values, 0.0)
            needed = needed & self._passed
        if values is None or not np.isfinite(values[needed]).all():
            values = state_values(chain, f, needed)
        values = values[self._members]
        undefined = np.bincount(self._class_of, ~np.isfinite(values), len(self.sizes)) > 0
        return np.where(undefined[self._class_of], 0.0, values), undefined


class Limits:
    """What is found in the classes, with a row for each class and a column for each measure.

    Attributes
    ----------
    mean, variance : NaN where there is none
    mean_error, variance_error : absolute estimates
    too_small : by "mean" and "variance", which of the zeros are only too small to resolve
    covariances : for each class, by two names, among the measures whose variance is positive
    remarks : by class, for those that have any
    """

    def __init__(self, classes: int, measures: int) -> None:
        self.mean, self.variance, self.mean_error, self.variance_error = np.zeros(
            (4, classes, measures)
        )
        self.too_small = {w: np.zeros((classes, measures), bool) for w in ("mean", "variance")}
        self.covariances: list[dict[str, dict[str, float]]] = [{} for _ in range(classes)]
        self.remarks: dict[int, Remarks] = {}
        self.solvers: set[str] = set()
        self.residual = 0.0

    def keep_covariances(self, k: int, names: list[str], matrix: Floats) -> None:
        rows = matrix.tolist()
        varying = [(i, name) for i, name in enumerate(names) if rows[i][i] > 0]
        self.covariances[k] = {a: {b: rows[i][j] for j, b in varying} for i, a in varying}

    def withhold(self, column: int, name: str, *, mean_too: bool) -> None:
        """Take back the variances of a measure, in every class."""
        self.variance[:, column] = np.nan
        if mean_too:
            self.mean[:, column] = np.nan
        for among in self.covariances:
            if among.pop(name, None):
                for row in among.values():
                    del row[name]
