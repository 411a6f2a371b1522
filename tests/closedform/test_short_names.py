"""Claims written in rho, and the nested sum that SymPy's doit() gets wrong."""

import pytest

import closedform as cf
import markovclt as mc


def test_a_claim_in_rho_must_hold_for_every_service_rate():
    claim = "2 * rho * (1 + rho) / (1 - rho)^4"
    assert cf.verify("M/M/1", "number", variance=f"{claim} / mu").status == "proved"
    assert cf.verify("M/M/1", "number", variance=claim).status == "refuted"
    with pytest.raises(mc.InputError, match="'rh', which is no parameter"):
        cf.verify("M/M/1", "number", mean="rh")


def test_a_claim_in_rho_that_runs_out_of_time_is_undecided():
    verdict = cf.verify("M/M/1/K", "blocking", mean="rho^K", time_limit=1e-3)
    assert verdict.status == "undecided"


@pytest.mark.slow
def test_a_finite_population_is_evaluated_rightly_and_warns_of_doit():
    model = mc.queues.finite_source(1, 2)
    derived = cf.derive(model, ["number"], symbols="lam, N, s")
    assert any("doit()" in note for note in derived.notes)
    assert float(derived.at(N=2, s=1).at(lam=1).variance["number"]) == pytest.approx(4 / 5)
    assert not any("doit()" in note for note in cf.derive("M/M/s", ["number"]).notes)
