"""The views by which one variable's imputation is judged."""

import streamlit as st

from calimp_core.analysis.imputation import compare_strategies, cross_validated
from calimp_core.diagnostics import imputation as diagnostics
from calimp_core.imputation.proposal import describe_method
from calimp_core.report.figures import imputation as figures
from calimp_core.report.figures.variance import domain_names
from pages.ui import bound, show
from pages.ui.columns import IN_ITS_UNIT
from pages.ui.estimates import estimate_names
from pages.ui.state import Workspace
from pages.ui.variables import known_truth

_STRATEGY_COLUMNS = {
    "domain": "Domain",
    "strategy": "Strategy",
    "estimate": "Estimate",
    "true_value": "True value",
    "se": "Standard error",
    "ci_low": "Lower limit",
    "ci_high": "Upper limit",
}


def distribution(work: Workspace, index: int) -> None:
    analysis = work.analysis()
    name = analysis.table.resolve(work.recipe.imputation[index].variable)
    classes = work.cache.call(diagnostics.distributions, analysis.sample, analysis.completed, name)
    show.chart(figures.distribution_figure(classes, name), "distribution")
    st.caption(
        "The two may rightly differ: units that lack the item need not resemble those that gave it. "
        "A mean, ratio or regression also narrows the spread, unless random residuals are added under Options."
    )
    counts = diagnostics.method_counts(analysis.completed.variables[name])
    counts["description"] = [describe_method(method) for method in work.recipe.imputation[index].methods]
    labels = {"step": "Step", "description": "Method", "filled": "Values filled", "share": "Share of all values"}
    show.table(counts, "imputation_methods", labels, ["share"])


def residuals(work: Workspace, index: int) -> None:
    analysis = work.analysis()
    name = analysis.table.resolve(work.recipe.imputation[index].variable)
    if analysis.completed.variables[name].model is None:
        st.info("A categorical variable has no residuals. Cross-validation shows how often a method is right.")
        return
    points = work.cache.call(diagnostics.residual_points, analysis.completed, name)
    show.chart(figures.residual_figure(points, name), "residuals")
    st.caption(
        "The variance formula assumes that the residuals form an even band around zero. If they bend or "
        "fan out, open the method's Options and choose the smoother as its model for the variance."
    )


def cross_validation(work: Workspace, index: int) -> None:
    analysis, spec = work.analysis(), work.recipe.imputation[index]
    with show.progress() as progress:
        errors = cross_validated(analysis, spec, progress)
    title = "Share misclassified" if analysis.sample.is_categorical(spec.variable) else "Root mean squared error"
    show.chart(figures.validation_figure(errors, title), "cross_validation")
    st.caption(
        "Each method predicts observed values that were held out. A shorter bar is better, and the "
        "methods in use are green."
    )
    labels = {"method": "Method", "error": title, "mean_error": "Mean error", "reach": "Units reached"}
    show.table(errors, "imputation_cross_validation", labels, ["reach"], one_unit=["error", "mean_error"])
    bound.checkbox("Include this table in the results", f"imputation.{index}.cross_validate")


def donors(work: Workspace, index: int) -> None:
    analysis = work.analysis()
    name = analysis.table.resolve(work.recipe.imputation[index].variable)
    uses = diagnostics.donor_use(analysis.completed.variables[name])
    if uses.empty:
        st.info("No value of this variable comes from a donor. Nearest neighbour and hot deck use donors.")
        return
    show.chart(figures.donor_figure(uses), "donors")
    show.table(uses, "donor_use", {"times_used": "Times used", "donors": "Donors"})


def strategies(work: Workspace, index: int) -> None:
    specs, variable = work.recipe.estimate, work.recipe.imputation[index].variable
    if not specs:
        st.info("Add an estimate first, to see it under reweighting and under imputation.")
        show.link("variance")
        return
    names = estimate_names(specs)
    likeliest = next((place for place, spec in enumerate(specs) if spec.variable == variable), 0)
    spec = specs[bound.select("Estimate compared", bound.kept(f"compared:{variable}", likeliest, list(names)), names)]
    with st.spinner("Estimating…"):
        rows = compare_strategies(work.analysis(), spec)
    refused, rows = rows[rows["note"] != ""], rows[rows["note"] == ""]
    if truth := known_truth(work, spec):
        rows = rows.assign(true_value=[truth.get(key) for key in zip(rows["name"], rows["domain"], strict=True)])
    if len(rows):
        whole = rows[(rows["domain"] == "") & (rows["name"] == rows["name"].iloc[0])]
        show.chart(figures.strategy_figure(whole, work.recipe.variance.level), "strategies")
        columns = ({"name": "Name"} if rows["name"].nunique() > 1 else {}) | _STRATEGY_COLUMNS
        ordered = rows.sort_values(["name", "domain"], kind="stable")
        show.table(ordered.assign(domain=domain_names(ordered)), "strategies", columns, row_unit=IN_ITS_UNIT)
    for strategy, note in zip(refused["strategy"], refused["note"], strict=True):
        st.info(show.message(f'"{strategy}" cannot be carried out. {note}'))
    bound.checkbox("Include this comparison in the results", "treatment.compare")
