"""Saying that a variable was imputed elsewhere, and which column flags its imputed values."""

import streamlit as st

from calimp_core.imputation.flags import likely_flags, stated_hierarchy
from pages.ui import bound, show
from pages.ui.state import Workspace
from pages.ui.variables import data_columns

TITLE = "Values that were imputed elsewhere"


def noticed_flags(work: Workspace) -> dict[str, str]:
    """The likely flag of each variable for which none is stated, those of the estimates first."""
    analysis = work.analysis()
    stated = {analysis.table.find(spec.variable) for spec in work.recipe.imputation if spec.flag}
    estimated = {spec.variable for spec in work.recipe.estimate}
    names = sorted(data_columns(analysis), key=lambda name: name not in estimated)
    found = work.cache.call(likely_flags, analysis.table, tuple(names))
    used = {spec.flag for spec in work.recipe.imputation}
    return {name: flag for name, flag in found.items() if name not in stated and flag not in used}


def elsewhere_section(work: Workspace) -> None:
    """In view if the file seems to have flags, and else folded away."""
    if not noticed_flags(work):
        show.fold(work, TITLE, "flag", _choose)
        return
    with st.container(border=True):
        st.markdown(f"**{TITLE}**")
        _choose(work)


def _choose(work: Workspace) -> None:
    names, noticed = data_columns(work.analysis()), noticed_flags(work)
    st.markdown(
        "Name the column that flags them, and then describe each method. The values are kept, and the variance allows "
        "for their imputation. Until then it takes them as observed."
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        variable = bound.kept("came_imputed", next(iter(noticed), None), list(names))
        name = bound.select("Imputed variable", variable, names, "Choose", width=290)
        others = [other for other in names if other != name]
        flag = bound.select("Its flag", bound.kept(f"flag:{name}", noticed.get(name), others), others, "Choose")
        label, key = "It came imputed, with flags", f"came_imputed:{name}:{flag}"
        st.button(label, key=key, on_click=_state, args=(work, name, flag), disabled=not (name and flag))


def _state(work: Workspace, name: str, flag: str) -> None:
    table, specs = work.analysis().table, work.recipe.imputation
    place = next((place for place, spec in enumerate(specs) if table.find(spec.variable) == name), None)
    with show.refusals():
        spec = stated_hierarchy(table, name, flag, None if place is None else specs[place])
        work.extras["imputed"] = name
        work.extras.pop("came_imputed", None)
        if place is None:
            work.append("imputation", spec)
        else:
            work.set(f"imputation.{place}", spec)
