"""Symbols that stand for parts of a formula while it is derived, and the formula's tidy form.

A short name, such as rho or B, stays in the printed formula and is defined below it. Any other
part, such as rho**K, is a symbol only so that the algebra can treat it as one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import chain, count

import sympy
from sympy import Expr, Symbol

from closedform.algebra.evaluation import needed_definitions
from closedform.algebra.field import Field, tidy
from closedform.algebra.forms import replaced, scaled
from closedform.algebra.regions import Region

_FEW_TERMS = 4
_NO_DOIT = (
    "SymPy's doit() can give a wrong value for the nested sum in these formulas. Put numbers in "
    "with the result's at(), or use evalf()."
)


class Names:
    """One set serves all the branches of a derivation, so that a name means one thing."""

    def __init__(self, taken: Iterable[str], known: Mapping[Symbol, Expr]) -> None:
        """The names in `known` keep the meanings that they have in other formulas."""
        self._taken = {*taken, *(short.name for short in known)}
        self._short = dict(known)
        self._parts: dict[Symbol, Expr] = {}
        self._ratios: list[Symbol] = []
        self._explained: dict[Symbol, str] = {}
        self._plain: dict[str, Expr] = {}
        self.indices = (self._unused("k", "i", "m"), self._unused("j", "l"))

    @property
    def symbols(self) -> list[Symbol]:
        return [*self._short, *self._parts]

    @property
    def positive(self) -> list[Symbol]:
        """The ratios, their powers and the shares of weight. A sum may be empty."""
        shares = [short for short, sentence in self._explained.items() if sentence]
        powers = [name for name, part in self._parts.items() if not part.has(sympy.Sum)]
        return [*self._ratios, *shares, *powers]

    @property
    def meanings(self) -> dict[str, Expr]:
        """What each short name stands for. A ratio that needed no name still has a meaning."""
        return self._plain | {short.name: self.expanded(short) for short in self._short}

    def ratio(self, stem: str, value: Expr, region: Region) -> Expr:
        """A name for a ratio of rates, unless it is short already."""
        for known in self._ratios:
            fits = known.name.startswith(stem)
            if fits and tidy(self._short[known].xreplace(dict(region.solved)) - value) == 0:
                return known
        if value.is_Atom:
            self._plain.setdefault(stem, value)
            return value
        self._ratios.append(self.short(stem, value))
        return self._ratios[-1]

    def short(self, stem: str, value: Expr, explanation: str = "") -> Symbol:
        """`explanation` is a sentence, with {} in the place of the name."""
        known = next((name for name, meaning in self._short.items() if meaning == value), None)
        if known is None:
            known = self._unused(stem)
            self._short[known] = value
        self._explained[known] = explanation.format(known)
        return known

    def part(self, value: Expr) -> Expr:
        if value.is_Atom:
            return value
        known = next((name for name, meaning in self._parts.items() if meaning == value), None)
        if known is None:
            known = sympy.Dummy(f"part{len(self._parts)}")
            self._parts[known] = value
        return known

    def expanded(self, value: Expr) -> Expr:
        """The value in the model's own symbols."""
        value = replaced(value, self._parts)
        for short, long in reversed(self._short.items()):
            value = replaced(value, {short: long})
        return value

    def written(self, product: Expr, field: Field) -> Expr:
        """A factored value, with each long factor arranged by its powers and sums."""
        outer = [symbol for symbol in self.symbols if symbol not in self._ratios]
        sizes = sorted(product.free_symbols & field.assumptions.whole, key=str)
        return (
            _arranged(product, field, [outer, sizes])
            .xreplace(self._parts)
            .replace(lambda part: part.is_Mul, _with_joined_powers)
        )

    def abbreviations(self, formulas: Iterable[Expr]) -> dict[Symbol, Expr]:
        return needed_definitions(formulas, self._short)

    def explanations(self, abbreviations: Mapping[Symbol, Expr]) -> list[str]:
        sentences = [
            self._explained[short] for short in abbreviations if self._explained.get(short)
        ]
        return sentences + [_NO_DOIT] * any(map(_misleads_sympy, abbreviations.values()))

    def _unused(self, *stems: str) -> Symbol:
        names = chain(stems, (f"{stems[0]}_{number}" for number in count(2)))
        name = next(name for name in names if name not in self._taken)
        self._taken.add(name)
        return Symbol(name)


def _misleads_sympy(value: Expr) -> bool:
    """SymPy 1.14 sums part of a binomial series as the whole, if its end is an outer index."""
    inner = (part for outer in value.atoms(sympy.Sum) for part in outer.function.atoms(sympy.Sum))
    return any(part.has(sympy.FallingFactorial, sympy.RisingFactorial) for part in inner)


def _arranged(product: Expr, field: Field, ranks: list[list[Symbol]]) -> Expr:
    """Each long sum as a polynomial in the first rank of symbols, and its coefficients in turn."""
    number, factors = product.as_coeff_mul()
    done = []
    for factor in factors:
        base, exponent = factor.as_base_exp()
        present = [rank for rank in ranks if base.has(*rank)]
        if base.is_Add and len(base.args) > _FEW_TERMS and present:
            # A minus sign in front of everything is better taken inside.
            sign = -1 if number < 0 and exponent == 1 else 1
            groups, number = defaultdict(list), sign * number
            for term in base.args:
                coefficient, key = term.as_independent(*present[0], as_Add=False)
                groups[key].append(sign * field(coefficient))
            parts = {key: field.factored(field.total(terms)) for key, terms in groups.items()}
            base = sympy.Add(*(_arranged(c, field, present[1:]) * key for key, c in parts.items()))
        done.append(base**exponent)
    return scaled(number, sympy.Mul(*done))


def _with_joined_powers(product: Expr) -> Expr:
    """rho * rho**K as rho**(K + 1)."""
    exponents: dict[Expr, Expr] = defaultdict(lambda: sympy.S.Zero)
    for factor in product.args:
        base, exponent = factor.as_base_exp()
        exponents[base] += exponent
    if len(exponents) == len(product.args):
        return product
    return sympy.Mul(*(base**exponent for base, exponent in exponents.items()))
