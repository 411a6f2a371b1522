"""Find where a tree changes its form, as several whole numbers vary.

A switch is an operation with two outcomes, such as a comparison or a minimum, and its gap is a
value whose sign decides between them. A region is a set of points on which every gap keeps its
sign. Rays from a point in each known region lead to further regions, until no new one turns up.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from markovclt._support.arrays import Floats, Indices, Mask
from markovclt.expressions.constants import to_float
from markovclt.expressions.operators import COMPARISONS, CONDITIONS, BackEnd, Shape, of_shape
from markovclt.expressions.tree import Name, Node, Number, fold

FARTHEST_LEVEL = 2**30
CORNER = 0.5
"""The outcome of a minimum or maximum whose arguments are equal, as they are at the origin."""

_RAY = np.unique(np.rint([0, *np.geomspace(1, FARTHEST_LEVEL, 61)]))
_SUBDIVISION = np.linspace(0, 1, 17)
_CROSSINGS_PER_RAY = 6
_ORIGINS_PER_ROUND = 12
_SPARE_ROUNDS, _MOST_ROUNDS = 4, 24
_SATURATED = 10  # the size of an exponent beyond which a bump or a logistic curve is flat

_FUNCTIONS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_FUNCTIONS |= {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_FUNCTIONS |= {"==": np.equal, "!=": np.not_equal, "neg": np.negative, "**": np.power}
_FUNCTIONS |= {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not, "if": np.where}
_FUNCTIONS |= {"min": np.minimum, "max": np.maximum, "abs": np.abs, "mod": np.mod}
_FUNCTIONS |= {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos}
_FUNCTIONS |= {"floor": np.floor, "ceil": np.ceil, "round": lambda a: np.floor(a + 0.5)}
VALUES = BackEnd[Callable[..., Any]](_FUNCTIONS)
"""Thousands of points at once, without the machine's allowance for rounding or its compiling."""

# Sums are no switches, but their zeros lead into narrow regions such as (n - 1000)^2 < 25.
_GAPS = BackEnd[Callable[..., list[Floats]]](
    {
        **dict.fromkeys((*COMPARISONS, "min", "max"), lambda value, a, b: [a - b]),
        **dict.fromkeys(("+", "-", "floor", "ceil", "round"), lambda value, *_: [value]),
        **dict.fromkeys(("abs", "not", "if"), lambda value, a, *_: [a]),
        **dict.fromkeys(("and", "or"), lambda value, a, b: [a, b]),
        "mod": lambda value, a, b: [np.floor(a / b)],
        "exp": lambda value, a: [a - _SATURATED, a + _SATURATED],
        **dict.fromkeys(("*", "/", "**", "neg", "log", "sqrt", "sin", "cos"), lambda *_: []),
    }
)


@dataclass(frozen=True, eq=False)
class Tree:
    """A tree whose names are the `free` variables, which points give, and the `fixed` ones."""

    root: Node
    free: Sequence[str]
    fixed: Mapping[str, float]

    def gaps(self, points: Floats) -> Floats:
        """The gaps, along a new last axis in place of the points' own."""
        gaps = [np.zeros(points.shape[:-1])]

        def apply(operator: str, arguments: list[Floats]) -> Floats:
            value = np.asarray(VALUES[operator](*arguments), float)
            gaps.extend(gap for gap in _GAPS[operator](value, *arguments) if gap.ndim)
            return value

        with np.errstate(all="ignore"):
            fold(self.root, lambda node: self._leaf(node, points), apply)
        return np.stack(gaps, axis=-1)

    def forms(self, points: Floats) -> tuple[Floats, Floats]:
        """A number for each point that is the same where the formula is, and each switch's outcome.

        The first point must be the origin. The number is what the branches taken at the point
        make of arbitrary values of the variables.
        """
        outcomes = [np.zeros(len(points))]
        arbitrary = np.sqrt(np.pi + np.arange(len(self.free)))

        def apply(operator: str, parts: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
            arguments, forms = zip(*parts, strict=True)
            value = np.asarray(VALUES[operator](*arguments), float)
            if not value.ndim:
                return value, value
            outcome, form = _form(operator, value, arguments, forms)
            tests = [argument != 0 for argument in arguments if operator in ("and", "or")]
            outcomes.extend(np.broadcast_to(each, len(points)) for each in (outcome, *tests))
            return value, form

        with np.errstate(all="ignore"):
            _, form = fold(
                self.root, lambda n: (self._leaf(n, points), self._leaf(n, arbitrary)), apply
            )
        return np.broadcast_to(form, len(points)), np.column_stack(outcomes)

    def _leaf(self, node: Node, points: Floats) -> Floats:
        if isinstance(node, Number):
            return np.asarray(to_float(node.value))
        assert isinstance(node, Name)
        if node.name in self.fixed:
            return np.asarray(self.fixed[node.name], float)
        return points[..., self.free.index(node.name)]


def regions(tree: Tree, low: Floats, high: Floats) -> Floats:
    """The nearest point found in each region between these bounds, from the origin outwards."""
    origins = np.zeros((1, len(tree.free)))
    signs = _signs(tree.gaps(origins))[0]
    nearest, pending = {signs.tobytes(): (0.0, origins[0])}, {}
    for _ in range(min(len(signs) + _SPARE_ROUNDS, _MOST_ROUNDS) if len(signs) > 1 else 0):
        points = _crossings(tree, origins, low, high)
        distances, patterns = np.linalg.norm(points, axis=1), _signs(tree.gaps(points))
        for k in np.argsort(distances, kind="stable"):
            key = patterns[k].tobytes()
            known = nearest.get(key, (np.inf,))[0]
            if distances[k] < known:
                nearest[key] = distances[k], points[k]
                if distances[k] < 0.98 * known:
                    pending[key] = int((patterns[k] != signs).sum())
        if not pending:
            break
        # Going deep first reaches the end of a long conjunction before the rounds run out.
        chosen = sorted(pending, key=lambda key: -pending[key])[:_ORIGINS_PER_ROUND]
        origins = np.array([nearest[key][1] for key in chosen])
        pending = {key: depth for key, depth in pending.items() if key not in chosen}
    return np.array([point for _, point in sorted(nearest.values(), key=lambda item: item[0])])


def _crossings(tree: Tree, origins: Floats, low: Floats, high: Floats) -> Floats:
    """The points on both sides of the first few changes of sign along each ray."""
    directions = _directions(origins.shape[1])
    starts = np.repeat(origins, len(directions), axis=0)
    headings = np.tile(directions, (len(origins), 1))

    def along(rays: Indices, steps: Floats) -> Floats:
        return np.clip(starts[rays, None] + steps[..., None] * headings[rays, None], low, high)

    rays = np.arange(len(starts))
    steps, most, found = np.tile(_RAY, (len(rays), 1)), _CROSSINGS_PER_RAY, []
    while len(rays):
        gaps = tree.gaps(along(rays, steps))
        changes = np.count_nonzero(np.diff(_signs(gaps), axis=1), axis=2) > 0
        # A gap that nears zero and turns back may have crossed it twice between two steps.
        sizes, dips = np.abs(gaps), np.zeros_like(changes)
        lowest = (sizes[:, 1:-1] < sizes[:, :-2]) & (sizes[:, 1:-1] <= sizes[:, 2:])
        lowest &= 2 * sizes[:, 1:-1] < np.maximum(sizes[:, :-2], sizes[:, 2:])
        dips[:, :-1] = lowest.any(axis=2) & ~changes[:, :-1] & ~changes[:, 1:]
        dips[:, :-1] &= steps[:, 2:] - steps[:, :-2] > 2
        row, column = np.nonzero(_first(changes, most) | _first(dips, 1))
        after = column + 1 + dips[row, column]
        rays, ends = rays[row], np.column_stack([steps[row, column], steps[row, after]])
        wide = ends[:, 1] - ends[:, 0] > 1
        found.append(along(rays[~wide], ends[~wide]).reshape(-1, origins.shape[1]))
        rays, ends, most = rays[wide], ends[wide], 1
        steps = np.rint(ends[:, :1] + np.diff(ends) * _SUBDIVISION)
    return np.concatenate(found)


def _signs(gaps: Floats) -> Indices:
    return np.where(np.isnan(gaps), 2, np.sign(gaps)).astype(np.int8)


def _first(marks: Mask, count: int) -> Mask:
    return marks & (marks.cumsum(axis=1) <= count)


@cache
def _directions(count: int) -> Floats:
    if count <= 3:
        return np.array([d for d in itertools.product((0.0, 1, -1), repeat=count) if any(d)])
    forward = np.vstack([np.eye(count), np.ones(count), 1 - np.eye(count)])
    return np.vstack([forward, -forward])


def _form(
    operator: str, value: Floats, arguments: Sequence[Floats], forms: Sequence[Floats]
) -> tuple[Any, Floats]:
    """An operation's outcome, and its form given those of its arguments. Zero stays zero."""
    first, scrambled = arguments[0], 2 + np.cos(forms[-1])
    if operator in CONDITIONS:
        return value, value
    if operator == "if":
        return first != 0, np.where(first != 0, forms[1], forms[2])
    if operator == "abs":
        return np.sign(first), np.where(first < 0, -forms[0], forms[0])
    if operator in of_shape(Shape.KINKED):
        # The corner itself goes with the origin, so that a new form starts past it.
        lead = np.sign(first - arguments[1]) * (1 if operator == "max" else -1)
        lead = np.where(lead, lead, lead[0])
        return np.where(lead, lead, CORNER), np.where(lead > 0, forms[0], forms[1])
    if operator in of_shape(Shape.STEPPED):
        stepped = (np.floor(first / arguments[1]) if operator == "mod" else value) != 0
        return stepped, np.where(stepped, scrambled, forms[0] if operator == "mod" else 0.0)
    if operator == "exp":
        flat = (np.abs(first) >= _SATURATED) & (abs(first[0]) >= _SATURATED)
        return flat, scrambled + flat
    if operator in ("+", "-", "*", "neg"):
        return 0, VALUES[operator](*forms)
    return 0, forms[0] * scrambled if operator in ("/", "**") else scrambled
