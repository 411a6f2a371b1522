"""A limit on the search for a proof, which is worth only so much of a solve's time."""

from __future__ import annotations

import time

_SECONDS_TO_SEARCH = 1.8
_SECONDS_TO_CHECK = 0.7  # further, so that what the search has found is not wasted


class Budget:
    """It counts this thread's processor time, which other work on the machine hardly affects."""

    def __init__(self) -> None:
        self._end = time.thread_time() + _SECONDS_TO_SEARCH

    @property
    def may_search(self) -> bool:
        return time.thread_time() < self._end

    @property
    def may_check(self) -> bool:
        return time.thread_time() < self._end + _SECONDS_TO_CHECK
