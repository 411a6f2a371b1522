from dataclasses import replace

import numpy as np
import pytest

import markovclt as mc
from markovclt import queues
from markovclt.efficiency import finite_horizon
from markovclt.io.modelfile.toml import parse_model
from tests.validation.simulators.agreement import assert_law, assert_mean, assert_solved, batches
from validation import simulate

CYCLE = mc.Chain.from_generator([[-1, 1, 0], [0, -2, 2], [3, 0, -3]])
OCCUPANCIES = {f"in{k}": mc.time_average(np.eye(3)[k]) for k in range(3)}
SMALL = queues.mmsk(2, servers=2, waiting_room=2)


def by_rules(model):
    return replace(model, max_states=1)


def test_non_reversible_covariance():
    exact = np.array([[228, -150, -78], [-150, 156, -6], [-78, -6, 84]]) / 1331
    assert_law(simulate(CYCLE, OCCUPANCIES, **batches(200)), np.array([6, 3, 2]) / 11, exact)


def test_discrete_time_is_not_continuous_time():
    chain = mc.Chain.from_transition_matrix([[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]])
    run = simulate(chain, OCCUPANCIES, **batches(200))
    exact = np.array([[134, -18, -116], [-18, 36, -18], [-116, -18, 134]]) / 375
    assert_law(run, [0.4, 0.2, 0.4], exact)
    assert run.events == 200_000


def test_periodic_chain_is_followed_step_by_step():
    chain = mc.Chain.from_transition_matrix([[0, 1], [1, 0]], states="ab")
    measures = {"a": mc.time_average({"a": 1}), "to_b": mc.event_rate(lambda s, t: t == "b")}
    assert simulate(chain, measures, horizon=5).mean == pytest.approx({"a": 0.6, "to_b": 0.6})
    assert simulate(chain, measures, horizon=5, warm_up=1).mean["a"] == pytest.approx(0.4)
    assert simulate(chain, measures, horizon=1, start="b").mean["a"] == 0


@pytest.mark.parametrize("prepare", [lambda model: model, by_rules], ids=["table", "rules"])
@pytest.mark.parametrize("method", ["replications", "batch_means", "overlapping", "regenerative"])
def test_every_method_estimates_the_whole_matrix(prepare, method):
    model = SMALL.with_measures({"cost": "event_rate(departure or loss, n^2) + time_average(1)"})
    design = batches(150, 600) | {"method": method}
    if method == "replications":
        design = {"horizon": 150, "replications": 600, "seed": 0}
    run = simulate(prepare(model), warm_up=20, **design)
    assert_solved(run, model.solve())
    assert {len(values) for values in run.samples.values()} == {600}


def test_unbounded_model():
    run = simulate(queues.mmsk(0.5), ["number"], **batches(1500))
    assert_law(run, [1], np.array([[24]]))


@pytest.mark.slow
def test_model_too_large_to_list():
    """Product form: the line is so long that its limits are never reached."""
    model = queues.tandem(0.5, [1] * 6, capacities=1000)
    assert_mean(simulate(model, ["number"], start="n1=2", **batches(2000, 30)), "number", 6)


def test_rules_change_variables_together():
    swap = parse_model(
        'state = { a = 0, b = 1 }\ntransition = [{ rate = 1, next = { a = "b", b = "a" } }]\n'
        'measures = { both = "time_average(a + b)" }'
    )
    assert simulate(by_rules(swap), horizon=50).mean["both"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "start"), [(SMALL, "n=4"), (by_rules(SMALL), {"n": 3}), (SMALL, "stationary")]
)
def test_short_runs_from_a_start(model, start):
    run = simulate(model, ["number"], horizon=1, warm_up=0.5, start=start, replications=400, seed=0)
    assert_mean(run, "number", finite_horizon(SMALL, 1, warm_up=0.5, start=start).mean["number"])


def test_absorbing_state():
    chain = mc.Chain.from_transitions([("alive", "dead", 2)])
    run = simulate(
        chain, {"x": mc.time_average({"alive": 100})}, horizon=100, replications=300, seed=0
    )
    assert_mean(run, "x", 0.5)


def test_matrix_file(tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text("source,target,rate\nup,down,1\ndown,up,4\n")
    model = mc.load(path).with_measures({"down": mc.time_average({"down": 1})})
    assert_law(simulate(model, **batches(50)), [1 / 5], np.array([[8 / 125]]))


def test_drift_is_reported():
    unstable = simulate(queues.mmsk(1.2), ["number"], horizon=1000, seed=0)
    assert "unstable" in unstable.notes[0]
    assert simulate(queues.mmsk(1.2), ["number"], **batches(500, 20)).notes
    assert not simulate(SMALL, horizon=100, warm_up=20, seed=0).notes


def test_event_that_never_happened_is_reported():
    model = queues.mmsk(0.01, waiting_room=20).with_measures({"x": "event_average(n, loss)"})
    model = model.with_measures({"room": "time_average(n < 20)"})
    run = simulate(model, ["x", "blocking", "room"], horizon=1000, seed=0)
    assert np.isnan(run.mean["x"])
    assert "No estimate of x" in str(run)
    assert "No variation in blocking, room" in str(run)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be a positive"),
        ({"horizon": float("inf")}, "horizon must be a positive"),
        ({"warm_up": -1}, "warm-up"),
        ({"replications": 1}, "2 or more"),
        ({"batches": 5}, "batch_means"),
        ({"method": "batch means"}, "Did you mean 'batch_means'"),
        ({"method": "overlapping", "replications": 3}, "one long run"),
        ({"seed": -1}, "seed"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"start": "n=9"}, "cannot be reached"),
        ({"replications": 10**13}, "memory"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(mc.MarkovCLTError, match=message):
        simulate(SMALL, **{"horizon": 10} | options)


def test_refusals():
    with pytest.raises(mc.InputError, match="not smooth"):
        simulate(SMALL, {"high": "number > 1"}, horizon=1e15)
    with pytest.raises(mc.ReducibleChainError, match="closed classes"):
        simulate(mc.Chain.from_transition_matrix(np.eye(3)), OCCUPANCIES, horizon=10)
    with pytest.raises(mc.InputError, match="counts steps"):
        simulate(CYCLE.uniformized(), OCCUPANCIES, horizon=10.5)
    with pytest.raises(mc.InputError, match="as text"):
        simulate(queues.mmsk(0.5), {"f": mc.time_average(lambda s: s.n)}, horizon=10)
    for model in (queues.erlang_b(140, 100), queues.erlang_c(90, 100)):
        with pytest.raises(mc.InputError, match="seldom returns"):
            simulate(model, horizon=100, method="regenerative", batches=10, seed=0)


@pytest.mark.parametrize(
    ("rate", "step", "reward", "message"),
    [
        ("2.5 - n", "n + 1", "n", r"\(n=3\), where it comes to -0.5. A rate"),
        ("1", "n + 1 + (n == 2) / 2", "n", r"\(n=2\), where it comes to 3.5. State variables"),
        ("1", "n + 1", "1 / (n - 4)", r"\(n=4\), where it is undefined"),
    ],
)
def test_a_rule_that_fails_names_the_state(rate, step, reward, message):
    model = parse_model(
        f'unbounded = ["n"]\nstate.n = 0\ntransition = [{{ rate = "{rate}", next.n = "{step}" }}]\n'
        f'measures.x = "time_average({reward})"'
    )
    with pytest.raises(mc.InputError, match=message):
        simulate(model, horizon=100, seed=0)


def test_simulators_use_neither_the_factorization_nor_the_solvers_delta_method(monkeypatch):
    for name in (
        "chains.data.factorize",
        "variance.delta.apply",
        "variance.linearization.solve_anchored",
    ):
        monkeypatch.setattr(f"markovclt.{name}", None)
    assert_mean(simulate(queues.erlang_b(2, 2), ["blocking"], **batches(100, 30)), "blocking", 0.4)
