from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import markovclt as mc
from markovclt import queues
from markovclt.io.modelfile.toml import parse_model
from markovclt.models.runaway import refuse_runaway

TANDEM = (Path(__file__).parents[2] / "examples" / "tandem.toml").read_text()


@pytest.mark.parametrize(
    "model",
    [
        queues.tandem(1, [1, 1], capacities=2500),
        queues.tandem(1, [1, 1, 1], capacities=200),
        queues.tandem(1, [1] * 6, capacities=20),
        queues.triangle_network(100, 1000),
        queues.loss_network({1: 1, 2: 1}, {"a": 10_000}, {1: [["a"]], 2: [["a"]]}),
    ],
)
def test_too_many_combinations_are_refused_without_counting_them(model):
    with pytest.raises(mc.LimitError, match="combinations of values"):
        model.chain()


def test_a_later_station_with_no_capacity_never_ends():
    model = parse_model(TANDEM.replace("n1 > 0 and n2 < K2", "n1 > 0"))
    with pytest.raises(mc.InputError, match=r"transition 3.*never ends.*raise n2"):
        model.chain()


def random_model(rng):
    """Three variables in a box, with random steps, shared limits and resets."""
    names, text = "xyz", "[state]\nx = 0\ny = 0\nz = 0\n"
    sizes = dict(zip(names, rng.integers(5, 25, 3), strict=True))
    for _ in range(rng.integers(3, 7)):
        steps = dict(zip(names, rng.choice([-2, -1, 0, 0, 0, 1, 1, 2], 3), strict=True))
        tests = [f"0 <= {name} + {step} < {sizes[name]}" for name, step in steps.items()]
        a, b = rng.choice(list(names), 2)
        tests += [rng.choice([f"{a} + {b} < 20", f"{a} != 7", f"{a} <= {b} + 9", "true", "true"])]
        updates = {name: f"{name} {'-+'[int(x > 0)]} {abs(x)}" for name, x in steps.items() if x}
        updates |= {a: "0"} if rng.random() < 0.15 else {}
        pairs = ", ".join(f'{name} = "{update}"' for name, update in updates.items())
        text += f'[[transition]]\nwhen = "{" and ".join(tests)}"\nrate = 1\nnext = {{ {pairs} }}\n'
    return parse_model(text)


@pytest.mark.slow
def test_a_proof_never_claims_more_states_than_there_are():
    rng, proved = np.random.default_rng(0), 0
    for _ in range(150):
        model = random_model(rng)
        states = model.chain().states
        reached = {name: column[:20] for name, column in states.columns.items()}
        refuse_runaway(model.rule_set.rules, reached, {}, len(states))
        try:
            refuse_runaway(model.rule_set.rules, reached, {}, max(len(states) // 20, 25))
        except mc.LimitError:
            proved += 1
    assert proved >= 10


@pytest.mark.parametrize("capacities", [[70, 70], [17, 17, 17], [4, 1000]])
def test_a_network_exactly_at_the_limit_is_explored(capacities):
    model = queues.tandem(1, [1] * len(capacities), capacities=capacities)
    count = int(np.prod(np.add(capacities, 1)))
    assert len(replace(model, max_states=count).chain().states) == count
