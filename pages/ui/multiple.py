from pages.ui.state import Workspace


def multiple_section(work: Workspace) -> None:
    """The Imputation page's body when multiple imputation is chosen."""
