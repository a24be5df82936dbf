"""`calimp`: open the dashboard."""

from pathlib import Path
from typing import Annotated

import typer


def app_folder() -> Path:
    """Where app.py is: inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    return package / "_app" if (package / "_app" / "app.py").exists() else package.parent


def open_dashboard(
    context: typer.Context,
    port: Annotated[int | None, typer.Option(help="The port; by default the first free one from 8501.")] = None,
    address: Annotated[
        str, typer.Option(help="The address to listen on. Any other opens it to the network.")
    ] = "127.0.0.1",
    browser: Annotated[bool, typer.Option(help="Open a browser tab.")] = True,
) -> None:
    """Calibration, imputation and honest variance for surveys with nonresponse. Alone, opens the dashboard."""
    if context.invoked_subcommand is not None:
        return
    from streamlit.web import cli

    options = [f"--server.address={address}", "--browser.gatherUsageStats=false"]
    options += [] if browser else ["--server.headless=true"]
    options += [] if port is None else [f"--server.port={port}"]
    cli.main(["run", str(app_folder() / "app.py"), *options], prog_name="calimp")
