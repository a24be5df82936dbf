"""Widgets bound to the recipe.

Each takes a dotted recipe path, or a `Binding` for a choice that is kept otherwise or changes several keys.
A change is stored before the page runs again, so a result may stand above the widgets that govern it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import streamlit as st
from pydantic import ValidationError

from calimp_core.report.short_labels import readable
from pages.ui.labelling import column_choices
from pages.ui.state import visitors_work, widget_key, workspace

_LONG_OPTION, _LONGEST_OPTION, _WIDE = 40, 84, ":long_options"


@dataclass(frozen=True)
class Binding:
    key: str
    value: Any
    store: Callable[[Any], None]


Target = str | Binding


def kept(key: str, default: Any, options: Sequence[Any] | None = None) -> Binding:
    """A choice of view that survives a change of page but is no part of the recipe."""
    work = workspace()
    value = work.extras.get(key, default)
    return Binding(
        key, value if options is None or value in options else default, lambda new: work.extras.update({key: new})
    )


def binding_of(target: Target) -> Binding:
    if isinstance(target, Binding):
        return target
    work = workspace()
    return Binding(target, work.get(target), lambda value: work.set(target, value))


def _wired(
    label: str, binding: Binding, shown: Any, read: Callable[[Any], Any] = lambda value: value
) -> dict[str, Any]:
    key, history = widget_key(f"bound:{binding.key}"), visitors_work().history
    edition = history.edition

    def store() -> None:
        nonlocal shown
        # Streamlit also calls this for a widget that has gone, if the browser still reports its unchanged value.
        if edition != history.edition or st.session_state[key] == shown:
            return
        shown = st.session_state[key]
        history.control = label
        try:
            binding.store(read(st.session_state[key]))
        except ValidationError as error:
            st.toast(f"That value was not accepted: {error.errors()[0]['msg']}.", icon=":material/error:")

    # Writing an unchanged value would discard what the user is typing.
    if key not in st.session_state or st.session_state[key] != shown:
        st.session_state[key] = shown
    return {"key": key, "on_change": store}


def _with_chosen(options: Sequence[Any] | Mapping[Any, str], chosen: Sequence[Any]) -> dict[Any, str]:
    """Each option's label. A choice that no longer fits stays in the list, so that it is seen rather than lost."""
    labels = options if isinstance(options, Mapping) else column_choices(options)
    names = {option: labels.get(option, str(option)) for option in (*options, *chosen)}
    if any("=" in name or len(name) > _LONGEST_OPTION for name in names.values()):
        variables, categories = readable(names.values(), _LONGEST_OPTION)
        names = {
            option: categories[name] if variables or len(name) > _LONGEST_OPTION else name
            for option, name in names.items()
        }
    return names


def _choice(
    label: str, binding: Binding, shown: Any, names: Mapping[Any, str], more: dict[str, Any], many: bool
) -> dict[str, Any]:
    """The arguments that a select box and a multiselect share."""

    def listed(value: Any) -> list[Any]:
        return value if many else [] if value is None else [value]

    def store(value: Any) -> None:
        # The browser sends labels, and one that is no longer on offer arrives as if it were the value.
        if more.get("accept_new_options") or all(each in names for each in listed(value)):
            binding.store(value)

    # In a narrow field, options that are whole questions would look alike. The style sheet widens it by its key.
    is_wide = sum(len(name) > _LONG_OPTION for name in names.values()) > 1 and "label_visibility" not in more
    checked = Binding(binding.key + _WIDE * is_wide, binding.value, store)
    wiring = _wired(label, checked, shown, tuple) if many else _wired(label, checked, shown)
    # The browser keeps a value's old label until the value is sent again.
    labels, remembered = [names[value] for value in listed(shown)], f"labels:{wiring['key']}"
    if st.session_state.get(remembered) != labels:
        st.session_state.update({wiring["key"]: shown, remembered: labels})
    return {"options": list(names), "format_func": lambda option: names.get(option, str(option)), **wiring, **more}


def select(
    label: str, target: Target, options: Sequence[Any] | Mapping[Any, str], none: str | None = None, **more: Any
) -> Any:
    """`options` may map values to labels. With `none`, the choice can be cleared and then shows that text."""
    binding = binding_of(target)
    names = _with_chosen(options, [] if binding.value is None else [binding.value])
    index = None if none or binding.value is None else 0
    return st.selectbox(
        label, index=index, placeholder=none, **_choice(label, binding, binding.value, names, more, many=False)
    )


def multiselect(label: str, target: Target, options: Sequence[Any] | Mapping[Any, str], **more: Any) -> list[Any]:
    binding = binding_of(target)
    chosen, more = list(binding.value or ()), {"wrap": True, "select_all": False, **more}
    return st.multiselect(label, **_choice(label, binding, chosen, _with_chosen(options, chosen), more, many=True))


def radio(label: str, target: Target, options: Mapping[Any, str], horizontal: bool = True, **more: Any) -> Any:
    """The labels are Markdown: never the user's text."""
    binding = binding_of(target)
    names = _with_chosen(options, [binding.value])
    wiring = _wired(label, binding, binding.value)
    return st.radio(
        label, list(names), format_func=lambda x: names.get(x, str(x)), horizontal=horizontal, **wiring, **more
    )


def checkbox(label: str, target: Target, **more: Any) -> bool:
    binding = binding_of(target)
    return st.checkbox(label, **_wired(label, binding, bool(binding.value)), **more)


def text(label: str, target: Target, optional: bool = False, **more: Any) -> str:
    """With `optional`, an empty field is stored as None."""
    binding = binding_of(target)
    wiring = _wired(label, binding, binding.value or "", lambda typed: (typed.strip() or None) if optional else typed)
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
    return st.number_input(label, **_wired(label, binding, binding.value), **more)


def slider(label: str, target: Target, low: float, high: float, **more: Any) -> Any:
    binding = binding_of(target)
    return st.slider(
        label, min(low, binding.value), max(high, binding.value), **_wired(label, binding, binding.value), **more
    )


def remove_button(label: str, path: str, index: int, icon: str = "delete") -> None:
    """Removes the item that stands at this place of a list now, and never the one that takes its place."""
    work = workspace()
    item = work.get(path)[index]
    key = f"remove:{path}.{index}:{id(item)}"
    st.button(label, key, icon=f":material/{icon}:", on_click=shifting(work.remove), args=(path, item))


def shifting(change: Callable[..., None]) -> Callable[..., None]:
    """For a button that moves the items of a list: one item's widgets must not hand their values to another."""
    history = visitors_work().history

    def callback(*arguments: Any) -> None:
        history.edition += 1
        change(*arguments)

    return callback
