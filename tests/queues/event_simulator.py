"""Simulate a network with a calendar of events, timing each customer. It knows no Markov chain."""

import heapq
import itertools
import math
import random
from collections import Counter, defaultdict
from types import SimpleNamespace

import numpy as np


class Simulation:
    """Times are functions of a random generator. `service` is by (station, class).

    `arrivals` lists (station, class, time); a class is also its priority.
    """

    def __init__(self, seed, arrivals, service, servers, **more):
        self.rng, self.service, self.servers = random.Random(seed), service, servers
        self.routing, self.capacities = more.get("routing", {}), more.get("capacities", {})
        self.patience, self.losing = more.get("patience", {}), more.get("losing", ())
        self.preemptive = more.get("preemptive", False)
        self.waiting, self.serving, self.held_for = (defaultdict(list) for _ in range(3))
        self.now, self.calendar, self.ticket = 0.0, [], itertools.count()
        self.totals = Counter()
        for stream in arrivals:
            self.after(stream[2](self.rng), self.arrive, *stream)

    def after(self, delay, *call):
        heapq.heappush(self.calendar, entry := [self.now + delay, next(self.ticket), call])
        return entry

    def batches(self, count, length):
        """Totals by batch, after one more as a warm-up."""
        found = []
        for k in range(1, count + 2):
            self.totals = Counter(time=length)
            while self.calendar[0][0] < k * length:
                self.now, _, call = heapq.heappop(self.calendar)
                if call:
                    call[0](*call[1:])
            found.append(self.totals)
        return found[1:]

    def is_full(self, x):
        return len(self.waiting[x]) + len(self.serving[x]) >= self.capacities.get(x, math.inf)

    def arrive(self, x, kind, time):
        self.after(time(self.rng), self.arrive, x, kind, time)
        self.totals["arrivals"] += 1
        if self.is_full(x):
            self.totals["lost"] += 1
        else:
            self.enter(x, SimpleNamespace(kind=kind, born=self.now, number=next(self.ticket)))

    def enter(self, x, c):
        c.work, c.queued, c.order = self.service[x, c.kind](self.rng), self.now, next(self.ticket)
        c.next = None
        if x in self.patience:
            c.next = self.after(self.rng.expovariate(self.patience[x]), self.give_up, x, c)
        self.totals["visits", x, c.kind] += 1
        self.waiting[x].append(c)
        if self.preemptive and len(self.serving[x]) == self.servers[x]:
            victim = max(self.serving[x], key=lambda other: (other.kind, other.order))
            if victim.kind > c.kind:
                victim.work, victim.queued = victim.next[0] - self.now, self.now
                self.serving[x].remove(victim)
                self.waiting[x].append(victim)
                victim.next[2] = None
        self.start(x)

    def start(self, x):
        if self.waiting[x] and len(self.serving[x]) < self.servers[x]:
            c = min(self.waiting[x], key=lambda c: (c.kind, c.order))
            self.stop_waiting(x, c)
            self.serving[x].append(c)
            c.next = self.after(c.work, self.finish, x, c)

    def stop_waiting(self, x, c):
        self.waiting[x].remove(c)
        self.totals["waited", x, c.kind] += self.now - c.queued
        if c.next:
            c.next[2] = None

    def give_up(self, x, c):
        self.stop_waiting(x, c)
        self.leave(c, "abandoned")
        self.unblock(x)

    def finish(self, x, c):
        row = self.routing.get(x, {})
        (y,) = self.rng.choices([*row, None], [*row.values(), 1 - sum(row.values())])
        if y in (None, x) or not self.is_full(y):
            self.move(x, c, y)
        elif y in self.losing:
            self.move(x, c, None, "lost")
        else:
            self.held_for[y].append((x, c))

    def move(self, x, c, y, way="served"):
        self.serving[x].remove(c)
        self.start(x)
        self.leave(c, way) if y is None else self.enter(y, c)
        self.unblock(x)

    def unblock(self, x):
        if self.held_for[x] and not self.is_full(x):
            self.move(*self.held_for[x].pop(0), x)

    def leave(self, c, way):
        self.totals.update({way: 1, "left": 1, "stayed": self.now - c.born})


def assert_agrees(result, measure, batches, top, bottom):
    """The ratio of two totals has this measure's mean and variance, within 4 standard errors."""
    tops, bottoms = (np.array([batch[key] for batch in batches]) for key in (top, bottom))
    mean = tops.sum() / bottoms.sum()
    errors = (tops - mean * bottoms) / bottoms.mean()
    squares, root = errors**2 * batches[0]["time"], math.sqrt(len(batches))
    assert abs(mean - result.mean[measure]) < 4 * errors.std() / root, measure
    assert abs(squares.mean() - result.variance[measure]) < 4 * squares.std() / root, measure
    assert squares.std() / root < 0.1 * squares.mean(), "too short a run to tell"
