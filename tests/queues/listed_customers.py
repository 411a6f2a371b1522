"""The chain of a network whose state lists every customer. It shares nothing with the engine.

Each event is run on a real state, again and again, until all its random choices have been tried.
"""

import copy
import math
from collections import Counter
from dataclasses import astuple, dataclass

import numpy as np

from markovclt.queues import MarkovArrivals, PhaseType


@dataclass(eq=False)
class Customer:
    kind: str
    phase: int | None = None
    started: int | None = None  # its rank among those at the servers
    bound_for: tuple | None = None
    held_since: int | None = None


def phases_of(time):
    return time if isinstance(time, PhaseType) else PhaseType([1], [[-float(time)]])


def matrices_of(process):
    if isinstance(process, MarkovArrivals):
        return process.D0, process.D1
    time = phases_of(process)
    return time.generator, np.outer(time.exit_rates, time.initial)


class Event:
    """One transition from a state, in which the first random choices are those of `script`."""

    def __init__(self, network, state, script):
        self.network, self.script, self.made, self.others = network, script, [], []
        self.stations = {station.name: station for station in network.stations}
        self.visits = {visit.key: visit for visit in network.visits}
        self.phases = list(state[0])
        self.at = {
            x: [Customer(*c) for c in row] for x, row in zip(self.stations, state[1], strict=False)
        }
        self.rate, self.counts, self.clock = 1.0, Counter(), 1000

    def choose(self, options):
        options = [(option, weight) for option, weight in options if weight > 1e-13]
        if len(self.made) < len(self.script):
            k = self.script[len(self.made)]
        else:
            k = 0
            self.others += [[*self.made, j] for j in range(1, len(options))]
        self.made.append(k)
        self.rate *= float(options[k][1])
        return options[k][0]

    def tick(self):
        self.clock += 1
        return self.clock

    def count(self, event, station):
        self.counts[f"{event}_{station}"] += 1

    def is_full(self, name):
        station = self.stations[name]
        if station.waiting_room is not None:
            return len(self.at[name]) >= station.servers + station.waiting_room
        return len(self.at[name]) >= (station.capacity or math.inf)

    def run(self):
        options = []
        for k, stream in enumerate(self.network.streams):
            for arrives, matrix in enumerate(matrices_of(stream.process)):
                row = enumerate(matrix[self.phases[k]])
                options += [((self.stream_moves, k, j, arrives), rate) for j, rate in row]
        for name, customers in self.at.items():
            for c in customers:
                visit = self.visits[name, c.kind]
                time = phases_of(visit.service)
                if c.started is None:
                    options.append(((self.abandon, name, c), visit.abandonment_rate or 0))
                elif c.bound_for is None:
                    options.append(((self.finish, name, c), time.exit_rates[c.phase]))
                    row = enumerate(time.generator[c.phase])
                    options += [((setattr, c, "phase", j), rate) for j, rate in row]
        if not options:
            return self
        action, *arguments = self.choose([*options, ((lambda: None,), 1)])
        action(*arguments)
        return self

    def stream_moves(self, k, phase, arrives):
        stream, self.phases[k] = self.network.streams[k], phase
        name, table = stream.station, stream.baulking or [0]
        for _ in range(self.choose(stream.batch.items()) if arrives else 0):
            self.counts["arrival"] += 1
            self.count("arrival", name)
            crowded = sum(map(len, self.at.values())) >= (self.network.capacity or math.inf)
            baulks = table[min(len(self.at[name]), len(table) - 1)]
            if crowded or self.is_full(name):
                self.count("loss", name)
            elif self.choose([(True, baulks), (False, 1 - baulks)]):
                self.count("baulk", name)
            else:
                self.counts["admission"] += 1
                self.accept(name, stream.customer_class)

    def accept(self, name, kind):
        self.count("admission", name)
        self.at[name].append(new := Customer(kind))
        self.serve(name)
        if new.started is None and self.stations[name].preemption:
            served = [c for c in self.at[name] if c.started is not None]
            victim = max(served, key=lambda c: (self.priority(name, c), c.started))
            if self.priority(name, victim) > self.priority(name, new):
                victim.started = None
                if self.stations[name].preemption == "resample":
                    victim.phase = None
                self.serve(name)

    def priority(self, name, customer):
        return self.visits[name, customer.kind].priority

    def serve(self, name):
        waiting = [c for c in self.at[name] if c.started is None]
        if waiting and len(self.at[name]) - len(waiting) < (
            self.stations[name].servers or math.inf
        ):
            first = min(waiting, key=lambda c: self.priority(name, c))
            first.started = self.tick()
            if first.phase is None:
                time = phases_of(self.visits[name, first.kind].service)
                first.phase = self.choose(enumerate(time.initial))

    def abandon(self, name, customer):
        self.count("abandonment", name)
        self.release(name, customer, None)

    def finish(self, name, customer):
        self.count("service", name)
        routes = self.visits[name, customer.kind].routes
        rest = 1 - sum(route.probability or 0 for route in routes)
        options = [(r.key, rest if r.probability is None else r.probability) for r in routes]
        key = self.choose([*options, (None, 1 - sum(chance for _, chance in options))])
        if key is None:
            self.counts["departure"] += 1
        elif self.is_full(key[0]) and (key[0] != name or self.stations[name].holds_own):
            if not self.stations[key[0]].loses:
                customer.bound_for, customer.held_since, customer.phase = key, self.tick(), None
                return
            self.count("arrival", key[0])
            self.count("loss", key[0])
            key = None
        self.release(name, customer, key)

    def release(self, name, customer, key):
        self.at[name].remove(customer)
        self.serve(name)
        if key:
            self.count("arrival", key[0])
            self.accept(*key)
        held = [(x, c) for x, row in self.at.items() for c in row if c.bound_for]
        held = [(x, c) for x, c in held if c.bound_for[0] == name]
        if held and not self.is_full(name):
            source, first = min(held, key=lambda pair: pair[1].held_since)
            self.release(source, first, first.bound_for)

    def state(self):
        """Times become ranks, and an order that nothing reads is forgotten."""
        everyone = [c for row in self.at.values() for c in row]
        times = sorted((c.bound_for[0], c.held_since) for c in everyone if c.bound_for)
        rows = []
        for name, row in self.at.items():
            preempts = self.stations[name].preemption
            starts = sorted(c.started for c in row if c.started is not None)
            row = [copy.copy(c) for c in row]
            for c in row:
                if c.started is not None:
                    c.started = starts.index(c.started) if preempts else 0
                if c.bound_for:
                    c.held_since = times.index((c.bound_for[0], c.held_since))
            row.sort(key=lambda c: self.priority(name, c))
            if not preempts:
                row.sort(key=lambda c: "~" if c.started is None else repr(c))
            rows.append(tuple(astuple(c) for c in row))
        return tuple(self.phases), tuple(rows)


class ListedChain:
    """`states` is None if there are more than `most`."""

    def __init__(self, network, most):
        self.network, self.moves = network, []
        empty = ((0,) * len(network.streams), ((),) * len(network.stations))
        self.states = [empty]
        index = {empty: 0}
        for source, state in enumerate(self.states):
            scripts = [[]]
            while scripts:
                event = Event(network, state, scripts.pop()).run()
                scripts += event.others
                target = index.setdefault(after := event.state(), len(self.states))
                self.states += [after] if target == len(self.states) else []
                self.moves.append((source, target, event.rate, event.counts))
            if len(self.states) > most:
                self.states = None
                return
        self.source, self.target, self.rate = map(
            np.array, list(zip(*self.moves, strict=False))[:3]
        )
        self.Q = np.zeros((len(self.states),) * 2)
        np.add.at(self.Q, (self.source, self.target), self.rate)
        self.Q -= np.diag(self.Q.sum(axis=1))

    def can_always_empty(self):
        good = np.array([not any(rows) for _, rows in self.states])
        while (more := ~good & (self.Q[:, good] > 0).any(axis=1)).any():
            good |= more
        return good.all()

    def customers(self, station, test=lambda customer: True):
        """A reward by state, for some of those at one station or, with None, at all."""
        names = [s.name for s in self.network.stations]
        values = [
            sum(
                test(Customer(*c))
                for x, row in zip(names, rows, strict=False)
                if station in (x, None)
                for c in row
            )
            for _, rows in self.states
        ]
        return np.array(values, float), np.zeros(len(self.moves))

    def events(self, *names):
        counts = [sum(move[3][name] for name in names) for move in self.moves]
        return np.zeros(len(self.states)), np.array(counts, float)

    def ratio(self, top, bottom=None):
        """The mean and asymptotic variance of one total over another, or over the time."""
        size = len(self.states)
        bottom = bottom or (np.ones(size), np.zeros(len(self.moves)))
        pi = np.linalg.solve((self.Q + 1).T, np.ones(size))
        earned = [f + np.bincount(self.source, self.rate * g, size) for f, g in (top, bottom)]
        mean = (pi @ earned[0]) / (pi @ earned[1])
        b = np.linalg.solve(self.Q + 1, mean * earned[1] - earned[0])
        jumps = top[1] - mean * bottom[1] + b[self.target] - b[self.source]
        return mean, (pi[self.source] * self.rate) @ jumps**2 / (pi @ earned[1]) ** 2
