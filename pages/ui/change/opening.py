"""Opening the previous wave beside this one, and starting the next."""

import copy
from pathlib import PurePosixPath

import streamlit as st

from calimp_core.analysis.previous import previous_wave
from calimp_core.analysis.project import input_files, save_project
from calimp_core.errors import InputError
from calimp_core.files.project import SUFFIX
from calimp_core.recipe.waves import PreviousSpec
from pages.ui import show
from pages.ui.data.uploads import receive_frame, receive_sample, receive_totals
from pages.ui.state import Workspace, widget_key
from pages.ui.uploader import file_picker, first_rows

_REFUSAL = "refused:wave"
Upload = tuple[str, bytes]


def close_previous(work: Workspace) -> None:
    if work.recipe.previous is not None:
        work.source.discard(work.recipe.previous.recipe)
        work.set("previous", None)


def _put_previous(work: Workspace, name: str, content: bytes) -> None:
    close_previous(work)
    while name in work.source.contents or name in input_files(work.recipe):
        name = f"previous {name}"
    work.source.put(name, content)
    work.set("previous", PreviousSpec(recipe=name))


def open_previous(work: Workspace, name: str, content: bytes) -> None:
    """The work stays as it was if the project cannot be read."""
    trial = copy.copy(work)
    _put_previous(trial, name, content)
    try:
        before = previous_wave(trial.analysis())
        if before.source.content(before.inputs.path(before.recipe.sample.file)) is work.source.contents.get(
            work.recipe.sample.file
        ):
            raise InputError(f'"{name}" holds no data of its own.', "Save the previous wave as a project with data.")
    except InputError as error:
        st.session_state[_REFUSAL] = error
    else:
        work.adopt(trial)


def start_next_wave(work: Workspace, sample: Upload, totals: Upload | None) -> None:
    """This wave becomes the previous one, and its choices meet the new files."""
    if work.source.contents.get(work.analysis().inputs.path(work.recipe.sample.file)) == sample[1]:
        return  # A second click, or this wave's own file.
    trial, has_frame = copy.copy(work), work.recipe.calibration.frame is not None
    close_previous(trial)
    try:
        saved = save_project(trial.analysis())
        receive_sample(trial, *sample)
        first_rows(trial, trial.recipe.sample.file)
        if totals:
            (receive_frame if has_frame else receive_totals)(trial, *totals)
    except InputError as error:
        st.session_state[_REFUSAL] = error
        return
    _put_previous(trial, PurePosixPath(work.recipe.sample.file).stem + SUFFIX, saved)
    work.adopt(trial)
    st.session_state["waves_started"] = st.session_state.get("waves_started", 0) + 1


def _start_the_examples(work: Workspace) -> None:
    from calimp_core.simulation.examples.business import next_wave

    sample, totals = next_wave()
    start_next_wave(work, ("synthetic_next_year.csv", sample), ("synthetic_next_year_totals.csv", totals))


def last_refusal() -> None:
    if error := st.session_state.pop(_REFUSAL, None):
        st.error(f"{show.message(error)} Nothing was changed.", icon=":material/error:")


def ways_in(work: Workspace) -> None:
    earlier, later = st.columns(2, border=True)
    with earlier:
        st.markdown("**Open the previous wave**\n\nIts project, saved with data. It keeps its own choices.")
        file_picker(work, "Previous wave's project", lambda name, content: open_previous(work, name, content))
        if work.recipe.previous is not None:
            st.button("Close the previous wave", icon=":material/close:", on_click=close_previous, args=(work,))
    with later:
        st.markdown(
            "**Start the next wave**\n\nThe open survey becomes the previous wave, and its choices meet a new file."
        )
        turn, calibration = st.session_state.get("waves_started", 0), work.recipe.calibration
        labels = ["Next wave's sample"]
        labels += ["Its frame"] if calibration.frame else ["Its population totals"] if calibration.totals else []
        files = [st.file_uploader(label, key=widget_key(f"next:{label}:{turn}")) for label in labels]
        sample, totals = [*((file.name, file.getvalue()) if file else None for file in files), None][:2]
        with st.container(horizontal=True):
            st.button("Start the next wave", on_click=start_next_wave, args=(work, sample, totals), disabled=not sample)
            if work.example == "business" and work.is_example:
                st.button("Use the example's next year", type="primary", on_click=_start_the_examples, args=(work,))
