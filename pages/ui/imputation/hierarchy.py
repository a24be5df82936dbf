"""The editor of one variable's hierarchy of imputation methods."""

import math
from collections.abc import Callable

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from calimp_core.imputation.methods import METHODS, switched_method
from calimp_core.recipe.imputation import ImputationSpec, MethodName, MethodSpec
from pages.ui import bound, show
from pages.ui.conditions import pick_condition
from pages.ui.state import Workspace
from pages.ui.variables import data_columns, numeric_columns

METHOD_LABELS: dict[MethodName, str] = {
    "ratio": "Ratio",
    "regression": "Regression",
    "mean": "Mean",
    "nearest_neighbour": "Nearest neighbour",
    "hot_deck": "Random hot deck",
    "auxiliary_value": "Auxiliary value",
    "two_part": "Two-part (many zeros)",
    "greg": "GREG-conformable",
    "expert": "Expert's values",
}
MODELS = {"regression": "Regression", "ratio": "Ratio", "smoother": "Smoother"}


def edit_hierarchy(work: Workspace, index: int, row: DeltaGenerator, propose: Callable[[], None]) -> None:
    """`row` takes the groups that hold for all the methods, and each method gets a row below."""
    path, spec, analysis = f"imputation.{index}", work.recipe.imputation[index], work.analysis()
    others = [name for name in data_columns(analysis) if name != spec.variable]
    is_categorical = bool(analysis.table.find(spec.variable)) and analysis.sample.is_categorical(spec.variable)
    offered = {
        name: label for name, label in METHOD_LABELS.items() if METHODS[name].serves_categories or not is_categorical
    }
    for step in range(len(spec.methods)):
        _edit_step(work, f"{path}.methods", step, offered, others)
    with row:
        bound.multiselect("Within groups of", f"{path}.groups", others, placeholder="The whole sample")
        bound.remove_button("Do not impute", "imputation", index, icon="close")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        last_resort = MethodSpec(method="hot_deck" if is_categorical or spec.together_with else "mean")
        st.button("Add a method", icon=":material/add:", on_click=work.append, args=(f"{path}.methods", last_resort))
        with st.popover("More", icon=":material/tune:"):
            explanation = "Replaces these methods and groups by calimp's proposal."
            st.button("Propose anew", icon=":material/auto_fix_high:", on_click=propose, help=explanation)
            bound.multiselect("Fill from the same donor", f"{path}.together_with", others, placeholder="No other")
            explanation = "The analytic variance is then not valid: use replicates that impute anew."
            bound.checkbox("Use imputed predictors", f"{path}.use_imputed_predictors", help=explanation)
            if not is_categorical:
                _edit_range(work, f"{path}.range")
            explanation = "The column that says how each value was imputed elsewhere. Those values are then kept."
            bound.select("Flag, if it came imputed", _flag(work, path), others, "None", help=explanation)
        explanation = "Such units keep their own value."
        pick_condition("Keep out of fits and donors", f"{path}.exclude", analysis.table, None, "no unit", explanation)
        if spec.flag:
            bound.multiselect(
                "Codes of observed values", f"{path}.observed_codes", _codes(work, spec), placeholder="Blank"
            )
            bound.select("Column of the donors", f"{path}.donor", others, "None")


def _flag(work: Workspace, path: str) -> bound.Binding:
    spec: ImputationSpec = work.get(path)

    def store(flag: str | None) -> None:
        methods = [method.but(code=None) for method in spec.methods]
        work.update(path, flag=flag, observed_codes=(), donor=spec.donor if flag else None, methods=methods)

    return bound.Binding(f"{path}.flag", spec.flag, store)


def _codes(work: Workspace, spec: ImputationSpec) -> tuple[str, ...]:
    table = work.analysis().table
    return table.categories(spec.flag).labels[:100] if spec.flag and table.find(spec.flag) else ()


def _edit_step(work: Workspace, path: str, step: int, offered: dict[MethodName, str], others: list[str]) -> None:
    here = f"{path}.{step}"
    spec: MethodSpec = work.get(here)
    kind = METHODS[spec.method]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        change = bound.Binding(here, spec.method, lambda name: work.set(here, switched_method(spec, name)))
        explanation = "Each gap is filled by the first method whose predictors the unit has."
        bound.select(f"Method {step + 1}", change, offered, width=200, help=explanation)
        if kind.predictors_needed[1] == 1:
            chosen = bound.Binding(
                f"{here}.one", next(iter(spec.using), None), lambda new: work.update(here, using=new or ())
            )
            numeric = [name for name in numeric_columns(work.analysis()) if name in others]
            bound.select("Using", chosen, numeric, None if kind.predictors_needed[0] else "No predictor")
        elif kind.predictors_needed[1]:
            bound.multiselect("Using", f"{here}.using", others, placeholder="Choose predictors")
        else:
            st.space("stretch")
        if (hierarchy := work.get(path.removesuffix(".methods"))).flag:
            bound.select("Its code in the flag", f"{here}.code", _codes(work, hierarchy), spec.method, width=180)
        if kind.options - {"values"}:
            with st.popover("Options", icon=":material/tune:", key=f"options:{here}"):
                _edit_options(work, here, spec, others)
        if len(work.get(path)) > 1:
            up = {"icon": ":material/arrow_upward:", "key": f"up:{here}", "disabled": step == 0}
            st.button("Earlier", on_click=bound.shifting(work.set), args=(path, _moved_up(work.get(path), step)), **up)  # type: ignore[arg-type]
        bound.remove_button("Remove", path, step)
    if spec.method == "expert":
        _edit_typed_values(work, f"{here}.values")


def _moved_up(methods: tuple[MethodSpec, ...], step: int) -> tuple[MethodSpec, ...]:
    return (*methods[: step - 1], methods[step], methods[step - 1], *methods[step + 1 :]) if step else methods


def _edit_options(work: Workspace, path: str, spec: MethodSpec, others: list[str]) -> None:
    options = METHODS[spec.method].options
    if "weighted" in options:
        bound.checkbox("Use the design weights", f"{path}.weighted")
    if "random_residuals" in options:
        explanation = "Keeps the spread of the distribution, at the cost of some variance."
        bound.checkbox("Add random residuals", f"{path}.random_residuals", help=explanation)
    if "factor" in options:
        explanation = "The fit is weighted by this variable to a power, as well as by any design weights."
        factor = bound.Binding(
            f"{path}.factor", spec.factor, lambda new: work.update(path, factor=new, factor_power=-1.0)
        )
        numeric = [name for name in numeric_columns(work.analysis()) if name in others]
        if bound.select("Weight the fit by", factor, numeric, "The method's own weights", help=explanation):
            bound.number("To the power", f"{path}.factor_power", step=0.5)
    if "max_donor_uses" in options:
        bound.number("Most uses of one donor", f"{path}.max_donor_uses", True, min_value=1, step=1, placeholder="Any")
    if "model" in options:
        explanation = "Gives each unit's mean and variance for the variance estimate. It changes no imputed value."
        bound.select("Model for the variance", f"{path}.model", MODELS, "The method's own", help=explanation)
    if "groups" in options:
        own = bound.Binding(
            f"{path}.own", spec.groups is not None, lambda wanted: work.update(path, groups=() if wanted else None)
        )
        if bound.checkbox("Groups of its own", own):
            bound.multiselect("This method's groups", f"{path}.groups", others, placeholder="The whole sample")


def _edit_range(work: Workspace, path: str) -> None:
    open_ends = (-math.inf, math.inf)
    limits = work.get(path) or open_ends
    for side, label in enumerate(("Report values below", "Report values above")):

        def store(value: float | None, side: int = side) -> None:
            changed = (*limits[:side], open_ends[side] if value is None else value, *limits[side + 1 :])
            work.set(path, None if changed == open_ends else changed)

        shown = limits[side] if math.isfinite(limits[side]) else None
        bound.number(label, bound.Binding(f"{path}.{side}", shown, store), True, placeholder="No limit")


def _edit_typed_values(work: Workspace, path: str) -> None:
    values: dict[str, float | str] = work.get(path)
    with st.form(f"expert:{path}", clear_on_submit=True, border=False):
        row = st.container(horizontal=True, vertical_alignment="bottom")
        unit = row.text_input("Unit's identifier" if work.recipe.sample.identifier else "Row number").strip()
        typed = row.text_input("Value").strip()
        if row.form_submit_button("Add value") and unit and typed:
            work.set(path, values | {unit: typed})
            st.rerun()
    with st.container(horizontal=True):
        for name, value in values.items():
            rest = {other: kept for other, kept in values.items() if other != name}
            label = show.escape(f"{name}: {value}")
            st.button(label, icon=":material/close:", key=f"{path}:{name}", on_click=work.set, args=(path, rest))
