import json
import subprocess
import sys

import pytest
import sympy
from click.testing import CliRunner

from markovclt.cli.main import main
from tests.closedform.helpers import EXAMPLES, queue_text, same

LOSS = str(EXAMPLES / "erlang_loss.toml")


def run(*arguments, status=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.output


def test_derive_gives_fractions():
    data = run("derive", LOSS, "--set", "s=2", "--set", "lam=2", "--json")
    assert data["names"] == ["natural", "indirect", "seen"]
    assert (data["mean"]["natural"], data["variance"]["indirect"]) == ("2/5", "17/125")
    assert data["covariance"][0][1] == data["covariance"][1][0] == "-11/125"


def test_awkward_names_are_read_back_by_sympy(tmp_path):
    path = tmp_path / "queue.toml"
    values = {"lambda": 1, "gamma": 3, "S": 1, "N": 1, "E": 1, "I": 1}
    measure = "time_average(S * n + N) + E * I"
    path.write_text(
        queue_text("lambda", "gamma", top='unbounded = ["n"]', measure=measure, **values)
    )
    data = run("derive", str(path), "--symbols", ",".join(values), "--json")
    lam, gamma, S, N, E, unit = map(sympy.Symbol, values)
    assert same(sympy.sympify(data["mean"]["L"]), S * lam / (gamma - lam) + N + E * unit)
    assert sympy.sympify(data["assumptions"][-1]) == (lam < gamma)


def test_derive_lists_the_chain_and_the_bias():
    options = ["--set", "s=1", "--set", "lam=3", "--stationary", "--fundamental-matrix"]
    data = run("derive", LOSS, *options, "--poisson", "n", "--start", "n=1", "--json")
    assert (data["labels"], data["stationary"]) == (["(n=0)", "(n=1)"], ["1/4", "3/4"])
    assert data["fundamental_matrix"] == [["3/16", "-3/16"], ["-1/16", "1/16"]]
    assert data["poisson"] == {"n": ["-3/16", "1/16"]}
    assert data["bias"]["indirect"] == "-1/48"
    assert "(n=1) = 3/4  # 0.75" in run("derive", LOSS, *options)


def test_the_output_says_which_fundamental_matrix_it_is():
    options = ["derive", LOSS, "--set", "s=1", "--set", "lam=3", "--fundamental-matrix"]
    assert "deviation matrix" in run(*options)
    assert r"deviation\ matrix" in run(*options, "--latex")
    data = run(*options, "--stationary", "--json")
    assert data["fundamental_matrix_kind"] == "deviation"
    assert "the inverse of 1 pi - Q, is Z + 1 pi" in data["fundamental_matrix_definition"]
    limit, Q = sympy.Matrix([data["stationary"]] * 2), sympy.Matrix([[-3, 3], [1, -1]])
    assert sympy.Matrix(data["fundamental_matrix"]) + limit == (limit - Q).inv()


def test_derive_writes_latex():
    options = ["derive", LOSS, "--set", "s=1", "--symbols", "lam", "--symbols", "mu", "--latex"]
    assert r"\mathrm{natural} &= \frac{\lambda}{\lambda + \mu}" in run(*options)
    assert run(*options, "--json")["mean"]["natural"] == r"\frac{\lambda}{\lambda + \mu}"


@pytest.mark.parametrize(
    ("claim", "status", "word"),
    [
        ("mu/(lam + mu)^2", 0, "proved"),
        ("lam/(lam + mu)^2", 1, "refuted"),
        ("mu/(lam + mu)^2 + (exp(lam) < lam)", 2, "undecided"),
    ],
)
def test_verify_exits_with_its_verdict(claim, status, word):
    options = ["verify", LOSS, "--set", "s=1", "--measure", "natural", "--variance", claim]
    assert run(*options, status=status).startswith(word.capitalize())
    data = run(*options, "--json", status=status)
    assert (data["status"], data["counterexample"] is None) == (word, status != 1)


@pytest.mark.parametrize("measure", ["full=time_average(n == s)", "time_average(n == s)"])
@pytest.mark.slow
def test_verify_takes_a_new_measure(measure):
    assert "Proved" in run(
        "verify", LOSS, "--set", "s=1", "--measure", measure, "--mean", "lam/(lam+mu)"
    )


def test_delay_scales_with_the_service_rate():
    options = ["delay", "--servers", "100", "--utilization", "0.9", "--service-rate", "2"]
    data = run(*options, "--head-wait", "0.1", "--json")
    assert [data["mse"][k] for k in ("QL", "HOL", "NI")] == pytest.approx(
        [0.00025, 0.00055, 0.0025]
    )
    assert data["given_head_wait"]["exact_mean"] == pytest.approx(0.1)
    assert "approximation" in run(*options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["delay", "--servers", "3", "--utilization", "1"], "no steady state"),
        (["derive", "M/E2/1/K"], "K decides which states"),
        (["derive", LOSS, "--symbols", "lam,mu", "--time-limit", "0.05"], "time limit"),
        (["verify", LOSS], "--measure NAME"),
        (["verify", LOSS, "--published"], "one or the other"),
    ],
)
def test_refusals_exit_with_2(arguments, message):
    assert message in run(*arguments, status=2)


@pytest.mark.slow
def test_help_loads_neither_sympy_nor_the_analyses():
    code = (
        "import sys, closedform.commands.derive, closedform.commands.verify, "
        "closedform.commands.delay; "
        "sys.exit(bool({'sympy', 'markovclt.efficiency'} & sys.modules.keys()))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
