"""The labels of variables, and the order of their categories."""

from typing import Any

import pandas as pd
import streamlit as st

from calimp_core.errors import listing
from calimp_core.files.table import Table
from calimp_core.recipe.variable import VariableSpec
from pages.ui import bound, show
from pages.ui.state import Workspace

MAX_ORDERED = 100
_ORDER = "Pick them in the order in which tables and charts should show them. Those that you do not pick follow."


def variable_key(work: Workspace, table: Table, name: str, key: str) -> bound.Binding:
    """A key of the variable's entry in the recipe, which is made when needed and goes when it says nothing."""
    specs = work.recipe.variable
    own = next((spec for spec in specs if table.find(spec.name) == name), VariableSpec(name=name))

    def store(value: Any) -> None:
        changed = own.but(**{key: value})
        kept = [changed if spec is own else spec for spec in (specs if own in specs else (*specs, own))]
        work.set("variable", tuple(spec for spec in kept if spec != VariableSpec(name=spec.name)))

    return bound.Binding(f"variable:{name}:{key}", getattr(own, key), store)


def edit_labels(work: Workspace, table: Table) -> None:
    names = list(table.columns)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = bound.select("Variable", bound.kept("labelled_variable", names[0], names), names)
        label = variable_key(work, table, name, "label")
        bound.text("Label", label, optional=True, placeholder=table.labels.get(name, "Its name"))
    if len(categories := table.categories(name).labels) <= MAX_ORDERED:
        order = variable_key(work, table, name, "order")
        bound.multiselect("Order of the categories", order, categories, placeholder=listing(categories), help=_ORDER)
    overview = pd.DataFrame({"column": names, "label": [table.labels.get(name) for name in names]})
    overview["categories"] = [
        ", ".join(table.categories(name).labels[:12]) if table[name].kind == "text" else None for name in names
    ]
    show.table(overview, "labels", {"column": "Column", "label": "Label", "categories": "First categories"})
