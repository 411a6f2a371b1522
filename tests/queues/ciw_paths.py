"""Random Ciw networks, and a test of one whole Ciw path against a chain.

The path shows only how many are present and how many are blocked at each node. A filter keeps the
distribution of the chain's state given the path so far, and so predicts the time and the kind of
the next jump. If the chain is right, no jump is impossible, and the predictions are calibrated.
"""

import math
from collections import defaultdict
from itertools import pairwise

import ciw
import numpy as np
from scipy import linalg, stats

from markovclt.chain import data_of
from markovclt.measures import tree_of
from markovclt.variance.rewards import state_values

D = ciw.dists


def random_time(rng, mean, plain=0.6):
    rate = 1 / mean
    if rng.random() < plain:
        return D.Exponential(rate)
    return pick(
        rng,
        D.Erlang(2 * rate, 2),
        D.HyperExponential([rate / 2, 2 * rate], [0.25, 0.75]),
        D.HyperErlang([rate, 3 * rate], [0.5, 0.5], [1, 2]),
        D.Coxian([2 * rate, rate / 2], [0.75, 1.0]),
        D.PhaseType([0.5, 0.5, 0], [[-3 * rate, rate, 2 * rate], [rate, -rate, 0], [0, 0, 0]]),
        D.Gamma(2, mean / 2),
        D.Weibull(scale=mean, shape=1),
        D.Exponential(3 * rate) + D.Exponential(1.5 * rate),
        D.MixtureDistribution([D.Exponential(rate / 2), D.Exponential(3 * rate)], [1, 2]),
        D.Erlang(2, 2) * D.Deterministic(mean),
    )


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def sometimes(rng, chance, *choices, otherwise=None):
    return pick(rng, *choices) if rng.random() < chance else otherwise


def random_router(rng, node, nodes, backward):
    allowed = [j for j in range(1, nodes + 1) if j > node or rng.random() < backward]
    if not allowed:
        return ciw.routing.Leave()
    if rng.random() < 0.3 and allowed[-1] > node:
        return ciw.routing.Direct(to=allowed[-1])
    chances = rng.dirichlet(np.ones(len(allowed))) * 0.8
    return ciw.routing.Probabilistic(destinations=allowed, probs=chances.round(2).tolist())


def random_network(rng):
    """A finite network with a mixture of the features. Some have no exact chain."""
    nodes, names = int(rng.integers(1, 4)), ["A", "B 2", "C"][: pick(rng, 1, 1, 2, 2, 3)]
    backward, plain = pick(rng, 0, 0, 0.5), pick(rng, 0.5, 0.8, 1)
    servers = [pick(rng, 1, 1, 2, 2, 3, math.inf) for _ in range(nodes)]
    rooms = [pick(rng, 0, 1, 1, 2, 3, math.inf) for _ in range(nodes)]
    limited = math.inf in servers + rooms or rng.random() < 0.3
    levels = [int(k) for k in np.unique(rng.integers(3, size=len(names)), return_inverse=True)[1]]

    def by_class(make):
        return {name: [make(node) for node in range(1, nodes + 1)] for name in names}

    def arrivals(node):
        return random_time(rng, rng.uniform(0.5, 1.5), plain) if rng.random() < 1 / node else None

    batches = [D.Deterministic(2), D.Pmf([0, 1, 3], [0.25, 0.5, 0.25]), D.Empirical([1, 1, 2])]
    batches += [D.Binomial(2, 0.6), D.Geometric(0.6), D.Poisson(0.5) + D.Deterministic(1)]
    baulking = [lambda n, **_: n / 4, lambda n, **_: 1 - 1 / (n + 1), lambda n, **_: n == 2]
    disciplines = ciw.disciplines.LIFO, ciw.disciplines.SIRO
    options = {
        "arrival_distributions": by_class(arrivals),
        "service_distributions": by_class(lambda _: random_time(rng, rng.uniform(0.4, 2), plain)),
        "batching_distributions": by_class(
            lambda _: sometimes(rng, 0.25, *batches, otherwise=D.Deterministic(1))
        ),
        "baulking_functions": by_class(lambda _: sometimes(rng, 0.2, *baulking)),
        "routing": {
            name: ciw.routing.NetworkRouting(routers)
            for name, routers in by_class(lambda i: random_router(rng, i, nodes, backward)).items()
        },
        "number_of_servers": servers,
        "queue_capacities": rooms,
        "priority_classes": (
            dict(zip(names, levels, strict=True)),
            [sometimes(rng, 0.4, "resume", "resample", otherwise=False) for _ in servers],
        ),
        "service_disciplines": [
            sometimes(rng, 0.2, *disciplines, otherwise=ciw.disciplines.FIFO) for _ in servers
        ],
        "system_capacity": int(rng.integers(3, 6)) if limited else math.inf,
    }
    changes = len(names) > 1 and rng.random() < 0.4
    if changes:
        rows = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.25, 0.75, 0.0], [0.5, 0.0, 0.5]]
        usable = [row[: len(names)] for row in rows if sum(row[: len(names)]) == 1]
        options["class_change_matrices"] = [
            {name: dict(zip(names, pick(rng, *usable), strict=True)) for name in names}
            for _ in servers
        ]
    # Ciw fails when a customer whose priority has changed reneges.
    if not (changes and max(levels)):
        patience = D.Exponential(0.5), D.Gamma(1, 0.5)
        options["reneging_time_distributions"] = by_class(lambda _: sometimes(rng, 0.3, *patience))
    return ciw.create_network(**options)


class Counts(ciw.trackers.StateTracker):
    def hash_state(self):
        nodes = self.simulation.transitive_nodes
        blocked = [sum(customer.is_blocked for customer in n.all_individuals) for n in nodes]
        return (*(node.number_of_individuals for node in nodes), *blocked)


def ciw_paths(network, duration, count, seed, **options):
    ciw.seed(seed)
    for _ in range(count):
        simulation = ciw.Simulation(network, tracker=Counts(), **options)
        simulation.simulate_until_max_time(duration)
        yield [*simulation.statetracker.history, [duration, None]]


def path_p_value(model, network, *, duration=50, count=10, seed=0, **options):
    """0 if Ciw makes a jump that the chain cannot. The model must have `measures="all"`."""
    chain = model.chain()
    generator, nodes = chain.generator().tocsr(), range(1, network.number_of_nodes + 1)
    columns = [
        state_values(data_of(chain), tree_of(model.measures[name]).f)
        if name in model.measures
        else np.zeros(len(chain.states))
        for name in (f"{stem}_{node}" for stem in ("number", "held") for node in nodes)
    ]
    seen_as = [tuple(row) for row in np.column_stack(columns).astype(int).tolist()]
    looks, blocks = defaultdict(list), {}
    for state, counts in enumerate(seen_as):
        looks[counts].append(state)

    def rates_from(counts):
        if counts not in blocks:
            rows = generator[looks[counts]]
            ends = {counts, *(seen_as[state] for state in rows.indices)}
            blocks[counts] = {end: rows[:, looks[end]].toarray() for end in ends}
        return blocks[counts]

    # By kind of jump: how many more there were than predicted, and the variance of that.
    excess, variance, hazards = defaultdict(float), defaultdict(float), []
    first, hazard = list(chain.states).index(model.initial), 0.0
    for path in ciw_paths(network, duration, count, seed, **options):
        belief = np.array([state == first for state in looks[path[0][1]]], dtype=float)
        for (before, counts), (now, following) in pairwise(path):
            rates = rates_from(counts)
            belief = belief @ linalg.expm(rates[counts] * (now - before))
            hazard -= math.log(belief.sum())
            if following is None:
                break
            flows = {end: belief @ block for end, block in rates.items() if end != counts}
            if following not in flows or not flows[following].sum() > 0:
                return 0.0
            total = sum(flow.sum() for flow in flows.values())
            for end, flow in flows.items():
                kind, chance = tuple(np.subtract(end, counts)), flow.sum() / total
                excess[kind] += (end == following) - chance
                variance[kind] += chance * (1 - chance)
            hazards.append(hazard)
            belief, hazard = flows[following] / flows[following].sum(), 0.0
    # The hazard that gathers between two jumps is exponential with mean 1.
    scores = [excess[kind] / math.sqrt(variance[kind]) for kind in excess if variance[kind] > 25]
    scores.append((sum(hazards) + hazard - len(hazards)) / math.sqrt(len(hazards)))
    values = [*(2 * stats.norm.sf(np.abs(scores))), stats.kstest(hazards, "expon").pvalue]
    return min(1.0, min(values) * len(values))
