"""The stationary distribution and Poisson solutions: as formulas in n, and as claims."""

import json

import numpy as np
import pytest
import sympy
from click.testing import CliRunner

import closedform as cf
import markovclt as mc
from closedform.commands import derive, verify
from tests.closedform.helpers import INLINE, example

MM1_SOLUTION = "n * (n + 1) / (2 * (mu - lam))"
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("model", "point", "top"),
    [
        ("M/M/2", {"lam": 1}, None),
        pytest.param("M/M/inf", {"lam": 2}, None, marks=slow),
        pytest.param("M/M/s", {"lam": 1.5, "s": 3}, None, marks=slow),
        pytest.param("M/M/2+M", {"lam": 3, "theta": 0.5}, None, marks=slow),
        pytest.param("M/M/1/K", {"lam": 1, "K": 1}, 1, marks=slow),
        pytest.param("M/M/s/K", {"lam": 2, "s": 2, "K": 5}, 5, marks=slow),
    ],
)
def test_the_formulas_meet_the_equations_in_every_state(model, point, top):
    formulas, n = cf.state_formulas(model, "n^2", **INLINE), np.arange((top or 60) + 1)
    pi, b = (formulas.function(key)(n=n, **point) for key in formulas)
    servers = {"M/M/2": 2, "M/M/2+M": 2, "M/M/inf": 99, "M/M/1/K": 1}.get(model) or point["s"]
    up = np.full(len(n) - 1, float(point["lam"]))
    down = np.minimum(n, servers) + np.maximum(n - servers, 0) * point.get("theta", 0)
    assert pi.sum() == pytest.approx(1)
    np.testing.assert_allclose(pi[:-1] * up, pi[1:] * down[1:])
    drift = np.append(up * np.diff(b), 0) - down * np.append(0, np.diff(b))
    last = None if top else 20
    np.testing.assert_allclose(drift[:last], (pi @ n**2 - n**2)[:last], atol=1e-9)
    assert (b[0] if "theta" in point else pi @ b) == pytest.approx(0, abs=1e-9)


def test_the_commands():
    shown = CliRunner().invoke(derive.command, ["M/M/1", "--stationary", "--poisson=n", "--json"])
    data = json.loads(shown.stdout)
    assert (data["variable"], data["stationary"]) == ("n", "lam**n*(1 - lam)")
    arguments = ["M/M/1", "--poisson", "n", "--solution", data["poisson"]["n"]]
    assert CliRunner().invoke(verify.command, arguments).exit_code == 0
    assert CliRunner().invoke(verify.command, ["M/M/1", "--stationary", "lam^n"]).exit_code == 1


@slow
@pytest.mark.parametrize(
    ("model", "claim", "status"),
    [
        ("M/M/1", f"{MM1_SOLUTION} + lam^2", "proved"),
        ("M/M/1", f"{MM1_SOLUTION} + (mu / lam)^n", "refuted"),
        ("M/M/1", f"{MM1_SOLUTION} + (n == 0)", "refuted"),
        ("M/M/1", f"{MM1_SOLUTION} + (n == 40)", "refuted"),
        ("M/M/1", f"{MM1_SOLUTION} * n / n", "refuted"),
        ("M/M/1", f"{MM1_SOLUTION} * (n - 5) / (n - 5)", "refuted"),
        ("M/M/1/5", MM1_SOLUTION, "refuted"),
        ("M/M/1/K", MM1_SOLUTION, "refuted"),
        ("M/M/1/1", "[1, 1 + 1 / (lam + mu)]", "proved"),
    ],
)
def test_claimed_solutions(model, claim, status):
    verdict = cf.verify(model, poisson="n", solution=claim, **INLINE)
    assert verdict.status == status
    assert "opposite sign" not in str(verdict)


@slow
@pytest.mark.parametrize(("model", "claim"), [("M/M/1", MM1_SOLUTION), ("M/M/1/1", "n/(lam+mu)")])
def test_the_other_sign_convention_is_refuted_and_explained(model, claim):
    verdict = cf.verify(model, poisson="n", solution=f"-{claim}", **INLINE)
    assert verdict.status == "refuted"
    assert "opposite sign" in verdict.notes[-1]


@slow
@pytest.mark.parametrize(
    ("model", "claim", "status"),
    [
        ("M/M/inf", "exp(-lam) * lam^n / factorial(n)", "proved"),
        ("M/M/2", "(2 - lam) / (2 + lam) * (2 * (lam / 2)^n if n else 1)", "proved"),
        ("M/M/2", "(2 - lam) / (2 + lam) * 2 * (lam / 2)^n", "refuted"),
        ("M/M/1/K", "lam^n / sum(lam^k for k in 0..K)", "proved"),
        ("M/M/1/K", "(1 - lam) * lam^n / (1 - lam^(K + 1)) if lam != 1 else 1 / K", "refuted"),
        (example("tandem", K1=1, K2=1), "1 / 4", "refuted"),
    ],
)
def test_claimed_distributions(model, claim, status):
    assert cf.verify(model, stationary=claim, **INLINE).status == status


def test_claims_about_chains_with_labels():
    a, b = sympy.symbols("a b")
    chain = cf.Chain.from_generator([[-a, a], [b, -b]], states=["up", "down"])
    assert cf.verify(chain, stationary={"down": a / (a + b), "up": "b / (a + b)"}, **INLINE)
    assert not cf.verify(chain, stationary=[a / (a + b), b / (a + b)], **INLINE)
    steps = mc.Chain.from_transition_matrix([[0.5, 0.5], [0.25, 0.75]])
    assert cf.verify(steps, poisson=[0, 1], solution=[0, "4/3"], **INLINE)


@pytest.mark.parametrize(
    ("model", "claims", "message"),
    [
        ("M/M/1", {"poisson": "n"}, "Give both"),
        ("M/M/1", {"measure": "number", "stationary": 1}, "for no other"),
        ("M/M/1", {"stationary": [1, 0]}, "one formula"),
        ("M/M/1/1", {"stationary": [1, 0, 0]}, "3 entries"),
        ("M/E2/1", {"stationary": 1}, "one variable"),
    ],
)
def test_bad_claims_are_refused(model, claims, message):
    with pytest.raises(mc.InputError, match=message):
        cf.verify(model, **claims, **INLINE)
