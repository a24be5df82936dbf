"""Saving a project or a recipe."""

from pathlib import PurePosixPath

import streamlit as st

from calimp_core.analysis.project import save_project
from calimp_core.files.project import SUFFIX
from pages.ui import bound, show
from pages.ui.downloads import download
from pages.ui.state import Workspace


def project_section(work: Workspace) -> None:
    """The Export page's tab for the project and the recipe, which works even while the recipe is refused."""
    analysis = work.analysis()
    show.headline("A project brings you back to this point, with the same numbers to the last digit.")
    with_data = bound.checkbox("Include the data", bound.kept("project_with_data", True))
    if with_data:
        st.caption("The project holds your input files as they are, so it is as confidential as they are.")
    else:
        st.caption("The project holds your choices, with any totals and unit values that you typed in, but no file.")
    stem = work.example if work.example and work.is_example else PurePosixPath(work.recipe.sample.file).stem
    example, text = work.example, work.recipe.to_toml()
    with st.container(horizontal=True):
        download("Download project", stem + SUFFIX, lambda: save_project(analysis, with_data, example), primary=True)
        download("Download recipe", "recipe.toml", text.encode)
    st.markdown(
        "Open either on the Start page, also with next period's files, or run it without the dashboard: "
        "`calimp run recipe.toml --out results --report`"
    )
    st.code(text, "toml", height=320, wrap_lines=True)
