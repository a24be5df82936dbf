"""The suggested model: its options, its steps, and accepting or editing it."""

from contextlib import suppress

import streamlit as st

from calimp_core.analysis import Analysis
from calimp_core.analysis.candidates import study_names
from calimp_core.analysis.suggestion import Suggestion, accepted, followed_categories, suggest_model, totals_given_up
from calimp_core.auxiliary.model import Term, model_text, parse_model, term_text
from calimp_core.diagnostics.response import why_no_response_analysis
from calimp_core.errors import InputError
from calimp_core.recipe.diagnostics import SuggestSpec
from calimp_core.report.auxiliary import suggestion_sentence
from calimp_core.report.figures.auxiliary import suggestion_figure
from pages.ui import bound, show
from pages.ui.auxiliary.choices import choice
from pages.ui.state import Workspace

PATH = "diagnostics.suggest"
CRITERIA = {"H3": "H3, for all study variables", "H1": "H1, for the one followed"}
STEP_LABELS = {
    "term": "Term added",
    "parameters": "Columns",
    "h3": "H3",
    "h1": "H1",
    "estimate": "Estimate",
    "weight_cv": "CV of the weights",
    "min_ratio": "Smallest factor",
    "max_ratio": "Largest factor",
    "chance": "p-value",
}


def suggestion(work: Workspace) -> None:
    analysis, asked = work.analysis(), choice(work, "suggest")
    if reason := why_no_response_analysis(analysis.sample):
        st.info(f"No model can be suggested. {reason}", icon=":material/info:")
        return
    if asked.value is None:
        st.markdown(
            "The search adds the term that most improves the weights, one at a time, crossings included. It leaves "
            "out terms with small cells and gains that could be chance. Your model changes only if you accept."
        )
        st.button("Suggest a model", type="primary", on_click=asked.store, args=(SuggestSpec(),))
        return
    result = st.container()
    _options(work, analysis, asked.value)
    st.button("Close the suggestion", on_click=asked.store, args=(None,), type="tertiary", icon=":material/close:")
    with result, show.refusals():
        with show.progress() as progress:
            found = suggest_model(analysis, progress)
        _result(work, found, asked.value.criterion)


def _options(work: Workspace, analysis: Analysis, spec: SuggestSpec) -> None:
    names = study_names(analysis)
    with st.container(horizontal=True):
        bound.radio("Select by", f"{PATH}.criterion", CRITERIA)
        variable = bound.Binding(
            f"{PATH}.variable", spec.variable, lambda new: work.update(PATH, variable=new, category=None)
        )
        bound.select("Study variable followed", variable, names, names[0] if names else "There is none")
        if (categories := followed_categories(analysis)) or spec.category:
            bound.select("Category followed", f"{PATH}.category", categories, "The commonest")
    with st.expander("Options of the search", icon=":material/tune:"):
        explanation = "The search keeps these terms. Write 1 to start from nothing."
        bound.text("Start from", f"{PATH}.start", optional=True, placeholder="The strata", help=explanation)
        bound.checkbox("Try crossings", f"{PATH}.crossings")
        with st.container(horizontal=True):
            bound.number(
                "Risk of a chance term, each step", f"{PATH}.significance", min_value=1e-6, max_value=0.99, step=0.01
            )
            bound.number("Least gain of a crossing", f"{PATH}.crossing_gain", min_value=0.0, max_value=1.0, step=0.01)
            bound.number("Most terms added", f"{PATH}.max_terms", min_value=1, max_value=100, step=1)


def _result(work: Workspace, found: Suggestion, criterion: str) -> None:
    st.markdown(show.escape(suggestion_sentence(found, criterion)))
    st.caption(
        "H3 is the most that reweighting can move any mean, in standard deviations. H1 is how far it "
        "moves the mean of the chosen study variable. Larger values suggest that more bias is removed."
    )
    show.findings(found.findings)
    _accept(work, found)
    left, right = st.columns(2)
    with left:
        show.chart(suggestion_figure(found.steps, criterion.lower(), criterion), "indicator")
    if found.followed:
        with right:
            show.chart(suggestion_figure(found.steps, "estimate", f"Mean of {found.followed}"), "estimate")
    steps = found.steps.assign(chance=found.steps["p_value"].map(_p_value))
    show.table(steps, "suggestion_steps", STEP_LABELS, digits=3)
    st.caption(
        "Each step calibrates the respondents linearly to the whole sample, and uses their own answers. Population "
        "totals, another distance and imputation will move the final estimate."
    )
    if len(found.left_out):
        labels = {"variable": "Left out", "reason": "Why", "chance": "p-value"}
        show.table(found.left_out.assign(chance=found.left_out["p_value"].map(_p_value)), "suggestion_left_out", labels)


def _p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"{value:.3f}" if value <= 1 else ""


def _accept(work: Workspace, found: Suggestion) -> None:
    analysis, texts = work.analysis(), [term_text(term) for term in found.terms if term]
    key = f"suggestion.terms.{texts}"  # Another suggestion starts again from all its terms.
    given_up: list[Term] = []
    with suppress(InputError):  # A model that cannot be read has no totals in force.
        given_up = totals_given_up(analysis, found.terms)
    if given_up:
        label = f"Keep the population totals that are in force: {show.escape(model_text(given_up))}"
        given_up = given_up if bound.checkbox(label, bound.kept("suggestion.keep_totals", True)) else []
    with st.container(horizontal=True, vertical_alignment="bottom"):
        kept = bound.multiselect(
            "Terms to keep", bound.kept(key, texts), texts, placeholder="Only the constant", wrap=True
        )
        recipe = accepted(analysis, [*(parse_model(text)[0] for text in kept), *given_up])
        in_force = recipe.calibration == work.recipe.calibration

        def accept() -> None:
            work.set("calibration", recipe.calibration)

        st.button("In use" if in_force else "Use this model", type="primary", on_click=accept, disabled=in_force)
    levels = {"for the population": recipe.calibration.model, "for the sample only": recipe.calibration.sample_model}
    st.caption(show.escape(" ".join(f"Known {level}: {text}." for level, text in levels.items() if text)))
