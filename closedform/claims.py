"""A claimed formula, and its value in one case of the symbols.

SymPy turns x/x into 1 and (√x)² into x, and so forgets where a formula has no value. A claim is
therefore kept as it was given, and read again in each case, one operation at a time.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import sub
from typing import Any

import sympy
from sympy import Basic, Expr

from closedform.algebra.cases import Case, factors_of
from closedform.algebra.evaluation import MAX_SUMMANDS, nearest_float
from closedform.algebra.forms import power
from closedform.algebra.notation import needs_sympy_notation, read_formula
from closedform.algebra.translation import (
    SHORT_CIRCUITS,
    Undecided,
    defined_or_nan,
    exact,
    operate,
    translate,
)
from closedform.limits import TIME_LIMIT, limited
from markovclt._internal.expressions import (
    COMPARISONS,
    JUMPING,
    THROUGH_FLOOR,
    Expression,
    Name,
    Node,
    Number,
    Shape,
    fold,
    of_shape,
    parse,
)
from markovclt._internal.models import Solvable
from markovclt.errors import InputError, LimitError

_QUOTED_SYMBOL = re.compile(r"\bSymbol\(('[^']*')\)")
_BRANCHING = (*JUMPING, *of_shape(Shape.KINKED))
_OPERATORS = {
    sympy.Add: "+",
    sympy.Mul: "*",
    sympy.Pow: "**",
    sympy.Min: "min",
    sympy.Max: "max",
    sympy.And: "and",
    sympy.Or: "or",
    sympy.Not: "not",
    sympy.Abs: "abs",
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.floor: "floor",
}
# SymPy's other functions that branch, in terms of those above.
_REWRITTEN = (sympy.sign, sympy.Heaviside, sympy.KroneckerDelta)
_ROUNDINGS = (sympy.ceiling, sympy.frac, sympy.Mod)


@dataclass(frozen=True)
class Reading:
    """`value` is NaN where there is none, and it needs the `divisors` to be other than 0.

    `tied` says that a comparison met equal sides, so that the claim speaks of this very boundary.
    """

    value: Any
    divisors: frozenset[Expr] = frozenset()
    tied: bool = False


@dataclass(frozen=True)
class Claim:
    """Text or a SymPy expression. `values` stand for its names; by default they stay symbols.

    It is read with `less` subtracted from it, if that is given. Its ranges were written out with
    the values of the `structural` parameters, so those cannot vary.
    """

    formula: Expression | Expr
    values: Mapping[str, Expr] | None = None
    less: Claim | None = None
    structural: frozenset[str] = frozenset()

    @classmethod
    def given(cls, claim: Any, model: object = None, time_limit: float = TIME_LIMIT) -> Claim:
        """Text may use the lists of a `model`, as in sum(mu[i] for i in 1..N)."""
        if not isinstance(claim, str):
            return cls(exact(claim, "The claim"))
        if needs_sympy_notation(claim):
            return cls(limited(lambda: read_formula(claim, "The claim"), time_limit))
        families = None
        if isinstance(model, Solvable):
            families = model.definitions.families(model.rule_set.variables)
        formula = parse(_QUOTED_SYMBOL.sub(r"\1", claim), "The claim", families=families)
        return cls(formula, structural=frozenset(families.structural if families else ()))

    @property
    def names(self) -> list[str]:
        if isinstance(self.formula, Expression):
            return self.formula.names()
        return sorted(symbol.name for symbol in self.formula.free_symbols)

    @property
    def symbols(self) -> set[sympy.Symbol]:
        own = {symbol for value in self._values().values() for symbol in value.free_symbols}
        return own | self.less.symbols if self.less else own

    def tested(self) -> set[str | int]:
        """The names and the numbers, rounded down, on which the choice of a branch depends."""
        if not isinstance(self.formula, Expression):
            kinds = (sympy.Rel, sympy.Min, sympy.Max, sympy.Abs, sympy.floor)
            tests = self.formula.atoms(*kinds, *_REWRITTEN, *_ROUNDINGS)
            names = {symbol.name for test in tests for symbol in test.free_symbols}
            numbers = {abs(int(k)) for test in tests for k in test.atoms(sympy.Rational)}
            return {*(names & set(self.names)), *numbers}
        tested: set[str | int] = set()

        def leaf(node: Any) -> set[str | int]:
            return {node.name if isinstance(node, Name) else int(node.value)}

        def apply(operator: str, parts: list[set[str | int]]) -> set[str | int]:
            if operator in _BRANCHING:
                tested.update(*(parts[:1] if operator == "if" else parts))
            return set().union(*parts)

        fold(self.formula.root, leaf, apply)
        return tested

    def shown(self) -> Expr:
        """The claim as one SymPy expression, with all of its branches."""
        values = self._values()
        if isinstance(self.formula, Expression):
            return translate(self.formula, values, Case().sign, kinks=True)
        claimed = self.formula.subs(
            {s: values[s.name] for s in self.formula.free_symbols}, simultaneous=True
        )
        return exact(claimed, "The claim, at the model's values,")

    def read(self, case: Case, point: Mapping[sympy.Symbol, Expr] | None = None) -> Reading:
        """The value in a case, or at a point. A `StructureError` asks for a narrower case."""
        known = case.solved if point is None else point
        symbols = {symbol: Reading(known.get(symbol, symbol)) for symbol in self.symbols}
        reader = _Reader(case)
        # A parameter may itself be defined by a formula with branches.
        values = {name: reader.formula(value, symbols) for name, value in self._values().items()}
        if isinstance(self.formula, Expression):
            reading = reader.text(self.formula, values)
        else:
            by_symbol = {symbol: values[symbol.name] for symbol in self.formula.free_symbols}
            reading = reader.formula(self.formula, by_symbol)
        if isinstance(reading.value, Undecided):
            raise reading.value.error(lambda problem: InputError(f"In the claim, {problem}"))
        return _joined([reading, self.less.read(case, point)], sub) if self.less else reading

    def _values(self) -> dict[str, Expr]:
        if self.values is not None:
            return {name: self.values[name] for name in self.names}
        if isinstance(self.formula, Expression):
            return {name: sympy.Symbol(name) for name in self.names}
        return {symbol.name: symbol for symbol in self.formula.free_symbols}


class _Reader:
    def __init__(self, case: Case) -> None:
        self._case = case

    def text(self, expression: Expression, values: Mapping[str, Reading]) -> Reading:
        def leaf(node: Node) -> Reading:
            if isinstance(node, Name):
                return values[node.name]
            assert isinstance(node, Number)
            return Reading(exact(node.value, "A constant"))

        return fold(expression.root, leaf, self._apply)

    def formula(self, node: Basic, values: Mapping[Any, Reading]) -> Reading:
        if node.is_Symbol:
            return values[node]
        if node.is_Atom or isinstance(node, sympy.UnevaluatedExpr):
            return (
                _in_one_piece(node, values)
                if isinstance(node, Expr)
                else Reading(sympy.S(int(bool(node))))
            )
        if node.is_Add and _is_polynomial(node):
            return _in_one_piece(node, values)
        if isinstance(node, sympy.Piecewise):
            reading = Reading(sympy.nan)
            for value, condition in reversed(node.args):
                parts = [self.formula(condition, values), self.formula(value, values), reading]
                reading = self._apply("if", parts)
            return reading
        if isinstance(node, sympy.Sum | sympy.Product):
            return self._repeated(node, values)
        if (plainer := _plainer(node)) != node:
            return self.formula(plainer, values)
        operator = node.rel_op if node.is_Relational else _OPERATORS.get(type(node))
        is_function = isinstance(node, sympy.Function) and not isinstance(node, sympy.hyper)
        if operator is None and not is_function:
            return _in_one_piece(node, values)
        parts = [self.formula(part, values) for part in node.args]
        if isinstance(node, sympy.factorial):
            return _joined(parts, self._factorial)
        if operator is None:
            return _joined(parts, lambda *values: defined_or_nan(node.func(*values)))
        if len(parts) == 1:
            return self._apply(operator, parts)
        return reduce(lambda first, second: self._apply(operator, [first, second]), parts)

    def _repeated(self, node: Any, values: Mapping[Any, Reading]) -> Reading:
        """A sum or a product, written out if it has a number of terms."""
        *inner, (index, *ends) = node.limits
        term = node.func(node.function, *inner) if inner else node.function
        first, last = (self.formula(end, values).value for end in ends)
        for end in (first, last):
            if isinstance(end, Undecided) or end is sympy.nan:
                return Reading(end)
        length = last - first + 1
        if not length.is_number:
            return _in_one_piece(node, values)
        if not length.is_Integer:
            return Reading(sympy.nan)
        if abs(length) > MAX_SUMMANDS:
            raise LimitError(f"A sum or a product may have up to {MAX_SUMMANDS:,} terms.")
        # In SymPy, limits in falling order undo the terms strictly between them.
        start = first if length >= 0 else last + 1
        terms = [
            self.formula(term, {**values, index: Reading(start + k)}) for k in range(abs(length))
        ]
        adding = isinstance(node, sympy.Sum)
        total = _joined(terms, sympy.Add if adding else sympy.Mul)
        if length >= 0:
            return total
        return self._apply("-" if adding else "/", [Reading(sympy.Integer(not adding)), total])

    def _apply(self, operator: str, parts: list[Reading]) -> Reading:
        sign = self._case.sign
        if operator in THROUGH_FLOOR:
            return THROUGH_FLOOR[operator](self._apply, Reading(sympy.S.Half), *parts)
        if operator in SHORT_CIRCUITS:
            test = self._apply("!=", [parts[0], Reading(sympy.S.Zero)])
            test = replace(test, tied=parts[0].tied)
            if not isinstance(test.value, sympy.Integer):
                return test
            if operator == "if":
                return _joined([test, parts[1 if test.value else 2]], lambda _, taken: taken)
            if bool(test.value) == (operator == "or"):
                return test
            return _joined([test, parts[1]], lambda _, last: operate("!=", [last, 0], sign))
        reading = _joined(parts, lambda *values: self._operate(operator, list(values)))
        if not all(_has_value(part) for part in parts):
            return reading
        first, last = parts[0].value, parts[-1].value
        if operator in COMPARISONS and sign(first - last) == 0:
            return replace(reading, tied=True)
        if operator == "/" or (operator == "**" and last.is_negative):
            divisor = last if operator == "/" else first
            return replace(reading, divisors=reading.divisors | {divisor})
        return reading

    def _operate(self, operator: str, parts: list[Expr]) -> Any:
        sign, first, last = self._case.sign, parts[0], parts[-1]
        if operator == "sqrt":
            return self._root(first, sympy.S.Half)
        if operator == "**" and not last.is_Integer:
            return self._root(first, last)
        if operator == "log":
            return self._logarithm(first)
        if operator == "floor":
            return self._floor(first)
        if operator == "/" and sign(last) == 0:
            return sympy.nan
        if operator == "**" and last < 0 and sign(first) == 0:
            return sympy.nan
        divisor = last if operator == "/" else first if operator == "**" and last < 0 else None
        if divisor is not None and divisor.has(*self._case.whole):
            for base, _ in factors_of(divisor):
                if self._case.is_size(base) and sign(base) is None:
                    return Undecided.about(base)
        return operate(operator, parts, sign)

    def _root(self, base: Expr, exponent: Expr) -> Any:
        """Taken factor by factor, so that √(x²) becomes x or −x."""
        side = self._case.sign(base)
        if side is None and not self._case.is_whole(exponent):
            return Undecided.about(base)
        if side == 0:
            growth = self._case.sign(exponent)
            values = {1: sympy.S.Zero, 0: sympy.S.One, -1: sympy.nan}
            return Undecided.about(exponent) if growth is None else values[growth]
        if side != 1:
            return base**exponent if self._case.is_whole(exponent) else sympy.nan
        if base.is_number:
            return operate("**", [base, exponent], self._case.sign)
        return sympy.Mul(*(power(size, k * exponent) for size, k in self._sizes(base)))

    def _factorial(self, count: Expr) -> Any:
        side = self._case.sign(count + 1) if self._case.is_whole(count) else 1
        if side is None:
            return Undecided.about(count + 1)
        return sympy.factorial(count) if side == 1 else sympy.nan

    def _logarithm(self, value: Expr) -> Any:
        side = self._case.sign(value)
        if side != 1:
            return Undecided.about(value) if side is None else sympy.nan
        return sympy.Add(*(k * sympy.log(size) for size, k in self._sizes(value)))

    def _sizes(self, positive: Expr) -> list[tuple[Expr, int]]:
        """Positive factors of a positive value, with their exponents."""
        signed = [(self._case.sign(base), base, k) for base, k in factors_of(positive)]
        if not all(sign for sign, _, _ in signed):
            return [(positive, 1)]
        return [(sign * base, k) for sign, base, k in signed]

    def _floor(self, value: Expr) -> Any:
        """The floor at a point of the case, once the whole case is known to share it."""
        case = self._case
        if value.is_number or case.is_whole(value):
            return sympy.floor(value) if value.is_number else value
        try:
            point = next(case.examples(value.free_symbols))
            nearest_float(value, point)
        except (StopIteration, InputError):
            return sympy.floor(value)
        level = sympy.floor(value.xreplace(point))
        for gap in (value - level, level + 1 - value):
            if case.sign(gap) is None:
                return Undecided.about(gap)
        return level


def _in_one_piece(node: Expr, values: Mapping[Any, Reading]) -> Reading:
    """A part that is not looked into, with the values in place of its symbols."""
    symbols = sorted(node.free_symbols, key=str)

    def replaced(*found: Expr) -> Expr:
        changed = {old: new for old, new in zip(symbols, found, strict=True) if old != new}
        if node.is_Add:
            return node.xreplace(changed)
        # A value must not be mistaken for the index of a sum.
        indices = node.atoms(sympy.Symbol) - node.free_symbols
        safe = node.as_dummy() if any(new.has(*indices) for new in changed.values()) else node
        return defined_or_nan(safe.subs(changed, simultaneous=True))

    return _joined([values[symbol] for symbol in symbols], replaced)


def _has_value(reading: Reading) -> bool:
    return not isinstance(reading.value, Undecided) and reading.value is not sympy.nan


def _joined(parts: list[Reading], operation: Any) -> Reading:
    """The operation on the parts' values, or the first of them that is undecided or NaN."""
    lacking = [part.value for part in parts if not _has_value(part)]
    value = lacking[0] if lacking else operation(*(part.value for part in parts))
    divisors = frozenset().union(*(part.divisors for part in parts))
    return Reading(value, divisors, any(part.tied for part in parts))


def _is_polynomial(total: Expr) -> bool:
    powers = (part.as_base_exp() for term in total.args for part in term.as_coeff_mul()[1])
    return all(base.is_Symbol and e.is_Integer and e > 0 for base, e in powers)


def _plainer(node: Basic) -> Basic:
    if isinstance(node, sympy.sign):
        (x,) = node.args
        return sympy.Piecewise((1, x > 0), (-1, x < 0), (0, True))
    if isinstance(node, _REWRITTEN):
        return node.rewrite(sympy.Piecewise, deep=False)
    if isinstance(node, _ROUNDINGS):
        return node.rewrite(sympy.floor, deep=False)
    if isinstance(node, sympy.logic.boolalg.BooleanFunction) and type(node) not in _OPERATORS:
        return node.to_nnf(simplify=False)
    return node
