"""Read a model as a linear network: counts x ≥ 0 that move at rates linear in x, in finite phases.

A move at a constant rate may change the phase, and replaces x by Mx + v with M, v ≥ 0. A move whose
rate grows with x keeps the phase and adds a fixed vector, and it lowers a count only by 1, at a
rate proportional to that count. So the things counted act independently, and x stays at 0 or above.

Each expression must be one polynomial for all x ≥ 0. It is read far out, and then again at each
value of a count below the thresholds that this reading met.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy
from sympy import Expr

from closedform.algebra.field import tidy
from closedform.chains.polynomial.reading import MAX_PHASES, Far, OtherFamily, Reader, Values
from markovclt._internal.expressions import Expression
from markovclt._internal.models import Rule

_MOST_CASES = 2000


@dataclass(frozen=True)
class Move:
    """`images` has the new value of each count."""

    rule: Rule
    rate: Expr
    source: int
    target: int
    images: Values


class Network:
    """A phase is kept as a state with a symbol for each count. The initial phase is the first.

    `counts` has those that can be positive. Any other is 0 in `phases`.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader, self._cases = reader, 0
        every = [reader.names.index(name) for name in reader.counts]
        if any(start[k] < 0 for start in reader.starts for k in every):
            raise OtherFamily("A count starts below 0")
        self.positions = [k for k in every if any(start[k] for start in reader.starts)]
        self._every = every
        while woken := self._explore():
            self.positions = sorted({*self.positions, *woken})

    def polynomial(self, expression: Expression, phase: int, rate: Expr = sympy.S.One) -> Expr:
        """The polynomial that an expression equals wherever `rate` is not zero."""
        state = self.phases[phase]
        return self._form(expression, lambda at: self._reader.value(expression, at), state, rate)

    def _explore(self) -> set[int]:
        """Read all phases. Returns the counts that were taken to stay at 0, and do not."""
        names = self._reader.names
        self.counts = [Far(names[k]) for k in self.positions]
        self.phases = list(dict.fromkeys(map(self._phase_of, self._reader.starts)))
        self.moves: list[Move] = []
        number, woken = {phase: k for k, phase in enumerate(self.phases)}, set[int]()
        for source, state in enumerate(self.phases):  # grows as phases are found
            for rule, rate in self._rates(state):
                after = self._after(rule, rate, source)
                woken |= {k for k in self._every if k not in self.positions and after[k] != 0}
                target = number.setdefault(self._phase_of(after), len(number))
                self.phases += [self._phase_of(after)] * (target == len(self.phases))
                images = tuple(after[k] for k in self.positions)
                self.moves.append(Move(rule, rate, source, target, images))
            if len(self.phases) > MAX_PHASES:
                raise OtherFamily(f"There are more than {MAX_PHASES} phases")
        return woken

    def _phase_of(self, state: Values) -> Values:
        symbols = dict.fromkeys(self._every, sympy.S.Zero)
        symbols |= zip(self.positions, self.counts, strict=True)
        return tuple(symbols.get(k, value) for k, value in enumerate(state))

    def _rates(self, state: Values) -> list[tuple[Rule, Expr]]:
        """Rules with the same events and updates are taken together if one is not linear alone."""
        rates, pieces = [], dict[object, list[Rule]]()
        for rule in self._reader.rule_set.kinds:
            try:
                rates.append((rule, self._rate([rule], state)))
            except OtherFamily:
                updates = frozenset((k, self._reader.value(e, state)) for k, e in rule.next.items())
                pieces.setdefault((rule.events, updates), []).append(rule)
        for rules in pieces.values():
            rates.append((rules[0], rate := self._rate(rules, state)))
            for rule in rules[1:]:  # they agree far out, and must do so everywhere
                self._after(rule, rate, self.phases.index(state))
        return [(rule, rate) for rule, rate in rates if rate != 0]

    def _rate(self, rules: Sequence[Rule], state: Values) -> Expr:
        reader = self._reader

        def total(at: Values) -> Expr:
            rates = [reader.rate(rule, at) for rule in rules]
            if len(rules) > 1 and any(reader.sign(rate) in (-1, None) for rate in rates):
                raise reader.obstacle(rules[0].rate, "the rate is not linear")
            return sympy.Add(*rates)

        rule = rules[0]
        guarded = replace(rule.rate, text=f"{rule.rate.text} when {rule.when.text}")
        shown = guarded if rule.when.names() else rule.rate
        rate = self._form(shown, total, state, sympy.S.One)
        parts = self.linear_parts(rate)
        if parts is None:
            raise reader.obstacle(rules[0].rate, "the rate is not linear")
        if rate.has(Far) and any(reader.sign(part) == -1 for part in parts.values()):
            raise reader.obstacle(rules[0].rate, "the rate is negative for some counts from 0 on")
        return rate if parts else sympy.S.Zero

    def linear_parts(self, value: Expr) -> dict[Expr, Expr] | None:
        """The coefficients of 1 and of each count, without zeros; None if it is not linear."""
        parts = {x: value.diff(x) for x in self.counts if value.has(x)}
        parts[sympy.S.One] = value.xreplace(dict.fromkeys(self.counts, sympy.S.Zero))
        parts = {x: c if c.is_Rational else tidy(c) for x, c in parts.items()}
        if any(c.has(Far) for c in parts.values()):
            return None
        return {x: c for x, c in parts.items() if c != 0}

    def _after(self, rule: Rule, rate: Expr, source: int) -> Values:
        reader, state = self._reader, self.phases[source]
        after, drivers = list(state), set(self.linear_parts(rate) or ())
        for name, update in rule.next.items():
            k = reader.names.index(name)
            after[k] = new = self.polynomial(update, source, rate)
            if k not in self._every:
                reader.require_value(rule, k, new)
                if rate.has(Far) and new != state[k]:
                    raise reader.obstacle(rule.rate, f"{name} changes at a rate that a count sets")
            elif rate.has(Far):
                jump = new - state[k]
                if not jump.is_Integer or not (jump >= 0 or (jump == -1 and drivers == {state[k]})):
                    problem = f"{name} neither rises by a fixed step, nor falls by 1 at a rate "
                    raise reader.obstacle(update, f"{problem}proportional to {name}")
            else:
                parts = self.linear_parts(new)
                if parts is None or not all(c.is_Integer and c > 0 for c in parts.values()):
                    raise reader.obstacle(update, "the update is not linear, or may go below 0")
        return tuple(after)

    def _form(
        self, shown: Expression, read: Callable[[Values], Expr], state: Values, rate: Expr
    ) -> Expr:
        self._cases = 0
        return self._checked(shown, read, state, rate)

    def _checked(
        self, shown: Expression, read: Callable[[Values], Expr], state: Values, rate: Expr
    ) -> Expr:
        reader = self._reader
        reader.thresholds.clear()
        value = read(state)
        for count, threshold in list(reader.thresholds.items()):
            for low in range(threshold):
                fixed = {count: sympy.Integer(low)}
                if (rate_there := rate.xreplace(fixed)) == 0:
                    continue
                self._cases += 1
                if self._cases > _MOST_CASES:
                    problem = f"the value changes its form near {count.name} = {threshold:,}"
                    raise reader.obstacle(shown, problem)
                lower = tuple(part.xreplace(fixed) for part in state)
                found = self._checked(shown, read, lower, rate_there)
                if reader.field(found) - reader.field(value.xreplace(fixed)):
                    problem = f"what holds for large {count.name} fails at {count.name} = {low}"
                    raise reader.obstacle(shown, f"{problem}, so this is not one polynomial")
        return value
