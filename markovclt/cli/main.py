"""Find subcommands when they are used, and turn our errors into messages and exit statuses."""

from __future__ import annotations

import gc
import importlib
import io
import pkgutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from markovclt import __version__
from markovclt._support.report import printable
from markovclt.cli import commands
from markovclt.errors import AccuracyWarning, MarkovCLTError, ModelWarning, brief, suggestion

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint, EntryPoints


class _Refusal(click.ClickException):
    exit_code = 2


def _built_in() -> dict[str, str]:
    """The module of each command. Where a command has a hyphen, its module has an underscore."""
    modules = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    return {module.replace("_", "-"): module for module in modules}


def _registered() -> EntryPoints:
    from importlib.metadata import entry_points

    return entry_points(group="markovclt.commands")


def _load_registered(entry: EntryPoint) -> click.Command:
    """One command that cannot be imported must not take `--help` and the others with it."""
    try:
        return entry.load()
    except ImportError as error:
        package = entry.module.partition(".")[0]
        found = getattr(sys.modules.get(package), "__file__", None)
        problem = (
            f"The command {entry.name} cannot be loaded: {error}. If {found or package} is not "
            "part of markovclt, rename or uninstall it; otherwise install markovclt again."
        )

    def refuse() -> None:
        raise _Refusal(printable(problem))

    anything = {"ignore_unknown_options": True, "allow_extra_args": True}
    return click.Command(entry.name, anything, refuse, help=f"Not available. {problem}")


def _prepare_streams() -> None:
    """A file or a pipe gets UTF-8 on every platform. A terminal gets what it can show."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Importing makes many objects and little garbage, so collecting then only costs time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        _prepare_streams()
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*_built_in(), *_registered().names})

    @_collector_paused()
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if module := _built_in().get(cmd_name):
            return importlib.import_module(f"{commands.__name__}.{module}").command
        registered = _registered()
        return _load_registered(registered[cmd_name]) if cmd_name in registered.names else None

    @_collector_paused()
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Wrap each summary, where click would cut it short."""
        found = {name: self.get_command(ctx, name) for name in self.list_commands(ctx)}
        with formatter.section("Commands"):
            formatter.write_dl([(n, c.get_short_help_str(200)) for n, c in found.items() if c])

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if not args[0].startswith("-") and self.get_command(ctx, args[0]) is None:
            advice = suggestion(args[0], self.list_commands(ctx), "commands")
            ctx.fail(f"There is no command {brief(args[0])}. {advice}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                # Results carry the same sentences as notes.
                warnings.simplefilter("ignore", AccuracyWarning)
                warnings.simplefilter("ignore", ModelWarning)
                return super().invoke(ctx)
        except MarkovCLTError as error:
            raise _Refusal("\n".join(map(printable, str(error).split("\n")))) from None
        except MemoryError:
            raise _Refusal("Out of memory. Use a smaller model, or fewer measures.") from None
        except OSError as error:
            if error.filename is None:
                raise
            problem = f"Cannot use {error.filename}: {error.strerror}. Check the file's name."
            raise _Refusal(printable(problem)) from None
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="markovclt")
def main() -> None:
    """Exact CLT variances and covariances for Markov chains and queues.

    \b
    Example:
      markovclt example erlang_loss
      markovclt solve erlang_loss.toml

    Exit status: 0 done, 1 a check found a disagreement, 2 bad input or a refusal.
    """
