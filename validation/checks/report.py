"""Judge a family of claims, and show the verdicts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any

from markovclt.report import Block, Report, Table
from markovclt.results import FORMAT_VERSION
from validation.checks.cells import Reproduction
from validation.checks.claims import Claim

# Rejecting a variance of 1/1.2 times the truth also rejects one of 0.8 times it.
DISTORTION = 1.2


@dataclass(frozen=True)
class Verdict:
    case: str
    quantity: str
    kind: str
    exact: float
    estimate: float
    low: float
    high: float

    @property
    def agrees(self) -> bool:
        return self.low <= self.exact <= self.high

    @property
    def sharp(self) -> bool:
        """Whether the same interval would have rejected a value 20% higher or lower."""
        return self.exact / DISTORTION < self.low and self.high < self.exact * DISTORTION


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Report):
    """The outcome of `validate`.

    Attributes
    ----------
    passed : whether every exact value agrees, and every false one was rejected
    checks : a verdict on each exact value, with case, quantity, exact, estimate, low and high
    refutations : the same for values that are known to be false
    tables : at the full level, the papers' tables beside the simulated and exact values
    """

    level: str
    seed: int
    confidence: float
    checks: tuple[Verdict, ...]
    refutations: tuple[Verdict, ...]
    tables: tuple[Reproduction, ...] = ()

    @property
    def passed(self) -> bool:
        return not self.failures()

    def failures(self) -> list[str]:
        """A sentence for each reason why the validation did not pass."""
        reasons = [(v, "disagrees with simulation") for v in self.checks if not v.agrees]
        reasons += [(v, "is false, but was not rejected") for v in self.refutations if v.agrees]
        reasons += [
            (v, "is estimated too loosely to reject an error of 20%")
            for v in self._variances()
            if v.agrees and not v.sharp
        ]
        return [f"{v.case}: {v.quantity} {reason}." for v, reason in reasons]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {
            "format_version": FORMAT_VERSION,
            "level": self.level,
            "seed": self.seed,
            "confidence": self.confidence,
            "passed": self.passed,
            "failures": self.failures(),
            "checks": [asdict(v) | {"agrees": v.agrees} for v in self.checks],
            "refutations": [asdict(v) | {"agrees": v.agrees} for v in self.refutations],
            "tables": [table.to_dict() for table in self.tables],
        }

    def summary(self) -> list[str]:
        """The outcome, in a few sentences."""
        agreeing, variances = sum(v.agrees for v in self.checks), self._variances()
        sentences = [
            f"{agreeing:,} of {len(self.checks):,} exact values agree with simulation (level "
            f"{self.level}, seed {self.seed}). The intervals hold together with "
            f"{100 * self.confidence:g}% confidence, by Bonferroni's inequality."
        ] * bool(self.checks)
        if variances:
            sentences.append(
                f"{sum(v.sharp for v in variances):,} of {len(variances):,} variances would have "
                "been rejected had they been 20% too high or too low."
            )
        return [*sentences, *self.failures(), "Passed." if self.passed else "FAILED."]

    def power_table(self) -> Table:
        rows = [
            [v.quantity, *_numbers(v), "NOT REJECTED" if v.agrees else "rejected"]
            for v in self.refutations
        ]
        return Table(["false claim", "claimed", "estimate", "from", "to", "verdict"], rows, "", 5)

    def _variances(self) -> list[Verdict]:
        return [verdict for verdict in self.checks if verdict.kind == "variance"]

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for case, verdicts in groupby(self.checks, lambda verdict: verdict.case):
            rows = [
                [v.quantity, *_numbers(v), "agrees" if v.agrees else "DISAGREES"] for v in verdicts
            ]
            header = ["quantity", "exact", "estimate", "from", "to", "verdict"]
            blocks.append(Table(header, rows, case, digits=6))
        for table in self.tables:
            blocks.extend(table.blocks(lambda text: f"{text} (!)"))
        if self.tables:
            blocks.append("Cells are published / simulated / exact; (!) marks a disagreement.")
        if self.refutations:
            blocks.append(self.power_table())
        return [*blocks, *self.summary()]


def judge(
    claims: Mapping[str, Sequence[Claim]], confidence: float
) -> tuple[tuple[Verdict, ...], tuple[Verdict, ...]]:
    """Verdicts on the true claims and on the false ones, by intervals of the same level."""
    family = sum(not claim.false for listed in claims.values() for claim in listed)
    level = 1 - (1 - confidence) / max(family, 1)
    true, false = (
        tuple(
            Verdict(case, c.quantity, c.kind, c.value, c.estimate, *c.interval(level))
            for case, listed in claims.items()
            for c in listed
            if c.false == wanted
        )
        for wanted in (False, True)
    )
    return true, false


def _numbers(verdict: Verdict) -> list[float]:
    return [verdict.exact, verdict.estimate, verdict.low, verdict.high]
