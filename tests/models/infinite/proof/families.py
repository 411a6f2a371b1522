"""Models whose stability is known, and models that are merely random."""

import random

from tests.models.samples import rules_model


def model(rules, unbounded, **start):
    """A number in a rule's changes is added to its variable. Variables start at 0, or as given."""
    written = [
        (when, rate, {v: c if isinstance(c, str) else f"{v} + {c}" for v, c in changes.items()})
        for when, rate, changes in rules
    ]
    names = dict.fromkeys([*unbounded, *(name for _, _, changes in rules for name in changes)], 0)
    return rules_model(written, "time_average(1)", names | start, list(unbounded))


def shortest_queue(lam):
    joins = [(True, f"{lam} * ((a < b) + (a == b) / 2)", {"a": 1})]
    joins += [("b <= a", f"{lam} / 2 if a == b else {lam}", {"b": 1})]
    return model([*joins, ("a", 1, {"a": -1}), ("b > 0", 1, {"b": -1})], "ab")


def retrial(lam, servers, retries):
    rules = [(f"k < {servers}", lam, {"k": 1}), (f"k == {servers}", lam, {"n": 1})]
    rules += [(f"k < {servers} and n", retries, {"k": 1, "n": -1}), (True, "k", {"k": -1})]
    return model(rules, "n")


def preemptive(lam, speeds):
    names, rules = "abc"[: len(speeds)], []
    for i, (name, speed) in enumerate(zip(names, speeds, strict=True)):
        first = " and ".join([*(f"not {other}" for other in names[:i]), f"{name} > 0"])
        rules += [(True, lam, {name: 1}), (first, speed, {name: -1})]
    return model(rules, names)


def non_preemptive(lam, speeds):
    """s is the class in service, or 0. The other variables count those who wait."""
    names = "abc"[: len(speeds)]
    speed = " + ".join(f"{speed} * (s == {i})" for i, speed in enumerate(speeds, 1))
    rules = [(f"{' + '.join(names)} == 0", speed, {"s": "0"})]
    for i, name in enumerate(names):
        first = " and ".join([*(f"{other} == 0" for other in names[:i]), name])
        rules += [("s == 0", lam, {"s": str(i + 1)}), ("s > 0", lam, {name: 1})]
        rules += [(first, speed, {name: -1, "s": str(i + 1)})]
    return model(rules, names)


def two_genes(production):
    rules = [(True, production.replace("X", other), {name: 1}) for name, other in ("ab", "ba")]
    return model([*rules, (True, "a", {"a": -1}), (True, "b", {"b": -1})], "ab")


def known_load(seed):
    """A model, and its load: it is stable just if that is below 1."""
    rng = random.Random(seed)
    load = rng.choice([rng.randint(30, 90), rng.randint(105, 200)]) / 100
    speeds = [rng.randint(5, 30) / 10 for _ in range(rng.randint(2, 3))]
    if seed % 4 == 0:
        build = rng.choice([preemptive, non_preemptive])
        return build(load / sum(1 / speed for speed in speeds), speeds), load
    if seed % 4 == 1:
        servers = rng.randint(1, 4)
        return retrial(load * servers, servers, f"{speeds[0]} * n"), load
    if seed % 4 == 2:
        back, servers = rng.randint(0, 5) / 10, rng.randint(1, 3)
        rules = [(True, load * (1 - back) * min(servers * speeds[0], speeds[1]), {"a": 1})]
        rules += [(True, f"min(a, {servers}) * {speeds[0]}", {"a": -1, "b": 1})]
        rules += [("b", back * speeds[1], {"a": 1, "b": -1})]
        return model([*rules, ("b", (1 - back) * speeds[1], {"b": -1})], "ab"), load
    fails, mends, batch = speeds[0] / 10, speeds[1] / 10, rng.randint(1, 4)
    rules = [(True, load * mends / (fails + mends) / batch, {"n": batch})]
    rules += [
        ("up", 1, {"n": "max(n - 1, 0)"}),
        (True, f"{fails} if up else {mends}", {"up": "1-up"}),
    ]
    return model(rules, "n", n=rng.choice([0, 12])), load


def arbitrary(seed):
    rng = random.Random(seed)
    names = "ab"[: rng.randint(1, 2)]

    def fill(*templates):
        text = rng.choice(templates).replace("X", rng.choice(names)).replace("Y", rng.choice(names))
        return text.replace("K", str(rng.randint(1, 6))).replace("R", str(rng.randint(1, 30) / 10))

    def guard():
        tests = ["X < K", "X >= K", "X > Y", "2 * X <= Y + K", "X + Y < K", "X != K", "mod(X, 2)"]
        return fill(*["true"] * 6, "p", "not p", *tests)

    def rate():
        bounded = ["R * min(X, K)", "R * X / (K + X)", "R / (1 + X^2)", "R * exp(-X / K)"]
        return fill(*"RRRRR", "R * X", "R * X * Y", "R * X * (X - 1)", "R * sqrt(X)", *bounded)

    rules = [(guard(), fill("R"), {"p": "1 - p"})]
    for name in names:
        rules += [(guard(), rate(), {name: rng.randint(1, 3)}), (fill("true", "p"), 0.2, {name: 1})]
        rules += [(name, fill("R", "R", f"R * {name}"), {name: -1})]
        lower = rng.choice([-1, -1, "0", f"floor({name} / 2)", f"max({name} - 3, 0)"])
        rules += [(f"{name} and {guard()}", rate(), {rng.choice(names): 1, name: lower})]
    return model(rules, names, **{rng.choice(names): rng.choice([0, 0, 9])})
