import json
import re

import numpy as np
import pytest
from click.testing import CliRunner

import closedform
import markovclt as mc
from markovclt import queues
from markovclt.cli.main import main
from validation import independent_replications, validate
from validation.checks import builder_checks, claims
from validation.checks.report import Validation, judge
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


@pytest.mark.slow
@pytest.mark.parametrize("title", ["3-cycle", "mm1_workload", "H2/M/2"])
def test_misprinted_formulas_are_rejected(title):
    result = validate(only=title)
    assert result.passed
    assert [verdict.agrees for verdict in result.refutations] == [False]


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
    assert "| queues.tandem | 4 | 4 | 3 | 1 | 0 |" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize("options", [{"level": "deep"}, {"only": "Table"}, {"confidence": 1}])
def test_bad_arguments(options):
    with pytest.raises(mc.InputError):
        validate(**options)
