"""Formulas as text that SymPy reads back, and as LaTeX. Users' names stay text in both."""

from __future__ import annotations

import builtins
import keyword
import re
import unicodedata
from functools import cache
from typing import Any

import flint
import sympy
from sympy import Basic, Expr
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

from markovclt._internal.support import printable

# Python refuses to read a longer integer, or to compile a sum of a few thousand terms.
_MOST_DIGITS = 4000
_MOST_TERMS = 300

_GREEK = {name: name for name in greek_letters_set - {"omicron"}} | {"lam": "lambda"}
_ESCAPES = {character: "\\" + character for character in "#$%&_{} "}
_ESCAPES |= {"\\": r"\backslash{}", "^": r"\wedge{}", "~": r"\sim{}", "<": "{<}", ">": "{>}"}
_ESCAPES |= {"-": r"\text{-}"}


def text(formula: Basic) -> str:
    """Names that SymPy would take for its own are written as Symbol('lambda')."""
    return _Text().doprint(formula)


def condition(*relations: Basic) -> str:
    """Relations that all hold, as a reader would write them: K = s and lam < mu."""
    parts = [part for relation in relations for part in sympy.And.make_args(relation)]
    return " and ".join(
        f"{text(part.lhs)} {part.rel_op.replace('==', '=')} {text(part.rhs)}"
        if part.is_Relational
        else text(part)
        for part in (parts if len(relations) > 1 else sorted(parts, key=str))
    )


def latex(formula: Basic) -> str:
    return _Latex().doprint(formula)


def latex_words(words: object, font: str = "mathrm") -> str:
    escaped = "".join(_ESCAPES.get(c) or _greek_letter(c) or c for c in printable(words))
    return rf"\{font}{{{escaped}}}"


def _greek_letter(character: str) -> str:
    name = unicodedata.name(character, "").removeprefix("GREEK SMALL LETTER ").lower()
    name = "lambda" if name == "lamda" else name
    return rf"{{\{name}}}" if name in _GREEK else ""


@cache
def _symbol_text(name: str) -> str:
    taken = keyword.iskeyword(name) or hasattr(sympy, name) or hasattr(builtins, name)
    plain = name.isidentifier() and unicodedata.normalize("NFKC", name) == name
    return name if plain and not taken else f"Symbol({name!r})"


def _digits(number: int) -> str:
    return str(flint.fmpz(number))


def _integer_text(number: int) -> str:
    digits = _digits(abs(number))
    if len(digits) > _MOST_DIGITS:
        ends = range(len(digits), 0, -_MOST_DIGITS)
        pieces = [(digits[max(end - _MOST_DIGITS, 0) : end], len(digits) - end) for end in ends]
        digits = f"({' + '.join(f'{piece.lstrip(str(0)) or 0}*10**{e}' for piece, e in pieces)})"
    return "-" * (number < 0) + digits


def _ordered(total: Expr) -> list[Expr]:
    """Falling powers, or rising ones if that avoids a leading minus: 1 − ρ."""
    names = sorted(total.free_symbols, key=lambda symbol: symbol.name)

    def key(term: Expr) -> list[float]:
        powers = dict(factor.as_base_exp() for factor in sympy.Mul.make_args(term))
        exponents = [powers.get(name, sympy.S.Zero) for name in names]
        return [e.p / e.q if e.is_Rational else 1.0 for e in exponents]

    terms = sorted(total.args, key=key, reverse=True)
    if _is_negative(terms[0]):
        terms.reverse()
    first = next((k for k, term in enumerate(terms) if not _is_negative(term)), 0)
    return [terms.pop(first), *terms]


def _is_negative(term: Expr) -> bool:
    number = term.as_coeff_Mul()[0]
    return bool(number.is_Rational and number.p < 0)


class _Text(StrPrinter):
    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return _symbol_text(symbol.name)

    def _print_Integer(self, number: sympy.Integer) -> str:
        return _integer_text(number.p)

    def _print_Rational(self, number: sympy.Rational) -> str:
        return f"{_integer_text(number.p)}/{_integer_text(number.q)}"

    def _print_Exp1(self, number: Expr) -> str:
        return "exp(1)"

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        if power.exp.is_Integer and power.exp < -1:
            return f"1/{self._print(sympy.Pow(power.base, -power.exp, evaluate=False))}"
        return super()._print_Pow(power, rational)

    def _print_Add(self, total: Expr, order: Any = None) -> str:
        terms = [self._term(term) for term in _ordered(total)]
        while len(terms) > _MOST_TERMS:
            starts = range(0, len(terms), _MOST_TERMS)
            terms = [f"({_joined(terms[k : k + _MOST_TERMS])})" for k in starts]
        return _joined(terms)

    def _term(self, term: Expr) -> str:
        """A monomial takes a short cut, as SymPy's general way is many times slower."""
        number, factors = term.as_coeff_mul()
        powers = [factor.as_base_exp() for factor in factors]
        plain = all(base.is_Symbol and e.is_Integer and e.p > 0 for base, e in powers)
        if not (powers and plain and number.is_Integer):
            return f"({self._print(term)})" if term.is_Add else self._print(term)
        named = sorted((base.name, exponent.p) for base, exponent in powers)
        parts = [_symbol_text(name) + (f"**{e}" if e > 1 else "") for name, e in named]
        return {1: "", -1: "-"}.get(number.p, f"{_integer_text(number.p)}*") + "*".join(parts)


def _joined(terms: list[str]) -> str:
    return terms[0] + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in terms[1:])


class _Latex(LatexPrinter):
    def _print_Add(self, total: Expr, order: Any = None) -> str:
        first, *others = _ordered(total)
        return self._summand(first) + "".join(
            f" - {self._summand(-term)}"
            if term.could_extract_minus_sign()
            else f" + {self._summand(term)}"
            for term in others
        )

    def _summand(self, term: Expr) -> str:
        written = self._print(term)
        return rf"\left({written}\right)" if term.is_Add or isinstance(term, sympy.Mod) else written

    def _print_Rational(self, number: sympy.Rational) -> str:
        size = _digits(abs(number.p))
        size = size if number.q == 1 else rf"\frac{{{size}}}{{{_digits(number.q)}}}"
        return "-" * (number.p < 0) + size

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        if entry := re.fullmatch(r"(\w+)((?:\[[0-9]+\])+)", symbol.name):
            stem, indices = self._print(sympy.Symbol(entry[1])), re.findall("[0-9]+", entry[2])
            stem = f"{{{stem}}}" if "_" in stem else stem
            return f"{stem}_{{{','.join(indices)}}}"
        match = re.fullmatch(r"([^\W\d_]+)_?([0-9]*)", symbol.name)
        if match is None or (len(match[1]) > 1 and match[1] not in _GREEK):
            return latex_words(symbol.name, "mathit")
        stem, index = match.groups()
        letter = "\\" + _GREEK[stem] if stem in _GREEK else _greek_letter(stem) or stem
        return letter + (f"_{{{index}}}" if index else "")
