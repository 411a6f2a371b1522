"""Split the values of the symbols into cases, in each of which every comparison goes one way.

A comparison of a with b makes three cases: a > b, a < b and a = b. The last is solved for one
symbol where it can be. Only a case that is proved to hold no point is dropped.
"""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any, Self, TypeVar

import sympy
from sympy import Expr, Rational, Symbol
from sympy.core.relational import Relational

from closedform.algebra import cells, printing
from closedform.algebra.assumptions import Assumptions, Point, above_zero, is_strict, margin
from closedform.algebra.field import Field, tidy
from closedform.algebra.translation import NoValue, StructureError, is_defined
from markovclt.errors import LimitError

MAX_CASES = 200

_POINTS_TRIED = 40
_WIDEST_DECADE = 12
_LONGEST_EXAMINED = 25

Result = TypeVar("Result")


class TooManyCases(LimitError):
    """The comparisons, or a floor, make more cases than are examined."""


@dataclass(frozen=True)
class Case(Assumptions):
    """The assumptions, narrowed by `conditions`.

    Equalities are kept apart from the relations: `solved` gives some symbols in terms of the
    others, which alone remain, and `zeros` are the expressions that could not be solved.
    """

    conditions: tuple[Relational, ...] = ()
    solved: Mapping[Symbol, Expr] = field(default_factory=dict)
    zeros: tuple[Expr, ...] = ()

    @classmethod
    def of(cls, assumptions: Assumptions) -> Case:
        if isinstance(assumptions, Case):
            return assumptions
        return cls(assumptions.relations, assumptions.reference, assumptions.whole)

    def sign(self, value: Expr) -> int | None:
        if value.is_Rational:
            return super().sign(value)
        if value.is_number:
            return super().sign(value) or (0 if sympy.simplify(value) == 0 else None)
        if value not in self._signs:
            self._signs[value] = self._sign_by_factors(value)
        return self._signs[value]

    def split(self, gap: Expr) -> list[Case] | None:
        """Cases that cover this one and say more about the gap's sign; None if there are none."""
        unknown = [base for base, _ in factors_of(gap) if self.sign(base) is None]
        if not unknown or unknown[0].is_number or unknown[0].atoms(sympy.Dummy):
            return None
        base = unknown[0]
        slopes = {s: slope for s in self._solving_order(base) if (slope := _slope(base, s))}
        symbol = next((s for s, slope in slopes.items() if self.sign(slope)), None)
        doubtful = [slope for slope in slopes.values() if self.sign(slope) is None]
        if symbol is None and doubtful:
            return self.split(doubtful[0])
        sides = [self.with_relations(above_zero(side))._located() for side in (base, -base)]  # noqa: SLF001
        boundary = None if self.avoids_zero(base) else self._where_zero(base, symbol)
        names = [above_zero(base), above_zero(-base), sympy.Eq(*sides_of(base), evaluate=False)]
        found = [(case, name) for case, name in zip([*sides, boundary], names, strict=True) if case]
        # A condition that is the only possibility narrows nothing, and is not worth naming.
        return [
            replace(case, conditions=(*self.conditions, *[name] * (len(found) > 1)))
            for case, name in found
        ]

    def where_zero(self, value: Expr) -> Self | None:
        """The part of the case in which an irreducible value is 0; None if there is none."""
        slopes = ((s, _slope(value, s)) for s in self._solving_order(value))
        return self._where_zero(value, next((s for s, slope in slopes if self.sign(slope)), None))

    def is_size(self, value: Expr) -> bool:
        """Whether the value is a whole number, linear in the sizes. A plain case has none."""
        return False

    def new_field(self) -> Field:
        """One in which to compare formulas."""
        return Field(self)

    def factors(self, value: Expr) -> tuple[tuple[Expr, int], ...]:
        return factors_of(value)

    def is_empty(self) -> bool:
        """True only if no values meet the strict relations."""
        with suppress(cells.TooManyCells):
            return cells.positive_point(self._region(Field())) is None
        return False

    def avoids_zero(self, value: Expr) -> bool:
        """True only if the value is nowhere 0 in this case."""
        if self.sign(value):
            return True
        rational = Field()
        top = rational(value)
        with suppress(cells.TooManyCells):
            region = self._region(rational)
            return cells.avoids_zero(top.within(rational.ring).top, region)
        return False

    def examples(self, symbols: Iterable[Symbol]) -> Iterator[Point]:
        """Points of the case, with values for the solved symbols too. Simple ones come first."""
        related = {s for part in (*self.solved.values(), *self.zeros) for s in part.free_symbols}
        related |= {s for relation in self.relations for s in relation.free_symbols}
        free = sorted({*symbols, *related} - self.solved.keys(), key=str)
        for candidate in self._candidates(free):
            for point in self._onto_zeros(candidate):
                full = point | {s: value.xreplace(point) for s, value in self.solved.items()}
                if all(map(is_defined, full.values())) and self.admits(full):
                    yield dict(sorted(full.items(), key=str))

    @cached_property
    def _signs(self) -> dict[Expr, int | None]:
        return {zero: 0 for part in self.zeros for zero in (part, -part)}

    def _sign_by_factors(self, value: Expr) -> int | None:
        signs = [
            (self._signs[base] if base in self._signs else Assumptions.sign(self, base), exponent)
            for base, exponent in factors_of(value)
        ]
        if any(sign == 0 for sign, _ in signs):
            return 0
        if any(sign is None for sign, _ in signs):
            return super().sign(value)
        return (-1) ** sum(sign == -1 and exponent % 2 for sign, exponent in signs)

    def _solving_order(self, value: Expr) -> list[Symbol]:
        """A whole number is solved for last, as the other symbols could then not vary freely."""
        return sorted(value.free_symbols, key=lambda s: (self.is_whole(s), s.name))

    def _where_zero(self, value: Expr, symbol: Symbol | None) -> Self | None:
        if symbol is None:
            return replace(self, zeros=(*self.zeros, value))
        root = {symbol: tidy(-value.xreplace({symbol: 0}) / _slope(value, symbol))}
        try:
            solved = {s: tidy(old.xreplace(root)) for s, old in self.solved.items()} | root
            gaps = [(tidy(margin(r).xreplace(root)), is_strict(r)) for r in self.relations]
            zeros = [tidy(zero.xreplace(root)) for zero in self.zeros]
        except ZeroDivisionError:
            return None
        if any(
            self.is_whole(s) and v.is_number and v.is_integer is False for s, v in solved.items()
        ):
            return None
        case = replace(self, relations=(), solved=solved, zeros=())
        for gap, strict in gaps:
            sign = case.sign(gap)
            if sign == -1 or (sign == 0 and strict):
                return None
            if sign is None:
                weak = sympy.Ge(gap, 0, evaluate=False)
                case = case.with_positive(gap) if strict else case.with_relations(weak)
        if any(case.sign(zero) for zero in zeros):
            return None
        return replace(case, zeros=tuple(zero for zero in zeros if zero != 0))._located()  # noqa: SLF001

    def _located(self) -> Self | None:
        """None if the case is proved empty. Otherwise its reference is moved into it, if we can."""
        if self.is_empty():
            return None
        return replace(self, reference={**self.reference, **self._inner_point()})

    def _region(self, rational: Field) -> list[Any]:
        """Polynomials that are positive throughout the case. Roots and such count as variables."""
        gaps = [margin(relation) for relation in self.relations if is_strict(relation)]
        # A whole number above 0 is also above ½, which rules out 1 < k < 2.
        ratios = [rational(2 * gap - 1 if self.is_whole(gap) else gap) for gap in gaps]
        signs = [(Assumptions.sign(self, part), part) for part in rational.generators]
        ratios += [rational(sign * part) for sign, part in signs if sign]
        within = [ratio.within(rational.ring) for ratio in ratios]
        return [ratio.top * ratio.bottom for ratio in within]

    def _inner_point(self) -> Point:
        """Values that satisfy the relations if those are polynomial; none if none are found."""
        rational = Field()
        weak = [above_zero(margin(r)) for r in self.relations if not is_strict(r)]
        region = self.with_relations(*weak)._region(rational)  # noqa: SLF001
        numbered = dict(enumerate(rational.generators))
        usual = {k: self.reference.get(part, sympy.nan) for k, part in numbered.items()}
        preferred = {k: Fraction(v.p, v.q) for k, v in usual.items() if v.is_Rational}
        whole = [k for k, part in numbered.items() if self.is_whole(part)]
        with suppress(cells.TooManyCells):
            found = cells.positive_point(region, whole, preferred) or {}
            return {numbered[k]: Rational(v) for k, v in found.items() if numbered[k].is_Symbol}
        return {}

    def _candidates(self, symbols: list[Symbol]) -> Iterator[Point]:
        """Ordinary points, then ones ever closer to one that is inside, then far ones."""
        if not symbols:
            yield {}
            return
        yield from islice(self.points(symbols), _POINTS_TRIED)
        generator = random.Random(0)
        known = {**self.reference, **self._inner_point()}
        centre = {s: known.get(s, sympy.S.One) for s in symbols}
        yield centre
        for step in range(_POINTS_TRIED):
            reach = Rational(1, 2 ** (step * step // 4))
            yield {
                s: value + generator.randint(-9, 9) * (int(step < 9) if self.is_whole(s) else reach)
                for s, value in centre.items()
            }
        for _ in range(2 * _POINTS_TRIED):
            decades = {s: generator.randint(-_WIDEST_DECADE, _WIDEST_DECADE) for s in symbols}
            yield {s: (value or 1) * Rational(10) ** decades[s] for s, value in centre.items()}

    def _onto_zeros(self, point: Point) -> Iterator[Point]:
        """The point with one symbol moved so that the unsolved equalities hold."""
        if not self.zeros:
            yield point
            return
        symbol = self._solving_order(self.zeros[0])[0]
        others = {s: value for s, value in point.items() if s != symbol}
        for root in _real_solutions(self.zeros[0].xreplace(others), symbol):
            moved = others | {symbol: root}
            if all(self.sign(zero.xreplace(moved)) == 0 for zero in self.zeros):
                yield moved


def each_case(start: Case, work: Callable[[Case], Result]) -> Iterator[tuple[Case, Result]]:
    """The result of `work` in cases that cover `start`. It splits one by a `StructureError`."""
    pending = deque([start])
    for _ in range(MAX_CASES):
        case = pending.popleft()
        try:
            result = work(case)
        except StructureError as error:
            parts = None if error.gap is None else case.split(error.gap)
            if parts is None:
                raise
            pending.extend(parts)
        else:
            yield case, result
        if not pending:
            return
    raise TooManyCases(f"The comparisons make more than {MAX_CASES} cases.")


@lru_cache(maxsize=4096)
def factors_of(value: Expr) -> tuple[tuple[Expr, int], ...]:
    """The irreducible factors with their exponents, the number in front among them."""
    found = []
    for part in sympy.Mul.make_args(tidy(value)):
        base, exponent = part.as_base_exp()
        whole_power = exponent.is_Integer and not part.is_Rational
        found.append((base, int(exponent)) if whole_power else (part, 1))
    return tuple(found)


def sides_of(gap: Expr) -> list[Expr]:
    """The two sides of the equation gap = 0, as one would write them."""
    return sorted(above_zero(gap).args, key=lambda side: (side.is_number, str(side)))


def require_possible(assumptions: Assumptions, what: str) -> None:
    """Refuse assumptions that contradict each other. Long ones would take too long to examine."""
    relations = assumptions.relations
    short = tuple(r for r in relations if sympy.count_ops(r) <= _LONGEST_EXAMINED)
    plain = all(margin(relation).is_Symbol for relation in short)
    if not plain and replace(Case.of(assumptions), relations=short).is_empty():
        needed = ", ".join(map(printing.text, short))
        raise NoValue(f"{what}: no values meet all of {needed}.")


def _slope(value: Expr, symbol: Symbol) -> Expr:
    """The symbol's coefficient if the value is linear in it, and otherwise 0."""
    linear = value.is_polynomial(symbol) and sympy.degree(value, symbol) == 1
    return value.diff(symbol) if linear else sympy.S.Zero


@lru_cache(maxsize=256)
def _real_solutions(value: Expr, symbol: Symbol) -> list[Expr]:
    """Some of them. They serve as counterexamples, never in a proof."""
    try:
        if value.is_polynomial(symbol) and sympy.degree(value, symbol) > 2:
            return sympy.real_roots(value, symbol)
        return [root for root in sympy.solve(value, symbol) if root.is_real]
    except (NotImplementedError, sympy.PolynomialError, sympy.DomainError):
        return []
