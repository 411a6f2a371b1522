import json
import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import closedform
import markovclt as mc
from markovclt import queues
from markovclt.cli.main import main
from validation import independent_replications, validate
from validation.checks import builder_checks, claims
from validation.checks.report import Validation, Verdict, judge
from validation.checks.running import CHECKS


def judged(*listed, confidence=0.99):
    return Validation("quick", 0, confidence, *judge({"case": listed}, confidence))


def normal_data(count, seed=0):
    x, y = np.random.default_rng(seed).standard_normal((2, count))
    return independent_replications({"x": x, "y": x + y})


def test_every_closed_form_and_builder_has_a_check():
    named = set(re.findall(r"\w+\.\w+", " ".join(CHECKS)))
    # These hold results, prove claims, or are a distribution: they give no value to simulate.
    others = {"DelayEstimators", "Derivation", "Formulas", "Verdict", "Deterministic"}
    # It needs Ciw, which is optional. Its own tests compare it with Ciw's runs.
    others.add("from_ciw")
    others |= {name for name in closedform.__all__ if "verif" in name.lower()}
    for prefix, package in {"closedform": closedform, "queues": queues}.items():
        assert {f"{prefix}.{name}" for name in set(package.__all__) - others} <= named


@pytest.mark.slow
def test_family_wise_error_rate():
    """At 80%, a family of true claims should fail at most one time in five."""
    failures = 0
    for seed in range(300):
        data = normal_data(300, seed)
        true = [claims.mean(data, "x", 0), claims.variance(data, "y", 2)]
        true.append(claims.covariance(data, "x", "y", 1))
        true.append(claims.coverage(np.random.default_rng(~seed % 1000).random(500) < 0.95, "c"))
        failures += not all(verdict.agrees for verdict in judged(*true, confidence=0.8).checks)
    assert 15 < failures < 60 + 4 * np.sqrt(300 * 0.2 * 0.8)


def test_each_kind_of_wrong_claim_fails():
    data = normal_data(8000)
    wrong = [
        claims.mean(data, "x", 0.1),
        claims.variance(data, "y", 2.4),
        claims.variance(data, "y", 1.6),
        claims.covariance(data, "x", "y", -1),
        claims.coverage(np.arange(8000) % 10 > 0, "coverage"),
        claims.mean(data, "x", float("nan")),
    ]
    assert len(judged(*wrong).failures()) == len(wrong)


def test_lack_of_power_fails():
    assert "too loosely" in judged(claims.variance(normal_data(50), "x", 1)).failures()[0]
    true = claims.mean(normal_data(50), "x", 0)
    assert "was not rejected" in judged(true, true.misstated("close", 0.001)).failures()[0]


@pytest.mark.parametrize(
    ("exact", "low", "high", "resolution", "outcome"),
    [
        (2, 1.9, 2.2, 0.1, "confirmed"),
        (-2.2, -2.3, -2, 0.1, "confirmed"),
        (2, 1.6, 2.1, 0.25, "inconclusive"),
        (-2, -2.5, -1.9, 0.25, "inconclusive"),
        (0.005, -0.02, 0.03, np.inf, "inconclusive"),
        (0, -1e-9, 1e-9, np.inf, "inconclusive"),
        (0, 0, 0, np.inf, "inconclusive"),
        (2, -np.inf, np.inf, np.inf, "inconclusive"),
        (2, np.nan, np.nan, np.inf, "disagrees"),
        (np.nan, 1, 2, np.inf, "disagrees"),
        (2, 2.1, 2.2, 0.1, "disagrees"),
    ],
)
def test_only_a_comparison_that_could_have_failed_passes(exact, low, high, resolution, outcome):
    for kind in ("mean", "variance", "covariance"):
        verdict = Verdict("case", "x", kind, exact, (low + high) / 2, low, high)
        result = Validation("quick", 0, 0.99, (verdict,), ())
        assert (verdict.resolution, verdict.outcome) == (pytest.approx(resolution), outcome)
        assert result.passed == (outcome == "confirmed")
        assert (outcome if result.passed else outcome.upper()) in str(result)


def test_an_undefined_formula_is_not_refuted():
    true = claims.variance(normal_data(8000), "x", 1)
    assert judged(true, true.misstated("wrong", 2)).passed
    assert not judged(true, true.misstated("undefined", np.nan)).passed


def test_a_selection_without_exact_values_does_not_pass():
    assert "nothing was validated" in judged().failures()[0]


@pytest.mark.slow
def test_every_exact_value_is_rejected_once_it_is_made_wrong():
    result = validate()
    assert result.failures() == []
    assert {verdict.case for verdict in result.checks} == set(CHECKS)
    assert [verdict.rejected for verdict in result.refutations] == [True] * 3
    for factor in (-1, 0, 0.8, 1 / 1.2, 1.2):
        wrong = tuple(replace(v, exact=factor * v.exact) for v in result.checks)
        assert [v for v in wrong if not v.rejected] == []
        assert len(replace(result, checks=wrong).failures()) == len(wrong)


@pytest.mark.parametrize(
    "factor", [0.8, *(pytest.param(factor, marks=pytest.mark.slow) for factor in (-1, 1.2))]
)
def test_a_solver_with_wrong_covariances_is_caught(monkeypatch, factor):
    """On the MMPP queue, with its means and variances left right."""
    joint_law = claims.joint_law

    def distorted(run, names, means, matrix, aliases):
        return joint_law(
            run, names, means, np.where(np.eye(len(names)), 1, factor) * matrix, aliases
        )

    monkeypatch.setattr(claims, "joint_law", distorted)
    checks = validate(only="mmpp").checks
    assert [v.rejected for v in checks] == [v.kind == "covariance" for v in checks]
    assert sum(v.rejected for v in checks) == 7


def test_a_wrong_builder_is_caught(monkeypatch):
    """Its own rules would agree with it, so this needs the second description."""
    tandem = queues.tandem
    monkeypatch.setattr(
        builder_checks.queues,
        "tandem",
        lambda *rates, capacities, servers: tandem(*rates, capacities=capacities),
    )
    result = CliRunner().invoke(main, "validate --only tandem --workers 1")
    assert result.exit_code == 1
    assert "mean of number disagrees" in " ".join(result.stdout.split())


def test_command(tmp_path):
    page = tmp_path / "page.md"
    line = ["validate", "--only", "TANDEM", "--workers", "1", "--json", "--output", str(page)]
    result = CliRunner().invoke(main, line)
    data = json.loads(result.stdout)
    assert (result.exit_code, data["passed"]) == (0, True)
    assert {check["kind"] for check in data["checks"]} == {
        "mean",
        "variance",
        "covariance",
        "coverage",
    }
    assert all(0 < check["resolution"] < 0.2 for check in data["checks"])
    assert "| queues.tandem | 4 | 4 | 3 | 1 | 0 | 0 |" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize("options", [{"level": "deep"}, {"only": "Table"}, {"confidence": 1}])
def test_bad_arguments(options):
    with pytest.raises(mc.InputError):
        validate(**options)
