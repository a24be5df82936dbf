"""Saving a project or a recipe."""

from pathlib import PurePosixPath

import streamlit as st

from pages.ui import bound, show
from pages.ui.downloads import offer_project
from pages.ui.shell.persistence import keeping_folder
from pages.ui.state import Workspace


def project_section(work: Workspace) -> None:
    """The Export page's tab for the project and the recipe, which works even while the recipe is refused."""
    show.headline("A project brings you back to this point, with the same numbers to the last digit.")
    with_data = bound.checkbox("Include the data", bound.kept("project_with_data", True))
    if with_data:
        st.caption("The project holds your input files as they are, so it is as confidential as they are.")
    else:
        st.caption("The project holds your choices, with any totals and unit values that you typed in, but no file.")
    stem = work.example if work.example and work.is_example else PurePosixPath(work.recipe.sample.file).stem
    with st.container(horizontal=True):
        offer_project(work, stem, with_data)
    st.markdown(
        "Open a project or a recipe on the Start page, also with next period's files. Or unpack the recipe and data, "
        "and run them in their folder: `calimp run recipe.toml --out results --report`"
    )
    st.caption("The work on the Imputed file page and in the Lab is saved on those pages.")
    if folder := keeping_folder():
        st.caption(f"After every change, your work is also kept in {show.escape(folder)}.")
    else:
        st.caption(
            "To have your work outlast a closed tab or a restart, start the dashboard as `calimp --keep FOLDER`."
        )
    st.code(work.recipe.to_toml(), "toml", height=320, wrap_lines=True)
