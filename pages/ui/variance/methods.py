"""The choice of variance method and its options, the two methods side by side, and the upgrade of an old recipe."""

from functools import partial

import pandas as pd
import streamlit as st

from calimp_core.analysis.side_by_side import before_and_after_upgrade, published_and_adjusted, upgraded, with_method
from calimp_core.recipe.estimate import EstimateSpec, VarianceMethodName
from calimp_core.recipe.recipe import NEWEST_VERSION
from calimp_core.report.estimates import capital, subject_of
from calimp_core.report.figures.variance import domain_names, side_by_side_figure
from calimp_core.report.side_by_side import methods_sentence, upgrade_sentence
from pages.ui import bound, show
from pages.ui.columns import as_per_cent
from pages.ui.state import Workspace

METHODS = {"adjusted": "Adjusted", "published": "Published"}
INTERVALS = {"auto": "Automatic", "normal": "Normal", "t": "t, with the design's degrees of freedom"}
_FIGURES = {"se": "SE", "ci_low": "Lower", "ci_high": "Upper"}


def choose_method(work: Workspace) -> None:
    def change(method: VarianceMethodName) -> None:
        work.recipe = with_method(work.recipe, method)

    explanation = (
        "The adjusted method allows for small samples, clusters and skewness, so that its intervals cover. The "
        "published formulas, with normal intervals, agree with the papers and with R survey. A choice here resets the "
        "interval and the corrections under “Intervals and small samples”."
    )
    method = bound.Binding("variance.method", work.analysis().defaults.variance.method, change)
    bound.radio("Variance method", method, METHODS, help=explanation)


def options(work: Workspace) -> None:
    """Each control shows what is in force, whether the recipe sets it or its version does."""
    analysis = work.analysis()
    in_force, is_multiple = analysis.defaults.variance, analysis.completion.is_multiple

    def key(name: str) -> bound.Binding:
        return bound.Binding(f"variance.{name}", getattr(in_force, name), partial(work.set, f"variance.{name}"))

    with st.container(horizontal=True):
        bound.number("Confidence level", "variance.level", min_value=0.5, max_value=0.999, step=0.01)
        explanation = (
            "Automatic is Korn and Graubard's interval for proportions, and else t, which the adjusted method corrects "
            "for unequal sizes and skewness."
        )
        # Rubin's rules always give t.
        interval = bound.Binding("variance.interval", analysis.completion.options.interval, key("interval").store)
        offered = {name: label for name, label in INTERVALS.items() if name != "normal" or not is_multiple}
        bound.select("Interval", interval, offered, help=explanation)
        explanation = "Divides each residual by √(1 − leverage). It helps when the model is large beside the sample."
        bound.checkbox("Adjust residuals for leverage", key("leverage"), help=explanation)
        explanation = "A steadier sampling variance than Lundström and Särndal's (6.4.6), above all with clusters."
        bound.checkbox("Use the whole sample for sample-level terms", key("whole_sample"), help=explanation)
        # An option that was set stays in sight where it does not apply, so that it can be turned off.
        is_single = bool(work.recipe.imputation) and not is_multiple
        if is_single or work.recipe.variance.include_model_bias:
            explanation = "Bases the intervals on the variance plus the square of the imputation's model bias."
            bound.checkbox("Include the model bias", "variance.include_model_bias", help=explanation)
        if is_single or work.recipe.variance.robust:
            explanation = (
                "Rests on the observed residuals in place of the imputation model, so it allows for unequal spread, a "
                "mix of methods, and correlation within clusters."
            )
            bound.checkbox("Robust imputation variance", key("robust"), help=explanation)


def both_methods(work: Workspace, spec: EstimateSpec, name: str) -> None:
    with st.spinner("Estimating by both methods…"):
        table = published_and_adjusted(work.analysis(), spec)
    rows = table[table["name"] == name]
    show.headline(methods_sentence(rows.iloc[0]))
    show.chart(side_by_side_figure(rows, work.recipe.variance.level, "Published", "Adjusted"), "both_methods")
    _table(rows, table, "published_and_adjusted", {"estimate_after": "Estimate"}, ("published", "adjusted"))


def offer_upgrade(work: Workspace) -> None:
    if work.recipe.version < NEWEST_VERSION:
        show.fold(
            work, "This work has the defaults of an earlier version. See what an upgrade changes", "upgrade", _upgrade
        )


def _upgrade(work: Workspace) -> None:
    def apply() -> None:
        work.recipe = upgraded(work.recipe)

    st.markdown(
        "It gives the numbers that it always gave, and may stay so. The upgrade keeps every choice that was made and "
        "changes the defaults. Above all, the variance method becomes the adjusted one, whose intervals cover better."
    )
    if work.recipe.estimate:
        with show.refusals():
            with st.spinner("Estimating before and after…"):
                table = before_and_after_upgrade(work.analysis())
            show.headline(upgrade_sentence(table))
            table = table.assign(subject=[capital(subject_of(row)) for _, row in table.iterrows()])
            leading = {"subject": "Of", "domain": "Domain"}
            leading |= {"estimate_before": "Estimate before", "estimate_after": "Estimate after"}
            _table(table, table, "upgrade", leading, ("before", "after"))
    st.button(f"Upgrade to version {NEWEST_VERSION}", on_click=apply, type="primary")


def _table(rows: pd.DataFrame, every: pd.DataFrame, name: str, leading: dict[str, str], words: tuple[str, str]) -> None:
    """`words` name the two sides, and the download has `every` row."""
    sides = dict(zip(("before", "after"), words, strict=True))
    figures = {f"{key}_{side}": f"{label} {word}" for key, label in _FIGURES.items() for side, word in sides.items()}
    labels = (leading if "domain" in leading else {"domain": "Domain"} | leading) | figures
    in_its_unit = [key for key in labels if key.endswith(("_before", "_after"))]
    # The decimals follow from the column "se".
    shown = rows.assign(domain=domain_names(rows), se=rows["se_after"])
    labels |= {"length_ratio": "Length ratio"}
    show.table(shown, name, labels, as_per_cent(rows, in_its_unit), 3, in_its_unit, whole=every)
