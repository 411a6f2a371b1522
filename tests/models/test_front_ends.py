"""A front end that writes rules directly, and whose structure depends on a parameter."""

import math
import pickle
from dataclasses import replace

import pytest

import closedform as cf
import markovclt as mc
from markovclt import efficiency
from markovclt.expressions.parser import parse
from markovclt.models import solving
from markovclt.models.long_run import FiniteLongRun
from markovclt.models.parameters import Definitions
from markovclt.models.rule import Rule
from markovclt.models.rule_model import RuleModel
from markovclt.models.rules import RuleSet
from validation import simulate


def lamps(definitions):
    """N independent lamps, each of which comes on at the rate `a` and goes off at the rate 1."""
    structural = definitions.values_of(["N"])
    names = [f"x{k}" for k in range(1, int(structural["N"]) + 1)]
    rules = [
        Rule(("flip",), parse("true"), parse(f"1 if {x} else a"), {x: parse(f"1 - {x}")}, x)
        for x in names
    ]
    measures = {"lit": mc.time_average(" + ".join(names))} | {x: mc.time_average(x) for x in names}
    return RuleSet(
        variables=dict.fromkeys(names, parse("0")),
        rules=tuple(rules),
        measures=measures,
        structural=structural,
    )


@pytest.fixture
def model():
    definitions = Definitions({"a": parse("3"), "pairs": parse("1"), "N": parse("2 * pairs")})
    return RuleModel.written_by(lamps, definitions, name="lamps")


def variance(count, a=3):
    return count * 2 * a / (a + 1) ** 3


@pytest.mark.parametrize(("change", "count"), [({}, 2), ({"N": 3}, 3), ({"pairs": 2}, 4)])
def test_the_rules_follow_the_parameter(model, change, count):
    changed = pickle.loads(pickle.dumps(model)).with_parameters(change)
    assert list(changed.measures) == ["lit", *(f"x{k + 1}" for k in range(count))]
    assert changed.solve().variance["lit"] == pytest.approx(variance(count))
    assert cf.verify(changed, "lit", variance=f"{count} * 2 * a / (a + 1)^3")
    run = simulate(changed, ["lit"], horizon=500, warm_up=10, seed=0)
    assert run.mean["lit"] == pytest.approx(0.75 * count, abs=4 * (variance(count) / 1e4) ** 0.5)


def test_other_parameters_leave_the_rules_alone(model):
    assert model.with_parameters(a=5, N=2).rule_set is model.rule_set


def test_added_measures_are_read_again(model):
    added = model.with_measures({"lit": "100 * lit", "flips": mc.event_rate("flip")})
    result = added.with_measures({"share": "lit / N"}).with_parameters(N=5).solve()
    assert [result.mean[name] for name in ("lit", "share", "flips")] == pytest.approx(
        [375, 75, 7.5]
    )
    with pytest.raises(mc.InputError, match=r"Measure 'second'.*'x2' is unknown"):
        model.with_measures({"second": "time_average(x2)"}).with_parameters(N=1)


def test_a_sweep_changes_the_structure_and_keeps_its_measures(model):
    swept = efficiency.sweep(model, {"N": [1, 2, 4]})
    assert swept.names == ("lit", "x1", "x2")
    assert swept.variance["lit"] == pytest.approx([variance(1), variance(2), variance(4)])
    assert swept.mean["x2"] == pytest.approx([math.nan, 0.75, 0.75], nan_ok=True)
    assert math.isnan(swept.variance["x2"][0])
    assert "no measure 'x2'" in swept.points[0].note
    assert "no measure 'x2'" in efficiency.sweep(model, {"N": [1]}, measures=["x2"]).points[0].error
    own = efficiency.sweep(model, {"N": [1, 4]}, measures={"dark": "N - lit"})
    assert own.mean["dark"] == pytest.approx([0.25, 1])


def test_what_decides_the_structure_is_no_symbol_and_has_no_derivative(model):
    assert efficiency.sensitivities(model).parameters == ("a",)
    for name in ("N", "pairs"):
        with pytest.raises(mc.InputError, match=f"{name} decides which states"):
            cf.derive(model, symbols=name)


def test_a_claim_is_tried_on_other_structures(model):
    def false_elsewhere(claim):
        verdict = cf.verify(model, "lit", mean=claim)
        assert verdict.status == "proved"
        return any("false for other values" in note for note in verdict.notes)

    assert not false_elsewhere("N * a / (a + 1)")
    assert false_elsewhere("N^2 * a / (2 * a + 2)")


def test_one_step_decides_how_every_analysis_solves(monkeypatch):
    def two_places(space, measures):
        return FiniteLongRun(space.chain({"n": 2}), measures) if space.rule_set.unbounded else None

    monkeypatch.setattr(solving, "METHODS", (two_places, *solving.METHODS))
    queue = mc.queues.mmsk(0.5)
    assert queue.solve().mean["number"] == pytest.approx(4 / 7)
    assert efficiency.plan(queue).mean["number"] == pytest.approx(4 / 7)
    assert efficiency.sensitivities(queue).mean["number"] == pytest.approx(4 / 7)
    assert efficiency.sweep(queue, {"lam": [1]}).mean["number"] == pytest.approx([1])
    assert mc.queues.mmsk(1, waiting_room=3).solve().mean["number"] == pytest.approx(2)


def test_only_a_limit_that_is_ours_is_blamed_on_exact_work():
    queue = mc.queues.mmsk(1, waiting_room=10**6)
    with pytest.raises(mc.LimitError, match="the limit for exact results"):
        cf.derive(queue)
    with pytest.raises(mc.LimitError, match="more than 50 states"):
        cf.derive(replace(queue, max_states=50))
