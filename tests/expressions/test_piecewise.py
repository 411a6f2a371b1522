"""Regions and enclosures, against the register machine at every point of a grid."""

import itertools
import random
from fractions import Fraction

import numpy as np
import pytest

from markovclt.expressions.constants import simplified
from markovclt.expressions.operators import OPERATORS
from markovclt.expressions.parser import parse
from markovclt.expressions.piecewise import enclose
from markovclt.expressions.polynomials import Polynomial
from markovclt.expressions.program import evaluate
from markovclt.expressions.regions import Region
from markovclt.expressions.tree import Apply, Expression, Name, Number
from markovclt.expressions.unknowns import Unsettled

X = {"a": Polynomial.variable(0), "b": Polynomial.variable(1)}


def pieces(expression, signs=(1, 1), most=200):
    """Regions that divide the orthant, each with an enclosure, or None if it has none."""
    root, pending, found = simplified(expression, {}), [Region.orthant(signs)], []
    while pending and len(found) < most:
        region = pending.pop(0)
        try:
            found.append((region, enclose(root, region, X)))
        except Unsettled as unsettled:
            pending += unsettled.parts
            most -= 1
            if not unsettled.parts:
                found.append((region, None))
    return found + [(region, None) for region in pending]


def enclosed_points(expression, signs=(1, 1)):
    """Check the pieces on a grid, and count the points at which there was something to check."""
    steps = [0, 1, 2, 3, 4, 7, 12, 31]
    grid = list(itertools.product(*([k if s > 0 else -1 - k for k in steps] for s in signs)))
    with np.errstate(all="ignore"):
        values = evaluate(expression, dict(zip(X, np.array(grid).T, strict=True)), {}, len(grid))
    found, checked = pieces(expression, signs), 0
    for point, value in zip(grid, values, strict=True):
        (enclosure,) = [enclosure for region, enclosure in found if point in region]
        if enclosure is None or not np.isfinite(value):
            continue
        value, slack = Fraction(value), Fraction(1 + abs(value)) / 10**9
        assert enclosure.low is None or enclosure.low.at(point) <= value + slack
        assert enclosure.high is None or enclosure.high.at(point) >= value - slack
        if enclosure.ratio:
            top, bottom = (side.at(point) for side in enclosure.ratio)
            assert bottom > 0 and abs(Fraction(top) / bottom - value) <= slack
        checked += 1
    return checked


def random_tree(rng, depth):
    if depth == 0 or rng.random() < 0.1:
        return rng.choice([Name("a"), Name("b"), Number(Fraction(rng.randint(0, 12), 2))])
    name = rng.choice([*OPERATORS, *"++--**//"])
    return Apply(name, tuple(random_tree(rng, depth - 1) for _ in range(OPERATORS[name].arity)))


@pytest.mark.parametrize("seed", range(3))
def test_random_expressions_stay_within_their_enclosures(seed):
    rng, checked = random.Random(seed), 0
    for _ in range(25):
        signs = rng.choices([1, 1, -1], k=2)
        checked += enclosed_points(Expression(random_tree(rng, 3), "random"), signs)
    assert checked > 500


@pytest.mark.parametrize(
    "text",
    [
        "min(a, 10) * (b > 0)",
        "3 * a < 7 * b + 2",
        "a + b <= 9",
        "abs(a - b) if a else max(b - 1, 0)",
        "a * b > 20",
        "a^2 - 7 * a + 10 < 0",
        "floor(a / 3) + mod(a + b, 2)",
        "1 / a if a > 0 and a < 4 else 0",
        "a * 0.3333333333333333 == 1",
        "a * 0.3333333333333333 < 4",
    ],
)
def test_comparisons_and_roundings_are_settled(text):
    assert enclosed_points(parse(text)) == 64
    if "1 / a" not in text:
        assert all(enclosure.exact is not None for _, enclosure in pieces(parse(text)))


@pytest.mark.parametrize(
    "text",
    [
        "5 * a^4 / (45^4 + a^4)",
        "5 * a^2.5 / (9 + a^2.5)",
        "5 / (1 + (a / 3)^2.5)",
        "5 * exp(a - b) / (1 + exp(a - b)) if a > b else 0",
        "5 * exp(-a / 3)",
        "5 * 0.5^a",
        "5 * a / (a + b) if a else 0",
    ],
)
def test_saturating_functions_come_out_bounded(text):
    assert enclosed_points(parse(text)) == 64
    for region, enclosure in pieces(parse(text)):
        assert region.span(enclosure.low)[0] >= 0 and region.span(enclosure.high)[1] < 5.001
