"""Opening a saved project or recipe."""

from pages.ui.state import Workspace


def open_project(work: Workspace) -> None:
    """The Start page's uploader for a project or a recipe."""
