"""The limits on exact work, and a way to run it that can always be stopped.

One call into FLINT or SymPy can take hours, and no signal or thread interrupts the former. So the
work runs in a child process, which is killed when it passes its time or memory limit.
"""

from __future__ import annotations

import faulthandler
import math
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import psutil

from markovclt.errors import LimitError, MarkovCLTError
from markovclt.memory import available_memory
from markovclt.progress import progress
from markovclt.scalars import positive

TIME_LIMIT = 60.0
MAX_STATES = 20_000
MAX_TERMS = 100_000
MAX_MEMORY = 4e9

ADVICE = "Leave fewer parameters as symbols, use a smaller model, or get numbers from solve."

Value = TypeVar("Value")

_CAN_FORK = hasattr(os, "fork")
_GRACE_SECONDS = 5
_inside_child = False


def checked_limit(seconds: float) -> float:
    return seconds if seconds == math.inf else positive(seconds, "The time limit")


def limited(work: Callable[[], Value], time_limit: float = TIME_LIMIT) -> Value:
    """The result of `work()`, or a LimitError. An infinite limit runs it in this process."""
    time_limit = checked_limit(time_limit)
    if _inside_child or time_limit == math.inf:
        return work()
    with tempfile.TemporaryDirectory(prefix="closedform-") as folder:
        outcome = Path(folder) / "outcome"
        start = _forked if _CAN_FORK else _spawned
        _supervise(start(work, outcome, time_limit), time_limit)
        if not outcome.exists():
            raise LimitError(f"The derivation was killed, probably for lack of memory. {ADVICE}")
        succeeded, value = pickle.loads(outcome.read_bytes())
    if not succeeded:
        raise value
    return value


def _forked(work: Callable[[], Any], outcome: Path, seconds: float) -> psutil.Process:
    import sympy

    # SymPy imports more of itself at the first sum, which every child would otherwise repeat.
    sympy.Add(sympy.Symbol("x"), 1)
    with warnings.catch_warnings():
        # Python warns that a lock held by another thread may block the child. It would be killed.
        warnings.simplefilter("ignore", DeprecationWarning)
        pid = os.fork()
    if pid:
        return psutil.Process(pid)
    try:
        # The alarm ends a child whose parent was itself killed.
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_lifetime(seconds))
        _serve(work, outcome)
    finally:
        os._exit(0)


def _spawned(work: Callable[[], Any], outcome: Path, seconds: float) -> psutil.Process:
    import cloudpickle

    outcome.with_name("work").write_bytes(cloudpickle.dumps((work, seconds)))
    command = [sys.executable, "-c", f"import {__name__} as m; m._serve_file()", str(outcome)]
    return psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)


def _serve_file() -> None:
    outcome = Path(sys.argv[1])
    work, seconds = pickle.loads(outcome.with_name("work").read_bytes())
    faulthandler.dump_traceback_later(_lifetime(seconds), exit=True)
    _serve(work, outcome)


def _lifetime(seconds: float) -> int:
    return min(int(seconds) + _GRACE_SECONDS, 2**21)


def _supervise(child: psutil.Process, seconds: float) -> None:
    started = time.monotonic()
    try:
        ceiling = psutil.Process().memory_info().rss + min(MAX_MEMORY, available_memory() / 2)
        with progress("Deriving") as report:
            while not _has_ended(child):
                elapsed = time.monotonic() - started
                if elapsed > seconds:
                    raise LimitError(
                        f"The derivation was stopped at its time limit of {seconds:g} s. {ADVICE} "
                        "To wait longer, raise --time-limit (in Python, time_limit)."
                    )
                if _memory_of(child) > ceiling:
                    raise LimitError(
                        f"The derivation was stopped at its memory limit of {ceiling / 1e9:.1f} "
                        f"GB. {ADVICE}"
                    )
                report(elapsed)
    finally:
        if child.is_running():
            child.kill()
            child.wait()


def _has_ended(child: psutil.Process) -> bool:
    try:
        child.wait(0.02)
    except psutil.TimeoutExpired:
        return False
    return True


def _memory_of(child: psutil.Process) -> int:
    try:
        return child.memory_info().rss
    except psutil.NoSuchProcess:
        return 0


def _serve(work: Callable[[], Any], outcome: Path) -> None:
    global _inside_child
    _inside_child = True
    partial = outcome.with_name("partial")
    try:
        _write((True, work()), partial)
    except (MemoryError, RecursionError):
        problem = f"The formulas grew too large or too deeply nested. {ADVICE}"
        _write((False, LimitError(problem)), partial)
    except Exception as error:
        _write((False, _portable(error)), partial)
    partial.replace(outcome)


def _portable(error: Exception) -> Exception:
    """The error, with its traceback as a note unless it is one of our refusals."""
    trace = traceback.format_exc()
    if not isinstance(error, MarkovCLTError):
        error.add_note(trace)
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(trace)


def _write(result: tuple[bool, Any], path: Path) -> None:
    from closedform.algebra.forms import FormKeepingPickler

    with path.open("wb") as file:
        FormKeepingPickler(file).dump(result)
