"""Weights: are any extreme, whose are they, and at what cost?"""

import pandas as pd
import streamlit as st

from calimp_core.analysis import weights
from calimp_core.analysis.diagnostics import small_cells
from calimp_core.analysis.judged import about_judging, judged_weighting
from calimp_core.errors import InputError, counted, listing
from calimp_core.report.figures import weights as figures
from calimp_core.report.figures.calibration import MAX_TOTALS, totals_figure
from calimp_core.report.numbers import number, percent
from calimp_core.report.weights_and_bias import weights_sentence
from pages.ui import bound, show
from pages.ui.judging import choice, choose_domain, choose_result, offer_tables
from pages.ui.navigation import page
from pages.ui.state import Workspace
from pages.ui.variables import data_columns
from pages.ui.weights.alternatives import compare_alternatives, manage_alternatives
from pages.ui.weights.outliers import suspects, treat_a_unit

SUMMARY_LABELS = {
    "units": "Units",
    "min": "Smallest",
    "p1": "1%",
    "median": "Median",
    "p99": "99%",
    "max": "Largest",
    "cv": "CV",
    "design_effect": "Design effect",
    "effective_size": "Effective size",
}
QUANTILES = ("min", "p1", "median", "p99", "max")
UNIT_LABELS = {
    "row": "Row",
    "identifier": "Unit",
    "extreme": "Kind",
    "value": "Value",
    "influence": "Influence",
    "influence_in_se": "In standard errors",
    "design_weight": "Design weight d",
    "ratio": "Ratio v",
    "weight": "Final weight w",
    "note": "Note",
}
TOTAL_LABELS = {
    "total": "Total",
    "level": "Known for",
    "target": "Target",
    "sample": "Whole sample",
    "before": "With design weights",
    "after": "With final weights",
    "gap_before": "Gap before",
    "gap_after": "Gap after",
}
METHOD = r"""
The final weight is $w = d\,v$, with $d$ the design weight. $v_s$ takes the respondents to the whole sample and stands
in for the inverse response probability; $g$ takes the whole sample to the population (Lundström and Särndal 2001,
equations 6.3.3, 6.3.7 and 4.3.4). $v$ is close to $g\,v_s$.

$$\text{Kish's design effect} = \frac{n \sum w^2}{(\sum w)^2} = 1 + \text{cv}^2(w) \qquad
\text{effective sample size} = \frac{(\sum w)^2}{\sum w^2}$$

This is the cost of unequal weights for a variable unrelated to them. It leaves out strata, clusters and what
calibration explains, so the standard errors under Variance are the ones to quote.

A unit's influence is the estimate less what it would be had the unit not responded: $w\,e/(1-h)$, with $e$ the residual
of the linearised variable on the auxiliary vector and $h$ the leverage, plus what the unit passes on to imputed values.
That is exact for a total under linear calibration, and an approximation otherwise. Where nonrespondents are imputed,
the unit keeps its weight and its value is replaced by the imputation model's.
"""


def body(work: Workspace) -> None:
    analysis = work.analysis()
    try:
        with st.spinner("Summarising the weights…"):
            show.headline(weights_sentence(weights.summary(analysis)))
            if work.recipe.sample.cluster:
                st.caption("That is the cost of unequal weights alone. The clusters' cost shows under Variance.")
            show.findings([*weights.weight_findings(analysis), *small_cells(analysis), *about_judging(analysis)])
    except InputError as error:
        show.refusal(error)
        if work.recipe.alternative:
            manage_alternatives(work)  # A saved weighting is a way back.
        return
    parts = {
        "Distribution": _distribution,
        "Extreme weights": _extremes,
        "Totals": _totals,
        "Influence": _influence,
        "Suspect values": suspects,
        "Alternatives": compare_alternatives,
    }
    show.parts_in_tabs("weights", parts, work)
    offer_tables(work, "weights")
    show.method(METHOD)


def _distribution(work: Workspace) -> None:
    analysis = work.analysis()
    with st.container(horizontal=True):
        kind = bound.select("Weight", bound.kept("weight_kind", "w"), figures.KINDS)
        groups = [name for name in data_columns(analysis) if analysis.sample.is_categorical(name)]
        by = bound.multiselect("By group", choice(work, "weights", "by"), groups, placeholder="All units together")
    if not by:
        show.chart(figures.histogram_figure(weights.histogram(analysis, kind), kind), "histogram")
        table = weights.summary(analysis)
        named = table.assign(name=table["weight"].map(figures.KINDS))
        show.table(named, "weight_summary", {"name": "Weight"} | SUMMARY_LABELS, digits=3, one_unit=QUANTILES)
        return
    with st.spinner("Summarising the groups…"):
        table = weights.summary(analysis, tuple(by))
    rows = table[table["weight"] == kind]
    show.chart(figures.spread_figure(rows, kind), "spread")
    if len(rows) > figures.MAX_ROWS:
        st.caption(f"The chart shows the {figures.MAX_ROWS} widest of {len(rows):,} groups; the table has all.")
    show.table(rows, "weight_summary", {"group": "Group"} | SUMMARY_LABELS, digits=3)


def _extremes(work: Workspace) -> None:
    top = st.container()
    with st.container(horizontal=True):
        explanation = "Final over design weight is extreme when it is this many times above or below its median."
        ratio, weight = (choice(work, "weights", key) for key in ("extreme_ratio", "extreme_weight"))
        bound.number(
            "Limit on the ratio v = w / d, times its median", ratio, min_value=1.01, step=0.5, help=explanation
        )
        bound.number("Limit on the final weight w, times its stratum's mean", weight, min_value=1.01, step=0.5)
    units = weights.extreme_units(work.analysis())
    if len(units):
        kinds = [f"{kind} ({size:,})" for kind, size in units["extreme"].value_counts(sort=False).items()]
        top.markdown(f"{counted(len(units), 'unit has', 'units have')} an extreme weight: {listing(kinds)}.")
        _unit_table(units, "extreme_weights")
        show.link("calibration", "Bound or trim the weights")
    else:
        top.markdown("No weight is negative, zero or beyond these limits. These are the largest.")
        _unit_table(weights.largest_units(work.analysis()), "largest_weights")


def _totals(work: Workspace) -> None:
    if judged_weighting(work.analysis()).vector is None:
        st.info("There is no calibration, so there are no totals to meet.", icon=":material/info:")
        show.link("calibration")
        return
    table = weights.totals(work.analysis())
    missed, before = int((table["gap_after"] != 0).sum()), percent(table["gap_before"].abs().max(), 1)
    after = f"{missed:,} are missed, by up to {percent(table['gap_after'].abs().max(), 2)}" if missed else "all are met"
    st.markdown(
        f"With design weights the respondents miss the {counted(len(table), 'total')} by up to {before}. "
        f"With the final weights {after}."
    )
    show.chart(totals_figure(table), "totals")
    if len(table) > MAX_TOTALS:
        st.caption("The chart shows each term's largest gaps; the table has all.")
    sums = ["target", "sample", "before", "after"]
    show.table(table, "weight_totals", TOTAL_LABELS, ["gap_before", "gap_after"], row_unit=sums)


def _influence(work: Workspace) -> None:
    with st.container(horizontal=True):
        chosen = choose_result(work)
        if chosen is None:
            return
        index, spec, result = chosen
        domain = choose_domain(result)
        bound.number("Units listed", choice(work, "weights", "influential"), min_value=1, step=5, width=150)
    with st.spinner("Finding the influential units…"):
        units = weights.influential_units(work.analysis(), spec, result.name, domain)
    if units["influence"].abs().max() > 0:
        most, in_se = units["influence"].iloc[0], abs(units["influence_in_se"].iloc[0])
        st.markdown(
            f"Without its most influential unit, the estimate would be about {number(abs(most), 2)} "
            f"{'lower' if most > 0 else 'higher'}" + (f", or {number(in_se, 2)} standard errors." if in_se > 0 else ".")
        )
        with show.refusals():
            treat_a_unit(work, units, index, result.name, domain)
        show.chart(figures.influence_figure(units), "influence")
    else:
        st.markdown("No single unit's response moves this estimate.")
    _unit_table(units if units["note"].any() else units.drop(columns="note"), "influential_units")


def _unit_table(units: pd.DataFrame, name: str) -> None:
    show.table(units, name, {column: UNIT_LABELS.get(column, column) for column in units.columns}, digits=3)


page("weights", body)
