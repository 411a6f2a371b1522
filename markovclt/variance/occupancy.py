"""The answer when no measure is asked for: the share of time in each state, with its variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from markovclt._support.report import Block
from markovclt.chains.data import ChainData
from markovclt.measures import Measure, time_average
from markovclt.results import ClosedClass, Result

MAX_STATES_SHOWN = 200


@dataclass(frozen=True, eq=False, repr=False)
class Occupancy(Result):
    """A result with a measure for each state. It shows no matrices, which would swamp the table."""

    _NAME = "state"

    def _numbers(self) -> list[Block]:
        return [self._table("stationary probability")]

    def _worth_a_row(self, ending: ClosedClass, name: str) -> bool:
        return ending.size > 1 and ending.mean[name] > 0


def state_indicators(chain: ChainData) -> dict[str, Measure]:
    indicators = zip(chain.states, np.eye(len(chain.states)), strict=True)
    return {str(label): time_average(f) for label, f in indicators}
