"""The state variables of a network, declared as its rules are written."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from markovclt.errors import InputError, LimitError
from markovclt.expressions.constants import Constant
from markovclt.expressions.machine import LARGEST_VALUE
from markovclt.models.parameters import Definitions
from markovclt.queues.stations.lines import Kind, Line
from markovclt.queues.stations.plan import Plan, named, require_new, total_of


class Variables:
    """It also reads parameters for the writer, and records in `structural` which were read."""

    def __init__(self, plan: Plan, definitions: Definitions) -> None:
        self._plan, self._definitions = plan, definitions
        self.initial: dict[str, int | str] = {}
        self.unbounded: list[str] = []
        self.structural: dict[str, Constant] = {}

    def declare(self, *parts: str, unbounded: bool = False) -> str:
        name = require_new(named(*parts), self.initial)
        self.initial[name] = 0
        if unbounded:
            self.unbounded.append(name)
        return name

    def value(self, *names: str) -> int:
        """The sum of some sizes, on which the rules will now depend."""
        self.structural |= self._definitions.values_of([n for n in names if not n.isdigit()])
        return total_of(names, self.structural)

    def most_present(self, station: str) -> int | None:
        limits = [self.value(*limit) for limit in self._plan.limits(station)]
        if (baulking := self._plan.baulking_limit(station)) is not None:
            limits.append(baulking)
        return min(limits, default=None)

    def most_at_servers(self, station: str) -> int | None:
        if self._plan.stations[station].servers is None:
            return self.most_present(station)
        servers, present = self.value(self._plan.size("s", station)), self.most_present(station)
        return servers if present is None else min(servers, present)

    def ordered_line(
        self,
        counts: Mapping[Kind, str],
        order: str,
        longest: Callable[[], int | None],
        who: str,
        remedy: str,
    ) -> Line[Kind]:
        """A line of several kinds. `who` are its customers, and `remedy` would shorten it."""
        problem = f"{self._plan.network.name}: {who} differ, so the state must hold their order"
        # Exploration would refuse too long a line anyway, so this early check shapes no rule.
        before = dict(self.structural)
        most, self.structural = longest(), before
        if most is None:
            raise InputError(f"{problem}, and there is no limit to their number. {remedy}.")
        if len(counts) ** min(most, 64) > LARGEST_VALUE + 1:
            raise LimitError(
                f"{problem}. {most:,} customers of {len(counts)} kinds have more than "
                f"{LARGEST_VALUE:,} orders. {remedy}."
            )
        return Line(counts, self.declare(order), longest)
