import json
import math
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

import closedform as cf
from closedform.catalogue import running
from closedform.catalogue.entries import estimate, formula, of, rounded
from markovclt.cli.main import main

PAGE = Path(__file__).parents[2] / "docs" / "misprints.md"


@pytest.fixture(scope="module")
def catalogue():
    return cf.verify_published()


def page_row(finding):
    cells = [finding.place, finding.quantity, f"`{finding.printed}`", f"`{finding.derived}`"]
    return f"| {' | '.join([*cells, finding.evidence])} |"


@pytest.mark.slow
def test_every_verdict_is_the_recorded_one(catalogue):
    assert catalogue.surprises == []


@pytest.mark.slow
def test_the_page_lists_exactly_the_misprints_under_their_papers(catalogue):
    listed, source = [], None
    for line in PAGE.read_text(encoding="utf-8").splitlines():
        source = line.removeprefix("## ") if line.startswith("## ") else source
        if source in running.PAPERS and line.startswith("| ") and "`" in line:
            listed.append((source, line))
    assert listed == [(finding.source, page_row(finding)) for finding in catalogue.refuted]


@pytest.mark.parametrize("source", list(running.PAPERS)[:3])
def test_the_formulas_of_the_shorter_papers(source):
    findings = running.check_paper(source, running.PAPERS[source])
    assert [f.status == "refuted" for f in findings] == [f.misprint for f in findings]


@pytest.mark.parametrize(("misprint", "status"), [(True, 0), (False, 1)])
def test_the_verdict_comes_from_the_derivation_and_not_from_the_record(
    monkeypatch, misprint, status
):
    wrong = formula("(5)", "σ_v²", "2*rho*(3 + rho)/(1 - rho)^4", of(cf.mm1_workload, "sigma_v2"))
    monkeypatch.setattr(running, "PAPERS", {"A paper": [replace(wrong, misprint=misprint)]})
    result = CliRunner().invoke(main, ["verify", "--published", "--json"])
    assert result.exit_code == status
    assert [finding["status"] for finding in json.loads(result.stdout)["findings"]] == ["refuted"]


@pytest.mark.parametrize(
    ("entry", "status"),
    [
        (estimate("1", "x", "0.3", lambda: math.nan, 0.1), "undecided"),
        (rounded("1", "x", "0.3", lambda: math.nan), "undecided"),
        (estimate("1", "x", "0.001", lambda: -0.001, 0.1, relative=True), "refuted"),
        (estimate("1", "x", "0.001", lambda: 0.0, 0.1, relative=True), "refuted"),
        (rounded("1", "x", "3e-6", lambda: 0.5), "refuted"),
        (rounded("1", "x", "1.2e3", lambda: 1230), "consistent"),
        (formula("1", "x", "rho/(1 - rho) * (rho != 1/2)", of(cf.mm1_workload, "mean")), "refuted"),
    ],
)
def test_no_entry_passes_by_skipping_its_test(entry, status):
    assert entry.check().status == status
