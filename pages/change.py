"""Change: this wave against the one before."""

import pandas as pd
import streamlit as st

from calimp_core.analysis.change import Waves
from calimp_core.analysis.fit import misfits
from calimp_core.analysis.waves import TOPICS, carried_over, units_behind, waves_of, what_differs
from calimp_core.errors import counted
from calimp_core.estimation.results import Estimates
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.report.figures.variance import PARTS, domain_names, split_figure
from calimp_core.report.figures.waves import change_figure
from calimp_core.report.waves import change_sentence, overlap_sentence
from pages.ui import bound, show
from pages.ui.change.opening import last_refusal, ways_in
from pages.ui.judging import choose_domain, choose_result
from pages.ui.navigation import page
from pages.ui.state import Workspace
from pages.ui.steps import page_title

COLUMNS = {
    "domain": "Domain",
    "before": "Before",
    "now": "Now",
    "estimate": "Change",
    "se": "Standard error",
    "ci_low": "Lower limit",
    "ci_high": "Upper limit",
    "relative_change": "Relative change",
    "relative_se": "Its standard error",
    "correlation": "Correlation",
}
SHARES = ("relative_change", "relative_se")
IN_ITS_UNIT = ("before", "now", "estimate", "se", "ci_low", "ci_high")
UNIT_COLUMNS = {
    "identifier": "Unit",
    "contribution": "Part of the change",
    "state_before": "Before",
    "value_before": "Value before",
    "weight_before": "Weight before",
    "state_now": "Now",
    "value_now": "Value now",
    "weight_now": "Weight now",
}
METHOD = r"""
Each wave is estimated under its own design, weights and imputation, and keeps its own variance:

$$V(\hat\theta_2 - \hat\theta_1) = V_1 + V_2 - 2\rho\sqrt{V_1 V_2}$$

The correlation $\rho$ comes from the first-stage units that are in both samples (Berger and Priam 2016), matched by
identifier, or by the cluster's label. Where the same units tend to refuse or to skip an item, those errors are
correlated too, and that is allowed for. The relative change is linearised.
A change in nonresponse bias is not included.
"""


def body(work: Workspace) -> None:
    last_refusal()
    if work.recipe.previous is None:
        st.markdown("Compare every estimate with the wave before, allowing for the units that are in both samples.")
        ways_in(work)
        return
    with show.refusals():
        _compare(work)
    show.fold(work, "The waves", "swap_horiz", _waves)
    show.method(METHOD)


def _waves(work: Workspace) -> None:
    assert work.recipe.previous is not None
    st.markdown(
        show.escape(f"This wave is {work.recipe.sample.file}, and the one before {work.recipe.previous.recipe}.")
    )
    bound.checkbox("The samples were drawn independently", "previous.independent")
    ways_in(work)


def _compare(work: Workspace) -> None:
    top, waves = st.container(), waves_of(work.analysis())
    if unfit := misfits(work.analysis()):
        items = [f"- **{page_title(finding.step)}**: {show.message(finding)}" for finding in unfit]
        opening = f"The choices do not fit this wave's files in {counted(len(unfit), 'place')}:"
        st.warning("\n".join([opening, *items]), icon=":material/rule:")
        show.link(unfit[0].step)
        if any(finding.code != "misfit_category" for finding in unfit):
            return
    with st.container(horizontal=True):
        chosen = choose_result(work)
    if chosen is None:
        _differences(waves)
        return
    _, spec, result = chosen
    with top, show.refusals(), st.spinner("Estimating the change…"):
        whole = _rows(waves, spec, result).iloc[0]
        show.headline(change_sentence(whole))
        st.markdown(show.escape(overlap_sentence(whole, work.recipe.variance.level)))
        show.findings([*waves.findings(), *carried_over(waves)])
    parts = {
        "Change": lambda _: _change(_rows(waves, spec, result), work.recipe.variance.level),
        "Variance split": lambda _: _split(_rows(waves, spec, result)),
        "What differs": lambda _: _differences(waves),
        "Units behind it": lambda _: _units(waves, spec, result),
        "All estimates": lambda _: _table(
            waves.changes(), "changes", {"name": "Name", "statistic": "Statistic"} | COLUMNS
        ),
    }
    show.parts_in_tabs("change", parts, work)


def _rows(waves: Waves, spec: EstimateSpec, result: Estimates) -> pd.DataFrame:
    return next(each for each in waves.changed(spec) if each.estimates.name == result.name).to_frame()


def _table(rows: pd.DataFrame, name: str, labels: dict[str, str]) -> None:
    if len(rows):
        show.table(rows.assign(domain=domain_names(rows)), name, labels, SHARES, row_unit=IN_ITS_UNIT, whole=rows)


def _change(rows: pd.DataFrame, level: float) -> None:
    # The changes of totals in small and large domains can be read on one axis only as shares.
    relative = rows["relative_change"].notna().equals(rows["estimate"].notna()) and rows["before"].abs().max() > 1
    show.chart(change_figure(rows, level, relative), "change")
    _table(rows, "change", COLUMNS)


def _split(rows: pd.DataFrame) -> None:
    if rows["var_sampling"].notna().any():
        show.chart(split_figure(rows), "change_split")
    labels = {key: COLUMNS[key] for key in ("domain", "se")} | {"se_independent": "If independent"}
    _table(rows, "change_split", labels | {key: label for key, (label, _) in PARTS.items() if rows[key].any()})


def _differences(waves: Waves) -> None:
    table = what_differs(waves)
    if (only := table[table["note"] != ""]).size:
        st.markdown(f"Only one wave has {counted(len(only), 'of these items', 'of these items')}. They come first.")
    topics = [topic for topic in TOPICS if topic in {*table["topic"]}]
    topic = bound.select("Topic", bound.kept("wave_topic", None, topics), topics, "All", width=250)
    rows = table[(table["topic"] == topic) | (topic is None)].sort_values("note", ascending=False, kind="stable")
    labels = {"topic": "Topic", "item": "Item", "before": "Before", "now": "Now", "relative_change": "Relative change"}
    labels |= {"note": "Note"} if len(only) else {}
    show.table(rows, "wave_differences", labels, SHARES, row_unit=("before", "now"), whole=table)
    st.caption("A category's figure is its number of sampled units.")


def _units(waves: Waves, spec: EstimateSpec, result: Estimates) -> None:
    show.table(units_behind(waves, spec, result.name, choose_domain(result)), "change_units", UNIT_COLUMNS, digits=3)
    st.caption("A unit's part is the change in its weighted value; for a mean or a ratio, in its weighted deviation.")
    show.link("weights", "Treat an influential unit")


page("change", body)
