"""The numbers of a passage, before they are checked for range and accuracy."""

from __future__ import annotations

from dataclasses import dataclass

from markovclt.efficiency.passages.course import Course
from markovclt.efficiency.passages.deadline import chance_by
from markovclt.efficiency.passages.moments import Estimate, Moments, moments


@dataclass(frozen=True, eq=False)
class Answer:
    """`times` is None where `moments` gives none, and `by` if there is no deadline."""

    course: Course
    probability: float
    times: Moments | None
    by: Estimate | None
    notes: tuple[str, ...] = ()

    @staticmethod
    def on(course: Course, deadline: float | None) -> Answer:
        times = moments(course)
        by = None if deadline is None else chance_by(course, deadline, times)
        return Answer(course, course.probability, times, by)
