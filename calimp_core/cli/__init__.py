"""The `calimp` command."""

import codecs
import io
import sys

import typer

from calimp_core.cli import dashboard, run, simulate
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
