"""Keeping the work in the folder that `calimp --keep` names, and taking it up again."""

import copy
from pathlib import Path

import streamlit as st
from pydantic import ValidationError

from calimp_core.errors import InputError
from calimp_core.files.kept import Keeper, KeptPart, KeptState, kept_files, kept_work
from calimp_core.recipe import Recipe
from calimp_core.simulation.examples import EXAMPLES
from calimp_core.simulation.setup import Setup
from pages.ui import show
from pages.ui.history import Piece, Snapshot
from pages.ui.state import Workspace
from pages.ui.steps import page_file

MOST_OFFERED = 50
_PAGES = {"survey": "data", "imputed_file": "imputed_file", "lab": "lab"}


def keep(work: Workspace, root: Path) -> None:
    """Each opening of a survey has a subfolder of its own, so that opening another survey overwrites nothing."""
    now, sample = work.snapshot(), _sample(work)
    earlier = work.keepers.get(sample)
    keeper = Keeper(root) if earlier is None else copy.copy(earlier)  # A duplicated tab may hold the earlier one.
    parts = {
        name: KeptPart(choices=_text(piece.choices), files=keeper.digests(piece.files), example=piece.example)
        for name, piece in now.pieces().items()
        if piece.choices is not None
    }
    if parts and (keeper.state is None or parts != keeper.state.parts):
        title = work.title if work.has_sample else "The Imputed file page" if "imputed_file" in parts else "The Lab"
        try:
            keeper.write(title, parts)
        except InputError as error:
            st.warning(show.message(error), icon=":material/warning:")
    work.keepers = work.keepers | {sample: keeper}


def _sample(work: Workspace) -> object:
    return work.extras.setdefault("opening", object()) if work.has_sample else None


def _text(choices: Recipe | Setup) -> str:
    return choices.to_toml() if isinstance(choices, Recipe) else choices.model_dump_json(exclude_unset=True)


def offer_kept_work(work: Workspace, root: Path) -> None:
    states = dict(list(kept_work(root).items())[:MOST_OFFERED])
    if not states:
        return
    with st.container(horizontal=True, vertical_alignment="bottom"):
        labels = {folder: f"{state.title}, {state.saved:%d %B %Y at %H:%M:%S}" for folder, state in states.items()}
        folder = st.selectbox("Work that was kept", list(labels), format_func=labels.__getitem__)
        is_wanted = st.button("Continue this work", type="primary")
    if is_wanted:
        with show.refusals():
            _take_up(work, folder, states[folder])
            st.switch_page(page_file(next(page for name, page in _PAGES.items() if name in states[folder].parts)))


def _take_up(work: Workspace, folder: Path, state: KeptState) -> None:
    pieces = work.snapshot().pieces()
    for name in pieces.keys() & state.parts.keys():
        part = state.parts[name]
        try:
            choices = Setup.model_validate_json(part.choices) if name == "lab" else Recipe.from_toml(part.choices)
        except ValidationError as error:
            raise InputError("The Lab's kept study cannot be read.", "Open other work.") from error
        pieces[name] = Piece(choices, kept_files(folder, part), part.example if part.example in EXAMPLES else None)
    work.restore_all(Snapshot(**pieces))
    if "survey" in state.parts or not work.has_sample:
        work.keepers = work.keepers | {_sample(work): Keeper(folder.parent, folder, state)}
