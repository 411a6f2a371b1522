"""How often `check` is wrong, over many seeded trials on correct data.

`check` is tried at its default family-wise level of 1%. Its power is measured at the errors that
it reports as detectable, where it promises 80%.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import markovclt as mc
from markovclt import queues
from markovclt._support.report import Table
from markovclt.chain import data_of
from markovclt.efficiency.problem import prepare
from markovclt.models.base import solvable
from markovclt.models.starts import start_distribution
from validation.analysis.formulas import flatten, values_of
from validation.analysis.runs.checking import draws_needed
from validation.analysis.runs.experiment import Experiment
from validation.analysis.runs.significance import Comparison
from validation.simulators.chains import ChainEngine

RISK = 0.01


class Case(NamedTuple):
    model: Any
    measures: Any
    horizon: float
    replications: int
    trials: int = 2000
    start: Any = None
    simulated: Any = None  # a wrong chain that makes the runs in the model's place


def game(lose: float, discrete: bool = True) -> mc.Chain:
    """Play ends after two steps on average, and `lose` is the chance that it ends badly."""
    ends = np.array([[-0.5, (1 - lose) / 2, lose / 2], [0, 0, 0], [0, 0, 0]])
    if discrete:
        return mc.Chain.from_transition_matrix(np.eye(3) + ends)
    return mc.Chain.from_generator(ends)


def endings() -> dict[str, Case]:
    lost = {"lost": mc.time_average([0, 0, 1])}
    # After a first step, a run alternates between two states, in one of two pairs.
    rates = np.zeros((5, 5))
    rates[[0, 0, 1, 2, 3, 4], [1, 3, 2, 1, 4, 3]] = 0.97, 0.03, 1, 1, 1, 3
    pairs = mc.Chain.from_generator(rates - np.diag(rates.sum(axis=1)))
    busy = {"busy": mc.time_average([0, 0, 1, 0, 1])}
    seen = {"seen": mc.event_average([1, 2, 3, 4, 50], lambda source, target: source > 0)}
    return {
        "two endings, 5 steps": Case(game(0.2), lost, 5, 20, start=0),
        "two endings, 1e9 steps": Case(game(0.2), lost, 1e9, 25, start=0),
        "an ending in 1 run of 100": Case(game(0.01, False), lost, 50, 500, 1000, start=0),
        "an ending in 1 run of 100,000": Case(game(1e-5), lost, 50, 1000, 1000, start=0),
        "two classes, a ratio that may be 0/0": Case(pairs, seen | busy, 3, 30, start=0),
        "two classes, a ratio over long runs": Case(pairs, seen | busy, 200, 30, 1000, start=0),
    }


def cases() -> dict[str, Case]:
    queue = mc.load(Path(__file__).parents[1] / "examples" / "mm1k.toml")
    light, lighter = queue.with_parameters(lam=0.4), queue.with_parameters(lam=0.25)
    rare = {"blocking": "blocking", "full": "time_average(n == K)"}
    steady = {"net": "event_rate(admission) - event_rate(departure)", "one": "time_average(1)"}
    coin = mc.Chain.from_transition_matrix([[0.9, 0.1], [0.5, 0.5]])
    number = {"number": "time_average(n)"}
    return {
        "M/M/1/10, four measures": Case(queue, None, 500, 20),
        "the same, 1 replication": Case(queue, None, 500, 1),
        "the same, 3 replications": Case(queue, None, 500, 3),
        "two arrivals a run, so some 0/0": Case(queue, None, 2, 20),
        "short runs, 5,000 replications": Case(queue, None, 10, 5000, 300),
        "a loss in 1 run of 100": Case(light, rare, 500, 30),
        "a loss in 1 run of 10,000": Case(lighter, rare, 500, 100, 1000),
        "no asymptotic variance": Case(queue, steady, 200, 20),
        "discrete time, 5 steps": Case(coin, {"down": mc.time_average([0, 1])}, 5, 10),
        "M/M/1 at load 0.9, unbounded": Case(queues.mmsk(0.9), number, 1000, 10),
        "long runs, from pieces": Case(queue, None, 25_000, 3, 600),
        **endings(),
    }


def error_rates(case: Case, seed: int = 0) -> dict[str, float]:
    """The share of trials that fail: correct ones, and ones with the first measure made wrong."""
    measures = solvable(case.model).chosen_measures(case.measures)
    experiment = Experiment.of(case.model, measures, case.horizon, 0, case.start, seed)
    level = RISK / (len(measures) * min(case.replications, 2))
    rng, size = np.random.default_rng(seed), draws_needed(case.replications, level)
    failed, rates = np.zeros(case.trials, dtype=bool), {}

    def fails(comparison: Comparison, values: np.ndarray) -> bool:
        found = comparison.evidence(values)
        return found.p_mean < level or found.p_spread < level

    for name, table in _correct_runs(case, measures, seed).items():
        law = experiment.law(name, table.ravel(), size, rng)
        comparison, trials = Comparison(law, level, rng), [row[~np.isnan(row)] for row in table]
        failed |= [len(values) > 0 and fails(comparison, values) for values in trials]
        if not rates:
            shift = comparison.evidence(trials[0]).detectable_mean
            rates["power"] = min(
                np.mean([fails(comparison, values + sign * shift) for values in trials[:100]])
                for sign in (-1, 1)
            )
    return rates | {"false alarms": failed.mean()}


def _correct_runs(case: Case, measures: Any, seed: int) -> dict[str, np.ndarray]:
    if case.start is None:
        problem = prepare(case.model, measures)
        chain, start = problem.linear.chain, problem.start
    else:
        chain = data_of(case.model if case.simulated is None else case.simulated)
        start, _ = start_distribution(chain, case.start)
    averages, formulas = flatten(measures, chain.parameters)
    totals = ChainEngine.of(chain, averages, start).short_runs(
        np.random.SeedSequence([seed, 99]), 0, case.horizon, case.trials * case.replications
    )
    rows = totals.reshape(case.trials, case.replications, -1) / case.horizon
    return {name: values_of(formula, rows) for name, formula in formulas.items()}


def _check_table() -> Table:
    rows = []
    for problem, case in cases().items():
        rates = error_rates(case)
        alarms = round(rates["false alarms"] * case.trials)
        met = stats.binomtest(alarms, case.trials, RISK, alternative="greater").pvalue > 0.005
        figures = [100 * rates["false alarms"], 100 * rates["power"]]
        rows.append([problem, case.trials, *figures, "1% of false alarms", "yes" if met else "no"])
    header = ["problem", "trials", "false alarms (%)", "power (%)", "target", "met"]
    return Table(header, rows, "markovclt check on correct simulators", digits=3)


def _wrong_chances_table() -> Table:
    lost, rows = {"lost": mc.time_average([0, 0, 1])}, []
    for right, wrong, replications in (0.2, 0.3, 400), (0.2, 0.12, 400), (0.01, 0.0, 1000):
        rates = error_rates(Case(game(right), lost, 50, replications, 500, 0, game(wrong)))
        rows.append([right, wrong, replications, 100 * rates["false alarms"]])
    header = ["chance of an ending", "in the simulator", "replications", "caught (%)"]
    return Table(header, rows, "markovclt check on simulators with wrong endings", digits=3)


def run() -> list[Table]:
    return [_check_table(), _wrong_chances_table()]
