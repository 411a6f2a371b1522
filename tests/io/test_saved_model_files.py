"""A model that is saved as a model file gives the same answers when it is opened again."""

import random
import tomllib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import markovclt as mc
from markovclt import queues
from markovclt.expressions.operators import OPERATORS
from markovclt.expressions.parser import parse
from markovclt.expressions.printing import printed
from markovclt.expressions.program import evaluate
from markovclt.expressions.tree import Apply, Expression, Name, Number

EXAMPLES = Path(__file__).parents[2] / "examples"
COINS = """
dtmc
const double p = 0.3;
const bool fair = false;
formula heads = fair ? 1/2 : p;
module a
  x : [0..2];
  [go] x < 2 -> heads : (x'=x+1) + 1-heads : true;
  [] x > 0 -> (x'=0);
endmodule
module b = a [x=y] endmodule
init x + y = 1 endinit
label "both up" = x > 0 & y > 0;
rewards "cost" x = 1 : -x^2; [go] true : 3; endrewards
"""


def reopened(model, folder):
    notes = mc.save(model, folder / "saved.toml")
    return mc.load(folder / "saved.toml"), notes


def assert_same(model, other, **values):
    first, second = (m.with_parameters(values).solve() for m in (model, other))
    assert second.names == first.names
    assert second.mean == pytest.approx(first.mean, rel=1e-11)
    assert second.covariance == pytest.approx(first.covariance, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("make", "change"),
    [
        (lambda: queues.erlang_c(Fraction(7, 3), 3), {"s": 4}),
        (lambda: queues.triangle_network(1, 1), {"mu": 2}),
        (lambda: mc.load("H2/E2/2/4+M").with_parameters(lam=2, theta=1, arrival_scv=3), {"K": 3}),
        (lambda: mc.load(EXAMPLES / "line.toml").with_parameters(K=1, mu=[3, 2, 1, 2]), {"N": 4}),
        (lambda: mc.load(EXAMPLES / "line.toml").with_parameters(K=1, lam="mu[N]"), {"N": 2}),
        (lambda: mc.load(EXAMPLES / "geo_geo_1.toml"), {"p": 0.1}),
        (lambda: mc.load(EXAMPLES / "workshop.prism"), {"K": 2}),
    ],
)
def test_the_file_follows_its_parameters_as_the_model_does(make, change, tmp_path):
    model = make()
    saved, notes = reopened(model, tmp_path)
    assert len(notes) == 1 and saved.parameters == model.parameters
    assert_same(model, saved)
    assert_same(model, saved, **change)


def test_synchronised_steps_and_several_initial_states_are_kept(tmp_path):
    (tmp_path / "coins.pm").write_text(COINS)
    model = mc.load(tmp_path / "coins.pm")
    saved, _ = reopened(model, tmp_path)
    assert_same(model, saved)
    assert_same(model, saved, fair=True)
    assert saved.initial_count == 2
    with pytest.raises(mc.InputError, match="requires"):
        saved.with_parameters(fair=2).solve()


def test_limits_on_parameters_are_kept(tmp_path):
    saved, _ = reopened(mc.load("M/M/2/3").with_parameters(lam=1), tmp_path)
    with pytest.raises(mc.InputError, match="K >= s"):
        saved.with_parameters(s=4).solve()


def test_added_measures_are_written_unless_they_hold_code(tmp_path):
    number = mc.time_average("n")
    model = queues.erlang_b(2, 3).with_measures(
        {
            'it\'s "λ" = 1\n\u00a0': np.sqrt(number) / 3 - 2.5e-9 * mc.event_rate("loss", -2),
            "1": mc.event_average(1.5, ["loss", "admission"]) * number,
            "code": mc.time_average(lambda state: state.n),
            "sized": "time_average(sum(n >= k for k in 1..s))",
        }
    )
    saved, notes = reopened(model, tmp_path)
    assert notes[1:] == ["The format cannot hold these measures: 'code'."]
    written = [name for name in model.measures if name != "code"]
    assert_same(model.with_parameters(s=5).with_only(written), saved, s=5)


def test_a_size_that_the_file_cannot_follow_is_no_parameter_of_it(tmp_path):
    model = mc.load(EXAMPLES / "line.toml").with_parameters(N="K + 1", K=1)
    model = model.with_measures({"number": "number / N + time_average(1 and 2 * n[1])"})
    saved, notes = reopened(model, tmp_path)
    assert "N = 2, K = 1" in notes[1] and not {"N", "K"} & set(saved.parameters)
    assert_same(model, saved, lam=2)


def test_a_prism_model_still_starts_unasked(tmp_path):
    race = "ctmc module m x : [0..2]; [] x=0 -> 1 : (x'=1) + 3 : (x'=2); endmodule"
    (tmp_path / "race.sm").write_text(f'{race} label "second" = x=2;')
    saved, _ = reopened(mc.load(tmp_path / "race.sm"), tmp_path)
    assert saved.solve().mean["second"] == pytest.approx(3 / 4)


def test_the_file_reads_as_one_that_a_person_wrote(tmp_path):
    reopened(mc.load(EXAMPLES / "line.toml").with_only(["sojourn"]), tmp_path)
    written = tomllib.loads((tmp_path / "saved.toml").read_text())
    original = tomllib.loads((EXAMPLES / "line.toml").read_text())
    del original["measures"]["blocking"]
    assert written == original


def test_what_cannot_be_written_leaves_the_old_file(tmp_path):
    (path := tmp_path / "saved.toml").write_text("old")
    with pytest.raises(mc.InputError, match="no rules"):
        mc.save(mc.Chain.from_generator([[-1, 1], [1, -1]]), path)
    with pytest.raises(mc.InputError, match="--set lam"):
        mc.save(mc.load("M/M/1"), path)
    doubling = "".join(f"formula f{k + 1} = f{k} * f{k};\n" for k in range(40))
    module = "module m x : bool; [] true -> f40 : (x'=!x); endmodule"
    (tmp_path / "deep.sm").write_text(f"ctmc const double f0 = 1;\n{doubling}{module}")
    with pytest.raises(mc.LimitError):
        mc.save(mc.load(tmp_path / "deep.sm"), path)
    assert path.read_text() == "old"


def test_a_printed_tree_has_the_same_values():
    rng = random.Random(0)
    numbers = [Fraction(-2), Fraction(1, 3), Fraction(-5, 7), Fraction(3), 0.25, 1e-7, 3e20]
    columns = {"a": np.array([1.0, 2, -3]), "n[2]": np.array([0.0, 5, 1]), "if": np.ones(3)}
    smooth = [name for name in OPERATORS if name not in ("sin", "cos", "mod", "exp")]

    def tree(depth):
        if depth == 0 or rng.random() < 0.15:
            return rng.choice([*map(Name, columns), Number(rng.choice(numbers[:5]))])
        name = rng.choice([*smooth, "-", "/", "**", "neg", "*", "+"])
        return Apply(name, tuple(tree(depth - 1) for _ in range(OPERATORS[name].arity)))

    for root in (*map(Number, numbers), *(tree(3) for _ in range(400))):
        text = printed(root)
        given, read = (evaluate(e, columns, {}, 3) for e in (Expression(root, text), parse(text)))
        assert read == pytest.approx(given, rel=1e-12, nan_ok=True), text


def test_a_network_that_can_deadlock_is_saved_with_a_warning(tmp_path):
    routing = {"a": "b", "b": {"a": 0.5}}
    model = queues.network(
        arrivals={"a": 1}, service={"a": 3, "b": 2}, capacities=1, routing=routing
    )
    with pytest.warns(mc.ModelWarning, match="can deadlock"):
        reopened(model, tmp_path)
    assert "can deadlock" in (tmp_path / "saved.toml").read_text()
