"""What is known of the population: a totals file, typed totals or a frame."""

from contextlib import suppress
from typing import Any

import pandas as pd
import streamlit as st

from calimp_core.auxiliary.matching import match_overview
from calimp_core.auxiliary.matrix import model_matrix
from calimp_core.auxiliary.model import Term, parse_model
from calimp_core.auxiliary.totals import margins_overview, totals_template
from calimp_core.errors import InputError, counted, listing
from calimp_core.files.table import Table
from calimp_core.files.writing import csv_bytes
from pages.ui import bound, show
from pages.ui.data.files import refusals_not_yet_shown
from pages.ui.data.uploads import receive_frame
from pages.ui.reading import file_option
from pages.ui.state import Workspace, widget_key
from pages.ui.uploader import uploader
from pages.ui.variables import data_columns

SOURCES = {"file": "A totals file", "typed": "Typed in", "frame": "A frame file", "none": "No totals"}
MAX_TYPED_ROWS = 2000


def model_in_force(work: Workspace) -> None:
    """Stands where the offer stood, so that its click has an answer."""
    spec = work.recipe.calibration
    if spec.model and (spec.totals or spec.frame):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.caption(f"The model for these totals is {show.escape(spec.model[:200])}.", width="content")
            if work.recipe.estimate:
                show.link("variance", "See the estimates and their variance split")


def edit_totals(work: Workspace) -> None:
    source = bound.radio("The totals come from", _source(work), SOURCES)
    spec = work.recipe.calibration
    if source == "frame":
        hint = "One row for each unit of the population, with the auxiliary variables named as in the sample."
        uploader(work, "Frame file", receive_frame, spec.frame, hint)
    elif source == "typed":
        _typed(work)
    elif source == "file" and not spec.totals:
        st.caption("Upload a totals file above. The template has the rows that it needs.")
    if not (spec.frame or isinstance(spec.totals, str)) and (spec.totals or work.recipe.sample.is_unweighted):
        _typed_size(work)
    if isinstance(spec.totals, str):
        with refusals_not_yet_shown(work):
            _form(work, spec.totals)
    if spec.totals or spec.frame:
        with refusals_not_yet_shown(work):
            _overview(work)
    if source == "file":
        with st.expander("Template for a totals file", not spec.totals, icon=":material/table:"), show.refusals():
            template = _template(work)
            st.download_button(
                "Download the template",
                csv_bytes(template),
                "totals.csv",
                "text/csv",
                on_click="ignore",
                disabled=template.empty,
                icon=":material/download:",
            )
            st.caption(f"{counted(len(template), 'row')}. Fill in the column “total”, and upload the file.")


def _source(work: Workspace) -> bound.Binding:
    """Changing the source sets the other's totals aside, so that changing back restores them."""
    spec = work.recipe.calibration
    given = "frame" if spec.frame else "file" if isinstance(spec.totals, str) else "typed" if spec.totals else None

    def store(source: str) -> None:
        aside = work.extras.setdefault("totals_aside", {})
        name = spec.frame or spec.totals
        if given:
            aside[given] = (name, [options for options in work.recipe.file if options.name == name])
        restored, options = aside.pop(source, (None, []))
        chosen = {"frame" if source == "frame" else "totals": restored}
        work.update("calibration", **{"totals": None, "frame": None} | chosen)
        work.set("file", (*(other for other in work.recipe.file if other.name != name), *options))
        work.extras["totals_source"] = source

    return bound.Binding("totals_source", given or work.extras.get("totals_source", "file"), store)


def _form(work: Workspace, name: str) -> None:
    options = work.analysis().inputs.options(name)
    try:
        totals = work.analysis().inputs.stated_totals()
        is_open = totals is None or totals.relative
    except InputError as error:
        is_open = bool({"file.across", "file.population_size"} & {*error.settings})
    is_open = is_open or bool(options.population_size or options.across or options.of)
    with st.expander("Shares or a cross table", is_open, icon=":material/tune:"), st.container(horizontal=True):
        _size(file_option(work, name, "population_size"))
        names = list(work.analysis().inputs.table(work.recipe.sample.file).columns)
        names += [recode.name for recode in work.recipe.recode if recode.name]
        bound.select("Variable across the columns", file_option(work, name, "across"), names, none="Detect")
        bound.select("The cells are sums of", file_option(work, name, "of"), names, none="Nothing: they are counts")


def _size(binding: bound.Binding, **more: Any) -> None:
    explanation = "With shares or per cent, totals and counts need it. Means and proportions do not."
    limits: dict[str, Any] = {"min_value": 1.0, "format": "%.0f", "placeholder": "Optional"}
    bound.number("Size of the population", binding, optional=True, help=explanation, **limits, **more)


def _typed_size(work: Workspace) -> None:
    """Among typed totals, the size is the row that has nothing but a figure."""
    typed = work.recipe.calibration.totals
    rows = list(typed) if isinstance(typed, tuple) else []
    size = next((pd.to_numeric(row["total"], errors="coerce") for row in rows if [*row] == ["total"]), None)

    def store(new: float | None) -> None:
        _extend(work, [row for row in rows if [*row] != ["total"]] + ([{"total": new}] if new else []))

    _size(bound.Binding("typed_size", float(size) if pd.notna(size) and size else None, store), width=260)


def _overview(work: Workspace) -> None:
    analysis = work.analysis()
    if work.recipe.calibration.frame:
        shared = [name for name in analysis.table.columns if analysis.inputs.frame_head().find(name)]
        st.markdown(show.escape(f"Variables in both the frame and the sample: {listing(shared, 20) or 'none'}."))
    with st.spinner("Summing…"):
        totals = analysis.totals_for(parse_model(work.recipe.calibration.model))
    if totals is None:
        show.link("auxiliary", "Choose the variables to sum from the frame")
        return
    show.findings(totals.findings)
    matches = work.cache.call(match_overview, analysis.table, totals)
    margins, categories = st.columns([2, 3])
    with margins:
        st.markdown("**The tables of totals**")
        labels = {"by": "Split by", "of": "Of", "cells": "Cells", "sum": "Sum"}
        show.table(margins_overview(totals), "margins", labels, percent=["sum"] * totals.relative)
    with categories:
        counts = matches["match"].value_counts()
        summary = ", ".join(f"{count:,} {match}" for match, count in counts.items())
        st.markdown(f"**Categories against the sample's**{': ' if summary else ''}{summary}")
        labels = {"variable": "Variable", "in_totals": "In the totals", "in_sample": "In the sample", "match": "Match"}
        show.table(matches, "matches", labels)


def _template(work: Workspace) -> pd.DataFrame:
    """The rows for the variables chosen here, or else for the model."""
    analysis = work.analysis()
    names = data_columns(analysis)
    with st.container(horizontal=True):
        single = bound.multiselect("Variables with known totals", bound.kept("template_single", ()), names)
        crossed = bound.multiselect("Variables known as a cross table", bound.kept("template_crossed", ()), names)
    terms = [*([tuple(crossed)] if crossed else []), *((name,) for name in single)]
    spec = work.recipe.sample
    codes = {*spec.categorical, *spec.strata, *crossed}
    with suppress(InputError):  # The totals may be the very thing that is half made.
        codes |= analysis.sample.categorical
    chosen = tuple(terms or parse_model(work.recipe.calibration.model))
    return work.cache.call(_template_rows, analysis.table, chosen, frozenset(map(analysis.table.find, codes)))


def _template_rows(table: Table, terms: tuple[Term, ...], codes: frozenset[str]) -> pd.DataFrame:
    return totals_template(model_matrix(table, terms, lambda name: name in codes or table[name].kind == "text"))


def _typed(work: Workspace) -> None:
    typed = work.recipe.calibration.totals
    rows = list(typed) if isinstance(typed, tuple) else []
    with show.refusals():
        wanted = _records(_template(work).head(MAX_TYPED_ROWS))
        cells = [{name: str(value) for name, value in row.items() if name != "total"} for row in rows]
        new = [row for row in wanted if row not in cells]
        label = f"Add {counted(len(new), 'row')}" if new else "Add rows"
        st.button(label, on_click=_extend, args=(work, [*rows, *new]), disabled=not new)
    if not rows:
        return
    # The editor reports changes against the frame that it first got, which must stay the same while it lives.
    key = widget_key(f"typed_totals:{st.session_state.get('typed_turn', 0)}")
    if key not in st.session_state:
        frame = pd.DataFrame(rows, dtype=object)
        classifiers = [name for name in frame.columns if name not in ("of", "total")]
        frame = frame.reindex(columns=[*classifiers, "of", "total"]).astype(dict.fromkeys([*classifiers, "of"], "str"))
        st.session_state["typed_base"] = frame.assign(total=pd.to_numeric(frame["total"], errors="coerce"))
    base = st.session_state["typed_base"]

    def store() -> None:
        edits = st.session_state[key]
        changed = [row | edits["edited_rows"].get(index, {}) for index, row in enumerate(base.to_dict("records"))]
        kept = [row for index, row in enumerate(changed) if index not in edits["deleted_rows"]]
        frame = pd.DataFrame([*kept, *edits["added_rows"]], dtype=object)
        work.set("calibration.totals", tuple(_records(frame)) or None)

    config = {"total": st.column_config.NumberColumn("total", format="%,.15g")}
    st.data_editor(
        base, key=key, on_change=store, num_rows="dynamic", hide_index=True, column_config=config, placeholder=""
    )
    st.caption("Type counts or per cent. Leave “of” blank for these, or name the variable that is summed.")


def _extend(work: Workspace, rows: list[dict[str, Any]]) -> None:
    work.update("calibration", totals=tuple(rows) or None, frame=None)
    st.session_state["typed_turn"] = st.session_state.get("typed_turn", 0) + 1


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    rows = [{str(k): v for k, v in row.items() if pd.notna(v) and v != ""} for row in frame.to_dict("records")]
    return [row for row in rows if row]
