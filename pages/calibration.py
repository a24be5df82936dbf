"""Calibration: which weights meet the totals, and if none do, why."""

from collections.abc import Sequence
from typing import Any

import streamlit as st

from calimp_core.analysis.calibration import total_findings, totals
from calimp_core.analysis.judged import judged_weighting
from calimp_core.calibration.feasibility import OutOfBounds
from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import InputError, counted, listing
from calimp_core.recipe.calibration import CalibrationSpec
from calimp_core.report.figures.calibration import MAX_GROUPS, MAX_TOTALS, response_model_figure, totals_figure
from calimp_core.report.numbers import number
from pages.ui import show
from pages.ui.calibration import options
from pages.ui.model_picker import model_picker, offer_model
from pages.ui.navigation import page
from pages.ui.state import Workspace

TOTAL_COLUMNS = {
    "total": "Total",
    "level": "Known for",
    "respondents": "Respondents",
    "target": "Target",
    "estimated": "The sample's estimate",
    "standard_errors": "Standard errors from it",
    "before": "With design weights",
    "after": "With final weights",
    "gap_before": "Gap before",
    "gap_after": "Gap after",
}
CONFLICT_COLUMNS = {
    "total": "Total in conflict",
    "respondents": "Respondents",
    "target": "Target",
    "nearest": "Nearest within the bounds",
    "gap": "Gap",
}
GROUP_COLUMNS = {
    "group": "Group",
    "sampled": "Sampled",
    "respondents": "Respondents",
    "response_rate": "Response rate",
    "propensity": "Mean propensity",
}
OPTION_NAMES = {
    "weight_bounds": "bounds on the weights",
    "trim": "trimming",
    "fixed": "some weights fixed",
    "ridge": "ridge",
    "household": "one weight per household",
    "factor": "a factor c",
    "propensity": "a response model",
}
METHOD = r"""
The respondents' design weights $d$ move as little as the distance allows until the auxiliary vector $x$ meets its
totals, which are $\sum_U x$ at the population level and $\sum_s d\,x$ at the sample level:

$$
w_k = \frac{d_k}{\hat\theta_k}\,F(c_k\,x_k'\lambda) \qquad \sum_r w_k x_k + P\lambda = \text{totals}
$$

$F(u)$ is $1 + u$ for the linear distance and $e^u$ for raking; logit bends between the bounds, and truncated stops
at them (Deville and Särndal 1992; Lundström and Särndal 2001, chapter 6). $\hat\theta$ is 1 without a response
model, and the penalty $P$ is 0 except for ridge terms. Bounds on the weights and trimming cut $F$ off.
For one weight per household, $x$ is the mean of its responding members (Lemaître and Dufour 1987). Frame
imperfections follow Lundström and Särndal's chapter 11.

Each population total is tested against the sample's own estimate of it. Where nonrespondents lack the variable, their
mean may differ from the respondents' by one standard deviation before the gap counts.

Every total is checked afterwards. If no weights exist, linear programming finds the nearest totals that the bounds
allow, and the least widening of the bounds that meets them all.
"""


def body(work: Workspace) -> None:
    analysis = work.analysis()
    analysis.sample  # noqa: B018 - nothing here can be chosen until the sample is sound
    top = st.container()
    with st.container(border=True):
        options.distance_and_bounds(work)
    show.fold(work, "Model and presets", "account_tree", _model)
    results = st.container()
    show.fold(work, "Extreme weights: limits, trimming, ridge", "content_cut", options.extreme_weights)
    show.fold(work, "Households and the factor c", "group", options.household_and_factor)
    show.fold(work, "Response model before calibration", "percent", options.response_model)
    show.fold(work, "Frame imperfections", "crop_free", options.frame_imperfections)
    show.method(METHOD)
    try:
        with top, st.spinner("Calibrating…"):
            weighting = judged_weighting(analysis)
    except InputError as error:
        with top:
            _refusal(work, error)
        if isinstance(error, OutOfBounds) and error.conflict is not None:
            with results:
                show.table(error.conflict, "totals_in_conflict", CONFLICT_COLUMNS, percent=["gap"], digits=5)
        return
    with top:
        show.headline(_sentence(weighting))
        if in_force := _in_force(work.recipe.calibration, weighting, work.analysis().completion.is_multiple):
            st.caption(show.escape(in_force))
    with results:
        show.findings([*total_findings(work.analysis()), *weighting.findings])
        offer_model(work)
        _results(work, weighting)


def _model(work: Workspace) -> None:
    options.preset(work)
    model_picker(work)


def _refusal(work: Workspace, error: InputError) -> None:
    show.refusal(error)
    if isinstance(error, OutOfBounds) and (offer := error.offer) is not None:
        st.button(
            show.escape(offer.label), type="primary", on_click=lambda: work.update("calibration", **offer.changes)
        )


def _sentence(weighting: Weighting) -> str:
    rows, task = weighting.sets.calibrated, weighting.task
    ratios = weighting.ratio[rows]
    spread = f"{number(ratios.min(), decimals=2)} to {number(ratios.max(), decimals=2)} times the design weights"
    if task is None:
        if weighting.response_model is None:
            return "There is no nonresponse to weight for and no model, so the design weights stand."
        return f"The response model alone gives the weights, which are {spread}."
    if any(finding.code == "straight_expansion" for finding in weighting.findings):
        return f"With no model, the {len(ratios):,} respondents are only expanded to the sample, at {spread}."
    exact, soft = int(task.problem.exact.sum()), int((~task.problem.exact).sum())
    met = counted(exact, "total") if soft else "the total" if exact == 1 else f"all {exact:,} totals"
    done = listing([f"meet {met}"] * bool(exact) + [f"approach {counted(soft, 'total')}"] * bool(soft))
    if any(finding.code == "rescaled" for finding in weighting.findings):
        return f"Check the totals: to {done}, the {len(ratios):,} weights had to become {spread}."
    return f"The {len(ratios):,} weights {done}, at {spread}."


def _in_force(spec: CalibrationSpec, weighting: Weighting, multiple: bool) -> str:
    """What the folds hide."""
    used = [name for key, name in OPTION_NAMES.items() if getattr(spec, key) is not None]
    used += [f"the preset {spec.preset.name}"] if spec.preset else []
    used += ["direct estimation"] if spec.coverage == "direct" else []
    levels = ((spec.model, "population"), (spec.sample_model, "sample"))
    models = [f"{model[:200]} at the {level} level" for model, level in levels if model]
    sentences = [f"The model is {', and '.join(models)}."] if models else []
    sentences += [f"With {listing(used, len(used))}."] if used else []
    if outside := int(weighting.sample.response.out_of_scope[weighting.sets.calibrated].sum()):
        sentences += [f"The weights include {counted(outside, 'unit')} of overcoverage, left out of the estimates."]
    sentences += ["Under multiple imputation, this is the first completed data set."] if multiple else []
    return " ".join(sentences)


def _results(work: Workspace, weighting: Weighting) -> None:
    model = weighting.response_model
    labels = ["Totals"] * (weighting.task is not None) + ["Propensities"] * (model is not None)
    tabs: Sequence[Any] = show.tabs("calibration", labels) if labels[1:] else [st.container() for _ in labels]
    for label, tab in zip(labels, tabs, strict=True):
        if labels[1:] and not tab.open:
            continue
        with tab:
            if model is not None and label == "Propensities":
                groups = model.table()
                show.chart(response_model_figure(groups), "response_model")
                if len(groups) > MAX_GROUPS:
                    st.caption(f"The chart shows the {MAX_GROUPS} groups that respond least.")
                show.table(groups, "response_model", GROUP_COLUMNS, percent=["response_rate", "propensity"])
            else:
                table = totals(work.analysis())
                show.chart(totals_figure(table), "calibration_totals")
                if len(table) > MAX_TOTALS:
                    st.caption(f"The chart shows each term's largest gaps; the table has all {len(table):,} totals.")
                show.table(table, "calibration_totals", TOTAL_COLUMNS, percent=["gap_before", "gap_after"], digits=3)


page("calibration", body)
