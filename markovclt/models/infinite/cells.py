"""Cover an infinite model's reachable states with cells, on each of which its rules are simple.

x stands for the unbounded variables, numbered as in `rule_set.unbounded`, and a phase for the
values of the others, in the order of `phase_names`. A cell is a phase with a region of x. Cells do
not overlap, no transition leaves their union, and they may hold states that cannot be reached.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from markovclt.expressions.constants import simplified
from markovclt.expressions.piecewise import enclose
from markovclt.expressions.polynomials import ZERO, Bound, Polynomial
from markovclt.expressions.regions import Region
from markovclt.expressions.tree import Apply, Expression, Name, Node, leaves
from markovclt.expressions.unknowns import Enclosure, Unsettled
from markovclt.models.state_space import StateSpace

Phase = tuple[int, ...]

MAX_STEPS = 60_000
"""The work after which the search gives up. A step takes some 10 to 20 microseconds."""

_GROWTHS_BEFORE_WIDENING = 2


@dataclass(frozen=True)
class Move:
    """Rule number `rule` leads to `phase` and to x = `target`, which is linear in the old x."""

    rule: int
    rate: Enclosure
    phase: Phase
    target: tuple[Polynomial, ...]


@dataclass(frozen=True, eq=False)
class Cell:
    """A rule has no move where its guard or rate is 0. `values` are of the further expressions."""

    phase: Phase
    region: Region
    moves: tuple[Move, ...]
    values: tuple[Enclosure, ...]


def phase_names(space: StateSpace) -> list[str]:
    return [name for name in space.rule_set.variables if name not in space.rule_set.unbounded]


def cells_of(
    space: StateSpace,
    further: Sequence[Expression] = (),
    *,
    fine: bool = False,
    max_steps: int = MAX_STEPS,
) -> list[Cell] | None:
    """None if there are too many, an update is not linear, or a rule may be invalid somewhere.

    With `fine`, a cell on which a rate is only enclosed is divided, to bring the bounds closer.
    """
    try:
        return _Search(space, further, fine, max_steps).cells()
    except Unsettled:
        return None


@dataclass(eq=False)
class _Piece:
    """A region of one phase. Once it is met, it has either `parts` or a `cell`.

    `reached` has the range of each local coordinate that the chain may reach.
    """

    region: Region
    parts: list[_Piece] = field(default_factory=list)
    cell: Cell | None = None
    reached: list[tuple[int, Bound]] = field(default_factory=list)
    growths: int = 0

    def admit(self, ranges: list[tuple[int, Bound]]) -> bool:
        """Whether this adds to what was reached. An end that keeps moving goes all the way."""
        if not self.reached:
            self.reached = ranges
            return True
        before, widen = list(self.reached), self.growths >= _GROWTHS_BEFORE_WIDENING
        for i, ((low, high), (least, most)) in enumerate(zip(before, ranges, strict=True)):
            if least < low:
                low = 0 if widen else least
            if most > high:
                high = self.region.limits[i] if widen else most
            self.reached[i] = (low, high)
        self.growths += self.reached != before
        return self.reached != before

    def reached_region(self) -> Region:
        region = self.region
        for axis, (low, high) in enumerate(self.reached):
            if (low, high) != (0, region.limits[axis]):
                region = region.between(axis, low, high)
        return region


class _Search:
    def __init__(
        self, space: StateSpace, further: Sequence[Expression], fine: bool, max_steps: int
    ) -> None:
        self._space, self._fine, self._steps_left = space, fine, max_steps
        self._phase_names, self._unbounded = phase_names(space), space.rule_set.unbounded
        self._x = {name: Polynomial.variable(i) for i, name in enumerate(self._unbounded)}
        self._further = [simplified(expression, space.parameters) for expression in further]
        self._rules = [
            (
                Apply("not", (simplified(rule.when, space.parameters),)),
                simplified(rule.rate, space.parameters),
                {name: simplified(new, space.parameters) for name, new in rule.next.items()},
            )
            for rule in space.rule_set.rules
        ]
        self._names: dict[int, list[str]] = {}
        self._known: dict[object, Enclosure | Unsettled] = {}
        self._orthants: dict[tuple[Phase, tuple[int, ...]], _Piece] = {}
        self._pending: dict[_Piece, None] = {}

    def cells(self) -> list[Cell]:
        start = dict(zip(self._space.rule_set.variables, self._space.initial, strict=True))
        point = [Polynomial.number(int(start[name])) for name in self._unbounded]
        self._reach(tuple(int(start[name]) for name in self._phase_names), point, ())
        found: dict[_Piece, Cell] = {}
        while self._pending:
            del self._pending[piece := next(iter(self._pending))]
            assert piece.cell is not None
            region = piece.reached_region()
            found[piece] = replace(piece.cell, region=region)
            for phase, target in dict.fromkeys((m.phase, m.target) for m in piece.cell.moves):
                self._reach(phase, [region.local(x) for x in target], region.limits)
        return list(found.values())

    def _spend(self, steps: int) -> None:
        self._steps_left -= steps
        if self._steps_left < 0:
            raise Unsettled

    def _reach(self, phase: Phase, image: list[Polynomial], limits: Sequence[Bound]) -> None:
        """Admit the states x = image(t), for t up to the limits, to the pieces that they meet."""
        spans = [x.span(limits) for x in image]
        sides = [[1] * (high >= 0) + [-1] * (low < 0) for low, high in spans]
        start = [x.constant for x in image]
        steps = [([x.slope(i) for x in image], limit) for i, limit in enumerate(limits) if limit]
        pieces = []
        for signs in itertools.product(*sides):
            self._spend(len(image))
            if (phase, signs) not in self._orthants:
                self._orthants[phase, signs] = _Piece(Region.orthant(signs))
            pieces.append(self._orthants[phase, signs])
        while pieces:
            piece = pieces.pop()
            self._spend(1)
            if (ranges := piece.region.overlap(start, steps)) is None:
                continue
            if piece.cell is None and not piece.parts:
                try:
                    piece.cell = self._cell(phase, piece.region)
                except Unsettled as unsettled:
                    if not unsettled.parts:
                        raise
                    piece.parts = [_Piece(part) for part in unsettled.parts]
            pieces += piece.parts
            if piece.cell is not None and piece.admit(ranges):
                self._pending[piece] = None

    def _cell(self, phase: Phase, region: Region) -> Cell:
        fixed = dict(zip(self._phase_names, phase, strict=True))
        self._spend(1 + len(self._rules) // 8)
        moves = [self._move(rule, fixed, region) for rule in range(len(self._rules))]
        values = []
        for root in self._further:
            try:
                values.append(self._value(root, fixed, region))
            except Unsettled as unsettled:
                if unsettled.parts or self._steps_left < 0:
                    raise
                values.append(Enclosure(None, None))
        return Cell(phase, region, tuple(filter(None, moves)), tuple(values))

    def _move(self, rule: int, fixed: dict[str, int], region: Region) -> Move | None:
        barred, speed, updates = self._rules[rule]
        closed = self._value(barred, fixed, region).exact
        if closed:
            return None
        rate = self._value(speed, fixed, region)
        if rate.high is not None and not _may_be_positive(rate.high, region):
            if rate.exact is None or region.local(rate.high):
                _require_zero(rate, region)
            return None
        if closed is None or rate.low is None or (not rate.exact and region.span(rate.low)[0] < 0):
            rate = Enclosure(ZERO, rate.high)
        if rate.exact is None:
            names = {*self._names[id(barred)], *self._names[id(speed)]}
            _refine(
                region, [i for i, name in enumerate(self._unbounded) if name in names], self._fine
            )
        phase, target = dict(fixed), dict(self._x)
        for name, root in updates.items():
            new = self._value(root, fixed, region).exact
            if new is None:
                raise Unsettled
            local = region.local(new)
            if new.degree > 1 or local.denominator > 1 or (name in phase and local.degree):
                limited = [i for i in local.variables if i not in region.unlimited]
                raise Unsettled(region.halves(limited) if limited else ())
            if name in phase:
                phase[name] = int(local.constant)
            else:
                target[name] = new
        return Move(rule, rate, tuple(phase.values()), tuple(target.values()))

    def _value(self, root: Node, fixed: dict[str, int], region: Region) -> Enclosure:
        """Most expressions use few of the variables, so many cells share their values."""
        if id(root) not in self._names:
            self._names[id(root)] = [node.name for node in leaves(root) if isinstance(node, Name)]
        names = self._names[id(root)]
        key = (id(root), *(fixed.get(name, region) for name in names))
        if key not in self._known:
            self._spend(2 + 3 * len(names))
            values = {name: Polynomial.number(fixed[name]) for name in names if name in fixed}
            try:
                self._known[key] = enclose(root, region, values | self._x)
            except Unsettled as unsettled:
                self._known[key] = unsettled
        outcome = self._known[key]
        if isinstance(outcome, Unsettled):
            raise Unsettled(outcome.parts)
        return outcome


def _may_be_positive(rate: Polynomial, region: Region) -> bool:
    """Where a rate vanishes is set apart, since that is often all that keeps x from below 0."""
    local = region.local(rate)
    low, high = local.span(region.limits)
    if low <= 0 < high and (parts := region.divided_by_sign(local)):
        raise Unsettled(parts)
    return high > 0


def _require_zero(rate: Enclosure, region: Region) -> None:
    """A negative rate is an error, unless the states that have it prove to be out of reach."""
    if rate.low is None or _may_be_positive(-rate.low, region):
        raise Unsettled


def _refine(region: Region, variables: list[int], fine: bool) -> None:
    """Set apart where these variables are 0. If `fine`, go on in geometrically growing lengths."""
    parts_per_doubling, far = (4, 2**16) if len(region.origin) == 1 else (1, 2**10)
    for axis, (ray, limit) in enumerate(zip(region.rays, region.limits, strict=True)):
        nearest = min((abs(region.origin[i]) for i in variables if ray[i]), default=far)
        if nearest == 0 < limit:
            raise Unsettled(region.cut(axis, 1))
        if fine and nearest < far and limit == math.inf:
            raise Unsettled(region.cut(axis, 15 * nearest))
        if fine and nearest < far and limit >= max(nearest // parts_per_doubling, 1):
            raise Unsettled(region.halves([axis]))
