"""The event loop of the GI/GI/s/k queue: first come, first served, customer by customer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from markovclt._internal.support import Floats, Indices
from validation.simulators.engine import (
    EVENTS,
    FINISHED,
    FIRST_TOTAL,
    LENGTH,
    NO_ROOM,
    PIECES_DONE,
    STOP,
    STOPPED,
    event_loop,
    with_growing_line,
)
from validation.simulators.times import Sampler, draw

TOTALS = (
    *("arrivals", "losses", "starts", "delayed", "departures"),
    *("busy", "waiting", "full", "work", "waits", "squares", "service", "work_seen", "number_seen"),
)
ARRIVALS, LOSSES, STARTS, DELAYED, DEPARTURES = range(FIRST_TOTAL, FIRST_TOTAL + 5)
BUSY, WAITING, FULL, WORK, WAITS, SQUARES, SERVICE, WORK_SEEN, NUMBER_SEEN = range(
    DEPARTURES + 1, FIRST_TOTAL + len(TOTALS)
)
UNLIMITED = 2**62


@dataclass(frozen=True, eq=False)
class QueueEngine:
    arrivals: Sampler
    service: Sampler
    servers: int
    waiting_room: int

    @property
    def width(self) -> int:
        return len(TOTALS)

    def run(self, seed: np.random.SeedSequence, pieces: Floats, signal: Indices) -> Floats:
        def attempt(rng: np.random.Generator, totals: Floats, line: Floats) -> int:
            return _serve(
                *(rng, self.arrivals.kind, self.arrivals.table, self.service.kind),
                *(self.service.table, self.servers, self.waiting_room),
                *(np.full((self.servers + 2, 2), np.inf), line, totals, signal),
            )

        return with_growing_line(attempt, seed, pieces, self.width, 2)


def insert(heap: Floats, slot: int, end: float, duration: float) -> None:
    """Put a service in the heap of (end, duration), rising from the free `slot`. The top is 1."""
    while slot > 1 and heap[slot >> 1, 0] > end:
        heap[slot, 0], heap[slot, 1] = heap[slot >> 1, 0], heap[slot >> 1, 1]
        slot >>= 1
    heap[slot, 0], heap[slot, 1] = end, duration


def replace_top(heap: Floats, count: int, end: float, duration: float) -> None:
    """Sink the hole to the bottom first (Floyd, 1964): new services end late, so few rise far."""
    slot = 1
    while 2 * slot <= count:
        child = 2 * slot + int(heap[2 * slot + 1, 0] < heap[2 * slot, 0])
        heap[slot, 0], heap[slot, 1] = heap[child, 0], heap[child, 1]
        slot = child
    insert(heap, slot, end, duration)


@event_loop(draw, insert, replace_top)
def _serve(
    rng: np.random.Generator,
    arrival_kind: int,
    arrival_table: Floats,
    service_kind: int,
    service_table: Floats,
    servers: int,
    room: int,
    heap: Floats,
    line: Floats,
    totals: Floats,
    signal: Indices,
) -> int:
    """Fill the totals. `line` is a ring of (arrival, service time). Departures win ties."""
    busy = waiting = head = 0
    now = work = until = 0.0
    wrap = len(line) - 1
    # A random phase keeps evenly spaced arrivals from lining up with the pieces.
    arrival = draw(rng, arrival_kind, arrival_table) * rng.random()
    for piece in range(len(totals)):
        row = totals[piece]
        until += row[LENGTH]
        while True:
            if signal[STOP]:
                return STOPPED
            following = min(arrival, heap[1, 0])
            spent = min(following, until) - now
            row[BUSY] += busy * spent
            row[WAITING] += waiting * spent
            row[FULL] += spent * (busy + waiting - servers == room)
            row[WORK] += (work - 0.5 * busy * spent) * spent
            work -= busy * spent
            now = min(following, until)
            if following > until:
                break
            row[EVENTS] += 1
            if arrival < heap[1, 0]:
                arrival += draw(rng, arrival_kind, arrival_table)
                row[ARRIVALS] += 1
                row[WORK_SEEN] += work
                row[NUMBER_SEEN] += busy + waiting
                if busy + waiting - servers == room:
                    row[LOSSES] += 1
                    continue
                duration = draw(rng, service_kind, service_table)
                work += duration
                if busy < servers:
                    busy += 1
                    row[STARTS] += 1
                    insert(heap, busy, now + duration, duration)
                elif waiting > wrap:
                    return NO_ROOM
                else:
                    place = (head + waiting) & wrap
                    line[place, 0], line[place, 1] = now, duration
                    waiting += 1
                continue
            row[DEPARTURES] += 1
            row[SERVICE] += heap[1, 1]
            if waiting:
                row[STARTS] += 1
                wait = now - line[head, 0]
                row[DELAYED] += wait > 0
                row[WAITS] += wait
                row[SQUARES] += wait * wait
                replace_top(heap, busy, now + line[head, 1], line[head, 1])
                head, waiting = (head + 1) & wrap, waiting - 1
                continue
            end, duration = heap[busy, 0], heap[busy, 1]
            heap[busy, 0] = np.inf
            busy -= 1
            if busy:
                replace_top(heap, busy, end, duration)
            else:
                work = 0.0
        signal[PIECES_DONE] += 1
    return FINISHED
