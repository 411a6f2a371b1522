"""Which of Ciw's baulking functions from_ciw can tabulate, and the bounds that they set."""

import dataclasses
import functools
import math
import random
import time
from types import SimpleNamespace

import numpy as np
import pytest

from markovclt.errors import InputError
from markovclt.queues import from_ciw
from tests.queues.ciw_networks import (
    D,
    birth_death_mean,
    mean,
    station,
    two_classes,
)

LIMIT, TABLE = 4, [0, 0.25, 0.5, 0.75, 1]


@dataclasses.dataclass
class Settings:
    limit: int = 4

    @property
    def noisy(self):
        return random.random()


def share(n, limit, **_):
    return n / limit


SETTINGS, ARRAY, GENERATOR, SEEN = Settings(), np.array(TABLE), np.random.default_rng(0), []
MOOD = SimpleNamespace(rng=GENERATOR)


@pytest.mark.parametrize(
    "function",
    [
        lambda n, Q, next_ind, next_node: n / LIMIT,
        lambda n, **_: TABLE[n],
        lambda n, **_: ARRAY[min(n, ARRAY.size - 1)],
        lambda n, **_: np.where(n < 4, n / 4, 7),
        lambda n, **_: n / SETTINGS.limit if n else -1,
        lambda n, **_: math.sqrt(sum(share(n, 16) for _ in range(n))),
        functools.partial(share, limit=4),
    ],
)
def test_baulking_that_reaches_one_bounds_the_node(function):
    expected = birth_death_mean([1 / 2, 3 / 8, 1 / 4, 1 / 8])
    assert mean(station(baulking_functions=[function])) == pytest.approx(expected)


def test_baulking_is_tabulated_up_to_the_capacity_which_is_then_fixed():
    network = station(baulking_functions=[lambda n, **_: n / (n + 1)], system_capacity=3)
    assert mean(network) == pytest.approx(birth_death_mean([1 / 2, 1 / 4, 1 / 6]))
    with pytest.raises(InputError, match="no parameter 'K'"):
        from_ciw(network).with_parameters(K=5)


def test_baulking_counts_those_at_every_server():
    network = station(
        baulking_functions=[lambda n, **_: n / 4], number_of_servers=[3], queue_capacities=[1]
    )
    assert mean(network) == pytest.approx(birth_death_mean([1 / 2, 3 / 16, 1 / 12, 1 / 24]))


def test_customers_who_return_at_once_do_not_lift_the_bound_that_baulking_sets():
    network = station(baulking_functions=[lambda n, **_: n == 2], routing=[[0.5]])
    assert mean(network) == pytest.approx(1)


def test_a_node_is_bounded_only_where_all_classes_baulk_together():
    functions = {"gold": [lambda n, **_: n in (1, 4)], "iron": [lambda n, **_: n >= 2]}
    alike = {"gold": [D.Exponential(2)], "iron": [D.Exponential(2)]}
    network = two_classes(baulking_functions=functions, service_distributions=alike)
    assert mean(network) == pytest.approx(birth_death_mean([0.75, 0.25, 0.5, 0.5]))


def counting():
    calls = 0

    def function(n, **_):
        nonlocal calls
        calls += 1
        return calls > 1000

    return function


def forgiving(n, Q, **_):
    return Q.current_time > 100 if n > 2 else 0


def moody(n, settings, **_):
    return settings.rng.random() < 1e-9


def importing(n, **_):
    import random

    return random.random()


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (forgiving, "its argument Q"),
        (lambda n, **given: given["next_ind"].id_number % 2, "its argument next_ind"),
        (lambda n, next_node, **_: n / next_node.c, "its argument next_node"),
        (lambda n, **_: random.random() < 1e-9, "random.random"),
        (lambda n, **_: np.random.rand() < 1e-9, "np.random.rand"),
        (lambda n, **_: GENERATOR.random() < 1e-9, "GENERATOR"),
        (lambda n, draw=random.random, **_: draw() < 1e-9, "draw"),
        (lambda n, **_: sum(time.time() < 0 for _ in range(n)), "time.time"),
        (lambda n, **_: SETTINGS.noisy, "SETTINGS.noisy"),
        (functools.partial(moody, settings=MOOD), "settings.rng"),
        (lambda n, **_: moody(n, MOOD), "MOOD.rng"),
        (random.Random().uniform, "a method object"),
        (lambda n, **_: SEEN.append(n) or len(SEEN) > 1000, "SEEN.append"),
        (counting(), "assignment"),
        (importing, "import random"),
        (lambda n: 0, "fails for n = 0"),
        (lambda n, **_: None, "gives None"),
        (lambda n, **_: math.nan, "gives nan"),
    ],
)
def test_baulking_must_depend_on_the_number_alone(function, cause):
    with pytest.raises(InputError, match=f"baulking function at node 1 .*{cause}"):
        from_ciw(station(baulking_functions=[function], queue_capacities=[5]))
