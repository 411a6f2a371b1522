import itertools

import numpy as np
import pytest

from markovclt.models.infinite.evidence import landmarks
from tests.models.infinite.evidence.networks import network, small
from tests.models.samples import DOWN, UP, birth_death, rules_model

QUEUES = [rule for v in "abc" for rule in [(True, 0.5, f"{v}+"), (f"{v} > 0", 1, f"{v}-")]]


def landmarks_of(model):
    space, chain = small(model)
    return landmarks(space, model.measures, chain)


def of_reward(reward):
    rules = [*QUEUES, (True, 1, {"g": "1 - g"})]
    return landmarks_of(network(rules, "abc", f"time_average({reward})", g=0)).of_rewards


@pytest.mark.parametrize(
    ("reward", "expected"),
    [
        ("min(a, b) >= 40", [[40, 40, 0]]),
        ("min(a, 2*b, 3*c) >= 60", [[60, 30, 20]]),
        ("a >= 40 and b >= 10 and c >= 25", [[40, 10, 25]]),
        ("max(a - 40, 0) * max(b - 10, 0)", [[41, 11, 0]]),
        ("a * b >= 1600", [[40, 40, 0]]),
        ("a - b > 30", [[31, 0, 0]]),
        ("a == 17 and b == 55", [[17, 55, 0]]),
        ("a + b == 50 and a - b == 10", [[30, 20, 0]]),
        ("a > 2*b + 50 and b > 3*c + 20 and c > 5", [[129, 39, 6]]),
        ("a > 300 or b > 200", [[0, 201, 0], [301, 0, 0]]),
        ("max(a, b) >= 40", [[0, 40, 0], [40, 0, 0]]),
        ("abs(a - 1000) < 5", [[996, 0, 0]]),
        ("a * (200 - a) > 9999", [[100, 0, 0]]),
        ("exp(-(a - 300)^2)", [[297, 0, 0]]),
        ("floor(a / 100)", [[100, 0, 0]]),
        ("a > 1e8", [[10**8 + 1, 0, 0]]),
        ("a > (50 if g else 500)", [[51, 0, 0], [501, 0, 0]]),
        ("a < b", [[0, 1, 0]]),
        ("(a - 1e6)^2 + exp(-b / 1e6)", []),
    ],
)
def test_the_nearest_point_of_each_form(reward, expected):
    assert of_reward(reward).tolist() == expected


@pytest.mark.parametrize("seed", range(10))
def test_a_landmark_meets_random_inequalities_nearly_as_soon_as_any_point(seed):
    random = np.random.default_rng(seed)
    weights, inside = random.integers(-2, 4, (2, 3)), random.integers(15, 40, 3)
    weights[0] = np.abs(weights[0]) + 1
    bounds = weights @ inside - 5
    tests = [f"{a}*a + {b}*b + {c}*c >= {x}" for (a, b, c), x in zip(weights, bounds, strict=True)]
    grid = np.array(list(itertools.product(range(0, 50, 2), repeat=3)))

    def nearest(points):
        return np.linalg.norm(points[(points @ weights.T >= bounds).all(axis=1)], axis=1).min()

    assert nearest(of_reward(" and ".join(tests))) <= 1.5 * nearest(grid)


def test_rules_and_rewards_are_kept_apart():
    found = landmarks_of(birth_death(10, "min(n, 50) + 0.5 * max(n - 50, 0)", "n > 200"))
    assert (found.of_rules.tolist(), found.of_rewards.tolist()) == ([[1], [51]], [[201]])


def test_a_counted_event_joins_its_guard_to_its_weight():
    rules = [("a >= 40", 1, {}), *QUEUES]
    found = landmarks_of(network(rules, "abc", "event_average(b > 30, e0)"))
    assert found.of_rewards.tolist() == [[40, 31, 0]]


def test_negative_values_are_tried_only_where_they_occur():
    walk = rules_model([(True, "1 + (n < 0)", UP), (True, 1.5, DOWN)], "time_average(n^2 > 4900)")
    assert sorted(landmarks_of(walk).of_rewards.tolist()) == [[-71], [71]]
    assert landmarks_of(birth_death(1, 2, "abs(n) > 70")).of_rewards.tolist() == [[71]]


def test_a_phase_that_begins_far_out_has_its_thresholds_found():
    rules = [(True, 0.5, UP), ("n > 0", 1, DOWN), ("n > 100", 1, {"g": "1"})]
    model = rules_model(rules, "time_average(g == 1 and n > 300)", {"n": 0, "g": 0})
    assert landmarks_of(model).of_rewards.tolist() == [[301]]


def test_landmarks_keep_a_conservation_law():
    rules = [(True, 1, "a+ c+"), (True, 1, "b+ c+"), (True, "a", "a- c-"), (True, "b", "b- c-")]
    found = landmarks_of(network(rules, "abc", "time_average(c >= 80)"))
    assert found.of_rewards.tolist() == [[40, 40, 80]]
