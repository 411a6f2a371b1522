from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import markovclt as mc
from markovclt import queues
from markovclt.models.infinite.truncation import Truncation
from markovclt.variance.clt import clt
from tests.models.samples import DOWN, UP, birth_death, rules_model

MM1 = Path(__file__).parents[3] / "examples" / "mm1.toml"


def shortest_queue(rate):
    rules = [("a <= b", rate, {"a": "a + 1"}), ("a > b", rate, {"b": "b + 1"})]
    rules += [("a > 0", 1, {"a": "a - 1"}), ("b > 0", 1, {"b": "b - 1"})]
    return rules_model(rules, "time_average(a + b)", {"a": 0, "b": 0}, "ab")


@pytest.mark.parametrize("rho", [0.01, 0.5, 0.99])
def test_mm1_is_right_and_its_error_estimate_covers_its_error(rho):
    model = mc.load(MM1).with_parameters(lam=rho)
    result = Truncation(model.state_space(), model.measures).result()
    variance = 2 * rho * (1 + rho) / (1 - rho) ** 4
    assert result.mean["number"] == approx(rho / (1 - rho), rel=1e-10)
    error = abs(result.variance["number"] - variance)
    assert error <= result.diagnostics["variance_error"]["number"] + 1e-14 * variance
    assert result.diagnostics["variance_error"]["number"] <= 1e-8 * variance
    assert result.diagnostics["truncation"]["relative_error"] <= 1e-9
    assert "truncated at n =" in str(result)


def test_the_covariance_matrix_of_mm1():
    measures = {
        "waiting": mc.time_average("max(n - 1, 0)"),
        "arrivals": mc.event_rate("arrival"),
        "number": mc.time_average(lambda state: state.n),
    }
    covariance = Truncation(queues.mmsk(0.5).state_space(), measures).result().covariance
    assert covariance == approx(np.array([[17, 1.5, 20], [1.5, 0.5, 2], [20, 2, 24]]), rel=1e-10)


@pytest.mark.parametrize(
    ("model", "caps"),
    [
        pytest.param(birth_death("30 if 300 < n < 500 else 0.5", 1), {"n": 900}, id="second well"),
        pytest.param(birth_death("40 * exp(-(n - 300)^2 / 1e4) + 0.5", 1), {"n": 900}, id="bump"),
        pytest.param(birth_death(0.5, 1, "n > 200"), {"n": 400}, id="far indicator"),
        pytest.param(birth_death(0.5, 1, "1.2^n"), {"n": 300}, id="fast reward"),
        pytest.param(birth_death(1, "1 + 12 / max(n, 1)"), {"n": 3000}, id="power tail"),
        pytest.param(
            birth_death("200 + 0.015 * n * (n - 1)", "3.5 * n + n * (n - 1) * (n - 2) / 60000"),
            {"n": 1500},
            id="Schlogl",
        ),
        pytest.param(
            rules_model([(True, "1 if n >= 0 else 2", UP), (True, "2 if n > 0 else 1.5", DOWN)]),
            {"n": 300},
            id="both signs",
        ),
        pytest.param(
            rules_model([(True, 0.5, UP), (True, 1e-13, {"n": "n + 400"}), ("n > 0", 1, DOWN)]),
            {"n": 2000},
            id="rare batch",
        ),
        pytest.param(
            rules_model([(True, 1, {"n": "n + 3"}), ("n >= 40", 1, {"n": "n - 40"})]),
            {"n": 400},
            id="bulk service",
        ),
        pytest.param(
            rules_model([(True, 2, UP), ("n > 0", 1, DOWN), (True, 0.2, {"n": "0"})]),
            {"n": 600},
            id="catastrophes",
        ),
        pytest.param(
            rules_model(
                [
                    *[(True, 0.5, UP), ("n > 0 and out == 0", 1, DOWN)],
                    *[("out == 0", 1e-17, {"out": "1"}), ("out == 1", 0.005, {"out": "0"})],
                ],
                state={"n": 0, "out": 0},
            ),
            {"n": 4000},
            id="rare outage",
        ),
        pytest.param(
            rules_model(
                [
                    (True, 2, UP | {"q": "q + (n >= 3)"}),
                    ("n", "n - q", DOWN | {"q": "max(q-1, 0)"}),
                ],
                state={"n": 0, "q": 0},
                unbounded="nq",
            ),
            {"n": 200, "q": 200},
            id="tied variables",
        ),
        pytest.param(shortest_queue(0.8), {"a": 40, "b": 40}, id="shortest queue"),
    ],
)
def test_what_a_small_cap_would_miss(model, caps):
    expected = clt(model.state_space().chain(caps), model.measures)
    for result in model.solve(), Truncation(model.state_space(), model.measures).result():
        assert result.mean == approx(expected.mean, rel=2e-9, abs=0)
        assert result.variance == approx(expected.variance, rel=2e-9, abs=0)


@pytest.mark.parametrize("birth", ["2 * (n < 700)", "2 * (700 - n)", "2 * (n != 700)"])
def test_a_variable_that_turns_out_to_be_bounded_is_solved_exactly(birth):
    diagnostics = birth_death(birth, 1).solve().diagnostics
    assert (diagnostics["states"], diagnostics["truncation"]["caps"]) == (701, {})


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(queues.mmsk(1), id="null recurrent"),
        pytest.param(queues.mmsk(1.000001), id="barely transient"),
        pytest.param(queues.erlang_c(51, 50), id="Erlang C"),
        pytest.param(queues.phase_type_queue(queues.distribution(1, 4), 1), id="H2/M/1"),
        pytest.param(queues.tandem(0.4, [1, 0.3]), id="second station"),
        pytest.param(queues.tandem(1.2, [1, 0.8]), id="both stations"),
        pytest.param(shortest_queue(2), id="shortest queue at load 1"),
        pytest.param(birth_death("0.5 if n < 1000 else 1.5", 1), id="beyond a threshold"),
        pytest.param(birth_death("0.5 if n < 1e8 else 1.5", 1), id="beyond a far threshold"),
        pytest.param(birth_death("0.5 + n / 1e5", 1), id="slowly rising"),
        pytest.param(birth_death(1, "1 + 0.9 / max(n, 1)"), id="fading drift"),
        pytest.param(rules_model([(True, 1, UP)]), id="a counter"),
        pytest.param(
            rules_model([(True, "2*n", UP), (True, "n", DOWN)], state={"n": 1}), id="branching"
        ),
        pytest.param(rules_model([(True, "1 + (n < 0)", UP), (True, 2.1, DOWN)]), id="downwards"),
    ],
)
def test_an_unstable_model_is_an_error(model):
    with pytest.raises(mc.InputError, match="is unstable"):
        model.solve()


@pytest.mark.parametrize(
    "model",
    [
        birth_death(0.5, 1, "1.5^n"),
        birth_death(0.5, 1, "2^(n / 2)"),
        birth_death(1, "1 + 5 / max(n, 1)"),
        birth_death("0.5 if n < 200 else 1", "1 + 4 / max(n, 1)"),
    ],
)
def test_an_infinite_variance_is_an_error(model):
    with pytest.raises(mc.InputError, match="'x' has an infinite"):
        model.solve()


@pytest.mark.parametrize(
    "model",
    [
        birth_death(1 - 1e-8, 1, "sqrt(n)"),
        replace(queues.tandem(0.97, [1, 1]), max_states=20_000),
        replace(shortest_queue(1.999), max_states=20_000),
        rules_model([(True, "n", UP), (True, 0.8, {"n": "1"})], state={"n": 1}),
    ],
)
@pytest.mark.slow
def test_what_cannot_be_truncated_is_refused(model):
    with pytest.raises(mc.LimitError, match="cannot be truncated"):
        model.solve()


def test_rewards_in_an_array_are_refused():
    with pytest.raises(mc.InputError, match="as an array"):
        queues.mmsk(0.5).with_measures({"x": mc.time_average([0, 1])}).solve()


@pytest.mark.parametrize(
    "death", ["0.5 if mod(n, 2) == 0 else 4", "0.5 + 3.5 * (n - 2 * floor(n / 2))", "1.5 + sin(n)"]
)
def test_rates_that_repeat_are_not_called_unstable_on_the_drift_at_single_levels(death):
    model = birth_death(1, death)
    expected = clt(model.state_space().chain({"n": 400}), model.measures)
    assert model.solve().variance == approx(expected.variance, rel=1e-9)


def test_rates_that_repeat_are_solved_if_the_drift_is_always_inward():
    # With these death rates π is in proportion to 1, 1/2, 1/8, 1/16, 1/64, ...
    model = birth_death(1, "2 if mod(n, 2) == 1 else 4", f="mod(n, 2)")
    assert model.solve().mean["x"] == pytest.approx(1 / 3, rel=1e-9)
