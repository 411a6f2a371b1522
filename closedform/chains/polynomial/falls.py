"""Whether a tail is stable, and G, the law of the phase in which it is first a level lower.

Let A(s) hold the rates of the moves by s levels, with each phase's total rate taken off the
diagonal of A(0). G solves Σ A(s) Gˢ⁺¹ = 0, and is the only solution whose eigenvalues all lie in
the closed unit disc. If every step down leads to the same law of phases, as when the next service
starts afresh, that law is each row of G.

Otherwise write the inverse of Σ A(s) zˢ⁺¹ as N(z) / (P(z) Q(z)), where P has the poles in the disc
and Q the others. As z − G is a right factor of that sum, the coefficients of 1/z and 1/z² in N/P
are M and G M, for one matrix M. So G is as simple as the coefficients of P.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import sympy
from sympy import Expr

from closedform.algebra import printing
from closedform.algebra.assumptions import Point
from closedform.algebra.cases import Case, require_possible
from closedform.algebra.evaluation import sign_at
from closedform.algebra.field import Field, Ratio
from closedform.algebra.forms import power
from closedform.algebra.polynomials import Polynomials
from closedform.algebra.signs import assuming_positive
from closedform.algebra.surds import rationalized
from closedform.algebra.translation import NoValue
from closedform.chains.polynomial import matrices
from closedform.chains.polynomial.matrices import (
    FiniteChain,
    Matrix,
    entries_of,
    matrix_of,
    product,
)
from closedform.chains.polynomial.reading import LONGEST_SHOWN, OutOfReach

_MOST_PHASES_FOR_ROOTS = 12
_UNSETTLED = "The roots that give the phase in which the queue first falls could not be told apart"


def require_stability(field: Field, blocks: Sequence[Matrix], name: str) -> None:
    """Assume that in each closed class of phases the level falls on average.

    The `blocks` are A(−1), A(0), A(1), ...
    """
    rates = matrices.summed(blocks)
    for members in matrices.closed_classes(rates):
        weights = FiniteChain(field, matrices.restricted(rates, members), 0).weights
        fall = field.total(
            -step * weight * field.total(block[phase].values())
            for weight, phase in zip(weights, members, strict=True)
            for step, block in enumerate(blocks, -1)
        )
        margin = field.factored(rationalized(field, fall / field.total(weights)))
        if (assumed := assuming_positive(field.assumptions, margin)) is None:
            raise NoValue(
                f"The model is unstable: when {name} is large, it can rise at least as fast as it "
                "falls, so it has no steady state. Lower the arrival rate, or leave it as a symbol."
            )
        field.assumptions = assumed
    require_possible(field.assumptions, "The model is unstable, or has a negative rate")


def first_falls(field: Field, blocks: Sequence[Matrix]) -> Matrix:
    """G, for a stable tail."""
    laws = [
        {j: rationalized(field, rate / field.total(row.values())) for j, rate in row.items()}
        for row in blocks[0]
        if row
    ]
    if all(same_rows(law, laws[0]) for law in laws):
        return [laws[0]] * len(blocks[0])
    if len(blocks[0]) > _MOST_PHASES_FOR_ROOTS:
        raise OutOfReach(
            "The phase after a step down depends on the phase before it. The answer then rests on "
            f"the roots of a determinant, which are sought for up to {_MOST_PHASES_FOR_ROOTS} "
            f"phases, and this model has {len(blocks[0])}"
        )
    falls = _from_poles(field, blocks)
    residual = descended(blocks, falls)[0]
    if any(rationalized(field, entry) for _, _, entry in entries_of(residual)):
        raise OutOfReach(_UNSETTLED)
    return falls


def descended(blocks: Sequence[Matrix], falls: Matrix) -> list[Matrix]:
    """Rates into successive levels, each with those that come down to it from the higher ones."""
    totals = list(blocks[-1:])
    for block in reversed(blocks[:-1]):
        totals.append(matrices.summed([block, product(totals[-1], falls)]))
    return totals[::-1]


def same_rows(first: dict[int, Ratio], second: dict[int, Ratio]) -> bool:
    return first.keys() == second.keys() and not any(first[j] - second[j] for j in first)


def _from_poles(field: Field, blocks: Sequence[Matrix]) -> Matrix:
    symbol, size = sympy.Dummy("z"), len(blocks[0])
    algebra = Polynomials(field, symbol)
    terms = [
        (i, j, rate * algebra.variable**degree)
        for degree, block in enumerate(blocks)
        for i, j, rate in entries_of(block)
    ]
    units = [[field(int(i == j)) for i in range(size)] for j in range(size)]
    columns = matrices.solved(field, matrix_of(size, terms), units)
    tops, bottom = field.common([entry for column in columns for entry in column])
    inside = field(1)
    for part in sympy.Mul.make_args(field.factored(Ratio(bottom))):
        base, exponent = part.as_base_exp()
        if base.has(symbol):
            inside *= _part_in_the_disc(field, algebra, base, symbol) ** int(exponent)
    numerators = [algebra.coefficients(Ratio(top)) for top in tops]
    *lower, leading = algebra.coefficients(inside)
    # The coefficient of 1/z in zᵏ/P follows the recurrence that P defines.
    series = [field(0)] * (len(lower) - 1) + [field(1)]
    while len(series) <= max(map(len, numerators)):
        earlier = zip(lower, series[-len(lower) :], strict=True)
        series.append(rationalized(field, -field.total(a * s for a, s in earlier) / leading))
    both = [
        [
            field.total(
                a * s for a, s in zip(numerators[j * size + i], series[shift:], strict=False)
            )
            for shift in (0, 1)
            for i in range(size)
        ]
        for j in range(size)
    ]
    quotient = _eliminated(field, both)
    return matrix_of(size, ((i, j, row[i]) for j, row in enumerate(quotient) for i in range(size)))


def _eliminated(field: Field, rows: list[list[Ratio]]) -> list[list[Ratio]]:
    """A⁻¹B, from the rows of [A B]. Any entry of A may be zero."""
    rows = [[rationalized(field, entry) for entry in row] for row in rows]
    for k in range(len(rows)):
        usable = [i for i in range(k, len(rows)) if rows[i][k]]
        if not usable:
            raise OutOfReach(_UNSETTLED)
        chosen = rows.pop(min(usable, key=lambda i: len(rows[i][k].top)))
        chosen = [rationalized(field, entry / chosen[k]) for entry in chosen]
        rows = [
            [rationalized(field, a - row[k] * b) for a, b in zip(row, chosen, strict=True)]
            for row in rows
        ]
        rows.insert(k, chosen)
    return [row[len(rows) :] for row in rows]


def _part_in_the_disc(field: Field, algebra: Polynomials, factor: Expr, z: sympy.Symbol) -> Ratio:
    """Of an irreducible polynomial. It is judged at one point, and what that shows is assumed."""
    if factor.free_symbols == {z} and sympy.Poly(factor, z).monic().retract().is_cyclotomic:
        return field(factor)
    coefficients = algebra.coefficients(field(factor))
    point = _stable_point(field)

    def sign(value: Ratio) -> int | None:
        return sign_at(field.factored(value), point)

    there = [field(field.factored(c).xreplace(point)) for c in coefficients]
    if there[0] and all(sign(margin) == 1 for margin in _margins_of_roots(there[::-1])):
        return field(1)
    if there[-1] and all(sign(margin) == 1 for margin in _margins_of_roots(there)):
        _assume_positive(field, _margins_of_roots(coefficients))
        return field(factor)
    if len(coefficients) == 3 and (side := sign(field.total(coefficients))):
        # The values at 1 and −1 differ in sign, so one root is between them.
        c, b, a = (side * coefficient for coefficient in coefficients)
        if sign(b - a - c) == 1:
            _assume_positive(field, [a + b + c, b - a - c])
            return 2 * a * algebra.variable + b - _square_root(field, b * b - 4 * a * c)
    shown = printing.text(sympy.collect(factor, z).xreplace({z: sympy.Symbol("z")}))
    raise OutOfReach(
        "The answer depends on the roots inside the unit circle of "
        f"{shown if len(shown) <= LONGEST_SHOWN else 'a polynomial'}, which is irreducible of "
        f"degree {len(coefficients) - 1}. Only rational functions and square roots are derived"
    )


def _stable_point(field: Field) -> Point:
    symbols = {s for part in field.generators for s in part.free_symbols if not s.is_Dummy}
    point = next(Case.of(field.assumptions).examples(symbols), None)
    if point is None:
        raise OutOfReach("No values were found at which the model is stable. Give some with --set")
    return point


def _margins_of_roots(coefficients: Sequence[Ratio]) -> Iterator[Ratio]:
    """Values that are all positive just if every root is inside the unit circle (Schur, Cohn)."""
    while len(coefficients) > 1:
        constant = coefficients[0] / coefficients[-1]
        yield 1 - constant * constant
        mirrored = zip(coefficients[1:], coefficients[-2::-1], strict=True)
        coefficients = [own - constant * other for own, other in mirrored]


def _assume_positive(field: Field, values: Iterable[Ratio]) -> None:
    for value in values:
        assumed = assuming_positive(field.assumptions, field.factored(rationalized(field, value)))
        if assumed is None:
            raise OutOfReach(_UNSETTLED)
        field.assumptions = assumed


def _square_root(field: Field, value: Ratio) -> Ratio:
    """With squares taken out, and the rest under one root."""
    outside = inside = sympy.S.One
    for part in sympy.Mul.make_args(field.factored(rationalized(field, value))):
        base, exponent = part.as_base_exp()
        if exponent.is_Integer and not base.is_number and (sign := field.assumptions.sign(base)):
            outside *= (sign * base) ** (exponent // 2)
            inside *= base ** (exponent % 2)
        else:
            inside *= part
    return field(outside) * field(power(inside, sympy.S.Half))
