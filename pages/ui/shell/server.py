"""Streamlit's command line, kept from outside requests. The `calimp` command runs this file."""

from streamlit import net_util


def stay_offline() -> None:
    """Streamlit asks an outside service for the machine's public address, and has no option against it."""
    net_util.get_external_ip = lambda: None  # type: ignore[assignment]


if __name__ == "__main__":
    from streamlit.web import cli

    stay_offline()
    cli.main(prog_name="calimp")
