from pages.ui.state import Workspace


def release_section(work: Workspace) -> None:
    """The Export page's tab for a public-use file."""
