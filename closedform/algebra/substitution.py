"""Put values in place of symbols, keeping the formulas factored and the assumptions true."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from itertools import chain
from numbers import Real
from typing import Any

import sympy
from sympy import Basic, Expr, Symbol

from closedform.algebra import printing
from closedform.algebra.assumptions import Assumptions, broken_property, is_strict, margin
from closedform.algebra.cases import require_possible
from closedform.algebra.field import Field, tidy
from closedform.algebra.forms import power
from closedform.algebra.requirements import Unmet
from closedform.algebra.translation import exact, is_defined, translate
from markovclt._internal.expressions import parse
from markovclt.errors import InputError

_LARGEST_QUICK_NUMBER = 10**40
_HIGHEST_QUICK_POWER = 50
_MOST_QUICK_NODES = 5_000


def read_value(value: Any, what: str, known: Iterable[Symbol] = ()) -> Expr:
    """A number, a SymPy expression, or text in which every name is a symbol."""
    if not isinstance(value, str):
        return exact(value, what)
    expression = parse(value, what)
    symbols = {name: Symbol(name) for name in expression.names()} | {s.name: s for s in known}
    return translate(expression, symbols, Assumptions().sign, kinks=True)


def is_quick(formulas: Iterable[Basic], values: Collection[Any]) -> bool:
    """Whether these are short numbers for small formulas, which cannot take long."""
    if not all(isinstance(value, Real) for value in values):
        return False
    try:
        numbers = [exact(value, "Each value") for value in values]
    except InputError:
        return True  # It is refused at once, under its own name.
    if not all(n.is_Rational and max(abs(n.p), n.q) < _LARGEST_QUICK_NUMBER for n in numbers):
        return False
    nodes = chain.from_iterable(map(sympy.preorder_traversal, formulas))
    for count, node in enumerate(nodes):
        low_power = node.is_Pow and node.exp.is_Integer and abs(node.exp) <= _HIGHEST_QUICK_POWER
        plain = node.is_Atom or node.is_Add or node.is_Mul or node.is_Relational or low_power
        if not plain or count > _MOST_QUICK_NODES:
            return False
    return True


class Substitution:
    """`assumptions` are what is left of the old ones once the values are in."""

    def __init__(
        self, values: Mapping[Symbol, Any], assumptions: Assumptions, known: Iterable[Symbol]
    ) -> None:
        self._values = {s: read_value(value, s.name, known) for s, value in values.items()}
        # In at(rho="1 / mu", mu=2), the second value applies to the first too.
        numbers = {s: value for s, value in self._values.items() if value.is_number}
        self._values = {s: value.xreplace(numbers) for s, value in self._values.items()}
        self._given = ", ".join(f"{s} = {printing.text(v)}" for s, v in self._values.items())
        self._partial_sums: dict[tuple[Expr, Expr], list[Expr]] = {}
        self.assumptions = self._with_limits(self._carried_over(assumptions), assumptions)
        require_possible(self.assumptions, f"The assumptions cannot hold with {self._given}")
        self._field = Field(self.assumptions)

    def __call__(self, formula: Expr) -> Expr:
        value = self._value_of(self.chosen(formula))
        if value is sympy.nan:
            raise InputError(f"A formula has no real value at {self._given}.")
        return value

    def chosen(self, formula: Expr) -> Expr:
        """The formula without the branches that the values rule out."""
        if not isinstance(formula, sympy.Piecewise):
            return formula
        pieces = []
        for value, condition in formula.args:
            tests = {test: self._truth(test) for test in condition.atoms(sympy.Rel)}
            left = condition.xreplace({t: sympy.S(v) for t, v in tests.items() if v is not None})
            if left is not sympy.false:
                pieces.append((self.chosen(value), left))
            if left is sympy.true:
                break
        if not pieces or pieces[0][1] is sympy.true:
            return pieces[0][0] if pieces else sympy.nan
        return sympy.Piecewise(*pieces, evaluate=False)

    def _truth(self, test: sympy.Rel) -> bool | None:
        gap = self._value_of(test.lhs - test.rhs)
        sign = None if gap is sympy.nan else self.assumptions.sign(gap)
        if sign is None and gap.is_number and sympy.simplify(gap) == 0:
            sign = 0
        return None if sign is None else bool(test.func(sign, 0))

    def _value_of(self, formula: Expr) -> Expr:
        """NaN if there is none."""
        if isinstance(formula, sympy.Piecewise):
            pieces = [(self._value_of(v), self._replaced(test)) for v, test in formula.args]
            if (
                len(pieces) == 2
                and pieces[1][1] is sympy.true
                and _extends(pieces[1][0], *pieces[0])
            ):
                return pieces[1][0]
            return sympy.Piecewise(*pieces, evaluate=False)
        value = self._unrolled(self._replaced(formula))
        with suppress(ZeroDivisionError):
            if is_defined(value):
                return self._field.factored(self._field(value))
        return sympy.nan

    def remaining(self, abbreviations: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
        """The abbreviations that still hold a sum. The others are substituted from now on."""
        kept: dict[Symbol, Expr] = {}
        given = {symbol for value in self._values.values() for symbol in value.free_symbols}
        for short, long in abbreviations.items():
            value = self(long)
            if value.has(sympy.Sum, *kept):
                if short in given:
                    raise InputError(f"{short} names a sum in the formulas. Use another name.")
                kept[short] = value
            else:
                self._values[short] = value
        return kept

    def _replaced(self, formula: Expr) -> Expr:
        roots = [part for part in formula.atoms(sympy.Pow) if not part.exp.is_Integer]
        return formula.xreplace(
            self._values | {r: power(*map(self._replaced, r.args)) for r in roots}
        )

    def _carried_over(self, old: Assumptions) -> Assumptions:
        reference = {s: value for s, value in old.reference.items() if s not in self._values}
        new = Assumptions(reference=reference)
        if not all(map(is_defined, self._values.values())):
            raise InputError(f"Each value must be a finite real number; got {self._given}.")
        for relation in old.relations:
            if not relation.free_symbols & self._values.keys():
                new = new.with_relations(relation)
                continue
            gap = margin(relation).xreplace(self._values)
            gap = tidy(gap, new) if is_defined(gap) else sympy.S.NegativeOne
            sign = new.sign(gap)
            if sign == -1 or (sign == 0 and is_strict(relation)):
                raise InputError(
                    f"The formulas assume {printing.text(relation)}; got {self._given}."
                )
            if is_strict(relation):
                new = new.with_positive(gap)
            elif sign is None:
                new = new.with_nonnegative(gap)
        return new

    def _with_limits(self, new: Assumptions, old: Assumptions) -> Assumptions:
        """Check, and keep for later values, what is asked of the symbols beside inequalities."""
        declared = [symbol for symbol in self._values if symbol.is_integer]
        for count in sorted({*old.whole, *declared}, key=str):
            value = count.xreplace(self._values)
            if value.is_number and not value.is_integer:
                raise InputError(f"{count} must be a whole number; got {self._given}.")
            new = new if value.is_number else new.with_whole(value)
        for symbol, value in self._values.items():
            if name := broken_property(symbol, value):
                raise InputError(f"{symbol} was declared to be {name}; got {self._given}.")
        try:
            return new.with_requirements(*(part.at(self._values) for part in old.requirements))
        except Unmet as problem:
            raise InputError(f"{problem}; got {self._given}.") from None

    def _unrolled(self, value: Expr) -> Expr:
        """Sums with numbers for limits, written out from the outside in."""
        if not value.has(sympy.Sum):
            return value
        if not isinstance(value, sympy.Sum):
            return value.func(*map(self._unrolled, value.args))
        ((index, first, last),) = value.limits
        if not (last - first).is_number:
            return value
        if not (last - first).is_Integer:
            raise InputError(f"The formulas need a whole number of terms; got {self._given}.")
        totals = self._partial_sums.setdefault((value.function, first), [sympy.S.Zero])
        while len(totals) <= last - first + 1:
            term = value.function.xreplace({index: first + len(totals) - 1})
            totals.append(totals[-1] + self._unrolled(term))
        return totals[max(int(last - first) + 1, 0)]


def _extends(general: Expr, special: Expr, condition: Basic) -> bool:
    """Whether the general formula gives the special one on a boundary such as lam = mu."""
    if not (isinstance(condition, sympy.Eq) and condition.lhs.is_Symbol):
        return False
    gap = (general - special).xreplace({condition.lhs: condition.rhs})
    with suppress(ZeroDivisionError):
        return is_defined(gap) and not Field()(gap)
    return False
