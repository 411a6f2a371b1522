"""A small register machine that evaluates expressions, and the loops built on it.

Being data and not generated code, a model needs no compilation of its own. An undefined value
is NaN, which passes through everything except a branch that is not taken. Two values that
differ by rounding alone are equal, so that decimals behave as written: 0.1 * 3 == 0.3.
"""

from __future__ import annotations

import numpy as np

from markovclt._support.arrays import Floats, Indices
from markovclt._support.kernels import kernel
from markovclt.expressions.operators import BackEnd

(ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, AT_MOST, MORE, AT_LEAST, EQUAL, UNEQUAL) = range(10)
(AND, OR, IF, MIN, MAX, POWER, NEGATE, NOT, ABS, EXP, LOG, SQRT, FLOOR) = range(10, 23)
(CEIL, ROUND, MOD, SIN, COS) = range(23, 28)

OPCODES = BackEnd(
    {"+": ADD, "-": SUBTRACT, "*": MULTIPLY, "/": DIVIDE, "**": POWER, "neg": NEGATE}
    | {"<": LESS, "<=": AT_MOST, ">": MORE, ">=": AT_LEAST, "==": EQUAL, "!=": UNEQUAL}
    | {"and": AND, "or": OR, "not": NOT, "if": IF, "min": MIN, "max": MAX, "abs": ABS}
    | {"exp": EXP, "log": LOG, "sqrt": SQRT, "sin": SIN, "cos": COS}
    | {"floor": FLOOR, "ceil": CEIL, "round": ROUND, "mod": MOD}
)

FINISHED, FULL, SPENT, BAD_GUARD, BAD_RATE, BAD_SUM, BAD_TARGET = range(7)
LARGEST_VALUE = 2**31 - 1
PROBABILITY_ROUNDING = 1e-12  # how far from 1 probabilities may sum before that is an error
STOPPED = -1  # also what an empty slot of the hash table holds
COMMAND, NUMBER = range(2)  # the columns of `rules`
_LISTED, _END, _TAKEN = range(3)  # the rows of `work`: rules that apply, and two places by part

_ROUNDING = 4e-16
_ROUNDING_AFTER_CANCELLING = 1e-12


def _sum(a: float, b: float) -> float:
    total = a + b
    return 0.0 if abs(total) < _ROUNDING * abs(a) else total


def same(a: float, b: float) -> bool:
    """Whether two values differ by rounding alone.

    A small value may be what is left of larger terms, as in 1 - 0.01 * 99, and carry their
    rounding. Large values get no such allowance, so that whole numbers stay distinct.
    """
    allowed = max(_ROUNDING * abs(a), _ROUNDING_AFTER_CANCELLING * min(abs(a), 1.0))
    return a == b or abs(a - b) < allowed


def round_down(a: float) -> float:
    return np.rint(a) if same(a, np.rint(a)) else np.floor(a)


def round_up(a: float) -> float:
    return np.rint(a) if same(a, np.rint(a)) else np.ceil(a)


def round_half_up(a: float) -> float:
    below = np.floor(a)
    middle = below + 0.5
    return below + 1 if a > below and (a > middle or same(a, middle)) else below


def remainder(a: float, b: float) -> float:
    """Exact for whole numbers. For others, a multiple to within rounding leaves 0.

    Past 2^53 a float has lost its last digits, which are what decides a remainder.
    """
    if b == 0 or not (abs(a) <= 2.0**53 and abs(b) < np.inf):
        return np.nan
    whole = a == np.floor(a) and b == np.floor(b)
    return 0.0 if not whole and same(a / b, np.rint(a / b)) else a % b


def _compare(operator: int, a: float, b: float) -> float:
    gap = 0.0 if same(a, b) else a - b
    if gap != gap:
        return np.nan
    if gap < 0:
        return 1.0 if operator in (LESS, AT_MOST, UNEQUAL) else 0.0
    if gap > 0:
        return 1.0 if operator in (MORE, AT_LEAST, UNEQUAL) else 0.0
    return 1.0 if operator in (AT_MOST, AT_LEAST, EQUAL) else 0.0


def _operate(operator: int, a: float, b: float, c: float) -> float:
    """The commonest operators come first. An operator with fewer arguments gets `a` again."""
    if operator <= SUBTRACT:
        return _sum(a, b if operator == ADD else -b)
    if operator == MULTIPLY:
        return a * b
    if operator == DIVIDE:
        return a / b if b != 0 else np.nan
    if operator <= UNEQUAL:
        return _compare(operator, a, b)
    if a != a:
        return np.nan
    if operator == IF:
        return b if a != 0 else c
    if operator == AND:
        return _compare(UNEQUAL, b, 0.0) if a != 0 else 0.0
    if operator == OR:
        return 1.0 if a != 0 else _compare(UNEQUAL, b, 0.0)
    if b != b:
        return np.nan
    if operator == MIN:
        return min(a, b)
    if operator == MAX:
        return max(a, b)
    if operator == POWER:
        return np.power(a, b) if a != 0 or b >= 0 else np.nan
    if operator == NEGATE:
        return -a
    if operator == NOT:
        return 1.0 if a == 0 else 0.0
    if operator == ABS:
        return abs(a)
    if operator == EXP:
        return np.exp(a)
    if operator == LOG:
        return np.log(a) if a > 0 else np.nan
    if operator == SQRT:
        return np.sqrt(a)
    if operator == FLOOR:
        return round_down(a)
    if operator == CEIL:
        return round_up(a)
    if operator == ROUND:
        return round_half_up(a)
    if operator == MOD:
        return remainder(a, b)
    if operator == SIN:
        return np.sin(a)
    if operator == COS:
        return np.cos(a)
    return np.nan


def run_expression(code: Indices, spans: Indices, which: int, registers: Floats) -> float:
    """Evaluate expression `which`. A line of code is (operator, a, b, c, result, decisive).

    If a decisive line gives 0, so does the expression.
    """
    for k in range(spans[which, 0], spans[which, 1]):
        value = _operate(
            code[k, 0], registers[code[k, 1]], registers[code[k, 2]], registers[code[k, 3]]
        )
        if code[k, 5] and value == 0:
            return 0.0
        registers[code[k, 4]] = value
    return registers[spans[which, 2]]


def _slot(table: Indices, states: Indices, row: int) -> int:
    """The slot of the hash table that holds this row's state, or the empty one where it goes."""
    mixed, nearby = np.int64(0), np.int64(0)
    for v in range(states.shape[1]):
        value = np.int64(states[row, v])
        # Neighbouring states share a cache line, which is what makes exploration fast.
        if v < 2:
            nearby, value = 4 * nearby + (value & 3), value >> 2
        mixed = ((mixed + (value & 0x7FFFFFFF)) * 1_540_483_477) & 0x7FFFFFFF
        mixed ^= mixed >> 15
    slot = (mixed + nearby) & (len(table) - 1)
    while table[slot] >= 0:
        v = 0
        while v < states.shape[1] and states[table[slot], v] == states[row, v]:
            v += 1
        if v == states.shape[1]:
            break
        slot = (slot + 17) & (len(table) - 1)
    return int(slot)


def _within(facets: Floats, states: Indices, row: int) -> bool:
    for facet in range(len(facets)):
        height = 0.0
        for v in range(states.shape[1]):
            height += facets[facet, v] * states[row, v]
        if height > facets[facet, states.shape[1]]:
            return False
    return True


_ROUNDINGS = (round_down, round_up, round_half_up, remainder)
MACHINE_HELPERS = (_sum, same, *_ROUNDINGS, _compare, _operate, run_expression, _slot)


@kernel(*MACHINE_HELPERS, _nrt=False)
def evaluate_rows(
    code: Indices, spans: Indices, registers: Floats, inputs: Floats, out: Floats
) -> None:
    """Evaluate the first expression for each column of `inputs`, which has a row per variable."""
    for row in range(len(out)):
        for v in range(len(inputs)):
            registers[v] = inputs[v, row]
        out[row] = run_expression(code, spans, 0, registers)


@kernel(*MACHINE_HELPERS, _nrt=False)
def index_states(table: Indices, states: Indices, count: int) -> None:
    for row in range(count):
        table[_slot(table, states, row)] = row


def _rate_choices(
    code: Indices,
    spans: Indices,
    registers: Floats,
    first: Indices,
    rules: Indices,
    parts: Indices,
    low: int,
    high: int,
    drawn: bool,
    work: Indices,
) -> tuple[int, int, float]:
    """Find the rates of the rules listed for the parts from `low` up to `high`, and drop zeros.

    Returns as `expand_states` does. If all is well, the value is the number of combinations.
    """
    combinations = 1.0
    for part in range(low, high):
        end, total = parts[part], 0.0
        for k in range(parts[part], work[_END, part]):
            rule = work[_LISTED, k]
            rate = run_expression(code, spans, first[rule] + 1, registers)
            if not 0 <= rate < np.inf:
                return BAD_RATE, first[rule] + 1, rate
            total += rate
            if rules[rule + 1, COMMAND] != rules[rule, COMMAND]:
                if drawn and abs(total - 1) > PROBABILITY_ROUNDING:
                    return BAD_SUM, first[rule], total
                total = 0.0
            if rate > 0:
                work[_LISTED, end] = rule
                end += 1
        work[_END, part], work[_TAKEN, part] = end, parts[part]
        combinations *= end - parts[part]
    return FINISHED, 0, combinations


@kernel(*MACHINE_HELPERS, _within, _rate_choices, _nrt=False)
def expand_states(
    code: Indices,
    spans: Indices,
    registers: Floats,
    assignments: Indices,
    first: Indices,
    rules: Indices,
    parts: Indices,
    joints: Indices,
    drawn: bool,
    limits: Indices,
    facets: Floats,
    states: Indices,
    table: Indices,
    tally: Indices,
    stop: int,
    work: Indices,
    moves: Indices,
    rates: Floats,
) -> tuple[int, int, float]:
    """Apply every joint to the states up to `stop`, adding the states that they lead to.

    Joint j has the parts from `joints[j]` on, and part p the rules from `parts[p]` on. Rule r has
    expressions `first[r]` (guard), then its rate, then one for each variable named in
    `assignments`. A row of `limits` has a variable's least value, its greatest, and its cap.

    `tally` is (states expanded, states found, transitions stored). A state is left for later if
    `states` is `FULL`, or if the room in `rates` is `SPENT`. A transition is stored as (source,
    target, kind); the target is `STOPPED` if it passes a cap, or is a new state beyond a facet. A
    row of `facets` has a weight on each variable, then a limit. Returns a status, and the
    expression and value at fault.
    """
    while tally[0] < min(tally[1], stop):
        source, count = tally[0], tally[2]
        for v in range(states.shape[1]):
            registers[v] = states[source, v]
        for joint in range(len(joints) - 1):
            low, high = joints[joint], joints[joint + 1]
            held_up = False
            for part in range(low, high):
                end, command, guard = parts[part], -1, 0.0
                for rule in range(parts[part], parts[part + 1]):
                    if rules[rule, COMMAND] != command:
                        command = rules[rule, COMMAND]
                        guard = run_expression(code, spans, first[rule], registers)
                        if guard != guard:
                            return BAD_GUARD, first[rule], guard
                    if guard != 0:
                        work[_LISTED, end] = rule
                        end += 1
                work[_END, part], held_up = end, end == parts[part]
                if held_up:
                    break
            # Only now are the rates wanted: one may be undefined while another part holds it up.
            if held_up:
                continue
            status, which, value = _rate_choices(
                code, spans, registers, first, rules, parts, low, high, drawn, work
            )
            if status != FINISHED:
                return status, which, value
            if count + value > len(rates):
                return SPENT, first[parts[low]], value
            for _ in range(int(value)):
                new, capped, kind, rate = tally[1], False, 0, 1.0
                if new == len(states):
                    return FULL, 0, 0.0
                for v in range(states.shape[1]):
                    states[new, v] = states[source, v]
                for part in range(low, high):
                    rule = work[_LISTED, work[_TAKEN, part]]
                    kind += rules[rule, NUMBER]
                    rate *= registers[spans[first[rule] + 1, 2]]
                    if not 0 < rate < np.inf:
                        return BAD_RATE, first[rule] + 1, rate
                    for which in range(first[rule] + 2, first[rule + 1]):
                        value, v = run_expression(code, spans, which, registers), assignments[which]
                        whole = np.rint(value)
                        if not (limits[v, 0] <= whole <= limits[v, 1] and same(value, whole)):
                            return BAD_TARGET, which, value
                        states[new, v] = whole
                        capped = capped or abs(whole) > limits[v, 2]
                target = STOPPED
                if not capped:
                    slot = _slot(table, states, new)
                    if table[slot] < 0 and _within(facets, states, new):
                        table[slot] = new
                        tally[1] += 1
                    target = table[slot]
                moves[0, count], moves[1, count], moves[2, count] = source, target, kind
                rates[count] = rate
                count += 1
                # The next combination, as an odometer turns.
                for part in range(high - 1, low - 1, -1):
                    work[_TAKEN, part] += 1
                    if work[_TAKEN, part] < work[_END, part]:
                        break
                    work[_TAKEN, part] = parts[part]
        tally[0], tally[2] = source + 1, count
    return FINISHED, 0, 0.0
