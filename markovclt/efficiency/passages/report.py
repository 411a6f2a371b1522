"""The result that users get. Numbers become floats here, and those out of range are said to be."""

from __future__ import annotations

import math
import sys
import warnings
from dataclasses import dataclass
from decimal import Context
from fractions import Fraction
from typing import Any

from markovclt._support.arrays import SMALLEST
from markovclt._support.notes import caution, depth_of_caller, plain
from markovclt._support.report import Block, Report, Table, TooSmall
from markovclt.efficiency.passages.answer import Answer
from markovclt.efficiency.passages.course import GOAL
from markovclt.efficiency.passages.moments import Estimate
from markovclt.errors import AccuracyWarning
from markovclt.results import FORMAT_VERSION
from markovclt.solvers import TOLERANCE

_WORDS = {
    "probability": "chance of reaching the target",
    "probability_by": "chance by the deadline",
    "mean": "mean time",
    "variance": "variance",
    "standard_deviation": "standard deviation",
}


@dataclass(frozen=True, eq=False, repr=False)
class Passage(Report):
    """Whether and when a chain first reaches a target. Discrete time counts steps.

    Attributes
    ----------
    target, start : in words
    probability : of ever reaching the target
    mean, variance, standard_deviation : of the time, given that the target is reached. They are
        NaN if it cannot be, and infinite if they are too large for floating point.
    by : the deadline, or None
    probability_by : the chance of reaching the target by then, or None. It is not conditional.
    too_small : the names of those above that are 0 only because floating point cannot hold them
    notes : sentences on what was assumed, and on any value that could not be given

    Examples
    --------
    >>> import markovclt as mc
    >>> lamp = mc.Chain.from_transitions([("lit", "dark", 0.5)])
    >>> result = mc.efficiency.passage(lamp, "dark", start="lit")
    >>> result.probability, result.mean, result.variance
    (1.0, 2.0, 4.0)
    """

    target: str
    start: str
    probability: float
    mean: float
    variance: float
    standard_deviation: float
    by: float | None
    probability_by: float | None
    too_small: list[str]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        return {"format_version": FORMAT_VERSION, **vars(self)}

    def _blocks(self) -> list[Block]:
        given = "" if self.probability == 1 else ", if it is reached"
        titles = {"probability": "chance of ever reaching it"}
        if self.by is not None:
            titles["probability_by"] = f"chance of reaching it by {self.by:.10g}"
        titles |= {
            "mean": f"mean time{given}",
            "standard_deviation": "standard deviation of the time",
            "variance": "variance of the time",
        }
        rows = [[title, self._shown(name)] for name, title in titles.items()]
        title = f"Target: {self.target}, from {self.start}"
        return [Table(["quantity", "value"], rows, title), *self.notes]

    def _shown(self, name: str) -> Any:
        value = getattr(self, name)
        if name in self.too_small:
            return TooSmall(0)
        return "too large" if value == math.inf else value


def reported(
    answer: Answer, target: str, start: str, deadline: float | None, notes: list[str]
) -> Passage:
    course, times, floats = answer.course, answer.times, _Floats()
    probability, mean, variance, deviation = answer.probability, math.nan, math.nan, math.nan
    if course.possible and not course.resolved:
        probability = floats.below("probability", 2 * course.resolution)
        floats.doubts.append("The time, given so rare an event, cannot be found.")
    elif times is not None:
        mean = floats.of("mean", times.mean)
        variance = floats.of("variance", times.variance)
        deviation = floats.of("standard_deviation", _root(times.variance))
    elif course.possible:
        floats.doubts.append(
            "The mean and variance are not given. From some state the chain makes more than 1e280 "
            "transitions before the target, which is beyond floating point."
        )
    by = None if answer.by is None else floats.of("probability_by", answer.by)
    if course.start[GOAL] == 1:
        notes = [*notes, "The start is in the target, so the time is 0."]
    for doubt in floats.doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=depth_of_caller())
    notes = plain([*notes, *answer.notes, *map(caution, floats.doubts)])
    return Passage(
        target, start, probability, mean, variance, deviation, deadline, by, floats.too_small, notes
    )


class _Floats:
    """Turns estimates into floats, and collects a sentence on each one that is not as it seems."""

    def __init__(self) -> None:
        self.doubts: list[str] = []
        self.too_small: list[str] = []

    def of(self, name: str, estimate: Estimate) -> float:
        value, error = estimate
        if error > Fraction(TOLERANCE) * value:
            if value + error < SMALLEST:
                return self.below(name, SMALLEST)
            self.doubts.append(
                f"The {_WORDS[name]} is not given: floating point shows only that it is below "
                f"{_scientific(2 * (abs(value) + error), 0)}."
            )
            return math.nan
        if value and not SMALLEST <= value <= sys.float_info.max:
            self.doubts.append(
                f"The {_WORDS[name]} is {_scientific(value, 5)}, which is beyond floating point."
            )
            if value > 1:
                return math.inf
            self.too_small.append(name)
            return 0.0
        return float(value)

    def below(self, name: str, limit: float) -> float:
        self.too_small.append(name)
        self.doubts.append(
            f"The {_WORDS[name]} is too small for floating point: it is below {limit:.0e}."
        )
        return 0.0


def _root(variance: Estimate) -> Estimate:
    """The square root, which may be in range though the variance is not."""
    value, error = variance
    if error > Fraction(TOLERANCE) * value:
        return Estimate(Fraction(0), _square_root(abs(value) + error))
    return Estimate(_square_root(value), Fraction(0))


def _square_root(number: Fraction) -> Fraction:
    half = (number.numerator.bit_length() - number.denominator.bit_length()) // 2
    return Fraction(math.sqrt(number / Fraction(4) ** half)) * Fraction(2) ** half


def _scientific(number: Fraction, decimals: int) -> str:
    return f"{Context().divide(number.numerator, number.denominator):.{decimals}e}"
