"""The editor of the recipe's public-use file."""

import contextlib
import math
from typing import Any

import pandas as pd
import streamlit as st

from calimp_core.analysis.release import as_typed
from calimp_core.errors import InputError
from calimp_core.recipe.release import ReleaseSpec
from pages.ui import bound, show
from pages.ui.grid import number_grid
from pages.ui.state import Workspace
from pages.ui.variables import data_columns

FORMULAS = {
    "simple": "Weights only",
    "multistage": "Strata and clusters",
    "multistage_fpc": "Strata, clusters and sampling fractions",
}
DOMAIN_FORMS = {"software": "As survey software", "separate": "Separate", "centred": "Centred"}
TARGETS = {"analysis": "This analysis", "kim_rao": "Kim and Rao's formula", "typed": "Typed in"}
_SET_ASIDE = "typed_targets"


def _change(work: Workspace, **changes: Any) -> None:
    """Make one change, with those that follow from it."""
    old: ReleaseSpec = work.get("release")
    if old.target:
        work.extras[_SET_ASIDE] = work.extras.get(_SET_ASIDE, {}) | {old.statistic: old.target}
    spec = old.but(**changes, target=())
    spec = spec.but(bounds={name: limits for name, limits in spec.bounds.items() if name in spec.variables})
    if not spec.by:
        spec = spec.but(domain_form="software")
    if spec.domain_form != old.domain_form and spec.domain_form != "software":
        spec = spec.but(formula="simple", statistic="total", joint=False)
    if spec.targets == "kim_rao":
        spec = spec.but(joint=False)
    if spec.targets == "typed":
        spec = spec.but(target=work.extras.get(_SET_ASIDE, {}).get(spec.statistic, ()))
        with contextlib.suppress(InputError):  # The page shows the same refusal when it runs.
            spec = as_typed(work.analysis(), spec)
    work.set("release", spec)


def edit_release(work: Workspace, variables: list[str]) -> None:
    spec: ReleaseSpec = work.get("release")
    columns = [name for name in data_columns(work.analysis()) if name not in spec.variables]

    def choice(key: str) -> bound.Binding:
        return bound.Binding(f"release.{key}", getattr(spec, key), lambda value: _change(work, **{key: value}))

    with st.container(horizontal=True):
        bound.multiselect("Variables to calibrate", choice("variables"), variables)
        bound.select("Valid for", choice("statistic"), {"total": "Totals", "mean": "Means"}, width=130)
        bound.multiselect("In the domains", choice("by"), columns, placeholder="Whole population only")
        bound.select("The analyst's formula uses", "release.formula", FORMULAS)
    with st.container(horizontal=True):
        if len(spec.variables) > 1:
            bound.checkbox("Covariances too", choice("joint"), help="So that ratios and differences come out right.")
        explanation = "The law may forbid imputed values beside the identifier of a person."
        bound.checkbox("Keep identifiers", "release.identifiers", help=explanation)
        bound.checkbox("Flag imputed values", "release.flags")
        explanation = "Where no imputed values reach a target, the analyst gets a factor for the standard error."
        bound.checkbox("Publish factors where needed", "release.publish_factors", help=explanation)
    with st.expander("Bounds, targets and columns", icon=":material/tune:"):
        for name in spec.variables:
            with st.container(horizontal=True):
                for side, word in enumerate(("Lowest", "Highest")):
                    limit = _limit(work, name, side)
                    bound.number(f"{word} {show.escape(name)}", limit, optional=True, placeholder="No bound")
        with st.container(horizontal=True):
            bound.select("Targets from", choice("targets"), TARGETS)
            if spec.by:
                explanation = (
                    "Keep the form of survey software. Da Silva and Zhang's separate and centred forms use the "
                    "domain's own sample size, so the analyst would need the code in the note."
                )
                bound.select("Domain formula", choice("domain_form"), DOMAIN_FORMS, help=explanation)
            bound.multiselect("Leave out of the file", "release.drop", columns, placeholder="No further column")
            explanation = "Columns that look like identifiers, and are none."
            bound.multiselect("Keep in the file", "release.keep", columns, placeholder="None", help=explanation)
        if spec.target:
            _typed_targets(work, spec)


def _limit(work: Workspace, name: str, side: int) -> bound.Binding:
    unbounded = (-math.inf, math.inf)

    def store(value: float | None) -> None:
        bounds = dict(work.get("release.bounds"))
        limits = list(bounds.pop(name, unbounded))
        limits[side] = unbounded[side] if value is None else value
        work.set("release.bounds", bounds if tuple(limits) == unbounded else bounds | {name: limits})

    value = work.get("release.bounds").get(name, unbounded)[side]
    return bound.Binding(f"release.bounds.{name}.{side}", value if math.isfinite(value) else None, store)


def _typed_targets(work: Workspace, spec: ReleaseSpec) -> None:
    others = {f"Correlation with {name}": name for target in spec.target for name in target.correlations}
    keys = {"Estimate": "estimate", "Standard error": "se"}
    rows = [
        {"Variable": target.variable, "Domain": target.domain or "Whole population"}
        | {column: getattr(target, key) for column, key in keys.items()}
        | {column: target.correlations.get(name) for column, name in others.items()}
        for target in spec.target
    ]

    def store(row: int, column: str, value: float | None) -> None:
        path = f"release.target.{row}"
        if column in keys:
            work.set(f"{path}.{keys[column]}", value)
        else:
            typed = work.get(f"{path}.correlations") | {others[column]: value}
            work.set(f"{path}.correlations", {name: number for name, number in typed.items() if number is not None})

    st.caption("The figures start as those of the analysis. An empty estimate follows from the data.")
    number_grid(pd.DataFrame(rows), f"targets:{spec.statistic}", ["Variable", "Domain"], store)
