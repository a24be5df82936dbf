"""The candidates by Lundström and Särndal's principles: response, study variables and domains."""

import pandas as pd
import streamlit as st

from calimp_core.analysis import diagnostics
from calimp_core.analysis.candidates import candidates, study_names, variables
from calimp_core.auxiliary.model import model_text, parse_model, term_text
from calimp_core.diagnostics.response import outcome_rates, why_no_response_analysis
from calimp_core.errors import counted
from calimp_core.report.auxiliary import domains_sentence
from calimp_core.report.figures import auxiliary as figures
from pages.ui import bound, show
from pages.ui.auxiliary.choices import choice, choose_candidate, choose_study_variable, lacks_candidates
from pages.ui.model_picker import add_term
from pages.ui.state import Workspace

RATES = {"rate": "Rate", "weighted_rate": "Weighted rate", "ci_low": "Lower limit", "ci_high": "Upper limit"}
COUNTS = {"sampled": "Sampled", "respondents": "Respondents"}
SHARES = {"share": "Share explained", "adjusted_share": "Beyond chance"}
IDENTIFIED = {"population": "Yes, with its exact size", "sample": "At the sample level", "no": "No"}
MAX_BUTTONS = 6
NO_STUDY_VARIABLE = "There is no study variable yet. Name one under **Candidates and settings**."


def overview(work: Workspace) -> None:
    if lacks_candidates(work):
        return
    left, right = st.columns([3, 1])
    with right:
        study = choose_study_variable(work)
    table = diagnostics.overview(work.analysis(), study)
    has_response, has_study = (table[column].notna().any() for column in ("response_share", "study_share"))
    with left:
        if study and has_response and has_study:
            figure = figures.candidate_figure(table, study)
            show.chart(figure, "candidates")
            if unnamed := len(table) - len(figure.layout.annotations):
                st.caption(f"The chart does not name {counted(unnamed, 'candidate')}; the table has all.")
        elif has_response:
            show.chart(figures.strength_figure(table, "response_share", "response"), "candidates")
        elif study and has_study:
            show.chart(figures.strength_figure(table, "study_share", study), "candidates")
    if study is None:
        right.markdown(NO_STUDY_VARIABLE)
    elif not has_study:
        right.markdown(show.escape(f"Nothing can be explained of {study}: it does not vary, or too few answered."))
    right.caption(
        "A variable that explains response reduces the bias of every estimate. One that explains a study variable "
        "reduces that estimate's bias and variance. The best do both. What chance alone would explain is taken off."
    )
    labels = {"variable": "Candidate", "response_share": "Explains of response"}
    labels |= {
        "study_share": "Explains of the study variable",
        "fewest_respondents": "Respondents in smallest category",
    }
    labels |= {"has_totals": "Has totals"} | ({"in_model": "In the model"} if table["in_model"].notna().any() else {})
    with st.expander("The candidates in a table", icon=":material/table:"):
        show.table(table, "candidates", labels, percent=["response_share", "study_share"])


def response(work: Workspace) -> None:
    analysis = work.analysis()
    if reason := why_no_response_analysis(analysis.sample):
        st.info(f"{reason} Choose terms that explain the study variables.", icon=":material/info:")
        return
    if not lacks_candidates(work):
        _rates(work)
        st.markdown("**Between-groups component**")
        labels = {"variable": "Candidate", "categories": "Categories", "between_groups": "Between-groups component"}
        strength = diagnostics.response_strength(analysis).sort_values("adjusted_share", ascending=False)
        show.table(strength, "response_strength", labels | SHARES, percent=SHARES)
        with st.expander("The rates of all candidates", icon=":material/table:"):
            labels = {"variable": "Candidate", "category": "Category"}
            show.table(diagnostics.response_rates(analysis), "response_rates", labels | COUNTS | RATES, percent=RATES)
    status = analysis.sample.response
    if status.out_of_scope.any() or status.unknown_eligibility.any():
        st.markdown("**Response rates by how unknown eligibility is counted (AAPOR)**")
        labels = {"measure": "Measure", "definition": "Definition"}
        show.table(
            outcome_rates(analysis.sample, work.recipe.fieldwork), "outcome_rates", labels | RATES, percent=RATES
        )


def _rates(work: Workspace) -> None:
    analysis = work.analysis()
    with st.container(horizontal=True):
        name = choose_candidate(work)
        others = [other for other in candidates(analysis) if other != name]
        second = bound.select("Crossed with", bound.kept("crossed_with", None, others), others, "No second variable")
    if second is not None:
        _two_way(work, name, second)
        return
    rates = diagnostics.response_rates(analysis)
    rows = rates[rates["variable"] == name]
    show.chart(figures.rates_figure(rows, diagnostics.overall_rate(analysis), work.recipe.variance.level), "rates")
    _about_hidden(len(rows), "lowest and highest")
    show.table(rows, "response_rates_one_way", {"category": "Category"} | COUNTS | RATES, percent=RATES)


def _two_way(work: Workspace, first: str, second: str) -> None:
    table, pairs = diagnostics.two_way_rates(work.analysis(), first, second), choice(work, "two_way")
    show.chart(figures.two_way_figure(table), "two_way")
    st.caption("Weighted response rates, with the number of respondents in brackets.")
    _about_hidden(max(table["category"].nunique(), table["category_2"].nunique()), "largest")
    labels = {"category": first, "category_2": second}
    show.table(table, "response_rates_two_way", labels | COUNTS | RATES, percent=RATES)
    others = [pair for pair in pairs.value if {*pair} != {first, second}]

    def store(keep: bool) -> None:
        pairs.store([*others, (first, second)] if keep else others)

    bound.checkbox("Keep this table in the results", bound.Binding(pairs.key, len(others) < len(pairs.value), store))


def _about_hidden(categories: int, which: str) -> None:
    if categories > figures.MAX_ROWS:
        st.caption(f"The chart shows the {figures.MAX_ROWS} {which} of {categories:,} categories; the table has all.")


def study_variables(work: Workspace) -> None:
    analysis = work.analysis()
    if lacks_candidates(work):
        return
    if not study_names(analysis):
        st.info(NO_STUDY_VARIABLE, icon=":material/info:")
        return
    with st.container(horizontal=True):
        name, study = choose_candidate(work), choose_study_variable(work)
    means, strength = diagnostics.study_means(analysis), diagnostics.study_strength(analysis)
    rows = means[means["variable"] == name]
    show.chart(figures.means_figure(rows[rows["study_variable"] == study]), "means")
    _about_hidden(rows["category"].nunique(), "lowest and highest")
    wide = _side_by_side(rows)
    show.table(
        wide, "study_means_one_way", percent=[column for column in wide if column.startswith("Share ")], digits=3
    )
    st.markdown(f"**Share of the variance of {show.escape(study)} explained**")
    shares = strength[strength["study_variable"] == study].sort_values("adjusted_share", ascending=False)
    show.table(shares, "study_strength", {"variable": "Candidate"} | SHARES, percent=SHARES)
    with st.expander("The means of all candidates", icon=":material/table:"):
        labels = {"variable": "Candidate", "category": "Category", "study_variable": "Study variable"}
        labels |= {"study_category": "Its category", "respondents": "Answers", "mean": "Mean or share"}
        show.table(means, "study_means", labels)


def _side_by_side(means: pd.DataFrame) -> pd.DataFrame:
    """One candidate's categories, with a column for each mean and each share."""
    columns = {"Category": means["category"].unique()}
    for (study, category), rows in means.groupby(["study_variable", "study_category"], sort=False):
        columns[f"Share {study}={category}" if category else f"Mean {study}"] = rows["mean"].to_numpy()
    return pd.DataFrame(columns)


def domains(work: Workspace) -> None:
    analysis, stated = work.analysis(), choice(work, "domains")
    top = st.container()
    offered = {(name,): name for name in variables(analysis) if analysis.sample.is_categorical(name)}
    with show.refusals():
        terms = bound.Binding(
            "domain_terms", parse_model(stated.value), lambda chosen: stated.store(model_text(chosen))
        )
        options = offered | {term: term_text(term) for term in terms.value if len(term) > 1}
        bound.multiselect("Further domains", terms, options, placeholder="Besides those of the estimates")
    bound.text("Further domains as text", stated, help="`a:b` is a domain for each combination of a and b.")
    table = diagnostics.domain_table(analysis)
    with top:
        if table.empty:
            st.info("No estimate has domains yet. Name the domains of interest here.", icon=":material/info:")
            return
        st.markdown(show.escape(domains_sentence(table)))
        with st.container(horizontal=True):
            for text in table["by"][table["identified"] == "no"].unique()[:MAX_BUTTONS]:
                term = parse_model(text)[0]
                if all(map(analysis.sample.is_categorical, term)):
                    label = f"Add {show.escape(text)} to the model"
                    st.button(label, on_click=add_term, args=(work, term), icon=":material/add:")
        labels = {"domain": "Domain", "respondents": "Respondents", "verdict": "Identified"}
        labels |= {"explained": "Share of membership explained"}
        table = table.assign(verdict=table["identified"].map(IDENTIFIED)).sort_values("explained", kind="stable")
        show.table(table, "domains_identified", labels, percent=["explained"])
