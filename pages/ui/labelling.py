"""The open survey's variable labels, which tables, charts and pickers show in place of column names."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import streamlit as st

from calimp_core.errors import InputError
from pages.ui.state import workspace

if TYPE_CHECKING:
    from calimp_core.report.labels import Labels

# They have data of their own.
_WITHOUT_THE_SURVEY = ("start", "lab", "imputed_file")


def _labels() -> dict[str, str]:
    """Each column's label, or else its name."""
    work = workspace()
    if st.session_state.get("page") in _WITHOUT_THE_SURVEY or not work.has_sample:
        return {}
    # Every widget asks, and a refusal is not cached.
    key = (work.recipe, work.source.contents[work.recipe.sample.file])
    known = st.session_state.get("labelled")
    if known is None or any(old is not new for old, new in zip(known[0], key, strict=True)):
        try:
            table = work.analysis().table
            known = key, {name: table.labels.get(name) or name for name in table.columns}
        except InputError:
            known = key, {}
        st.session_state["labelled"] = known
    labels: dict[str, str] = known[1]
    return labels


def variable_labels() -> "Labels":
    from calimp_core.report.labels import Labels

    return Labels(_labels())


def column_choices(options: Sequence[Any]) -> dict[Any, str]:
    """If the options are columns of the sample, each with its label. The name stays, since messages use it."""
    labels = _labels()
    if not all(isinstance(option, str) and option in labels for option in options):
        return {}
    return {name: f"{labels[name]} ({name})" for name in options if labels[name] != name}
