"""Claims at every size."""

import itertools
import random

import pytest
import sympy

import closedform as cf
import markovclt as mc
from closedform.algebra.inequalities import is_contradictory, linear_form
from closedform.algebra.notation import read_formula
from tests.closedform.helpers import INLINE, example

MM1K = example("mm1k")
GENERAL = "(1 - rho) * rho^K / (1 - rho^(K + 1))"
BLOCKING = f"({GENERAL} if lam != mu else 1 / (K + 1))"
QUEUEING = "a^s / factorial(s) / (1 - a / s)"


def blocking(claim):
    return cf.verify(MM1K, "blocking", mean=claim, symbols="lam, mu, K", **INLINE)


def test_a_proof_for_every_capacity():
    verdict = blocking(BLOCKING)
    assert repr(verdict).startswith("Proved: the claimed mean of 'blocking'.")
    assert "K >= 1" in verdict.to_dict()["assumptions"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "exceptions"),
    [
        (GENERAL, ["Ne(lam, mu)"]),
        ("lam^K / sum(lam^k * mu^(K - k) for k in 0..K)", []),
        ("abs(1 - rho) * rho^K / abs(1 - rho^(K + 1))", ["Ne(lam, mu)"]),
        (f"lam / (lam + mu) if K < 2 else {BLOCKING}", []),
        (f"{BLOCKING} * factorial(K - 1) * K / factorial(K)", []),
    ],
)
def test_true_claims_and_where_they_have_no_value(claim, exceptions):
    verdict = blocking(claim)
    assert verdict
    assert [str(r) for r in verdict.assumptions if isinstance(r, sympy.Ne)] == exceptions


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "holds_there"),
    [
        (f"{GENERAL} if lam != mu else 1 / K", "Eq(lam, mu)"),
        (f"{GENERAL} * (K - 2) / (K - 2)", "Eq(K, 2)"),
        (f"{GENERAL} * factorial(K - 2) * K * (K - 1) / factorial(K)", "Eq(K, 1)"),
        (f"{BLOCKING} + 0^(K - 1)", "Eq(K, 1)"),
        (f"{BLOCKING} + (lam == mu and K == 3)", "Eq(K, 3) & Eq(lam, mu)"),
        (f"{BLOCKING} + max(K - 300, 0)", "K > 300"),
        (f"{BLOCKING} * (-1)^(K + 1)", "Eq(Mod(K, 2), 0)"),
        (f"{BLOCKING} + prod(K - k for k in 1..12)", "K > 12"),
        (f"{BLOCKING} + sum(1 for k in 1..K - 2) - (K - 2)", "Eq(K, 1)"),
    ],
)
def test_a_claim_that_fails_somewhere_is_refuted_there(claim, holds_there):
    found = blocking(claim).counterexample
    assert sympy.sympify(holds_there).subs(found.point)
    there = MM1K.with_parameters({name: str(value) for name, value in found.point.items()})
    assert found.derived == pytest.approx(there.solve().mean["blocking"])


@pytest.mark.slow
def test_a_claim_that_may_lack_a_value_at_some_size_is_not_proved():
    assert not blocking(f"{GENERAL} * (2^K - 2^40) / (2^K - 2^40)")


@pytest.mark.slow
def test_erlangs_formulas():
    erlang_c = f"{QUEUEING} / (sum(a^k / factorial(k) for k in 0..s - 1) + {QUEUEING})"
    assert cf.verify("M/M/s", "delayed", mean=erlang_c, symbols="mu", **INLINE)
    assert cf.verify("M/M/s", "delayed", mean="s * B / (s - a * (1 - B))", **INLINE)
    one_term_more = erlang_c.replace("s - 1", "s")
    assert cf.verify("M/M/s", "delayed", mean=one_term_more, **INLINE).status == "refuted"
    assert cf.verify("M/M/s", "delayed", mean="lam", **INLINE).counterexample.point["s"] > 1
    busy = "sum(k * a^k / factorial(k) for k in 1..s) / sum(a^k / factorial(k) for k in 0..s)"
    assert cf.verify("M/M/s/s", "number", mean=busy, **INLINE)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["M/M/1/K", "M/M/s"])
def test_a_printed_variance_is_accepted_as_a_claim(model):
    printed = cf.derive(model, ["waiting"], **INLINE).to_dict()["variance"]["waiting"]
    assert cf.verify(model, "waiting", variance=printed, **INLINE)
    assert cf.verify(model, "waiting", variance=f"2 * {printed}", **INLINE).status == "refuted"


@pytest.mark.parametrize("text", ["factorial(open('x'))", "Sum(1)", "factorial(K).n", "(1,) * 9"])
def test_only_formulas_are_read(text):
    with pytest.raises(mc.InputError, match="not a f"):
        read_formula(text, "The claim")


def test_inequalities_are_called_contradictory_only_if_no_whole_numbers_meet_them():
    generator, (x, y), found = random.Random(0), sympy.symbols("x y"), 0
    for _ in range(40):
        rows = [[generator.randint(-3, 3) for _ in range(3)] for _ in range(4)]
        if is_contradictory(linear_form(a * x + b * y + c, strict=True) for a, b, c in rows):
            found += 1
            for i, j in itertools.product(range(-9, 10), repeat=2):
                assert not all(a * i + b * j + c > 0 for a, b, c in rows)
    assert found > 10
