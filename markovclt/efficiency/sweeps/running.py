"""Solve a model at every point of a grid of parameter values."""

from __future__ import annotations

import itertools
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from fractions import Fraction
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from markovclt._support.notes import Routine
from markovclt._support.parallel import InlineExecutor
from markovclt._support.progress import progress
from markovclt.efficiency.sweeps.files import SweepFile
from markovclt.efficiency.sweeps.results import Sweep, SweepPoint
from markovclt.errors import (
    ExecutorLost,
    InputError,
    LimitError,
    MarkovCLTError,
    brief,
    listing,
)
from markovclt.expressions.constants import to_float
from markovclt.model import Model
from markovclt.models.base import Measures, Solvable
from markovclt.models.starts import is_initial, variable_values

MAX_POINTS = 1_000_000

_IN_FLIGHT = 1024
_WAKE_SECONDS = 0.5
_WORK_PER_SAVE = 20

_Solve: TypeAlias = Callable[[dict[str, float]], SweepPoint]


class SweepCutShort(ExecutorLost):
    """The executor was lost. `finished` holds the points that were done by then."""

    def __init__(self, cause: ExecutorLost, finished: Sweep) -> None:
        total = math.prod(map(len, finished.grid.values()))
        super().__init__(f"{cause} {len(finished.points):,} of {total:,} points were finished.")
        self.finished = finished


def sweep(
    model: Model,
    vary: Mapping[str, Iterable[float]],
    *,
    measures: Measures = None,
    start: Any = None,
    executor: Executor | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Sweep:
    """Solve the model for every combination of the values in `vary`.

    A point that fails is recorded with its error, and the others go on. A warning about a point
    is its `note`. If the executor itself is lost, that is an error, and `output` keeps the points
    that were finished.

    Parameters
    ----------
    start
        As in `Model.solve`. Where it reaches several closed classes, a point has the mixture of
        their means, and NaN for a variance that has no single CLT.
    executor
        Any `concurrent.futures.Executor`, such as a Dask client's `get_executor()`. The default
        is this process.
    output
        A .csv or .json file that is kept up to date as points finish.
    resume
        Keep the points that `output` already has, and solve the rest, failed ones included.
    """
    if not isinstance(model, Solvable):
        raise InputError(f"A sweep needs a model with parameters; got {brief(model)}.")
    grid = _checked_grid(model, vary)
    model = model.with_only(measures)
    model.required_measures()
    if not is_initial(start) and not model.rule_set.structural:
        variable_values(model.rule_set.variables, start)  # A slip is refused once, and at once.
    if resume and output is None:
        raise InputError("To resume, name the file that the sweep was writing (--output).")
    file = None if output is None else SweepFile(output, model, tuple(grid), start)
    keys = list(itertools.product(*grid.values()))
    saved = file.finished_points(set(keys)) if file and resume else {}
    done = {key: point for key, point in saved.items() if _still_stands(model, point)}

    def so_far() -> Sweep:
        return Sweep(grid, tuple(model.measures), [done[key] for key in keys if key in done])

    saver = _Saver(lambda: file.write(so_far()) if file else None)
    missing = [dict(zip(grid, key, strict=True)) for key in keys if key not in done]
    try:
        with progress("Sweeping", len(keys)) as report:
            for points in _solve_all(
                partial(_solve_point, model, start), missing, executor or InlineExecutor()
            ):
                done.update({tuple(point.parameters.values()): point for point in points})
                saver.note(len(points))
                report(len(done))
    except ExecutorLost as error:
        raise SweepCutShort(error, so_far()) from None
    finally:
        saver.flush()
    return so_far()


def _still_stands(model: Solvable, saved: SweepPoint) -> bool:
    """A saved point is solved again if it is now refused, or lacks the warning that it is due."""
    try:
        return not model.with_parameters(saved.parameters).doubts() or bool(saved.note)
    except MarkovCLTError:
        return False


class _Saver:
    """Saves after each point, unless that would take more than a small share of the time."""

    def __init__(self, save: Callable[[], None]) -> None:
        self._save, self._unsaved, self._due = save, 0, 0.0

    def note(self, count: int) -> None:
        self._unsaved += count
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if self._unsaved:
            started = time.monotonic()
            self._save()
            self._unsaved = 0
            self._due = started + _WORK_PER_SAVE * (time.monotonic() - started)


def _solve_all(
    solve: _Solve, points: list[dict[str, float]], executor: Executor
) -> Iterator[list[SweepPoint]]:
    """Yield what has finished, at least every so often. Unfinished work is cancelled on exit."""
    pending: dict[Future[SweepPoint], dict[str, float]] = {}

    def collect(timeout: float) -> list[SweepPoint]:
        finished = wait(pending, timeout, FIRST_COMPLETED).done
        lost = set(filter(_was_lost, finished))
        if lost and lost == finished:
            raise ExecutorLost(str(lost.pop().exception()))
        return [_outcome(future, pending.pop(future)) for future in finished - lost]

    try:
        for values in points:
            pending[_submit(executor, solve, values)] = values
            yield collect(0)
            while len(pending) >= _IN_FLIGHT:
                yield collect(_WAKE_SECONDS)
        while pending:
            yield collect(_WAKE_SECONDS)
    finally:
        for future in pending:
            future.cancel()


def _submit(executor: Executor, solve: _Solve, values: dict[str, float]) -> Future[SweepPoint]:
    """A refusal comes back as a lost task, so that what has finished is collected first."""
    try:
        return executor.submit(solve, values)
    except Exception as error:
        refused: Future[SweepPoint] = Future()
        problem = f"The executor takes no more work ({type(error).__name__}: {error})."
        refused.set_exception(error if isinstance(error, ExecutorLost) else ExecutorLost(problem))
        return refused


def _was_lost(future: Future[SweepPoint]) -> bool:
    return not future.cancelled() and isinstance(future.exception(), ExecutorLost)


def _solve_point(model: Solvable, start: Any, values: dict[str, float]) -> SweepPoint:
    try:
        point = model.with_parameters(values)
        # With another structure, a model may have other measures than those of the sweep.
        lacking = [name for name in model.measures if name not in point.measures]
        if list(point.measures) != list(model.measures):
            point = point.with_only([n for n in model.measures if n not in lacking] or lacking)
        result = point.result(start)
    except MarkovCLTError as error:
        return SweepPoint.failure(values, str(error))
    facts = result.diagnostics
    notes = [note for note in facts["notes"] if not isinstance(note, Routine)]
    if lacking:
        notes.append(f"With these values the model has no measure {listing(lacking)}.")
    present = np.array([name not in lacking for name in model.measures])
    covariance = np.full((len(present),) * 2, math.nan)
    covariance[np.ix_(present, present)] = result.covariance
    mean = {name: result.mean.get(name, math.nan) for name in model.measures}
    return SweepPoint(values, mean, covariance, facts["states"], " ".join(notes))


def _outcome(future: Future[SweepPoint], values: dict[str, float]) -> SweepPoint:
    try:
        return future.result()
    except (Exception, CancelledError) as error:
        ours = isinstance(error, MarkovCLTError)
        return SweepPoint.failure(
            values, str(error) if ours else f"{type(error).__name__}: {error}"
        )


def _checked_grid(model: Solvable, vary: Mapping[str, Iterable[float]]) -> dict[str, list[float]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(f"Say what to vary, as in {{'lam': [80, 90, 100]}}; got {brief(vary)}.")
    model.require_parameters(vary)
    grid = {name: _checked_values(name, values) for name, values in vary.items()}
    require_modest_grid(math.prod(map(len, grid.values())))
    return grid


def _checked_values(name: str, given: Any) -> list[float]:
    values = list(itertools.islice(given, MAX_POINTS + 1)) if isinstance(given, Iterable) else []
    if not values or not all(map(_is_finite, values)):
        raise InputError(f"Give a list of finite numbers for {brief(name)}; got {brief(given)}.")
    numbers = (
        float(Fraction(str(value)) if hasattr(value, "dtype") else value) for value in values
    )
    return list(dict.fromkeys(int(x) if x == int(x) and abs(x) < 1e15 else x for x in numbers))


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(to_float(value))  # type: ignore[arg-type]


def require_modest_grid(points: int) -> None:
    if points > MAX_POINTS:
        raise LimitError(
            f"The grid has more than {MAX_POINTS:,} points. Use fewer values, or several sweeps."
        )
