"""The design and the response codes: which column has which role."""

from functools import partial

import numpy as np
import streamlit as st

from calimp_core.design.guessing import MAX_STATUS_CODES, Guess, guess_status_classes
from calimp_core.design.response import CLASSES
from calimp_core.errors import counted
from calimp_core.files.table import Table
from pages.ui import bound, show
from pages.ui.data.design import MAX_STRATA_LISTED, edit_design
from pages.ui.data.guesses import guess_again, mark, open_guesses, remember_classes, role
from pages.ui.state import Workspace

CLASS_LABELS = {
    "respondent": "Respondent",
    "nonrespondent": "Nonrespondent",
    "unknown_eligibility": "Nonrespondent, eligibility unknown",
    "overcoverage": "Overcoverage, responded",
    "overcoverage_nonrespondent": "Overcoverage, did not respond",
}


def edit_roles(work: Workspace, table: Table) -> None:
    design, response = st.columns([3, 2], border=True)
    with design:
        st.markdown("**How it was sampled**")
        edit_design(work, table)
    with response:
        _response(work, table)
    with st.container(horizontal=True, vertical_alignment="center"):
        if open_guesses(work):
            st.button("Confirm the guesses", on_click=work.extras.pop, args=("guesses", None), icon=":material/check:")
        st.button("Guess the roles again", on_click=guess_again, args=(work, table), icon=":material/refresh:")


def _response(work: Workspace, table: Table) -> None:
    def choose_column(name: str | None) -> None:
        if known := remember_classes(work).get(name or ""):
            work.update("sample", response=name, **known)
            return
        classes = guess_status_classes(table, name) if name and table.find(name) else {}
        cleared = dict.fromkeys(CLASSES, ()) | {"nonrespondent": () if classes else None}
        work.update("sample", response=name, **cleared | classes)
        reason = "by their words, or by who has answers"
        work.extras.setdefault("guesses", {}).update({key: Guess(codes, reason) for key, codes in classes.items()})

    spec = work.recipe.sample
    st.markdown("**Who responded**")
    column = bound.Binding("sample.response", spec.response, choose_column)
    role(work, bound.select, "Response status", "response", list(table.columns), target=column, none="All responded")
    if spec.response and table.find(spec.response):
        _status_codes(work, table, spec.response)
    if spec.response is None or spec.respondents_only or not spec.nonrespondent:
        explanation = "The nonrespondents were left out of the file, so the weights do not sum to the population."
        bound.checkbox("The file holds respondents only", "sample.respondents_only", help=explanation)


def _status_codes(work: Workspace, table: Table, column: str) -> None:
    spec, status = work.recipe.sample, table.categories(column)
    if len(status.labels) > MAX_STATUS_CODES:
        st.caption(f"This column has {len(status.labels):,} codes. Those that are not listed count as nonresponse.")
        for name in (name for name in CLASSES if name != "nonrespondent"):
            bound.multiselect(CLASS_LABELS[name], f"sample.{name}", status.labels[:MAX_STRATA_LISTED])
        return
    listed = {status.find(label): name for name in CLASSES for label in getattr(spec, name) or ()}
    otherwise = "nonrespondent" if spec.nonrespondent is None else None
    classes = [listed.get(code, otherwise) for code in range(len(status.labels))]

    def classify(code: int, chosen: str) -> None:
        now = [chosen if index == code else name for index, name in enumerate(classes)]
        # Codes of an earlier file stay listed, for the day they return.
        absent = {name: [x for x in getattr(spec, name) or () if status.find(x) is None] for name in CLASSES}
        present = {name: [x for x, given in zip(status.labels, now, strict=True) if given == name] for name in CLASSES}
        work.update("sample", **{name: (*present[name], *absent[name]) for name in CLASSES})

    counts = np.bincount(status.codes + 1, minlength=len(status.labels) + 1)[1:]
    for code, label in enumerate(status.labels):
        choice = bound.Binding(f"status:{column}:{label}", classes[code], partial(classify, code))
        bound.select(f"{show.escape(label)} ({counted(counts[code], 'row')})", choice, CLASS_LABELS)
    mark(work, "respondent")
