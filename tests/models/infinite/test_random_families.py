"""All that is reported of an infinite model, against a finite one with generous caps."""

import numpy as np
import pytest
from pytest import approx

from markovclt import efficiency
from tests.models.infinite.families import FAMILIES, with_capacities

SEEDS = [4, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4))]
each_model = pytest.mark.parametrize("family", FAMILIES)
each_seed = pytest.mark.parametrize("seed", SEEDS)


def close(value, rel=1e-7):
    return approx(value, rel=rel, abs=0)


@pytest.mark.slow
@each_model
@each_seed
def test_the_long_run_and_its_derivatives(family, seed):
    model, caps = family(np.random.default_rng(seed))
    finite = with_capacities(model, caps)
    result, expected = model.solve(), finite.solve()
    assert result.diagnostics["truncation"]["basis"] in ("exact", "proved")
    for key in ("mean", "variance"):
        value, true = getattr(result, key)["x"], getattr(expected, key)["x"]
        doubt = sum(r.diagnostics[f"{key}_error"]["x"] for r in (result, expected))
        assert value == close(true, 1e-8) and abs(value - true) <= doubt + 1e-12 * true
    slope = efficiency.sensitivities(finite).derivative["x"]["p"]
    assert efficiency.sensitivities(model).derivative["x"]["p"] == close(slope)


@pytest.mark.parametrize("family", FAMILIES[1:])
@each_seed
@pytest.mark.slow
def test_a_run_from_a_distant_start(family, seed):
    rng = np.random.default_rng(seed)
    model, caps = family(rng)
    start = {name: int(rng.integers(0, 50)) for name in caps}
    finite = with_capacities(model, {name: cap + 80 for name, cap in caps.items()})
    if "a" in start and family is FAMILIES[2]:
        start["a"] //= 3
    found, expected = (efficiency.plan(m, start=start, horizon=30) for m in (model, finite))
    assert found.initial_bias == close(expected.initial_bias)
    assert found.warm_up == approx(expected.warm_up, rel=0.15)
    run, true = (p.finite_horizon.points[-1] for p in (found, expected))
    assert run.mean == approx(true.mean, rel=1e-7, abs=1e-7 * found.mean["x"])
    assert run.variance == approx(true.variance, rel=1e-6, abs=1e-7 * found.variance["x"])
