from pages.ui.navigation import page
from pages.ui.state import Workspace


def body(work: Workspace) -> None:
    pass


page("weights", body)
