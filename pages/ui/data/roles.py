"""The design and the response codes: which column has which role."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from calimp_core.design.guessing import MAX_STATUS_CODES, Guess, guess_roles, guess_status_classes
from calimp_core.design.response import CLASSES
from calimp_core.errors import InputError, counted
from calimp_core.files.table import Table
from calimp_core.recipe.sample import SampleSpec
from pages.ui import bound, show
from pages.ui.state import Workspace
from pages.ui.variables import SINGLE_UNIT

MAX_STRATA_LISTED = 5000
CLASS_LABELS = {
    "respondent": "Respondent",
    "nonrespondent": "Nonrespondent",
    "unknown_eligibility": "Nonrespondent, eligibility unknown",
    "overcoverage": "Overcoverage, responded",
    "overcoverage_nonrespondent": "Overcoverage, did not respond",
}


def guess_once(work: Workspace, table: Table) -> None:
    """Fill in the roles when a sample is first read, and never over the user's own choices."""
    if work.recipe.sample == SampleSpec(file=work.recipe.sample.file) and work.extras.get("guessed") != _read(work):
        guess_again(work, table)
        work.history.amend(work.snapshot())
        st.rerun()  # The sidebar has already judged the recipe without them.


def _read(work: Workspace) -> tuple[object, ...]:
    """The sample's file, and how it is read."""
    inputs, name = work.analysis().inputs, work.recipe.sample.file
    return id(work.source.contents.get(inputs.path(name))), inputs.options(name), work.recipe.answers


def guess_again(work: Workspace, table: Table) -> None:
    """The classes that the user gave to the status codes are facts of the fieldwork, and stay."""
    guesses, known = guess_roles(table), _remember_classes(work)
    classes = known.get(guesses["response"].value, {}) if "response" in guesses else {}
    guesses = {key: guess for key, guess in guesses.items() if key not in classes}
    work.set(
        "sample", SampleSpec(file=work.recipe.sample.file, **{key: g.value for key, g in guesses.items()} | classes)
    )
    work.extras |= {"guessed": _read(work), "guesses": guesses, "guess_basis": _basis(work)}


def _remember_classes(work: Workspace) -> dict[str, dict[str, Any]]:
    """The classes of the codes in each column that has been the response status."""
    spec, known = work.recipe.sample, work.extras.setdefault("status_classes", {})
    if spec.response:
        known[spec.response] = {name: getattr(spec, name) for name in CLASSES}
    return dict(known)


def _open_guesses(work: Workspace) -> dict[str, Guess]:
    """The guesses that the user has neither changed nor confirmed."""
    guesses: dict[str, Guess] = work.extras.get("guesses", {})
    return {key: guess for key, guess in guesses.items() if guess.value == getattr(work.recipe.sample, key)}


def edit_roles(work: Workspace, table: Table) -> None:
    design, response = st.columns([3, 2], border=True)
    with design:
        _design(work, table)
    with response:
        _response(work, table)
    with st.container(horizontal=True, vertical_alignment="center"):
        if _open_guesses(work):
            st.button("Confirm the guesses", on_click=work.extras.pop, args=("guesses", None), icon=":material/check:")
        st.button("Guess the roles again", on_click=guess_again, args=(work, table), icon=":material/refresh:")


def _role(work: Workspace, widget: Callable[..., Any], label: str, key: str, options: Any, **more: Any) -> None:
    with st.container(gap=None):
        widget(label, more.pop("target", f"sample.{key}"), options, **more)
        _mark(work, key)


def _mark(work: Workspace, key: str) -> None:
    if guess := _open_guesses(work).get(key):
        st.caption(f":orange-badge[guess] {guess.reason if work.extras.get('guess_basis') == _basis(work) else ''}")


def _basis(work: Workspace) -> tuple[object, ...]:
    """What the reasons for the guesses rest on. Once it changes, they may be false."""
    spec = work.recipe.sample
    return id(work.source.contents.get(spec.file)), spec.weight, spec.probability, spec.strata


def _design(work: Workspace, table: Table) -> None:
    spec, names = work.recipe.sample, list(table.columns)
    numeric = [name for name in names if table.columns[name].kind != "text"]
    one, several = partial(bound.select, none="None"), partial(bound.multiselect, placeholder="None")

    def instead_of(key: str, other: str) -> bound.Binding:
        def store(name: str | None) -> None:
            work.update("sample", **{key: name}, **({other: None} if name else {}))

        return bound.Binding(f"sample.{key}", getattr(spec, key), store)

    st.markdown("**How it was sampled**")
    with st.container(horizontal=True):
        explanation = "The inverse of the inclusion probability. Without it, probabilities or stratum sizes are used."
        _role(
            work, one, "Design weight", "weight", numeric, target=instead_of("weight", "probability"), help=explanation
        )
        _role(work, one, "Inclusion probability", "probability", numeric, target=instead_of("probability", "weight"))
    with st.container(horizontal=True):
        _role(work, several, "Strata", "strata", names)
        explanation = "The number of first-stage units in the row's stratum, for the finite population correction."
        _role(work, one, "Population size", "population_size", numeric, help=explanation)
    with st.container(horizontal=True):
        _role(work, one, "Cluster", "cluster", names, help="The first-stage unit. Labels are nested within strata.")
        _role(work, one, "Identifier", "identifier", names, help="Copied to the weights, and used to join answers.")
    explanation = "Columns of numbers that stand for categories. Text, strata and what classifies the totals always do."
    _role(work, several, "Numbers that are codes", "categorical", numeric, help=explanation)
    with st.expander(
        "Take-all strata, strata with one unit, subsampling", _needs_treatment(work), icon=":material/tune:"
    ):
        bound.select("Strata with one unit", "sample.single_unit_strata", SINGLE_UNIT)
        several("Take-all strata", "sample.take_all", _stratum_labels(table, spec))
        explanation = "Uses the ultimate cluster method, without a finite population correction."
        bound.checkbox("Units were subsampled within the clusters", "sample.subsampled", help=explanation)


def _needs_treatment(work: Workspace) -> bool:
    spec = work.recipe.sample
    try:
        work.analysis().sample  # noqa: B018 - only its refusal matters
    except InputError as error:
        if "single_unit_strata" in error.remedy:
            return True
    return spec.single_unit_strata != "refuse" or bool(spec.take_all) or spec.subsampled


def _stratum_labels(table: Table, spec: SampleSpec) -> list[str]:
    if not spec.strata or not all(map(table.find, spec.strata)):
        return []
    strata = table.crossing(spec.strata)
    return [", ".join(strata.values(stratum)) for stratum in range(min(strata.count, MAX_STRATA_LISTED))]


def _response(work: Workspace, table: Table) -> None:
    def choose_column(name: str | None) -> None:
        if known := _remember_classes(work).get(name or ""):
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
    _role(work, bound.select, "Response status", "response", list(table.columns), target=column, none="All responded")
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
    _mark(work, "respondent")
