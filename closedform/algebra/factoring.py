"""Factor a polynomial over the integers.

Most large numerators are irreducible, and with many variables FLINT takes long to find that out.
A cheap proof comes first: a polynomial that keeps its degree on a line, and is irreducible there,
is irreducible. Denominators are mostly powers of factors that have been met before.
"""

from __future__ import annotations

import random
from collections.abc import Iterable
from typing import Any

import flint

_FEW_TERMS = 50
_LINES_TRIED = 2

Factors = tuple[int, list[tuple[Any, int]]]


def factor(whole: Any, likely: Iterable[Any] = ()) -> Factors:
    """The integer content, and the irreducible factors with their exponents. Some may repeat.

    The `likely` factors are irreducible.
    """
    if len(whole) <= _FEW_TERMS:
        return _by_flint(whole)
    monomial = whole.term_content()
    (content, found), whole = _by_flint(monomial), whole / monomial
    for candidate in likely:
        if candidate.context() is whole.context():
            while len(candidate) > 1 and (division := divmod(whole, candidate))[1].is_zero():
                whole = division[0]
                found.append((candidate, 1))
    several = sum(degree > 0 for degree in whole.degrees()) > 2
    sign, rest = (
        (1, [(whole, 1)]) if several and _irreducible_on_a_line(whole) else _by_flint(whole)
    )
    return content * sign, found + rest


def over_rationals(whole: Any) -> Any:
    return flint.fmpq_mpoly_ctx.get(whole.context().names(), "lex").from_dict(whole.to_dict())


def _irreducible_on_a_line(whole: Any) -> bool:
    generator, line = random.Random(0), flint.fmpz_mpoly_ctx.get(("t",), "lex")
    for _ in range(_LINES_TRIED):
        path = [
            generator.randint(1, 99) * line.gen(0) + generator.randint(-99, 99)
            for _ in range(whole.context().nvars())
        ]
        image = whole.compose(*path, ctx=line)
        exponents = [exponent for _, exponent in _by_flint(image)[1]]
        if image.total_degree() == whole.total_degree() and exponents == [1]:
            return True
    return False


def _by_flint(whole: Any) -> Factors:
    # Over the integers, python-flint 0.9 overflows while it sorts factors with large coefficients.
    content, factors = over_rationals(whole).factor()
    return int(content), [
        (whole.context().from_dict({powers: int(c) for powers, c in part.terms()}), int(exponent))
        for part, exponent in factors
    ]
