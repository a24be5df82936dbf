"""Streamlit's command line, kept from outside requests and needless work. The `calimp` command runs this file."""

from contextlib import suppress
from importlib import import_module

from streamlit import delta_generator, net_util


def stay_offline() -> None:
    """Streamlit asks an outside service for the machine's public address, and has no option against it."""
    net_util.get_external_ip = lambda: None  # type: ignore[assignment]


def start_sooner() -> None:
    """Should Streamlit rename these, the start is merely slower."""
    with suppress(ImportError):
        # It reads every installed package's metadata in search of components, and the pages use none.
        vars(import_module("streamlit.components.v2.manifest_scanner"))["scan_component_manifests"] = lambda: []
    # It inspects every loaded module to learn whether it runs in a notebook.
    vars(delta_generator)["_use_warning_has_been_displayed"] = True


if __name__ == "__main__":
    from streamlit.web import cli

    stay_offline()
    start_sooner()
    cli.main(prog_name="calimp")
