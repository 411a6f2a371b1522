import click
import pytest
from click.testing import CliRunner

import markovclt
from markovclt.cli.main import main

COMMANDS = main.list_commands(click.Context(main))


def run(*arguments):
    return CliRunner().invoke(main, arguments)


def test_version():
    assert markovclt.__version__ in run("--version").stdout


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_an_example(name):
    text = run(name, "--help").stdout
    assert f"markovclt {name}" in text[text.index("Example") :]


def test_an_example_is_written_and_never_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "machine_repair" in run("example").stdout
    assert run("example", "erlang_loss").exit_code == 0
    assert "0.3012437648" in run("solve", "erlang_loss.toml").stdout
    (tmp_path / "erlang_loss.toml").write_text("mine")
    assert run("example", "erlang_loss").exit_code == 2
    assert (tmp_path / "erlang_loss.toml").read_text() == "mine"
    assert "Did you mean 'erlang_a'" in run("example", "erlanga").stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ("solve", "mm1k.toml"),
        ("plan", "mm1k.toml"),
        ("plan", "steps.csv", "--measure", "x=time_average(a)"),
        ("sweep", "mm1k.toml", "--vary", "lam=0.5,0.9", "--workers", "1"),
        ("loss", "--arrival-rate", "2", "--servers", "2"),
        ("simulate", "mm1k.toml", "--horizon", "100", "--seed", "1", "--workers", "1"),
    ],
    ids=lambda arguments: " ".join(arguments[:2]),
)
def test_plots_are_written(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("example", "mm1k")
    (tmp_path / "steps.csv").write_text(",a,b\na,0.5,0.5\nb,0.2,0.8\n")
    assert run(*arguments, "--plot", "picture.svg").exit_code == 0
    assert "<svg" in (tmp_path / "picture.svg").read_text()
    refused = run(*arguments, "--plot", "picture.toml")
    assert (refused.exit_code, refused.stdout) == (2, "")


@pytest.mark.parametrize("command", [("solve",), ("export",), ("simulate", "--horizon", "10")])
def test_an_output_never_replaces_the_input(command, tmp_path):
    path, text = tmp_path / "rates.csv", ",a,b\na,-1,1\nb,4,-4\n"
    path.write_text(text)
    assert "is an input" in run(*command, str(path), "--output", str(path)).stderr
    assert path.read_text() == text
