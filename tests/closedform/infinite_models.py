"""Seeded random models with infinitely many states."""

import random
from fractions import Fraction

import pytest

from markovclt import efficiency
from markovclt.io.modelfile.schema import build_model
from tests.closedform.helpers import assert_matches


def model_of(unbounded, state, *rules, measures=None, time="continuous", **parameters):
    """A rule is (when, rate, updates), with its event after that if it has one."""
    transitions = [
        {"when": when, "rate": str(rate), "next": updates} | ({"event": event[0]} if event else {})
        for when, rate, updates, *event in rules
    ]
    document = {
        "time": time,
        "unbounded": unbounded.split(),
        "parameters": parameters,
        "state": state,
        "transition": transitions,
        "measures": measures or {"L": f"time_average({' + '.join(unbounded.split())})"},
    }
    return build_model(document, "model")


def random_queue(seed):
    """Phases, batches, thresholds and remainders. Most steps down start a service afresh."""
    draw = random.Random(seed)
    phases, discrete = draw.randint(1, 3), draw.random() < 0.3
    afresh, scale = draw.random() < 0.7, 100 if discrete else 1

    def rate(most):
        return Fraction(draw.randint(1, most), scale)

    def oddity():
        level = draw.randint(0, 5)
        tests = [f"n > {level}", f"n != {level}", f"n < {level}", f"n^2 >= {level} * n + 2"]
        return draw.choice(["true", "true", "mod(n, 2) == 0", *tests])

    def phase():
        return draw.randrange(phases)

    rules = [(oddity(), rate(2), {"n": f"n + {draw.choice([1, 1, 2, 3])}"}, "arrival")]
    rules += [(f"p == {phase()} and {oddity()}", rate(2), {"n": "n + 1", "p": phase()}, "arrival")]
    for k in range(phases):
        if k == phases - 1 or draw.random() < 0.5:
            after = {"p": 0 if afresh else phase()}
            served = draw.choice(["1", "1", "min(n, 2)"])
            rules += [(f"p == {k} and n > 0", f"{rate(9) + 6 * rate(1)} * {served}", after, "exit")]
            after["n"] = "n - 1" if afresh or draw.random() < 0.7 else "max(n - 2, 0)"
        rules += [(f"p == {k}", rate(20), {"p": (k + 1) % phases})] * (draw.random() < 0.8)
    rules += [(oddity(), rate(3), {"p": phase()}, "arrival")]
    rules += [("n == 0", rate(1), {"n": draw.randint(0, 7)})] * (draw.random() < 0.3)
    measures = {
        "L": "time_average(n + p)",
        "odd": f"time_average(n^2 * ({oddity()}))",
        "seen": "event_average(max(n - 2, p), exit)",
        "paid": "event_rate(arrival, n + 1) * L",
    }
    state = {"n": draw.choice([0, 0, 4]), "p": phase()}
    time = "discrete" if discrete else "continuous"
    return model_of("n", state, *rules, measures=measures, time=time)


def random_network(seed):
    """Two counts that move, breed and are reset, in a random environment."""
    draw = random.Random(seed)
    phases = draw.randint(1, 3)

    def where():
        return draw.choice(["true", f"p == {draw.randrange(phases)}"])

    rules = [(where(), draw.randint(1, 3), {"a": f"a + {draw.randint(1, 2)}"}, "arrival")]
    rules += [(f"p == {k}", draw.randint(1, 4), {"p": (k + 1) % phases}) for k in range(phases)]
    for own, other in ("ab", "ba"):
        guard = draw.choice(["true", f"{own} > 0", f"{own} >= 1 and a + b != 0"])
        less = draw.choice([f"{own} - 1", f"max({own} - 1, 0)"])
        rules += [(guard, f"({draw.randint(8, 12)} + p) * {own}", {own: less}, "exit")]
        rules += draw.sample(
            [
                (where(), f"2 * {own}", {own: less, other: f"{other} + 1"}),
                (where(), f"{own} / 2 + 1", {other: f"{other} + 1"}, "arrival"),
                (where(), f"{own} / 2", {own: f"{own} + 1"}),
                (where(), 1, {own: 0, "p": draw.randrange(phases)}, "exit"),
                (where(), 1, {own: 0, other: "a + b"}),
            ],
            2,
        )
    measures = {
        "L": "time_average(a + 2 * b + p)",
        "square": "time_average(a * (b + 1) if p == 0 else b)",
        "seen": "event_average(a, exit)",
        "paid": "event_rate(arrival, b + 1) * L",
    }
    state = {"a": draw.choice([0, 2]), "b": 0, "p": draw.randrange(phases)}
    return model_of("a b", state, *rules, measures=measures)


def assert_matches_with_bias(exact, model):
    """Against markovclt's numbers, with the bias from the initial state."""
    assert_matches(exact, model.solve(), rtol=1e-6)
    planned = efficiency.plan(model, horizon=1, start="initial")
    for name in exact.names:
        bias = planned.initial_bias[name] + planned.nonlinearity_bias[name]
        assert float(exact.bias[name]) == pytest.approx(bias, rel=1e-5, abs=1e-9)
