"""The `calimp` command."""

import sys

import typer

from calimp_core.cli import dashboard, run, simulate
from calimp_core.errors import InputError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.callback(invoke_without_command=True)(dashboard.open_dashboard)
app.command("run")(run.run_recipe)
app.command("simulate")(simulate.simulate)
app.command("validate")(simulate.validate)


def main() -> None:
    try:
        app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
