"""Start: what calimp is, and three ways in."""

import streamlit as st

from calimp_core.simulation.examples import EXAMPLES
from pages.ui import show
from pages.ui.navigation import page
from pages.ui.project import open_project
from pages.ui.state import Workspace
from pages.ui.steps import page_file


def body(work: Workspace) -> None:
    st.title("From nonresponse to honest standard errors", anchor=False)
    st.markdown(
        "calimp takes a survey with nonresponse to auxiliary variables, imputed values and calibrated weights, "
        "and splits each estimate's variance into sampling, nonresponse and imputation. "
        "Your data stay on the machine that runs it."
    )
    st.subheader("Open an example", anchor=False)
    for column, (name, (title, description)) in zip(
        st.columns(len(EXAMPLES), border=True), EXAMPLES.items(), strict=True
    ):
        column.markdown(f"**{title}** :gray-badge[synthetic]\n\n{description}")
        if column.button(f"Open {title}", type="primary", key=f"example:{name}"):
            work.open_example(name)
            st.switch_page(page_file("data"))
    if work.has_sample:
        st.caption(f"Opening an example or a project replaces your work on {show.escape(work.title)}.")
    own, saved = st.columns(2, border=True)
    with own:
        st.markdown(
            "**Bring your own file**\n\nOne row for each sampled unit, nonrespondents included, from CSV, Excel, "
            "SPSS, Stata, SAS or Parquet. Population totals are optional."
        )
        if st.button("Upload a sample", type="primary"):
            st.switch_page(page_file("data"))
    with saved:
        open_project(work)


page("start", body, needs_sample=False)
