"""Read rules as a linear network, and rewards as polynomials on it, or raise `OutOfReach`.

A rule must have the right form for all counts x ≥ 0, whether they can be reached or not. In
particular it must keep them ≥ 0 and have no negative rate, so a faulty model is never accepted.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce

from markovclt.expressions.machine import LARGEST_VALUE
from markovclt.expressions.polynomials import ONE, ZERO, Polynomial, Rational
from markovclt.expressions.tree import Apply, Expression, Name, Node, Number
from markovclt.models.infinite.exact.base import ByKind, Earnings, OutOfReach
from markovclt.models.infinite.exact.moments.forms import Forms
from markovclt.models.infinite.exact.moments.network import (
    Move,
    Network,
    Term,
    by_source,
    presence,
)
from markovclt.models.infinite.exact.moments.screening import same_updates
from markovclt.models.state_space import StateSpace

_MOST_PHASES = 1200
_MOST_MOVES = 30_000
_MOST_BREAKPOINTS = 24
_RANGE = 10**100  # of a rate, and of its inverse
_NOTHING = Number(Fraction(0))


@dataclass(frozen=True, eq=False)
class Reward:
    """What a functional earns per unit time in each phase, and at the moves where it earns."""

    state: Sequence[Polynomial]
    jumps: Mapping[Move, Polynomial]

    def rate(self) -> dict[Term, Rational]:
        """r = f + Σ q g."""
        total: dict[Term, Rational] = {}
        at_moves = [(move.source, move.rate * earned) for move, earned in self.jumps.items()]
        for phase, part in [*enumerate(self.state), *at_moves]:
            for monomial, value in part.terms.items():
                total[phase, monomial] = total.get((phase, monomial), 0) + value
        return total


class Reader:
    """`breakpoints` has the levels at which rules that are linear only in a sum change form.

    `rounded` says whether a rate may differ by rounding from what was written.
    """

    def __init__(self, space: StateSpace) -> None:
        self.space, self._rules, self._forms = space, space.rule_set.rules, Forms(space)
        self.breakpoints: set[int] = set()
        counts = space.rule_set.unbounded
        self._position = {name: k for k, name in enumerate(counts)}
        self._rates = [_total([(rule.when.root, rule.rate.root)]) for rule in self._rules]
        self._slopes: dict[Hashable, Expression] = {}
        start = dict(zip(space.rule_set.variables, space.initial, strict=True))
        if any(start[name] < 0 for name in counts):
            raise OutOfReach("a count starts below 0")
        self._phases = [{name: start[name] for name in start if name not in self._position}]
        self._numbers = {tuple(self._phases[0].values()): 0}
        moves = self._moves()
        self.rounded = self._forms.rounded
        positive = [k for k, name in enumerate(counts) if start[name]]
        present = presence(by_source(moves, len(self._phases)), 0, positive)
        possible = [_restricted_move(move, present[move.source]) for move in moves]
        self.network = Network(
            counts,
            tuple(self._phases[0]),
            list(self._numbers),
            [move for move in possible if move.rate],
            present,
        )
        if len(self.network.closed_classes) > 1:
            raise OutOfReach("the phases have several closed classes")

    def reward(self, earnings: Earnings) -> Reward:
        state = [self._value(earnings.state, phase) for phase in range(len(self._phases))]
        jumps = {}
        for move in self.network.moves if earnings.jumps else ():
            first, *others = (
                self._value(earnings.jumps.get(kind), move.source, move.rate) for kind in move.kinds
            )
            if any(other != first for other in others):
                raise OutOfReach("a reward tells apart rules that are linear only in their sum")
            if first:
                jumps[move] = first
        return Reward(state, jumps)

    def rate_slope(self, move: Move, slopes: ByKind) -> Polynomial:
        """The derivative of a move's rate, counting only the transitions that exist."""
        kinds = [kind for kind in move.kinds if kind in slopes]
        if not kinds:
            return ZERO
        key = *kinds, *(slopes[kind] for kind in kinds)
        if key not in self._slopes:
            self._slopes[key] = _total((self._rates[k].root, slopes[k].root) for k in kinds)
        return self._value(self._slopes[key], move.source)

    def _value(self, given: Expression | None, phase: int, rate: Polynomial = ONE) -> Polynomial:
        if given is None:
            return ZERO
        return _restricted(self._required(given, phase, rate), self.network.present[phase])

    def _required(self, given: Expression, phase: int, rate: Polynomial = ONE) -> Polynomial:
        value = self._forms.polynomial(given, self._phases[phase], rate)
        if value is None:
            raise OutOfReach(f"{given.text} is not a polynomial")
        return value

    def _moves(self) -> list[Move]:
        moves: list[Move] = []
        groups = same_updates(self._rules)
        pins = [_pinned(rule.when.root) for rule in self._rules]
        for source, phase in enumerate(self._phases):  # grows as phases are found
            for group in groups:
                pieces = []
                for kind in group:
                    name, value = pins[kind]
                    if name in phase and phase[name] != value:
                        continue
                    rate = self._forms.polynomial(self._rates[kind], phase)
                    if rate is None:
                        pieces.append(kind)
                    elif rate:
                        moves.append(self._move((kind,), source, rate))
                if pieces:
                    moves.append(self._move(tuple(pieces), source, self._summed(pieces, source)))
            if len(self._phases) > _MOST_PHASES or len(moves) > _MOST_MOVES:
                raise OutOfReach("there are too many phases")
        return moves

    def _summed(self, kinds: list[int], phase: int) -> Polynomial:
        rules = [self._rules[kind] for kind in kinds]
        total = self._required(_total((rule.when.root, rule.rate.root) for rule in rules), phase)
        for kind in kinds:
            self.breakpoints.update(self._forms.breakpoints(self._rates[kind], self._phases[phase]))
        if len(self.breakpoints) > _MOST_BREAKPOINTS:
            raise OutOfReach("the rules have too many forms")
        return total

    def _move(self, kinds: tuple[int, ...], source: int, rate: Polynomial) -> Move:
        if rate.degree > 1 or not all(1 / _RANGE < c < _RANGE for c in rate.terms.values()):
            raise OutOfReach("a rate is not linear, or may be negative")
        phase, images = dict(self._phases[source]), {}
        for name, update in self._rules[kinds[0]].next.items():
            new = self._required(update, source, rate)
            if new.denominator > 1 or not -LARGEST_VALUE <= new.constant <= LARGEST_VALUE:
                raise OutOfReach("an update may be invalid")
            if name in self._position:
                if new != Polynomial.variable(count := self._position[name]):
                    images[count] = new
            elif new.degree or (rate.degree and new.constant != phase[name]):
                raise OutOfReach("the phase depends on the counts")
            else:
                phase[name] = int(new.constant)
        if not all(_is_allowed(count, image, rate) for count, image in images.items()):
            raise OutOfReach("an update is not linear, or may take a count below 0")
        target = self._numbers.setdefault(tuple(phase.values()), len(self._phases))
        if target == len(self._phases):
            self._phases.append(phase)
        return Move(kinds, source, target, rate, images)


def _is_allowed(count: int, image: Polynomial, rate: Polynomial) -> bool:
    if not rate.degree:
        return image.degree <= 1 and all(c > 0 for c in image.terms.values())
    if {monomial: c for monomial, c in image.terms.items() if monomial} != {(count,): 1}:
        return False
    return image.constant > 0 or (image.constant == -1 and rate.terms.keys() == {(count,)})


def _total(choices: Iterable[tuple[Node, Node]]) -> Expression:
    """The sum of the values whose conditions hold."""
    terms: list[Node] = [Apply("if", (test, value, _NOTHING)) for test, value in choices]
    return Expression(reduce(lambda a, b: Apply("+", (a, b)), terms), "a rate")


def _pinned(guard: Node) -> tuple[str, Fraction | None]:
    """A variable that must have one value. Many phases are often written with a rule for each."""
    while isinstance(guard, Apply) and guard.operator == "and":
        guard = guard.arguments[0]
    match guard:
        case Apply("==", (Name(name), Number(Fraction(denominator=1) as value))):
            return name, value
    return "", None


def _restricted(polynomial: Polynomial, present: frozenset[int]) -> Polynomial:
    """With the counts that are always 0 set to 0."""
    if all(map(present.issuperset, polynomial.terms)):
        return polynomial
    return Polynomial({m: c for m, c in polynomial.terms.items() if present.issuperset(m)})


def _restricted_move(move: Move, present: frozenset[int]) -> Move:
    images = {count: _restricted(image, present) for count, image in move.images.items()}
    return replace(move, rate=_restricted(move.rate, present), images=images)
