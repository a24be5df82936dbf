"""The Data page's tab on the fieldwork: its outcomes, and the survey as the answers came in."""

from typing import Any

import streamlit as st

from calimp_core.analysis import fieldwork
from calimp_core.diagnostics.outcomes import RATES
from calimp_core.diagnostics.response import why_no_response_analysis
from calimp_core.report.figures.waves import accumulation_figure, response_figure
from pages.ui import bound, show
from pages.ui.state import Workspace
from pages.ui.variables import data_columns

OUTCOMES = {"partial": "Partial interviews", "refusal": "Refusals", "noncontact": "Not reached"}
_STEP_COLUMNS = {"when": "Up to", "respondents": "Respondents"}


def _choice(work: Workspace, key: str) -> bound.Binding:
    """[fieldwork] enters the recipe with the first choice that is made, and leaves it with the last."""

    def store(value: Any) -> None:
        spec = fieldwork.fieldwork_spec(work.analysis()).but(**{key: value})
        work.set("fieldwork", spec if spec.model_dump(exclude_defaults=True) else None)

    return bound.Binding(f"fieldwork.{key}", getattr(fieldwork.fieldwork_spec(work.analysis()), key), store)


def fieldwork_tab(work: Workspace) -> None:
    analysis = work.analysis()
    if reason := why_no_response_analysis(analysis.sample):
        st.info(reason, icon=":material/info:")
        if work.recipe.fieldwork:
            st.button("Remove the choices on fieldwork", on_click=work.set, args=("fieldwork", None))
        return
    response, status = analysis.sample.response, analysis.table.categories(str(work.recipe.sample.response))
    with st.container(horizontal=True):
        for key, label in OUTCOMES.items():
            rows = response.nonrespondent | (response.respondent & (key == "partial"))
            offered = [status.labels[code] for code in sorted({*status.codes[rows].tolist()})]
            bound.multiselect(label, _choice(work, key), offered, placeholder="Status codes")
        bound.multiselect("Rates by", _choice(work, "by"), data_columns(analysis), placeholder="Whole sample only")
    with show.refusals():
        _outcomes(work)
    explanation = "A week, an attempt or a date. Later respondents count as nonrespondents at each step."
    when = bound.select(
        "When each unit answered",
        _choice(work, "when"),
        data_columns(analysis),
        "Not known",
        width=300,
        help=explanation,
    )
    if when:
        _accumulation(work, when)


def _outcomes(work: Workspace) -> None:
    table = fieldwork.outcomes(work.analysis())
    prefix = "weighted_" * bound.checkbox("Weight the rates by the design weights", bound.kept("weighted_rates", False))
    shown = [key for key in RATES if key in table and (table["unknown"].any() or key not in ("rr3", "rr4"))]
    rates = {prefix + key: key.upper() for key in shown}
    labels = {"variable": "Variable", "category": "Category", "sampled": "Sampled"} | rates
    show.table(table.replace({"variable": {"": "Whole sample"}}), "fieldwork_outcomes", labels, rates, whole=table)
    st.caption(" ".join(f"**{key.upper()}:** {RATES[key]}." for key in shown))


def _accumulation(work: Workspace, when: str) -> None:
    with show.progress() as progress:
        response, estimates = fieldwork.accumulation(work.analysis(), progress)
    left, right = st.columns(2)
    with left:
        show.chart(response_figure(response, when), "fieldwork_response")
        rates = {"rate": "Rate", "weighted_rate": "Weighted rate"}
        show.table(response, "fieldwork_response", _STEP_COLUMNS | rates | {"r_indicator": "R-indicator"}, rates, 3)
        for note in {*response["note"]} - {""}:
            st.caption(show.escape(f"No R-indicator: {note}"))
    with right:
        made = estimates[estimates["note"] == ""]
        titles = estimates["name"] + " (" + estimates["statistic"] + ")"
        if made.empty:
            st.info("Add an estimate under Variance to follow it here.", icon=":material/info:")
            return
        place, names = st.container(), list(dict.fromkeys(titles[made.index]))
        rows = made[titles[made.index] == bound.select("Estimate", bound.kept("followed", names[0], names), names)]
        with place:
            show.chart(accumulation_figure(rows, when), "fieldwork_estimates")
        labels = {"when": "Up to", "estimate": "Weighted", "se": "Standard error", "unweighted": "Unweighted"}
        show.table(rows, "fieldwork_estimates", labels, whole=estimates)
        for step in estimates[estimates["note"] != ""].tail(1).itertuples():
            st.caption(show.escape(f'"{step.name}" could not yet be estimated at {step.when}. {step.note}'))
