"""The results that `solve` gives, which are those that can be saved and opened again."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import asdict, dataclass, field
from functools import partial
from itertools import islice
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

import numpy as np

from markovclt._support.arrays import Floats
from markovclt._support.report import Block, Report, Table, TooSmall, blocks_of

FORMAT_VERSION = 1
NO_SOLVER = "none"  # where every closed class is one state
_LARGEST_MATRIX_SHOWN = 10
_CLASSES_SHOWN, _ROWS_SHOWN, _STATES_WIDTH = 10, 30, 60

Basis: TypeAlias = Literal["exact", "proved", "evidence"]


class TruncationFacts(TypedDict):
    """Where an infinite state space was cut off, by variable, and the error that this may cause.

    If the `basis` is "exact" nothing was cut off, and the caps say where that would do no harm.
    A result that was saved by the first release has no basis.
    """

    caps: dict[str, int]
    relative_error: float
    basis: Basis


class Diagnostics(TypedDict):
    """How a result was found. The errors are absolute estimates, by measure.

    A saved result that was edited, or written by another program, may lack `transitions` and the
    errors. `too_small` names the measures whose "mean" or "variance" is 0 only for want of range.
    With several closed classes, `start` is the start in words and `closed_classes` counts them all.
    """

    solver: str
    residual: float
    states: int
    transitions: int
    time: Literal["continuous", "discrete"]
    mean_error: dict[str, float]
    variance_error: dict[str, float]
    notes: list[str]
    too_small: NotRequired[dict[str, list[str]]]
    truncation: NotRequired[TruncationFacts]
    start: NotRequired[str]
    closed_classes: NotRequired[int]


@dataclass(frozen=True, eq=False, kw_only=True)
class ClosedClass:
    """One way in which a run can end, and the CLT of the runs that end so.

    Attributes
    ----------
    number : as `closed_class` and --closed-class count it
    size, states : how many states it has, and the labels of the first five; text once saved
    probability : of ending in it
    mean, variance : dicts by name; NaN where a measure has no limit, or no CLT, in this class
    covariances : `covariances[a][b]`, among the measures whose variance here is positive

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import markovclt as mc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "game.csv")
    ...     _ = path.write_text("from,to,rate\\nplay,win,3\\nplay,lose,1\\n")
    ...     result = mc.load(path).solve(start="play")
    >>> [(ending.states, ending.probability) for ending in result.classes]
    [(('win',), 0.75), (('lose',), 0.25)]
    """

    number: int
    size: int
    states: tuple[Hashable, ...]
    probability: float
    mean: dict[str, float]
    variance: dict[str, float]
    covariances: dict[str, dict[str, float]]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Report):
    """Long-run means and the covariance matrix of √t (estimate − mean), as t grows.

    Attributes
    ----------
    names : the measures, in the order of the matrices' rows and columns
    mean, variance : dicts by name; NaN where there is no such number, and a note says why
    covariance, correlation : arrays; a correlation is NaN where a variance is 0
    diagnostics : the solver, its residual, the number of states, error estimates and notes
    classes : if the chain has several closed classes, a `ClosedClass` for each that the start can
        reach. `mean` is then their mixture, and a variance is NaN unless one CLT holds in them all.
    """

    names: tuple[str, ...]
    mean: dict[str, float]
    covariance: Floats
    diagnostics: Diagnostics
    classes: tuple[ClosedClass, ...] = field(default=(), kw_only=True)

    _NAME = "measure"

    @property
    def variance(self) -> dict[str, float]:
        return dict(zip(self.names, self.covariance.diagonal().tolist(), strict=True))

    @property
    def correlation(self) -> Floats:
        deviation = np.sqrt(self.covariance.diagonal())
        deviation[deviation == 0] = np.nan
        correlation = np.clip(self.covariance / np.outer(deviation, deviation), -1, 1)
        np.fill_diagonal(correlation, deviation / deviation)
        return correlation

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, as `markovclt solve --json` prints it."""
        classes = [{**vars(c), "states": list(map(str, c.states))} for c in self.classes]
        return {
            "format_version": FORMAT_VERSION,
            "names": list(self.names),
            "mean": self.mean,
            "variance": self.variance,
            "covariance": self.covariance.tolist(),
            **({"classes": classes} if classes else {}),
            "states": self.diagnostics["states"],
            "diagnostics": self.diagnostics,
        }

    def _blocks(self) -> list[Block]:
        facts = self.diagnostics
        run = "t steps" if facts["time"] == "discrete" else "t time units (those of the rates)"
        truncation = facts.get("truncation")
        exact = isinstance(truncation, dict) and truncation.get("basis") == "exact"
        states = "Infinitely many" if exact else f"{facts['states']:,}"
        meaning = f"Over a run of {run}, an estimate has variance about (asymptotic variance) / t."
        how = f"{states} states; {facts['solver']} solver; residual {facts['residual']:.1g}."
        if not self.classes:
            return [*self._numbers(), meaning, *facts["notes"], how]
        blocks = [
            *self._endings(),
            *(self._numbers() if self.names else ()),
            *self._within_classes(),
        ]
        if any(ending.covariances for ending in self.classes):
            blocks.append(meaning)
        return [
            *blocks,
            *facts["notes"],
            how if facts["solver"] != NO_SOLVER else f"{states} states.",
        ]

    def _endings(self) -> list[Block]:
        shown, rest = likeliest(self, _CLASSES_SHOWN)
        rows: list[list[Any]] = [
            [str(c.number), c.probability or TooSmall(), c.size, states_of(c, _STATES_WIDTH)]
            for c in shown
        ]
        if rest:
            chance = math.fsum(c.probability for c in rest) or TooSmall()
            rows.append([f"{len(rest):,} more", chance, sum(c.size for c in rest), ""])
        return [self._headline(), Table(["class", "probability", "size", "states"], rows)]

    def _headline(self) -> str:
        count, facts = len(self.classes), self.diagnostics
        where = f"one of {count:,} closed classes"
        if count == 1:
            where = f"closed class {self.classes[0].number}"
        sentence = f"A run ends in {where} if it starts from {facts.get('start', 'the start')}"
        sentence = sentence.removesuffix(".") + "."  # A long label ends in dots already.
        others = facts.get("closed_classes", 0) - count
        return sentence + f" The chain has {others:,} more, which it cannot reach." * (others > 0)

    def _within_classes(self) -> list[Block]:
        rows = list(islice(self._rows_within(), _ROWS_SHOWN + 1))
        if len(self.classes) == 1:
            return []
        header = ["class", self._NAME, "mean in the class", "asymptotic variance"]
        blocks: list[Block] = [Table(header, rows[:_ROWS_SHOWN])] if rows else []
        if len(rows) > _ROWS_SHOWN or len(self.classes) > _CLASSES_SHOWN:
            blocks.append("The rest is left out here: see --csv, --json, or .classes in Python.")
        return blocks

    def _rows_within(self) -> Iterator[list[Any]]:
        for ending in likeliest(self, _CLASSES_SHOWN)[0]:
            for name in filter(partial(self._worth_a_row, ending), self.names):
                yield [str(ending.number), str(name), ending.mean[name], ending.variance[name]]

    def _worth_a_row(self, ending: ClosedClass, name: str) -> bool:
        """A measure that has a single CLT is the same in every class."""
        k = self.names.index(name)
        return math.isnan(self.covariance[k, k])

    def _numbers(self) -> list[Block]:
        table = self._table("mean")
        if len(self.names) == 1 or (self.classes and sum(self.covariance.diagonal() > 0) < 2):
            return [table]
        if len(self.names) > _LARGEST_MATRIX_SHOWN:
            return [
                table,
                "The matrices are too wide to show: see --json, or .covariance in Python.",
            ]
        cells = self.covariance.astype(object)
        unresolved = np.array([isinstance(x, TooSmall) for x in as_shown(self)[1].values()])
        cells[unresolved] = cells[:, unresolved] = TooSmall()
        covariance = self._matrix("covariance", cells)
        return [table, covariance, self._matrix("correlation", self.correlation)]

    def _table(self, mean_title: str) -> Table:
        if len(self.classes) > 1:
            mean_title = "mean over the classes"
        mean, variance = as_shown(self)
        rows = [[str(name), mean[name], variance[name]] for name in self.names]
        return Table([self._NAME, mean_title, "asymptotic variance"], rows)

    def _matrix(self, title: str, values: Floats) -> Table:
        rows = [[str(name), *row] for name, row in zip(self.names, values.tolist(), strict=True)]
        return Table([title, *map(str, self.names)], rows, digits=8)


def likeliest(result: Result, most: int) -> tuple[list[ClosedClass], list[ClosedClass]]:
    """The closed classes to show, and the rest. If they all fit, they keep their order."""
    classes = list(result.classes)
    if len(classes) > most:
        classes.sort(key=lambda ending: -ending.probability)
    return classes[:most], classes[most:]


def states_of(ending: ClosedClass, width: float = math.inf) -> str:
    """As many of its states as fit in about this width, or else the start of the first."""
    labels = list(map(str, ending.states))
    while len(labels) > 1 and len(", ".join(labels)) > width:
        labels.pop()
    text = ", ".join([*labels, "..."] if len(labels) < ending.size else labels)
    return text if len(text) <= width + len(", ...") else f"{text[: int(width)]}..."


def as_shown(result: Result) -> tuple[dict[str, float], dict[str, float]]:
    """The means and the variances, in which a table can tell those too small to resolve."""
    names = result.diagnostics.get("too_small", {})
    mean, variance = (
        {name: TooSmall() if name in names.get(what, ()) else x for name, x in values.items()}
        for what, values in (("mean", result.mean), ("variance", result.variance))
    )
    return mean, variance


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities(Report):
    """Derivatives of the measures' means.

    Attributes
    ----------
    names, parameters : the measures, and the continuous parameters
    mean, values : by name, the measures' means and the parameters' values
    derivative : `derivative[measure][parameter]`; NaN where the measure itself has a kink
    elasticity : the same as percent change per percent change
    skipped : for each other parameter, why it has no derivative
    """

    names: tuple[str, ...]
    mean: dict[str, float]
    values: dict[str, float]
    derivative: dict[str, dict[str, float]]
    skipped: dict[str, str]

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.values)

    @property
    def elasticity(self) -> dict[str, dict[str, float]]:
        return {
            name: {
                parameter: slope * self.values[parameter] / (self.mean[name] or math.nan)
                for parameter, slope in slopes.items()
            }
            for name, slopes in self.derivative.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {
            "format_version": FORMAT_VERSION,
            "names": list(self.names),
            "parameters": self.values,
            "mean": self.mean,
            "derivative": self.derivative,
            "elasticity": self.elasticity,
            "skipped": self.skipped,
        }

    def _blocks(self) -> list[Block]:
        rows = [[str(name), *slopes.values()] for name, slopes in self.derivative.items()]
        header = ["sensitivity", *(f"d/d {parameter}" for parameter in self.values)]
        blocks: list[Block] = [
            Table(header, rows) if self.values else "No parameter is continuous."
        ]
        for reason in dict.fromkeys(self.skipped.values()):
            names = ", ".join(name for name, why in self.skipped.items() if why == reason)
            blocks.append(f"No derivative for {names}: {reason}.")
        return blocks


@dataclass(frozen=True, eq=False, repr=False)
class ResultWithSensitivities(Result):
    sensitivities: Sensitivities

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "sensitivities": self.sensitivities.to_dict()}

    def _blocks(self) -> list[Block]:
        return [*super()._blocks(), *blocks_of(self.sensitivities)]


@dataclass(frozen=True)
class Day:
    """How the service level varies from one day to the next, in a queue that never closes.

    Attributes
    ----------
    horizon, confidence : the length of a day, and the share of days that the interval should hold
    standard_deviation, skewness : of one day's service level, to first order in 1 / horizon
    interval : (low, high), from the beta distribution with that mean and standard deviation
    shortest_horizon : the shortest day that would raise no doubt
    doubts : the reasons not to trust the CLT at this horizon
    """

    horizon: float
    confidence: float
    standard_deviation: float
    interval: tuple[float, float]
    skewness: float
    shortest_horizon: float
    doubts: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class ServiceLevel(Result):
    """What `queues.service_level` gives. `day` is None unless a horizon was given."""

    day: Day | None = None

    def solve(self) -> ServiceLevel:
        """This result, so that it can be used as the ready-made models are."""
        return self

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | ({"day": asdict(self.day)} if self.day else {})

    def _blocks(self) -> list[Block]:
        blocks = super()._blocks()
        if self.day is None:
            return blocks
        day, name = self.day, self.names[0]
        means, variances = as_shown(self)
        deviation = TooSmall() if isinstance(variances[name], TooSmall) else day.standard_deviation
        days = f"{100 * day.confidence:g}% of days from"
        spread = Table(
            [self._NAME, "mean", "standard deviation", days, "to"],
            [[name, means[name], deviation, *day.interval]],
            f"One day of length {day.horizon:.7g}",
            digits=_digits_to_show(means[name], deviation),
        )
        # With doubts the verdict is the last note, so that every form of output has it.
        notes = self.diagnostics["notes"]
        verdicts = notes[-1:] if day.doubts else ["This day is long enough for the CLT."]
        return [spread, *verdicts, *(block for block in blocks if block not in verdicts)]


def _digits_to_show(mean: float, deviation: float) -> int:
    """Four, or as many more as it takes to tell the ends of an interval from the mean."""
    if not 0 < deviation < mean < 1e12 * deviation:
        return 4
    return max(4, 2 + math.ceil(math.log10(mean / deviation)))
