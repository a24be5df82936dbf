"""Whom a question applies to, household items and edit rules."""

from contextlib import suppress
from typing import Any

import streamlit as st

from calimp_core.analysis.questions import about_questions, described, rule_failures
from calimp_core.errors import InputError, counted
from calimp_core.grammar.rules import in_own_spelling, parse_rule
from calimp_core.recipe.variable import RuleSpec, VariableSpec
from pages.ui import bound, show
from pages.ui.conditions import pick_condition
from pages.ui.state import Workspace

TITLE = "Skipped questions, household items and edit rules"
_FAILURES = {"row": "Row", "identifier": "Identifier", "rule": "Rule", "difference": "Left side less right side"}


def _key(work: Workspace, name: str, key: str, place: str) -> bound.Binding:
    """One key of a variable's table. The table is made when it is needed, and goes when it is empty."""

    def store(value: Any) -> None:
        (index, spec), specs = described(work.analysis(), name), work.recipe.variable
        changed = spec.but(**{key: value})
        kept = () if changed.model_dump() == VariableSpec(name=spec.name).model_dump() else (changed,)
        work.set("variable", (*specs[:index], *kept, *specs[index + 1 :]))

    return bound.Binding(f"{place}:{name}:{key}", getattr(described(work.analysis(), name)[1], key), store)


def applies_picker(work: Workspace, name: str, place: str = "chosen") -> None:
    table = work.analysis().table
    if table.find(name):
        explanation = "Elsewhere a blank is no gap: it is not imputed, and counts in no mean."
        others = [other for other in table.columns if other != name]
        pick_condition("Applies to", _key(work, name, "applies", place), table, others, help=explanation)


def warn_before_imputing(work: Workspace, name: str) -> None:
    show.findings(about_questions(work.analysis(), [name]))


def asked_of_some(work: Workspace) -> list[str]:
    """The variables that stay on offer although a condition or a household may have left them without gaps."""
    table = work.analysis().table
    return [table.find(spec.name) or spec.name for spec in work.recipe.variable if spec.applies or spec.same_within]


def questions_fold(work: Workspace) -> None:
    """It needs no sample, so that a condition or a rule that is refused can be mended."""
    show.fold(work, TITLE, "rule", _edit)


def _edit(work: Workspace) -> None:
    table, known = work.analysis().table, asked_of_some(work)
    names = list(dict.fromkeys([*known, *table.columns]))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = bound.select("Question", bound.kept("question", names[0], names), names, width=290)
        if table.find(name):
            applies_picker(work, name, "fold")
            explanation = "One member's answer then serves all, and a household without one is imputed once."
            others = [other for other in table.columns if other != name]
            within = _key(work, name, "same_within", "fold")
            bound.select("Same for all within", within, others, "Each unit has its own", width=230, help=explanation)
        else:
            bound.remove_button("Remove: the file has no such column", "variable", described(work.analysis(), name)[0])
    _edit_rules(work)


def _edit_rules(work: Workspace) -> None:
    with st.form("rule", border=False):
        row = st.container(horizontal=True, vertical_alignment="bottom")
        explanation = "A linear equality or inequality. Imputed values keep it, and observed values never change."
        typed = row.text_input("Edit rule", placeholder="own + bank + other = 100", help=explanation).strip()
        is_sent = row.form_submit_button("Add rule")
    if is_sent and typed and typed not in [rule.check for rule in work.recipe.rule]:
        with show.refusals():
            table = work.analysis().table
            for name in in_own_spelling(parse_rule(typed), table.resolve).coefficients:
                table.numbers(name)
            work.append("rule", RuleSpec(check=typed))
            st.rerun()
    for index, rule in enumerate(work.recipe.rule):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.text(rule.check)
            bound.remove_button("Remove", "rule", index)
    if work.recipe.rule:
        with suppress(InputError):  # The page above shows the refusal.
            _failures(work)


def _failures(work: Workspace) -> None:
    analysis = work.analysis()
    broken = rule_failures(analysis, analysis.completion.first_data().table)
    if broken.empty:
        st.caption("No record breaks a rule.")
    else:
        st.caption(f"A rule is broken in {counted(broken['row'].nunique(), 'record')}.")
        show.table(broken, "rule_failures", {key: label for key, label in _FAILURES.items() if key in broken})
