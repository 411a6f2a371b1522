"""markovclt example"""

from __future__ import annotations

import tomllib
from pathlib import Path

import click

import markovclt
from markovclt._support.atomic import write_text
from markovclt._support.report import Table, as_text, printable
from markovclt.errors import InputError, brief, suggestion


def _examples() -> dict[str, str]:
    """Texts by file name. A wheel has them inside the package, and a checkout beside it."""
    package = Path(markovclt.__file__).parent
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    )
    paths = (path for path in sorted(folder.iterdir()) if path.suffix in (".toml", ".prism"))
    return {path.name: path.read_text(encoding="utf-8") for path in paths}


def _title(file: str, text: str) -> str:
    """A PRISM model has it in a comment on the first line."""
    if file.endswith(".toml"):
        return str(tomllib.loads(text).get("title", ""))
    return text.partition("\n")[0].lstrip("/ ")


@click.command("example")
@click.argument("name", required=False)
@click.option(
    "--output", metavar="FILE", help="Where to write it; - prints it.  [default: its own name]"
)
def command(name: str | None, output: str | None) -> None:
    """List the example models, or write one to the current folder.

    \b
    Example:
      markovclt example erlang_a
      markovclt solve erlang_a.toml
    """
    examples = _examples()
    if name is None:
        rows = [[Path(file).stem, _title(file, text)] for file, text in examples.items()]
        click.echo(as_text([Table(["name", "model"], rows), "Write one: markovclt example NAME"]))
        return
    files = {Path(file).stem: file for file in examples}
    name = name.removesuffix(".toml").removesuffix(".prism")
    if name not in files:
        raise InputError(f"There is no example {brief(name)}. {suggestion(name, files)}")
    name = files[name]
    if output == "-":
        click.echo(examples[name], nl=False)
        return
    path = Path(output or name)
    if path.is_file() and path.read_bytes() != examples[name].encode():
        raise InputError(f"{path} exists and differs. Move it, or name another file with --output.")
    write_text(path, examples[name])
    click.echo(printable(f"Wrote {path}. Next: markovclt solve {path}"))
