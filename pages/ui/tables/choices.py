"""The editor of the recipe's tables, and of the rules for weak cells."""

from functools import partial
from typing import Any

import streamlit as st

from calimp_core.recipe.tables import TableSpec
from calimp_core.report.publication import PRIMARY_ONLY
from pages.ui import bound
from pages.ui.conditions import pick_condition
from pages.ui.labelling import variable_labels
from pages.ui.state import Workspace
from pages.ui.variables import data_columns

FIGURES = {"proportion": "Per cent", "count": "Counts", "mean": "Means", "median": "Medians", "total": "Totals"}
_CHOSEN = "tables.chosen"
_MOST_BACKGROUND_CATEGORIES = 60
# Each rule's label, and whether it is typed in per cent.
_RULES = {
    "respondents": ("fewer answered than", False),
    "cv": ("the CV is above (%)", True),
    "interval_width": ("the interval exceeds (points)", True),
    "share_imputed": ("more is imputed than (%)", True),
    "dominance": ("the largest units exceed (%)", True),
}


def choose_table(work: Workspace) -> int:
    """The controls of one set of tables, and its index. It enters the recipe with its first choice."""
    analysis, tables = work.analysis(), work.recipe.table
    titles = [spec.title or variable_labels().text(", ".join(spec.rows[:4])) or "New" for spec in tables]
    names = {at: f"{at + 1}. {title}" for at, title in enumerate(titles)}
    chosen = bound.kept(_CHOSEN, 0, list(names))
    index, spec = chosen.value, tables[chosen.value] if tables else TableSpec()

    def key(name: str) -> bound.Binding:
        def store(value: Any) -> None:
            now = work.recipe.table
            changed = (now[index] if now[index:] else TableSpec()).but(**{name: value})
            is_empty = not (changed.rows or changed.columns or changed.statistic or changed.where or now[1:])
            work.set("table", (*now[:index], *[changed] * (not is_empty), *now[index + 1 :]))

        return bound.Binding(f"table.{index}.{name}", getattr(spec, name), store)

    def add() -> None:
        work.extras[_CHOSEN] = len(tables)
        work.set("table", (*tables, TableSpec(columns=spec.columns)))

    if tables[1:]:
        with st.container(horizontal=True, vertical_alignment="bottom"):
            bound.select("Set of tables", chosen, names)
            bound.remove_button("Remove", "table", index)
    table, columns = analysis.table, data_columns(analysis)
    few = [name for name in columns if len(table.categories(name).labels) <= _MOST_BACKGROUND_CATEGORIES]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        bound.multiselect("Questions", key("rows"), columns, select_all=True, placeholder="One, several or all")
        bound.multiselect("Background variables", key("columns"), few, placeholder="Whole population only")
        bound.select("Figures", key("statistic"), FIGURES, "Per cent or means", width=190)
    if spec.rows:
        with st.container(horizontal=True, vertical_alignment="center"):
            pick_condition("Among", key("where"), table, columns, "all units")
            if spec.gaps == "exclude":
                answered = bound.Binding(f"table.{index}.gaps", True, lambda _: key("gaps").store("refuse"))
                bound.checkbox("Only those who answered", answered)
            with st.popover("Title and unit", icon=":material/title:"):
                bound.text("Title", key("title"), optional=True, placeholder="The question's label alone")
                bound.text("Unit of the numeric questions", key("unit"), optional=True, placeholder="Such as euro")
            rules = st.popover("Weak cells", icon=":material/flag:", key="weak_cells", on_change="rerun")
            if rules.open:
                with rules, st.container(width=520):
                    _edit_rules(work)
            explanation = "For other background variables, figures or units."
            st.button("Add a set of tables", icon=":material/add:", on_click=add, help=explanation)
    return int(index)


def _edit_rules(work: Workspace) -> None:
    def store(path: str, in_per_cent: bool, value: float | None) -> None:
        work.set(path, value / 100 if in_per_cent and value is not None else value)

    for column, (kind, verb) in zip(st.columns(2), (("flag", "Flag"), ("withhold", "Withhold")), strict=True):
        with column:
            for rule, (label, in_per_cent) in _RULES.items():
                path = f"publication.{kind}.{rule}"
                value = work.get(path)
                shown = round(100 * value, 9) if in_per_cent and value is not None else value
                binding = bound.Binding(path, shown, partial(store, path, in_per_cent))
                limits: dict[str, Any] = {"min_value": 0.0, "step": 5.0} if in_per_cent else {"min_value": 0, "step": 5}
                bound.number(f"{verb} if {label}", binding, optional=True, placeholder="No rule", **limits)
    rules = work.recipe.publication
    if rules.flag.dominance or rules.withhold.dominance:
        bound.number(
            "Number of largest units", "publication.largest_units", min_value=1, max_value=100, step=1, width=200
        )
    st.caption(
        "A flagged figure stands in brackets. The width of the interval applies to per cent, and the largest units to "
        f"means and totals. A column with fewer than 3 units that answered is always withheld. {PRIMARY_ONLY}"
    )
