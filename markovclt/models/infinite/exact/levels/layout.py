"""Split the states into a finite core and one or two tails that repeat themselves.

The core has the states with |n| < floor, for the unbounded variable n. On either side of it, each
run of `width` values of n is a level, and the levels are numbered 0, 1, 2, ... outwards. A phase is
a place within a level, together with the values of the other variables. In a tail every level has
the same transitions, none goes further than the next level, and every reward is a polynomial in
the level. The core leads only to level 0.

All this is proved from the expressions. The rates are then read from a sample, which is the chain
explored a few levels deep.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from markovclt._support.arrays import Floats, Indices, Mask
from markovclt.chains.data import ChainData
from markovclt.chains.states import State, variable_names
from markovclt.chains.transitions import Transitions
from markovclt.errors import TooManyStates
from markovclt.expressions.eventual import Eventual, eventual_form, padded
from markovclt.expressions.tree import Expression
from markovclt.models.exploration import destinations
from markovclt.models.infinite.exact.base import Earnings, OutOfReach
from markovclt.models.infinite.exact.levels.rewards import uses
from markovclt.models.state_space import StateSpace

MOST_PHASES = 2500

_MOST_STATES = 2_000_000  # in the core
_MOST_ROUNDS = 40
_NEARBY = 1000  # levels; a phase that does not settle is given this long to die out


@dataclass(frozen=True, eq=False)
class Tail:
    """`stride` is the change of n from a level to the next, and so negative on the lower side.

    Attributes
    ----------
    level, phase : of each state of the sample. Both are negative outside the tail.
    columns : the variables in each phase of level 0
    moves : the transitions from any one level, between phases
    step : the change of level at each of them
    landing : the state of the sample one level below level 0 in each phase, or −1 if none
    """

    space: StateSpace
    stride: int
    level: Indices
    phase: Indices
    columns: Mapping[str, Indices]
    moves: Transitions
    step: Indices
    landing: Indices

    @property
    def variable(self) -> str:
        return self.space.rule_set.unbounded[0]

    def __len__(self) -> int:
        return len(self.landing)

    def form(self, expression: Expression) -> Eventual:
        parameters = self.space.parameters
        return eventual_form(expression, self.columns, self.variable, self.stride, parameters)

    def rates(self, step: int) -> Floats:
        chosen, size = self.moves.subset(self.step == step), len(self)
        total = np.bincount(chosen.source * size + chosen.target, chosen.rate, size * size)
        return total.astype(float).reshape(size, size)

    def locate(self, state: State) -> tuple[int, int] | None:
        """The level and the phase of a state, if it is in this tail."""
        levels, rest = np.divmod(state[self.variable] - self.columns[self.variable], self.stride)
        same = [column == state[v] for v, column in self.columns.items() if v != self.variable]
        found = np.flatnonzero(np.logical_and.reduce([levels >= 0, rest == 0, *same]))
        return (int(levels[found[0]]), int(found[0])) if len(found) else None


@dataclass(frozen=True, eq=False)
class Layout:
    """`core` marks states of the sample. All of those can be reached from `space.initial`."""

    space: StateSpace
    sample: ChainData
    floor: int
    core: Mask
    tails: list[Tail]


@dataclass
class _Plan:
    """The width is a multiple of `period`, and the sample is `depth` levels deep."""

    floor: int = 1
    width: int = 1
    period: int = 1
    depth: int = 3


def layouts(space: StateSpace, rewards: Sequence[Earnings], lowered: bool) -> Iterator[Layout]:
    """Layouts with ever deeper samples. If `lowered`, they start a whole number of levels lower."""
    (variable,), plan = space.rule_set.unbounded, _Plan()
    for _ in range(_MOST_ROUNDS):
        start = _lowered(space, plan) if lowered else space
        highest = max(plan.floor, abs(start.initial[variable])) + plan.depth * plan.width - 1
        try:
            sample = start.explored({variable: highest})
        except TooManyStates:
            break
        values, needed = sample.states.columns[variable], replace(plan)
        sides = [side for side in (1, -1) if (side * values >= plan.floor).any()]
        tails = [_tail(space, sample, side, plan) for side in sides]
        for tail in tails:
            _require_form(tail, rewards, plan, needed)
        core = np.abs(values) < plan.floor
        needed.floor = max(needed.floor, _farthest_jump(space, sample, core) - needed.width + 1)
        if needed == plan:
            if not tails:
                raise OutOfReach(f"{variable} is bounded")
            for tail in tails:
                _require_closed(tail, values, highest, plan, needed)
        phases = max(map(len, tails), default=1)
        if needed == plan:
            yield Layout(start, sample, plan.floor, core, tails)
            needed.depth *= 2
        states = needed.floor * phases / plan.width
        too_deep = needed.depth > 8 * phases + 16 or needed.depth * phases > _MOST_STATES
        if too_deep or needed.width > MOST_PHASES or states > min(_MOST_STATES, space.max_states):
            break
        plan = needed
    raise OutOfReach(f"the levels of {variable} do not repeat soon enough")


def _lowered(space: StateSpace, plan: _Plan) -> StateSpace:
    names = variable_names(space.initial)
    position, values = names.index(space.rule_set.unbounded[0]), list(space.initial)
    levels = max((abs(values[position]) - plan.floor) // plan.width - plan.depth, 0)
    values[position] -= int(math.copysign(levels * plan.width, values[position]))
    return replace(space, initial=State(values, names))


def _tail(space: StateSpace, sample: ChainData, side: int, plan: _Plan) -> Tail:
    """Each phase takes its transitions from its lowest state in the sample."""
    (variable,), columns = space.rule_set.unbounded, sample.states.columns
    level, place = np.divmod(side * columns[variable].astype(np.int64) - plan.floor, plan.width)
    near = np.flatnonzero(level >= -1)
    near = near[np.lexsort((level[near], level[near] < 0))]
    keys = np.column_stack([(place if v == variable else columns[v])[near] for v in columns])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    in_tail = level[near[first]] >= 0
    lowest = near[first[in_tail]]
    if len(lowest) > MOST_PHASES:
        raise OutOfReach(f"a level has more than {MOST_PHASES:,} phases")
    phase = np.full(len(level), -1)
    phase[near] = np.where(in_tail, np.cumsum(in_tail) - 1, -1)[group.ravel()]
    landing, below = np.full(len(lowest), -1), np.flatnonzero((level == -1) & (phase >= 0))
    landing[phase[below]] = below
    moves = sample.transitions.subset(np.isin(sample.transitions.source, lowest))
    at_zero = {name: column[lowest].astype(np.int64) for name, column in columns.items()}
    at_zero[variable] = side * (plan.floor + place[lowest])
    step = level[moves.target] - level[moves.source]
    moves = replace(moves, source=phase[moves.source], target=phase[moves.target])
    phase[below] = -1
    return Tail(space, side * plan.width, level, phase, at_zero, moves, step, landing)


def _require_form(tail: Tail, rewards: Sequence[Earnings], plan: _Plan, needed: _Plan) -> None:
    """Raise the floor and the width of `needed` to what the expressions ask for."""
    rules, everywhere = tail.space.rule_set.rules, np.ones(len(tail), dtype=bool)
    forms: dict[object, Eventual] = {}

    def form(key: object, expression: Expression) -> Eventual:
        if key not in forms:
            forms[key] = tail.form(expression)
        return forms[key]

    # Each demand is a form, the phases in which it is used, and where its growth is not allowed.
    demands: list[tuple[Eventual, Mask, Mask]] = []
    jumps = [0.0]
    for kind, rule in enumerate(rules):
        active = np.zeros(len(tail), dtype=bool)
        if tail.variable in rule.when.names() + rule.rate.names():
            root = rule.where_it_applies(rule.rate.root)
            rate = form((rule.when.text, rule.rate.text), replace(rule.rate, root=root))
            demands.append((rate, everywhere, rate.varies))
            active = rate.coefficients[0] != 0
        else:
            active[tail.moves.source[tail.moves.kind == kind]] = True
        for name, update in rule.next.items():
            if name == tail.variable:
                new = form(update.text, update)
                start, slope, *higher = padded(new.coefficients, len(new.coefficients) + 1)
                wrong = (slope != tail.stride) | np.any(higher, axis=0)
                demands.append((new, active, wrong))
                change = (start - tail.columns[name])[active & ~wrong] * np.sign(tail.stride)
                jumps += [change.min(initial=0), change.max(initial=0)]
            elif tail.variable in update.names():
                new = form(update.text, update)
                demands.append((new, active, new.varies))
    for earnings in rewards:
        for expression, used, _ in uses(earnings, tail.moves, len(tail)):
            if tail.variable in expression.names():
                demands.append((form(id(expression), expression), used, ~everywhere))

    failed = [f for f, used, wrong in demands if (used & (wrong | (f.onset == np.inf))).any()]
    if not failed:
        onset = max((f.onset[used].max(initial=0) for f, used, _ in demands), default=0)
        needed.floor = max(needed.floor, plan.floor + int(onset) * plan.width, round(-min(jumps)))
        widest = max(needed.width, round(max(map(abs, jumps))))
        needed.width = needed.period * math.ceil(widest / needed.period)
    elif (period := math.lcm(*(f.period for f in failed))) > 1:
        needed.period = needed.width = math.lcm(needed.period, plan.width * period)
    else:
        steering = [e for rule in rules for e in (rule.when, *rule.next.values())]
        onsets = [form(e.text, e).onset for e in steering if tail.variable in e.names()]
        onset = max((own[own < np.inf].max(initial=0) for own in onsets), default=0)
        if not 0 < onset <= _NEARBY:
            raise OutOfReach("a rate, a jump or a reward does not settle")
        needed.floor = max(needed.floor, plan.floor + int(onset) * plan.width)


def _farthest_jump(space: StateSpace, sample: ChainData, core: Mask) -> int:
    """The largest |n| that the core leads to. A jump past the sample's edge is a loop in it."""
    (variable,), moves = space.rule_set.unbounded, sample.transitions
    from_core = core[moves.source]
    inside = sample.states.columns[variable][moves.target[from_core]]
    loops = from_core & (moves.source == moves.target)
    outside = destinations(sample, space.rule_set, variable, loops)
    return round(np.abs(np.append(inside, outside)).max(initial=0))


def _require_closed(tail: Tail, values: Indices, highest: int, plan: _Plan, needed: _Plan) -> None:
    """Every phase must have shown all its transitions, and they must lead to known phases."""
    clear_of_edge = (tail.phase >= 0) & (np.abs(values) + plan.width <= highest)
    if len(np.unique(tail.phase[clear_of_edge])) < len(tail):
        needed.depth = 2 * plan.depth
    elif (tail.moves.target < 0).any():
        needed.floor = plan.floor + plan.width
        needed.depth = plan.depth + 1
