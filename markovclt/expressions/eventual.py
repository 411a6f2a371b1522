"""The polynomial that an expression becomes when one of its variables grows.

The variable takes the values start + k × step for k = 0, 1, 2, ..., and the others stay fixed. Many
such rays are followed at once. Every comparison of polynomials is settled from some k on, and so
is every min, max and condition. A floor of a polynomial is one too, if the step makes all its
coefficients but the first whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from markovclt._support.arrays import EPSILON, Floats, Mask
from markovclt.expressions.constants import Constant, require_names, simplified, to_float
from markovclt.expressions.machine import OPCODES, evaluate_rows
from markovclt.expressions.operators import COMPARISONS, BackEnd
from markovclt.expressions.program import STEPS_PER_LINE
from markovclt.expressions.tree import Expression, Name, Node, Number, fold

_HIGHEST_DEGREE = 8
_LONGEST_PERIOD = 1000
_CLEARLY_APART = 1e-11  # relative; the machine takes values that are closer than 1e-12 as equal


class Eventual(NamedTuple):
    """On each ray the value is Σ coefficients[d] kᵈ, from k = `onset` on.

    The onset is infinite where the value is undefined, or not known to become a polynomial. It may
    become one if the step is `period` times as long.
    """

    coefficients: Floats
    onset: Floats
    period: int = 1

    @property
    def varies(self) -> Mask:
        return np.asarray(self.coefficients[1:].any(axis=0))


def eventual_form(
    expression: Expression,
    starts: Mapping[str, np.ndarray],
    variable: str,
    step: int,
    constants: Mapping[str, Constant],
) -> Eventual:
    """`starts` has a column for each variable, with an entry for each ray."""
    require_names(expression, {**starts, **constants})
    count = len(starts[variable])

    def leaf(node: Node) -> Eventual:
        if isinstance(node, Number):
            return _made(np.full((1, count), to_float(node.value)))
        assert isinstance(node, Name)
        growth = [np.full(count, step)] if node.name == variable else []
        return _made(np.array([starts[node.name], *growth], dtype=float))

    def apply(operator: str, parts: list[Eventual]) -> Eventual:
        form = _RULES[operator](*parts)
        return form._replace(period=math.lcm(form.period, *(part.period for part in parts)))

    known = {name: value for name, value in constants.items() if name not in starts}
    with np.errstate(all="ignore"):
        return fold(simplified(expression, known), leaf, apply)


def padded(coefficients: Floats, terms: int) -> Floats:
    """The same polynomials, with zeros for the higher powers."""
    longer = np.zeros((terms, *coefficients.shape[1:]))
    longer[: len(coefficients)] = coefficients
    return longer


def _made(coefficients: Floats, *onsets: Floats, unknown: Mask | np.bool_ = np.False_) -> Eventual:
    unknown = unknown | ~np.isfinite(coefficients).all(axis=0)
    onset = np.where(unknown | coefficients[_HIGHEST_DEGREE + 1 :].any(axis=0), np.inf, 0.0)
    for other in onsets:
        onset = np.maximum(onset, other)
    coefficients = np.where(onset < np.inf, coefficients, 0.0)
    while len(coefficients) > 1 and not coefficients[-1].any():
        coefficients = coefficients[:-1]
    return Eventual(coefficients, onset)


def _aligned(a: Eventual, b: Eventual) -> tuple[Floats, Floats]:
    terms = max(len(a.coefficients), len(b.coefficients))
    return padded(a.coefficients, terms), padded(b.coefficients, terms)


def _by_machine(operator: str, *arguments: Floats) -> Floats:
    """The operation on plain numbers, with the machine's own view of rounding."""
    inputs = np.array((arguments * 3)[:3])
    alike = (inputs == inputs[:, :1]).all()
    out = np.empty(1 if alike else inputs.shape[1])
    code = np.array([[OPCODES[operator], 0, 1, 2, 3, 0]], np.int32)
    spans = np.array([[0, 1, 3]], np.int32)
    evaluate_rows.sized(len(out) * STEPS_PER_LINE)(code, spans, np.zeros(4), inputs, out)
    return np.broadcast_to(out, (1, inputs.shape[1]))


def _of_constants(operator: str, *parts: Eventual) -> Eventual:
    values = _by_machine(operator, *(part.coefficients[0] for part in parts))
    varies = np.any([part.varies for part in parts], axis=0)
    return _made(values, *(part.onset for part in parts), unknown=varies)


def _negative(a: Eventual) -> Eventual:
    return a._replace(coefficients=-a.coefficients)


def _sum(a: Eventual, b: Eventual) -> Eventual:
    x, y = _aligned(a, b)
    return _made(np.where(np.abs(x + y) < 4e-16 * np.abs(x), 0.0, x + y), a.onset, b.onset)


def _product(a: Eventual, b: Eventual) -> Eventual:
    x, y = a.coefficients, b.coefficients
    total = np.zeros((len(x) + len(y) - 1, x.shape[1]))
    for power, row in enumerate(x):
        total[power : power + len(y)] += row * y
    return _made(total, a.onset, b.onset)


def _quotient(a: Eventual, b: Eventual) -> Eventual:
    return _made(a.coefficients / b.coefficients[0], a.onset, b.onset, unknown=b.varies)


def _power(a: Eventual, b: Eventual) -> Eventual:
    result, exponent = _of_constants("**", a, b), b.coefficients[0]
    polynomial = a.varies & ~b.varies
    power = _made(np.ones((1, len(exponent))), a.onset, b.onset)
    for degree in range(int(min(exponent[polynomial].max(initial=-1), _HIGHEST_DEGREE)) + 1):
        result = _where(polynomial & (exponent == degree), power, result)
        power = _product(power, a)
    return result


def _where(mask: Mask, a: Eventual, b: Eventual, *onsets: Floats) -> Eventual:
    return _made(np.where(mask, *_aligned(a, b)), np.where(mask, a.onset, b.onset), *onsets)


def _compare(operator: str, a: Eventual, b: Eventual) -> Eventual:
    constant = ~(a.varies | b.varies)
    if constant.all():
        return _of_constants(operator, a, b)
    difference = _sum(a, _negative(b))
    gap, first, second = difference.coefficients, a.coefficients[0], b.coefficients[0]
    powers = np.arange(len(gap))[:, None]
    degree = (powers * (gap != 0)).max(axis=0)
    leading = gap[degree, np.arange(len(degree))]
    # No root is beyond twice the largest of these radii (Kioustelidis, 1986).
    against = -gap / leading
    against[0] += _CLEARLY_APART * np.maximum(np.abs(first), np.abs(second)) / np.abs(leading)
    opposed = (powers < degree) & ((against > 0) | ((powers == 0) & (against == 0)))
    radius = np.where(opposed, against ** (1 / (degree - powers)), -1.0).max(axis=0)
    onset = np.floor(np.minimum(degree, 2) * radius) + 1
    # A small constant gap between growing values is lost in their rounding, sooner or later.
    blurred = ~constant & (degree == 0) & (leading != 0) & (np.abs(leading) < 1e-6)
    values = _by_machine(
        operator, np.where(constant, first, np.sign(leading)), np.where(constant, second, 0.0)
    )
    return _made(values, difference.onset, np.where(degree > 0, onset, 0.0), unknown=blurred)


def _zero(like: Eventual) -> Eventual:
    return Eventual(np.zeros((1, len(like.onset))), np.zeros(len(like.onset)))


def _truth(a: Eventual) -> Eventual:
    if len(a.coefficients) == 1:
        return a._replace(coefficients=(a.coefficients != 0).astype(float))
    return _compare("!=", a, _zero(a))


def _choice(test: Eventual, then: Eventual, otherwise: Eventual) -> Eventual:
    truth = _truth(test)
    return _where(truth.coefficients[0] != 0, then, otherwise, truth.onset)


def _extreme(operator: str, comparison: str, a: Eventual, b: Eventual) -> Eventual:
    growing = _choice(_compare(comparison, a, b), a, b)
    return _where(a.varies | b.varies, growing, _of_constants(operator, a, b))


def _stepped(operator: str, *parts: Eventual) -> Eventual:
    """Whole multiples of powers of k pass through a rounding, and drop out of a remainder."""
    scaled = _quotient(*parts) if operator == "mod" else parts[0]
    growth = scaled.coefficients[1:]
    broken = np.abs(growth - np.rint(growth)) > 4 * EPSILON * np.abs(growth)
    first = _by_machine(operator, *(part.coefficients[0] for part in parts))
    values = first if operator == "mod" else np.vstack([first, np.rint(growth)])
    fractions = [Fraction(x).limit_denominator(_LONGEST_PERIOD) for x in set(growth[broken])]
    form = _made(values, scaled.onset, unknown=broken.any(axis=0))
    return form._replace(period=math.lcm(*(fraction.denominator for fraction in fractions)))


_RULES = BackEnd[Callable[..., Eventual]](
    {
        "+": _sum,
        "-": lambda a, b: _sum(a, _negative(b)),
        "neg": _negative,
        "*": _product,
        "/": _quotient,
        "**": _power,
        "if": _choice,
        "and": lambda a, b: _choice(a, _truth(b), _zero(a)),
        "or": lambda a, b: _choice(a, _truth(a), _truth(b)),
        "not": lambda a: _of_constants("not", _truth(a)),
        "min": partial(_extreme, "min", "<"),
        "max": partial(_extreme, "max", ">"),
        "abs": lambda a: _extreme("max", ">", a, _negative(a)),
        **{name: partial(_compare, name) for name in COMPARISONS},
        **{name: partial(_stepped, name) for name in ("floor", "ceil", "round", "mod")},
        **{name: partial(_of_constants, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    }
)
