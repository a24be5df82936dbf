"""The tab that shows all the categories of a proportion or a count together."""

import pandas as pd
import streamlit as st

from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.report.figures.categories import MAX_CATEGORIES, MAX_DOMAINS, categories_figure
from calimp_core.report.figures.variance import domain_names
from pages.ui import show
from pages.ui.columns import IN_ITS_UNIT, as_per_cent

_FIGURES = {
    "estimate": "Estimate",
    "se": "Standard error",
    "ci_low": "Lower limit",
    "ci_high": "Upper limit",
    "answered": "Answered",
}


def all_categories(every: pd.DataFrame, spec: EstimateSpec, level: float) -> None:
    rows = every.assign(category=every["name"].str.removeprefix(f"{spec.title}="))
    show.chart(categories_figure(rows, level), "categories")
    if rows["category"].nunique() > MAX_CATEGORIES or rows["domain"].nunique() > MAX_DOMAINS:
        st.caption(f"The chart has at most {MAX_CATEGORIES} categories and {MAX_DOMAINS} domains; the table has all.")
    place = {domain: index for index, domain in enumerate(rows["domain"].unique())}
    rows = rows.sort_values("domain", key=lambda domains: domains.map(place), kind="stable")
    labels = ({"domain": "Domain"} if spec.by else {}) | {"category": "Category"} | _FIGURES
    show.table(rows.assign(domain=domain_names(rows)), "categories", labels, as_per_cent(rows), row_unit=IN_ITS_UNIT)
