"""The control that takes a file."""

from collections.abc import Callable

import streamlit as st

from calimp_core.errors import InputError, counted
from calimp_core.files.table import Table
from pages.ui import show
from pages.ui.state import Workspace

Receiver = Callable[[Workspace, str, bytes], None]


def uploader(work: Workspace, label: str, receive: Receiver, current: object, hint: str) -> None:
    """An uploader that empties itself, above a line on the file that is in use."""
    turn = st.session_state.setdefault("uploads", 0)
    key = f"upload:{label}:{turn}"

    def store() -> None:
        if (file := st.session_state[key]) is not None:
            receive(work, file.name, file.getvalue())
            st.session_state["uploads"] += 1

    st.file_uploader(label, key=key, on_change=store)
    if not isinstance(current, str) or work.analysis().inputs.path(current) not in work.source.contents:
        st.caption(hint)
        return
    try:
        table = first_rows(work, current)
        partly = current == work.recipe.calibration.frame and work.analysis().inputs.frame() is not table
        size = f"{'over ' * partly}{counted(table.rows, 'row')}, {counted(len(table.columns), 'column')}"
    except InputError:
        size = "cannot be read yet"
    st.caption(f":material/description: **{show.escape(current)}**: {size}")


def first_rows(work: Workspace, name: str) -> Table:
    """A file as it is read; of a large frame, only the start."""
    return work.analysis().inputs.head(name)
