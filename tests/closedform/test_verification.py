import pytest
import sympy

import closedform as cf
import markovclt as mc
from closedform.algebra import printing
from closedform.measure_claims import MeasureCheck
from tests.closedform.helpers import example, queue

ONE_SERVER = example("erlang_loss", s=1)
MM1 = queue(top='unbounded = ["n"]', lam=0.5, mu=1, rho="lam / mu")


def test_a_true_claim_is_proved():
    verdict = cf.verify(ONE_SERVER, "natural", variance="mu / (lam^2 + 2*lam*mu + mu^2)")
    assert (verdict.status, bool(verdict), verdict.difference) == ("proved", True, 0)
    assert verdict.fixed == {"s": 1}


def test_a_claim_that_is_true_only_at_the_values_in_the_file_is_refuted():
    verdict = cf.verify(ONE_SERVER, "natural", variance="mu / (lam + mu)^2 + (lam - 140) / 10^6")
    assert not verdict
    assert verdict.difference.equals(sympy.S("(lam - 140) / 10**6"))
    found = verdict.counterexample
    there = ONE_SERVER.with_parameters({name: str(value) for name, value in found.point.items()})
    assert found.derived == pytest.approx(there.solve().variance["natural"])
    assert found.claimed != pytest.approx(found.derived)


def test_a_defined_parameter_in_the_claim_frees_those_behind_it():
    assert cf.verify(MM1, "L", variance="2*rho*(1 + rho) / (mu*(1 - rho)^4)")
    refuted = cf.verify(MM1, "L", variance="2*rho*(1 + rho) / (1 - rho)^4")
    assert refuted.counterexample.point["lam"] < refuted.counterexample.point["mu"] != 1
    assert cf.verify(MM1, "L", variance="2*rho*(1 + rho) / (1 - rho)^4", symbols="lam")


def test_parameters_that_shape_the_model_keep_their_values():
    claim = "(1 - lam) * lam^K / (1 - lam^(K + 1))"
    verdict = cf.verify(example("mm1k", K=3), "blocking", mean=claim)
    assert verdict
    assert "for mu = 1, K = 3" in repr(verdict)
    with pytest.raises(mc.InputError, match="K decides"):
        cf.verify("M/E2/1/K", "blocking", mean=claim, symbols="lam, K")


@pytest.mark.slow
def test_roots_and_logarithms():
    assert cf.verify(ONE_SERVER, "sqrt(natural)", mean="sqrt(lam) / sqrt(lam + mu)")
    assert cf.verify(ONE_SERVER, "log(natural)", mean="log(lam) - log(lam + mu)")
    assert cf.verify(ONE_SERVER, "log(natural)", mean="log(lam)").status == "refuted"


def test_a_claim_that_fails_only_far_away_is_refuted():
    verdict = cf.verify(ONE_SERVER, "natural", mean="lam / (lam + mu) + max(lam - 10^9, 0)")
    assert verdict.counterexample.point["lam"] > 10**9


def test_a_tiny_difference_is_found():
    verdict = cf.verify(example("erlang_loss", s=2, lam=2), "natural", variance="0.168 + 1e-60")
    assert "differ beyond these digits" in str(verdict.counterexample)


def test_derived_text_and_sympy_expressions_are_accepted_as_claims():
    model = queue("lambda", "S", guard="n < 2", **{"lambda": 1, "S": 2})
    variance = cf.derive(model, symbols="lambda, S").variance["L"]
    assert cf.verify(model, "L", variance=printing.text(variance))
    assert cf.verify(model, "L", variance=variance)


def test_claims_about_a_symbolic_chain():
    a, b = sympy.symbols("a b", positive=True)
    chain = cf.Chain.from_generator([[-a, a], [b, -b]])
    assert cf.verify(chain, mc.time_average([0, 1]), variance="2*a*b / (a + b)^3")


def test_without_a_formula_exact_values_can_still_refute(monkeypatch):
    def too_large(self, symbols):
        raise mc.LimitError("Too large.")

    monkeypatch.setattr(MeasureCheck, "prove", too_large)
    assert cf.verify(ONE_SERVER, "natural", mean="lam / mu").status == "refuted"
    verdict = cf.verify(ONE_SERVER, "natural", mean="lam / (lam + mu)")
    assert verdict.status == "undecided"
    assert verdict.notes == ("Too large.", "Exact values at 3 point(s) did not refute it.")


@pytest.mark.slow
def test_a_claim_that_explodes_is_stopped():
    verdict = cf.verify(ONE_SERVER, "natural", mean="(lam + mu + 1)^900000", time_limit=0.3)
    assert verdict.status != "proved"


@pytest.mark.parametrize(
    ("measure", "claims", "message"),
    [
        ("natural", {}, "one claim"),
        ("natural", {"mean": 1, "variance": 1}, "one claim"),
        ("naturel", {"mean": 1}, "Did you mean 'natural'"),
        ("natural", {"mean": "lamb"}, "Did you mean 'lam'"),
        ("natural", {"mean": "open('x')"}, "not a function"),
        ("natural", {"mean": "1 / (lam - lam)"}, "division by zero"),
        ("natural", {"mean": "(1 if lam > mu else 1/0) < 2"}, "undefined in one of its branches"),
        ("natural", {"mean": "1 / ((lam + 1)^2 - lam^2 - 2*lam - 1)"}, "identically zero"),
    ],
)
def test_bad_claims_are_refused(measure, claims, message):
    with pytest.raises(mc.InputError, match=message):
        cf.verify(ONE_SERVER, measure, **claims)


def test_symbols_may_be_given_by_an_iterator():
    model = mc.queues.erlang_b(1, 1).with_measures({"busy": "time_average(n)"})
    right_only_here = "lam / 2"
    assert not cf.verify(model, measure="busy", mean=right_only_here, symbols=iter(["lam"]))
