"""A field that knows the identities among powers, factorials and sums whose ends are symbols.

Each is written in a few generators: (λ/μ)ᴷ⁺¹ in λᴷ and μᴷ, (s + 1)! in s!, and any sum of a
polynomial times aᵏ/k! in Erlang's sum Σ aᵏ/k! from 0 to s. An identity is used only where the
assumptions show that it holds. Anything else stays a generator of its own.
"""

from __future__ import annotations

import math

import sympy
from sympy import Expr, factorial

from closedform.algebra.cases import factors_of
from closedform.algebra.field import Field, Ratio, tidy
from closedform.algebra.polynomials import Polynomials

_LARGEST_PRIME_TRIED = 10_000
_LONGEST_SHIFT = 200
_INDICES = tuple(map(sympy.Dummy, "jklmpqrt"))  # by depth of nesting


class PowerField(Field):
    def _convert(self, value: Expr) -> Ratio:
        if value.is_Pow and not value.exp.is_number and self._is_positive(value.base):
            return self._power(value.base, value.exp)
        if isinstance(value, sympy.Sum) and len(value.limits) == 1:
            return self._sum(value.function, *value.limits[0])
        if isinstance(value, factorial):
            return self._factorial(value.args[0])
        if isinstance(value, sympy.RisingFactorial):
            return self._plain(value.func(tidy(value.args[0]), value.args[1]))
        if isinstance(value, sympy.hyper):
            ap, bq = ([*map(tidy, part)] for part in (value.ap, value.bq))
            return self._plain(sympy.hyper(ap, bq, tidy(value.argument)))
        return self._through_factorials(value) or super()._convert(value)

    def _is_positive(self, value: Expr) -> bool:
        return self.assumptions.sign(value) == 1

    def _is_count(self, value: Expr) -> bool:
        return self.assumptions.is_whole(value) and self._is_positive(value + 1)

    def _power(self, base: Expr, exponent: Expr) -> Ratio:
        signed = [(self.assumptions.sign(part), part, k) for part, k in factors_of(base)]
        if not all(sign for sign, _, _ in signed):
            signed = [(1, base, 1)]
        parts: list[tuple[Expr, int]] = []
        for sign, part, k in signed:
            size = sign * part
            primes = sympy.factorrat(size, _LARGEST_PRIME_TRIED) if size.is_Rational else {size: 1}
            parts += [(sympy.S(prime), k * int(times)) for prime, times in primes.items()]
        result = self(1)
        for term in sympy.Add.make_args(sympy.expand(exponent)):
            multiple, rest = term.as_coeff_Mul(rational=True)
            for part, k in parts:
                result *= self._plain(part ** (rest / multiple.q)) ** (k * multiple.p)
        return result

    def _plain(self, value: Expr) -> Ratio:
        if value in self.generators:
            return Ratio(self.ring.gen(self.generators.index(value)))
        return super()._convert(value)

    def _factorial(self, count: Expr) -> Ratio:
        shift, size = count.as_coeff_Add()
        if not (self._is_count(count) and self._is_count(size)) or abs(shift) > _LONGEST_SHIFT:
            return self._plain(factorial(count))
        steps = range(min(shift, 0) + 1, max(shift, 0) + 1)
        between = math.prod((self(size + step) for step in steps), start=self(1))
        return self._plain(factorial(size)) * between ** (1 if shift > 0 else -1)

    def _through_factorials(self, value: Expr) -> Ratio | None:
        if isinstance(value, sympy.gamma):
            above, below = value.args[0] - 1, []
        elif isinstance(value, sympy.binomial | sympy.FallingFactorial):
            above, chosen = value.args
            below = [above - chosen, *[chosen] * isinstance(value, sympy.binomial)]
        else:
            return None
        if not all(map(self._is_count, (above, *below))):
            return None
        return self(factorial(above) / sympy.Mul(*map(factorial, below)))

    def _sum(self, term: Expr, index: Expr, first: Expr, last: Expr) -> Ratio:
        length = last - first + 1
        if length.is_Integer and 0 <= length <= _LONGEST_SHIFT:
            return self.total(self(term.subs(index, first + k)) for k in range(length))
        k = _INDICES[min(_depth(term), len(_INDICES) - 1)]
        term = term.xreplace({index: k})
        ends = (last + 1, first)
        if all(map(self._is_count, ends)) and (found := self._erlang_sums(term, k, ends)):
            return found[0] - found[1]
        constant, rest = term.as_independent(k, as_Add=False)
        return self(constant) * self._plain(sympy.Sum(_renamed(rest), (k, first, last)))

    def _erlang_sums(self, term: Expr, k: Expr, ends: tuple[Expr, Expr]) -> list[Ratio] | None:
        """The sum below each end, up to a constant, if the term is a polynomial × aᵏ or aᵏ/k!.

        With δ(k) = k or 1, the sum of aᵏ (a g(k) − δ(k) g(k − 1)), over k! or not, telescopes.
        """
        divided = 1 / factorial(k) in sympy.Mul.make_args(term)
        ratio = polynomial = sympy.S.One
        for part in sympy.Mul.make_args(term * factorial(k) if divided else term):
            base, exponent = part.as_base_exp()
            slope = exponent.diff(k)
            if slope.is_Integer and slope and not base.has(k) and self._is_positive(base):
                ratio, part = ratio * base**slope, base ** exponent.subs(k, 0)
            polynomial *= part
        ratio = tidy(ratio)
        is_flat = ratio == 1 and not divided
        if not polynomial.is_polynomial(k):
            return None
        if not (divided or is_flat or self.assumptions.sign(ratio - 1)):
            return None
        if not all(self._is_count(end.as_coeff_Add()[1]) for end in ends):
            return None
        algebra, fall = Polynomials(self, k), k if divided else sympy.S.One
        g, rest = algebra.invert(
            lambda g: self(ratio) * g - self(fall) * algebra.shifted(g, -1),
            1 if divided else -is_flat,
            self(polynomial),
        )
        weight = ratio**k / factorial(k) if divided else ratio**k
        return [
            self((fall * weight).subs(k, end)) * algebra.at(g, self(end - 1))
            + (rest and rest * self._below(weight, k, end))
            for end in ends
        ]

    def _below(self, weight: Expr, k: Expr, end: Expr) -> Ratio:
        """Σ weight over 0 ≤ k < end, from the sum that runs to the end's symbolic part."""
        shift, size = end.as_coeff_Add()
        whole = self._plain(sympy.Sum(weight, (k, 0, size))) if size != 0 else self(1)
        steps = range(min(shift, 1), max(shift, 1))
        between = self.total(self(weight.subs(k, size + step)) for step in steps)
        return whole + between if shift > 0 else whole - between


def _depth(value: Expr) -> int:
    return max((1 + _depth(inner.function) for inner in value.atoms(sympy.Sum)), default=0)


def _renamed(value: Expr) -> Expr:
    """With the indices of inner sums named by their depth, so that equal sums look alike."""

    def renamed(inner: sympy.Sum) -> Expr:
        index, *ends = inner.limits[0]
        k = _INDICES[min(_depth(inner.function), len(_INDICES) - 1)]
        return sympy.Sum(inner.function.xreplace({index: k}), (k, *ends))

    return value.replace(
        lambda part: isinstance(part, sympy.Sum) and len(part.limits) == 1, renamed
    )
