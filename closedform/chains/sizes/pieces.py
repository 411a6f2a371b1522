"""Cut the levels of a birth-death chain into pieces on which rates and rewards are polynomials.

A mark is a level at which a comparison may change or a rate may vanish, such as 0, s or K. Each
mark is a piece of its own, and so is the stretch between two marks, which may be empty. If the
region leaves the order of two marks open, a `StructureError` asks for a narrower one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy
from sympy import Expr

from closedform.algebra import printing
from closedform.algebra.cases import factors_of, require_possible
from closedform.algebra.field import tidy
from closedform.algebra.regions import Region
from closedform.algebra.translation import NoValue, StructureError, translate
from closedform.chains.exact import require_few_states
from closedform.chains.levels import Move, earnings, require_nothing_left
from closedform.chains.measures import naming
from markovclt._internal.chains import Average
from markovclt._internal.expressions import Expression
from markovclt._internal.models import Solvable
from markovclt.errors import InputError

REACH = (
    "Formulas in a size or in the level need one variable that moves by 1, with rates and rewards "
    "that are polynomials between thresholds such as s or K - 1. Give the sizes values, or get "
    "numbers from solve."
)


@dataclass(frozen=True)
class Piece:
    """The levels from `first` up to but not including `end`.

    For each average, `rewards` has what it earns per unit time, and what it earns at each move.
    """

    first: Expr
    end: Expr
    moves: list[Move]
    rewards: list[tuple[Expr, list[Expr]]]

    @property
    def is_single(self) -> bool:
        return bool(self.end - self.first == 1)

    def rate(self, step: int) -> Expr:
        return sympy.Add(*(move.rate for move in self.moves if move.step == step))


class _NewMark(Exception):
    pass


class Layout:
    """`n` stands for any level of a stretch. `region` gains what the rates are assumed to meet."""

    def __init__(
        self,
        model: Solvable,
        values: Mapping[str, Expr],
        region: Region,
        averages: Mapping[Average, object],
    ) -> None:
        self._model, self._values, self._averages = model, values, averages
        ((self._name, start),) = model.rule_set.variables.items()
        self.n, self.region = sympy.Dummy(self._name), region
        self.initial = sympy.expand(translate(start, values, region.sign))
        if not region.is_size(self.initial):
            raise start.error(f"the initial value is not a sum of sizes. {REACH}")
        self._marks = [self.initial]
        while True:
            try:
                self.pieces = [*reversed(list(self._sweep(-1))), *self._sweep(1)]
                break
            except _NewMark:
                self.region = region
        self._require_one_class()
        self._require_range()
        require_possible(self.region, "The rates cannot all be positive")

    def _sweep(self, step: int) -> Iterator[Piece]:
        """The pieces that are reached in one direction. The initial level goes with those above."""
        marks = self._marks[::step]
        marks = marks[marks.index(self.initial) :]
        for mark, following in zip(marks, [*marks[1:], step * sympy.oo], strict=True):
            low, high = (mark, following)[::step]
            at_mark = self._piece(mark, mark + 1)
            yield from [at_mark] * (step > 0 or mark != self.initial)
            if at_mark.rate(step) == 0:
                return
            if low == -sympy.oo:
                self._piece(low, high)  # It may yet show a mark.
                raise InputError(f"{self._name} has no lower bound. {REACH}")
            spans = [(low + 1, high)]
            if (length := high - low - 1).is_Integer:
                require_few_states(int(length))
                spans = [(low + k + 1, low + k + 2) for k in range(length)][::step]
            for first, end in spans:
                piece = self._piece(first, end)
                if piece.rate(step) == 0 and not piece.is_single:
                    self._add_mark(first if step > 0 else end - 1)
                yield piece
                if piece.rate(step) == 0:
                    return

    def _piece(self, first: Expr, end: Expr) -> Piece:
        is_single = end - first == 1
        sign = self.region.sign if is_single else partial(self._sign_between, first, end - 1)
        level = first if is_single else self.n
        value = partial(self._value, level, sign)
        moves = []
        for rule in self._model.rule_set.kinds:
            if self._value(level, sign, rule.when, tested=True) == 0:
                continue
            rate = tidy(value(rule.rate), self.region)
            require_nothing_left(self._model.rule_set, rule, rate, value)
            if self._is_positive(rule.rate, rate, sign, (first, end - 1)):
                update = rule.next.get(self._name)
                step = 0 if update is None else sympy.expand(value(update) - level)
                if update is not None and step not in (-1, 0, 1):
                    raise update.error(
                        "the step is not 1 or -1. To stop at a size, use a condition such as "
                        f"when = 'n < K' in place of min or max. {REACH}"
                    )
                moves.append(Move(rule, int(step), rate))
        rewards = []
        for average, measure in self._averages.items():
            with naming(measure):
                rewards.append(earnings(self._model, average, moves, value))
        return Piece(first, end, moves, rewards)

    def _value(
        self, level: Expr, sign: Callable[..., Any], part: Expression, *, tested: bool = False
    ) -> Expr:
        where = "" if level is self.n else f" where {self._name} = {printing.text(level)}"
        try:
            value = translate(part, {**self._values, self._name: level}, sign, where=where)
        except StructureError as error:
            if error.gap is not None and not error.gap.has(self.n):
                raise
            problem = f"it changes with {self._name} at levels that are not sums of whole sizes."
            raise StructureError(str(part.error(f"{problem} {REACH}")), error.names) from None
        if tested and value != 0 and sign(value) is None:
            raise self._open_question(value)
        if not tested and not value.is_polynomial(self.n):
            value = tidy(value)
            if not value.is_polynomial(self.n):
                raise part.error(f"the value is no polynomial in {self._name}. {REACH}")
        return value

    def _is_positive(
        self, written: Expression, rate: Expr, sign: Callable[..., Any], ends: tuple[Expr, Expr]
    ) -> bool:
        """False for a rate of 0. Sizes decide where a rate vanishes; other symbols never do."""
        side = sign(rate)
        if side == -1:
            raise NoValue(str(written.error("the rate is negative in some states. Use `when`.")))
        if side is not None:
            return side == 1
        for base, _ in factors_of(rate):
            if self.region.is_size(base) and sign(base) is None:
                raise self._open_question(base)
        if sympy.degree(rate, self.n) > 1:
            raise written.error(f"the sign of the rate depends on the symbols. {REACH}")
        for end in ends:
            there = rate.diff(self.n) if end.is_infinite else rate.xreplace({self.n: end})
            if there != 0:
                self.region = self.region.with_positive(tidy(there, self.region))
        return True

    def _sign_between(self, first: Expr, last: Expr, value: Expr) -> int | None:
        if not value.has(self.n):
            return self.region.sign(value)
        total = 1
        for base, exponent in factors_of(value):
            sign = self._sign_of_factor(first, last, base)
            if not sign:
                return sign
            total *= sign ** (exponent % 2)
        return total

    def _sign_of_factor(self, first: Expr, last: Expr, base: Expr) -> int | None:
        n, sign = self.n, self.region.sign
        if not base.has(n):
            return sign(base)
        if not base.is_polynomial(n):
            return None
        slope = base.diff(n)
        if slope.has(n):
            moved = sympy.Poly(base.xreplace({n: n + first}), n) if first != -sympy.oo else None
            signs = {sign(c) for c in moved.coeffs()} if moved and moved.TC() != 0 else set()
            return signs.pop() if len(signs) == 1 else None
        for end, side in ((first, 1), (last, -1)):
            there = None if end.is_infinite else sign(base.xreplace({n: end}))
            if there and sign(slope) == there * side:
                return there
        offset, sizes = sympy.expand(n - base / slope).as_coeff_Add()
        if self.region.is_size(sizes):
            self._add_mark(sizes + sympy.floor(offset))
        return None

    def _add_mark(self, mark: Expr) -> None:
        """Start again with this mark, if it is new."""
        signs = [self.region.sign(mark - other) for other in self._marks]
        if None in signs:
            raise self._open_question(mark - self._marks[signs.index(None)])
        if 0 not in signs:
            self._marks.insert(signs.count(1), mark)
            raise _NewMark

    def _open_question(self, gap: Expr) -> StructureError:
        names = frozenset(symbol.name for symbol in gap.free_symbols - {self.n})
        problem = f"The states of {self._model.name} depend on {', '.join(sorted(names))}."
        return StructureError(f"{problem} {REACH}", names, gap)

    def _require_one_class(self) -> None:
        for below, above in zip(self.pieces, self.pieces[1:], strict=False):
            if below.rate(1) == 0 or above.rate(-1) == 0:
                raise InputError(
                    f"{self._name} passes between {printing.text(below.end - 1)} and "
                    f"{printing.text(above.first)} in one direction only, so some levels are left "
                    "for good. Start the model among the others, or give the sizes values."
                )

    def _require_range(self) -> None:
        rule_set, (bottom, top) = self._model.rule_set, (self.pieces[0], self.pieces[-1])
        if top.end == sympy.oo and not rule_set.unbounded:
            raise InputError(f"Nothing stops {self._name} from rising. List it as `unbounded`.")
        if ends := rule_set.ranges.get(self._name):
            low, high = (translate(end, self._values, self.region.sign) for end in ends)
            for end, room in zip(ends, (bottom.first - low + 1, high - top.end + 2), strict=True):
                sign = -1 if room.is_infinite else self.region.sign(room)
                if sign is None:
                    raise self._open_question(room)
                if sign != 1:
                    raise NoValue(str(end.error(f"{self._name} leaves its range. Widen that.")))
