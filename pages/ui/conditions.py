"""A condition on units, built with pickers. It is stored as text in the grammar of `calimp_core.grammar.conditions`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import streamlit as st

from calimp_core.errors import InputError
from calimp_core.files.columns import number_label
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import (
    ORDERINGS,
    Comparison,
    Condition,
    Junction,
    Negation,
    condition_text,
    parse_condition,
)
from pages.ui import bound
from pages.ui.show import escape
from pages.ui.state import workspace

MAX_CATEGORIES_OFFERED = 500
_FEW_VALUES = 10
_MEMBERSHIP = {"in": "is", "not in": "is not"}
_ORDER = {">=": "is at least", ">": "is above", "<=": "is at most", "<": "is below"}
_PRESENCE = {"missing": "is missing", "not missing": "is not missing"}
_EXAMPLE = 'age >= 16 and (region in ("north", "south") or missing(wage))'


class _Test(NamedTuple):
    """One row of pickers. It may be half made, and is then no part of the condition."""

    variable: str
    relation: str
    values: tuple[str, ...] = ()

    def condition(self) -> Condition | None:
        relation = self.relation.removeprefix("not ")
        if relation != "missing" and not self.values:
            return None
        comparison = Comparison(self.variable, relation, self.values)
        return comparison if relation == self.relation else Negation(comparison)


@dataclass(frozen=True)
class _Draft:
    tests: tuple[_Test, ...] = ()
    word: Literal["and", "or"] = "and"

    @property
    def text(self) -> str | None:
        parts = tuple(filter(None, (test.condition() for test in self.tests)))
        return condition_text(Junction(self.word, parts)) if parts else None


def pick_condition(
    label: str,
    target: bound.Target,
    table: Table,
    columns: Sequence[str] | None = None,
    everyone: str = "All units",
    help: str | None = None,
) -> None:
    """The condition in force, with a button that opens the pickers for it. No condition is stored as None.

    `label` and `everyone` are Markdown; `everyone` says what holds without a condition.
    """
    binding = bound.binding_of(target)
    with st.container(horizontal=True, vertical_alignment="center", width="content"):
        # The condition stands beside the button, since a button whose label changes closes its pickers.
        box = st.popover(
            label, icon=":material/filter_alt:", help=help, key=f"condition:{binding.key}", on_change="rerun"
        )
        st.markdown(escape(_shortened(binding.value)) if binding.value else everyone, width="content")
    if box.open:
        with box, st.container(width=720):
            condition_rows(binding, table, columns)


def condition_rows(target: bound.Target, table: Table, columns: Sequence[str] | None = None) -> None:
    """The pickers themselves, for a place that has room for them, such as a fold."""
    binding, names = bound.binding_of(target), list(table.columns if columns is None else columns)
    key, extras = f"{binding.key}:draft", workspace().extras
    # A half-made row is kept only as long as the recipe holds the condition that it belongs to.
    text, kept = extras.get(key, (None, _Draft()))
    draft = kept if text == (binding.value or None) else _draft_of(binding.value, table)

    def store(new: _Draft) -> None:
        extras[key] = (new.text, new)
        if new.text != (binding.value or None):
            binding.store(new.text)

    if draft is None:
        st.caption("The pickers cannot show this condition, so change it as text.")
    else:
        _pickers(key, draft, store, table, names)
    typed = bound.Binding(f"{binding.key}:text", binding.value, binding.store)
    bound.text("As text", typed, optional=True, placeholder=_EXAMPLE)


def _pickers(key: str, draft: _Draft, store: Callable[[_Draft], None], table: Table, names: Sequence[str]) -> None:
    def put(place: int, *tests: _Test) -> None:
        store(replace(draft, tests=(*draft.tests[:place], *tests, *draft.tests[place + 1 :])))

    def choose(place: int, variable: str | None) -> None:
        put(place, *([] if variable is None else [_Test(variable, next(iter(_relations(table, variable))))]))

    if len(draft.tests) > 1:
        word = bound.Binding(f"{key}:word", draft.word, lambda new: store(replace(draft, word=new)))
        bound.radio("A unit must meet", word, {"and": "All of these", "or": "Any of these"})
    for place, test in enumerate((*draft.tests, None)):
        with st.container(horizontal=True, vertical_alignment="bottom", wrap=False):
            variable = bound.Binding(f"{key}:{place}:variable", test and test.variable, partial(choose, place))
            label = "Variable to test" if place == 0 else f"{draft.word.capitalize()} variable {place + 1}"
            bound.select(label, variable, names, "Choose a variable", width=220)
            if test is not None:
                _comparison(f"{key}:{place}", test, partial(put, place), table)


def _comparison(key: str, test: _Test, put: Callable[..., None], table: Table) -> None:
    def relate(relation: str) -> None:
        is_alike = any({relation, test.relation} <= kind.keys() for kind in (_MEMBERSHIP, _ORDER))
        put(_Test(test.variable, relation, test.values if is_alike else ()))

    def set_values(values: Sequence[Any]) -> None:
        put(test._replace(values=tuple(values)))

    relation = bound.Binding(f"{key}:relation", test.relation, relate)
    bound.select("Relation", relation, _relations(table, test.variable), width=160)
    if test.relation in _MEMBERSHIP:
        labels = table.categories(test.variable).labels
        chosen = bound.Binding(f"{key}:values", test.values, set_values)
        is_cut = len(labels) > MAX_CATEGORIES_OFFERED
        bound.multiselect("Values", chosen, labels[:MAX_CATEGORIES_OFFERED], accept_new_options=is_cut)
    elif test.relation in _ORDER:
        limit = bound.Binding(
            f"{key}:limit",
            float(test.values[0]) if test.values else None,
            lambda new: set_values([] if new is None else [number_label(float(new))]),
        )
        bound.number("Value", limit, optional=True, step=1.0, format="%.15g", placeholder="A number")
    st.button("", f"{key}:remove", "Remove this test", put, icon=":material/delete:", type="tertiary")


def _relations(table: Table, variable: str) -> dict[str, str]:
    """The likeliest first."""
    if table[variable].kind == "text":
        return _MEMBERSHIP | _PRESENCE
    is_coded = len(table.categories(variable).labels) <= _FEW_VALUES
    return (_MEMBERSHIP | _ORDER if is_coded else _ORDER | _MEMBERSHIP) | _PRESENCE


def _draft_of(text: str | None, table: Table) -> _Draft | None:
    """None if the text is more than a list of tests on the table's columns, joined by one word."""
    if not text:
        return _Draft()
    try:
        condition = parse_condition(text)
    except InputError:
        return None
    junction = condition if isinstance(condition, Junction) else Junction("and", (condition,))
    tests = [_test_of(part, table) for part in junction.parts]
    return _Draft(tuple(filter(None, tests)), junction.word) if all(tests) else None


def _test_of(condition: Condition, table: Table) -> _Test | None:
    part, prefix = (condition.part, "not ") if isinstance(condition, Negation) else (condition, "")
    if not isinstance(part, Comparison) or table.find(part.variable) is None:
        return None
    if part.relation in ORDERINGS and not _is_number(part.values[0]):
        return None
    test = _Test(table.resolve(part.variable), prefix + part.relation, part.values)
    return test if test.relation in _relations(table, test.variable) else None


def _is_number(text: str) -> bool:
    try:
        return abs(float(text)) < float("inf")
    except ValueError:
        return False


def _shortened(text: str, most: int = 60) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
