"""LES, LCS and RCS, which announce an earlier customer's delay."""

import itertools

import numpy as np
import pytest
import sympy
from scipy import sparse
from scipy.sparse.linalg import spsolve

import closedform as cf
import markovclt as mc
from closedform.delays.queue import Queue
from tests.validation.simulators.agreement import assert_mean, batches
from validation import simulate_delays


@pytest.mark.parametrize(
    ("scv", "servers", "utilization", "expected"),
    [
        (1, 100, 0.95, 0.00419),
        (0, 100, 0.95, 0.00116469431334),
        (4, 100, 0.98, 0.0600189715359),
        (4, 1, 0.9, 101.111737033),
    ],
)
def test_reference_values_of_les(scv, servers, utilization, expected):
    error = Queue(servers, utilization, 1, scv).last_entry_error()
    assert error == pytest.approx(expected, rel=1e-11)


def test_les_for_poisson_arrivals():
    rho, c = sympy.Symbol("rho"), sympy.Symbol("s") * sympy.Symbol("mu")
    values = {"omega": rho, "m": 1 / c, "v": 1 / c**2, "phi_c": rho / (1 + rho)}
    found = cf.delay_formulas()["mse_LES"].subs(values)
    assert sympy.cancel(found - 2 * (1 + rho - rho**2) / (c**2 * (1 - rho))) == 0


@pytest.mark.parametrize("rho", [1e-49, 1e-44, 1e-9, 1 - 2**-40])
def test_les_keeps_its_digits_at_extreme_loads(rho):
    idle = float(1 - sympy.Rational(repr(rho)))
    error = Queue(10**12, rho, 1, 1).last_entry_error()
    assert error * 1e24 == pytest.approx(2 * (1 + rho * idle) / idle, rel=1e-14)


@pytest.mark.parametrize("rho", [1e-9, 0.0096, 0.0097])
def test_evenly_spaced_arrivals_in_light_traffic_hear_a_delay_of_0(rho):
    queue = Queue(4, rho, 3, 0)
    errors = [queue.last_entry_error(), *queue.completion_errors()]
    assert errors == pytest.approx([2 / 144] * 3, rel=1e-14)


def by_following_a_customer(servers, rho, scv, longest=45):
    """LCS and RCS from one truncated chain in continuous time, with no renewal theory.

    An untagged state is (number present, phase). Any arrival may be tagged, and the state then has
    (ahead, behind, whether the tagged one has left, phase). `ahead` counts those still present.
    """
    law = mc.queues.distribution(1 / (servers * rho), scv)
    phases, exits = range(len(law.initial)), law.exit_rates
    restart = np.outer(exits, law.initial)

    def moves(state, estimator):
        ahead, behind, stage, phase = state
        present = ahead + behind + (stage == "in")
        for to in phases:
            if to != phase:
                yield (ahead, behind, stage, to), law.generator[phase, to]
            if present < longest:
                yield (ahead, behind + 1, stage, to), restart[phase, to]
            elif to != phase:
                yield (ahead, behind, stage, to), restart[phase, to]
        earlier = min(ahead, servers)
        own = stage == "in" and ahead < servers
        later = min(present, servers) - earlier - own
        forgets = stage == "left"
        yield None if forgets and estimator == "LCS" else (ahead - 1, behind, stage, phase), earlier
        yield (ahead, behind, "left", phase), own
        ends = stage != "untagged" and (forgets or estimator == "RCS")
        yield None if ends else (ahead, behind - 1, stage, phase), later

    def minus_generator(states, estimator):
        index = {state: k for k, state in enumerate(states)}
        cells = []
        for state in states:
            for to, rate in moves(state, estimator):
                if rate:
                    cells.append((rate, index[state], index[state]))
                    cells += [(-rate, index[state], index[to])] if to else []
        rates, rows, columns = zip(*cells, strict=True)
        return sparse.csc_array((np.array(rates, float), (rows, columns)))

    plain = [(0, k, "untagged", p) for k in range(longest + 1) for p in phases]
    balance = minus_generator(plain, None).toarray().T
    balance[0] = 1
    pi = np.linalg.solve(balance, np.eye(len(plain))[0]).reshape(longest + 1, -1)
    finding = pi @ exits / (pi @ exits)[servers:].sum()
    services = np.maximum(np.arange(longest + 1) - servers + 1, 0)
    square = finding @ (services * (services + 1)) / servers**2
    pairs = [(a, b) for a in range(longest) for b in range(longest - a)]
    states = [(*ab, *rest) for ab in pairs for rest in itertools.product(("in", "left"), phases)]
    states += [(a, longest - a, "left", p) for a in range(longest) for p in phases]
    start = np.array(
        [finding[a] * law.initial[p] * (b == 0 and at == "in") for a, b, at, p in states]
    )
    waiting = np.array([a >= servers and at == "in" for a, _, at, _ in states])
    hears = np.array([exits[p] * (at == "left" and a + b >= servers) for a, b, at, p in states])
    delay = np.array([(a + b - servers + 1) / servers for a, b, _, _ in states])
    for estimator in ("LCS", "RCS"):
        matrix = minus_generator(states, estimator).T.tocsc()
        first = spsolve(matrix, waiting * spsolve(matrix, start))
        second = spsolve(matrix, 2 * waiting * first)
        yield square - 2 * first @ (hears * delay) + second @ hears


@pytest.mark.parametrize(
    ("servers", "rho", "scv"),
    [(3, 0.5, 1), (4, 0.3, 2.5), pytest.param(5, 0.6, 0.4, marks=pytest.mark.slow)],
)
def test_lcs_and_rcs_match_a_truncated_chain(servers, rho, scv):
    expected = list(by_following_a_customer(servers, rho, scv))
    assert Queue(servers, rho, 1, scv).completion_errors() == pytest.approx(expected, rel=1e-8)


def test_with_one_server_the_last_to_leave_is_the_most_recent():
    rng = np.random.default_rng(0)
    for scv in (0, *10 ** rng.uniform(-1.5, 6, 4)):
        last, recent = Queue(1, rng.uniform(0.02, 0.9999), 2, scv).completion_errors()
        assert last == pytest.approx(recent, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("scv", [0, 0.3, 6])
def test_against_the_simulator(scv):
    queue = {"service_rate": 2, "arrival_scv": scv}
    run, mse = (
        simulate_delays(12, 0.8, **queue, **batches(100)),
        cf.delay_estimators(12, 0.8, **queue).mse,
    )
    for name in ("LES", "LCS", "RCS"):
        assert_mean(run, name, mse[name])


@pytest.mark.slow
def test_rcs_is_consistent_with_many_servers_and_lcs_is_not():
    """Theorem C.3 of Ibrahim and Whitt (2008), as s grows fourfold with (1 − ρ)√s = 1."""
    queues = [Queue(s, 1 - s**-0.5, 1, 1) for s in (225, 900)]
    few, many = (np.array(q.completion_errors()) / q.value("mean_delay") ** 2 for q in queues)
    # The limits are approached at the rate 1/√s.
    assert many / few == pytest.approx([1, 0.5], abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ((1001, 0.9, 1), "limited to 1,000 servers"),
        ((10**9, 0.9, 0), "limited to 500 servers"),
        ((2, 0.99999, 0), "too many digits"),
    ],
)
def test_past_a_limit_only_lcs_and_rcs_are_left_out(arguments, reason):
    result = cf.delay_estimators(*arguments[:2], arrival_scv=arguments[2])
    assert [name for name, value in result.mse.items() if value is None] == ["LCS", "RCS"]
    assert reason in result.notes[0]
