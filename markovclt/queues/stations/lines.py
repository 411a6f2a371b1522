"""Customers in the order in which they came.

A line has a count for each kind of customer. With m > 1 kinds it also has one variable for their
order: a number in base m, whose last digit is the kind of the first customer. So its variables do
not depend on its length.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from markovclt.queues.stations.steps import Names, Step

Kind = TypeVar("Kind")


@dataclass(frozen=True)
class Line(Generic[Kind]):
    """`counts` has the variable of each kind. Only several kinds need an `order`.

    `longest` gives the greatest length. To ask for it makes the rules depend on that length.
    """

    counts: Mapping[Kind, str]
    order: str = ""
    longest: Callable[[], int | None] = lambda: None

    @property
    def length(self) -> Names:
        return tuple(self.counts.values())

    def positions(self) -> range:
        """Those that need rules of their own. With one kind, the count does for all."""
        return range(self.longest() or 0) if self.order else range(0)

    def join(self, step: Step, kind: Kind) -> Step:
        if digit := self._digit(kind):
            place = f"{len(self.counts)}^({step.total(self.length)})"
            term = place if digit == 1 else f"{digit} * {place}"
            step = step.assign(self.order, f"{step.values.get(self.order, self.order)} + {term}")
        return step.add(self.counts[kind], 1)

    def take(self, step: Step, kind: Kind, position: int = 0) -> Iterator[Step]:
        """Remove the customer who has `position` others ahead, if it is of this kind."""
        count, base = self.counts[kind], len(self.counts)
        for found in step.if_any((count,)):
            if not self.order:
                yield found.add(count, -1)
                continue
            order = f"({step.values[self.order]})" if self.order in step.values else self.order
            rest = f"floor({order} / {base ** (position + 1)})"
            if position:
                rest = f"mod({order}, {base**position}) + {base**position} * {rest}"
            for long in found.at_least(self.length, plus=position + 1) if position else [found]:
                here = long.provided(self._is_at(order, kind, position))
                yield here.assign(self.order, rest).add(count, -1)

    def take_first(self, step: Step) -> Iterator[tuple[Kind, Step]]:
        return ((kind, taken) for kind in self.counts for taken in self.take(step, kind))

    def has_at(self, kind: Kind, position: int) -> str:
        """The condition that the customer with `position` others ahead is of this kind."""
        length = " + ".join(self.length)
        return f"{length} > {position} and {self._is_at(self.order, kind, position)}"

    def _digit(self, kind: Kind) -> int:
        return list(self.counts).index(kind)

    def _is_at(self, order: str, kind: Kind, position: int) -> str:
        base = len(self.counts)
        from_there = f"floor({order} / {base**position})" if position else order
        return f"mod({from_there}, {base}) == {self._digit(kind)}"
