"""Time a function, and find its peak memory, in a process of its own."""

from __future__ import annotations

import multiprocessing
import re
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import psutil

_REPEAT_WITHIN, _MOST_REPEATS = 6.0, 9


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    value: Any


def measure(method: Callable, problem: Callable[[], tuple], warm_up: Callable[[], tuple]) -> Run:
    """The best time of `method(*problem())`, after a call on the smaller `warm_up()`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_here, method, problem, warm_up).result()


def best_time(action: Callable[[], Any]) -> tuple[float, Any]:
    """The least of up to nine timings, as many as fit in a few seconds, and the action's value."""
    times: list[float] = []
    while sum(times) < _REPEAT_WITHIN and len(times) < _MOST_REPEATS:
        start = time.perf_counter()
        value = action()
        times.append(time.perf_counter() - start)
    return min(times), value


def process_time(*command: str) -> float:
    return best_time(lambda: subprocess.run(command, check=True, capture_output=True))[0]


def _measure_here(method: Callable, problem: Callable, warm_up: Callable) -> Run:
    method(*warm_up())
    arguments = problem()
    seconds, value = best_time(lambda: method(*arguments))
    return Run(seconds, _peak_bytes() / 1e9, value)


def _peak_bytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():
        return 1024.0 * int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    return getattr(psutil.Process().memory_info(), "peak_wset", float("nan"))
