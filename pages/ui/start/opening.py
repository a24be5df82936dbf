"""Opening a saved project, a recipe or a study."""

import streamlit as st

from calimp_core.analysis.imputed_file import stands_alone
from calimp_core.analysis.project import input_files, with_file_names
from calimp_core.files.project import MAX_TEXT_BYTES, Project, read_project
from calimp_core.files.source import MemorySource
from calimp_core.recipe import Recipe
from calimp_core.simulation.examples import EXAMPLES
from calimp_core.simulation.reopening import is_study
from calimp_core.simulation.study import Study
from pages.ui import show
from pages.ui.state import Workspace
from pages.ui.steps import page_file


def open_project(work: Workspace, content: bytes) -> None:
    """The open work stays until the new one has its sample."""
    with show.refusals():
        if len(content) <= MAX_TEXT_BYTES and is_study(content):
            _open_study(work, Study.from_toml(content))
            return
        project = read_project(content)
        if project.files:
            _open(work, project.recipe, dict(project.files), project.example)
        else:
            _ask_for_files(work, project)


def _open_study(work: Workspace, study: Study) -> None:
    files = {}
    if (name := study.population.file) is not None:
        st.markdown(f"This study for the Lab needs its population, {show.escape(name)}.")
        if (upload := st.file_uploader("Population", key="project:population")) is None:
            return
        files[name] = upload.getvalue()
    work.lab.open_study(study, MemorySource(files))
    st.switch_page(page_file("lab"))


def _open(work: Workspace, recipe: Recipe, files: dict[str, bytes], example: str | None) -> None:
    work.open_saved(recipe, files, example if example in EXAMPLES else None)
    if stands_alone(recipe):
        st.switch_page(page_file("imputed_file"))
    if recipe.imputed_file is not None:
        st.toast("Its hot-deck file is open on the Imputed file page.", icon=":material/find_in_page:")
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
