"""Whether an expression is, in a given phase, one polynomial for all counts x ≥ 0.

An expression is examined only over the counts that it mentions, and only once for each value of the
phase variables that it mentions. So the work for a network grows with its size, not exponentially.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from fractions import Fraction

from markovclt.errors import LimitError
from markovclt.expressions.constants import simplified, to_float
from markovclt.expressions.piecewise import Unsettled, enclose
from markovclt.expressions.polynomials import ONE, Polynomial
from markovclt.expressions.regions import Region
from markovclt.expressions.tree import Expression, Node, Number, leaves
from markovclt.models.infinite.exact.base import OutOfReach
from markovclt.models.state_space import StateSpace

_MOST_REGIONS = 300  # for one expression
_MOST_STEPS = 40_000  # expressions and regions, for one model


class Forms:
    """Polynomials number the counts as `rule_set.unbounded` does.

    `rounded` says whether an expression so far had a constant that is only a float, as sqrt(2) is.
    """

    def __init__(self, space: StateSpace) -> None:
        self._parameters = space.parameters
        self._position = {name: k for k, name in enumerate(space.rule_set.unbounded)}
        self._names: dict[Expression, list[str]] = {}
        self._known: dict[Hashable, Polynomial | None] = {}
        self._steps = 0
        self.rounded = False

    def polynomial(
        self, expression: Expression, phase: Mapping[str, int], rate: Polynomial = ONE
    ) -> Polynomial | None:
        """What the expression equals wherever `rate`, which is linear, is not 0."""
        if expression not in self._names:
            self._names[expression] = expression.names()
        key = expression, *map(phase.get, self._names[expression]), tuple(rate.terms)
        if key not in self._known:
            self._known[key] = self._polynomial(self._in_phase(expression, phase), rate)
        return self._known[key]

    def breakpoints(self, rate: Expression, phase: Mapping[str, int]) -> list[int]:
        """Where each form of a rate begins. It must be piecewise linear in one count, and ≥ 0."""
        fixed = self._in_phase(rate, phase)
        if len(names := fixed.names()) != 1:
            raise OutOfReach("a rate is not linear")
        starts = []
        for region, value in self._pieces(fixed.root, names, Region.orthant([1])):
            if value is None or value.degree > 1 or region.span(value)[0] < 0:
                raise OutOfReach("a rate is not linear, or may be negative")
            starts.append(region.origin[0])
        return starts

    def _in_phase(self, expression: Expression, phase: Mapping[str, int]) -> Expression:
        self._spend()
        values = {
            name: Fraction(phase[name]) if name in phase else self._parameters[name]
            for name in self._names.get(expression) or expression.names()
            if name not in self._position and (name in phase or name in self._parameters)
        }
        try:
            root = simplified(expression, values)
        except LimitError:
            raise OutOfReach("an exponent is too large") from None
        self.rounded |= any(isinstance(n, Number) and type(n.value) is float for n in leaves(root))
        return Expression(root, expression.text)

    def _polynomial(self, fixed: Expression, rate: Polynomial) -> Polynomial | None:
        if isinstance(fixed.root, Number):
            finite = math.isfinite(to_float(fixed.root.value))
            return Polynomial.number(fixed.root.value) if finite else None
        names = fixed.names()
        if not self._position.keys() >= set(names):
            return None
        counts = [self._position[name] for name in names]
        # A count that is not mentioned may be positive, and stands as a 1.
        weight = rate.composed(
            {
                k: Polynomial.variable(counts.index(k)) if k in counts else ONE
                for k in rate.variables
            }
        )
        pieces = list(self._pieces(fixed.root, names, Region.orthant([1] * len(names))))
        candidate = max(pieces, key=lambda piece: len(piece[0].unlimited))[1]
        if candidate is None:
            return None
        while pieces:
            self._spend()
            region, value = pieces.pop()
            if not region.local(weight if value is None else weight * (value - candidate)):
                continue
            short = [axis for axis, limit in enumerate(region.limits) if 0 < limit < math.inf]
            if not short:
                return None
            pieces += [(half, value) for half in region.halves(short)]
        return candidate.composed(dict(enumerate(map(Polynomial.variable, counts))))

    def _pieces(
        self, root: Node, names: list[str], whole: Region
    ) -> Iterator[tuple[Region, Polynomial | None]]:
        """Regions that cover the whole, each with its polynomial in `names` if it has one."""
        values = {name: Polynomial.variable(k) for k, name in enumerate(names)}
        regions = [whole]
        for count, region in enumerate(regions):  # grows as regions are divided
            self._spend()
            if count > _MOST_REGIONS:
                raise OutOfReach("an expression has too many forms")
            try:
                yield region, enclose(root, region, values).exact
            except Unsettled as unsettled:
                regions += unsettled.parts
                if not unsettled.parts:
                    yield region, None

    def _spend(self) -> None:
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise OutOfReach("the model is too large")
