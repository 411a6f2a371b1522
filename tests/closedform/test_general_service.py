import json
import math
import random

import numpy as np
import pytest
import sympy
from click.testing import CliRunner
from sympy import Rational

import closedform as cf
import markovclt as mc
from markovclt import efficiency, queues
from markovclt.cli.main import main
from tests.closedform.helpers import INLINE, same

USUAL = ["number", "waiting", "sojourn", "wait"]
WAIT = "lam*m2/(2*(1 - lam*m1))"


def run(line, status=0):
    result = CliRunner().invoke(main, [*line.split(), "--time-limit", "inf"])
    assert result.exit_code == status, result.output
    return result.output


def moments(values):
    return {f"m{k}": value for k, value in enumerate(values, 1)}


@pytest.fixture(scope="module")
def general():
    return cf.derive("M/G/1", **INLINE)


def test_erlang_and_constant_service_in_fractions(general):
    erlang = general.at(lam=0.5, **moments([1, 1.5, 3, 7.5])).variance
    assert (erlang["number"], erlang["wait"]) == (Rational(369, 32), 24)
    constant = json.loads(run("derive M/D/1 --set lam=1/2 --json"))["variance"]
    assert (constant["number"], constant["wait"]) == ("103/24", "20/3")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_phase_type_service_matches_the_chain(general, seed):
    draw = random.Random(seed).uniform
    first = draw(0, 1)
    service = queues.PhaseType([first, 1 - first], [[-draw(2, 5), draw(0, 2)], [0.1, -draw(1, 4)]])
    rate = draw(0.2, 0.6) / service.mean
    model = queues.phase_type_queue(queues.distribution(1 / rate, 1), service, waiting_room=150)
    values = {"lam": rate, **moments(map(service.moment, range(1, 5)))}
    solved = model.chain().clt({name: model.measures[name] for name in USUAL})
    assert general.covariance_function()(**values) == pytest.approx(solved.covariance, rel=1e-7)
    for name in USUAL:
        assert general.mean.function(name)(**values) == pytest.approx(solved.mean[name])
    for prefix, count in {"": "queue", "number_": "queue + busy1 + busy2"}.items():
        law = efficiency.littles_law(model, count, arrivals="arrival")
        wanted = {f"{k}_per_time": law.time_variance["L"][k] for k in ("indirect", "controlled")}
        wanted["control_weight"] = law.weight
        if not prefix:
            (c11, c12), (_, c22) = law.customer_covariance
            wanted |= {"C11": c11, "C12": c12, "C22": c22}
            wanted["direct_per_customer"] = law.customer_variance["L"]["direct"]
        found = {name: cf.mg1().function(prefix + name)(**values) for name in wanted}
        assert found == pytest.approx(wanted, rel=1e-7)


@pytest.mark.slow
def test_exponential_service_gives_the_formulas_of_the_chain():
    mu = sympy.Symbol("mu")
    ours = cf.mg1().at(lam="rho * mu", **moments(math.factorial(k) / mu**k for k in range(1, 5)))
    shared = set(ours) & set(cf.mm1())
    assert len(shared) == 10
    assert all(same(ours[name], cf.mm1()[name]) for name in shared)


@pytest.mark.slow
@pytest.mark.parametrize("times", [[2.0], [0.2, 0.5, 0.5, 1.3, 2.5]])
def test_every_estimator_against_lindleys_recursion(times):
    batches, size, generator = 4000, 2000, np.random.default_rng(0)
    m = [float(np.mean(np.array(times) ** k)) for k in range(1, 5)]
    rate = 0.4 / m[0]
    gaps = generator.exponential(1 / rate, batches * size)
    services = generator.choice(times, batches * size)
    walk = np.append(0, np.cumsum(services - gaps))
    waits = (walk - np.minimum.accumulate(walk))[:-1]
    work = waits + services
    area = (work**2 - np.maximum(work - gaps, 0) ** 2) / 2
    gap, wait, first, second, area = (
        x.reshape(batches, size).mean(axis=1) for x in (gaps, waits, services, services**2, area)
    )
    exact = {k: float(v) for k, v in cf.mg1().at(lam=rate, **moments(m)).items()}
    controls = {"interarrival": gap, "service": first, "service_squared": second}
    indirect = rate * (m[0] * wait + m[1] / 2)
    controlled = indirect + sum(exact[f"workload_weight_{k}"] * x for k, x in controls.items())
    estimators = {
        "direct": wait / gap,
        "indirect": rate * wait,
        "controlled": rate * wait + exact["control_weight"] * gap,
        "number_indirect": rate * (wait + first),
        "number_controlled": rate * (wait + first) + exact["number_control_weight"] * gap,
        "workload": area / gap,
        "workload_direct": (first * wait + second / 2) / gap,
        "workload_indirect": indirect,
        "workload_controlled": controlled,
    }
    for name, values in estimators.items():
        squares = size * (values - values.mean()) ** 2
        error = squares.std() / math.sqrt(batches)
        assert abs(squares.mean() - exact[f"{name}_per_customer"]) < 4 * error, name
    # With the best weights, no control has anything more to say.
    for control in list(controls.values())[: len(times)]:
        assert abs(np.corrcoef(controlled, control)[0, 1]) < 4 / math.sqrt(batches)


def test_the_controlled_estimators_keep_the_mean():
    names = ["waiting", "controlled", "workload", "workload_direct", "workload_controlled"]
    means = list(cf.derive("M/D/1", names, **INLINE).mean.values())
    assert means[0] == means[1] != means[2] == means[3] == means[4]


@pytest.mark.slow
def test_the_command_has_the_keys_of_any_derivation():
    found = json.loads(run("derive m/gi/1/inf --set m1=1/mu,lam=rho*mu --set m2=2*m1^2 --json"))
    assert found.keys() - cf.derive("M/D/1", **INLINE).to_dict().keys() == {"estimators"}
    assert (found["names"], found["states"]) == (USUAL, None)
    assert same(sympy.sympify(found["mean"]["number"]), sympy.sympify("rho/(1 - rho)"))
    assert same(sympy.sympify(found["estimators"]["C12"]), sympy.sympify("-1/(mu*(1 - rho))**2"))
    own = run("derive M/D/1 --measure busy=number-waiting --only busy --latex")
    assert r"\frac{\lambda}{\mu^{2}}" in own and "C11" not in own


@pytest.mark.parametrize(
    ("options", "symbols"),
    [("", "lam mu"), ("--symbols lam", "lam"), ("--set lam=1/2 --symbols mu", "mu")],
)
def test_the_service_rate_is_1_unless_it_is_a_symbol(options, symbols):
    found = json.loads(run(f"derive M/D/1 --only wait --json {options}"))
    assert found["symbols"] == symbols.split()


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("derive M/D/1 --set lam=1", "lam < mu"),
        ("derive M/G/1 --set m1=1,m2=0.5", "No service time has these moments"),
        ("derive M/G/1 --set mu=1", "no parameter 'mu'"),
        ("derive M/G/1 --set m1=m2,m2=m1", "define each other"),
        ("derive M/D/1 --set lam=m2", "'m2' is the name of a moment"),
        ("derive M/G/1 --bias", "--bias does not apply"),
        ("derive M/G/1 --only wiat", "Did you mean 'wait'"),
        ("derive M/G/1 --measure L=time_average(n)", "no states or events"),
        ("derive M/G/2", "no Markov chain"),
        ("verify M/G/1 --measure wait --mean rho", "no parameter 'rho'"),
        ("verify M/G/1 --mean 1", "Name a measure"),
    ],
)
def test_refusals(line, problem):
    assert problem in " ".join(run(line, 2).split())


def test_there_is_no_bias():
    with pytest.raises(mc.InputError, match="has no bias"):
        cf.derive("M/G/1", bias=True)


@pytest.mark.parametrize(
    ("claim", "status"),
    [
        (WAIT, "proved"),
        ("lam*m1^2/(1 - lam*m1)", "refuted"),  # It is right for exponential service alone.
        # The first is wrong for constant service alone, and the second for no real service time.
        pytest.param(f"{WAIT} if m2 > m1^2 else 0", "refuted", marks=pytest.mark.slow),
        pytest.param(f"{WAIT} if m2 >= m1^2 else 0", "undecided", marks=pytest.mark.slow),
    ],
)
def test_claims_range_over_every_service_time(claim, status):
    verdict = cf.verify("M/G/1", "wait", mean=claim, **INLINE)
    assert verdict.status == status
    if example := verdict.counterexample:
        assert float(cf.mg1_workload().at(example.point)["mean"]) == pytest.approx(example.derived)


def test_claims_from_the_command_line():
    held = json.loads(run("verify M/D/1 --measure wait --variance (2+lam)/(6*(1-lam)^4) --json"))
    assert (held["status"], held["fixed"]) == ("proved", {"mu": "1"})
    run("verify M/D/1 --measure wait --variance (2+lam)/(6*(mu-lam)^4)", 1)
    run("verify M/G/1 --measure number --set lam=1/2,m1=1,m2=3/2,m3=3,m4=15/2 --variance 369/32")
    run("verify M/G/1 --measure busy=number-waiting --variance lam*m2")
