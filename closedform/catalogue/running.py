"""Check every entry of the catalogue."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from closedform.catalogue import (
    glynn_melamed_whitt,
    glynn_whitt,
    glynn_whitt_costs,
    ibrahim_whitt,
    srikant_whitt,
)
from closedform.catalogue.entries import Entry
from closedform.comparison import REFUTED, UNDECIDED
from closedform.limits import TIME_LIMIT, limited
from markovclt._internal.support import FORMAT_VERSION, Block, Report, Table

PAPERS: dict[str, list[Entry]] = {
    paper.SOURCE: paper.ENTRIES
    for paper in (glynn_melamed_whitt, glynn_whitt, glynn_whitt_costs, srikant_whitt, ibrahim_whitt)
}


@dataclass(frozen=True)
class Finding:
    """`status` is what the check found; `misprint` is what the catalogue records."""

    source: str
    place: str
    quantity: str
    printed: str
    status: str
    derived: str
    evidence: str
    misprint: bool


@dataclass(frozen=True, eq=False, repr=False)
class Catalogue(Report):
    """`findings` has every entry, `refuted` the misprints, `surprises` any unexpected verdicts."""

    findings: tuple[Finding, ...]

    @property
    def refuted(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.status == REFUTED]

    @property
    def surprises(self) -> list[Finding]:
        return [
            f for f in self.findings if (f.status == REFUTED) != f.misprint or f.status == UNDECIDED
        ]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, as `markovclt verify --published --json` prints it."""
        findings = [asdict(finding) for finding in self.findings]
        return {"format_version": FORMAT_VERSION, "findings": findings}

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for source in dict.fromkeys(finding.source for finding in self.findings):
            rows = [[f.place, f.quantity, f.status] for f in self.findings if f.source == source]
            blocks.append(Table(["place", "quantity", "verdict"], rows, title=source))
        blocks.extend(
            f"{f.source}, {f.place}: {f.quantity}. Printed: {f.printed}. Derived: {f.derived}. "
            f"Evidence: {f.evidence}."
            for f in self.refuted
        )
        counts = Counter(finding.status for finding in self.findings)
        tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
        blocks.append(f"{len(self.findings)} entries: {tally}.")
        blocks.extend(
            f"Unexpected: {f.source}, {f.place}, {f.quantity} is {f.status}."
            for f in self.surprises
        )
        return blocks


def verify_published(*, time_limit: float = TIME_LIMIT) -> Catalogue:
    """Check the formulas and figures of five papers. The limit is for each paper's formulas."""
    findings = []
    for source, entries in PAPERS.items():
        findings += check_paper(source, entries, time_limit)
    return Catalogue(tuple(findings))


def check_paper(source: str, entries: list[Entry], time_limit: float = TIME_LIMIT) -> list[Finding]:
    """Numeric chains stay in this process: their size is fixed, and they may compile a kernel."""
    formulas = limited(lambda: [None if e.numeric else e.check() for e in entries], time_limit)
    outcomes = [found or entry.check() for entry, found in zip(entries, formulas, strict=True)]
    return [
        Finding(source, e.place, e.quantity, e.printed, o.status, o.derived, o.evidence, e.misprint)
        for e, o in zip(entries, outcomes, strict=True)
    ]
