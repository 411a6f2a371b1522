import json
import math
from pathlib import Path

import numpy as np
import pytest

import markovclt as mc
from tests.io.samples import (
    DRN,
    FAILURES,
    FAILURES_VARIANCE,
    PRISM,
    STORM,
    UP,
    UP_VARIANCE,
    Q,
    generator,
    notes,
)

REAL = Path(__file__).parents[4] / "shared" / "formats"


@pytest.fixture
def load(write):
    def load(files, **options):
        for name, text in files.items():
            write(name, text)
        return mc.load(next(iter(files)), **options)

    return load


def moments(result, name):
    return result.mean[name], result.variance[name]


def test_prism_labels_variables_actions_and_rewards_are_measures(load):
    model = load(PRISM)
    result = model.with_measures({"x": "event_average(up + n, fail)"}).solve()
    assert result.names == ("n", "broken", "up", "output", "failures", "fail", "repair", "x")
    assert moments(result, "up") == pytest.approx((UP, UP_VARIANCE))
    assert moments(result, "broken") == pytest.approx((1 - UP, UP_VARIANCE))
    assert moments(result, "output") == pytest.approx((UP * 10 / 3, UP_VARIANCE * 100 / 9))
    for name in ("failures", "fail"):
        assert moments(result, name) == pytest.approx((FAILURES, FAILURES_VARIANCE))
    assert result.mean["x"] == 2
    assert model.initial.n == 1
    assert mc.load("m2.trew").measures.keys() == model.measures.keys()


def test_both_parts_of_a_reward_structure_are_added(load):
    parts = {"m.tra": "2 2\n0 0.5:1\n1 2:0:repair\n", "m.srew": "2 1\n0 1\n"}
    model = load({**parts, "m.trew": "2 1\n0 1 -2\n"})
    # Time up less twice the failures is a martingale, with jumps of 2.
    assert moments(model.solve(), "reward") == pytest.approx((0, 4 * FAILURES), abs=1e-12)
    with pytest.raises(mc.InputError, match="earned on transitions"):
        model.with_measures({"x": "time_average(reward)"})


def test_another_models_files_are_not_siblings(load):
    assert "output" not in load({**PRISM, "m1.tra": PRISM["m.tra"]}).measures


def test_transition_rewards_survive_restriction_to_a_class(load):
    files = {"m.tra": "3 3\n0 0 1\n1 2 0.5\n2 1 2\n", "m.trew": "3 1\n1 2 1\n"}
    result = load(files, closed_class=2).solve()
    assert moments(result, "reward") == pytest.approx((FAILURES, FAILURES_VARIANCE))


def test_a_file_without_a_type_goes_by_its_row_sums(load):
    files = {"m.tra": "2 3\n0 1 1\n1 0 0.5\n1 1 0.5\n"}
    assert load(files).chain().discrete
    assert "--time continuous" in notes(load(files))
    assert not load(files, time="continuous").chain().discrete
    assert not load({"m.tra": "# Transitions (CTMC)\n" + files["m.tra"]}).chain().discrete


def test_storm_explicit(load):
    model = load(STORM)
    np.testing.assert_array_equal(generator(model), Q)
    assert model.initial == 0
    assert moments(model.solve(), "up") == pytest.approx((UP, UP_VARIANCE))
    assert moments(model.solve(), "reward") == pytest.approx((FAILURES, FAILURES_VARIANCE))


def test_drn(load):
    model = load({"m.txt": DRN})
    result = model.solve()
    assert moments(result, "output") == pytest.approx((10 * UP, 100 * UP_VARIANCE))
    assert moments(result, "in use") == moments(result, "n") == pytest.approx((UP, UP_VARIANCE))
    assert "fail" not in result.names
    assert model.initial == (1, 0)


def two_states(first, second, kind="CTMC", rewards=""):
    head = f"@type: {kind}\n@parameters\n\n@reward_models\n{rewards}\n@nr_states\n2\n@model\n"
    return {"m.drn": f"{head}state 0 {first}\nstate 1 {second}\n"}


@pytest.mark.parametrize(
    ("files", "means"),
    [
        (two_states("!1 init\n1 : 1", "!4 down\n0 : 4"), {"down": 0.2}),
        (two_states('!1 "a & !(b[1])"\naction 0 []\n1 : 1', "!4\n0 : 4"), {"a & !(b[1])": 0.8}),
        (two_states("!(up)\n1 : 1", "\n0 : 1", "DTMC"), {"!(up)": 0.5}),
        (two_states("!1 [5, 0]\n1 : 1", "!4 [0, 5]\n0 : 4", rewards="a  "), {"a": 4, "reward": 1}),
        (two_states("!1 [5, 0]\n1 : 1", "!4 [0, 5]\n0 : 4", rewards=" a "), {"reward": 4, "a": 1}),
        (two_states("!1 [5, 0]\n1 : 1", "!4 [0, 5]\n0 : 4", rewards="a"), {"a": 4, "reward": 1}),
        (two_states("!1 [5]\n1 : 1", "!4 [0]\n0 : 4", rewards=" "), {"reward": 4}),
        (two_states("\n//[\t& n=0]\n1 : 1", "\n//[!up\t& n=-5]\n0 : 4"), {"up": 0.8, "n": -1}),
        (two_states("\n//[]\n1 : 1", "\n//[!up]\n0 : 4"), {"up": 0.8}),
        (two_states("\n//[\t& n=1\t& x=1/2]\n1 : 1", "\n//[\t& n=1\t& x=1]\n0 : 4"), {"n": 1}),
        (
            two_states("[1]\n//[r=1]\naction 0 [2]\n1 : 1", "[0]\n//[r=0]\n0 : 4", rewards="r"),
            {"r": 2.4},
        ),
        (two_states("!1\n1 : 1", "!0 end"), {"end": 1}),
        (two_states("end", "\naction go\n0 : 1", "DTMC"), {"end": 1, "go": 0}),
    ],
)
def test_ways_of_writing_drn(load, files, means):
    model = load(files)
    assert model.solve().mean == pytest.approx(means)
    assert len(set(model.chain().states)) == 2


@pytest.mark.parametrize(
    ("transitions", "rewards"),
    [
        ("2 2\n0 0.5:1\n1 2:0\n", "2 1\n0 1:1\n1\n"),
        ("2 2\n- 0 -\n0 0.5:1:fail\n1 2:0\n", "2 1\n0 1 1\n"),
        ("2 3\n0 0 0\n0 1 0.5\n1 0 2\n", "2 2\n0 0 0\n0 1 1\n"),
        ("2 3\n0 0 0\n0 1 0.5\n1 0 2\n", "2 2\n0 0 7\n0 1 1\n"),
        ("2 3\n0 1 0 a\n0 1 0.5 b\n1 0 2\n", "2 2\n0 1 7\n0 1 1\n"),
        ("2 2\n0 1 0.5\n1 0 2\n", "2 2\n0 1 1\n1 1 0\n"),
        ("2 4\n0 0 -0.5\n0 1 0.5\n1 0 2\n1 1 -2\n", "2 1\n0 1 1\n"),
        ("ctmc\n0 1 0.25\n0 1 0.25\n1 0 2\n", "0 1 1\n"),
    ],
)
def test_ways_of_writing_transition_rewards(load, transitions, rewards):
    result = load({"m.tra": transitions, "m.trew": rewards}).solve()
    assert moments(result, "reward") == pytest.approx((FAILURES, FAILURES_VARIANCE))


def test_a_row_form_with_no_rewards(load):
    assert load({**PRISM, "m2.trew": "2 0\n0\n1\n"}).solve().mean["reward2"] == 0


@pytest.mark.parametrize("name", ["m.pexp", "m.tra", "m.txt"])
def test_prisms_combined_file(load, name):
    unnamed = [
        f"# Reward structure\n# {kind} rewards\n2 1\n{entry}\n"
        for kind, entry in [("State", "0 1"), ("Transition", "0 1 -2")]
    ]
    text = "\n".join([*PRISM.values(), *unnamed])
    result = load({name: text, "m.lab": "another model's"}).solve()
    assert moments(result, "reward2") == pytest.approx((0, 4 * FAILURES), abs=1e-12)
    assert moments(result, "failures") == pytest.approx((FAILURES, FAILURES_VARIANCE))
    assert moments(result, "broken") == pytest.approx((1 - UP, UP_VARIANCE))
    with pytest.raises(mc.InputError, match=rf"{name}, line 18: '5' is not a state"):
        load({name: text.replace("0 10/3", "5 10/3")})


def test_an_initial_state_among_the_transitions(load):
    assert load({"m.tra": "2 2\n- 1 -\n0 1 1\n1 0 4\n"}).initial == 1
    assert load({"m.tra": "2 2\n- 0 -\n- 1 -\n0 1 1\n1 0 4\n"}).initial is None


@pytest.mark.parametrize("head", ["# Transitions (DTMC)\n2 2", "2 2", "dtmc"])
def test_a_deadlock_stays_put(load, head):
    model = load({"m.tra": f"{head}\n0 0 0.5\n0 1 0.5\n"})
    assert model.chain().discrete
    assert model.chain().hitting_times(1).tolist() == [2, 0]
    assert model.with_measures({"steps": mc.event_rate()}).solve().mean["steps"] == 1


def test_only_what_the_start_reaches_counts(load, write):
    files = {"m.tra": "4 4\n0 0 1\n1 2 0.5\n2 1 2\n3 1 1\n", "m.trew": "4 1\n1 2 1\n"}
    table = write("r.csv", "state,x\n0,9\n1,1\n2,0\n3,0\n")
    model = load({**files, "m.lab": '0="init"\n3: 0\n'}, rewards=table)
    assert (model.chain().states, model.initial) == ([1, 2, 3], 3)
    assert model.solve().mean == pytest.approx({"reward": FAILURES, "x": UP})
    assert "1 state(s) cannot be reached" in notes(model)
    assert mc.load("m.tra", closed_class=1).chain().states == [0]
    with pytest.raises(mc.ReducibleChainError):
        load({**files, "m.lab": '0="init"\n0: 0\n3: 0\n'}).solve()


def test_a_dtmc_earns_its_action_reward_at_each_step(load):
    head = "@type: DTMC\n@reward_models\nr\n@nr_states\n2\n@model\n"
    body = (
        "state 0 [1]\naction 0 [2]\n0 : 3/4\n1 : 1/4\nstate 1 [0]\naction 0 [0]\n0 : .5\n1 : .5\n"
    )
    expected = 3 * 2 / 3, 9 * 0.125 * 1.25 / 0.75**3
    assert moments(load({"m.drn": head + body}).solve(), "r") == pytest.approx(expected)


def test_an_action_reward_has_a_mean_and_no_variance(load, run):
    model = load({"m.drn": DRN}).with_measures({"ratio": "failures / up"})
    for result in (model.solve(), model.chain().clt(model.measures)):
        assert (result.mean["failures"], result.mean["ratio"]) == pytest.approx((FAILURES, 0.5))
        unknown = np.array([name in ("failures", "ratio") for name in result.names])
        np.testing.assert_array_equal(np.isnan(result.covariance), unknown | unknown[:, None])
        assert "does not determine the variance" in " ".join(result.diagnostics["notes"])
    assert json.loads(run("solve", "m.drn", "--json").stdout)["variance"]["failures"] is None


def test_other_commands_leave_out_an_action_reward_aloud_or_refuse(load, run):
    load({"m.drn": DRN})
    done = run("derive", "m.drn", "--json")
    assert "failures" not in json.loads(done.stdout)["names"]
    assert "variance of 'failures'" in done.stderr
    assert "'failures'" in run("export", "m.drn", "--output", "out.tra").stdout
    for command in (["derive"], ["simulate", "--horizon", "10"]):
        done = run(*command, "m.drn", "--measure", "x=2 * failures")
        assert done.exit_code == 2
        assert "does not determine the variance" in done.stderr


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"m.tra": "2 2 2\n0 0 1 1\n1 0 0 1\n"}, "MDP"),
        ({"m.tra": "2 2 2 1\n- - 0 - 0\n"}, "MDP"),
        ({"m.tra": "# Transitions (IDTMC)\n1 1\n0 0 [1,1]\n"}, "intervals"),
        ({"m.tra": "STATES 1\nTRANSITIONS 1\n1 1 1\n"}, "MRMC"),
        ({"m.umb": "binary"}, "UMB format, which markovclt does not read"),
        ({"m.tra": "# Transitions (CTMC)\n3 3\n0 1 1\n1 2 1\n"}, "truncated"),
        ({"m.tra": "mdp\n0 0 1 1\n"}, "only a CTMC or a DTMC"),
        ({"m.tra": "2 2\n0 1 1\n1 2 1\n"}, "line 3: '2' is not a state"),
        ({"m.tra": "ctmc\n0 1 1\n"}, "truncated"),
        ({**PRISM, "m1.srew": "3 1\n0 1\n"}, "for 3 states"),
        ({**PRISM, "m2.trew": "2 1\n0 0 1\n"}, "0 transition"),
        ({**PRISM, "m.lab": '0="init"\n0: 0 5\n'}, "m.lab, line 2"),
        ({"m.lab": PRISM["m.lab"]}, "m.tra"),
        ({"m.drn": DRN.replace("CTMC", "MDP")}, "only a CTMC or a DTMC"),
        ({"m.drn": DRN.replace("@parameters\n", "@parameters\np")}, "parameters"),
        ({"m.drn": DRN.replace("!2", "!3")}, "line 14: the exit rate"),
        ({"m.drn": DRN.replace("[10, 0]", "[10]")}, "line 10.*rewards"),
        ({"m.sm": "ctmc\n"}, "has no module"),
        ({"m.txt": "ctmc\nmodule M\n  x : [0..1];\nendmodule\n"}, "needs a command"),
    ],
)
def test_refusals(load, files, message):
    with pytest.raises(mc.InputError, match=message):
        load(files)


@pytest.mark.parametrize("name", ["m.tra", "m.sta", "m1.srew", "m2.trew", "m.drn"])
def test_a_file_cut_anywhere_is_an_error_or_changes_no_number(load, name):
    files = {"m.drn": DRN} if name == "m.drn" else PRISM
    whole = load(files).solve().mean
    for length in range(len(files[name])):
        try:
            model = load({**files, name: files[name][:length]})
        except mc.InputError:
            continue
        mean = model.solve().mean
        changed = any(not math.isclose(mean[k], whole[k]) for k in mean.keys() & whole.keys())
        assert not changed or "cut short" in notes(model)
        assert files[name][length:].count("\n") == 1


@pytest.mark.skipif(not REAL.is_dir(), reason="needs the exports of PRISM and Storm themselves")
@pytest.mark.parametrize(
    ("file", "measure", "mean", "variance"),
    [
        ("prism/cluster.sm.tra", "premium", 0.9999615335623628, 3.333913631e-4),
        ("prism/cluster.sm.exact.tra", "premium", 0.9999615335623628, 3.333913631e-4),
        ("prism/cluster.sm.tra", "percent_op", 99.8755893462, 4.788352703),
        ("prism/cluster.sm.tra", "num_repairs", 8.689208837e-3, 8.666959255e-3),
        ("drn/cluster_N2.drn", "premium", 0.9999615335623628, 3.333913631e-4),
        ("drn/tandem_c5.drn", "customers", 5.679249959967679, 1.795518109),
        ("drn/kanban_t1.drn", "throughput", 0.0925846346333826, math.nan),
        pytest.param(
            "drn/tandem_c31.drn",
            "customers",
            31.81500388515128,
            3.642475549,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_real_exports(file, measure, mean, variance):
    found = moments(mc.load(REAL / file).solve(), measure)
    assert found == pytest.approx((mean, variance), rel=1e-9, nan_ok=True)
