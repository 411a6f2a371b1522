"""An interarrival time of mean 1: its transform, and exact inversion of transforms built on it.

Every distribution that an SCV names, but for the deterministic one, has a rational transform.
The inverse is then a finite sum of residues, which ball arithmetic gives with proven error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import flint
import sympy
from flint import acb, arb
from sympy import Expr

from closedform.algebra.field import Field
from closedform.algebra.translation import exact
from closedform.delays.renewal import phi, z
from markovclt.errors import AccuracyError, LimitError
from markovclt.queues import Deterministic, PhaseType, distribution

MAX_INVERTED_PHASES = 100

_PRECISIONS = (256, 1024, 4096, 16384)

# A pole, with a polynomial in time for each transform.
_Pole = tuple[acb, list[Any]]


class Interarrival:
    def __init__(self, scv: float) -> None:
        law = distribution(1.0, scv)
        self.deterministic = isinstance(law, Deterministic)
        self.phases, self.transform, self._scale = 0, sympy.exp(-z), sympy.S.One
        # The chance, shape and rate of each Erlang branch. A constant time has none.
        self.branches: list[tuple[float, int, float]] = []
        if isinstance(law, PhaseType):
            branches = _erlang_branches(law)
            # Rounding is taken out of the total probability and of the mean.
            total = sum(chance for chance, _, _ in branches)
            mean = sum(chance * shape / rate for chance, shape, rate in branches) / total
            self.transform = sum(p * (1 + z / (r * mean)) ** -k for p, k, r in branches) / total
            self.branches = [(float(p / total), k, float(r * mean)) for p, k, r in branches]
            self.phases, self._scale = len(law.initial), branches[0][2] * mean

    def moment(self, order: int) -> Expr:
        return (-1) ** order * sympy.diff(self.transform, z, order).subs(z, 0)

    def inverses(self, transforms: Sequence[Expr]) -> Inverses:
        """For transforms in φ and z whose poles are at z = 0 and where φ = 1."""
        if self.phases > MAX_INVERTED_PHASES:
            raise LimitError(
                f"Transform inversion is limited to an SCV of {1 / MAX_INVERTED_PHASES:g} or "
                "more, or exactly 0."
            )
        return Inverses(self.transform, self._scale, transforms)


def _erlang_branches(law: PhaseType) -> list[tuple[Expr, int, Expr]]:
    """The chance, shape and rate of each branch, for phases all in series or all in parallel."""
    in_series, count = bool(law.generator.diagonal(1).any()), len(law.initial)
    return [
        (exact(chance, "A chance"), count - k if in_series else 1, exact(-rate, "A rate"))
        for k, (chance, rate) in enumerate(zip(law.initial, law.generator.diagonal(), strict=True))
        if chance
    ]


class Inverses:
    """Inverse transforms at a time. Polynomials are in x = 1 + z / scale, where they are sparse."""

    def __init__(self, transform: Expr, scale: Expr, transforms: Sequence[Expr]) -> None:
        self._field, self._x, self._scale = Field(), sympy.Dummy(), scale
        self._fractions = [self._fraction(t.subs(phi, transform)) for t in transforms]
        self._factors = [factor for factor, _ in self._fraction(1 - transform)[0].factor()[1]]
        self._poles: dict[int, list[_Pole]] = {}

    def at(self, time: float) -> list[arb]:
        """Each with enough correct bits to spare for the subtraction in a variance."""
        for bits in _PRECISIONS:
            with flint.ctx.workprec(bits):
                if bits not in self._poles:
                    self._poles[bits] = self._expand()
                totals = [acb(0)] * len(self._fractions)
                for pole, residues in self._poles[bits]:
                    growth = (pole * time).exp()
                    totals = [t + r(time) * growth for t, r in zip(totals, residues, strict=True)]
            if all(total.real.rel_accuracy_bits() > 80 + math.log2(1 + time) for total in totals):
                return [total.real for total in totals]
        raise AccuracyError(f"The transform could not be inverted accurately at time {time:g}.")

    def _fraction(self, transform: Expr) -> tuple[Any, Any]:
        ratio = self._field(transform.xreplace({z: self._scale * (self._x - 1)}))
        polynomials = []
        for part in (ratio.top, ratio.bottom):
            terms = {int(exponents[0]): c for exponents, c in part.terms()}
            polynomials.append(flint.fmpz_poly([terms.get(k, 0) for k in range(max(terms) + 1)]))
        return polynomials[0], polynomials[1]

    def _expand(self) -> list[_Pole]:
        scale, poles = arb(self._scale.p) / self._scale.q, []
        for factor in self._factors:
            orders = [_multiplicity(factor, bottom) for _, bottom in self._fractions]
            for root, _ in factor.complex_roots():
                pairs = zip(self._fractions, orders, strict=True)
                residues = [_residue(*fraction, root, order, scale) for fraction, order in pairs]
                poles.append((scale * (root - 1), residues))
        return poles


def _multiplicity(factor: Any, polynomial: Any) -> int:
    count = 0
    while polynomial.gcd(factor).degree() > 0:
        polynomial, count = polynomial // factor, count + 1
    return count


def _residue(top: Any, bottom: Any, root: acb, order: int, scale: arb) -> Any:
    """The polynomial in time that multiplies the pole's exponential."""
    above = flint.acb_series(_taylor(top, root, order), prec=order)
    laurent = above / flint.acb_series(_taylor(bottom, root, 2 * order)[order:], prec=order)
    return flint.acb_poly(
        [laurent[order - 1 - k] * scale ** (k + 1) / math.factorial(k) for k in range(order)]
    )


def _taylor(polynomial: Any, point: acb, count: int) -> list[acb]:
    coefficients = []
    for order in range(count):
        coefficients.append(flint.acb_poly(polynomial)(point) / math.factorial(order))
        polynomial = polynomial.derivative()
    return coefficients
