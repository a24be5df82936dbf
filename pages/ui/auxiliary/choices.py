"""The keys of [diagnostics], and choices that several tabs share."""

from typing import Any

import streamlit as st

from calimp_core.analysis.candidates import candidates, settings, study_names, variables
from calimp_core.analysis.diagnostics import strongest_candidate
from pages.ui import bound
from pages.ui.state import Workspace


def choice(work: Workspace, key: str) -> bound.Binding:
    """[diagnostics] enters the recipe with the first choice that is made."""

    def store(value: Any) -> None:
        work.set("diagnostics", settings(work.analysis()).but(**{key: value}))

    return bound.Binding(f"diagnostics.{key}", getattr(settings(work.analysis()), key), store)


def choose_candidate(work: Workspace) -> str:
    analysis = work.analysis()
    names = candidates(analysis)
    return str(
        bound.select("Candidate", bound.kept("candidate", strongest_candidate(analysis) or names[0], names), names)
    )


def choose_study_variable(work: Workspace) -> str | None:
    names = study_names(work.analysis())
    return bound.select("Study variable", bound.kept("study", names[0], names), names) if names else None


def lacks_candidates(work: Workspace) -> bool:
    """Says so, if there are none."""
    if candidates(work.analysis()):
        return False
    st.info(
        "No variable is known for the nonrespondents too. Add register variables to the file, or name some under "
        "**Candidates and settings**.",
        icon=":material/info:",
    )
    return True


def settings_fold(work: Workspace) -> None:
    names = variables(work.analysis())
    with st.expander("Candidates and settings", icon=":material/tune:"):
        left, right = st.columns(2)
        with left:
            bound.multiselect(
                "Candidates", choice(work, "candidates"), names, placeholder="All that nonrespondents have", wrap=True
            )
            bound.number("Fewest respondents in a cell", choice(work, "min_respondents"), min_value=1, step=1)
        with right:
            bound.multiselect(
                "Main study variables", choice(work, "study"), names[::-1], placeholder="As in the estimates", wrap=True
            )
            label = "Groups in which tables show a numeric variable"
            bound.number(label, choice(work, "groups"), min_value=2, max_value=100, step=1)
        if work.recipe.diagnostics is None:
            arguments = ("diagnostics", settings(work.analysis()))
            st.button("Include these tables in the results", on_click=work.set, args=arguments, icon=":material/add:")
        else:
            st.caption("The results on the Export page include this page's tables.")
