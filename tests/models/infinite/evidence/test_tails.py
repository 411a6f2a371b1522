import numpy as np
import pytest

import markovclt as mc
from markovclt import queues
from markovclt.models.infinite.evidence import has_heavy_tail
from tests.models.infinite.evidence.networks import modes_of, small
from tests.models.samples import DOWN, UP, birth_death, rules_model


def is_heavy(model):
    space, chain = small(model)
    return has_heavy_tail(space, model.measures, chain)


def two_phases(births, leaving):
    rules = [(True, f"{births[1]} if g else {births[0]}", UP), ("n > 0", 1, DOWN)]
    rules.append((True, f"{leaving[1]} if g else {leaving[0]}", {"g": "1 - g"}))
    return rules_model(rules, state={"n": 0, "g": 0})


@pytest.mark.parametrize(
    ("birth", "death", "mode"),
    [
        ("30 if 300 < n < 500 else 0.5", 1, 500),
        ("40 * exp(-(n - 300)^2 / 1e4) + 0.5", 1, 509),
        ("200 + 0.015 * n * (n - 1)", "3.5 * n + n * (n - 1) * (n - 2) / 60000", 567),
        ("2 * (n < 700)", 1, 700),
        ("2 * (700 - n)", 1, 700),
        ("2 * (n != 700)", 1, 700),
    ],
)
def test_the_last_mode_is_held(birth, death, mode):
    assert mode <= modes_of(birth_death(birth, death)).max() <= 1.25 * mode


@pytest.mark.parametrize("seed", range(6))
def test_the_last_root_of_a_random_cubic_drift_is_held(seed):
    random = np.random.default_rng(seed)
    a, b, c = np.rint(10 ** random.uniform(2, 5) * np.cumprod(random.uniform(1.1, 2, 3)))
    birth, death = f"{a * b * c} + {a + b + c} * n^2", f"n^3 + {a * b + b * c + a * c} * n"
    assert c <= modes_of(birth_death(birth, death)).max() <= 2 * c


def test_a_short_tail_needs_no_point():
    assert modes_of(birth_death(0.5, 1)).shape == (0, 1)


def test_a_rare_outage_has_a_long_tail():
    # An outage of mean length adds 100 to the queue.
    assert 900 < modes_of(two_phases([0.5, 1.5], [1e-17, 0.005])).max() < 1300


def test_a_phase_that_begins_far_out_is_carried_along():
    rules = [(True, "0.5 + g", UP), ("n > 0", "1 + n / 2000", DOWN), ("n == 100", 1, {"g": "1"})]
    assert 1000 <= modes_of(rules_model(rules, state={"n": 0, "g": 0})).max() < 1300


@pytest.mark.parametrize("seed", range(12))
def test_slow_phases_are_judged_by_their_mean_load(seed):
    random = np.random.default_rng(seed)
    births, leaving = random.uniform([0, 1], [1, 2]), 10 ** random.uniform(-6, 0) * random.random(2)
    model = two_phases(births, leaving)
    if births @ leaving[::-1] > leaving.sum():
        with pytest.raises(mc.InputError, match="is unstable"):
            modes_of(model)
    else:
        assert modes_of(model).max() >= (births[1] - 1) / leaving[1]


@pytest.mark.parametrize(
    "model",
    [
        queues.mmsk(1),
        queues.mmsk(1.000001),
        queues.erlang_c(51, 50),
        queues.phase_type_queue(queues.distribution(1, 4), 1),
        birth_death("0.5 if n < 1e8 else 1.5", 1),
        birth_death("0.5 + n / 1e5", 1),
        birth_death(1, "1 + 0.9 / max(n, 1)"),
        birth_death(1, "4 if mod(n, 2) == 0 else 0.2"),
        birth_death(1, "1.1 + sin(n)"),
        rules_model([(True, 1, UP)]),
        rules_model([(True, "2*n", UP), (True, "n", DOWN)], state={"n": 1}),
        rules_model([(True, "1 + (n < 0)", UP), (True, 2.1, DOWN)]),
    ],
)
def test_instability(model):
    with pytest.raises(mc.InputError, match="is unstable"):
        modes_of(model)


@pytest.mark.parametrize(
    "death",
    [
        "0.5 if mod(n, 2) == 0 else 4",
        "0.5 if n - 2 * floor(n / 2) == 0 else 4",
        "2 - 1.5 * (-1)^n",
        "1.5 + sin(n)",
        "0.1 if mod(n, 60) >= 30 else 12",
    ],
)
def test_rates_that_repeat_are_averaged_and_their_tail_is_held(death):
    model = birth_death(1, death)
    level, chain = modes_of(model).max(), model.state_space().chain({"n": 1000})
    assert level < 500
    assert chain.factorization.stationary[chain.states.columns["n"] > level].sum() < 1e-12
    assert not is_heavy(model)


def test_a_period_too_long_for_a_window_is_refused_only_if_it_matters():
    assert not len(modes_of(birth_death(0.5, "1 + (mod(n, 100000) == 7)")))
    with pytest.raises(mc.InputError, match="cannot tell whether"):
        modes_of(birth_death(1, "4 if mod(n, 100000) < 40000 else 0.5"))


def test_only_a_power_tail_is_heavy():
    assert is_heavy(birth_death(1, "1 + 12 / max(n, 1)"))
    assert not is_heavy(birth_death(1, "1 + 1 / sqrt(max(n, 1))"))
    assert not is_heavy(birth_death(10, "min(n, 5) + 0.5 * max(n - 5, 0)"))
    assert not is_heavy(birth_death("n != 700", "1 + 3 / max(n, 1)"))


@pytest.mark.parametrize(
    ("death", "reward", "message"),
    [
        ("1 + 5 / max(n, 1)", "n", "'x' has an infinite"),
        ("1 + 12 / max(n, 1)", "1.01^n", "'x' has an infinite"),
        ("1 + 0.9 / max(n, 1)", "n > 0", "null recurrent"),
    ],
)
def test_a_tail_too_heavy(death, reward, message):
    with pytest.raises(mc.InputError, match=message):
        is_heavy(birth_death(1, death, reward))
