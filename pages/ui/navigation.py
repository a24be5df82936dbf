"""What surrounds the body of every page after Start: the title and the link to the next step."""

from collections.abc import Callable

import streamlit as st

from pages.ui import show
from pages.ui.shell.frame import enter
from pages.ui.state import Workspace
from pages.ui.steps import PAGES, STEPS, page_title


def page(name: str, body: Callable[[Workspace], None], needs_sample: bool = True) -> None:
    """Run a page's `body` inside the frame. The last line of the page calls this."""
    work = enter(name)
    if work is None:
        return
    st.title(page_title(name), anchor=False, help=PAGES[name].question)
    if needs_sample and not work.has_sample:
        st.info("No survey is open yet. Open an example, or bring your own file.", icon=":material/info:")
        show.link("start")
        show.link("data")
        return
    with show.refusals():
        body(work)
    following = dict(zip(STEPS, list(STEPS)[1:], strict=False)).get(name)
    if following and work.has_sample:
        show.link(following, f"Next: {page_title(following)}")
