import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

import markovclt as mc
from markovclt.cli.main import main
from markovclt.io.modelfile.toml import parse_model

EXAMPLES = Path(__file__).parents[3] / "examples"
ERLANG = EXAMPLES / "erlang_loss.toml"
MODEL = """\
[parameters]
lam = 1
mu = "2 * lam"

[state]
n = 0

[[transition]]
event = "arrival"
when = "n < 5"
rate = "lam"
next = { n = "n + 1" }

[[transition]]
rate = "n * mu"
next = { n = "n - 1" }

[measures]
L = "time_average(n)"
"""


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def test_the_erlang_example_prints_its_known_values():
    output = run("solve", ERLANG).stdout
    for value in ("0.3012437648", "0.0074741018", "5.8688535e-05", "-0.71409935"):
        assert value in output


def test_json_with_parameters_and_measures():
    options = ["--set", "lam=2", "--set", "s=2", "--measure", "x=2*natural", "--json"]
    data = json.loads(run("solve", ERLANG, *options).stdout)
    assert data["names"] == ["natural", "indirect", "seen", "x"]
    assert data["states"] == 3
    assert data["mean"]["x"] == pytest.approx(0.8)
    assert data["covariance"][0][:2] == pytest.approx([21 / 125, -11 / 125])


def test_a_small_solve_loads_nothing_heavy():
    script = (
        "import sys; from markovclt.cli.main import main\n"
        "main(['solve', sys.argv[1]], standalone_mode=False)\n"
        "assert not {'numba', 'sympy', 'matplotlib', 'pandas'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, ERLANG]).returncode == 0


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_solves(path):
    result = mc.load(path).solve(start="initial")
    assert len(result.classes) > 1 or min(result.variance.values()) > 0


def test_a_failing_machine_sees_the_shop_without_itself():
    model = mc.load(EXAMPLES / "machine_repair.toml")
    smaller = model.with_parameters(machines=9).solve()
    assert model.solve().mean["at_failures"] == pytest.approx(smaller.mean["over_time"])


def test_states_answer_to_their_variables():
    chain = parse_model(MODEL.replace("lam =", "λ =").replace("lam", "λ")).chain()
    assert chain.states == [(n,) for n in range(6)]
    forms = {"a": lambda s: s.n, "b": lambda s: s["n"], "c": "n * λ"}
    means = chain.clt({name: mc.time_average(f) for name, f in forms.items()}).mean
    assert list(means.values()) == pytest.approx([0.5] * 3, abs=1e-3)


def test_derived_parameters_follow():
    assert parse_model(MODEL).with_parameters(lam=0.1).parameters["mu"] * 5 == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('rate = "lam"', 'rate = "lamb"', r"line 11 \(transition 1, rate\).*Did you mean 'lam'"),
        ('when = "n', 'wen = "n', "line 10.*'wen' is unknown.*Did you mean 'when'"),
        ("[measures]", "[measure]", "line 18.*Did you mean 'measures'"),
        ('"n * mu"', '"n * (2.5 - n)"', r"line 15.*rate is -1.5 in state \(n=3\)"),
        ('"n * mu"', '"mu / n"', r"line 15.*undefined in state \(n=0\)"),
        ('"n + 1"', '"n + 0.5"', r"line 12.*0.5 in state \(n=0\).*whole numbers"),
        ('{ n = "n + 1"', '{ m = "n + 1"', "line 12.*'m' is not a state variable"),
        ('when = "n < 5"', "", "line 8.*never ends.*raise n.*unbounded"),
        ('"n * mu"', '"mu"', "line 14.*never ends.*lower n"),
        ('"n < 5"', '"n >= 0 and 1 / (n + 1) > 0"', "line 8.*never ends"),
        ('"n < 5"', '"n < 1e12"', "line 8.*more than 5,000 states, because.*raise n"),
        ('"n < 5"', '"sqrt(n) >= 0"', "line 8.*more than 5,000 states.*n ranging"),
        ("time_average(n)", "n", r"line 19.*Write time_average\(n\)"),
        ("time_average(n)", "event_rate(arival)", "line 19.*Did you mean 'arrival'"),
        ("time_average(n)", "time_average(1 / n)", r"line 19.*in state \(n=0\)"),
        ("time_average(n)", "time_average(n) > 1", "not smooth"),
        ("lam = 1", 'lam = "mu"', "define each other"),
        ("lam = 1", "lam = nan", "line 2.*finite number"),
        ('rate = "lam"', "rate = lam", "not valid TOML.*line 11.*need quotes"),
        ("n = 0", 'n = 0\nunbounded = ["n"]', "line 7.*top of the file"),
        ("[parameters]", "format_version = 2\n[parameters]", "newer.*Upgrade"),
    ],
)
def test_mistakes_are_reported_with_their_place(old, new, message):
    with pytest.raises(mc.MarkovCLTError, match=message):
        replace(parse_model(MODEL.replace(old, new)), max_states=5000).solve()


@pytest.mark.parametrize("when", ["n < 4999", "n != 4999", "n * (4999 - n) > 0 or n == 0"])
def test_a_model_just_within_the_limit_is_not_refused(when):
    model = replace(parse_model(MODEL.replace("n < 5", when)), max_states=5000)
    assert len(model.chain().states) == 5000


def test_bad_input_exits_with_2_and_no_traceback():
    result = run("solve", ERLANG, "--set", "lambda=3")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "Did you mean 'lam'" in result.stderr


def test_choosing_a_closed_class(tmp_path):
    path = tmp_path / "ruin.toml"
    text = MODEL.replace("n = 0", "n = 2").replace("n < 5", "0 < n < 5")
    path.write_text(text.replace("n * mu", "0 < n < 5"))
    assert "1: {(n=0)}; 2: {(n=5)}" in run("solve", path).stderr
    assert json.loads(run("solve", path, "--closed-class", 2, "--json").stdout)["mean"] == {"L": 5}
