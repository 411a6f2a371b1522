"""Kendall's notation, against textbook formulas and against the builders."""

import math
import pickle

import pytest
from click.testing import CliRunner

import markovclt as mc
from markovclt import efficiency, queues
from markovclt.cli.main import main


def solved(notation, **values):
    return mc.load(notation).with_parameters(values).solve()


def time(scv, rate):
    return queues.distribution(1 / rate, scv)


@pytest.mark.parametrize(
    ("notation", "values", "built"),
    [
        ("M/M/3", {}, queues.erlang_c(2.4, 3, service_rate=1.5)),
        ("m / m / c", {"s": 3}, queues.erlang_c(2.4, 3, service_rate=1.5)),
        ("M/M/3/inf/∞/FCFS", {}, queues.erlang_c(2.4, 3, service_rate=1.5)),
        ("M/M/3/3", {}, queues.erlang_b(2.4, 3, service_rate=1.5)),
        ("M/M/s/s", {"s": 3}, queues.erlang_b(2.4, 3, service_rate=1.5)),
        ("M/M/2/7", {}, queues.mmsk(2.4, servers=2, service_rate=1.5, waiting_room=5)),
        ("M/M/1/K", {"K": 4}, queues.mmsk(2.4, service_rate=1.5, waiting_room=3)),
        ("M/M/2+M", {"theta": 2}, queues.erlang_a(2.4, 2, 2, service_rate=1.5)),
        ("M/M/2+M/5", {"theta": 2}, queues.erlang_a(2.4, 2, 2, service_rate=1.5, waiting_room=3)),
        (
            "E_3/H2/2/5",
            {"service_scv": 4},
            queues.phase_type_queue(time(1 / 3, 2.4), time(4, 1.5), servers=2, waiting_room=3),
        ),
        (
            "H2/E2/2",
            {"arrival_scv": 9},
            queues.phase_type_queue(time(9, 2.4), time(0.5, 1.5), servers=2),
        ),
    ],
)
def test_it_is_the_queue_that_a_builder_makes(notation, values, built):
    result, expected = solved(notation, lam=2.4, mu=1.5, **values), built.solve()
    for name in expected.names:
        assert result.mean[name] == pytest.approx(expected.mean[name], rel=1e-9)
        assert result.variance[name] == pytest.approx(expected.variance[name], rel=1e-7)


@pytest.mark.parametrize(("service", "scv"), [("M", 1), ("E2", 1 / 2), ("E7", 1 / 7), ("H2", 25)])
def test_the_wait_is_that_of_pollaczek_and_khinchine(service, scv):
    values = {"service_scv": scv} if service == "H2" else {}
    result = solved(f"M/{service}/1", lam=1.4, mu=2, **values)
    assert result.mean["wait"] == pytest.approx(0.7 / 0.3 * (1 + scv) / 2 / 2)


def test_infinitely_many_servers_feel_the_second_moment_of_service():
    for service, scv in (("M", 1), ("E3", 1 / 3)):
        result = solved(f"M/{service}/inf", lam=6, mu=2)
        assert result.names == ("number", "sojourn", "throughput")
        assert result.mean["number"] == pytest.approx(3)
        assert result.variance["number"] == pytest.approx(6 * (1 + scv) / 4)


def test_those_in_phases_give_up_as_others_do():
    plain = solved("M/M/2/6+M", lam=3, theta=0.7)
    phased = solved("H2/H2/2/6+M", lam=3, theta=0.7, arrival_scv=1, service_scv=1)
    assert phased.names == plain.names
    assert phased.covariance == pytest.approx(plain.covariance)


def test_srikant_and_whitts_loss_model():
    result = solved("H2/M/100/100", lam=140, arrival_scv=10)
    assert result.mean["blocking"] == pytest.approx(0.3449249336)
    assert result.variance["blocking"] == pytest.approx(0.02222498064)
    assert any("counts the customers in service" in note for note in result.diagnostics["notes"])


def test_a_sweep_can_give_the_missing_values():
    model = pickle.loads(pickle.dumps(mc.load("M/M/s/s")))
    swept = efficiency.sweep(model, {"lam": [2], "s": [1, 2]}, measures=["blocking"])
    assert swept.mean["blocking"][0] == pytest.approx([2 / 3, 2 / 5])


@pytest.mark.parametrize(
    ("notation", "values", "words"),
    [
        ("M/M/3", {}, "--set lam="),
        ("H2/M/3+M", {"lam": 1}, "--set theta=0.5 --set arrival_scv=4"),
        ("M/M/3", {"lam": 0}, "must be positive"),
        ("M/M/3", {"lam": 1, "s": 0}, "at least one server"),
        ("M/M/3", {"lam": 1, "s": 2.5}, "whole number"),
        ("M/M/3", {"lam": 1, "K": 5}, "no parameter 'K'"),
        ("M/E2/3/5", {"lam": 1, "s": 6}, "K is 5 and s is 6"),
        ("M/H2/1", {"lam": 0.5, "service_scv": 0.5}, "SCV of 1 or more"),
        ("M/M/100/0", {}, "write M/M/100/100"),
        ("M/M/5/2+M", {}, r"write M/M/5/7\+M"),
        ("M/M/s/0", {}, "write M/M/s/s"),
        ("M/M/0", {}, "at least one server"),
        ("M/M/inf/4", {}, "Use M/M/4/4"),
        ("M/M/inf+M", {}, "nobody gives up"),
        ("M/M/2+G", {}, "exponential patience"),
        ("M/M/2/9/9", {}, "finite_source"),
        ("M/M", {}, "as in M/M/3"),
        ("M/M/-1", {}, "not a number of servers"),
        ("M/Ek/1", {}, "number of phases"),
        ("M/PH/1", {}, "phase_type_queue"),
        ("M/E1001/1", {}, "1,000 phases"),
        ("E100/E100/1", {}, "pairs of phases"),
        ("M/G/1", {}, "markovclt derive M/G/1"),
        ("M/D/1", {}, "markovclt derive M/D/1"),
    ],
)
def test_a_mistake_is_explained(notation, values, words):
    with pytest.raises(mc.MarkovCLTError, match=words):
        solved(notation, **values)


def test_the_command_offered_for_constant_times_simulates_that_queue():
    runner = CliRunner()
    refusal = runner.invoke(main, ["solve", "M/D/2/2"])
    assert refusal.exit_code == 2 and "derive" not in refusal.output
    offered = refusal.output.splitlines()[-1].replace("RATE", "2").split()
    assert offered[:3] == ["markovclt", "simulate", "queue"]
    flags = dict(zip(offered[3::2], map(float, offered[4::2]), strict=True))
    assert (flags["--servers"], flags["--waiting-room"], flags["--service-scv"]) == (2, 0, 0)
    known = runner.invoke(main, ["simulate", "queue", "--help"]).output
    assert all(flag in known for flag in flags)


def test_a_file_of_that_name_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "M" / "M").mkdir(parents=True)
    (tmp_path / "M" / "M" / "1").write_text("-1 1\n4 -4\n")
    assert len(mc.load("M/M/1").chain().states) == 2
    assert math.isclose(solved("M/M/2", lam=1).mean["number"], 4 / 3)
    with pytest.raises(mc.InputError, match=r"queue\.toml") as error:
        mc.load("M/M/queue.toml")
    assert "servers" not in str(error.value)
    with pytest.raises(mc.InputError, match="--transpose does not apply"):
        mc.load("M/M/2", transpose=True)
