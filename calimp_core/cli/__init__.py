"""The `calimp` command."""

import atexit
import codecs
import io
import os
import sys

import typer

from calimp_core.cli import dashboard, run, simulate
from calimp_core.cli.tuning import rest_idle_threads, skip_pydantic_plugins
from calimp_core.errors import InputError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.callback(invoke_without_command=True)(dashboard.open_dashboard)
app.command("run")(run.run_recipe)
app.command("simulate")(simulate.simulate)
app.command("validate")(simulate.validate)


_IN_ASCII = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "x", "σ": "sigma"}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """For output that goes to a file in a Windows code page."""
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    return _IN_ASCII.get(sign) or sign.encode("ascii", "backslashreplace").decode(), error.start + 1


def main() -> None:
    codecs.register_error("spelt_out", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelt_out")
    try:
        app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def command() -> None:
    """As `main`, for a process of its own. Taking its modules apart at the end would add a tenth to a short run."""
    rest_idle_threads()
    skip_pydantic_plugins()
    has_succeeded = False

    @atexit.register  # The first to be registered is the last to run.
    def leave() -> None:
        if has_succeeded:
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(0)

    try:
        main()
    except SystemExit as stop:
        has_succeeded = not stop.code
        raise
