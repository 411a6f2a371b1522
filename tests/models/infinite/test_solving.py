"""Which way an infinite model is solved, and what each analysis then reports."""

import json
import warnings
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

import markovclt as mc
from markovclt import efficiency, queues
from markovclt.chain import as_chain
from markovclt.models.infinite import grounds
from markovclt.models.infinite.kept import KeptSet
from markovclt.models.infinite.regions import Region
from markovclt.models.infinite.truncation import Truncation
from markovclt.variance.clt import clt
from tests.models.infinite.families import step, two_variables, with_capacities
from tests.models.samples import DOWN, UP, birth_death, rules_model
from validation import check, simulate

HEAVY = Fraction(999_999, 1_000_000)


def basis(result):
    return result.diagnostics["truncation"]["basis"]


def switch(high=60, half=20, low=0.5):
    rules = [
        (True, f"{low} + {high} * b^4 / ({half}^4 + b^4)", step(a=1)),
        (True, f"{low} + {high} * a^4 / ({half}^4 + a^4)", step(b=1)),
        *((True, name, step(**{name: -1})) for name in "ab"),
    ]
    return two_variables(rules, "time_average(a)")


def shortest_queue(rate, measure="time_average(a + b)"):
    rules = [("a < b", rate, step(a=1)), ("b < a", rate, step(b=1))]
    rules += [("a == b", rate / 2, step(**{name: 1})) for name in "ab"]
    rules += [(f"{name} > 0", 1, step(**{name: -1})) for name in "ab"]
    return two_variables(rules, measure)


def rush_hour(reward="n"):
    rules = [(True, "2 if rush else 0.5", UP), ("n > 0", 1, DOWN), ("rush", 0.01, {"rush": "0"})]
    return rules_model(rules, f"time_average({reward})", {"n": 0, "rush": 1})


def breakdowns(reward="n"):
    rules = [(True, 0.5, UP), ("u and n > 0", 1, DOWN), ("u", "f", {"u": "0"})]
    rules.append(("not u", 0.01, {"u": "1"}))
    return rules_model(rules, f"time_average({reward})", {"n": 0, "u": 1}, f=0)


RETRIALS = [
    ("not busy", 0.6, {"busy": "1"}),
    ("busy", 0.6, UP),
    ("busy", 1, {"busy": "0"}),
    ("not busy", "0.2 * n", DOWN | {"busy": "1"}),
]
GENE = [(True, 2, step(a=1)), (True, "a / 5", step(a=-1)), (True, "2 * a", step(b=1))]
GENE.append((True, "b / 50", step(b=-1)))


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (queues.erlang_c(9.5, 10), "exact"),
        (
            queues.phase_type_queue(
                queues.distribution(1, 4), queues.distribution(1, 0.5), servers=2
            ),
            "exact",
        ),
        (two_variables(GENE, "time_average(b)"), "exact"),
        (birth_death(0.5, 1, "sqrt(n)"), "proved"),
        (queues.erlang_a(12, 10, 0.5), "proved"),
        (rules_model(RETRIALS, state={"n": 0, "busy": 0}), "proved"),
        (queues.tandem(0.3, [1, 1, 1]), "proved"),
        (birth_death("1 + sqrt(n)", "1 + n / 3"), "evidence"),
    ],
)
def test_the_basis_is_reported(model, expected):
    result = model.solve()
    assert basis(result) == expected
    assert ("rests on evidence" in " ".join(str(result).split())) == (expected == "evidence")
    assert set(result.diagnostics["truncation"]["caps"]) == set(model.rule_set.unbounded)


def test_a_heavy_queue_is_planned_from_formulas():
    model, rho = queues.mmsk(HEAVY), HEAVY
    plan = efficiency.plan(model, measures=["number", "sojourn"])
    assert plan.variance["number"] == approx(2 * rho * (1 + rho) / (1 - rho) ** 4, rel=1e-8)
    assert plan.initial_bias["number"] == approx(-rho / (1 - rho) ** 3, rel=1e-8)
    assert plan.events_per_time == approx(2 * rho, rel=1e-12)
    assert plan.finite_horizon is None
    # In heavy traffic the warm-up is in proportion to 1 / (1 − ρ)².
    followed = efficiency.plan(queues.mmsk(0.95), measures=["number"]).warm_up * 0.05**2
    assert plan.warm_up * 1e-12 == approx(followed, rel=0.3)
    slopes = efficiency.sensitivities(model).derivative["number"]
    assert slopes["lam"] == approx(1 / (1 - rho) ** 2, rel=1e-8)


def test_a_short_run_of_a_heavy_queue_needs_only_the_states_that_it_reaches():
    runs = [
        efficiency.finite_horizon(queues.mmsk(HEAVY, waiting_room=room), 100, start=40)
        for room in (None, 300)
    ]
    assert runs[0].mean == approx({name: runs[1].mean[name] for name in runs[0].mean}, rel=1e-9)
    assert runs[0].variance["number"] == approx(runs[1].variance["number"], rel=1e-8)
    assert runs[0].long_run_mean["number"] == approx(999_999, rel=1e-8)


def test_the_caps_of_an_exact_result_would_make_a_good_truncation():
    for model in queues.erlang_c(45, 50), birth_death(300, "n"):
        result = model.solve()
        capped = clt(
            model.state_space().chain(result.diagnostics["truncation"]["caps"]), model.measures
        )
        assert basis(result) == "exact" and capped.variance == approx(result.variance, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("reward", ["n", pytest.param("sqrt(n * n)", marks=pytest.mark.slow)])
def test_a_rush_hour_leaves_the_stationary_range(reward):
    plan = efficiency.plan(rush_hour(reward), horizon=1000)
    run = plan.finite_horizon.points[-1]
    assert (run.mean["x"], run.variance["x"]) == approx((29.89099, 3059.812), rel=2e-7)
    assert plan.warm_up == 2600


@pytest.mark.slow
def test_check_passes_a_correct_simulation_of_a_rush_hour():
    runs = simulate(rush_hour(), horizon=200, replications=100, seed=0)
    assert check(rush_hour(), runs.samples, horizon=200).passed


@pytest.mark.slow
def test_one_variable_fills_another():
    rules = [(True, 0.5, step(a=1)), ("a > 0", 10, step(a=-1, b=1)), ("b > 0", 1, step(b=-1))]
    model = two_variables(rules, "time_average(b)")
    chain = as_chain(model.moved_to("a=70").state_space().chain({"a": 85, "b": 190}))
    expected = efficiency.finite_horizon(chain, 40, measures={"x": "time_average(b)"})
    run = efficiency.finite_horizon(model, 40, start="a=70")
    assert run.mean == approx(expected.mean, rel=1e-9)
    assert run.variance == approx(expected.variance, rel=1e-8)


def test_a_start_that_is_reached_only_through_another_variable():
    run = efficiency.finite_horizon(shortest_queue(1), 1e-3, start="b=40")
    assert run.mean["x"] == approx(40, abs=1e-3)


def test_a_start_that_is_reached_only_past_a_threshold():
    rules = [(True, 0.3, step(a=1)), ("a >= 100", 1, step(a=-100, b=1)), ("b", 1, step(b=-1))]
    run = efficiency.finite_horizon(two_variables(rules, "time_average(b)"), 1e-3, start="b=2")
    assert run.mean["x"] == approx(2, abs=1e-3)


def test_a_start_that_no_transition_leads_to_is_refused():
    model = rules_model([(True, 0.2, step(n=2)), ("n > 0", 1, step(n=-2))])
    with pytest.raises(mc.InputError, match="cannot be reached"):
        efficiency.finite_horizon(model, 1, start=7)


@pytest.mark.slow
@pytest.mark.parametrize("proving", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_second_mode_that_the_probability_does_not_lead_to(monkeypatch, proving):
    if not proving:
        monkeypatch.setattr(grounds, "prove", lambda space: None)
    # The reference is a finite chain. Around the start, the mean seems to settle at 1.0007.
    assert switch(200, 45, 1).solve().mean["x"] == approx(200.467274, rel=1e-8)


@pytest.mark.parametrize("proving", [True, False])
@pytest.mark.parametrize("start", ["a=0", "a=90, b=5"])
@pytest.mark.slow
def test_a_second_mode_is_found_from_any_start(monkeypatch, proving, start):
    if not proving:
        monkeypatch.setattr(grounds, "prove", lambda space: None)
    model = switch()
    expected = clt(model.state_space().chain({"a": 170, "b": 170}), model.measures)
    result = model.moved_to(start).solve()
    assert basis(result) == ("proved" if proving else "evidence")
    assert result.mean == approx(expected.mean, rel=1e-9)
    assert result.variance == approx(expected.variance, rel=1e-9)


def test_a_threshold_in_two_variables():
    result = shortest_queue(1, "time_average(min(a, b) >= 40)").solve()
    assert result.mean["x"] == approx(1.1029e-24, rel=1e-4, abs=0)


def test_the_kept_set_follows_the_probability():
    facts = shortest_queue(1.9).solve().diagnostics
    assert facts["states"] < np.prod(list(facts["truncation"]["caps"].values())) / 4


@pytest.mark.parametrize("reward", ["n", "sqrt(n * n)"])
def test_the_derivative_by_a_rate_that_is_zero(reward):
    assert efficiency.sensitivities(breakdowns(reward)).derivative["x"]["f"] == approx(10200, 1e-9)


@pytest.mark.parametrize("rate", [1e-27, 1e-29])
def test_a_long_outage_counts_however_rare_it_is(rate):
    rules = [(True, 0.1, UP), ("n > 0 and u", 1, DOWN), ("u", rate, {"u": "0"})]
    model = rules_model(
        [*rules, ("not u", 1e-4, {"u": "1"})], "time_average(n^2)", {"n": 0, "u": 1}
    )
    exact, truncated = model.solve(), Truncation(model.state_space(), model.measures).result()
    assert basis(exact) == "exact" and truncated.variance == approx(exact.variance, rel=1e-8)


def test_an_edge_that_would_trap_the_chain():
    """Each job of the first class becomes three of the second, which cannot be served before it."""
    rules = [(True, 0.2, step(a=1)), ("a > 0", 1, step(a=-1, b=3)), ("a == 0 and b", 2, step(b=-1))]
    # By work conservation in M/G/1, and Little's law for the first class.
    work = 0.2 * (1 + 3 / 4 + 2.5**2) / (2 * (1 - 0.5))
    assert two_variables(rules, "time_average(2.5 * a + b / 2)").solve().mean["x"] == approx(work)


@pytest.mark.parametrize(
    "model",
    [
        birth_death(0.5, 1, "n > 2000"),
        birth_death(0.5, 1, "n > 1e8"),
        birth_death(1, "n", "n > 400"),
        birth_death(0.5, 1).with_measures({"x": mc.time_average(lambda state: state.n > 5000)}),
        queues.mmsk(0.5, waiting_room=3000).with_only({"x": "time_average(n > 2000)"}),
    ],
)
def test_a_value_too_small_to_resolve_is_not_an_exact_zero(model, tmp_path):
    with pytest.warns(mc.ModelWarning, match="Too small to resolve"):
        result = model.solve()
    assert result.diagnostics["too_small"] == {"mean": ["x"], "variance": ["x"]}
    assert 0 < result.diagnostics["mean_error"]["x"] < 1e-300
    (tmp_path / "r.json").write_text(json.dumps(result.to_dict()))
    assert str(mc.load_result(tmp_path / "r.json")).splitlines()[2].split() == ["x", "~0", "~0"]


def test_a_variance_that_underflows_is_not_an_exact_zero():
    chain = mc.Chain.from_transitions([(0, 1, 1e-100), (1, 0, 1e150)])
    with pytest.warns(mc.ModelWarning, match="the variance of 'x'"):
        result = chain.clt({"x": mc.time_average([0, 1])})
    assert result.mean["x"] == approx(1e-250, abs=0)
    assert result.diagnostics["too_small"] == {"mean": [], "variance": ["x"]}


@pytest.mark.parametrize(
    "model",
    [
        birth_death(1, "1 + n", "n < 0"),
        birth_death(0.5, 1, "n < 0"),
        rush_hour("rush").with_measures({"y": "time_average(sqrt(n))"}),
        rules_model([(True, "n / 2", UP), (True, "n^1.1", DOWN)], state={"n": 50}),
    ],
)
def test_a_true_zero_is_not_called_too_small(model):
    with warnings.catch_warnings(action="ignore"):
        result = model.solve()
    assert result.mean["x"] == 0 and "too_small" not in result.diagnostics


def test_the_chain_of_an_infinite_model_is_a_truncation_that_suits_it():
    model = queues.mmsk(0.8)
    with pytest.warns(mc.ModelWarning, match="This chain keeps"):
        chain = model.chain()
    assert chain.clt(model.measures).variance == approx(model.solve().variance, rel=1e-9)


def test_an_enlargement_keeps_the_states_and_gives_the_chain_of_a_fresh_search():
    space = shortest_queue(1.5).state_space()
    small, large = (Region.around(np.zeros((1, 2)), margin) for margin in (5, 12))
    first = KeptSet.within(space, small)
    grown, fresh = first.enlarged(large, home=0), KeptSet.within(space, large)

    def moves(kept):
        states, t = kept.chain.states, kept.chain.transitions
        return sorted(
            (states[a], states[b], q) for a, b, q in zip(t.source, t.target, t.rate, strict=True)
        )

    assert grown.chain.states[: len(first)] == list(first.chain.states)
    assert moves(grown) == moves(fresh) and len(grown) > len(first)


def test_a_closed_class_of_an_infinite_model():
    rules = [(True, "0.5 + f / 10", UP), ("n > 0", 1, DOWN)]
    model = rules_model([*rules, *(("f == 0", 1, {"f": f}) for f in "12")], state={"n": 0, "f": 0})
    with pytest.raises(mc.ReducibleChainError):
        model.solve()
    assert replace(model, closed_class=2).solve().mean["x"] == approx(0.7 / 0.3, rel=1e-9)


def test_a_plan_with_a_value_too_small_to_resolve():
    model = queues.mmsk(0.9).with_only({"L": "time_average(n)", "x": "time_average(n > 20000)"})
    with pytest.warns(mc.ModelWarning, match="Too small to resolve"):
        plan = efficiency.plan(model, horizon=10)
    assert str(plan).splitlines()[4].split()[:4] == ["x", "~0", "~0", "inf"] and plan.warm_up > 0


@pytest.mark.parametrize(
    ("level", "expected", "mean"), [(300, "proved", 1), (10**8, "evidence", 0)]
)
def test_a_change_of_phase_far_out_is_followed_or_admitted(level, expected, mean):
    rules = [
        (True, 1, UP),
        (True, "2 * (n > 0) + n^2 / 1e6", DOWN),
        (f"n > {level}", 1, {"worn": "1"}),
    ]
    with warnings.catch_warnings(action="ignore"):
        result = rules_model(rules, "time_average(worn)", {"n": 0, "worn": 0}).solve()
    assert (basis(result), result.mean["x"]) == (expected, mean)
    assert ("(worn=1)" in result.diagnostics["notes"][-1]) == (expected == "evidence")


@pytest.mark.slow
def test_an_edge_that_would_hold_the_chain_for_long():
    """While transfers to b are stopped, a grows, and b is not served as long as a is larger."""
    rules = [
        (True, "0.479 * (1 + 2.29 * (b > 39))", step(a=3)),
        (True, "0.119 * a", step(a=-1, b=1)),
        ("a <= b", "0.237 * b", {"b": "max(b - 3, 0)"}),
        (True, 0.00362, {"a": "0"}),
    ]
    model = replace(two_variables(rules, "time_average(max(a - b - 2, 0))"), max_states=60_000)
    expected = clt(model.state_space().chain({"a": 130, "b": 260}), model.measures)
    assert model.solve().variance == approx(expected.variance, rel=1e-9)


def test_a_plan_for_a_population_that_dies_out():
    model = rules_model([(True, "n / 2", UP), (True, "n", DOWN)], state={"n": 50})
    with warnings.catch_warnings(action="ignore", category=mc.ModelWarning):
        plan = efficiency.plan(model, precision=0.1, horizon=4)
    assert plan.initial_bias["x"] == approx(100)  # the integral of 50 exp(−t / 2)
    assert plan.finite_horizon.points[-1].mean["x"] == approx(25 * (1 - np.exp(-2)), rel=1e-9)


@pytest.mark.slow
def test_a_plan_for_a_network_too_large_for_any_chain():
    names = [f"n{k}" for k in range(8)]
    rules = [(True, 100, step(n0=1)), (True, "n7", step(n7=-1))]
    rules += [(True, a, step(**{a: -1, b: 1})) for a, b in pairwise(names)]
    model = rules_model(rules, "time_average(n7)", dict.fromkeys(names, 0), names)
    plan = efficiency.plan(model, start="n0=100")
    # The last station lacks the customers that seven of the others would have held.
    assert (plan.mean["x"], plan.variance["x"], plan.initial_bias["x"]) == approx((100, 200, -700))
    assert plan.finite_horizon is None and plan.warm_up > 8


@pytest.mark.parametrize(
    "measure", ["time_average(n^2) / event_rate(e1) + event_average(n, e0)", "event_rate(e1)"]
)
def test_discrete_time_is_exact_too(measure):
    rules = [(True, "p", UP), ("n > 0", 0.5, DOWN)]
    model = rules_model(rules, measure, p=0.3)
    model = replace(model, rule_set=replace(model.rule_set, discrete=True))
    finite = with_capacities(model, {"n": 150})
    found, expected = efficiency.plan(model), efficiency.plan(finite)
    assert basis(model.solve()) == "exact"
    for key in ("mean", "variance", "initial_bias", "nonlinearity_bias", "events_per_time"):
        assert getattr(found, key) == approx(getattr(expected, key), rel=1e-10)
    slopes = [efficiency.sensitivities(each).derivative["x"] for each in (model, finite)]
    assert slopes[0] == approx(slopes[1], rel=1e-10)


@pytest.mark.slow
def test_the_warm_up_after_a_rush_too_long_to_follow():
    rules = [(True, "2 if rush else 0.5", UP), ("n > 0", 1, DOWN), ("rush", 1e-7, {"rush": "0"})]
    plan = efficiency.plan(rules_model(rules, state={"n": 0, "rush": 1}), horizon=10)
    # The queue rises at rate 1 for a time T and falls at rate 1/2, so its area is 3 T² / 2.
    assert plan.initial_bias["x"] == approx(3e14, rel=1e-6)
    # That takes 3e7 on average, and the bias must fall by a factor of some e^30.
    assert 3e7 < plan.warm_up < 3e9
