"""Variance: the estimates, and how much of their variance is sampling, nonresponse and imputation."""

from collections.abc import Callable
from contextlib import suppress

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from calimp_core.analysis import Analysis
from calimp_core.analysis.workable import workable_estimates
from calimp_core.errors import InputError
from calimp_core.estimation.results import Estimator, estimates_frame
from calimp_core.report.estimates import (
    estimate_sentence,
    figure_like,
    interval_sentence,
    naive_sentence,
    without_rounding_errors,
)
from calimp_core.report.figures.variance import (
    MAX_DOMAINS,
    PARTS,
    coefficient_figure,
    domain_names,
    interval_figure,
    split_figure,
)
from calimp_core.report.waves import outlier_sentence
from pages.ui import bound, show
from pages.ui.columns import IN_ITS_UNIT, as_per_cent, without_blank
from pages.ui.imputation import multiple
from pages.ui.labelling import variable_labels
from pages.ui.model_picker import offer_model
from pages.ui.navigation import page
from pages.ui.state import Workspace
from pages.ui.variables import known_truth
from pages.ui.variance import methods
from pages.ui.variance.categories import all_categories
from pages.ui.variance.differences import differences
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
    "deff": "Design effect",
    "respondents": "Respondents",
    "answered": "Answered",
    "share_imputed": "Imputed",
    "fmi": "Missing information",
}
SHARES = ("cv", "fmi", "share_imputed")
DESIGN_EFFECT = (
    "The design effect is the variance over that of a simple random sample, with replacement, of as many respondents."
)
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
    top, estimators = st.container(), tuple[Estimator, ...]()
    offer_model(work)
    with st.container(gap="xsmall"):
        with st.container(horizontal=True, vertical_alignment="bottom"):
            index = choose_estimate(work)
            methods.choose_method(work)
        if index is not None:
            fields = edit_estimate(work, index)
    if index is None:
        top.info("Add an estimate: a total, a mean, proportions, a ratio, a quantile, a regression and more.")
    else:
        try:
            estimators = _results(work, index, top, fields)
        except InputError as error:
            show.refusal(error)
            if error.code in ("gaps", "computed_categories"):
                show.link("imputation")
            if work.recipe.estimate[1:]:
                with suppress(InputError):  # What all estimates share is refused above.
                    _everything(work.analysis(), refused_above=True)
    methods.offer_upgrade(work)
    show.fold(work, "Intervals and small samples", "tune", methods.options)
    in_force = "".join(f"- {show.escape(estimator.description)}\n" for estimator in estimators)
    formulas = METHOD + (multiple.METHOD if work.analysis().completion.is_multiple else IMPUTATION_METHOD)
    show.method(
        (f"**For this estimate**\n\n{in_force}\n" if in_force else "") + f"**The published formulas**\n{formulas}"
    )


def _results(work: Workspace, index: int, top: DeltaGenerator, fields: DeltaGenerator) -> tuple[Estimator, ...]:
    """Gives the parts of the variance estimator behind the result that is shown."""
    analysis, spec = work.analysis(), work.recipe.estimate[index]
    with st.spinner("Estimating…"):
        results = {result.name: result for result in analysis.estimate(spec)}
    names = list(results)
    is_model = bool(spec.using)
    by_category = len(names) > 1 and not is_model
    # A regression's intercept is seldom of interest.
    category = bound.kept("category", names[min(is_model, len(names) - 1)], names)
    name = category.value
    if names[1:]:
        label = "Coefficient shown" if is_model else "Category shown"
        with fields, st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.markdown(label, width="content")
            labels = variable_labels()
            bound.select(label, category, {each: labels.text(each) for each in names}, label_visibility="collapsed")
    rows = without_rounding_errors(results[name].to_frame())
    if truth := known_truth(work, spec):
        rows["true_value"] = [truth.get((name, domain), float("nan")) for domain in rows["domain"]]
    every = without_rounding_errors(estimates_frame(list(results.values()))) if names[1:] else rows
    whole = variable_labels().frame(rows[:1]).assign(gaps=spec.gaps).iloc[0]
    with top:
        show.headline(estimate_sentence(whole))
        true = figure_like(whole, whole["true_value"]) if truth else None
        true_value = true and f"The true value in this synthetic population is {true}."
        interval = interval_sentence(whole, work.recipe.variance.level)
        if remarks := " ".join(filter(None, [interval, outlier_sentence(whole), naive_sentence(whole), true_value])):
            st.markdown(show.escape(remarks))
    show.findings_in_brief([*results[name].findings, *analysis.completion.findings(), *analysis.sample.findings])

    parts: dict[str, Callable[[], None]] = {
        **({"Differences": lambda: differences(work, spec, name)} if spec.compare else {}),
        **({"Coefficients": lambda: _coefficients(every, work.recipe.variance.level)} if is_model else {}),
        **({"All categories": lambda: all_categories(every, spec, work.recipe.variance.level)} if by_category else {}),
        "Variance split": lambda: _split(rows, every),
        "Intervals": lambda: _intervals(rows, every, work.recipe.variance.level),
        "Published and adjusted": lambda: methods.both_methods(work, spec, name),
        "All estimates": lambda: _everything(analysis),
        "Second opinion": lambda: second_opinion(work, spec, name),
    }
    # With a key of its own, a tab of differences, coefficients or categories opens as soon as it is there.
    first = next(iter(parts))
    tabs = show.tabs("variance" if first == "Variance split" else first.lower(), list(parts))
    for tab, part in zip(tabs, parts.values(), strict=True):
        if tab.open:
            with tab, show.refusals():
                part()
    return results[name].estimators


def _intervals(rows: pd.DataFrame, every: pd.DataFrame, level: float) -> None:
    show.chart(interval_figure(rows, level), "intervals")
    _table(rows, every, "intervals", _estimate_columns(rows))
    st.caption(DESIGN_EFFECT)


def _coefficients(every: pd.DataFrame, level: float) -> None:
    show.chart(coefficient_figure(every, level), "coefficients")
    labels = {"name": "Coefficient"} | {key: ESTIMATE_COLUMNS[key] for key in ("domain", "estimate", "se")}
    labels |= {key: ESTIMATE_COLUMNS[key] for key in ("ci_low", "ci_high", "deff", "respondents")}
    show.table(_named(every), "coefficients", labels, row_unit=IN_ITS_UNIT)
    st.caption("A category is compared with its variable's first. A logistic regression gives log odds ratios.")


def _everything(analysis: Analysis, refused_above: bool = False) -> None:
    with st.spinner("Estimating…"):
        working = workable_estimates(analysis)
    if not working.analysis.recipe.estimate:
        return
    if refused_above:
        st.markdown("**The estimates that work**")
    if len(working.left_out) > refused_above:
        show.findings(working.left_out)
    table = estimates_frame(working.analysis.results)
    labels = {"name": "Name", "statistic": "Statistic"} | without_blank(table, {"where": "Among"})
    labels |= {"probability": "Probability"} if table["probability"].nunique() > 1 else {}
    named = table.assign(domain=domain_names(table))
    shares = (*SHARES, *as_per_cent(table))
    show.table(named, "all_estimates", labels | _estimate_columns(table), shares, row_unit=IN_ITS_UNIT)


def _estimate_columns(rows: pd.DataFrame) -> dict[str, str]:
    """Those on the gaps only where there were some."""
    absent = () if (rows["share_imputed"].abs() > 0).any() else ("answered", "share_imputed")
    return {key: label for key, label in ESTIMATE_COLUMNS.items() if key not in absent}


def _split(rows: pd.DataFrame, every: pd.DataFrame) -> None:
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
    _table(rows, every, "variance_split", {key: label for key, label in columns.items() if key not in absent})
    if imputed:
        with st.expander(
            "Naive variance" if "fmi" in rows else "Naive variance and model bias", icon=":material/table:"
        ):
            labels = {"domain": "Domain"} | {key: label for key, label in IMPUTED_COLUMNS.items() if key not in absent}
            show.table(_named(rows), "naive_variance", labels, whole=_named(every))


def _named(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(domain=domain_names(rows))


def _table(rows: pd.DataFrame, every: pd.DataFrame, name: str, columns: dict[str, str]) -> None:
    """`rows` are those of the category shown, and the download has `every` category."""
    if len(rows) > MAX_DOMAINS:
        st.caption(f"The chart shows the first {MAX_DOMAINS} rows; the table has all {len(rows):,}.")
    shares = (*SHARES, *as_per_cent(rows))
    show.table(
        _named(rows), name, columns, shares, row_unit=IN_ITS_UNIT, one_unit=["var_total", *PARTS], whole=_named(every)
    )


page("variance", body)
