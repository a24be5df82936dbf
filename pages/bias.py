"""Bias: how much was removed, and how much could remain?"""

from collections.abc import Sequence

import pandas as pd
import streamlit as st

from calimp_core.analysis import bias
from calimp_core.analysis.judged import about_judging, judged_weighting
from calimp_core.analysis.term_steps import term_steps
from calimp_core.auxiliary.model import model_text, parse_model, term_text
from calimp_core.errors import Finding, InputError
from calimp_core.report import weights_and_bias as words
from calimp_core.report.figures import bias as figures
from calimp_core.report.numbers import decimals_for
from pages.ui import bound, show
from pages.ui.columns import without_blank
from pages.ui.judging import choice, choose_result, offer_tables
from pages.ui.model_picker import add_term
from pages.ui.navigation import page
from pages.ui.state import Workspace
from pages.ui.variables import known_truth

MAX_TERMS_OFFERED = 3
VARIABLE = {"variable": "Variable", "category": "Category"}
BALANCE_LABELS = VARIABLE | {
    "respondents": "Respondents",
    "sample": "Whole sample",
    "population": "Population",
    "weighted": "Respondents, weighted",
    "gap_before": "Gap before",
    "gap_after": "Gap after",
}
STEP_LABELS = {
    "term": "Step",
    "estimate": "Estimate",
    "change": "Change",
    "se": "Standard error",
    "design_effect": "Kish's design effect",
}
HOLD_OUT_LABELS = VARIABLE | {
    "compared_with": "Known for",
    "reference": "Reference",
    "weighted": "Weighted",
    "bias_before": "Bias before",
    "bias": "Bias left",
    "se": "Standard error",
    "large": "Clear bias",
}
METHOD = r"""
**Indicators.** With $\rho$ the propensities of a design-weighted logistic regression of response on $x$, and $S^2$
their variance less its bias, the R-indicator is $1 - 2S$ (Schouten, Cobben and Bethlehem). A variable's partial
indicators are the standard deviation of $\rho$ between its categories, alone and within the cells of the other
variables. With $v_s$ the linear weights that take the respondents to the sample, and $P$ the response rate (Särndal
and Lundström):

$$H_3 = \text{cv}(v_s) \qquad H_1 = |\text{corr}(y, v_s)|\,H_3 \qquad
\text{imbalance} = P^2 (\bar x_r - \bar x_s)' \Sigma_s^{-1} (\bar x_r - \bar x_s)$$

**Hold-out check.** The weighted respondents' mean of a register variable, less that of the whole sample under the same
calibration. Its variance is the nonresponse variance $\sum_r d^2 v_s (v_s-1)\,(g e)^2$, raised if clusters respond
together. A bias is called clear when it is significant at 5% over all the rows together and exceeds
0.02 standard deviations.

**Sensitivity.** Suppose that the unobserved values lie $\delta$ above those of similar respondents. The part
$w - d\,g$ of a respondent's weight stands for nonrespondents, and so does the whole weight of an imputed value. That
part gets the value $y + \delta$, and the statistic is computed again.

The bias that remains is about $-\sum_U (1-\theta)\,E$, which needs the response probabilities $\theta$ and the
nonrespondents' residuals $E$ (Lundström and Särndal 2001, equation 10.2.1). No sample shows them.
"""


def body(work: Workspace) -> None:
    analysis = work.analysis()
    with st.spinner("Weighting…"):
        judged_weighting(analysis)  # Without weights there is nothing to judge, and one refusal says so.
    with show.refusals(), st.spinner("Computing the indicators…"):
        show.headline(words.bias_sentence(bias.indicators(analysis), bias.hold_out(analysis), analysis.sample))
        found = [*bias.bias_findings(analysis), *about_judging(analysis)]
        st.markdown(f"{words.CANNOT_BE_ESTIMATED} The R-indicator is 1 if all are equally likely to respond.")
        _findings(work, found)
    parts = {
        "Balance": _balance,
        "Indicators": _indicators,
        "Term by term": _steps,
        "Hold-out check": _hold_out,
        "Sensitivity": _sensitivity,
    }
    show.parts_in_tabs("bias", parts, work)
    offer_tables(work, "bias")
    show.method(METHOD)


def _findings(work: Workspace, found: list[Finding]) -> None:
    """Beside them stands a button for each variable that is left with a clear bias."""
    table = bias.hold_out(work.analysis())
    names = table.loc[table["large"], "variable"].unique()[:MAX_TERMS_OFFERED]
    if not len(names):
        show.findings(found)
        return
    messages, actions = st.columns([4, 1], vertical_alignment="center")
    with messages:
        show.findings(found)
    for name in names:
        actions.button(show.escape(f"Add {name} to the model"), on_click=add_term, args=(work, (name,)), wrap=True)


def _table(table: pd.DataFrame, name: str, labels: dict[str, str], row_unit: Sequence[str] = ()) -> None:
    labels = without_blank(table, labels | {"note": "Note"})
    show.table(table, name, labels, digits=3, row_unit=row_unit, one_unit=["gap_before", "gap_after"])


def _balance(work: Workspace) -> None:
    with st.spinner("Comparing…"):
        table = bias.balance(work.analysis())
    if table.empty:
        st.info("No variable is known for the nonrespondents or for the population, so there is nothing to compare.")
        return
    names = list(table["variable"].unique())
    name = bound.select("Variable", bound.kept("balance", None, names), names, "All, the largest gaps first")
    rows = figures.largest_gaps_first(table) if name is None else table[table["variable"] == name]
    if rows["gap_after"].notna().any():
        show.chart(figures.balance_figure(rows), "balance")
    st.caption("The table gives each category's share or each number's mean, and the gaps in standard deviations.")
    _table(rows, "bias_balance", BALANCE_LABELS, ["respondents", "sample", "population", "weighted"])


def _indicators(work: Workspace) -> None:
    analysis, stated = work.analysis(), choice(work, "bias", "model")
    offered = [*bias.model_terms(analysis), *((name,) for name in bias.register_variables(analysis))]
    terms = bound.Binding(stated.key, parse_model(stated.value), lambda chosen: stated.store(model_text(chosen)))
    default = model_text(bias.default_indicator_terms(analysis))
    placeholder = f"As in the weighting: {default}" if default else "Choose variables known for the whole sample"
    options = {term: term_text(term) for term in offered if term}
    bound.multiselect("Terms that explain response", terms, options, placeholder=placeholder)
    table = bias.indicators(analysis)
    names, meanings = zip(*(words.INDICATORS[name] for name in table["indicator"]), strict=True)
    label = [
        f"{name}, {variable}" if variable else name for name, variable in zip(names, table["variable"], strict=True)
    ]
    reading = [f"Not computed. {note}" if note else text for note, text in zip(table["note"], meanings, strict=True)]
    labels = {"label": "Indicator", "value": "Value", "reading": "How to read it"}
    show.table(table.assign(label=label, reading=reading), "bias_indicators", labels, digits=3)
    if bias.has_propensities(analysis):
        partial = bias.partial_indicators(analysis)
        show.chart(figures.partial_figure(partial), "partial")
        labels = {"variable": "Variable", "unconditional": "Unconditional", "conditional": "Given the other variables"}
        _table(partial, "bias_partial_indicators", labels)


def _steps(work: Workspace) -> None:
    with st.container(horizontal=True):
        chosen = choose_result(work)
    if chosen is None:
        return
    index, spec, result = chosen
    with show.progress() as progress:
        table = term_steps(work.analysis(), progress)
    rows = table[(table["number"] == index + 1) & (table["name"] == result.name)]
    st.markdown(show.escape(words.steps_sentence(rows)))
    truth = known_truth(work, spec).get((result.name, ""))
    show.chart(figures.steps_figure(rows, work.recipe.variance.level, truth), "steps")
    _table(rows, "bias_steps", STEP_LABELS, ["estimate", "change", "se"])


def _hold_out(work: Workspace) -> None:
    analysis = work.analysis()
    variables, default = bias.register_variables(analysis), "Every register variable outside the model"
    bound.multiselect("Hold-out variables", choice(work, "bias", "hold_out"), variables, placeholder=default)
    table = bias.hold_out(analysis)
    if table.empty:
        st.info(bias.why_no_hold_out(analysis), icon=":material/info:")
        return
    if table["bias"].notna().any():
        show.chart(figures.hold_out_figure(table), "hold_out")
    st.caption("Each variable is estimated like a study variable, and compared with what is known of it.")
    _table(table, "bias_hold_out", HOLD_OUT_LABELS, ["reference", "weighted", "bias_before", "bias", "se"])


def _sensitivity(work: Workspace) -> None:
    row = st.container(horizontal=True, gap="medium")
    with row:
        chosen = choose_result(work)
    if chosen is None:
        return
    _, spec, result = chosen
    try:
        found = bias.sensitivity(work.analysis(), spec, result.name)
    except InputError as error:
        st.info(show.message(error), icon=":material/info:")
        return
    differences, key = choice(work, "bias", "differences"), str(found.variable)

    def store(value: float) -> None:
        others = {name: other for name, other in differences.value.items() if name != key}
        differences.store(others | ({key: value} if value else {}))

    with row:
        step, difference = found.reach / 100, bound.Binding(f"difference:{key}", differences.value.get(key, 0.0), store)
        label = "Nonrespondents minus similar respondents"
        explanation = "Suppose that the unobserved values differ by this much, on average, from what is assumed."
        bound.slider(
            label,
            difference,
            -found.reach,
            found.reach,
            step=step,
            format=f"%.{decimals_for([step], 1)}f",
            help=explanation,
        )
    sentences, chart = st.columns([1, 2], vertical_alignment="center")
    sentences.markdown(show.escape(words.tipping_sentence(found)))
    sentences.markdown(show.escape(words.scenario_sentence(found, difference.value)))
    with chart:
        show.chart(figures.sensitivity_figure(found, difference.value), "sensitivity")
    labels = {"difference": "Difference", "value": "Value had all responded", "estimate": "Estimate"}
    labels |= {
        "ci_low": "Lower limit",
        "ci_high": "Upper limit",
        "tipping_below": "Tipping point below",
        "tipping_above": "Tipping point above",
    }
    show.table(bias.sensitivity_row(work.analysis(), spec, result.name), "bias_sensitivity", labels)


page("bias", body)
