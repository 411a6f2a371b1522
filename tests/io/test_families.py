"""Lists, arrays and ranges in model files, against the same models made in other ways."""

import itertools
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import closedform as cf
import markovclt as mc
from markovclt import efficiency, queues
from markovclt.cli.main import main
from markovclt.io.modelfile.toml import parse_model

EXAMPLES = Path(__file__).parents[2] / "examples"
LINE = (EXAMPLES / "line.toml").read_text()
RATES = [1.0, 1.2, 0.9, 1.1, 1.0]
RING = """
whole = ["M"]
[parameters]
M = 3
mu = [1, 2, 4]
P = [[0, 0.25, 0.75], [1, 0, 0], [0.5, 0.5, 0]]
[state]
n = { for = "i in 1..3", initial = "M if i == 1 else 0" }
[[transition]]
for = "i in 1..3, j in 1..3 if j != i"
event = ["leaves[i]", "move[i][j]"]
when = "n[i] > 0"
rate = "mu[i] * P[i, j]"
next = { n[i] = "n[i] - 1", n[j] = "n[j] + 1" }
[measures]
length = { for = "i in 1..3", value = "time_average(n[i])" }
flow = { for = "i in 1..3", value = "event_rate(leaves[i])" }
moves = "event_rate(leaves)"
all = "sum(length[i] for i in 1..3)"
"""


def line(old="", new=""):
    assert old in LINE
    return parse_model(LINE.replace(old, new) if old else LINE, "line.toml")


def assert_alike(result, expected, names):
    for name in names:
        assert result.mean[name] == pytest.approx(expected.mean[name], rel=1e-10)
        assert result.variance[name] == pytest.approx(expected.variance[name], rel=1e-9)


def mean_of(model, text):
    return model.with_measures({"x": text}).solve().mean["x"]


@pytest.mark.parametrize("stations", [1, 2, 4])
def test_a_line_is_the_tandem_of_that_length(stations):
    model = pickle.loads(pickle.dumps(line())).with_parameters(N=stations, K=2)
    expected = queues.tandem(0.8, RATES[:stations], capacities=2).solve()
    assert_alike(model.solve(), expected, ["number", "sojourn", "blocking"])


@pytest.mark.parametrize("given", [[2, 3], (2, 3), np.array([2.0, 3.0]), "[2, min(3, 9)]"])
def test_a_list_can_be_replaced_by_one_of_another_length(given):
    model = line().with_parameters(mu=given, N=2, K=2)
    assert [name for name in model.parameters if "[" in name] == ["mu[1]", "mu[2]"]
    assert_alike(model.solve(), queues.tandem(0.8, [2, 3], capacities=2).solve(), ["number"])
    with pytest.raises(mc.InputError, match=r"there is no mu\[2\]"):
        model.with_parameters(mu=[1])


def test_the_command_line_sets_lists_entries_and_starts():
    def run(*words):
        outcome = CliRunner().invoke(main, [words[0], str(EXAMPLES / "line.toml"), *words[1:]])
        assert outcome.exit_code == 0, outcome.output
        return outcome.output

    assert run("solve", "--set", "K=1,mu=[1,5,1],N=3") == run(
        "solve", "--set", "K=1,mu[2]=5,mu[3]=1"
    )
    asked = ("passage", "--set", "K=1", "--target", "all(n)", "--start")
    assert run(*asked, "n=[1, 0, 1]") == run(*asked, "n[1]=1,n[3]=1") != run(*asked, "initial")


def test_a_closed_network_has_its_product_form():
    result = parse_model(RING).solve()
    visits = np.array([1, 5 / 8, 3 / 4])
    states = np.array([n for n in itertools.product(range(4), repeat=3) if sum(n) == 3])
    weights = np.prod((visits / [1, 2, 4]) ** states, axis=1)
    lengths = [result.mean[f"length[{i}]"] for i in (1, 2, 3)]
    assert lengths == pytest.approx(weights @ states / weights.sum())
    flows = np.array([result.mean[f"flow[{i}]"] for i in (1, 2, 3)])
    assert flows / flows[0] == pytest.approx(visits)
    assert (result.mean["moves"], result.mean["all"]) == pytest.approx((flows.sum(), 3))
    assert mean_of(parse_model(RING), "event_rate(move[1][3])") == pytest.approx(0.75 * flows[0])


def test_the_shortest_queue_is_that_of_a_chain_listed_by_a_loop():
    states = list(itertools.product(range(3), repeat=3))
    generator = np.zeros((27, 27))
    for k, state in enumerate(states):
        for i, count in enumerate(state):
            step = 3 ** (2 - i)
            if count == min(state) < 2:
                generator[k, k + step] = 2.4 / state.count(count)
            if count:
                generator[k, k - step] = 1
    chain = mc.Chain.from_generator(generator - np.diag(generator.sum(axis=1)), states=states)
    spread = mc.time_average(lambda state: max(state) - min(state))
    expected = chain.clt({"number": mc.time_average(sum), "imbalance": spread})
    model = mc.load(EXAMPLES / "shortest_queue.toml").with_parameters(K=2)
    assert_alike(model.solve(), expected, expected.names)


def test_the_other_examples_have_their_textbook_means():
    batches = mc.load(EXAMPLES / "batches.toml").with_parameters(lam=0.1, K=80).solve()
    assert batches.mean["number"] == pytest.approx(0.25 * 2.5 / 0.75)
    slots = mc.load(EXAMPLES / "geo_geo_1.toml").with_parameters(p=0.2, q=0.7).solve()
    assert (slots.mean["number"], slots.mean["busy"]) == pytest.approx((0.2 * 0.8 / 0.5, 2 / 7))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sum(i * j for i in 1..N for j in i..N)", 25),
        ("sum(i for i in 1..9 if mod(i, 3) == 0)", 18),
        ("sum(i for i in -2..-1) + sum(i for i in 1..0) + prod(i for i in 1..0)", -2),
        ("prod(i + 1 for i in 1..N)", 24),
        ("max(mu) + min(mu[i] for i in 1..2)", 2.2),
        ("any(2 * i for i in 1..1) + all(i - 1 for i in 1..2) + all(i for i in 2..2)", 2),
        ("sum(mu[i + 3] if i < N else 7 for i in 1..N)", 9.1),
        ("sum(n[i + 1] >= 0 and i < N for i in 1..N)", 2),
        ("sum(i == N or n[i + 1] < 0 for i in 1..N)", 1),
        ("sum((i > 1 and 5) + (i > 9 or n[1] + 7) for i in 1..2)", 3),
        ("sum(i for i in 0..K if n[1] == i) - n[1]", 0),
        ("mu[n[1] + 1] - (1.2 if n[1] else 1)", 0),
        ("1.+.5 + sum(1 for i in 1..2)", 3.5),
    ],
)
def test_what_a_range_or_an_index_is_worth(text, value):
    assert mean_of(line().with_parameters(K=1), f"time_average({text})") == pytest.approx(value)


def test_all_that_uses_a_size_follows_it():
    model = line("lam = 0.8", 'first = 1\nlam = "sum(mu[i] for i in first..N) / 10"')
    assert model.parameters["lam"] == Fraction(31, 100)
    assert model.with_parameters(first=2, N=4).parameters["lam"] == Fraction(32, 100)
    assert model.with_parameters({"mu[1]": 2}).parameters["lam"] == Fraction(41, 100)
    assert model.with_parameters(lam=1).with_parameters(N=2).parameters["lam"] == 1
    assert "first" not in efficiency.sensitivities(model.with_parameters(K=1)).parameters
    counted = queues.erlang_b(1, 2).with_measures({"x": "time_average(sum(1 for k in 1..s))"})
    assert counted.with_parameters(s=5).solve().mean["x"] == pytest.approx(5)


def test_a_measure_from_another_size_keeps_its_own_terms():
    short, long = line().with_parameters(N=1, K=1), line().with_parameters(N=2, K=1)
    result = long.with_measures({"first": short.measures["number"]}).solve()
    assert result.mean["first"] == pytest.approx(mean_of(long, "time_average(n[1])"))


def test_formulas_and_derivatives_take_an_entry_of_a_list():
    model = line().with_parameters(N=1, K=1)
    assert cf.verify(model, "blocking", mean="lam / (lam + mu[1])").status == "proved"
    slopes = efficiency.sensitivities(model)
    assert slopes.derivative["blocking"]["mu[1]"] == pytest.approx(-0.8 / 1.8**2)


def test_unbounded_covers_every_entry_of_an_array():
    model = line('whole = ["N", "K"]', 'unbounded = ["n"]').with_parameters(N=1)
    assert model.rule_set.unbounded == ("n[1]",)
    assert model.with_parameters(N=2).rule_set.unbounded == ("n[1]", "n[2]")


def test_a_family_with_no_members_keeps_its_event():
    model = line('for = "i in 1..N-1"', 'for = "i in 1..N-1"\nevent = "move[i]"')
    with pytest.warns(mc.ModelWarning, match="never happens"):
        assert mean_of(model.with_parameters(N=1), "event_rate(move)") == 0


def test_a_member_that_can_never_act_may_name_what_does_not_exist():
    model = line('N-1"\nwhen = "', 'N"\nwhen = "i < N and ').with_parameters(K=1)
    assert_alike(model.solve(), line().with_parameters(K=1).solve(), ["number"])


def test_brackets_in_an_event_are_only_text_in_a_file_without_families():
    text = '[state]\nn = 0\n[[transition]]\nevent = "flip[n]"\nrate = 2\nnext = { n = "1 - n" }'
    assert mean_of(parse_model(text), "event_rate('flip[n]')") == pytest.approx(2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1..N-1", "1..N", r"line 26 \(transition 3, when\).*i = 3.*no n\[4\].*to n\[3\]"),
        ("1..N-1", "0..N-1", r"no n\[0\]"),
        ('"n[i+1]" =', '"n[i+2]" =', r"line 28 .*no n\[4\]"),
        ('"n[i+1]" =', '"n[2]" =', r"n\[2\] is given two new values"),
        ('"n[i+1]" =', '"n[n[1]+1]" =', "must not depend on the state"),
        ('"n[i+1]" =', '"mu[i]" =', "not a state variable"),
        ('"n[i+1]" =', "n =", "n is an array"),
        ('rate = "mu[i]"', 'rate = "mu[n[1]]"', r"state \(n\[1\]=0.*mu runs from mu\[1\] to"),
        ('rate = "mu[i]"', 'rate = "mu"', "mu is a list"),
        ('rate = "mu[i]"', 'rate = "lam[i]"', "not a list"),
        ('rate = "mu[i]"', 'rate = "mu[i][1]"', "not a list"),
        ('rate = "mu[i]"', 'rate = "mu[i / 2]"', "whole number"),
        ('rate = "mu[i]"', 'rate = "mu[j]"', "'j' is unknown"),
        ('rate = "mu[i]"', 'rate = "min(1 for j in 2..i)"', "range is empty"),
        ('rate = "mu[i]"', 'rate = "min(1 for j in 1..N if n[j])"', "cannot use the state"),
        ('rate = "mu[i]"', 'rate = "sum(1, 2)"', "takes a list, or a range"),
        ("1..N-1", "1..n[1]", "cannot depend on the state"),
        ("1..N-1", "1..N-1 if n[1]", "Put it under when"),
        ("i in 1..N-1", "K in 1..N-1", "the index K has the name"),
        ("1..N-1", "range(1, N)", "includes both ends"),
        ("1..N-1", "1...3", "includes both ends"),
        ("1..N-1", "1..10^9", "line 25 .*limit of 20,000"),
        ("1..N-1", "1..999, j in 1..999", "limit of 20,000"),
        ("sum(n[i] for i in 1..N)", "sum(sum(1 for j in 1..999) for i in 1..999)", "300,000"),
        ('size = "N"', 'size = "10^9"', "limit of 1,000"),
        ('size = "N"', 'size = "N - 3"', "1 or more"),
        ('size = "N"', 'size = 3, for = "i in 1..3"', "Keep one"),
        ("initial = 0", "initial = [0, 0]", r"none for n\[3\]"),
        ("initial = 0", "range = [0, 2]", "in the range 0 to 2"),
        ("[1.0, 1.2, 0.9, 1.1, 1.0]", "[]", "is empty"),
        ("lam = 0.8", 'lam = "mu[M]"\nM = "sum(1 for i in 1..2)"', "Define it above"),
        ('whole = ["N", "K"]', 'require = "lam > 1"', "lam is 0.8. The model requires"),
        ('whole = ["N", "K"]', 'start = "n[1] > 1"', "all have ranges"),
    ],
)
def test_a_mistake_is_explained_with_its_place(old, new, words):
    with pytest.raises(mc.MarkovCLTError, match=words) as error:
        line(old, new).solve()
    assert "line.toml, line" in str(error.value)


def test_a_list_cannot_become_a_number_nor_a_number_a_list():
    for change, words in (({"mu": 2}, "mu is a list"), ({"lam": [1]}, "expected a finite number")):
        with pytest.raises(mc.InputError, match=words):
            line().with_parameters(change)
    with pytest.raises(mc.InputError, match="whole number"):
        parse_model(RING.replace('["M"]', '["mu"]')).with_parameters(mu=[1, 2, 3, 0.5])


def test_an_object_made_of_the_models_measures_follows_them(tmp_path):
    model = line().with_parameters(N=1, K=1)
    model = model.with_measures({"twice": 2 * model.measures["number"]})
    mc.save(model, tmp_path / "twice.toml")
    for source in (pickle.loads(pickle.dumps(model)), mc.load(tmp_path / "twice.toml")):
        mean = source.with_parameters(N=2).with_parameters(N=3).solve().mean
        assert mean["twice"] == pytest.approx(2 * mean["number"])


def test_a_sweep_does_not_resume_a_model_that_differs_only_at_other_sizes(tmp_path):
    def swept(model):
        model = model.with_parameters(N=2, K=1)
        return efficiency.sweep(model, {"N": [2, 3]}, output=tmp_path / "rows.csv", resume=True)

    def counting(text, *edit):
        return line(*edit).with_measures({"y": "time_average(n[1])", "x": text})

    own = "sum(y for i in 1..N)"
    assert swept(counting(own)).mean["x"] == pytest.approx(swept(counting(own)).mean["x"])
    for other in (counting(own, "1..N-1", "1..1"), counting("y + y")):
        with pytest.raises(mc.InputError, match="another model"):
            swept(other)


def test_a_list_fills_an_array_in_order_whatever_its_indices():
    text = """
        [state]
        x = { for = "i in 0..2", initial = [1, 0, 0] }
        [[transition]]
        for = "i in 0..2"
        when = "not x[i]"
        rate = "2^i"
        next = { x[i] = 1 }
    """
    model = parse_model(text)
    assert tuple(model.initial) == (1, 0, 0)
    assert efficiency.passage(model, "all(x)", start="x=[1,0,1]").mean == pytest.approx(1 / 2)
    with pytest.raises(mc.InputError, match="an array of 3"):
        efficiency.passage(model, "all(x)", start={"x": [1, 0]})


def test_options_take_both_spellings_of_two_indices_and_the_name_of_a_family(tmp_path):
    (tmp_path / "ring.toml").write_text(RING)
    outputs = [
        CliRunner().invoke(main, ["solve", str(tmp_path / "ring.toml"), *words]).output
        for words in (
            ["--set", "M=2,P[2, 1]=0.5", "--only", "length"],
            ["--set", "M=2,P[2][1]=0.5", "--only", "length[1],length[2],length[3]"],
            ["--set", "M=2", "--only", "length"],
        )
    ]
    assert outputs[0] == outputs[1] != outputs[2]


def test_an_index_in_a_new_value_becomes_part_of_the_structure():
    model = line().with_parameters(lam="mu[K] / 2")
    assert "K" in model.rule_set.structural
    with pytest.raises(mc.InputError, match="K decides which states"):
        cf.derive(model.with_parameters(N=1), symbols="K")
