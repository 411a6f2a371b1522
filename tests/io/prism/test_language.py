"""The meaning of the PRISM language, against values worked out by hand."""

import math
import pickle
from itertools import product

import numpy as np
import pytest

import markovclt as mc
from markovclt.errors import LimitError
from markovclt.models import exploration, joints

pytestmark = pytest.mark.filterwarnings("ignore::markovclt.ModelWarning")

FLIP = "module m x : [0..1]; [] true -> (x'=1-x); endmodule"


def moves(model):
    """The total rate between each pair of states, with self-loops."""
    chain, found = model.chain_data(), {}
    edges = chain.transitions
    for source, target, rate in zip(edges.source, edges.target, edges.rate, strict=True):
        pair = tuple(chain.states[source]), tuple(chain.states[target])
        found[pair] = found.get(pair, 0) + rate
    return found


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("(7+z)/2", 3.5),
        ("2^3^(2+z)", 512),
        ("-(2+z)^2", 4),
        ("1-2-z-3", -4),
        ("24/4/(2+z)", 3),
        ("1+2*3^(2+z)", 19),
        ("!z=1 ? 1 : 0", 1),
        ("z=1 => z=1 => z=1 ? 1 : 0", 1),
        ("z=0 | z=1 & z=2 ? 1 : 0", 1),
        ("z=0 | z=1 <=> z=1 ? 1 : 0", 0),
        ("z=1 => z=0 <=> z=1 ? 1 : 0", 1),
        ("z<1 = true ? 1 : 0", 1),
        ("z=1 ? 1 : z=2 ? 2 : z=0 ? 3 : 4", 3),
        ("z=0 ? z=1 ? 1 : 2 : 3", 2),
        ("round(z-1.5)", -1),
        ("round(z+2.5)", 3),
        ("floor(z-0.5) + 10*ceil(z+0.5)", 9),
        ("mod(z-1, 3)", 2),
        ("pow(2.0, z-1)", 0.5),
        ("log(8+z, 2)", 3),
        ("min(3, z+2, 4) + 10*max(z, 1, 5, 2) + 100*min(z+1)", 152),
        ("func(max, z, 2)", 2),
        (".5 + 1e-1 + 2. + z", 2.6),
        ("z=0 ? 1 : 1/z", 1),
    ],
)
def test_an_expression_is_the_same_as_a_constant_and_over_states(prism, text, value):
    constant = prism(f"ctmc const double c = {text}; const z = 0; {FLIP}")
    assert float(constant.parameters["c"]) == pytest.approx(value, rel=1e-15)
    model = prism(f"ctmc global z : [0..1]; {FLIP} rewards true : {text}; endrewards")
    assert model.solve().mean["reward"] == pytest.approx(value, rel=1e-15)


def test_synchronised_rates_multiply_and_earn_once(prism):
    model = prism("""ctmc
        module a x : [0..2]; [go] x=0 -> 2 : (x'=1) + 3 : (x'=2); [go] x=0 -> 7 : true; endmodule
        module b y : bool; [go] !y -> 5 : (y'=true); endmodule
        module c [go] true -> 1/2 : true; [] y -> 1 : true; endmodule""")
    start = (0, 0)
    expected = {(start, (1, 1)): 5, (start, (2, 1)): 7.5, (start, (0, 1)): 17.5}
    assert moves(model) == expected | {((x, 1), (x, 1)): 1 for x in range(3)}
    poisson = prism("""ctmc
        module a x : bool; [go] true -> 2 : true; endmodule
        module b [go] true -> 3 : true; endmodule
        rewards "r" [go] true : 10; endrewards""").solve()
    assert (poisson.mean["r"], poisson.variance["r"]) == pytest.approx((60, 600))


def test_a_part_that_is_held_up_may_have_bad_rates_and_updates(prism):
    model = prism("""ctmc
        module a x : [0..1]; [go] true -> 1/x : (x'=x-1); [] x=0 -> (x'=1); endmodule
        module b [go] x>0 -> true; endmodule""")
    assert moves(model) == {((0,), (1,)): 1, ((1,), (0,)): 1}


def test_a_dtmc_draws_among_commands_and_a_deadlock_earns_nothing(prism):
    model = prism("""dtmc
        module a x : [0..3]; [] x=0 -> 0.5 : (x'=1) + 0.5 : (x'=2);
            [go] x=0 -> (x'=2); [go] x=0 -> (x'=3); endmodule
        module b [go] true -> true; [] x=0 -> true; endmodule
        rewards "steps" true : 1; endrewards rewards "earned" [] true : 1; [go] true : 1; endrewards
        label "stuck" = "deadlock";""")
    away = {((0,), (x,)): p for x, p in enumerate([1 / 4, 1 / 8, 3 / 8, 1 / 4])}
    assert moves(model) == away | {((x,), (x,)): 1 for x in (1, 2, 3)}
    assert model.solve().mean == pytest.approx({"steps": 1, "earned": 0, "stuck": 1, "go": 0})


def test_reward_items_add_up_and_match_their_own_commands(prism):
    result = prism("""ctmc
        module m x : bool; [] !x -> 1 : (x'=true); [a] x -> 4 : (x'=false); [b] x -> 5 : true;
        endmodule
        rewards "r" [] true : 1; [] !x : 2; [b] true : 10; x : 100; true : 1000; endrewards
        rewards endrewards""").solve()
    assert result.mean["r"] == pytest.approx(0.8 * 3 + 0.2 * 5 * 10 + 20 + 1000)
    assert result.names == ("r", "reward2", "a", "b")
    # Cycles are renewals, with the mean 5/4 and the variance 17/16.
    assert result.variance["a"] == pytest.approx((17 / 16) / (5 / 4) ** 3)


def test_renaming_is_simultaneous_and_follows_the_formulas(prism):
    model = prism("""ctmc const double p = 2; const double q = 3; formula free = y=0;
        module a x : [0..1]; [up] x=0 & free -> p : (x'=1); endmodule
        module b-copy = a [x=y, y=x, p=q, up=down] endmodule""")
    assert moves(model) == {((0, 0), (1, 0)): 2, ((0, 0), (0, 1)): 3}
    assert model.chain().events == ("up", "down")


def test_a_label_means_the_same_in_a_copy(prism):
    model = prism("""ctmc label "busy" = x;
        module a x : bool; [] !"busy" -> (x'=true); endmodule module b = a [x=y] endmodule""")
    assert moves(model)[(0, 1), (1, 1)] == moves(model)[(0, 1), (0, 1)] == 1


def test_variables_start_at_their_least_and_constants_follow_each_other(prism):
    text = """stochastic const top = 2*N; const int N; const bool on; rate r = 2; const double T;
        global g : [N..top]; module m b : bool; c : bool init on; n : [-1..top] init top;
        [] true -> r : (g'=top); endmodule"""
    model = prism(text, N=3, on="true")
    assert tuple(model.initial) == (3, 0, 1, 6)
    assert "T" not in model.parameters
    assert model.with_parameters(T=0.5).parameters["T"] == 0.5
    assert "N, on" in repr(prism(text))


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("true", lambda x, y, b: True),
        ("x+y=3 & !b", lambda x, y, b: x + y == 3 and not b),
        ("!(x=1 | y>0) | b & x=y", lambda x, y, b: not (x == 1 or y > 0) or (b and x == y)),
        ("(b ? x : y) = 2", lambda x, y, b: (x if b else y) == 2),
        ("b <=> x<y", lambda x, y, b: b == (x < y)),
        ("x>1 => !b & y=0", lambda x, y, b: x <= 1 or (not b and y == 0)),
    ],
)
def test_init_gives_every_state_that_meets_it(prism, condition, holds):
    model = prism(f"""ctmc module m x : [0..3]; y : [-1..2]; b : bool; [] true -> true; endmodule
        init {condition} endinit""")
    expected = [s for s in product(range(4), range(-1, 3), range(2)) if holds(*s)]
    assert [tuple(state) for state in model.chain().states] == expected


def test_init_does_not_try_every_combination(prism):
    names = [f"v{k}" for k in range(40)]
    declared = " ".join(f"{name} : [0..9];" for name in names)
    all_at = [" & ".join(f"{name}={value}" for name in names) for value in (1, 7)]
    model = prism(f"""ctmc module m {declared} n : [0..1000000000]; [] true -> true; endmodule
        init ({all_at[0]} | {all_at[1]}) & n>=123456 & n<123458 endinit""")
    assert [(s.v39, s.n) for s in model.chain().states] == list(product((1, 7), (123456, 123457)))


def test_several_starts_that_matter_need_a_choice(prism):
    model = prism("""ctmc module q n : [0..9]; c : bool; [] n=0 -> (n'=c ? 2 : 1); endmodule
        init n=0 endinit rewards true : n; endrewards""")
    with pytest.raises(mc.ReducibleChainError, match="--start"):
        model.solve()
    with pytest.raises(mc.InputError, match="c has several initial values"):
        model.solve(start="n=0")
    assert model.solve(start="c=true").mean["reward"] == 2


@pytest.mark.slow
def test_several_starts_of_an_infinite_model_need_a_choice(prism):
    model = prism("""ctmc module q n : int; c : bool;
        [] true -> (c ? 1 : 0.5) : (n'=n+1); [] n>0 -> 2 : (n'=n-1); endmodule
        init n=0 endinit rewards true : n; endrewards""")
    with pytest.raises(mc.ReducibleChainError, match=r"2 initial states.*--start"):
        model.solve()
    assert model.solve(start="c=true").mean["reward"] == pytest.approx(1)
    assert model.solve(start="c=false").mean["reward"] == pytest.approx(1 / 3)


def test_an_int_without_a_range_is_unbounded(prism):
    result = prism("""ctmc module source [in] true -> 0.9 : true; endmodule
        module queue n : int; [in] true -> (n'=n+1); [] n>0 -> (n'=n-1); endmodule
        rewards "L" true : n; endrewards""").solve()
    assert (result.mean["L"], result.variance["L"]) == pytest.approx((9, 34200))
    assert result.diagnostics["truncation"]["basis"] == "exact"


def test_an_unbounded_dtmc_may_count_its_steps(prism):
    text = """dtmc module a n : {}; [go] true -> 0.3 : (n'={}) + 0.7 : (n'=max(n-1, 0)); endmodule
        module b m : [0..2]; [go] false -> true; [go] true -> true;
            [go] m<2 -> (m'=m+1); [go] m=2 & n<3 -> 0.5 : (m'=0) + 0.5 : true; endmodule
        rewards "L" true : n + m; endrewards rewards "steps" true : 1; endrewards"""
    endless = prism(text.format("int", "n+1")).solve()
    finite = prism(text.format("[0..60]", "min(n+1, 60)")).solve()
    assert endless.covariance == pytest.approx(finite.covariance, rel=1e-9, abs=1e-12)
    assert endless.variance["steps"] == 0


def test_typed_thirds_are_forgiven_with_a_note(prism):
    third = "0.333333 : (x'={})"
    model = prism(f"dtmc module m x : [0..2]; [] true -> {' + '.join(map(third.format, range(3)))};"
                  " endmodule")  # fmt: skip
    assert list(moves(model).values()) == pytest.approx([1 / 3] * 9, rel=1e-15)
    assert "divided by their sum" in model.notes[0]


def coins(count):
    copies = "".join(f"module m{k} = m0 [x0=x{k}] endmodule " for k in range(1, count))
    return f"""dtmc const double p = 0.25;
        module m0 x0 : bool; [toss] !"any" -> p : (x0'=true) + 1-p : true;
            [toss] "any" -> (x0'=false); endmodule {copies}
        label "any" = {" | ".join(f"x{k}" for k in range(count))};"""


def test_synchronisation_is_explored_without_being_written_out(prism, monkeypatch):
    monkeypatch.setattr(joints, "MAX_COMBINATIONS", 100)
    model = prism(coins(6))
    hit = 1 - 0.75**6
    assert len(model.chain().states) == 64
    assert model.solve().mean == pytest.approx({"any": hit / (1 + hit), "toss": 1})
    with pytest.raises(LimitError, match="'toss' combine in too many ways"):
        mc.efficiency.sensitivities(model)


def test_written_out_rules_line_up_with_the_transitions(prism):
    hit, slope = 1 - 0.75**3, 3 * 0.75**2
    found = mc.efficiency.sensitivities(prism(coins(3)))
    assert found.derivative["any"]["p"] == pytest.approx(slope / (1 + hit) ** 2)


def test_transitions_are_stored_whole_across_batches(prism, monkeypatch):
    expected = moves(prism(coins(5)))
    monkeypatch.setattr(exploration, "INTERPRETED_STEPS", 1)
    monkeypatch.setattr(exploration, "_TRANSITIONS_AT_ONCE", 40)
    assert moves(prism(coins(5))) == expected
    assert math.fsum(expected.values()) == pytest.approx(32)
    with pytest.raises(LimitError, match="from one state in 64 ways"):
        prism(coins(6)).chain()


def test_a_remainder_of_a_rounded_number_is_refused(prism):
    model = prism(f"ctmc {FLIP} rewards true : mod(pow(3+x, 40), 7); endrewards")
    with pytest.raises(mc.InputError, match="must be finite"):
        model.solve()
    exact = np.mean([pow(3 + x, 20, 7) for x in (0, 1)])
    smaller = model.with_only({"r": "time_average(mod((3+x)**20, 7))"})
    assert smaller.solve().mean["r"] == pytest.approx(exact)


def test_states_that_are_left_for_good_are_not_solved_for(prism, monkeypatch):
    model = prism("""ctmc module m n : [0..2000]; down : bool; [] n<2000 -> (n'=n+1);
        [crash] n=2000 & !down -> 1 : (down'=true); [] down -> 4 : (down'=false); endmodule
        label "out" = down;""")
    monkeypatch.setattr("markovclt.solvers.choice.as_line", _only_of_two_states)
    result = model.solve()
    assert (result.variance["out"], result.mean["crash"]) == pytest.approx((0.064, 0.8))
    assert result.diagnostics["states"] == 2002


def _only_of_two_states(rates):
    assert rates.shape == (2, 2)


def test_a_long_expression_can_be_sent_to_another_process(prism):
    rate = "+".join(["x"] * 1500)
    model = prism(f"ctmc module m x : [1..2]; [] true -> {rate} : (x'=3-x); endmodule")
    assert moves(pickle.loads(pickle.dumps(model))) == {((1,), (2,)): 1500, ((2,), (1,)): 3000}


def test_transitions_that_will_never_fit_are_refused_early(prism, monkeypatch):
    monkeypatch.setattr(exploration, "INTERPRETED_STEPS", 1)
    monkeypatch.setattr(exploration, "_TRANSITIONS_AT_ONCE", 64)
    monkeypatch.setattr(exploration, "fits_in_memory", lambda size: size < 1000)
    assert len(prism(coins(6)).chain().states) == 64
    always = coins(6).replace('!"any" ->', "true ->").replace('"any" ->', "false ->")
    with pytest.raises(LimitError, match="the first 5 of 64 states have 320 transitions"):
        prism(always.replace(": true;", ": (x0'=false);")).chain()
