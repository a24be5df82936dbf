"""Routing and the sidebar. Nothing here needs the numerical libraries, so the Start page shows before they load."""

from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path

import streamlit as st

from calimp_core.errors import InputError
from pages.ui.history import Snapshot
from pages.ui.shell.loading import collect_when_idle, load_core
from pages.ui.shell.persistence import keep_work, keeping_folder
from pages.ui.shell.undo import undo_buttons
from pages.ui.state import Workspace, workspace
from pages.ui.steps import PAGES, page_file, page_title

ASSETS = Path(__file__).resolve().parents[3] / "assets"
_navigating: ContextVar[bool] = ContextVar("navigating", default=False)
_ICONS = {
    "start": "home",
    "export": "download",
    "change": "trending_up",
    "tables": "table_chart",
    "imputed_file": "find_in_page",
    "lab": "science",
}


def navigate() -> None:
    st.set_page_config("calimp", str(ASSETS / "icon.svg"), layout="wide", initial_sidebar_state=230)
    st.logo(str(ASSETS / "logo.svg"), size="large", icon_image=str(ASSETS / "icon.svg"))
    pages = [st.Page(page_file(name), title=info.title, default=name == "start") for name, info in PAGES.items()]
    current = st.navigation(pages, position="hidden")
    if current.url_path:
        load_core()
    token = _navigating.set(True)
    try:
        current.run()
    finally:
        _navigating.reset(token)
        collect_when_idle()


def enter(name: str) -> Workspace | None:
    """Draw the sidebar and give the visitor's work; None if the page has already been run."""
    if not _navigating.get():
        # A first visit straight to a page's address runs that page without app.py.
        navigate()
        return None
    st.session_state.update(page=name, remedies=0)
    st.html(ASSETS / "style.css")
    keep_work()
    work = workspace()
    if (folder := keeping_folder()) and work.snapshot() != Snapshot():
        from pages.ui.shell.keeping import keep

        with st.sidebar:
            keep(work, folder)
    work.history.record(work.snapshot())
    _sidebar(work)
    return work


def escaped_title(work: Workspace) -> str:
    from pages.ui.show import escape

    return escape(work.title)


def _sidebar(work: Workspace) -> None:
    with st.spinner("Working…"):
        status = _status(work)
    with st.sidebar:
        st.caption(f"Open: **{escaped_title(work)}**" if work.has_sample else "No survey is open")
        undo_buttons(work)
        for name in PAGES:
            icon = _ICONS.get(name) or status.get(name, "radio_button_unchecked")
            st.page_link(page_file(name), label=page_title(name), icon=f":material/{icon}:")


def _status(work: Workspace) -> dict[str, str]:
    """An icon for each step that is done, or whose choices are refused."""
    if not work.has_sample:
        return {}
    analysis, recipe = work.analysis(), work.recipe
    single = not analysis.completion.is_multiple
    # Multiple imputation is too slow to run for a tick, so there a step counts as done once it has been chosen.
    spec = recipe.calibration
    has_model = bool(spec.model or spec.sample_model or spec.preset or spec.propensity)
    stages: list[tuple[tuple[str, ...], Callable[[], object]]] = [
        (("data",), lambda: analysis.sample),
        (("auxiliary",), lambda: (not single or analysis.vector) and has_model),
        (("imputation",), lambda: not single or analysis.completed.variables),
        (("calibration", "weights", "bias"), lambda: (not single or analysis.weighting) and has_model),
        (("variance",), lambda: analysis.results if single else recipe.estimate),
    ]
    icons: dict[str, str] = {}
    for steps, stage in stages:
        try:
            icons |= dict.fromkeys(steps, "check_circle") if stage() else {}
        except InputError as error:
            icons[error.step or steps[0]] = "error"
    return icons
