"""Run the checks."""

from __future__ import annotations

from concurrent.futures import Executor

from markovclt._internal.support import progress, tail, whole
from markovclt.errors import InputError, brief, listing
from validation.checks import (
    builder_checks,
    chain_checks,
    delay_checks,
    loss_checks,
    network_checks,
    service_level_checks,
    waiting_checks,
)
from validation.checks.bench import Bench
from validation.checks.cells import Reproduction
from validation.checks.claims import Check, Claim
from validation.checks.delay_tables import DelayTables
from validation.checks.loss_tables import LossTables
from validation.checks.report import Validation, judge
from validation.simulators.replication import seed_sequence

CHECKS: dict[str, Check] = {
    **chain_checks.CHECKS,
    **builder_checks.CHECKS,
    **network_checks.CHECKS,
    **service_level_checks.CHECKS,
    **waiting_checks.CHECKS,
    **loss_checks.CHECKS,
    **delay_checks.CHECKS,
}
_STRETCH = {"quick": 1, "full": 2}


def validate(
    level: str = "quick",
    *,
    only: str = "",
    confidence: float = 0.99,
    seed: int = 0,
    executor: Executor | None = None,
) -> Validation:
    """Test the solvers, the closed forms and the ready-made queues against simulation.

    Parameters
    ----------
    level
        "quick", or "full", which doubles the runs and reproduces the papers' tables.
    only
        Run just the checks and tables whose title holds this text.
    confidence
        The chance that all the intervals hold their exact values together.
    """
    if level not in _STRETCH:
        raise InputError(f"The level must be 'quick' or 'full'; got {brief(level)}.")
    tail(confidence)
    root = seed_sequence(whole(seed, "The seed"))
    papers = (LossTables(Bench(root, executor)), DelayTables(Bench(root, executor)))
    tables = {k: v for paper in papers for k, v in paper.tables().items() if level == "full"}
    titles = [title for title in (*CHECKS, *tables) if only.casefold() in title.casefold()]
    if not titles:
        known = listing([*CHECKS, *tables], 100)
        raise InputError(f"No title at the {level} level holds {brief(only)}. They are: {known}.")
    bench = Bench(root, executor, _STRETCH[level])
    claims: dict[str, list[Claim]] = {}
    reproduced = []
    with progress("Validating", len(titles)) as report:
        for done, title in enumerate(titles):
            if title in CHECKS:
                claims[title] = list(CHECKS[title](bench.named(title)))
            else:
                reproduced.append(Reproduction(title, *tables[title]()))
            report(done + 1)
    claims |= {f"The runs for {paper.AUTHORS}'s tables": paper.claims for paper in papers}
    return Validation(level, int(seed), confidence, *judge(claims, confidence), tuple(reproduced))
