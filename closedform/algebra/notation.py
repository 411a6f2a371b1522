"""Read a formula in SymPy's notation, which has sums and factorials that model files lack.

Python's own parser makes a tree, and only the nodes listed here are given a meaning. Nothing runs.
"""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy
from sympy import Expr

from closedform.algebra.forms import power
from closedform.algebra.translation import exact
from markovclt.errors import InputError, brief, suggestion

_FACTORIALS = ("factorial", "binomial", "RisingFactorial", "FallingFactorial")
_ONLY_HERE = ("Sum", "Product", "Piecewise", "hyper", *_FACTORIALS)
_SHARED = ("Eq", "Ne", "Min", "Max", "Abs", "exp", "log", "sqrt", "sin", "cos", "floor", "ceiling")
_FUNCTIONS: dict[str, Any] = {name: getattr(sympy, name) for name in (*_ONLY_HERE, *_SHARED)}
_FUNCTIONS |= {"min": sympy.Min, "max": sympy.Max, "abs": sympy.Abs, "ceil": sympy.ceiling}
_FUNCTIONS["Piecewise"] = lambda *pieces: sympy.Piecewise(*pieces, evaluate=False)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: power,
    ast.USub: operator.neg,
    ast.Lt: sympy.Lt,
    ast.LtE: sympy.Le,
    ast.Gt: sympy.Gt,
    ast.GtE: sympy.Ge,
    ast.Eq: sympy.Eq,
    ast.NotEq: sympy.Ne,
    **dict.fromkeys((ast.And, ast.BitAnd), sympy.And),
    **dict.fromkeys((ast.Or, ast.BitOr), sympy.Or),
    **dict.fromkeys((ast.Not, ast.Invert), sympy.Not),
}
_OWN_FUNCTION = re.compile(rf"\b({'|'.join(_ONLY_HERE)})\s*\(")
_NAMED_END = re.compile(r"\.\.[^)]*[^\W\d]")
_LAMBDA = "ʎ"  # It stands in for a name that Python reserves.


def needs_sympy_notation(text: str) -> bool:
    """Whether it has one of SymPy's functions, or a range such as 0..s that is over no list."""
    return bool(_OWN_FUNCTION.search(text) or ("[" not in text and _NAMED_END.search(text)))


def read_formula(text: str, what: str) -> Expr:
    """The powers, conditionals and ranges of model files are understood too."""
    source = re.sub(r"\blambda\b", _LAMBDA, text.strip()).replace("^", "**").replace("..", " | ")
    try:
        return exact(_value(ast.parse(source, mode="eval").body), what)
    except InputError as error:
        raise InputError(f"{what}: {str(error).removeprefix(what)}") from None
    except (SyntaxError, TypeError, ValueError, AttributeError, IndexError):
        raise InputError(
            f"{what}: {brief(text)} is not a formula. Write sums as sum(a^k / factorial(k) for k "
            "in 0..s), and branches as 'FORMULA if CONDITION else FORMULA'."
        ) from None


def _over_range(name: str, term: Expr, index: Expr, first: Expr, last: Expr) -> Expr:
    """A range that runs backwards is empty, whereas SymPy would undo the terms between its ends."""
    kind, empty = (sympy.Sum, 0) if name == "sum" else (sympy.Product, 1)
    whole, length = kind(term, (index, first, last)), last - first + 1
    if all(number >= 0 for number in length.as_coefficients_dict().values()):
        return whole
    return sympy.Piecewise((whole, length > -sympy.S.Half), (empty, True), evaluate=False)


def _operand(node: ast.expr) -> sympy.Basic:
    """A tuple is none, although Python would repeat or join it."""
    if isinstance(node, ast.Tuple):
        raise SyntaxError
    return _value(node)


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(bool(truth)):
            return sympy.S(truth)
        case ast.Constant(int(number) | float(number)):
            return sympy.Rational(Fraction(str(number)))
        case ast.Name(name):
            return sympy.nan if name == "nan" else sympy.Symbol(name.replace(_LAMBDA, "lambda"))
        case ast.Subscript(entries, ast.Constant(int(position))):
            return sympy.Symbol(f"{_value(entries).name}[{position}]")
        case ast.Tuple(parts):
            return tuple(map(_value, parts))
        case ast.UnaryOp(sign, part) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(part))
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_operand(left), _operand(right))
        case ast.BoolOp(sign, parts):
            return reduce(_OPERATORS[type(sign)], map(_value, parts))
        case ast.Compare(first, signs, others) if all(type(sign) in _OPERATORS for sign in signs):
            sides = [_value(side) for side in (first, *others)]
            tests = zip(signs, sides, sides[1:], strict=False)
            return sympy.And(*(_OPERATORS[type(sign)](a, b) for sign, a, b in tests))
        case ast.IfExp(test, taken, other):
            return _FUNCTIONS["Piecewise"]((_value(taken), _value(test)), (_value(other), True))
        case ast.Call(ast.Name("sum" | "prod" as name), [ast.GeneratorExp(term, [loop])], []):
            match loop:
                case ast.comprehension(index, ast.BinOp(low, ast.BitOr(), high), []):
                    return _over_range(name, *map(_value, (term, index, low, high)))
        case ast.Call(ast.Name("Symbol"), [ast.Constant(str(name))], []):
            return sympy.Symbol(name.replace(_LAMBDA, "lambda"))
        case ast.Call(ast.Name(name), parts, []):
            if name not in _FUNCTIONS:
                advice = suggestion(name, _FUNCTIONS, "functions")
                raise InputError(f"{brief(name)} is not a function. {advice}")
            return _FUNCTIONS[name](*map(_value, parts))
    raise SyntaxError
