"""Export: weights, data, a public-use file, the report and the project."""

from collections.abc import Callable

import pandas as pd
import streamlit as st

from calimp_core.analysis.imputation import completed_data
from calimp_core.errors import counted, listing
from calimp_core.files.writing import FILE_ENDINGS, csv_bytes, table_bytes
from pages.ui import bound, show
from pages.ui.navigation import page
from pages.ui.project import project_section
from pages.ui.release import release_section
from pages.ui.replicates import replicates_section
from pages.ui.state import Workspace

FORMATS = {
    "csv": "CSV",
    "csv_semicolon": "CSV with semicolons and decimal commas",
    "parquet": "Parquet",
    "spss": "SPSS",
    "stata": "Stata",
}


def body(work: Workspace) -> None:
    sections = {
        "Results": _results,
        "Public-use file": release_section,
        "Replicate weights": replicates_section,
        "Project": project_section,
    }
    for tab, section in zip(show.tabs("export", list(sections)), sections.values(), strict=True):
        if tab.open:
            with tab, show.refusals():
                section(work)


def _results(work: Workspace) -> None:
    analysis, output = work.analysis(), work.recipe.output
    estimates = analysis.estimates()
    tables: dict[str, Callable[[], pd.DataFrame]] = {}
    if work.recipe.multiple_imputation is None:
        tables["weights"] = analysis.weights
        if analysis.completed.variables:
            tables["completed"] = lambda: completed_data(analysis)
    show.headline(f"Ready: {listing([counted(len(estimates), 'estimate'), *tables])}.")
    st.download_button("Download estimates", lambda: csv_bytes(estimates), "estimates.csv", on_click="ignore")
    bound.radio("Format", "output.format", FORMATS)
    for name, table in tables.items():
        st.download_button(
            f"Download {name}",
            lambda table=table: table_bytes(table(), output.format, output.guard_formulas),
            name + FILE_ENDINGS[output.format],
            on_click="ignore",
        )


page("export", body)
