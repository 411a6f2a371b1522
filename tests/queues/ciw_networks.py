"""Small Ciw networks, and the means that they are checked against."""

import numpy as np
import pytest

from markovclt.queues import from_ciw

ciw = pytest.importorskip("ciw")
D, R = ciw.dists, ciw.routing


def station(**changes):
    options = {
        "arrival_distributions": [D.Exponential(1)],
        "service_distributions": [D.Exponential(2)],
        "number_of_servers": [1],
    }
    return ciw.create_network(**options | changes)


def two_classes(**changes):
    options = {
        "arrival_distributions": {"gold": [D.Exponential(1)], "iron": [D.Exponential(0.5)]},
        "service_distributions": {"gold": [D.Exponential(4)], "iron": [D.Exponential(2)]},
    }
    return station(**options | changes)


def preempting(option, **changes):
    return two_classes(priority_classes=({"gold": 0, "iron": 1}, [option]), **changes)


def mean(network, measure="number"):
    return from_ciw(network, measures=[measure]).solve().mean[measure]


def birth_death_mean(ratios):
    weights = np.cumprod([1, *ratios])
    return weights @ np.arange(len(weights)) / weights.sum()
