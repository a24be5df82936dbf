"""Widgets bound to the recipe.

Each takes a dotted recipe path, or a `Binding` for a choice that is kept otherwise or changes several keys.
A change is stored before the page runs again, so a result may stand above the widgets that govern it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import streamlit as st
from pydantic import ValidationError

from pages.ui.state import workspace


@dataclass(frozen=True)
class Binding:
    key: str
    value: Any
    store: Callable[[Any], None]


Target = str | Binding


def kept(key: str, default: Any, options: Sequence[Any] | None = None) -> Binding:
    """A choice of view that survives a change of page but is no part of the recipe."""
    extras = workspace().extras
    value = extras.get(key, default)
    return Binding(
        key, value if options is None or value in options else default, lambda new: extras.update({key: new})
    )


def binding_of(target: Target) -> Binding:
    if isinstance(target, Binding):
        return target
    return Binding(target, workspace().get(target), lambda value: workspace().set(target, value))


def _wired(binding: Binding, shown: Any, read: Callable[[Any], Any] = lambda value: value) -> dict[str, Any]:
    key = f"bound:{binding.key}"

    def store() -> None:
        try:
            binding.store(read(st.session_state[key]))
        except ValidationError as error:
            st.toast(f"That value was not accepted: {error.errors()[0]['msg']}.", icon=":material/error:")

    # Writing an unchanged value would discard what the user is typing.
    if key not in st.session_state or st.session_state[key] != shown:
        st.session_state[key] = shown
    return {"key": key, "on_change": store}


def _with_chosen(
    options: Sequence[Any] | Mapping[Any, str], chosen: Sequence[Any]
) -> tuple[list[Any], Callable[[Any], str]]:
    """A choice that no longer fits stays in the list, so that it is seen rather than lost."""
    labels = options if isinstance(options, Mapping) else {}
    return list(dict.fromkeys([*options, *chosen])), lambda option: labels.get(option, str(option))


def select(
    label: str, target: Target, options: Sequence[Any] | Mapping[Any, str], none: str | None = None, **more: Any
) -> Any:
    """`options` may map values to labels. With `none`, the choice can be cleared and then shows that text."""
    binding = binding_of(target)
    values, name = _with_chosen(options, [] if binding.value is None else [binding.value])
    index = None if none or binding.value is None else 0
    wiring = _wired(binding, binding.value)
    # The browser goes on showing an option's old label until the value is sent again.
    if st.session_state.get(f"label:{binding.key}") != name(binding.value):
        st.session_state.update({wiring["key"]: binding.value, f"label:{binding.key}": name(binding.value)})
    return st.selectbox(label, values, index, name, placeholder=none, **wiring, **more)


def multiselect(label: str, target: Target, options: Sequence[Any] | Mapping[Any, str], **more: Any) -> list[Any]:
    binding = binding_of(target)
    chosen = list(binding.value or ())
    values, name = _with_chosen(options, chosen)
    more = {"wrap": True, **more}
    return st.multiselect(label, values, format_func=name, select_all=False, **_wired(binding, chosen, tuple), **more)


def radio(label: str, target: Target, options: Mapping[Any, str], horizontal: bool = True, **more: Any) -> Any:
    """The labels are Markdown: never the user's text."""
    binding = binding_of(target)
    values, name = _with_chosen(options, [binding.value])
    return st.radio(label, values, format_func=name, horizontal=horizontal, **_wired(binding, binding.value), **more)


def checkbox(label: str, target: Target, **more: Any) -> bool:
    binding = binding_of(target)
    return st.checkbox(label, **_wired(binding, bool(binding.value)), **more)


def text(label: str, target: Target, optional: bool = False, **more: Any) -> str:
    """With `optional`, an empty field is stored as None."""
    binding = binding_of(target)
    wiring = _wired(binding, binding.value or "", lambda typed: (typed.strip() or None) if optional else typed)
    return st.text_input(label, **wiring, **more) or ""


def number(label: str, target: Target, optional: bool = False, **more: Any) -> Any:
    """With `optional`, the field can be emptied, which is stored as None. Give an int `step` for whole numbers."""
    binding = binding_of(target)
    whole = isinstance(more.get("step"), int)
    # A value from a recipe file may lie outside the range that the page offers.
    for key, widest in (("min_value", min), ("max_value", max)):
        if binding.value is not None and more.get(key) is not None:
            more[key] = widest(more[key], binding.value)
    more = {"format": "%d" if whole else "%g", **({"value": None} if optional else {}), **more}
    return st.number_input(label, **_wired(binding, binding.value), **more)


def slider(label: str, target: Target, low: float, high: float, **more: Any) -> Any:
    binding = binding_of(target)
    return st.slider(label, min(low, binding.value), max(high, binding.value), **_wired(binding, binding.value), **more)
