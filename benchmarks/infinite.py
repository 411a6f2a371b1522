"""Models with infinitely many states: the exact methods, and truncation against a known size."""

from __future__ import annotations

from fractions import Fraction
from functools import partial

import numpy as np
from scipy.linalg import lu_factor

import markovclt as mc
from benchmarks.measuring import best_time
from markovclt._support.report import Table
from markovclt.io.modelfile.schema import build_model
from markovclt.solvers.sparse_choice import PatternAnalysis

PHASES = 500
# For each load, a limit on the total at which the variance has eight digits.
TOTALS = {0.7: 105, 0.8: 165}


def model(state: dict, rules: list[tuple], unbounded: str, measures: dict) -> mc.Model:
    transitions = [{"when": when, "rate": rate, "next": new} for when, rate, new in rules]
    document = {"state": state, "transition": transitions, "measures": measures}
    return build_model({"unbounded": list(unbounded), **document}, "benchmark")


def many_phases(load: float, switching: float) -> mc.Model:
    """One server, whose arrival rate follows a phase that jumps about among 500."""
    rules = [
        (True, f"{load} * (0.5 + u / {PHASES - 1})", {"n": "n + 1"}),
        ("n > 0", 1, {"n": "n - 1"}),
    ]
    for factor, shift in (1, 1), (7, 3), (13, 5):
        rules.append((True, switching, {"u": f"mod({factor} * u + {shift}, {PHASES})"}))
    return model({"n": 0, "u": 0}, rules, "n", {"L": "time_average(n)"})


def three_queues(load: float, total: int | None = None) -> mc.Model:
    rules = [
        (True if total is None else f"a + b + c < {total}", load, {"a": "a + 1"}),
        ("a > 0", 1, {"a": "a - 1", "b": "b + 1"}),
        ("b > 0", 1, {"b": "b - 1", "c": "c + 1"}),
        ("c > 0", 1, {"c": "c - 1"}),
    ]
    measures = {"first": "time_average(a)", "total": "time_average(a + b + c)"}
    return model(dict.fromkeys("abc", 0), rules, "abc" if total is None else "", measures)


def queue_variance(load: float | Fraction) -> float:
    return float(2 * load * (1 + load) / (1 - load) ** 4)


def solve(subject: mc.Model) -> mc.Result:
    PatternAnalysis.latest = None  # or a repeat would skip the ordering
    return subject.solve()


def run() -> list[Table]:
    return [_by_load(), _by_phases(), _tandems()]


def _by_load() -> Table:
    rows = []
    for load in Fraction(1, 2), Fraction(99, 100), Fraction(999_999, 10**6):
        seconds, result = best_time(mc.queues.mmsk(load).solve)
        error = abs(result.variance["number"] / queue_variance(load) - 1)
        rows.append([f"{float(load):g}", 1000 * seconds, f"{error:.0e}"])
    return Table(["load", "milliseconds", "error of the variance"], rows, "M/M/1", digits=3)


def _by_phases() -> Table:
    matrix = np.random.default_rng(0).random((PHASES, PHASES))
    unit, rows = best_time(partial(lu_factor, matrix))[0], []
    for load, switching in (0.5, 1), (0.999999, 1), (0.9, 0.001):
        seconds = best_time(many_phases(load, switching).solve)[0]
        rows.append([f"{load:g}", f"{switching:g}", seconds, seconds / unit])
    header = ["load", "rate of switching", "seconds", "times one lu_factor"]
    return Table(header, rows, f"{PHASES} phases, from the rules", digits=3)


def _tandems() -> Table:
    solve(three_queues(0.5, 110))  # loads the kernels
    rows = []
    for load in 0.7, 0.8, 0.9:
        seconds, result = best_time(partial(solve, three_queues(load)))
        error = abs(result.variance["first"] / queue_variance(load) - 1)
        row = [f"{load:g}", f"{result.diagnostics['states']:,}", seconds, f"{error:.0e}"]
        if load in TOTALS:
            finite = best_time(partial(solve, three_queues(load, TOTALS[load])))[0]
            rows.append([*row, finite, seconds / finite, "2", seconds <= 2 * finite])
        else:
            rows.append([*row, "", "", "five digits", error <= 1e-5])
    rows = [[*row[:-1], "yes" if row[-1] else "NO"] for row in rows]
    header = ["load", "states", "seconds", "error", "finite chain", "time ratio", "target", "met"]
    return Table(header, rows, "Three queues in tandem", digits=3)
