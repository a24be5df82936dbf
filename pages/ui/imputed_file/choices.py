"""The editors of the Imputed file page: the file and its design, its items, and the estimate."""

from typing import Any

import pandas as pd
import streamlit as st

from calimp_core.analysis.imputed_file import imputed_table, own_recipe
from calimp_core.analysis.project import input_files
from calimp_core.design.guessing import guess_roles
from calimp_core.errors import InputError
from calimp_core.estimation.statistics import statistics
from calimp_core.files.crossing import cell_labels
from calimp_core.files.table import Table
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.release import ImputedFileSpec, ItemSpec
from calimp_core.recipe.sample import SampleSpec
from calimp_core.simulation.examples import load_example
from pages.ui import bound, show
from pages.ui.estimates import STATISTICS, estimate_names
from pages.ui.grid import number_grid
from pages.ui.state import Workspace, blank_recipe
from pages.ui.variables import SINGLE_UNIT

MAX_CLASSES_LISTED = 2000
_DESIGN_KEYS = ("weight", "probability", "strata", "cluster", "population_size", "subsampled")
_CHOSEN = "imputed_file_estimate"
_SOURCES = {"same_file": "This file", "other_source": "Another source"}


def close_file(work: Workspace) -> None:
    work.open(blank_recipe(), {})


def open_example(work: Workspace) -> None:
    example = load_example("household")
    recipe = own_recipe(example.recipe)
    work.open(recipe, {name: example.files[name] for name in input_files(recipe)}, "household")


def receive_file(work: Workspace, name: str, content: bytes) -> None:
    """The choices stay if the new file has the items that they describe; otherwise the design is guessed."""
    earlier = work.recipe.imputed_file or ImputedFileSpec()
    # A file's next version is read as the earlier one was, with the same missing codes.
    options = [spec.but(path=None) for spec in work.recipe.file if earlier.sample and spec.name == name]
    spec = earlier.but(sample=(earlier.sample or SampleSpec()).but(file=name))
    work.open(own_recipe(work.recipe).but(imputed_file=spec, file=options), {name: content})
    try:
        table = imputed_table(work.analysis())
    except InputError:
        return  # The uploader shows this refusal.
    if not earlier.sample or not earlier.item or not all(table.find(item.variable) for item in earlier.item):
        design = {key: guess.value for key, guess in guess_roles(table).items() if key in _DESIGN_KEYS}
        work.set("imputed_file", ImputedFileSpec(sample=SampleSpec(file=name, **design)))


def edit_design(work: Workspace, table: Table) -> None:
    if work.get("imputed_file.sample") is None:
        st.caption("The file and the design are those of the survey that it was opened with.")
        return
    path, columns = "imputed_file.sample", list(table.columns)
    with st.container(horizontal=True):
        weight = bound.Binding(
            f"{path}.weight", work.get(f"{path}.weight"), lambda name: work.update(path, weight=name, probability=None)
        )
        bound.select("Weight", weight, columns, "From the stratum sizes")
        bound.multiselect("Strata", f"{path}.strata", columns, placeholder="None")
        bound.select("Cluster", f"{path}.cluster", columns, "None")
        bound.select("Stratum size", f"{path}.population_size", columns, "Negligible fractions")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        bound.select("Strata with one unit", f"{path}.single_unit_strata", SINGLE_UNIT, width=260)
        bound.checkbox("Units were sampled within clusters", f"{path}.subsampled")


def _answers(work: Workspace, table: Table) -> list[str]:
    sample = work.get("imputed_file.sample") or work.recipe.sample
    design = {sample.weight, sample.probability, sample.cluster, sample.population_size}
    return [name for name in table.columns if name not in design]


def edit_items(work: Workspace, table: Table) -> None:
    items: tuple[ItemSpec, ...] = work.get("imputed_file.item")
    by_name, columns = {item.variable: item for item in items}, _answers(work, table)

    def choose(names: tuple[str, ...]) -> None:
        work.set("imputed_file.item", [by_name.get(name) or ItemSpec(variable=name) for name in names])
        if names and not work.get("imputed_file.estimate"):
            _add_estimate(work, table)

    explanation = "Every variable that you estimate. Give the rate 1 to one that was not imputed."
    bound.multiselect("Items", bound.Binding("imputed_file.items", list(by_name), choose), columns, help=explanation)
    for index, item in enumerate(items):
        _edit_item(work, table, f"imputed_file.item.{index}", [name for name in columns if name != item.variable])


def _edit_item(work: Workspace, table: Table, path: str, columns: list[str]) -> None:
    item: ItemSpec = work.get(path)
    name = show.escape(item.variable)
    classes = bound.Binding(f"{path}.classes", item.classes, lambda new: work.update(path, classes=new, class_rates={}))
    with st.container(horizontal=True):
        rate: dict[str, Any] = {"min_value": 0.01, "max_value": 1.0, "step": 0.05}
        hint = "By class, below" if item.class_rates else "Such as 0.7"
        bound.number(f"Response rate of {name}", f"{path}.response_rate", optional=True, placeholder=hint, **rate)
        bound.multiselect(f"Imputation classes of {name}", classes, columns, placeholder="One class")
        explanation = "The share of values that a confidentiality edit replaced."
        bound.number("Share swapped", f"{path}.swapped", min_value=0.0, max_value=0.99, step=0.01, help=explanation)
        if item.swapped:
            bound.select("Swapped with", f"{path}.swapped_from", _SOURCES)
    if not item.classes or not all(map(table.find, item.classes)):
        return
    labels = list(dict.fromkeys([*cell_labels(table.crossing(item.classes))[:MAX_CLASSES_LISTED], *item.class_rates]))

    def store(row: int, column: str, value: float | None) -> None:
        rates = work.get(f"{path}.class_rates") | {labels[row]: value}
        work.set(f"{path}.class_rates", {label: rate for label, rate in rates.items() if rate is not None})

    rates = {"Class": labels, "Response rate, if it has its own": [item.class_rates.get(label) for label in labels]}
    number_grid(pd.DataFrame(rates), f"rates:{work.get('imputed_file.sample')}:{item.variable}", ["Class"], store)


def _add_estimate(work: Workspace, table: Table) -> None:
    items = work.get("imputed_file.item")
    variable = table.find(items[0].variable) if items else None
    statistic = "count" if variable is None else "mean" if table[variable].kind == "number" else "proportion"
    work.extras[_CHOSEN] = len(work.get("imputed_file.estimate"))
    work.append("imputed_file.estimate", EstimateSpec().but(statistic=statistic, variable=variable))


def chosen_estimate(work: Workspace) -> int | None:
    places = list(range(len(work.get("imputed_file.estimate"))))
    return bound.kept(_CHOSEN, 0, places).value if places else None


def edit_estimates(work: Workspace, table: Table) -> None:
    specs, index = work.get("imputed_file.estimate"), chosen_estimate(work)
    names = estimate_names(specs)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        if index is not None:
            bound.select("Estimate", bound.kept(_CHOSEN, 0, list(names)), names)
        st.button("Add estimate", icon=":material/add:", on_click=_add_estimate, args=(work, table))
        if index is not None:
            bound.remove_button("Remove", "imputed_file.estimate", index)
    if index is None:
        return
    path, spec, columns = f"imputed_file.estimate.{index}", specs[index], _answers(work, table)
    keys = statistics()[spec.statistic].own_keys()

    def restate(statistic: str, variable: str | None) -> None:
        known = dict(spec) | {"variable": variable, "probability": spec.probability or 0.25, "category": None}
        work.set(
            path,
            EstimateSpec(by=spec.by).but(
                statistic=statistic, **{k: known[k] for k in statistics()[statistic].own_keys()}
            ),
        )

    with st.container(horizontal=True):
        statistic = bound.Binding(f"{path}.statistic", spec.statistic, lambda new: restate(new, spec.variable))
        served = {name: label for name, label in STATISTICS.items() if statistics()[name].serves_flag_free}
        bound.select("Statistic", statistic, served)
        if "variable" in keys:
            variable = bound.Binding(f"{path}.variable", spec.variable, lambda new: restate(spec.statistic, new))
            bound.select("Variable", variable, columns)
        if "denominator" in keys:
            bound.select("Denominator", f"{path}.denominator", columns)
        if "probability" in keys:
            bound.number("Probability", f"{path}.probability", min_value=0.001, max_value=0.999, step=0.05)
        if "expression" in keys:
            bound.text("Expression", f"{path}.expression", optional=True, placeholder="mean(y) - mean(z)")
        explanation = "Domains must be made of whole imputation classes."
        bound.multiselect("Domains", f"{path}.by", columns, placeholder="Whole population only", help=explanation)
