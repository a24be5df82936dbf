"""The editor of the recipe's estimates."""

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from calimp_core.errors import figure
from calimp_core.estimation.statistics import statistics
from calimp_core.estimation.statistics.statistic import COMMON_KEYS
from calimp_core.recipe.estimate import EstimateSpec, StatisticName
from pages.ui import bound
from pages.ui.conditions import pick_condition
from pages.ui.estimates import STATISTICS, estimate_names
from pages.ui.state import Workspace
from pages.ui.variables import data_columns, numeric_columns, study_columns

_CHOSEN, _MOST_CATEGORIES = "estimate", 500


def choose_estimate(work: Workspace) -> int | None:
    """A picker among the recipe's estimates, with buttons to add and remove; the chosen one's index."""
    specs = work.recipe.estimate
    names = estimate_names(specs)
    row = st.container(horizontal=True, vertical_alignment="bottom")
    with row:
        chosen = bound.kept(_CHOSEN, 0, list(names))
        index = bound.select("Estimate", chosen, names, label_visibility="collapsed") if specs else None
        st.button(
            "Add estimate", icon=":material/add:", on_click=_add, args=(work,), type="secondary" if specs else "primary"
        )
        if index is not None:
            bound.remove_button("Remove", "estimate", index)
    return index


def _add(work: Workspace) -> None:
    specs = work.recipe.estimate
    analysis = work.analysis()
    variable = specs[-1].variable if specs else next(iter(study_columns(analysis)), None)
    statistic: StatisticName = "total" if variable else "count"
    if analysis.recipe.sample.is_unweighted:  # A poll asks for shares and means, and often can give no totals.
        variable = variable or next(iter(data_columns(analysis)), None)
        statistic = "mean" if variable else statistic
    if variable and analysis.table.find(variable) and analysis.sample.is_categorical(variable):
        statistic = "proportion"
    work.extras[_CHOSEN] = len(specs)
    work.append("estimate", EstimateSpec(statistic=statistic, variable=variable))


def edit_estimate(work: Workspace, index: int) -> DeltaGenerator:
    """Gives the row of options, to which the page may add."""
    analysis, path, spec = work.analysis(), f"estimate.{index}", work.recipe.estimate[index]
    columns, numeric, keys = data_columns(analysis), numeric_columns(analysis), statistics()[spec.statistic].own_keys()

    def change_statistic(statistic: str) -> None:
        defaults = {"probability": 0.25, "expression": f"total(`{spec.variable}`) / count()" if spec.variable else None}
        values = {key: getattr(spec, key) or defaults.get(key) for key in statistics()[statistic].own_keys()}
        values |= {"using": spec.using} if "using" in values else {}
        common = {key: value for key, value in spec if key in COMMON_KEYS & spec.model_fields_set}
        work.set(path, EstimateSpec.model_validate(common | values | {"statistic": statistic}))

    def change_variable(variable: str | None) -> None:
        work.update(path, variable=variable, category=None)

    def change_domains(by: tuple[str, ...]) -> None:
        work.update(path, by=by, **({"compare": False} if spec.compare and not by else {}))

    def choose_category() -> None:
        if "category" in keys and spec.variable and analysis.table.find(spec.variable):
            labels = analysis.table.categories(spec.variable).labels[:_MOST_CATEGORIES]
            bound.select("Category", f"{path}.category", labels, "Last" if "using" in keys else "Each")

    # While each category is estimated, the choice of one only is folded away.
    is_one_category = spec.category is not None or "using" in keys
    with st.container(horizontal=True, vertical_alignment="bottom"):
        statistic = bound.Binding(f"{path}.statistic", spec.statistic, change_statistic)
        bound.select("Statistic", statistic, STATISTICS, width=180)
        if "variable" in keys:
            variable = bound.Binding(f"{path}.variable", spec.variable, change_variable)
            everyone = None if "variable" in statistics()[spec.statistic].required else "All units"
            bound.select("Variable", variable, columns if "category" in keys else numeric, everyone)
        if "denominator" in keys:
            bound.select("Denominator", f"{path}.denominator", numeric)
        if is_one_category:
            choose_category()
        if "line" in keys:
            explanation = "As a share of the whole population's median."
            limits = {"min_value": 0.05, "max_value": 2.0, "step": 0.1}
            bound.number("Poverty line", f"{path}.line", optional=True, placeholder="0.6", help=explanation, **limits)
        if "probability" in keys:
            bound.number("Probability", f"{path}.probability", min_value=0.001, max_value=0.999, step=0.05)
        domains = bound.Binding(f"{path}.by", spec.by, change_domains)
        bound.multiselect("Domains", domains, columns, placeholder="Whole population only")
    if "using" in keys:
        bound.multiselect("Predictors", f"{path}.using", [name for name in columns if name != spec.variable])
    if "expression" in keys:
        explanation = 'For example: total(y, sex = "male") / count(sex = "male") - mean(y, sex = "female")'
        bound.text("Expression", f"{path}.expression", optional=True, help=explanation, placeholder=explanation)
    options = st.container(horizontal=True, vertical_alignment="center")
    with options:
        pick_condition("Among", f"{path}.where", analysis.table, columns, "all units")
        if spec.gaps == "exclude":
            answered = bound.Binding(
                f"{path}.gaps", True, lambda on: work.set(f"{path}.gaps", "exclude" if on else "refuse")
            )
            bound.checkbox(
                "Only those who answered", answered, help="Leaves out those who lack a value, imputed or not."
            )
        if spec.outliers or statistics()[spec.statistic].follows_outliers:
            robust = bound.Binding(
                f"{path}.outliers",
                spec.outliers,
                lambda on: work.set(f"{path}.outliers", "conditional_bias" if on else None),
            )
            explanation = (
                "The conditional-bias estimate: less error where one unit dominates, at the price of some bias."
            )
            bound.checkbox("Adjust for outliers", robust, help=explanation)
        if spec.by or spec.compare:
            explanation = "Estimates the difference between each pair of domains, allowing for their covariance."
            bound.checkbox("Compare the domains", f"{path}.compare", help=explanation)
        in_force = "" if spec.compensation is None else f": {figure(spec.compensation)} for undercoverage"
        with st.popover(f"More{in_force}", icon=":material/tune:", key="estimate_more"):
            bound.text("Name", f"{path}.name", optional=True, placeholder="The variable's")
            if not is_one_category:
                choose_category()
            if "compensation" in keys:
                explanation = "Added to the whole population's total, for units that the frame lacks. Taken as exact."
                bound.number("Undercoverage term", f"{path}.compensation", True, placeholder="None", help=explanation)
    return options
