"""Start: what calimp is, and three ways in."""

import streamlit as st

from calimp_core.simulation.examples import EXAMPLES
from pages.ui.shell.frame import enter, escaped_title
from pages.ui.shell.loading import let_the_browser_draw, load_core, load_in_browser
from pages.ui.shell.persistence import keeping_folder
from pages.ui.state import Workspace
from pages.ui.steps import page_file


def body(work: Workspace) -> None:
    st.title("From nonresponse to honest standard errors", anchor=False)
    st.markdown(
        "calimp takes a survey with nonresponse to auxiliary variables, imputed values and calibrated weights, "
        "and splits each estimate's variance into sampling, nonresponse and imputation. "
        "Your data stay on the machine that runs it."
    )
    kept = st.container()
    st.subheader("Open an example", anchor=False)
    chosen = None
    for column, (name, (title, description)) in zip(
        st.columns(len(EXAMPLES), border=True), EXAMPLES.items(), strict=True
    ):
        column.markdown(f"**{title}** :gray-badge[synthetic]\n\n{description}")
        if column.button(f"Open {title}", type="primary", key=f"example:{name}"):
            chosen = name
    if work.has_sample:
        st.caption(f"Opening an example or a project replaces your work on {escaped_title(work)}. Undo brings it back.")
    own, saved = st.columns(2, border=True)
    with own:
        st.markdown(
            "**Bring your own file**\n\nOne row for each sampled unit, nonrespondents included, from CSV, Excel, "
            "SPSS, Stata, SAS or Parquet. Population totals are optional."
        )
        if st.button("Upload a sample", type="primary"):
            st.switch_page(page_file("data"))
    saved.markdown(
        "**Open a saved project**\n\nOr a recipe, to repeat its choices on new data, or a study from the Lab."
    )
    upload = saved.file_uploader("Project or recipe", [".calimp", ".toml"], key="project_upload")
    # All that is seen has been sent by now, so the slow imports run while the visitor reads.
    if not (chosen or upload):
        let_the_browser_draw()
    load_core()
    if chosen:
        work.open_example(chosen)
        st.switch_page(page_file("data"))
    if folder := keeping_folder():
        from pages.ui.shell.keeping import offer_kept_work

        with kept:
            offer_kept_work(work, folder)
    if upload:
        from pages.ui.start.opening import open_project

        with saved:
            open_project(work, upload.getvalue())
    load_in_browser()


if visitors_work := enter("start"):
    body(visitors_work)
