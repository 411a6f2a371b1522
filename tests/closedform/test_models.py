"""Model files, with parameters left as symbols."""

import pytest
import sympy
from sympy import Matrix, Rational

import closedform as cf
import markovclt as mc
from tests.closedform.helpers import INLINE, assert_matches, example, queue, same

lam, mu = sympy.symbols("lam mu")


def test_erlang_loss_in_fractions():
    result = cf.derive(example("erlang_loss", s=2, lam=2), ["natural", "indirect"])
    assert result.mean == {"natural": Rational(2, 5), "indirect": Rational(2, 5)}
    assert result.covariance == Matrix([[21, -11], [-11, 17]]) / 125
    assert (result.states, result.symbols, result.bias) == (3, (), None)


@pytest.mark.parametrize(
    ("name", "sizes", "elsewhere"),
    [
        ("erlang_loss", {"s": 20}, {"lam": 17.5, "mu": 0.7}),
        ("erlang_a", {"agents": 2, "lines": 4}, {"calls": 1, "handling": 2, "patience": 0.3}),
        ("machine_repair", {"machines": 4}, {"failure_rate": 3, "repair_rate": 2}),
        ("mm1k", {"K": 5}, {"lam": 1}),
        ("tandem", {"K1": 2, "K2": 1}, {"lam": 2, "mu1": 0.5, "mu2": 3}),
    ],
)
def test_formulas_hold_away_from_the_values_in_the_file(name, sizes, elsewhere):
    model = example(name, **sizes)
    result = cf.derive(model, symbols=list(elsewhere), **INLINE)
    assert_matches(result.at(elsewhere), model.with_parameters(elsewhere).solve())


def test_a_defined_parameter_follows_its_symbols():
    model = queue(guard="n < 1", rho=0.5, mu=2, lam="rho * mu")
    assert cf.derive(model, symbols="rho").mean["L"] == sympy.S("rho / (rho + 1)")


def test_a_symbol_that_would_be_cut_off_from_the_rates_is_refused():
    with pytest.raises(mc.InputError, match="rho follows from lam, mu"):
        cf.derive(queue(guard="n < 1", lam=1, mu=2, rho="lam / mu"), symbols="rho")


def test_irrational_parameters_stay_exact():
    result = cf.derive(queue(guard="n < 1", lam="sqrt(2)", mu="exp(1)"))
    assert result.mean["L"] == sympy.sqrt(2) / (sympy.sqrt(2) + sympy.E)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"guard": "n < x"}, "x decides which states"),
        ({"guard": "n < K", "K": "2 * x"}, "x decides which states"),
        ({"death": "min(n, x)"}, "depends on the value of x"),
        ({"death": "2 if x > 1 else 1"}, "depends on the value of x"),
        ({"death": "floor(x)"}, "depends on the value of x"),
        ({"measure": "time_average(n > x)"}, "depends on the value of x"),
        ({"measure": "time_average(n) if x > 1 else 0"}, "depends on the value of x"),
        ({"birth": "x - n"}, r"0 in state \(n=2\) at the model's values"),
        ({"birth": "x", "x": 0}, "not at other values of x"),
    ],
)
def test_a_symbol_may_not_decide_the_structure(changes, message):
    model = queue(**{"guard": "n < 4", "lam": 1, "mu": 1, "x": 2} | changes)
    with pytest.raises(mc.InputError, match=message):
        cf.derive(model, symbols="x")


def test_a_test_that_positivity_settles_is_allowed():
    model = queue(death="min(n * mu, 2 * mu)", guard="n < 3", lam=1, mu=1)
    assert_matches(cf.derive(model, symbols="mu").at(mu=5), model.with_parameters(mu=5).solve())


def test_a_branch_of_a_measure_becomes_an_assumption():
    model = queue(guard="n < 1", measure="abs(time_average(n) - 1/2)", lam=1, mu=2)
    result = cf.derive(model, symbols="lam, mu")
    assert same(result.mean["L"], Rational(1, 2) - lam / (lam + mu))
    with pytest.raises(mc.InputError, match="assume lam < mu"):
        result.at(lam=3, mu=2)


def test_a_cost_may_have_either_sign():
    model = queue(guard="n < 1", measure="time_average(cost * n)", lam=1, mu=1, cost=2)
    assert cf.derive(model, symbols="cost").mean.function("L")(cost=-4) == -2


def test_unknown_symbols_and_undefined_rewards_are_named():
    with pytest.raises(mc.InputError, match="Did you mean 'lam'"):
        cf.derive(example("mm1k"), symbols="lamb")
    with pytest.raises(mc.InputError, match=r"undefined in state \(n=0\)"):
        cf.derive(example("mm1k"), {"m": "time_average(1 / n)"})
    guarded = {"m": "time_average(1 / n if n > 0 else 0)", "d": "event_average(1 / n, departure)"}
    assert_matches(cf.derive(example("mm1k"), guarded), example("mm1k").chain().clt(guarded))


def test_a_chain_can_be_taken_from_a_model():
    chain = cf.Chain.from_model(example("erlang_loss", s=1), symbols="lam,mu")
    assert list(chain.stationary()) == [mu / (lam + mu), lam / (lam + mu)]
    assert same(chain.solve_poisson("n")[0], -lam / (lam + mu) ** 2)


FILES = {
    "matrix.csv": "-1/3,1/3\n2/7,-2/7\n",
    "edges.csv": "source,target,rate\nup,down,1/3\ndown,up,2/7\n",
    "chain.tra": "2 2\n0 1 1/3\n1 0 2/7\n",
    "chain.drn": (
        "@type: CTMC\n@parameters\n\n@reward_models\n\n@nr_states\n2\n@nr_choices\n2\n@model\n"
        "state 0 !1/3 init\n\taction 0\n\t\t1 : 1/3\nstate 1 !2/7\n\taction 0\n\t\t0 : 2/7\n"
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_fractions_in_other_files_stay_exact(name, tmp_path):
    (tmp_path / name).write_text(FILES[name])
    result = cf.derive(tmp_path / name, {"first": mc.time_average([1, 0])})
    up, down = Rational(1, 3), Rational(2, 7)
    assert result.variance["first"] == 2 * up * down / (up + down) ** 3
    assert list(cf.Chain.from_model(tmp_path / name).stationary()) == [
        Rational(6, 13),
        Rational(7, 13),
    ]
