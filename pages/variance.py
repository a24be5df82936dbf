"""Variance: the estimates, and how much of their variance is sampling, nonresponse and imputation."""

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from calimp_core.errors import InputError
from calimp_core.report.estimates import estimate_sentence, interval_sentence, naive_sentence, without_rounding_errors
from calimp_core.report.figures.variance import MAX_DOMAINS, PARTS, domain_names, interval_figure, split_figure
from calimp_core.report.numbers import number
from pages.ui import bound, show
from pages.ui.columns import IN_ITS_UNIT
from pages.ui.imputation import multiple
from pages.ui.navigation import page
from pages.ui.state import Workspace
from pages.ui.variables import known_truth
from pages.ui.variance.estimates import choose_estimate, edit_estimate
from pages.ui.variance.second_opinion import second_opinion

ESTIMATE_COLUMNS = {
    "domain": "Domain",
    "estimate": "Estimate",
    "true_value": "True value",
    "se": "Standard error",
    "ci_low": "Lower limit",
    "ci_high": "Upper limit",
    "cv": "CV",
    "respondents": "Respondents",
    "fmi": "Missing information",
}
SPLIT_COLUMNS = {"domain": "Domain", "var_total": "Total variance"} | {key: label for key, (label, _) in PARTS.items()}
IMPUTED_COLUMNS = {
    "var_naive": "Naive variance",
    "model_bias": "Model bias",
    "mse_adjusted": "Adjusted MSE",
    "bias_ratio": "|Bias| / √MSE",
}
SINGLE_IMPUTATION_ONLY = ("var_mixed", "model_bias", "mse_adjusted", "bias_ratio")
MIXED = "The mixed part is a covariance, and can be negative."
NAIVE = "The diamond marks the naive variance, which takes imputed values as observed."
METHOD = r"""
Every statistic is a function of totals, and its variance is that of its linearised variable $y$. With design
weights $d$, residuals $e$ from the regression of $y$ on the auxiliary vector, $1/v_s$ standing in for the response
probability and $g$ the weights of the full-response estimator:

$$\text{sampling} = V(d\,g\,v_s\,e^*) - \sum_r (1-f_h)\,d^2 v_s (v_s-1)(g\,e^*)^2 \qquad
\text{nonresponse} = \sum_r d^2 v_s (v_s-1)\,e^2$$

$V$ is the design's variance formula, and $e^*$ keeps what is known for the sample only (Lundström and Särndal 2001,
section 6.4). Quantiles have Woodruff intervals. Nonresponse bias, which the sample cannot measure, is not included.
"""
IMPUTATION_METHOD = r"""
Under single imputation, with $W_k$ the weight that a respondent carries through the imputed values:

$$\text{imputation} = \sum_\text{observed} W^2\sigma^2 + \sum_\text{missing} w^2\sigma^2 \qquad
\text{mixed} = 2\sum_\text{observed} W(w-1)\sigma^2 - 2\sum_\text{missing} w(w-1)\sigma^2$$

The mixed part is a covariance and often negative (Beaumont and Bissonnette 2011, section 5).
"""


def body(work: Workspace) -> None:
    work.analysis().sample  # noqa: B018 - nothing here can be chosen until the sample is sound
    top = st.container()
    with st.container(gap="xsmall"):
        index = choose_estimate(work)
        if index is not None:
            fields = edit_estimate(work, index)
    if index is None:
        top.info("Add an estimate: a total, a mean, proportions, a ratio, a quantile or a function of totals.")
    else:
        try:
            _results(work, index, top, fields)
        except InputError as error:
            show.refusal(error)
            if error.code in ("gaps", "computed_categories"):
                show.link("imputation")
    show.fold(work, "Intervals and small samples", "tune", _options)
    show.method(METHOD + (IMPUTATION_METHOD if work.recipe.multiple_imputation is None else multiple.METHOD))


def _options(work: Workspace) -> None:
    with st.container(horizontal=True):
        bound.number("Confidence level", "variance.level", min_value=0.5, max_value=0.999, step=0.01)
        if work.recipe.multiple_imputation is None:
            distributions = {"normal": "Normal", "t": "t, with the design's degrees of freedom"}
            bound.select("Distribution", "variance.interval", distributions)
        explanation = "Divides each residual by √(1 − leverage). It helps when the model is large beside the sample."
        bound.checkbox("Adjust residuals for leverage", "variance.leverage", help=explanation)
        explanation = "A steadier sampling variance than Lundström and Särndal's (6.4.6), above all with clusters."
        bound.checkbox("Use the whole sample for sample-level terms", "variance.whole_sample", help=explanation)
        # An option that is on stays in sight where it does not apply, so that it can be turned off.
        single, options = work.recipe.imputation and work.recipe.multiple_imputation is None, work.recipe.variance
        if single or options.include_model_bias:
            explanation = "Bases the intervals on the variance plus the square of the imputation's model bias."
            bound.checkbox("Include the model bias", "variance.include_model_bias", help=explanation)
        if single or options.robust:
            explanation = (
                "Rests on the observed residuals in place of the imputation model, so it allows for unequal spread, a "
                "mix of methods, and correlation within clusters."
            )
            bound.checkbox("Robust imputation variance", "variance.robust", help=explanation)


def _results(work: Workspace, index: int, top: DeltaGenerator, fields: DeltaGenerator) -> None:
    analysis, spec = work.analysis(), work.recipe.estimate[index]
    with st.spinner("Estimating…"):
        results = {result.name: result for result in analysis.estimate(spec)}
    names = list(results)
    category = bound.kept("category", names[0], names)
    name = category.value
    if names[1:]:
        with fields:
            bound.select("Category shown", category, names)
    rows = without_rounding_errors(results[name].to_frame())
    if truth := known_truth(work, spec):
        rows["true_value"] = [truth.get((name, domain), float("nan")) for domain in rows["domain"]]
    whole = rows.iloc[0]
    with top:
        show.headline(estimate_sentence(whole))
        true_value = f"The true value in this synthetic population is {number(whole['true_value'])}." if truth else None
        interval = interval_sentence(whole, work.recipe.variance.level)
        if remarks := " ".join(filter(None, [interval, naive_sentence(whole), true_value])):
            st.markdown(show.escape(remarks))
    show.findings_in_brief([*results[name].findings, *analysis.completion.findings(), *analysis.sample.findings])

    split, intervals, everything, replicates = show.tabs(
        "variance", ["Variance split", "Intervals", "All estimates", "Second opinion"]
    )
    if split.open:
        with split:
            _split(rows)
    if intervals.open:
        with intervals:
            show.chart(interval_figure(rows, work.recipe.variance.level), "intervals")
            _table(rows, "intervals", ESTIMATE_COLUMNS)
    if everything.open:
        with everything, show.refusals():
            labels = {"name": "Name", "statistic": "Statistic"} | ESTIMATE_COLUMNS
            with st.spinner("Estimating…"):
                table = analysis.estimates()
            named = table.assign(domain=domain_names(table))
            show.table(named, "all_estimates", labels, ["cv", "fmi"], row_unit=IN_ITS_UNIT)
    if replicates.open:
        with replicates, show.refusals():
            second_opinion(work, spec, name)


def _split(rows: pd.DataFrame) -> None:
    if rows["var_sampling"].notna().any():
        show.chart(split_figure(rows), "split")
        if not (rows["var_total"].head(MAX_DOMAINS) > 0).all():
            st.caption("A row without a bar has no variance to split, as when calibration fixes its estimate.")
    imputed = (rows["var_imputation"] > 0).any()
    if imputed:
        st.caption(NAIVE if "fmi" in rows else f"{MIXED} {NAIVE}")
    absent: tuple[str, ...] = ("var_imputation", "var_mixed") if not imputed else ()
    absent += SINGLE_IMPUTATION_ONLY if "fmi" in rows else ()
    columns = {"domain": "Domain", "estimate": "Estimate", "se": "Standard error"} | SPLIT_COLUMNS
    _table(rows, "variance_split", {key: label for key, label in columns.items() if key not in absent})
    if imputed:
        with st.expander(
            "Naive variance" if "fmi" in rows else "Naive variance and model bias", icon=":material/table:"
        ):
            labels = {"domain": "Domain"} | {key: label for key, label in IMPUTED_COLUMNS.items() if key not in absent}
            show.table(rows.assign(domain=domain_names(rows)), "naive_variance", labels)


def _table(rows: pd.DataFrame, name: str, columns: dict[str, str]) -> None:
    if len(rows) > MAX_DOMAINS:
        st.caption(f"The chart shows the first {MAX_DOMAINS} rows; the table has all {len(rows):,}.")
    named = rows.assign(domain=domain_names(rows))
    show.table(named, name, columns, ["cv", "fmi"], row_unit=IN_ITS_UNIT, one_unit=["var_total", *PARTS])


page("variance", body)
