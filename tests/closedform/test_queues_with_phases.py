import numpy as np
import pytest
import sympy
from sympy import Rational

import closedform as cf
import markovclt as mc
from markovclt import queues
from tests.closedform.helpers import INLINE, assert_matches, same
from tests.closedform.infinite_models import assert_matches_with_bias, model_of, random_queue

lam, mu, scv = sympy.symbols("lam mu service_scv")
ARRIVAL = ("true", "lam", {"n": "n + 1"}, "arrival")
MEASURES = {
    "number": "time_average(n)",
    "wait": "time_average(max(n - 1, 0)) / event_rate(arrival)",
}
PRISM = """ctmc
const double lam = 0.5; const double mu = 1;
module queue
  n : int init 0;
  [arrive] true -> lam : (n'=n+1);
  [work] n>0 -> 1 : true;
  [leave] n>0 -> 1 : (n'=n-1);
endmodule
module server
  s : int init 1;
  [work] s=1 -> 2*mu : (s'=2);
  [leave] s=2 -> 2*mu : (s'=1);
endmodule
rewards "number" true : n; endrewards
"""


def with_a_phase(*more, start=0, measures=None, **values):
    """M/E2/1, as a count and the phase of the service."""
    rules = [
        ARRIVAL,
        ("n > 0 and p == 0", "2 * mu", {"p": 1}),
        ("p == 1", "2 * mu", {"n": "n - 1", "p": 0}, "departure"),
    ]
    state, values = {"n": start, "p": 0}, {"lam": 0.5, "mu": 1} | values
    return model_of("n", state, *rules, *more, measures=measures or MEASURES, **values)


def working_vacations():
    return model_of(
        "n",
        {"n": 0, "away": 1},
        ARRIVAL,
        ("n > 0", "slow if away else mu", {"n": "n - 1", "away": "away or n == 1"}),
        ("away == 1 and n > 0", "back", {"away": 0}),
        lam=0.5,
        mu=1,
        slow=0.25,
        back=2,
    )


def test_erlang_service_has_the_reference_variances():
    result = cf.derive("M/E2/1", ["number", "wait"], symbols="lam", **INLINE)
    assert dict(result.variance.at(lam=0.5)) == {"number": Rational(369, 32), "wait": 24}
    assert [str(relation) for relation in result.assumptions] == ["lam > 0", "lam < 1"]


@pytest.mark.slow
def test_every_way_of_writing_a_queue_gives_one_formula(tmp_path):
    (tmp_path / "queue.sm").write_text(PRISM)
    stages = model_of(
        "n",
        {"n": 0},
        ("true", "lam", {"n": "n + 2"}),
        ("n > 0", "2 * mu", {"n": "n - 1"}),
        measures={"number": "time_average(ceil(n / 2))"},
        lam=0.5,
        mu=1,
    )
    found = [
        cf.derive(model, ["number"], symbols="lam, mu", bias=True, **INLINE)
        for model in (with_a_phase(), stages, tmp_path / "queue.sm")
    ]
    assert len({(result.variance["number"], result.bias["number"]) for result in found}) == 1
    assert found[0].variance.at(lam=0.5, mu=1)["number"] == Rational(369, 32)


def test_the_roots_in_balanced_hyperexponential_service_cancel():
    result = cf.derive("M/H2/1", ["wait"], symbols="lam, mu, service_scv", **INLINE)
    assert same(result.mean["wait"], lam * (1 + scv) / (2 * mu * (mu - lam)))
    assert result.variance["wait"].is_rational_function()
    assert not any(relation.has(sympy.Pow) for relation in result.assumptions)
    values = {"lam": 0.6, "mu": 1, "service_scv": 3}
    numeric = mc.load("M/H2/1").with_parameters(values).solve()
    assert float(result.at(values).variance["wait"]) == pytest.approx(numeric.variance["wait"])


def test_verify_decides_claims_with_a_square_root():
    root = "(1 + 4 * lam / mu {} sqrt(1 + 8 * lam / mu)) / 2"
    assert cf.verify("E2/M/1", "delayed", mean=root.format("-"), **INLINE).status == "proved"
    assert cf.verify("E2/M/1", "delayed", mean=root.format("+"), **INLINE).status == "refuted"


def test_batches_bring_their_own_condition_for_stability():
    batches = [("true", f"a{size}", {"n": f"n + {size}"}) for size in (1, 2, 5)]
    values = {"a1": 0.1, "a2": 0.1, "a5": 0.05, "mu": 1}
    model = model_of("n", {"n": 0}, *batches, ("n > 0", "mu", {"n": "n - 1"}), **values)
    result = cf.derive(model, symbols=list(values), **INLINE)
    assert str(result.assumptions[-1]) == "a1 + 2*a2 + 5*a5 < mu"
    assert_matches(result.at(values), model.solve())


@pytest.mark.slow
def test_a_harmless_zero_of_a_denominator_is_named():
    result = cf.derive(working_vacations(), symbols="back", **INLINE)
    assert "Where 8*back - 3 is 0" in result.notes[0]
    with pytest.raises(mc.InputError):
        result.at(back="3/8")
    model = working_vacations().with_parameters({"back": "3/8"})
    assert_matches(cf.derive(model, **INLINE), model.solve())


@pytest.mark.slow
def test_a_speed_chosen_for_each_busy_period_must_be_stable_at_both():
    model = model_of(
        "n",
        {"n": 0, "fast": 0},
        ARRIVAL,
        ("n == 0", 1, {"fast": "1 - fast"}),
        ("n > 0", "2 if fast else mu", {"n": "n - 1"}),
        lam=0.5,
        mu=1,
    )
    result = cf.derive(model, symbols="lam, mu", **INLINE)
    assert {"lam < mu", "lam < 2"} <= set(map(str, result.assumptions))
    assert_matches(result.at(lam=0.5, mu=1), model.solve())


def test_a_phase_that_ends_at_a_threshold_is_not_unstable():
    """The server waits for 6 customers, and only arrivals happen until then."""
    model = model_of(
        "n",
        {"n": 0, "on": 0},
        ("true", "1 if on else 7 - n", {"n": "n + 1", "on": "on or n == 5"}),
        ("on == 1", 2, {"n": "n - 1", "on": "n > 1"}),
    )
    assert_matches(cf.derive(model, **INLINE), model.solve())


def test_a_trap_that_is_never_reached_is_ignored():
    """Phase 2 would rise for ever, but only a state below the start leads to it from phase 1."""
    model = model_of(
        "n",
        {"n": 0, "p": 0},
        ("p == 0 and n == 0", 1, {"n": 2, "p": 1}),
        ("p == 0", 1, {"n": "n + 1"}),
        ("p == 0 and n > 0", 3, {"n": "n - 1"}),
        ("p == 1", 1, {"n": "n - 1", "p": 3}),
        ("p == 3", 1, {"p": "2 if n > 1 else 0"}),
        ("p == 2", 1, {"n": "n + 1"}),
    )
    assert_matches(cf.derive(model, **INLINE), model.solve())


def test_batches_and_phases_have_the_right_bias_and_event_averages():
    measures = MEASURES | {"left": "event_average(n^2, departure)"}
    batch = ("mod(n, 2) == 0", 0.05, {"n": "n + 5"}, "arrival")
    model = with_a_phase(batch, start=3, measures=measures)
    assert_matches_with_bias(cf.derive(model, bias=True, **INLINE), model)


def test_breakdowns_in_discrete_time():
    model = model_of(
        "n",
        {"n": 0, "up": 1},
        ("true", "lam", {"n": "n + 1"}),
        ("n > 0", "up / 2", {"n": "n - 1"}),
        ("true", "f if up else 0.3", {"up": "1 - up"}),
        time="discrete",
        lam=0.1,
        f=0.1,
    )
    result = cf.derive(model, symbols="lam, f", **INLINE)
    assert_matches(result.at(lam=0.1, f=0.1), model.solve())
    with pytest.raises(mc.InputError, match="assume"):
        result.at(lam=0.01, f=0.6)  # stable, but the chances sum to more than 1


@pytest.mark.slow
def test_a_threshold_far_out_changes_the_result():
    measures = {"number": "time_average(n)"}
    model = with_a_phase(("n == 40", 1, {"n": "n + 3"}), measures=measures, lam=0.9)
    result = cf.derive(model, **INLINE)
    assert_matches(result, model.solve())
    assert result.mean["number"] > cf.derive(with_a_phase(lam=0.9), **INLINE).mean["number"]


def test_a_declared_count_may_be_bounded():
    rules = [
        ("a > 0", "a", {"a": "a - 1", "b": "b + 1"}),
        ("b > 0", 2, {"a": "a + 1", "b": "b - 1"}),
    ]
    measures = {"A": "time_average(a)"}
    result = cf.derive(model_of("a b", {"a": 3, "b": 0}, *rules, measures=measures), **INLINE)
    assert result.states == 4
    assert_matches(result, model_of("", {"a": 3, "b": 0}, *rules, measures=measures).solve())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (with_a_phase(lam=1), "unstable"),
        (with_a_phase(("n > 20", 1, {"n": "n + 1"})), "unstable"),
        (with_a_phase(("n == 10^9", 1, {"n": "n + 1"})), "changes its form near n = 1,000,000,001"),
        (with_a_phase(("n == 0", 1, {"n": 10**6})), "jumps by more than"),
        (with_a_phase(("n > 1", "n - 1", {"n": "n - 1"})), "keeps changing as n grows"),
        (with_a_phase(("true", 1, {"n": 0, "p": 0})), "not the same whole number"),
        (with_a_phase(("n == 3", -1, {"n": "n + 1"})), "negative"),
        (with_a_phase(("n == 0", 1, {"n": "n + 1/2"})), "may become 1/2"),
        (with_a_phase(measures={"x": "time_average((n - 9) / (n - 9))"}), "undefined where n = 9"),
        (with_a_phase(measures={"x": "time_average(2^n)"}), "no polynomial"),
        (mc.load("E3/M/1").with_parameters({"lam": 0.5}), "irreducible of degree 3"),
        (mc.load("M/E4/3").with_parameters({"lam": 0.5}), "this model has 20"),
    ],
)
def test_near_misses_are_refused(model, message):
    with pytest.raises(mc.InputError, match=message):
        cf.derive(model, **INLINE)


def test_closed_classes_that_differ_only_in_parity_are_refused():
    model = model_of(
        "n",
        {"n": 0, "begun": 0},
        *[("begun == 0", 1, {"n": first, "begun": 1}) for first in (0, 1)],
        ("begun == 1", 1, {"n": "n + 2"}),
        ("n > 1", 2, {"n": "n - 2"}),
    )
    with pytest.raises(mc.InputError, match="several closed classes"):
        cf.derive(model, **INLINE)
    assert cf.derive(model, start="n=1, begun=1", **INLINE).mean["L"] == 3


def test_a_tandem_of_single_servers_says_what_can_answer():
    model = model_of(
        "a b",
        {"a": 0, "b": 0},
        ("true", 1, {"a": "a + 1"}),
        ("a > 0", 2, {"a": "a - 1", "b": "b + 1"}),
        ("b > 0", 3, {"b": "b - 1"}),
    )
    with pytest.raises(mc.InputError, match=r"(?s)b is unbounded too.*a = 0.*markovclt solve"):
        cf.derive(model, **INLINE)


def test_a_command_whose_probabilities_fall_short_is_refused(tmp_path):
    (tmp_path / "queue.pm").write_text(
        "dtmc module m n : int init 0; s : [0..1] init 0;\n"
        "[] true -> 0.2 : (n'=n+1) & (s'=1-s) + 0.7 : (n'=max(n-1,0));\n"
        'endmodule rewards "n" true : n; endrewards'
    )
    with pytest.raises(mc.InputError, match="do not sum to 1"):
        cf.derive(tmp_path / "queue.pm", **INLINE)


@pytest.mark.slow
def test_random_queues_match_the_numbers():
    seeds = range(30)
    matched = 0
    for model in map(random_queue, seeds):
        try:
            result = cf.derive(model, bias=True, **INLINE)
        except mc.InputError as error:
            refusal = str(error)
        else:
            assert_matches_with_bias(result, model)
            matched += 1
            continue
        if "irreducible of degree" not in refusal:
            with pytest.raises(mc.MarkovCLTError):
                model.solve()
    assert matched >= len(seeds) / 2


@pytest.mark.slow
@pytest.mark.parametrize("notation", ["M/E2/2", "E2/E2/1", "E2/M/2", "M/E7/1"])
def test_formulas_hold_at_light_and_heavy_loads(notation):
    result = cf.derive(notation, symbols="lam, mu", **INLINE)
    for load in (0.05, 0.97):
        values = {"lam": Rational(str(load)) * 2 * int(notation[-1]), "mu": 2}
        model = mc.load(notation).with_parameters({k: float(v) for k, v in values.items()})
        assert_matches(result.at(values), model.solve(), rtol=1e-7)


@pytest.mark.slow
def test_a_ready_made_queue_with_any_phase_type_service():
    service = queues.PhaseType([0.25, 0.75, 0], np.array([[-3, 1, 1], [0, -2, 1], [2, 0, -4]]))
    model = queues.phase_type_queue(0.5, service)
    assert_matches(cf.derive(model, **INLINE), model.solve())
