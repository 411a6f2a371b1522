"""Landmarks: the nearest points at which a rule or a reward takes a new form."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from markovclt._support.arrays import Floats
from markovclt.chains.data import ChainData
from markovclt.errors import MarkovCLTError
from markovclt.expressions.constants import simplified, to_float
from markovclt.expressions.operators import JUMPING, Shape, of_shape
from markovclt.expressions.tree import Apply, Expression, Name, Node, Number, fold
from markovclt.measures import Measure, TimeAverage, averages_in, named_events, reward_of, tree_of
from markovclt.models.infinite.evidence.frozen import (
    explore_from,
    extent,
    state_rows,
    without_moving,
)
from markovclt.models.infinite.evidence.switches import CORNER, VALUES, Tree, regions
from markovclt.models.infinite.evidence.ties import Untied
from markovclt.models.state_space import StateSpace

_SWITCHING = frozenset((*JUMPING, *of_shape(Shape.KINKED), "exp"))
_MOST_PHASES = 12  # that differ for one tree
_MOST_PROBES = 8


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Points, nearest first. The rules whose events a measure counts are among its rewards."""

    of_rules: Floats
    of_rewards: Floats


def landmarks(space: StateSpace, measures: Mapping[str, Measure], chain: ChainData) -> Landmarks:
    untied = Untied.of(space, chain)
    survey = _Survey(untied.space, untied.chain)
    of_rules = survey.of_rules()
    of_rewards = survey.points(map(untied.rewritten, _reward_trees(space, measures)))
    return Landmarks(untied.restored(of_rules), untied.restored(of_rewards))


def turning_points(space: StateSpace, chain: ChainData) -> Floats:
    """The rules' landmarks, and also the points at which a mere sum in them changes its sign."""
    return _Survey(space, chain, every_region=True).of_rules()


class _Survey:
    def __init__(self, space: StateSpace, chain: ChainData, *, every_region: bool = False) -> None:
        self._space, self._every_region = space, every_region
        self._names, self._free = list(space.rule_set.variables), space.rule_set.unbounded
        self._columns = space.rule_set.unbounded_columns
        self._states = state_rows(space, chain)
        self._low, self._high = extent(space, chain)
        self._known: dict[object, Floats] = {}

    def of_rules(self) -> Floats:
        points = self.points(_rule_trees(self._space))
        return self.points(_rule_trees(self._space)) if self._add_phases_at(points) else points

    def points(self, roots: Iterable[Node]) -> Floats:
        found = [np.empty((0, len(self._free)))]
        for root in roots:
            for term in _terms(simplified(Expression(root, ""), self._space.parameters)):
                found += self._of_term(term)
        points = np.unique(np.concatenate(found), axis=0)
        return points[np.argsort(np.linalg.norm(points, axis=1), kind="stable")]

    def _add_phases_at(self, points: Floats) -> bool:
        """Take in the phases that begin only at distant points, and say whether there are any."""
        if len(self._free) == len(self._names):
            return False
        levels, before = self._states[:, self._columns], self._phase_count()
        frozen = without_moving(self._space.rule_set, self._free)
        for point in points[(np.abs(points) >= np.abs(levels).max(0)).any(1)][:_MOST_PROBES]:
            distances = np.abs(self._states[:, self._columns] - point).sum(axis=1)
            row = self._states[np.argmin(distances)].copy()
            row[self._columns] = point
            # Rules need not make sense in states that cannot be reached.
            with contextlib.suppress(MarkovCLTError):
                there = explore_from(self._space, frozen, row, 4 * before + 100)
                self._states = np.vstack([self._states, state_rows(self._space, there)])
        return self._phase_count() > before

    def _phase_count(self) -> int:
        return len(np.unique(np.delete(self._states, self._columns, axis=1), axis=0))

    def _of_term(self, root: Node) -> list[Floats]:
        names = Expression(root, "").names()
        used = [k for k, name in enumerate(self._free) if name in names]
        shape, switching = _shape(root, self._free)
        if not used or not (switching or self._every_region):
            return []
        found = []
        for phase in self._phases(root, [name for name in names if name not in self._free]):
            key = shape, tuple(phase.values())
            if key not in self._known:
                tree = Tree(root, [self._free[k] for k in used], phase)
                points = np.vstack(list(self._of_tree(tree, self._low[used], self._high[used])))
                self._known[key] = np.zeros((len(points), len(self._free)))
                self._known[key][:, used] = points
            found.append(self._known[key])
        return found

    def _of_tree(self, tree: Tree, low: Floats, high: Floats) -> Iterator[Floats]:
        # One region may lie on both sides of zero, as n^2 > 100 does.
        either = (low < 0) & (high > 0)
        halves = [(low * ~either, high), (low, high * ~either)] if either.any() else []
        for bounds in [(low, high), *halves]:
            points = regions(tree, *bounds)
            yield points[1:] if self._every_region else _new_forms(tree, points)

    def _phases(self, root: Node, names: list[str]) -> list[dict[str, float]]:
        """One for each set of values that the parts without an unbounded variable can have."""
        if not names:
            return [{}]
        phases = np.unique(self._states[:, [self._names.index(name) for name in names]], axis=0)
        parts = []

        def leaf(node: Node) -> Floats | None:
            if isinstance(node, Number):
                return np.full(len(phases), to_float(node.value))
            assert isinstance(node, Name)
            return phases[:, names.index(node.name)] if node.name in names else None

        def apply(operator: str, arguments: list[Floats | None]) -> Floats | None:
            known = [argument for argument in arguments if argument is not None]
            if len(known) == len(arguments):
                return np.asarray(VALUES[operator](*known), float)
            parts.extend(known)
            return None

        with np.errstate(all="ignore"):
            fold(root, leaf, apply)
        _, distinct = np.unique(np.nan_to_num(np.column_stack(parts)), axis=0, return_index=True)
        spread = np.unique(np.linspace(0, len(distinct) - 1, _MOST_PHASES).round().astype(int))
        return [dict(zip(names, phase, strict=True)) for phase in phases[distinct[spread]]]


def _new_forms(tree: Tree, points: Floats) -> Floats:
    """The points whose form differs from that of the last points on the way to them.

    One point is on the way to another if the switches that it has thrown are thrown there too.
    """
    forms, outcomes = tree.forms(points)
    thrown = [{(k, row[k]) for k in np.flatnonzero(row != outcomes[0])} for row in outcomes]
    kept = [0]
    for k in np.flatnonzero(~np.isnan(forms)):
        # A corner, as where max(a, b) has a tie, lies beyond the points on either side of it.
        corner = {switch for switch, outcome in enumerate(outcomes[k]) if outcome == CORNER}
        before = [j for j in kept if all(s in corner for s, _ in thrown[j] - thrown[k])]
        last = [j for j in before if not any(thrown[j] < thrown[i] for i in before)]
        if all(forms[j] != forms[k] for j in last):
            kept.append(int(k))
    return points[kept[1:]]


def _shape(root: Node, free: Iterable[str]) -> tuple[str, bool]:
    """Text that equal trees share, and whether a switch depends on one of these variables."""

    def apply(operator: str, parts: list[tuple[str, bool, bool]]) -> tuple[str, bool, bool]:
        texts, varying, switching = zip(*parts, strict=True)
        switches = operator in _SWITCHING and (varying[0] if operator == "if" else any(varying))
        return str(hash((operator, texts))), any(varying), switches or any(switching)

    def leaf(node: Node) -> tuple[str, bool, bool]:
        return repr(node), isinstance(node, Name) and node.name in free, False

    text, _, switching = fold(root, leaf, apply)
    return text, switching


def _terms(root: Node) -> Iterator[Node]:
    """The terms of a sum, which change their forms apart."""
    pending = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, Apply) and node.operator == "+":
            pending += node.arguments
        else:
            yield node


def _rule_trees(space: StateSpace) -> Iterator[Node]:
    for rule in space.rule_set.rules:
        yield rule.where_it_applies(rule.rate.root)
        for update in rule.next.values():
            if _shape(update.root, space.rule_set.unbounded)[1]:
                yield rule.where_it_applies(update.root)


def _reward_trees(space: StateSpace, measures: Mapping[str, Measure]) -> Iterator[Node]:
    for measure in measures.values():
        for average in averages_in(tree_of(measure)):
            reward, events = reward_of(average), named_events(average) or None
            factors = [reward.root] if isinstance(reward, Expression) else []
            if isinstance(average, TimeAverage):
                yield from factors
                continue
            for rule in space.rule_set.rules:
                if rule.belongs_to(events):
                    rate = rule.rate.root
                    yield rule.where_it_applies(Apply("*", (rate, *factors)) if factors else rate)
