"""Saving a project, and opening a saved project or a recipe."""

from pathlib import PurePosixPath

import streamlit as st

from calimp_core.analysis.project import input_files, save_project, with_file_names
from calimp_core.files.project import SUFFIX, Project, read_project
from calimp_core.recipe import Recipe
from calimp_core.simulation.examples import EXAMPLES
from pages.ui import bound, show
from pages.ui.downloads import download
from pages.ui.state import Workspace
from pages.ui.steps import page_file


def open_project(work: Workspace) -> None:
    """The Start page's uploader for a project or a recipe. The open work stays until the new one has its sample."""
    st.markdown("**Open a saved project**\n\nOr a recipe, to repeat its choices on new data.")
    upload = st.file_uploader("Project or recipe", [SUFFIX, ".toml"], key="project_upload")
    if upload is None:
        return
    with show.refusals():
        project = read_project(upload.getvalue())
        if project.files:
            _open(work, project.recipe, dict(project.files), project.example)
        else:
            _ask_for_files(work, project)


def _open(work: Workspace, recipe: Recipe, files: dict[str, bytes], example: str | None) -> None:
    work.open(recipe, files, example if example in EXAMPLES else None)
    st.switch_page(page_file("data"))


def _ask_for_files(work: Workspace, project: Project) -> None:
    st.markdown("It holds no data. Bring its files, from the same period or another; their names may differ.")
    needed, reuse = input_files(project.recipe), work.has_sample and st.checkbox("Use the files that are open now")
    at_hand = {role: name for name, role in input_files(work.recipe).items() if reuse}
    new_names: dict[str, str] = {}
    files: dict[str, bytes] = {}
    for wanted, role in needed.items():
        name = at_hand.get(role, "")
        content = work.source.contents.get(name)
        if isinstance(content, bytes):
            st.caption(show.escape(f"{role}: {name}"))
        elif upload := st.file_uploader(
            show.escape(role), key=f"project:{wanted}", help=f"It was {show.escape(wanted)}."
        ):
            name, content = upload.name, upload.getvalue()
        else:
            continue
        name = name if files.get(name, content) == content else f"{role.lower()} {name}"
        new_names[wanted], files[name] = name, content
    if st.button("Open with these files", type="primary", disabled=next(iter(needed)) not in new_names):
        _open(work, with_file_names(project.recipe, new_names), files, project.example)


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
