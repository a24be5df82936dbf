"""`calimp`: open the dashboard."""

import ipaddress
import os
import runpy
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from calimp_core.errors import InputError
from calimp_core.garbage import without_garbage_collection


def app_folder() -> Path:
    """Where app.py is: inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    return package / "_app" if (package / "_app" / "app.py").exists() else package.parent


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address == "localhost"


def _keep_in(folder: Path, address: str) -> None:
    if not _is_loopback(address):
        raise InputError(
            "Kept work is offered to every visitor, so it cannot go with an address on the network.",
            "Leave out --keep or --address.",
        )
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f'The folder "{folder}" cannot be made: {error.strerror}.', "Choose another.") from error
    os.environ["CALIMP_KEEP"] = str(folder.resolve())


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"calimp {version('calimp')}")
        raise typer.Exit


def open_dashboard(
    context: typer.Context,
    port: Annotated[int | None, typer.Option(help="The port; by default the first free one from 8501.")] = None,
    address: Annotated[
        str, typer.Option(help="The address to listen on. Any other opens it to the network.")
    ] = "127.0.0.1",
    browser: Annotated[bool, typer.Option(help="Open a browser tab.")] = True,
    version: Annotated[
        bool, typer.Option("--version", help="Print the version, and do nothing else.", callback=_show_version)
    ] = False,
    keep: Annotated[
        Path | None, typer.Option(help="A folder in which the work, with its data, is kept after every change.")
    ] = None,
) -> None:
    """Calibration, imputation and honest variance for surveys with nonresponse. Alone, opens the dashboard."""
    if context.invoked_subcommand is not None:
        return
    if not address.strip():
        # Streamlit would take it for all interfaces.
        raise InputError("The address is empty.", "Name one, or leave the option out.")
    if keep is not None:
        _keep_in(keep, address)
    if not _is_loopback(address):
        warning = "warning: Anyone who can reach this address can use the dashboard, and the traffic is not encrypted."
        print(warning, file=sys.stderr)
    options = [f"--server.address={address}", "--browser.gatherUsageStats=false"]
    options += [] if browser else ["--server.headless=true"]
    options += [] if port is None else [f"--server.port={port}"]
    sys.argv[1:] = ["run", str(app_folder() / "app.py"), *options]
    with without_garbage_collection():
        import_module("streamlit.web.cli")
    runpy.run_path(str(app_folder() / "pages" / "ui" / "shell" / "server.py"), run_name="__main__")
