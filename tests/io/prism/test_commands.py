"""Every command on a PRISM model, against the formulas for a machine that fails and is mended."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import sympy

import closedform as cf
import markovclt as mc
import validation

MACHINE = """ctmc const double fail; const double mend = 4; const int N;
module machines down : [0..N]; [crash] down<N -> fail*(N-down) : (down'=down+1);
    [fix] down>0 -> down : (down'=down-1); endmodule
module crew [fix] true -> mend : true; endmodule
label "out" = down=N;
rewards "cost" true : down; [crash] true : 3; [fix] true : 2; endrewards
"""
ONE = "m.sm --set fail=1,N=1"
RUIN = """dtmc const double p; module m x : [0..3] init 1; b : bool;
[] x>0 & x<3 -> p : (x'=x+1) + 1-p : (x'=x-1); [] x=0 | x=3 -> 0.5 : (b'=!b) + 0.5 : true;
endmodule label "won" = x=3; label "heads" = b; rewards "paid" x=3 : b ? 2 : 0; endrewards
"""


@pytest.fixture
def data(run, write):
    write("m.sm", MACHINE)
    write("ruin.pm", RUIN)

    def printed(line):
        done = run(*shlex.split(line), "--json")
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    return printed


def test_solve_with_properties_and_chosen_measures(data, write):
    write("m.csl", '"up": S=? [ !"out" ]')
    found = data(f"solve {ONE} --properties m.csl --only up,fix --only cost --sensitivities")
    assert found["mean"] == pytest.approx({"up": 0.8, "fix": 0.8, "cost": 4.2})
    assert found["variance"]["up"] == pytest.approx(0.064)
    assert found["sensitivities"]["derivative"]["up"]["mend"] == pytest.approx(1 / 25)


def test_one_flag_sets_several_constants_but_a_function_keeps_its_commas(data):
    found = data("solve m.sm --set 'fail=min(3, mend), N=max(1, mend == 0)' --only out")
    assert found["mean"]["out"] == pytest.approx(3 / 7)


def test_sweep_over_an_open_constant_that_sizes_the_model(data):
    points = data("sweep m.sm --set fail=1 --vary N=1,2,3 --only out --workers 1")["points"]
    assert [point["mean"]["out"] for point in points] == pytest.approx([0.2, 0.04, 0.008])


@pytest.mark.parametrize(
    ("old", "new"), [("f = 1", "f = 2"), ("[0..N]", "[0..N+1]"), ("w = 1", "w = 2")]
)
def test_a_sweep_is_not_resumed_after_a_formula_changes(run, write, old, new):
    text = MACHINE.replace("-> mend", "-> f*mend").replace(": 3", ": w")
    text += "formula f = 1; formula w = 1;"
    line = shlex.split("sweep m.sm --set fail=1 --vary N=1,2 --workers 1 --output s.csv --resume")
    write("m.sm", text)
    assert run(*line).exit_code == run(*line).exit_code == 0
    write("m.sm", text.replace(old, new))
    assert "another model" in run(*line).output


def test_derive_needs_no_value_for_a_symbol(data):
    found = data("derive m.sm --set N=1 --symbols fail,mend --only out")
    assert sympy.simplify(f"{found['variance']['out']} - 2*fail*mend/(fail + mend)**3") == 0


def test_derive_refuses_probabilities_that_sum_to_one_only_at_one_point(prism):
    model = prism("""dtmc const double p = 0.3; const double q = 0.7;
        module m x : bool; [] true -> p : (x'=!x) + q : true; endmodule label "on" = x;""")
    with pytest.raises(mc.InputError, match="sum of the probabilities"):
        cf.derive(model, symbols="p")
    assert "p" in mc.efficiency.sensitivities(model).skipped


def test_derive_mixes_the_closed_classes(data):
    found, p = data("derive ruin.pm --symbols p"), sympy.Symbol("p")
    chance = p**2 / (1 - p + p**2)
    assert sympy.simplify(sympy.S(found["mean"]["won"]) - chance) == 0
    assert sympy.simplify(sympy.S(found["mean"]["paid"]) - chance) == 0
    assert found["variance"] == {"won": None, "heads": "1/4", "paid": None}
    matrices = cf.derive("ruin.pm", symbols="p").covariance_function()(p=[0.2, 0.5])
    assert matrices.shape == (2, 3, 3)
    assert np.nansum(matrices, axis=(1, 2)).tolist() == [0.25, 0.25]
    later = cf.derive("ruin.pm", symbols="p", start="x=2").at(p=0.5)
    assert later.mean["won"] == sympy.Rational(2, 3)
    assert list(later.variance) == ["heads"]
    with pytest.raises(mc.ReducibleChainError):
        cf.derive("ruin.pm", symbols="p", bias=True)


def test_plan_and_passage(data):
    assert data(f"plan {ONE} --only out --horizon 100")["variance"]["out"] == pytest.approx(0.064)
    for target in ("out", "'\"out\"'", "down=1", "'down == N'"):
        assert data(f"passage {ONE} --target {target}")["mean"] == pytest.approx(1)


@pytest.mark.slow
def test_simulate_agrees_and_check_accepts_its_runs(data, run):
    found = data(f"simulate {ONE} --horizon 200 --replications 100 --seed 1 --output runs.csv")
    assert abs(found["mean"]["out"] - 0.2) < 4 * (0.064 / 20_000) ** 0.5
    check = "check {} runs.csv --horizon 200 --confidence 0.999"
    assert run(*shlex.split(check.format(ONE))).exit_code == 0
    assert run(*shlex.split(check.format(f"{ONE} --set mend=3"))).exit_code == 1


def test_an_export_keeps_the_rewards_and_names_no_action_for_plain_commands(data, run, write):
    write("m.sm", MACHINE.replace("[crash]", "[]"))
    assert run(*shlex.split(f"export {ONE} --output e.tra")).exit_code == 0
    exported, source = data("solve e.tra"), data(f"solve {ONE}")
    assert exported["variance"]["cost"] == pytest.approx(source["variance"]["cost"])
    assert mc.load("e.tra").chain().events == ("fix",)


def test_the_example_is_written_under_its_own_suffix(run, write):
    assert "workshop.prism" in run("example", "workshop").output
    assert Path("workshop.prism").read_text().startswith("// Two machines")
    assert "Two machines" in run("example").output


def test_a_property_may_be_pasted_as_a_measure(data, run):
    found = data(f"""solve {ONE} --measure 'S=? [ down=1 ];' --measure 'R{{"cost"}}=? [ S ]'""")
    assert list(found["mean"].values())[-2:] == pytest.approx([0.2, 4.2])
    assert "passage" in run(*shlex.split(f"solve {ONE} --measure 'P=? [ F down=1 ]'")).output


def test_simulate_lists_a_chain_whose_rules_are_too_many_to_follow(prism, monkeypatch):
    monkeypatch.setattr("markovclt.models.joints.MAX_COMBINATIONS", -100)
    monkeypatch.setattr("validation.simulators.models.MOST_LISTED_STATES", 1)
    runs = validation.simulate(prism(MACHINE, N=1, fail=1), horizon=1000, seed=0)
    assert abs(runs.mean["out"] - 0.2) < 4 * (0.064 / 20_000) ** 0.5


def test_simulate_does_not_pick_among_initial_states_unseen(prism):
    model = prism("ctmc module m n : int; [up] true -> (n'=n+1); endmodule init n=0 | n=1 endinit")
    with pytest.raises(mc.InputError, match=r"2 initial states.*--start"):
        validation.simulate(model, horizon=10, seed=0)


def test_derive_ignores_the_rates_of_a_part_that_is_held_up(prism):
    model = prism("""dtmc module a x : [0..1];
        [go] true -> 1/x : (x'=0); [] x=0 -> (x'=1); endmodule
        module b [go] x>0 -> true; endmodule""")
    assert cf.derive(model).mean["go"] == sympy.Rational(1, 2)


def test_a_model_that_ends_gets_one_warning_for_all_its_actions(prism):
    steps = " ".join(f"[a{k}] x={k} -> (x'={k + 1});" for k in range(5))
    with pytest.warns(mc.ModelWarning, match="'a0', .*'a4' never occur") as caught:
        prism(f"ctmc module m x : [0..5]; {steps} endmodule").solve()
    assert len(caught) == 1


def test_an_export_with_many_transient_states_keeps_its_transition_rewards(prism, tmp_path):
    model = prism("""ctmc module m n : [0..1300]; down : bool; [] n<1300 -> (n'=n+1);
        [crash] n=1300 & !down -> 1 : (down'=true); [] down -> 4 : (down'=false); endmodule
        rewards "cost" [crash] true : 10; [] !down : 3; endrewards""")
    mc.save(model, tmp_path / "e.tra")
    assert mc.load(tmp_path / "e.tra").solve().mean["cost"] == pytest.approx(8)
