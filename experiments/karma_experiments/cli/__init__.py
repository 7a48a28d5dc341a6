"""The `karma-gym` command. Commands import what they need when they run, so that `--help` is quick."""

import functools
import io
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from karma_experiments.cli import case_study, economy, evaluation, learning, sweeps
from karma_experiments.cli.options import Command

app = typer.Typer(
    name="karma-gym",
    help="Solve Karma games, train bidders in them, and score the bidders against the equilibrium.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from karma_gym import __version__

        print(f"karma-gym {__version__}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Take the options that come before a command."""


def _with_notes(message: str, error: BaseException) -> str:
    """An error's notes say where the finished work is."""
    return "\n".join([message, *getattr(error, "__notes__", [])])


def _reporting_interrupts(command: Callable[..., None]) -> Callable[..., None]:
    """Typer ends on Ctrl-C without a word."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            command(**options)
        except KeyboardInterrupt as interrupt:
            print(_with_notes("Interrupted.", interrupt), file=sys.stderr)
            raise

    return run


for _command in (
    economy.games,
    economy.solve,
    economy.explore,
    economy.simulate,
    learning.train,
    evaluation.evaluate,
    learning.benchmark,
    sweeps.sweep,
    sweeps.suite,
    case_study.case_study,
):
    app.command(cls=Command)(_reporting_interrupts(_command))


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input gives one message and exit code 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may hold letters that the terminal lacks.
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="karma-gym")
        except (ValueError, OSError, ImportError, MemoryError) as error:
            raise SystemExit(_with_notes(f"error: {str(error) or type(error).__name__}", error)) from None
