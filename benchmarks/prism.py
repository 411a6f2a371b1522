"""Large public models in the PRISM language, from the file to one property's mean and variance.

The models are those of the Quantitative Verification Benchmark Set, in the folder given with
--models. The baseline is Storm building the same chain, if stormpy is installed.
"""

from __future__ import annotations

import importlib.util
import time
from functools import partial
from pathlib import Path
from typing import Any

import markovclt as mc
from benchmarks.measuring import measure
from markovclt._support.report import Table
from markovclt.models.base import solvable
from markovclt.variance.clt import clt

# By file: the constants, the property, the states, a value found elsewhere and its tolerance.
CASES = {
    "polling.16.prism": ({}, "S=? [ s1=1 & !(s=1 & a=1) ]", 1_572_864, 0.1289888475, 1e-9),
    "kanban.prism": ({"t": 5}, 'R{"throughput"}=? [ S ]', 2_546_432, 0.3071247593, 2e-10),
    "fms.prism": ({"n": 8}, 'R{"productivity"}=? [ S ]', 4_459_455, 116.6246, 1e-5),
}
_WARM_UP = ("kanban.prism", {"t": 3}, 'R{"throughput"}=? [ S ]')


def ours(path: Path, constants: dict[str, int], text: str) -> tuple[float, mc.Result]:
    """The time to read and explore, and the result."""
    started = time.perf_counter()
    model = mc.load(path, max_states=5_000_000).with_parameters(constants)
    asked = solvable(model).with_only({"value": text})
    chain = asked.chain_data()
    return time.perf_counter() - started, clt(chain, asked.measures)


def storm(path: Path, constants: dict[str, int], text: str) -> int:
    import stormpy

    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    if constants:
        program, _ = stormpy.instantiate_constants(program, constants)
    return int(stormpy.build_model(program).nr_states)


def run(models: Path) -> list[Table]:
    rows: list[list[Any]] = []
    warm_up = partial(tuple, (models / _WARM_UP[0], *_WARM_UP[1:]))
    for name, (constants, text, states, value, tolerance) in CASES.items():
        problem = partial(tuple, (models / name, constants, text))
        found = measure(ours, problem, warm_up)
        exploring, result = found.value
        has_storm = importlib.util.find_spec("stormpy")
        ratio = exploring / measure(storm, problem, warm_up).seconds if has_storm else float("nan")
        gap = abs(result.mean["value"] / value - 1)
        agrees = "yes" if result.diagnostics["states"] == states and gap <= tolerance else "no"
        figures = [exploring, ratio, found.seconds, found.gigabytes]
        answer = [f"{result.mean['value']:.10g}", f"{result.variance['value']:.7g}", agrees]
        rows.append([name, f"{result.diagnostics['states']:,}", *figures, *answer])
    header = ["model", "states", "exploring, s", "÷ Storm's", "in all, s", "peak GB"]
    header += ["mean", "variance", "agrees"]
    return [Table(header, rows, "Public PRISM models", digits=3)]
