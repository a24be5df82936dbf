"""Imputation: how missing items are filled, and what that did to the distribution."""

from functools import partial

import streamlit as st

from calimp_core.analysis.completion import SingleCompletion
from calimp_core.analysis.questions import proposed_hierarchy
from calimp_core.diagnostics.imputation import item_gaps, missing_patterns
from calimp_core.recipe.multiple import MultipleImputationSpec
from calimp_core.report.figures.imputation import pattern_figure
from calimp_core.report.imputation import gaps_sentence, imputation_sentence
from pages.ui import bound, show
from pages.ui.conditions import pick_condition
from pages.ui.imputation import elsewhere, imputed_values, multiple, questions
from pages.ui.imputation.hierarchy import edit_hierarchy
from pages.ui.navigation import page
from pages.ui.state import Workspace
from pages.ui.variables import data_columns

VIEWS = {
    "Distribution": imputed_values.distribution,
    "Residuals": imputed_values.residuals,
    "Cross-validation": imputed_values.cross_validation,
    "Donors": imputed_values.donors,
    "Against reweighting": imputed_values.strategies,
}
METHOD = r"""
A unit gets the first method whose predictors it has. That method is fitted within the group, on all units that gave
the item, with weights $d/f$; $f$ is the predictor for a ratio and 1 otherwise (Lundström and Särndal 2001, 7.2):

$$\text{ratio: } y^*_k = z_k \frac{\sum d\,y}{\sum d\,z} \qquad
\text{regression: } y^*_k = z_k'\hat\beta \qquad \text{donor: } y^*_k = y_{l(k)}$$

Each is linear in the observed values, $y^*_k = \varphi_{0k} + \sum_l \varphi_{lk}\,y_l$, so one formula gives the
variance under any mix of methods (Beaumont and Bissonnette 2011). Observed values never change.
"""


def body(work: Workspace) -> None:
    top, switch = st.columns([4, 1], vertical_alignment="center")
    with switch:
        _single_or_multiple(work)
    is_multiple = work.analysis().completion.is_multiple
    # The strategy stands apart from the results, so that it can be changed when it is what is refused.
    with show.refusals():
        if is_multiple:
            multiple.multiple_section(work, top)
        else:
            _single(work, top)
    if not is_multiple:
        elsewhere.elsewhere_section(work)
    questions.questions_fold(work)
    _strategy(work)
    show.method(multiple.METHOD if is_multiple else METHOD)


def _single(work: Workspace, top: st.delta_generator.DeltaGenerator) -> None:
    analysis, specs = work.analysis(), work.recipe.imputation
    gaps = work.cache.call(item_gaps, analysis.sample, tuple(data_columns(analysis)))
    place = {analysis.table.find(spec.variable) or spec.variable: index for index, spec in enumerate(specs)}
    if not (gaps or specs or questions.asked_of_some(work)):
        advice = "Some seem to be imputed already." if elsewhere.noticed_flags(work) else "You can skip this step."
        with top:
            show.headline(f"No item is missing, so there is nothing to impute. {advice}")
        return
    with st.container(border=True):
        index = _edit_variable(work, gaps, place)
    completed = None
    with show.refusals():
        with st.spinner("Imputing…"):
            completed = analysis.completed
        show.findings(
            [
                *SingleCompletion(analysis).imputation_findings(),
                *(finding for finding in analysis.sample.findings if finding.step == "imputation"),
            ]
        )
    with top:
        show.headline(imputation_sentence(completed) if completed and specs else gaps_sentence(gaps))
    views = VIEWS if completed and index is not None else {}
    *tabs, pattern = show.tabs(f"imputation:{bool(views)}", [*views, "Missing items"])
    for tab, view in zip(tabs, views.values(), strict=True):
        if tab.open and index is not None:
            with tab, show.refusals(), st.spinner("Computing…"):
                view(work, index)
    if pattern.open and gaps:
        with pattern:
            patterns = work.cache.call(missing_patterns, analysis.sample, tuple(gaps))
            show.chart(pattern_figure(patterns), "pattern")
            show.table(patterns, "missing_items", {"missing": "Missing", "units": "Units", "share": "Share"}, ["share"])


def _edit_variable(work: Workspace, gaps: dict[str, int], place: dict[str, int]) -> int | None:
    """A picker among the variables with gaps, and the chosen one's hierarchy; its index, if it has one."""
    shared = {name: spec.variable for spec in work.recipe.imputation for name in spec.together_with}
    wanted = [spec.variable for spec in work.recipe.estimate if spec.variable in gaps]
    labels = {
        name: f"{name}: {gaps.get(name, 0):,} missing, {'' if name in place | shared else 'not '}imputed"
        for name in [*place, *wanted, *gaps, *questions.asked_of_some(work)]
        if name
    }
    row = st.container(horizontal=True, vertical_alignment="bottom")
    with row:
        name = bound.select("Variable", bound.kept("imputed", next(iter(labels)), list(labels)), labels, width=290)
        questions.applies_picker(work, name)
    if name in place:
        edit_hierarchy(work, place[name], row, partial(_propose, work, name, place[name]))
    elif name in shared:
        row.caption(show.escape(f'It is filled from the same donor as "{shared[name]}".'))
    elif name in gaps:
        questions.warn_before_imputing(work, name)
        # Below the row, where a second click can neither undo this nor remove a group.
        st.button("Impute this variable", type="primary", on_click=_propose, args=(work, name, None))
    return place.get(name)


def _propose(work: Workspace, name: str, index: int | None) -> None:
    work.extras["imputed"] = name
    with show.refusals():
        spec = proposed_hierarchy(work.analysis(), name)
        if index is None:
            work.append("imputation", spec)
        else:
            work.set(f"imputation.{index}", spec)


def _single_or_multiple(work: Workspace) -> None:
    recipe = work.recipe

    def switch(kind: str) -> None:
        # The choices that are set aside come back when the user switches back.
        held = work.extras.get("set_aside") or MultipleImputationSpec()
        work.extras["set_aside"] = recipe.multiple_imputation
        work.set("multiple_imputation", held if kind == "multiple" else None)

    kind = bound.Binding("kind", "single" if recipe.multiple_imputation is None else "multiple", switch)
    explanation = "Single fills each gap once. Multiple fills it many times, and pools by Rubin's rules."
    bound.radio("Imputation", kind, {"single": "Single", "multiple": "Multiple"}, help=explanation, width="content")


def _strategy(work: Workspace) -> None:
    columns = data_columns(work.analysis())
    with st.container(border=True):
        st.markdown("**For the whole survey**")
        with st.container(horizontal=True, gap="large", vertical_alignment="bottom"):
            explanation = "Imputing them gives the imputed GREG estimator, or the imputed HT without calibration."
            ways = {"reweight": "Reweight", "impute": "Impute"}
            way = bound.radio("Unit nonrespondents", "treatment.nonrespondents", ways, help=explanation)
            if way == "reweight" or work.recipe.treatment.impute_where:
                explanation = "Such as the large firms, for which an expert's or last year's value is better."
                table = work.analysis().table
                pick_condition("But impute those with", "treatment.impute_where", table, None, "none", explanation)
        with st.container(horizontal=True):
            explanation = "They then count as nonrespondents, and are reweighted for."
            bound.multiselect(
                "Drop records that lack", "treatment.drop_incomplete", columns, placeholder="None", help=explanation
            )
            explanation = "For a categorical variable: its gaps become a category of their own, and are not imputed."
            label = 'Give a "missing" category to'
            bound.multiselect(label, "treatment.missing_category", columns, placeholder="None", help=explanation)


page("imputation", body)
