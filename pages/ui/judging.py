"""Widgets that the Weights and Bias pages share."""

from typing import Any

import streamlit as st

from calimp_core.analysis.bias import bias_spec
from calimp_core.analysis.weights import weights_spec
from calimp_core.estimation.results import Estimates
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.report.figures.variance import whole_name
from pages.ui import bound, show
from pages.ui.estimates import estimate_names
from pages.ui.state import Workspace

_SPECS = {"weights": weights_spec, "bias": bias_spec}
MAX_DOMAINS_OFFERED = 2000


def choice(work: Workspace, table: str, key: str) -> bound.Binding:
    """A key of [weights] or [bias]. The table enters the recipe with the first choice that is made."""

    def store(value: Any) -> None:
        work.set(table, _SPECS[table](work.analysis()).but(**{key: value}))

    return bound.Binding(f"{table}.{key}", getattr(_SPECS[table](work.analysis()), key), store)


def offer_tables(work: Workspace, table: str) -> None:
    """A button that makes `calimp run` and the export write the page's tables."""
    if work.get(table) is not None:
        st.caption("The exported results include this page's tables.")
        return
    arguments = (table, _SPECS[table](work.analysis()))
    explanation = "Adds this page's tables to the files that you download under Export."
    label = "Include these tables in the results"
    st.button(label, on_click=work.set, args=arguments, icon=":material/add:", help=explanation)


def choose_result(work: Workspace) -> tuple[int, EstimateSpec, Estimates] | None:
    """One of the recipe's estimates and its place; None, with a pointer, if there is none."""
    specs = work.recipe.estimate
    if not specs:
        st.info("This needs an estimate.", icon=":material/info:")
        show.link("variance", "Add an estimate")
        return None
    names = estimate_names(specs)
    index = bound.select("Estimate", bound.kept("estimate", 0, list(names)), names)
    results = {result.name: result for result in work.analysis().estimate(specs[index])}
    first, *others = results
    name = bound.select("Category", bound.kept("category", first, list(results)), list(results)) if others else first
    return index, specs[index], results[name]


def choose_domain(result: Estimates) -> str:
    domains = {domain: domain or whole_name(result.where) for domain in result.domains[:MAX_DOMAINS_OFFERED]}
    return bound.select("Domain", bound.kept("domain", "", list(domains)), domains) if len(domains) > 1 else ""
