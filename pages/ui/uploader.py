"""The control that takes a file."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

from calimp_core.errors import InputError, counted
from calimp_core.files.table import Table
from calimp_core.recipe.files import FileSpec
from pages.ui import show
from pages.ui.reading import reading_options
from pages.ui.state import Workspace, blank_recipe, working_on

Receiver = Callable[[Workspace, str, bytes], None]
_REFUSED = "refused:"


def uploader(work: Workspace, label: str, receive: Receiver, current: object, hint: str) -> None:
    """An uploader above a line on the file that is in use."""
    file_picker(work, label, partial(offer, work, label, receive))
    refused_file(work, label, partial(_take_as_read, work, receive))
    if not isinstance(current, str) or work.analysis().inputs.path(current) not in work.source.contents:
        st.caption(hint)
        return
    try:
        table = first_rows(work, current)
        partly = current == work.recipe.calibration.frame and work.analysis().inputs.frame() is not table
        size = "over " * partly + _size(table)
    except InputError:
        size = "cannot be read yet"
    st.caption(f":material/description: **{show.escape(current)}**: {size}")


def first_rows(work: Workspace, name: str) -> Table:
    """A file as it is read; of a large frame, only the start."""
    return work.analysis().inputs.head(name)


def file_picker(work: Workspace, label: str, take: Callable[[str, bytes], None], **more: Any) -> None:
    """It empties itself, or a refused file would seem to be in use."""
    key = f"upload:{label}:{st.session_state.setdefault('uploads', 0)}"

    def store() -> None:
        if (file := st.session_state[key]) is not None:
            work.extras.pop(_REFUSED + label, None)
            take(file.name, file.getvalue())
            st.session_state["uploads"] += 1

    st.file_uploader(label, key=key, on_change=store, **more)


def offer(work: Workspace, label: str, receive: Receiver, name: str, content: bytes) -> None:
    """Hand a file to `receive`. If it cannot be read, the work stays as it was and the file waits beside it."""
    trial = copy.copy(work)
    receive(trial, name, content)
    inputs = trial.analysis().inputs
    try:
        for table in inputs.table_names():
            if trial.source.contents.get(inputs.path(table)) is content:
                _with_rows(trial, table)
    except InputError:
        set_aside(work, label, FileSpec(name=name), content)
    else:
        work.adopt(trial)


def _with_rows(work: Workspace, name: str) -> Table:
    table = first_rows(work, name)
    if not table.rows:
        raise InputError(
            f"{name} has no data rows.", "Bring a table with the names of its columns and a row under them."
        )
    return table


def set_aside(work: Workspace, label: str, options: FileSpec, content: bytes) -> None:
    """Keep a refused file in a workspace of its own, where reading options can be tried on it."""
    waiting = work.extras[_REFUSED + label] = Workspace(_REFUSED + label)
    waiting.open(blank_recipe().but(sample={"file": options.name}, file=[options]), {options.name: content})


def refused_file(
    work: Workspace, label: str, take: Callable[[FileSpec, bytes], None], check: Callable[[Table], object] = bool
) -> None:
    """Why the last file was not taken, with the options that may make it readable. `check` may refuse it too."""
    if (waiting := work.extras.get(_REFUSED + label)) is None:
        return
    name, table, is_fit = waiting.recipe.sample.file, None, False

    def use() -> None:
        if work.extras.pop(_REFUSED + label, None):
            take(waiting.analysis().inputs.options(name), waiting.source.contents[name])

    with st.container(border=True), working_on(waiting):
        try:
            table = _with_rows(waiting, name)
            check(table)
            is_fit = True
            st.markdown(show.escape(f"{name} is not in use yet. It is read as {_size(table)}."))
        except InputError as error:
            st.error(f"{show.message(error)} Nothing was changed.", icon=":material/error:")
        with st.expander("Say how it is read", table is not None, icon=":material/tune:"):
            reading_options(waiting, name, table)
        with st.container(horizontal=True):
            st.button("Use this file", f"use:{label}", on_click=use, type="primary", disabled=not is_fit)
            st.button("Discard it", f"discard:{label}", on_click=work.extras.pop, args=(_REFUSED + label, None))


def _take_as_read(work: Workspace, receive: Receiver, options: FileSpec, content: bytes) -> None:
    receive(work, options.name, content)
    name = next(name for name, held in work.source.contents.items() if held is content)
    work.set("file", (*(spec for spec in work.recipe.file if spec.name != name), options.but(name=name)))


def _size(table: Table) -> str:
    return f"{counted(table.rows, 'row')}, {counted(len(table.columns), 'column')}"
