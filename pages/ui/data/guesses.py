"""The guessed roles of the columns, which are marked until the user changes or confirms them."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from calimp_core.design.guessing import Guess, guess_roles
from calimp_core.design.response import CLASSES
from calimp_core.files.table import Table
from calimp_core.recipe.sample import SampleSpec
from pages.ui.state import Workspace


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
    guesses, known = guess_roles(table), remember_classes(work)
    classes = known.get(guesses["response"].value, {}) if "response" in guesses else {}
    guesses = {key: guess for key, guess in guesses.items() if key not in classes}
    work.set(
        "sample", SampleSpec(file=work.recipe.sample.file, **{key: g.value for key, g in guesses.items()} | classes)
    )
    work.extras |= {"guessed": _read(work), "guesses": guesses, "guess_basis": _basis(work)}


def remember_classes(work: Workspace) -> dict[str, dict[str, Any]]:
    """The classes of the codes in each column that has been the response status."""
    spec, known = work.recipe.sample, work.extras.setdefault("status_classes", {})
    if spec.response:
        known[spec.response] = {name: getattr(spec, name) for name in CLASSES}
    return dict(known)


def open_guesses(work: Workspace) -> dict[str, Guess]:
    """The guesses that the user has neither changed nor confirmed."""
    guesses: dict[str, Guess] = work.extras.get("guesses", {})
    return {key: guess for key, guess in guesses.items() if guess.value == getattr(work.recipe.sample, key)}


def role(work: Workspace, widget: Callable[..., Any], label: str, key: str, options: Any, **more: Any) -> None:
    with st.container(gap=None):
        widget(label, more.pop("target", f"sample.{key}"), options, **more)
        mark(work, key)


def mark(work: Workspace, key: str) -> None:
    if guess := open_guesses(work).get(key):
        st.caption(f":orange-badge[guess] {guess.reason if work.extras.get('guess_basis') == _basis(work) else ''}")


def _basis(work: Workspace) -> tuple[object, ...]:
    """What the reasons for the guesses rest on. Once it changes, they may be false."""
    spec = work.recipe.sample
    return id(work.source.contents.get(spec.file)), spec.weight, spec.probability, spec.strata
