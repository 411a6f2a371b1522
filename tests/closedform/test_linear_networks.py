import pytest
import sympy

import closedform as cf
import markovclt as mc
from closedform.algebra.assumptions import Assumptions
from closedform.algebra.field import Field
from closedform.algebra.signs import assuming_positive
from closedform.algebra.surds import rationalized
from tests.closedform.helpers import INLINE, assert_matches, same
from tests.closedform.infinite_models import assert_matches_with_bias, model_of, random_network

lam, mu, p, q = sympy.symbols("lam mu p q")


def telegraph():
    return model_of(
        "m",
        {"g": 0, "m": 0},
        ("true", "koff if g else kon", {"g": "1 - g"}),
        ("g == 1", "k", {"m": "m + 1"}),
        ("true", "d * m", {"m": "m - 1"}),
        kon=1,
        koff=2,
        k=5,
        d=1,
    )


def gene(*more, decay=(("true", "b / 50", {"b": "b - 1"}),), measures=None):
    """a is the mRNA and b the protein."""
    rules = [("true", 2, {"a": "a + 1"}), ("true", "a / 5", {"a": "a - 1"})]
    rules += [("true", "2 * a", {"b": "b + 1"}), *decay, *more]
    measures = measures or {"A": "time_average(a)", "B": "time_average(b)"}
    return model_of("a b", {"a": 0, "b": 0}, *rules, measures=measures)


def bursts_of_growth(growth):
    return model_of(
        "n",
        {"n": 0, "good": 0},
        ("true", "1 + growth * n * good", {"n": "n + 1"}),
        ("true", "2 * n", {"n": "n - 1"}),
        ("true", 1, {"good": "1 - good"}),
        growth=growth,
    )


def test_verify_decides_the_variance_of_the_telegraph_gene():
    claim = "2 * k * kon * ((kon + koff)^2 + k * {}) / (d^2 * (kon + koff)^3)"
    assert cf.verify(telegraph(), "L", variance=claim.format("koff"), **INLINE).status == "proved"
    assert cf.verify(telegraph(), "L", variance=claim.format("kon"), **INLINE).status == "refuted"


@pytest.mark.parametrize(
    "decay",
    [
        [("true", "b / 50", {"b": "b - 1"})],
        [("b > 0 and a + b >= 1", "b / 50", {"b": "max(b - 1, 0)"})],
        [(when, "b / 50", {"b": "b - 1"}) for when in ("b < 3", "b >= 3")],
    ],
)
def test_mrna_and_protein_have_the_reference_values(decay):
    result = cf.derive(gene(decay=decay), **INLINE)
    assert dict(result.mean) == {"A": 10, "B": 1000}
    assert dict(result.variance) == {"A": 100, "B": 1_100_000}


def test_infinite_servers_depend_on_the_second_moment_of_service():
    result = cf.derive("M/E2/inf", ["number"], symbols="lam, mu", bias=True, **INLINE)
    second_moment = 3 / (2 * mu**2)
    assert same(result.variance["number"], lam * second_moment)
    assert same(result.bias["number"], -lam * second_moment / 2)


@pytest.mark.slow
def test_the_variance_may_need_more_than_a_finite_mean():
    """The mean is finite for growth < 8/3, and the second moment for growth < 12/5."""
    result = cf.derive(bursts_of_growth(1), symbols="growth", **INLINE)
    assert str(result.assumptions[-1]) == "5*growth < 12"
    assert_matches(result.at(growth=2), bursts_of_growth(2).solve())
    for growth, message in [(2.5, "order 2 of n is infinite"), (3, "grows without bound")]:
        with pytest.raises(mc.InputError, match=message):
            cf.derive(bursts_of_growth(growth), **INLINE)


def test_counts_that_breed_each_other_must_die_faster():
    rules = [("true", "1 + p * b", {"a": "a + 1"}), ("true", "q * a", {"b": "b + 1"})]
    rules += [("true", name, {name: f"{name} - 1"}) for name in "ab"]
    model = model_of("a b", {"a": 0, "b": 0}, *rules, p=3, q=3)
    assert str(cf.derive(model, symbols="p, q", **INLINE).assumptions[-1]) == "p*q < 1"
    with pytest.raises(mc.InputError, match="unstable"):
        cf.derive(model, **INLINE)


def test_the_age_of_a_renewal_process_in_discrete_time():
    rules = [("true", "1 - p", {"n": "n + 1"}), ("true", "p", {"n": 0})]
    model = model_of("n", {"n": 0}, *rules, time="discrete", p=0.5)
    result = cf.derive(model, symbols="p", **INLINE)
    # The age is geometric, and its correlations are (1 − p)ᵏ.
    assert same(result.variance["L"], (1 - p) / p**2 * (2 - p) / p)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (gene(decay=[], measures={"A": "time_average(a)"}), "mean of b grows without bound"),
        (gene(("b < 10^9", 1, {"b": "b + 1"})), "fails at b = 0"),
        (gene(("b == 7", 1, {"b": "b + 1"})), "fails at b = 7"),
        (gene(("a == 1 and b == 2", 1, {"b": "b + 1"})), "fails at"),
        (gene(("a + b > 0", 1, {"b": "b + 1"})), "fails at"),
        (gene(("a > b", "a", {"a": "a - 1"})), "no polynomial"),
        (gene(("true", "a * b", {"b": "b - 1"})), "not linear"),
        (gene(("true", "a", {"b": "b - 1"})), "proportional to b"),
        (gene(("true", "b", {"b": "b - 2"})), "proportional to b"),
        (gene(("true", 1, {"b": "b - 1"})), "may go below 0"),
        (gene(("true", "b", {"b": "b - 1 - (b == 4)"})), "fails at b = 4"),
        (gene(("true", "b - 1", {"a": "a + 1"})), "negative"),
        (gene(measures={"empty": "time_average(b == 0)"}), "fails at b = 0"),
    ],
)
def test_near_misses_are_refused(model, message):
    with pytest.raises(mc.InputError, match=message):
        cf.derive(model, **INLINE)


@pytest.mark.parametrize(
    ("switch", "message"),
    [
        ([("g == 0", "1 + m", {"g": 1}), ("g == 1", 1, {"g": 0})], "at a rate that a count sets"),
        ([("g == 0", 1, {"g": 1}), ("g == 0", 1, {"g": 2})], "several closed classes"),
    ],
)
def test_a_switch_must_be_one_chain_of_its_own(switch, message):
    rules = [("true", "g", {"m": "m + 1"}), ("true", "m", {"m": "m - 1"})]
    with pytest.raises(mc.InputError, match=message):
        cf.derive(model_of("m", {"g": 0, "m": 0}, *rules, *switch), **INLINE)


@pytest.mark.slow
def test_a_switch_that_is_left_for_ever_shows_in_the_bias():
    model = model_of(
        "m",
        {"g": 0, "m": 4},
        ("true", "(g + 1) * m", {"m": "m - 1"}, "exit"),
        ("g < 2", 1, {"g": "g + 1", "m": "2 * m + 3"}),
        ("g == 2", 1, {"g": 1, "m": 1}, "exit"),
        measures={"seen": "event_average(m + g, exit)"},
    )
    assert_matches_with_bias(cf.derive(model, bias=True, **INLINE), model)


@pytest.mark.slow
def test_random_networks_match_the_numbers():
    for model in map(random_network, range(10)):
        assert_matches_with_bias(cf.derive(model, bias=True, **INLINE), model)


def test_nested_square_roots_cancel():
    field, inner = Field(), sympy.sqrt(p)
    outer = sympy.sqrt(1 + inner)
    value = (field(outer) ** 2 - 1) ** 2 / (field(outer) - 1) - field(inner) * (field(outer) + 1)
    assert value
    assert not rationalized(field, value)


def test_only_what_does_not_follow_is_assumed():
    chances = Assumptions().with_positive(p, q, 1 - p, 1 - q)
    assert assuming_positive(chances, 1 - p * q) == chances
    assert assuming_positive(chances, p * q - 1) is None
    assert str(assuming_positive(chances, (1 - p * q) * (q - p)).relations[-1]) == "p < q"
