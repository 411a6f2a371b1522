"""Seeded random models with unbounded variables, each with caps that are generous for it."""

from dataclasses import replace

import numpy as np

from markovclt.expressions.parser import parse
from markovclt.expressions.tree import Apply, Expression
from tests.models.samples import rules_model


def step(**changes):
    return {name: f"{name} + {change}" for name, change in changes.items()}


def rounded(rng, low, high):
    """Log-uniform, to three digits."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def two_variables(rules, measure, phases=None, **parameters):
    return rules_model(rules, measure, {"a": 0, "b": 0, **(phases or {})}, "ab", **parameters)


def multistable(rng):
    """Two genes that activate or repress each other. A mode is far from the start."""
    high, power = rounded(rng, 30, 70), int(rng.integers(3, 6))
    half = round(high * rng.uniform(0.2, 0.5), 1)
    share = "{0}^{1} / ({2}^{1} + {0}^{1})" if rng.random() < 0.6 else "1 / (1 + ({0} / {2})^{1})"
    rules = [
        (True, f"p + {high} * {share.format('b', power, half)}", step(a=1)),
        (True, f"p + {high * 0.9:.3g} * {share.format('a', power, half)}", step(b=1)),
        (True, "a", step(a=-1)),
        (True, "b", step(b=-1)),
    ]
    model = two_variables(rules, "time_average(a)", p=rounded(rng, 0.2, 2))
    return model, dict.fromkeys("ab", int(high + 12 * high**0.5 + 20))


def slow_phases(rng):
    """A line of two queues whose second server breaks down, rarely and for long."""
    repair = rounded(rng, 0.03, 0.2)
    rules = [
        (True, "p", step(a=1)),
        ("a > 0", rounded(rng, 2, 5), step(a=-1, b=1)),
        ("b > 0 and up", 1, step(b=-1)),
        ("up", rounded(rng, 1e-12, 1e-3), {"up": "0"}),
        ("not up", repair, {"up": "1"}),
    ]
    model = two_variables(rules, "time_average(a + b)", {"up": 1}, p=rounded(rng, 0.2, 0.5))
    return model, {"a": 30, "b": int(30 / repair)}


def priorities(rng):
    """The first class pre-empts the second, whose customers may give up."""
    rules = [
        (True, "p", step(a=1)),
        (True, rounded(rng, 0.05, 0.3), step(b=int(rng.integers(1, 3)))),
        ("a > 0", 1.2, step(a=-1)),
        ("a == 0 and b > 0", 1.5, step(b=-1)),
        (True, f"{rng.choice([0, 0.01])} * b", step(b=-1)),
    ]
    measure = rng.choice(["time_average(b) / event_rate(e3)", "time_average(a * b)"])
    return two_variables(rules, str(measure), p=rounded(rng, 0.1, 0.4)), {"a": 45, "b": 260}


def rare_events(rng):
    """Two queues with jockeying, and a condition far out in both."""
    x, y = rng.integers(12, 36, size=2)
    rules = [
        ("a <= b", "p", step(a=1)),
        ("a > b", "p", step(b=1)),
        (True, rounded(rng, 0.01, 0.2), step(a=1)),
        ("a > 0", 1, step(a=-1)),
        ("b > 0", rounded(rng, 0.7, 1.4), step(b=-1)),
    ]
    condition = rng.choice(
        [f"a >= {x} and b >= {y}", f"a * b >= {x * y}", f"a - b > {x}", f"a == {x} and b == {y}"]
    )
    model = two_variables(rules, f"time_average({condition})", p=rounded(rng, 0.3, 0.8))
    return model, {"a": 110, "b": 110}


def one_queue(rng):
    """Batches, thresholds and a slow environment: solved exactly, unless the reward forbids it."""
    limit, size = int(rng.integers(1, 60)), int(rng.integers(1, 4))
    rules = [
        (True, f"p * (1 + {rounded(rng, 0.1, 3)} * busy) / {size}", step(n=size)),
        ("n > 0", f"{rounded(rng, 0.1, 2)} if n < {limit} else 2", step(n=-1)),
        ("busy", rounded(rng, 0.02, 1), {"busy": "0"}),
        ("not busy", rounded(rng, 1e-6, 0.02), {"busy": "1"}),
    ]
    reward = rng.choice(["n", "n^2", "sqrt(n)", f"n > {limit + 40}"])
    measure = rng.choice([f"time_average({reward})", f"event_average({reward}, e0)"])
    model = rules_model(rules, str(measure), {"n": 0, "busy": 0}, p=rounded(rng, 0.2, 0.6))
    return model, {"n": 3000}


FAMILIES = [multistable, slow_phases, priorities, rare_events, one_queue]


def with_capacities(model, caps):
    """The finite model in which a rule does not apply if it would pass a cap."""

    def limited(rule):
        guard = rule.when.root
        for name in caps.keys() & rule.next.keys():
            fits = Apply("<=", (rule.next[name].root, parse(str(caps[name])).root))
            guard = Apply("and", (guard, fits))
        return replace(rule, when=Expression(guard, rule.when.text))

    rules = tuple(map(limited, model.rule_set.rules))
    return replace(model, rule_set=replace(model.rule_set, rules=rules, unbounded=()))
