"""Eventual polynomials, against the machine's values from their onset on."""

import numpy as np
import pytest

from markovclt.expressions.eventual import eventual_form
from markovclt.expressions.parser import parse
from markovclt.expressions.program import evaluate

STARTS = {"n": np.array([0, 1, 2, 7]), "u": np.array([0, 1, 2, 3])}


def checked_form(text, step):
    expression = parse(text)
    form = eventual_form(expression, STARTS, "n", step, {})
    for ray in np.flatnonzero(form.onset < 1e6):
        k = form.onset[ray] + np.array([0, 1, 2, 3, 10, 101])
        columns = {"n": STARTS["n"][ray] + step * k, "u": np.full(len(k), STARTS["u"][ray])}
        size = np.polyval(np.abs(form.coefficients[::-1, ray]), k)
        gap = evaluate(expression, columns, {}, len(k)) - np.polyval(
            form.coefficients[::-1, ray], k
        )
        assert (np.abs(gap) <= 1e-9 * (1 + size)).all(), text
    return form


@pytest.mark.parametrize(
    "text",
    [
        "min(n, 50) * exp(u)",
        "0.1 * n <= 0.3",
        "0.1 * 3 * n == 0.3 * n",
        "abs(n - 1000) < 5",
        "(n - 20) * (n - 90) < 0",
        "max(n - 3, 0)**u",
        "1 if n > 4 else 1 / (n - 9)",
        "n < 6 and sqrt(n)",
        "sqrt(min(n, 9))",
    ],
)
def test_expressions_that_settle(text):
    assert (checked_form(text, 1).onset < 1100).all()


def test_a_floor_asks_for_a_longer_step():
    text = "floor(n / 3) + mod(n, 2) + round(0.2 * n)"
    assert checked_form(text, 1).period == 30
    assert not checked_form(text, 30).onset.any()


@pytest.mark.parametrize("text", ["1 / n", "2**n", "n**0.5", "mod(7, n)", "n + 1e-9 > n", "0 / 0"])
def test_expressions_that_do_not(text):
    assert (checked_form(text, 1).onset == np.inf).all()


def random_text(rng, depth):
    if depth == 0:
        return rng.choice(["n", "n", "n", "u", "2", "3", "0.5", "0.1", "17", "0"])
    forms = [
        *(f"({{}}) {sign} ({{}})" for sign in ("+", "-", "*", "/", "<", ">=", "==", "and", "or")),
        *("min({}, {})", "max({}, {})", "({}) if ({}) else ({})", "mod({}, 3)", "({})**2"),
        *("abs({})", "floor({})", "ceil({})", "round({})", "not ({})", "-({})", "sqrt({})"),
    ]
    return rng.choice(forms).format(*(random_text(rng, rng.integers(depth)) for _ in range(3)))


def test_random_expressions():
    rng = np.random.default_rng(0)
    forms = [checked_form(random_text(rng, 4), int(rng.choice([1, -1, 30]))) for _ in range(200)]
    assert np.mean([form.onset < np.inf for form in forms]) > 0.6
