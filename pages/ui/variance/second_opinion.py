"""The Variance page's tab with replicate standard errors."""

import math

import pandas as pd
import streamlit as st

from calimp_core.analysis import replicates
from calimp_core.estimation.reimputation import method_name
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.report.estimates import subject
from calimp_core.report.figures.replicates import second_opinion_figure
from calimp_core.report.figures.variance import domain_names
from calimp_core.report.numbers import number, percent
from pages.ui import show
from pages.ui.replicates import METHOD, edit_replicates
from pages.ui.state import Workspace


def second_opinion(work: Workspace, spec: EstimateSpec, name: str) -> None:
    """The Variance page's tab with replicate standard errors, for one estimate and the output name shown."""
    top = st.container()
    invitation = "Replicates check the analytic standard errors by another route: they repeat the whole estimation."
    if edit_replicates(work, invitation, "Compute replicates", export=False):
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
    show.headline(_sentence(rows.iloc[0], replication.name, honest, spec.where))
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


def _sentence(row: pd.Series, replication: str, honest: str, where: str | None) -> str:
    about = subject(row["name"], row["statistic"], where)
    if math.isnan(row["ratio"]):
        return f"The {replication} gives no standard error to compare with that of the {about}."
    imputed = not math.isnan(row["se_reimputed"])
    se, how = (row["se_reimputed"], f" with {honest}") if imputed else (row["se_replicate"], "")
    return (
        f"The {replication}{how} gives the {about} a standard error of {number(se, 3)}, "
        f"which is {percent(row['ratio'])} of the analytic {number(row['se'], 3)}."
    )
