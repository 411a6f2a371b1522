import pytest
import sympy
from sympy import Matrix, Rational

import closedform as cf
import markovclt as mc
from markovclt import efficiency
from tests.closedform.helpers import INLINE, assert_matches, queue, same

lam, mu, rho = sympy.symbols("lam mu rho")
UNBOUNDED = 'unbounded = ["n"]'


def test_mm1_reference_values():
    measures = {
        "Q": "time_average(max(n - 1, 0))",
        "A": "event_rate(arrival)",
        "L": "time_average(n)",
    }
    result = cf.birth_death("1/2", "1", measures, bias=True)
    assert 2 * result.covariance == Matrix([[34, 3, 40], [3, 1, 4], [40, 4, 48]])
    assert (result.bias["L"], result.states) == (-4, None)
    values = cf.mm1().at(rho=0.5, mu=1)
    assert [values[name] for name in ("C11", "C12", "C22")] == [4, -4, 29]


def test_mm_infinity_has_an_exponential_autocovariance():
    result = cf.birth_death("lam", "n * mu", {"L": "time_average(n)"}, bias=True)
    assert result.variance["L"] == 2 * lam / mu**2
    assert result.bias["L"] == -lam / mu**2


MEASURES = {
    "cubic": "time_average(n^3 - 2 * n)",
    "seen": "event_average(n^2, departure)",
    "wait": "time_average(n) / event_rate(arrival, n + 1)",
}
THRESHOLDS = {
    "tail": "time_average(n^2 > 20 and n != 7)",
    "excess": "time_average(max(n - 5/2, 0))",
}


@pytest.mark.parametrize(
    ("birth", "death", "more"),
    [
        ("lam", "mu", THRESHOLDS),
        ("lam", "min(n, 3) * mu", THRESHOLDS),
        ("lam * (3 if n < 2 else 1)", "mu * (1 + (n == 4))", THRESHOLDS),
        ("lam", "mu * (n != 2)", THRESHOLDS),
        ("lam", "n * mu", {}),
        ("lam * (n + 2)", "n * mu", {}),
    ],
)
def test_infinite_chains_match_a_long_truncation(birth, death, more):
    measures, values = MEASURES | more, {"lam": 1, "mu": 3}
    model = queue(birth, death, top=UNBOUNDED, **values)
    exact = cf.derive(model, measures, symbols="lam, mu", start="n=9", **INLINE).at(values)
    truncated = queue(birth, death, guard="n < 70", **values).with_measures(measures)
    assert_matches(exact, truncated.chain().clt(measures))
    planned = efficiency.plan(truncated, measures=measures, horizon=1, start="n=9")
    for name in measures:
        bias = planned.initial_bias[name] + planned.nonlinearity_bias[name]
        assert float(exact.bias[name]) == pytest.approx(bias, rel=1e-8)


def test_stability_is_assumed_whatever_the_values_in_the_file():
    result = cf.derive(queue(top=UNBOUNDED, lam=5, mu=1), symbols="lam, mu")
    assert result.mean["L"] == lam / (mu - lam)
    with pytest.raises(mc.InputError, match="assumes lam < mu"):
        result.variance.function("L")(lam=[0.5, 1], mu=1)


def test_a_variable_that_is_bounded_after_all():
    model = queue("lam * (3 - n)", top=UNBOUNDED, lam=1, mu=2)
    assert_matches(cf.derive(model), queue("lam * (3 - n)", lam=1, mu=2).solve())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lam": 2}, "unstable"),
        ({"lam": 3}, "unstable"),
        ({"death": "0"}, "unstable"),
        ({"birth": "lam / (n + 1)"}, "no polynomial"),
        ({"death": "n^2"}, "grow too fast"),
        ({"death": "n + 1"}, "not elementary"),
        ({"death": "n", "measure": "time_average(n > 0)"}, "not elementary"),
        ({"measure": "time_average(sqrt(n))"}, "no polynomial"),
        ({"death": "5 - n"}, "negative"),
    ],
)
def test_what_has_no_formula_is_refused(changes, message):
    with pytest.raises(mc.InputError, match=message):
        cf.derive(queue(top=UNBOUNDED, **{"lam": 1, "mu": 2} | changes))


def test_the_number_of_servers_cannot_be_a_symbol():
    with pytest.raises(mc.InputError, match="depends on the value of s"):
        cf.birth_death("lam", "min(n, s) * mu", {"L": "time_average(n)"})


def test_estimators_of_the_number_waiting_match_a_chain():
    formulas = cf.mm1().at(rho=0.4, mu=2)
    weight = float(formulas["control_weight"])
    model = queue(guard="n < 90", lam=0.8, mu=2).with_measures(
        {
            "direct": "time_average(max(n - 1, 0))",
            "indirect": "lam * direct / event_rate(arrival)",
            "controlled": f"indirect + {weight} * (1 / event_rate(arrival) - 1 / lam)",
            "load": "lam * time_average(n > 0) / event_rate(departure)",
            "plug_in": "load^2 / (1 - load)",
        }
    )
    numeric = model.solve().variance
    for name in ("direct", "indirect", "controlled", "plug_in"):
        assert float(formulas[f"{name}_per_time"]) == pytest.approx(numeric[name])
        assert float(formulas[f"{name}_per_customer"]) == pytest.approx(0.8 * numeric[name])
    assert float(formulas["variance_in_system"]) == pytest.approx(numeric["L"])


def test_workload_for_constant_and_exponential_service():
    constant = cf.mg1_workload().at(lam=rho, m1=1, m2=1, m3=1, m4=1)
    assert same(constant["sigma_v2"], rho * (3 + 4 * rho - rho**2) / (12 * (1 - rho) ** 4))
    assert same(constant["sigma_w2"], (2 + rho) / (6 * (1 - rho) ** 4))
    assert cf.mg1_workload().at(lam="rho", m1=1, m2=2, m3=6, m4=24) == cf.mm1_workload()


@pytest.mark.slow
def test_workload_is_the_limit_of_a_chain_of_small_phases():
    """Service of 1 or 2 as k or 2k phases of mean 1/k. The error is a series in 1/k."""

    def variances(k):
        def step(n):
            yield from [(min(n + size * k, 60 * k), 0.15, "arrival") for size in (1, 2)]
            yield from [(n - 1, k)] * (n > 0)

        chain = mc.Chain.from_rules(0, step)
        found = chain.compare_averages(lambda n: n / k, "arrival")
        return Matrix([found.sigma_v2, found.sigma_w2, found.sigma_vw, found.sigma_d2])

    sizes, x = [1, 2, 3, 4], sympy.Symbol("x")
    found = [variances(k) for k in sizes]
    moments = {f"m{order}": Rational(1 + 2**order, 2) for order in range(1, 5)}
    exact = cf.mg1_workload().at(lam=0.3, **moments)
    for row, name in enumerate(["sigma_v2", "sigma_w2", "sigma_vw", "sigma_d2"]):
        points = [(Rational(1, k), values[row]) for k, values in zip(sizes, found, strict=True)]
        limit = sympy.interpolate(points, x).subs(x, 0)
        assert float(limit) == pytest.approx(float(exact[name]), rel=1e-5)
