"""The Undo and Redo buttons."""

import streamlit as st

from pages.ui.state import Workspace

_SAID = "undo_message"


def undo_buttons(work: Workspace) -> None:
    def move(back: bool) -> None:
        if what := work.move(back):
            st.session_state[_SAID] = f"{'Undid' if back else 'Redid'} {what}."

    with st.container(horizontal=True, gap="xsmall", key="history"):
        for label, steps, keys in (("Undo", work.history.done, "Ctrl+Z"), ("Redo", work.history.undone, "Ctrl+Y")):
            st.button(
                label,
                key=label.lower(),
                icon=f":material/{label.lower()}:",
                help=f"{label} {steps[-1].what} ({keys})" if steps else f"There is nothing to {label.lower()}.",
                disabled=not steps,
                on_click=move,
                args=(label == "Undo",),
            )
    if said := st.session_state.pop(_SAID, None):
        st.toast(said, icon=":material/history:")
