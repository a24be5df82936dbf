"""Imputed file: valid intervals from somebody else's hot-deck file, which has no flags."""

import pandas as pd
import streamlit as st

from calimp_core.analysis.imputed_file import flag_free_results, imputed_table
from calimp_core.errors import InputError
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.table import Table
from calimp_core.release.flag_free_estimates import FlagFreeStatistic
from calimp_core.report.figures.release import naive_and_corrected_figure, sensitivity_figure
from calimp_core.report.figures.variance import MAX_DOMAINS, domain_names
from calimp_core.report.release import design_sentence, flag_free_sentence
from pages.ui import bound, show
from pages.ui.columns import IN_ITS_UNIT
from pages.ui.downloads import offer_project
from pages.ui.imputed_file import choices
from pages.ui.navigation import page
from pages.ui.reading import reading_options
from pages.ui.state import Workspace, working_on
from pages.ui.uploader import uploader

COLUMNS = {
    "domain": "Domain",
    "estimate": "Estimate",
    "se_naive": "Naive SE",
    "se": "Corrected SE",
    "ci_low": "Lower limit",
    "ci_high": "Upper limit",
    "ci_low_naive": "Naive lower",
    "ci_high_naive": "Naive upper",
}
QUANTILE_COLUMNS = {"se_density": "SE by density", "se_density_naive": "Naive SE by density"}
CURVE_COLUMNS = {
    "response_rate": "Response rate",
    "se": "Standard error",
    "ci_low": "Lower limit",
    "ci_high": "Upper limit",
}
DISTRIBUTIONS = {"normal": "Normal", "t": "t, with the design's degrees of freedom"}
METHOD = r"""
The file's gaps were filled from donors drawn in proportion to their weights, within classes $c$ whose response
rates $p_c$ are known. For a total, with $V$ the design's variance formula:

$$v = V(z) + \sum_c (1 - p_c^{-2})\,u_c \qquad z = w\left(\frac{y - \bar y_c}{p_c} + \bar y_c\right) \qquad
u_c = (1 - p_c)\,s_c^2 \sum_c w^2$$

A mean or another function of totals puts its linearised variable in place of $y$, each item with its own rates.
With one class this is (3.8) and (3.10) of Chen and Shao. Values that a confidentiality edit swapped within the file
count as nonresponse.

A quantile's interval is Woodruff's (4.6): that of the share below it, mapped back through the distribution. Its
standard error is that interval's half-width over $z$ (4.7), or comes from the density, by a difference quotient (4.8).
"""


def body(survey: Workspace) -> None:
    with working_on(survey.imputed_file), show.refusals():
        _body(survey.imputed_file)


def _body(work: Workspace) -> None:
    spec = work.recipe.imputed_file
    if spec is None:
        st.markdown(
            "Has a file been filled by hot deck, with nothing to say which values? Its ordinary standard errors are "
            "too small. The response rates are all that is needed to correct them."
        )
        _uploader(work)
        st.button("Open a synthetic example", type="primary", on_click=choices.open_example, args=(work,))
    else:
        _with_file(work)
        with st.container(horizontal=True):
            offer_project(work, "imputed_file")
            st.button("Close this file", icon=":material/close:", on_click=choices.close_file, args=(work,))
    show.method(METHOD)


def _uploader(work: Workspace) -> None:
    sample = work.recipe.imputed_file and work.recipe.imputed_file.sample
    hint = "One row for each unit, with its weight and no missing item."
    uploader(work, "Hot-deck file", choices.receive_file, sample and sample.file, hint)


def _with_file(work: Workspace) -> None:
    try:
        table = imputed_table(work.analysis())
    except InputError as error:
        st.error(show.message(error), icon=":material/error:")
        _uploader(work)
        _reading(work, None)
        return
    with st.container(), show.refusals():
        if (index := choices.chosen_estimate(work)) is None:
            st.info("Choose the items, give their response rates, and check the design.", icon=":material/info:")
        else:
            _results(work, index, table)
    with st.container(border=index is not None):
        if index is not None or work.get("imputed_file.item"):
            choices.edit_estimates(work, table)
    with st.container(border=True):
        st.markdown("**What was imputed**")
        choices.edit_items(work, table)
    with st.container(border=True):
        st.markdown("**The file and its design**")
        choices.edit_design(work, table)
        _uploader(work)
        _reading(work, table)
    with st.expander("Intervals", icon=":material/tune:"), st.container(horizontal=True):
        bound.number("Confidence level", "variance.level", min_value=0.5, max_value=0.999, step=0.01)
        bound.select("Distribution", "variance.interval", DISTRIBUTIONS)


def _reading(work: Workspace, table: Table | None) -> None:
    sample = work.get("imputed_file.sample")
    if sample is not None and work.analysis().inputs.path(sample.file) in work.source.contents:
        with st.expander("How the file is read", table is None, icon=":material/tune:"):
            reading_options(work, sample.file, table)


def _results(work: Workspace, index: int, table: Table) -> None:
    spec, level = work.get(f"imputed_file.estimate.{index}"), work.recipe.variance.level
    with st.spinner("Estimating…"):
        results = {result.statistic.name: result for result in flag_free_results(work.analysis(), spec)}
    names = list(results)
    category = bound.kept("imputed_file_category", names[0], names)
    result = results[category.value]
    rows = result.table.assign(domain=domain_names(result.table))
    show.headline(flag_free_sentence(rows.iloc[0]))
    st.caption(show.escape(design_sentence(work.get("imputed_file.sample") or work.recipe.sample, table.rows)))
    if work.example:
        st.caption("This file is synthetic.")
    show.findings(result.findings)
    if names[1:]:
        bound.select("Category shown", category, names)
    intervals, sensitivity = show.tabs("imputed_file", ["Naive and corrected", "If the response rate were different"])
    if intervals.open:
        with intervals:
            show.chart(naive_and_corrected_figure(result.table, level), "flag_free")
            if len(rows) > MAX_DOMAINS:
                st.caption(f"The chart shows the first {MAX_DOMAINS} rows; the table has all.")
            labels = COLUMNS | (QUANTILE_COLUMNS if statistic_of(spec).probability else {})
            whole = pd.concat(each.table.assign(domain=domain_names(each.table)) for each in results.values())
            show.table(rows, "imputed_file_estimates", labels, row_unit=labels.keys() - {"domain"}, whole=whole)
    if sensitivity.open:
        with sensitivity:
            domains = dict(enumerate(rows["domain"]))
            chosen = bound.kept("imputed_file_domain", 0, list(domains))
            domain = bound.select("Domain shown", chosen, domains) if spec.by else 0
            with st.spinner("Estimating…"):
                curve = work.cache.call(FlagFreeStatistic.sensitivity, result.statistic, domain)
            if curve.empty:
                st.info("Nothing in this estimate was imputed.", icon=":material/info:")
            else:
                show.chart(sensitivity_figure(curve, level), "flag_free_sensitivity")
                show.table(curve, "imputed_file_sensitivity", CURVE_COLUMNS, ["response_rate"], row_unit=IN_ITS_UNIT)


page("imputed_file", body, needs_sample=False)
