"""Saving the current weighting under a name, and comparing the saved ones."""

from itertools import count

import streamlit as st

from calimp_core.analysis import alternatives
from calimp_core.errors import InputError
from calimp_core.files.writing import csv_bytes
from calimp_core.recipe.alternatives import AlternativeSpec
from calimp_core.report.figures.variance import domain_names
from calimp_core.report.figures.weights import alternatives_figure, spread_figure
from pages.ui import bound, show
from pages.ui.columns import without_blank
from pages.ui.judging import choose_domain, choose_result
from pages.ui.state import Workspace

WEIGHT_LABELS = {
    "alternative": "Weighting",
    "min": "Smallest",
    "max": "Largest",
    "negative": "Negative",
    "design_effect": "Design effect",
    "effective_size": "Effective size",
    "min_ratio": "Smallest v",
    "max_ratio": "Largest v",
    "distance": "Distance",
    "options": "Other options",
    "model": "Population level",
    "sample_model": "Sample level",
}
ESTIMATE_LABELS = {
    "alternative": "Weighting",
    "estimate": "Estimate",
    "se": "Standard error",
    "change": "Change from current",
    "se_ratio": "Standard error / current",
}
_IN_ITS_UNIT = ("estimate", "se", "change")


def compare_alternatives(work: Workspace) -> None:
    manage_alternatives(work)
    if not work.recipe.alternative:
        st.caption("Save this weighting, change the model or the calibration, and come back to compare the two.")
        return
    analysis = work.analysis()
    with show.progress() as progress:
        comparison = alternatives.compare(analysis, progress)
    show.findings(comparison.findings)
    show.chart(
        spread_figure(comparison.weights, "w", "alternative").update_yaxes(title="Weighting"), "alternative_weights"
    )
    show.table(comparison.weights, "alternative_summary", without_blank(comparison.weights, WEIGHT_LABELS))
    st.download_button(
        "Download each unit's weights",
        lambda: csv_bytes(alternatives.weights_side_by_side(analysis, comparison)),
        "alternative_weights.csv",
        on_click="ignore",
        icon=":material/download:",
    )
    with st.container(horizontal=True):
        chosen = choose_result(work)
        if chosen is None:
            return
        index, _, result = chosen
        domain = choose_domain(result)
    table = comparison.estimates
    rows = table[(table["number"] == index + 1) & (table["name"] == result.name) & (table["domain"] == domain)]
    show.chart(alternatives_figure(rows, work.recipe.variance.level), "alternative_estimates")
    show.table(rows, "alternative_estimate", ESTIMATE_LABELS, row_unit=_IN_ITS_UNIT)
    if st.toggle("Show all estimates and domains"):
        labels = {"name": "Name", "statistic": "Statistic", "domain": "Domain"} | ESTIMATE_LABELS
        show.table(table.assign(domain=domain_names(table)), "alternative_estimates", labels, row_unit=_IN_ITS_UNIT)


def manage_alternatives(work: Workspace) -> None:
    names = [alternative.name for alternative in work.recipe.alternative]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        proposed = _unused_name(work)
        st.text_input("Name", key="alternative_name", placeholder=proposed, width=200)
        st.button("Save current weighting", on_click=_save, args=(work,), type="primary", icon=":material/bookmark:")
        if names:
            index = bound.select("Saved", bound.kept("saved", 0, range(len(names))), dict(enumerate(names)))
            explanation = "Makes it the current weighting. The one it replaces is saved first."
            st.button("Use", on_click=_use, args=(work, work.recipe.alternative[index]), help=explanation)
            bound.remove_button("Remove", "alternative", index)
    if error := work.extras.pop("alternative_error", None):
        show.refusal(error)


def _unused_name(work: Workspace) -> str:
    taken = {alternative.name for alternative in work.recipe.alternative}
    return next(name for number in count(1) if (name := f"Alternative {number}") not in taken)


def _append(work: Workspace, name: str) -> bool:
    try:
        alternatives.check_names([*(alternative.name for alternative in work.recipe.alternative), name])
    except InputError as error:
        work.extras["alternative_error"] = error
        return False
    work.append("alternative", alternatives.saved(work.recipe, name))
    return True


def _save(work: Workspace) -> None:
    if _append(work, st.session_state["alternative_name"].strip() or _unused_name(work)):
        st.session_state["alternative_name"] = ""


def _use(work: Workspace, chosen: AlternativeSpec) -> None:
    recipe = work.recipe
    is_saved = any(alternatives.applied(recipe, alternative) == recipe for alternative in recipe.alternative)
    if is_saved or _append(work, _unused_name(work)):
        work.recipe = alternatives.adopted(work.recipe, chosen)
