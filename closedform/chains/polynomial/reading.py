"""Read a model's expressions exactly, in one state or for all large values of its counts.

A state is a tuple with a value for each variable. A value may contain a `Far` symbol, which stands
for every whole number from some threshold on. A comparison then goes the way that it does far out,
and the reader records from where on that is so.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, TypeAlias

import sympy
from sympy import Expr

from closedform.algebra.cases import require_possible
from closedform.algebra.field import Field, Ratio, tidy
from closedform.algebra.signs import assuming_positive
from closedform.algebra.surds import rationalized
from closedform.algebra.translation import NoValue, Undecided, exact, operate
from closedform.chains.parameters import Parameters
from markovclt._internal.chains import Average, TimeAverage, require_events, reward_of
from markovclt._internal.expressions import (
    THROUGH_FLOOR,
    Expression,
    Name,
    Node,
    Number,
    fold,
    require_names,
)
from markovclt._internal.models import PROBABILITY_ROUNDING, Rule, Solvable
from markovclt.errors import InputError

Values: TypeAlias = tuple[Expr, ...]

MAX_PHASES = 300
LONGEST_SHOWN = 200
"""The length of a formula in a message."""

_FARTHEST = 2**62
_WIDEST_UNDECLARED_RANGE = 32


class OutOfReach(Exception):
    """The model has no formula that we can derive. The text says what is in the way."""


class OtherFamily(OutOfReach):
    """The model does not have the form that one method needs, so another may be tried."""


class Periodic(OtherFamily):
    """A rounding would be a polynomial if the count went in steps `period` times as long."""

    def __init__(self, message: str, period: int) -> None:
        super().__init__(message)
        self.period = period


class Far(sympy.Dummy):
    """A whole number that is past every threshold."""


class Reader:
    """`thresholds` has the least value of each `Far` symbol for which all that was read holds."""

    def __init__(self, model: Solvable, parameters: Parameters, counts: Sequence[str]) -> None:
        self.rule_set, self.counts = model.rule_set, tuple(counts)
        self.names = tuple(self.rule_set.variables)
        self.field = Field(parameters.assumptions)
        self.thresholds: dict[Expr, int] = {}
        starts = self.rule_set.initial_states(model.parameters).tolist()
        self.starts: list[Values] = [tuple(map(sympy.Integer, start)) for start in starts]
        self._parameters, self._period = parameters, 1
        self._limits = self.rule_set.limits(model.parameters)
        self._used: dict[Expression, list[int]] = {}
        self._known: dict[tuple[Any, ...], Expr] = {}
        self._signs: dict[Expr, tuple[int | None, int]] = {}

    def value(self, expression: Expression, state: Values) -> Expr:
        """A polynomial in the `Far` symbols."""
        if expression not in self._used:
            require_names(expression, {**self._parameters.values, **self.rule_set.variables})
            used = expression.names()
            self._used[expression] = [k for k, name in enumerate(self.names) if name in used]
        given = [state[k] for k in self._used[expression]]
        if not all(value.is_Integer for value in given):
            return self._evaluated(expression, state)  # afresh, to record its thresholds
        if (key := (expression, *given)) not in self._known:
            self._known[key] = self._evaluated(expression, state)
        return self._known[key]

    def rate(self, rule: Rule, state: Values) -> Expr:
        """Zero where the guard fails."""
        if self.sign(self.value(rule.when, state)) == 0:
            return sympy.S.Zero
        rate = self.value(rule.rate, state)
        if self.sign(rate) == 0:
            return sympy.S.Zero
        if self.rule_set.combinations.drawn and rule is self.rule_set.kinds[-1]:
            self._require_nothing_left(rule, rate, state)
        return rate

    def require_value(self, rule: Rule, position: int, value: Expr) -> None:
        """Refuse a new value that is not one whole number in the variable's range."""
        name, (least, most) = self.names[position], self._limits[position, :2].tolist()
        if value.has(Far):
            raise self.obstacle(rule.next[name], f"{name} follows {' and '.join(self.counts)}")
        if not value.is_Integer or not least <= value <= most:
            demand = self.rule_set.demand_on(name, self._limits)
            raise self.obstacle(rule.next[name], f"{name} may become {value}. {demand[:-1]}")
        doubted = name in self.rule_set.unbounded and name not in self.counts
        if doubted and abs(value - self.starts[0][position]) > _WIDEST_UNDECLARED_RANGE:
            raise OtherFamily(
                f"Besides {self.counts[0]}, {name} is unbounded too, and takes more than "
                f"{_WIDEST_UNDECLARED_RANGE} values"
            )

    def reward(self, average: Average, rule: Rule | None) -> Expression | Expr:
        """What an average earns when a rule fires, or per unit time if there is no rule."""
        if isinstance(average, TimeAverage):
            earns, reward = (rule is not None) == self.rule_set.discrete, average.f
        elif callable(average.on):
            raise InputError("With infinitely many states, select transitions by their events.")
        else:
            require_events(average.on or (), self.rule_set.events)
            earns, reward = rule is not None and rule.belongs_to(average.on), reward_of(average)
        if not earns:
            return sympy.S.Zero
        if reward is not None and not isinstance(reward, Expression | Real | Expr):
            raise InputError("With infinitely many states, give f as text, such as 'n**2'.")
        return (
            reward
            if isinstance(reward, Expression)
            else exact(1 if reward is None else reward, "f")
        )

    def ratio(self, value: Expr) -> Ratio:
        return rationalized(self.field, self.field(value))

    def assume_rates(self, rates: Iterable[tuple[Expr, Rule]]) -> None:
        """The short ones come first, as they often imply the others."""
        field = self.field
        for rate, rule in sorted(dict(rates).items(), key=lambda pair: sympy.count_ops(pair[0])):
            assumed = assuming_positive(field.assumptions, tidy(rate, field.assumptions))
            if assumed is None:
                raise NoValue(
                    str(rule.rate.error("the rate is negative in some states. Use `when`."))
                )
            field.assumptions = assumed
        require_possible(field.assumptions, "The rates cannot all be positive")

    def obstacle(self, expression: Expression, problem: str) -> OtherFamily:
        return OtherFamily(str(expression.error(problem)))

    def shown(self, state: Values) -> str:
        pairs = zip(self.names, state, strict=True)
        fixed = ", ".join(f"{name} = {value}" for name, value in pairs if not value.has(Far))
        return fixed or "the counts are large"

    def sign(self, value: Expr) -> int | None:
        if value.is_Rational:
            return self._parameters.assumptions.sign(value)
        if value not in self._signs:
            self._signs[value] = self._far_sign(value)
        sign, threshold = self._signs[value]
        for symbol in value.atoms(Far):
            self.thresholds[symbol] = max(self.thresholds.get(symbol, 0), threshold)
        return sign

    def _require_nothing_left(self, staying: Rule, rate: Expr, state: Values) -> None:
        """Where the chain draws one of some commands, their probabilities must sum to 1."""
        choices = replace(staying.when, root=self.rule_set.combinations.choices)
        if rate.is_number and abs(rate) > PROBABILITY_ROUNDING and self._evaluated(choices, state):
            raise InputError(
                f"{staying.place}: the probabilities of a command do not sum to 1 where "
                f"{self.shown(state)}. Write a chance of no change as in 0.1 : true."
            )

    def _evaluated(self, expression: Expression, state: Values) -> Expr:
        values = {**self._parameters.values, **dict(zip(self.names, state, strict=True))}

        def leaf(node: Node) -> Expr:
            if isinstance(node, Name):
                return values[node.name]
            assert isinstance(node, Number)
            return exact(node.value, "A constant")

        self._period = 1
        value = fold(expression.root, leaf, self._apply)
        if value is sympy.nan:
            raise self.obstacle(expression, f"the value is undefined where {self.shown(state)}")
        if isinstance(value, Undecided):
            if not all(isinstance(symbol, Far) for symbol in value.symbols):
                raise value.error(expression.error)
        elif not (far := value.atoms(Far)):
            return value
        elif value.is_polynomial(*far) or (value := tidy(value)).is_polynomial(*far):
            return sympy.expand(value) if value.free_symbols == far else value
        problem = f"the value is no polynomial for large {' and '.join(self.counts)}"
        raise Periodic(str(expression.error(problem)), self._period)

    def _apply(self, name: str, parts: list[Any]) -> Any:
        if name in THROUGH_FLOOR:
            return THROUGH_FLOOR[name](self._apply, sympy.S.Half, *parts)
        if all(isinstance(part, Expr) for part in parts):
            if name == "floor" and parts[0].has(Far):
                return self._floor(parts[0])
            if name == "/":
                self.sign(parts[1])  # n/n is 1 only past the place where it is undefined
        return operate(name, parts, self.sign)

    def _floor(self, value: Expr) -> Expr | Undecided:
        far = value.atoms(Far)
        if value.is_polynomial(*far):
            constant = value.xreplace(dict.fromkeys(far, sympy.S.Zero))
            slopes = sympy.Poly(value - constant, *far).coeffs()
            if constant.is_number and all(slope.is_Rational for slope in slopes):
                if (period := math.lcm(*(slope.q for slope in slopes))) == 1:
                    return sympy.expand(value - constant) + sympy.floor(constant)
                self._period = math.lcm(self._period, period)
        return Undecided(frozenset(value.free_symbols))

    def _far_sign(self, value: Expr) -> tuple[int | None, int]:
        """The sign, and the threshold from which it holds."""
        assumptions = self._parameters.assumptions
        value = tidy(value, assumptions)
        if not value.has(Far):
            return assumptions.sign(value), 0
        total, threshold, unknown = 1, 0, False
        for part in sympy.Mul.make_args(value):
            base, exponent = part.as_base_exp()
            if not part.has(Far):
                sign, exponent = assumptions.sign(part), sympy.S.One
            elif exponent.is_Integer and base.is_polynomial(*base.atoms(Far)):
                sign, least = self._polynomial_sign(sympy.Poly(base, *base.atoms(Far)))
                threshold = max(threshold, least)
            else:
                sign = None
            unknown |= sign is None
            total *= 1 if sign is None else sign ** abs(int(exponent))
        return None if unknown else total, threshold

    def _polynomial_sign(self, polynomial: sympy.Poly) -> tuple[int | None, int]:
        """A polynomial has one sign from t on if, written in powers of x − t, all terms have."""
        sign = self._parameters.assumptions.sign

        def holds_from(least: int) -> bool:
            shift = {x: x + least for x in polynomial.gens}
            moved = sympy.Poly(polynomial.as_expr().xreplace(shift), *polynomial.gens)
            signs = {sign(c) for c in (*moved.coeffs(), moved.coeff_monomial(1))}
            return signs == {leading}

        leading = sign(polynomial.LC())
        if not leading or not holds_from(_FARTHEST):
            return None, 0
        above = next(2**k for k in range(63) if holds_from(2**k))
        return leading, bisect_left(range(above), True, above // 2, key=holds_from)
