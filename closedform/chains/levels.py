"""Read a model with one unbounded variable as a birth-death chain: a few levels, then a tail.

The tail is the model evaluated at a symbol n that is larger than every threshold in it. Each
comparison goes the way that it does for large n, and records from which n on that is so.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import sympy
from sympy import Expr

from closedform.algebra.assumptions import Assumptions
from closedform.algebra.field import tidy
from closedform.algebra.translation import NoValue, StructureError, exact, translate
from closedform.chains.exact import require_few_states
from closedform.chains.parameters import Parameters
from markovclt._internal.chains import Average, TimeAverage, require_events, reward_of
from markovclt._internal.expressions import Expression
from markovclt._internal.models import PROBABILITY_ROUNDING, Rule, RuleSet, Solvable
from markovclt.errors import InputError

SUPPORTED = (
    "Formulas need rates that are constant from some level on, or linear at every level, and "
    "averages of polynomials. Give the model a capacity, or get numbers from solve."
)


@dataclass(frozen=True)
class Move:
    rule: Rule
    step: int
    rate: Expr


def earnings(
    model: Solvable, average: Average, moves: list[Move], value: Callable[[Expression], Expr]
) -> tuple[Expr, list[Expr]]:
    """What an average earns at a level: per unit time, and at each move from there."""
    zero = sympy.S.Zero

    def earned(reward: Any) -> Expr:
        if isinstance(reward, Expression):
            return value(reward)
        if reward is not None and not isinstance(reward, Real | Expr):
            raise InputError("The states are not listed, so give f as text, such as 'n**2'.")
        return exact(1 if reward is None else reward, "f")

    if isinstance(average, TimeAverage):
        f = earned(average.f)
        return (zero, [f] * len(moves)) if model.discrete else (f, [zero] * len(moves))
    if callable(average.on):
        raise InputError("The states are not listed, so select transitions by their events.")
    require_events(average.on or (), model.rule_set.events)
    return zero, [
        earned(reward_of(average)) if move.rule.belongs_to(average.on) else zero for move in moves
    ]


def require_nothing_left(
    rule_set: RuleSet, rule: Rule, rate: Expr, value: Callable[[Expression], Expr]
) -> None:
    """Where the chain draws one of some commands, their probabilities must sum to 1."""
    if not (rule_set.combinations.drawn and rule is rule_set.kinds[-1] and rate.is_number):
        return
    choices = replace(rule.when, root=rule_set.combinations.choices)
    if abs(rate) > PROBABILITY_ROUNDING and value(choices) != 0:
        raise NoValue(
            f"{rule.place}: the probabilities of a command do not sum to 1. Write a chance of no "
            "change as in 0.1 : true."
        )


class Levels:
    """`n` stands for any level from `threshold` on. The threshold rises as the tail is read."""

    def __init__(self, model: Solvable, parameters: Parameters) -> None:
        rule_set = model.rule_set
        if len(rule_set.variables) != 1:
            raise InputError(f"{model.name} has {len(rule_set.variables)} variables. {SUPPORTED}")
        (self._name,) = rule_set.variables
        self._rule_set, self._values = rule_set, parameters.values
        self.assumptions: Assumptions = parameters.assumptions
        self.n = sympy.Dummy(self._name)
        self.initial: int = rule_set.initial_state(model.parameters)[0]
        self.threshold = self.initial + 1

    def value(self, expression: Expression, level: Expr) -> Expr:
        values = {**self._values, self._name: level}
        where = "" if level is self.n else f" where {self._name} = {level}"
        try:
            return translate(expression, values, self._eventual_sign, where=where)
        except StructureError as error:
            if error.names:
                raise
            raise self._not_polynomial(expression) from None

    def polynomial(self, expression: Expression, level: Expr) -> Expr:
        value = self.value(expression, level)
        if not value.is_polynomial(self.n):
            value = tidy(value)
            if not value.is_polynomial(self.n):
                raise self._not_polynomial(expression)
        return value

    def moves(self, level: Expr) -> list[Move]:
        moves = []
        for rule in self._rule_set.kinds:
            if self._eventual_sign(self.value(rule.when, level)) != 0:
                rate = self.polynomial(rule.rate, level)
                rate = rate if rate.is_Rational else tidy(rate, self.assumptions)
                require_nothing_left(self._rule_set, rule, rate, partial(self.value, level=level))
                if self._eventual_sign(rate) != 0:
                    moves.append(Move(rule, self._step(rule, level), rate))
        return moves

    def head(self) -> dict[int, list[Move]] | None:
        """The levels below the threshold that can be reached; None if no higher ones can."""
        found = {}
        for level in range(self.initial, self.threshold + 1):
            require_few_states(level - self.initial)
            found[level] = self.moves(sympy.Integer(level))
            if not _goes(found[level], 1):
                return None
        del found[self.threshold]
        level = self.initial
        while _goes(found[level], -1):
            level -= 1
            if self.initial - level > 1000 and level < -1000:
                raise InputError(f"{self._name} has no lower bound. {SUPPORTED}")
            require_few_states(len(found))
            found[level] = self.moves(sympy.Integer(level))
            if not _goes(found[level], 1):
                raise InputError(
                    f"{self._name} can never rise above {level} once it is there. Start the model "
                    "at that value or below."
                )
        return dict(sorted(found.items()))

    def assume_positive(self, moves: Iterable[Move]) -> None:
        for move in moves:
            sign = self._eventual_sign(move.rate)
            if sign == -1:
                problem = "the rate is negative in some states. Use `when`."
                raise NoValue(str(move.rule.rate.error(problem)))
            if sign is None:
                parts = [tidy(c, self.assumptions) for c in sympy.Poly(move.rate, self.n).coeffs()]
                if self.threshold < 1 or any(self.assumptions.sign(c) == -1 for c in parts):
                    raise move.rule.rate.error(f"the sign depends on the symbols. {SUPPORTED}")
                self.assumptions = self.assumptions.with_positive(*parts)

    def _step(self, rule: Rule, level: Expr) -> int:
        if self._name not in rule.next:
            return 0
        step = sympy.expand(self.value(rule.next[self._name], level) - level)
        if step not in (-1, 0, 1):
            raise rule.next[self._name].error(f"the step is not 1 or -1. {SUPPORTED}")
        return int(step)

    def _not_polynomial(self, expression: Expression) -> InputError:
        return expression.error(f"the value is no polynomial for large {self._name}. {SUPPORTED}")

    def _eventual_sign(self, value: Expr) -> int | None:
        if not value.has(self.n):
            return self.assumptions.sign(value)
        total = 1
        for factor in sympy.Mul.make_args(tidy(value, self.assumptions)):
            base, exponent = factor.as_base_exp()
            if not factor.has(self.n):
                sign, exponent = self.assumptions.sign(factor), sympy.S.One
            else:
                sign = self._polynomial_sign(base) if exponent.is_Integer else None
            if not sign:
                return sign
            total *= sign ** abs(int(exponent))
        return total

    def _polynomial_sign(self, value: Expr) -> int | None:
        if not value.is_polynomial(self.n):
            return None
        polynomial = sympy.Poly(value, self.n)
        if all(coefficient.is_Rational for coefficient in polynomial.coeffs()):
            bounds = [high for (_, high), _ in polynomial.intervals(eps=sympy.S.Half)]
        elif len({self.assumptions.sign(c) for c in polynomial.coeffs()}) == 1:
            bounds = [0]
        else:
            return None
        self.threshold = max([self.threshold, *(int(sympy.floor(high)) + 1 for high in bounds)])
        return self.assumptions.sign(polynomial.LC())


def _goes(moves: list[Move], step: int) -> bool:
    return any(move.step == step for move in moves)
