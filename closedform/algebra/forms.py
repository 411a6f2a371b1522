"""Build SymPy sums and products in a chosen form, without the cost of its general constructors."""

from __future__ import annotations

import pickle
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cmp_to_key
from typing import Any

import sympy
from sympy import Add, Basic, Expr, Integer, Mul
from sympy.core.relational import Relational

_SHORT = 50
_LARGEST_FACTORED = 10**200
_HIGHEST_ROOT = 100


class Large(sympy.UnevaluatedExpr):
    """A positive fraction under a root, kept from SymPy, which would try to factor it.

    That takes minutes for thousands of digits, and in SymPy 1.14 it overflows past 1e308.
    """

    is_commutative = is_positive = True

    def _eval_evalf(self, prec: int) -> Expr:
        return sympy.Float(self.args[0], precision=prec)


def power(base: Expr, exponent: Expr) -> Expr:
    number, rest = base.as_coeff_Mul(rational=True)
    size = max(abs(number.p), number.q)
    high_root = exponent.is_Rational and exponent.q > _HIGHEST_ROOT and size > 1
    if exponent.is_Integer or not (size > _LARGEST_FACTORED or high_root):
        return base**exponent
    return Large(abs(number)) ** exponent * (rest if number > 0 else -rest) ** exponent


def polynomial(generators: Sequence[Expr], terms: Iterable[tuple[Sequence[int], int]]) -> Expr:
    """The sum of coefficient × Π generatorᵉ, equal to what `Add` and `Mul` would make of it."""
    rows = [
        (Integer(int(coefficient)), [(k, int(e)) for k, e in enumerate(exponents) if e])
        for exponents, coefficient in terms
    ]
    powers = {(k, e): generators[k] ** e for k, e in {key for _, row in rows for key in row}}
    if len(rows) <= _SHORT or not all(p.as_base_exp()[0].is_Symbol for p in powers.values()):
        return Add(*(Mul(number, *(powers[key] for key in row)) for number, row in rows))
    # SymPy orders arguments by type, then by their count, then one by one. Ranking the few
    # distinct pieces once lets plain tuples stand in for its slow comparison of whole terms.
    pieces = sorted({*powers.values(), *(number for number, _ in rows)}, key=_CANONICAL)
    rank = {piece: position for position, piece in enumerate(pieces)}
    constant, single, products = [], [], []
    for number, row in rows:
        factors = sorted((powers[key] for key in row), key=rank.__getitem__)
        if not factors:
            constant.append(number)
        elif number == 1 and len(factors) == 1:
            single.append(factors[0])
        else:
            products.append(factors if number == 1 else [number, *factors])
    products.sort(key=lambda factors: (len(factors), [rank[factor] for factor in factors]))
    single.sort(key=rank.__getitem__)
    return _assembled(Add, (*constant, *single, *(_assembled(Mul, tuple(p)) for p in products)))


def scaled(coefficient: Expr, product: Expr) -> Expr:
    """coefficient × product, where SymPy would multiply a lone sum out."""
    if product.is_Add and coefficient != 1:
        return -product if coefficient == -1 else Mul(coefficient, product, evaluate=False)
    return coefficient * product


def replaced(value: Expr, values: Mapping[Any, Expr]) -> Expr:
    """As `xreplace`, without letting SymPy rearrange the branches of the value."""
    if isinstance(value, sympy.Piecewise):
        pieces = [(replaced(part, values), test.xreplace(values)) for part, test in value.args]
        return sympy.Piecewise(*pieces, evaluate=False)
    return value.xreplace(values)


class FormKeepingPickler(pickle.Pickler):
    """SymPy's own pickles evaluate everything again, which is slow and undoes factoring."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Add | Mul):
            return _assembled, (type(item), item.args)
        if isinstance(item, sympy.Pow | Relational | sympy.Piecewise):
            return _unevaluated, (type(item), item.args)
        return NotImplemented


_CANONICAL = cmp_to_key(Basic.compare)


def _assembled(kind: Any, arguments: tuple[Expr, ...]) -> Expr:
    """The sum or product of exactly these arguments, in this order."""
    if _has_short_cut(kind):
        return kind._from_args(arguments, True)
    return kind(*arguments, evaluate=False)


@cache
def _has_short_cut(kind: Any) -> bool:
    """Whether SymPy's private constructor, which is several times faster, still does the same."""
    arguments = sympy.symbols("y x")
    try:
        built = kind._from_args(arguments, True)
        return bool(built == kind(*arguments, evaluate=False) and built.is_commutative)
    except Exception:
        return False


def _unevaluated(kind: Any, arguments: tuple[Expr, ...]) -> Basic:
    return kind(*arguments, evaluate=False)
