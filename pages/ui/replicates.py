from pages.ui.state import Workspace


def replicates_section(work: Workspace) -> None:
    """The Export page's tab for replicate weights."""


def second_opinion(work: Workspace) -> None:
    """The Variance page's tab with replicate standard errors."""
