"""Replicate weights on the Export page, and replicate standard errors on the Variance page."""

import math

import pandas as pd
import streamlit as st

from calimp_core.analysis import replicates
from calimp_core.errors import counted
from calimp_core.estimation.reimputation import method_name
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.replicates import ReplicatesSpec
from calimp_core.report.estimates import subject
from calimp_core.report.figures.replicates import second_opinion_figure
from calimp_core.report.figures.variance import domain_names
from calimp_core.report.numbers import number, percent
from calimp_core.report.result import result_files, zipped
from pages.ui import bound, show
from pages.ui.downloads import download
from pages.ui.state import Workspace

METHODS = {"bootstrap": "Rao-Wu bootstrap", "jackknife": "Jackknife"}
METHOD = r"""
Each replicate changes the design weights as a new sample would, and is then calibrated as the full sample was. The
jackknife leaves out one first-stage unit or one random group; the bootstrap draws $n_h - 1$ of a stratum's units with
replacement, unit $i$ $m_i$ times (Rao and Wu 1988):

$$d_i^{(r)} = d_i \left(1 - \lambda_h + \lambda_h \frac{n_h}{n_h - 1} m_i\right), \quad \lambda_h = \sqrt{1 - f_h}
\qquad V = \sum_r \text{scale}_r\,(\hat\theta_r - \hat\theta)^2$$

To allow for single imputation, the bootstrap imputes each replicate anew (Shao and Sitter 1996), and the jackknife
moves each imputed value as its expectation moves (Rao and Shao 1992). With $R$ bootstrap replicates, a standard error
is uncertain by about $1/\sqrt{2R}$ of itself: 3% for 500.
"""


def _choices(work: Workspace, invitation: str, button: str, export: bool) -> bool:
    """The replicates' options; whether the recipe has any."""
    if work.recipe.replicates is None:
        st.markdown(invitation)
        st.button(button, type="primary", on_click=work.set, args=("replicates", ReplicatesSpec(export=export)))
        return False
    with st.container(border=True, horizontal=True, vertical_alignment="bottom"):
        bound.select("Replicates", "replicates.method", METHODS)
        explanation = "500 for the bootstrap. The jackknife takes one for each unit, or 500 groups above 1,000 units."
        limits = {"min_value": 2, "max_value": 100_000, "step": 100}
        bound.number("Number", "replicates.count", optional=True, placeholder="Automatic", help=explanation, **limits)
        explanation = "The result is the same for any number."
        limits = {"min_value": 1, "max_value": 256, "step": 1}
        bound.number(
            "Workers", "replicates.workers", optional=True, placeholder="Automatic", help=explanation, **limits
        )
        if not export and work.recipe.imputation and work.recipe.multiple_imputation is None:
            bound.checkbox("Impute anew", "replicates.reimpute")
        st.button("Use no replicates", icon=":material/close:", on_click=work.set, args=("replicates", None))
    return True


def replicates_section(work: Workspace) -> None:
    """The Export page's tab for replicate weights."""
    top = st.container()
    invitation = (
        "With replicate weights, an analyst gets standard errors that allow for the design and the calibration."
    )
    if _choices(work, invitation, "Make replicate weights", export=True):
        bound.checkbox("Include them in the full download and in `calimp run`", "replicates.export")
        with show.refusals():
            _downloads(work, top)
    show.method(METHOD)


def _downloads(work: Workspace, top: st.delta_generator.DeltaGenerator) -> None:
    analysis = work.analysis()
    with show.progress() as progress:
        made = replicates.calibrated_replicates(analysis, progress)
    calibrated = "" if made.weighting.vector is None else ", each calibrated anew"
    with top:
        show.headline(
            f"{counted(len(made.numbers), 'replicate')} of the {made.replication.name} are ready{calibrated}."
        )
    show.findings(replicates.export_findings(analysis, made))
    download(
        "Download weights, data and note",
        "replicate_weights.zip",
        lambda: zipped(result_files(analysis, replicates.exported(analysis, made))),
        primary=True,
    )
    st.caption("These hold unit records, and are as confidential as the sample.")
    st.code(replicates.note(analysis, made), language=None)
    if made.failures:
        labels = {"replicate": "Replicate", "reason": "Why it cannot be calibrated"}
        show.table(replicates.failures_table(made), "replicate_failures", labels)


def second_opinion(work: Workspace, spec: EstimateSpec, name: str) -> None:
    """The Variance page's tab with replicate standard errors, for one estimate and the output name shown."""
    top = st.container()
    invitation = "Replicates check the analytic standard errors by another route: they repeat the whole estimation."
    if _choices(work, invitation, "Compute replicates", export=False):
        with top, show.refusals():
            _comparison(work, spec, name)
    with st.expander("How replicates are computed", icon=":material/function:"):
        st.markdown(METHOD)


def _comparison(work: Workspace, spec: EstimateSpec, name: str) -> None:
    analysis = work.analysis()
    with show.progress() as progress:
        table, findings = replicates.second_opinion(analysis, [spec], progress)
    replication = replicates.replication(analysis)
    honest = "Rubin's rules" if work.recipe.multiple_imputation else method_name(replication)
    rows = table[table["name"] == name]
    show.headline(_sentence(rows.iloc[0], replication.name, honest))
    if replication.chance and not math.isnan(rows["ratio"].iloc[0]):
        margin = f"{2 * replication.chance:.0%}"
        st.markdown(f"With {replication.count:,} replicates, chance alone moves that by up to about {margin}.")
    show.findings(findings)
    show.chart(second_opinion_figure(rows, honest), "second_opinion")
    if rows["se_reimputed"].notna().any():
        st.caption(f"The weights alone take imputed values as observed. With {honest}, the imputation counts too.")
    labels = {"name": "Name", "domain": "Domain", "estimate": "Estimate", "se": "Analytic SE"}
    labels |= {"se_replicate": "SE from the weights"}
    labels |= {"se_reimputed": f"SE by {honest}"} if table["se_reimputed"].notna().any() else {}
    shown = table.assign(domain=domain_names(table))
    in_its_unit = ["estimate", "se", "se_replicate", "se_reimputed"]
    show.table(
        shown, "replicate_estimates", labels | {"ratio": "Replicate / analytic"}, ["ratio"], row_unit=in_its_unit
    )


def _sentence(row: pd.Series, replication: str, honest: str) -> str:
    about = subject(row["name"], row["statistic"])
    if math.isnan(row["ratio"]):
        return f"The {replication} gives no standard error to compare with that of the {about}."
    imputed = not math.isnan(row["se_reimputed"])
    se, how = (row["se_reimputed"], f" with {honest}") if imputed else (row["se_replicate"], "")
    return (
        f"The {replication}{how} gives the {about} a standard error of {number(se, 3)}, "
        f"which is {percent(row['ratio'])} of the analytic {number(row['se'], 3)}."
    )
