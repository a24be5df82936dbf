"""What is known of the population: a totals file, typed totals or a frame."""

from typing import Any

import pandas as pd
import streamlit as st

from calimp_core.analysis import Analysis
from calimp_core.auxiliary.matrix import model_matrix
from calimp_core.auxiliary.model import Term, model_text, parse_model
from calimp_core.auxiliary.totals import totals_template
from calimp_core.errors import InputError, counted
from calimp_core.files.writing import csv_bytes
from pages.ui import bound, show
from pages.ui.data.uploads import receive_frame, uploader
from pages.ui.state import Workspace
from pages.ui.variables import data_columns

SOURCES = {"file": "A totals file", "typed": "Typed in", "frame": "A frame file", "none": "No totals"}
MAX_TYPED_ROWS = 2000


def offer_model(work: Workspace) -> None:
    """One click from a totals file to a calibration that uses all of it."""
    spec = work.recipe.calibration
    if spec.model or spec.preset or not spec.totals:
        return
    try:
        terms = work.analysis().inputs.stated_terms(work.analysis().table)
    except InputError:
        return
    if terms:
        with st.container(horizontal=True, vertical_alignment="center"):
            model = model_text(terms)
            st.button("Calibrate to these totals", on_click=work.set, args=("calibration.model", model), type="primary")
            st.caption(f"The totals are not used yet. This sets the model to {show.escape(model[:200])}.")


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
    if source != "none":
        with show.refusals():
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
        if given:
            aside[given] = spec.frame or spec.totals
        restored = aside.pop(source, None)
        work.update(
            "calibration", **{"totals": None, "frame": None, "frame" if source == "frame" else "totals": restored}
        )
        work.extras["totals_source"] = source

    return bound.Binding("totals_source", given or work.extras.get("totals_source", "file"), store)


def _overview(work: Workspace) -> None:
    spec = work.recipe.calibration
    if isinstance(spec.totals, str):
        st.dataframe(work.analysis().inputs.table(spec.totals).to_frame().head(2000), hide_index=True)


def _template(work: Workspace) -> pd.DataFrame:
    analysis = work.analysis()
    names = data_columns(analysis)
    with st.container(horizontal=True):
        single = bound.multiselect("Variables with known totals", bound.kept("template_single", ()), names)
        crossed = bound.multiselect("Variables known as a cross table", bound.kept("template_crossed", ()), names)
    terms = [*([tuple(crossed)] if crossed else []), *((name,) for name in single)]
    return work.cache.call(_template_rows, *_template_inputs(analysis, terms))


def _template_inputs(analysis: Analysis, terms: list[Term]) -> tuple[Any, tuple[Term, ...]]:
    """The sample without its totals, which may be the very thing that is half made, and the model's terms."""
    terms = terms or list(parse_model(analysis.recipe.calibration.model))
    try:
        return analysis.sample, tuple(terms)
    except InputError:
        return analysis.but(calibration=analysis.recipe.calibration.but(totals=None)).sample, tuple(terms)


def _template_rows(sample: Any, terms: tuple[Term, ...]) -> pd.DataFrame:
    return totals_template(model_matrix(sample.table, terms, sample.is_categorical))


def _typed(work: Workspace) -> None:
    typed = work.recipe.calibration.totals
    rows = list(typed) if isinstance(typed, tuple) else []
    with show.refusals():
        wanted = _records(_template(work).head(MAX_TYPED_ROWS))
        cells = [{name: str(value) for name, value in row.items() if name != "total"} for row in rows]
        new = [row for row in wanted if row not in cells]
        st.button(f"Add {counted(len(new), 'row')}", on_click=_extend, args=(work, [*rows, *new]), disabled=not new)
    if not rows:
        return
    # The editor reports changes against the frame that it first got, which must stay the same while it lives.
    key = f"typed_totals:{st.session_state.get('typed_turn', 0)}"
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
    st.data_editor(base, key=key, on_change=store, num_rows="dynamic", hide_index=True, column_config=config)


def _extend(work: Workspace, rows: list[dict[str, Any]]) -> None:
    work.update("calibration", totals=tuple(rows), frame=None)
    st.session_state["typed_turn"] = st.session_state.get("typed_turn", 0) + 1


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    rows = [{str(k): v for k, v in row.items() if pd.notna(v) and v != ""} for row in frame.to_dict("records")]
    return [row for row in rows if row]
