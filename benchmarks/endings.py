"""`solve --start` on chains with very many closed classes.

The time is that of `Model.solve`, with the exploration of the states. The error is the largest
relative one, in any class, against the formulas for the probability, the mean and the variance.
"""

from __future__ import annotations

import tomllib
from functools import partial
from typing import Any

import numpy as np

import markovclt as mc
from benchmarks.measuring import measure
from markovclt._support.report import Table
from markovclt.io.modelfile.schema import build_model

# A counter k goes on or stops. Where it stops, a queue with room for `top` runs for ever.
_MODEL = """
[parameters]
classes = 2
top = 0

[state]
k = 1
stopped = 0
n = 0

[[transition]]
when = "stopped == 0 and k < classes"
rate = "classes - k"
next = { k = "k + 1" }

[[transition]]
when = "stopped == 0"
rate = "1"
next = { stopped = "1" }

[[transition]]
event = "arrival"
when = "stopped == 1 and top > 0"
rate = "1 + k / classes"
next = { n = "min(n + 1, top)" }

[[transition]]
when = "n > 0"
rate = "2"
next = { n = "n - 1" }

[measures]
place = "time_average(k)"
arrivals = "event_rate(arrival)"
seen = "event_average(n, arrival)"
"""

# By description: the classes, the states in each, and the target in seconds.
CASES = {
    "absorbing states": (50_000, 1, 1.5),
    "classes of two states": (3000, 2, 5),
    "classes of 20 states": (3000, 20, 5),
}


def problem(classes: int, size: int) -> tuple[mc.Model]:
    model = build_model(tomllib.loads(_MODEL), "endings")
    return (model.with_parameters(classes=classes, top=size - 1),)


def solved(model: mc.Model) -> mc.Result:
    return model.solve(start="initial")


def error_of(result: mc.Result) -> float:
    """Each class is as likely as any other, and its arrivals are a Poisson process."""
    count, errors = len(result.classes), []
    for ending in result.classes:
        errors.append(ending.probability * count - 1)
        if ending.size > 1:
            rate = 1 + ending.states[0].k / count
            errors += [ending.mean["arrivals"] / rate - 1, ending.variance["arrivals"] / rate - 1]
    return float(np.abs(errors).max())


def run() -> list[Table]:
    rows: list[list[Any]] = []
    for name, (classes, size, target) in CASES.items():
        found = measure(solved, partial(problem, classes, size), partial(problem, 2000, 1))
        met = "yes" if found.seconds <= target else "no"
        figures = [found.seconds, found.gigabytes, error_of(found.value)]
        rows.append([f"{classes:,} {name}", *figures, f"{target} s", met])
    header = ["problem", "seconds", "peak GB", "relative error", "target", "met"]
    return [Table(header, rows, "Several closed classes, with three measures", digits=2)]
