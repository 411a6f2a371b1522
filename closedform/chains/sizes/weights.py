"""The stationary weights on a stretch of levels, and the few sums of them that do not telescope.

With birth rate β and death rate δ, the weights are h(n + 1) = h(n) β(n)/δ(n + 1). Let V₀ = 1, and
let V₁(n), V₂(n), ... be the sums of h(k), k h(k), ... over k ≤ n; there are as many of these as
the rates' degree. Every sum that Poisson's equation needs comes down to h, the Vᵢ, and the sums
of Vᵢ Vⱼ/(β h), each taken at the ends of the stretch. With constant rates all are powers of β/δ.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import starmap
from typing import TypeAlias

import sympy
from sympy import Expr

from closedform.algebra import printing
from closedform.algebra.cases import factors_of
from closedform.algebra.field import Ratio, tidy
from closedform.algebra.polynomials import Polynomials
from closedform.algebra.regions import Region
from closedform.chains.sizes.names import Names
from closedform.chains.sizes.pieces import REACH
from markovclt.errors import InputError

_MOST_STEPS = 1000

_Factors: TypeAlias = list[tuple[int, Expr]]


class NotElementary(InputError):
    def __init__(self, *_: object) -> None:
        super().__init__(
            "The rates grow without bound, and some rate or reward departs from its polynomial at "
            "low levels, so the result is not elementary. Give the model a capacity, which may be "
            "a symbol, or get numbers from solve."
        )


@dataclass(frozen=True)
class Setting:
    """What the stretches share. `lift` takes a formula into the field of `algebra`."""

    n: Expr
    region: Region
    names: Names
    algebra: Polynomials
    lift: Callable[[Expr | int], Ratio]


@dataclass(frozen=True)
class Edge:
    """At a level x: h(x), each Vᵢ(x − 1), and the sum of Vᵢ Vⱼ/(β h) below x, up to a constant."""

    weight: Ratio
    below: list[Ratio]
    crossed: Callable[[int, int], Ratio]


class ConstantRates:
    """h is a power of β/δ. Unless the rates are the same formula, they are taken to differ."""

    def __init__(self, setting: Setting, birth: Expr, death: Expr, origin: Expr) -> None:
        self._setting, self._origin = setting, origin
        self._birth, self._death = setting.lift(birth), setting.lift(death)
        self._ratio = tidy(birth / death, setting.region)
        self.gain = -1 if self._ratio == 1 else 0

    def at(self, level: Expr) -> Edge:
        lift, names = self._setting.lift, self._setting.names
        if level == sympy.oo:
            return Edge(lift(0), [lift(1)], _diverges)
        if self._ratio == 1:
            return Edge(lift(1), [lift(1)], lambda i, j: lift(level) / self._birth)
        steps, sizes = (level - self._origin).as_coeff_Add()
        power = names.part(names.ratio("rho", self._ratio, self._setting.region) ** sizes)
        weight = lift(power) * (self._birth / self._death) ** int(steps)
        return Edge(weight, [lift(1)], lambda i, j: (weight * (self._death - self._birth)) ** -1)


class GrowingRates:
    """h is a power times factorials, and is 1 at the `origin`, where the sums begin."""

    def __init__(self, setting: Setting, birth: Expr, death: Expr, origin: Expr) -> None:
        self._setting, self.rates, self._origin = setting, (birth, death), origin
        n, lift = setting.n, setting.lift
        self.gain = int(max(sympy.degree(birth, n), sympy.degree(death, n)))
        leading = tidy(sympy.Poly(death - birth, n).nth(self.gain))
        if not setting.region.avoids_zero(leading):
            raise InputError(f"The birth and death rates may grow at the same pace. {REACH}")
        first = Edge(lift(1), [lift(1), *[lift(0)] * self.gain], lambda i, j: lift(0))
        self._edges = {origin: first}

    def reaches(self, level: Expr) -> bool:
        """Whether the weights can be carried to the level from one at which they are known."""
        (birth, death), n, sign = self.rates, self._setting.n, self._setting.region.sign
        start = self._known_below(level)
        return start is not None and all(
            sign(rate.xreplace({n: start + k + shift})) == 1
            for k in range(level - start)
            for rate, shift in ((birth, 0), (death, 1))
        )

    def at(self, level: Expr) -> Edge:
        start = self._known_below(level)
        if start is None:
            self._edges[level] = self._at_infinity() if level == sympy.oo else self._named(level)
        else:
            for k in range(level - start):
                self._edges[start + k + 1] = self._after(start + k)
        return self._edges[level]

    def anywhere(self, level: Expr) -> Edge:
        """As `at`, for a level that is a variable. Its sums are written out, and not named."""

        def lifted(value: Expr) -> Ratio:
            return self._setting.lift(self._setting.names.part(value))

        k = self._setting.names.indices[0]
        below = [lifted(self.partial_sum(i, level - 1, k)) for i in range(self.gain + 1)]
        scale = self._setting.lift(self._birth_scale())
        return Edge(
            lifted(self._weight(level)),
            below,
            lambda i, j: lifted(self._crossed(i, j, level)) / scale,
        )

    def partial_sum(self, i: int, last: Expr, index: Expr) -> Expr:
        if i == 0:
            return sympy.S.One
        return sympy.Sum(index ** (i - 1) * self._weight(index), (index, self._origin, last))

    def _known_below(self, level: Expr) -> Expr | None:
        distances = [level - known for known in self._edges if known != sympy.oo]
        steps = [d for d in distances if d.is_Integer and 0 <= d <= _MOST_STEPS]
        return level - min(steps) if steps else None

    def _after(self, level: Expr) -> Edge:
        edge, lift, n = self._edges[level], self._setting.lift, self._setting.n
        flow = edge.weight * lift(self.rates[0].xreplace({n: level}))
        gains = [lift(0), *(edge.weight * lift(level**power) for power in range(self.gain))]
        sums = [total + gain for total, gain in zip(edge.below, gains, strict=True)]
        return Edge(
            flow / lift(self.rates[1].xreplace({n: level + 1})),
            sums,
            cache(lambda i, j: edge.crossed(i, j) + sums[i] * sums[j] / flow),
        )

    def _named(self, level: Expr) -> Edge:
        """Each sum is divided by the total weight, which then cancels from the results."""
        lift, names, k = self._setting.lift, self._setting.names, self._setting.names.indices[0]
        if self._setting.region.sign(self.rates[1].xreplace({self._setting.n: level})) != 1:
            raise InputError(f"The death rate may fall to 0 at {printing.text(level)}. {REACH}")
        total, weight = self.partial_sum(1, level, k), lift(names.part(self._weight(level)))
        share = names.short("B", self._weight(level) / total, self._explanation(level))
        mass = weight / lift(share)
        higher = [
            mass * lift(names.short("M", self.partial_sum(i, level - 1, k) / total))
            for i in range(2, self.gain + 1)
        ]

        def crossed(i: int, j: int) -> Ratio:
            degree = bool(i) + bool(j) - 1
            short = names.short("H", self._crossed(i, j, level) / total**degree)
            return lift(short) * mass**degree / lift(self._birth_scale())

        return Edge(weight, [lift(1), mass - weight, *higher], crossed)

    def _crossed(self, i: int, j: int, level: Expr) -> Expr:
        k, inner = self._setting.names.indices
        birth = tidy(self.rates[0] / self._birth_scale()).xreplace({self._setting.n: k})
        term = self.partial_sum(i, k, inner) * self.partial_sum(j, k, inner)
        return sympy.Sum(term / (birth * self._weight(k)), (k, self._origin, level - 1))

    def _birth_scale(self) -> Expr:
        return self._factored(self.rates[0])[0]

    def _weight(self, level: Expr) -> Expr:
        steps, (ratio, above, below) = level - self._origin, self._step()

        def product(slope: int, first: Expr) -> Expr:
            if slope > 0:
                return sympy.RisingFactorial(first, steps)
            return (
                sympy.factorial(steps) if first == steps else sympy.FallingFactorial(first, steps)
            )

        return (
            ratio**steps * sympy.Mul(*starmap(product, above)) / sympy.Mul(*starmap(product, below))
        )

    def _step(self) -> tuple[Expr, _Factors, _Factors]:
        """h(n + 1)/h(n), as a constant and the factors above and below the line."""
        n, names = self._setting.n, self._setting.names
        birth, above = self._factored(self.rates[0])
        death, below = self._factored(self.rates[1].xreplace({n: n + 1}))
        return names.ratio("a", tidy(birth / death), self._setting.region), above, below

    def _factored(self, rate: Expr) -> tuple[Expr, _Factors]:
        """A positive constant and factors of slope ±1, each with its value at the origin."""
        n, sign = self._setting.n, self._setting.region.sign
        constant, factors = sympy.S.One, []
        for base, exponent in factors_of(rate):
            if not base.has(n):
                constant *= base**exponent
                continue
            slope, first = base.diff(n), base.xreplace({n: self._origin})
            # The stretch may be empty, and then the factor may be 0 at the origin.
            side = sign(first) or sign(first - slope)
            if slope.has(n) or not (side and sign(slope)):
                raise InputError(f"A total rate is no product of linear factors. {REACH}")
            scale = slope * (sign(slope) or 0) * side
            constant *= scale**exponent
            factors += [(int(tidy(slope / scale)), tidy(first / scale))] * exponent
        return tidy(constant, self._setting.region), factors

    def _explanation(self, level: Expr) -> str:
        first, last, servers = self._origin, level, level - self._origin
        if self._step()[1:] == ([], [(1, 1)]):
            return f"{{}} is Erlang's loss formula for {servers} servers."
        return f"{{}} is the share of level {last} in the weights of the levels {first} to {last}."

    def _at_infinity(self) -> Edge:
        """The weights' sum is a hypergeometric series, and at best the exponential or binomial."""
        if self.gain > 1:
            raise NotElementary
        (ratio, above, below), lift = self._step(), self._setting.lift
        if below != [(1, 1)]:
            total = sympy.hyper([1, *(x for _, x in above)], [x for _, x in below], ratio)
            mass = lift(self._setting.names.short("Z", total))
        else:
            empty = (1 - ratio) ** above[0][1] if above else sympy.exp(-ratio)
            mass = lift(self._setting.names.part(empty)) ** -1
        return Edge(lift(0), [lift(1), mass], _diverges)


def _diverges(i: int, j: int) -> Ratio:
    raise NotElementary
