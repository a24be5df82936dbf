"""Merging categories and grouping numeric variables."""

import streamlit as st

from calimp_core.analysis import diagnostics
from calimp_core.analysis.candidates import settings, variables
from calimp_core.analysis.editing import with_groups, with_merge, without_recode
from calimp_core.auxiliary.recode import parse_cuts
from calimp_core.diagnostics.merging import MAX_CATEGORIES_MERGED, merged_label
from calimp_core.errors import InputError, counted, quoted
from calimp_core.recipe.recode import RecodeSpec
from calimp_core.report.auxiliary import recode_sentence
from pages.ui import bound, show
from pages.ui.model_picker import add_term, refusal_as_toast
from pages.ui.state import Workspace

MAX_SUGGESTIONS_SHOWN = 6
PREVIEW = {"category": "Category", "sampled": "Sampled", "respondents": "Respondents", "weighted_rate": "Weighted rate"}


def group_and_merge(work: Workspace) -> None:
    with show.refusals():
        _suggested(work)
    recodes(work, diagnostics.model_variables(work.analysis()))
    for column, part in zip(st.columns(2, border=True), (_merge, _group), strict=True):
        with column, show.refusals():
            part(work)


def recodes(work: Workspace, in_model: set[str] | None = None) -> None:
    """The recipe's recodes. Without `in_model` nothing is computed, so that a refused one can be undone."""

    @refusal_as_toast()
    def undo(index: int) -> None:
        work.recipe = without_recode(work.recipe, index)

    if work.recipe.recode:
        st.markdown("**In the recipe**")
    for index, spec in enumerate(work.recipe.recode):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(show.escape(recode_sentence(spec)), width="stretch")
            name = spec.name or spec.variable
            if in_model is not None and (name := work.analysis().table.resolve(name)) not in in_model:
                st.button("Add to the model", f"use:{index}", on_click=add_term, args=(work, (name,)))
            st.button("Undo", f"undo:{index}", on_click=undo, args=(index,), icon=":material/undo:")


@refusal_as_toast()
def _apply_merge(work: Workspace, name: str, merge: dict[str, tuple[str, ...]]) -> None:
    work.recipe = with_merge(work.analysis(), name, merge)
    if work.extras.get("merge.variable") == name:
        work.extras["merge.variable"] = work.recipe.recode[-1].name or name
    work.extras.pop(f"merge.categories.{name}", None)
    work.extras.pop("merge.label", None)


def _suggested(work: Workspace) -> None:
    analysis = work.analysis()
    table, minimum = diagnostics.suggested_merges(analysis), settings(analysis).min_respondents
    if table.empty:
        st.markdown(f"No merge is suggested for cells with fewer than {minimum:,} respondents.")
        return
    st.markdown(f"**Suggested merges**, after which the cells have at least {minimum:,} respondents")
    alternatives = list(table.groupby(["variable", "within"], sort=False))
    for index, ((name, within), rows) in enumerate(alternatives[:MAX_SUGGESTIONS_SHOWN]):
        merge = {str(label): tuple(part["category"]) for label, part in rows.groupby("merged", sort=False)}
        with st.container(horizontal=True, vertical_alignment="center"):
            subject = f"{name}, for its crossing with {within}" if within else name
            st.markdown(show.escape(f"{subject}: {quoted(merge)}."), width="stretch")
            st.button("Apply", f"apply:{index}", on_click=_apply_merge, args=(work, name, merge))
    if hidden := alternatives[MAX_SUGGESTIONS_SHOWN:]:
        with st.expander(counted(len(hidden), "more suggestion")):
            show.table(table, "suggested_merges")


def _merge(work: Workspace) -> None:
    analysis = work.analysis()
    st.markdown("**Merge categories**")
    names = [
        name
        for name in filter(analysis.sample.is_categorical, variables(analysis))
        if len(analysis.table.categories(name).labels) <= MAX_CATEGORIES_MERGED
    ]
    name = bound.select("Variable to merge", bound.kept("merge.variable", None, names), names, "Choose a variable")
    if name is None:
        return
    unsampled = diagnostics.unsampled_categories(analysis, name)
    labels, kept = [*analysis.table.categories(name).labels, *unsampled], bound.kept(f"merge.categories.{name}", ())
    binding = bound.Binding(kept.key, [label for label in kept.value if label in labels], kept.store)
    picked = tuple(bound.multiselect("Categories to merge", binding, labels, placeholder="Two or more"))
    label = bound.text("Name of the merged category", bound.kept("merge.label", ""), placeholder=merged_label(picked))
    label = label.strip() or merged_label(picked)
    taken = label in labels and label not in picked
    if taken:
        st.warning(show.escape(f'There is a category "{label}" already. Merge it too, or give another name.'))
    st.button("Merge", on_click=_apply_merge, args=(work, name, {label: picked}), disabled=taken or len(picked) < 2)
    if unsampled:
        st.caption(show.escape(f"Only the totals have {quoted(unsampled)}."))
    show.table(diagnostics.category_rates(analysis, name), "categories", PREVIEW, percent=["weighted_rate"])


def _group(work: Workspace) -> None:
    analysis = work.analysis()
    st.markdown("**Group a numeric variable**")
    names = [name for name in variables(analysis) if analysis.table[name].kind == "number"]
    name = bound.select("Variable to group", bound.kept("group.variable", None, names), names, "Choose a variable")
    if name is None:
        return
    ways = {"quantiles": "Quantiles", "cuts": "Cut points"}
    if bound.radio("Group by", bound.kept("group.way", "quantiles"), ways) == "quantiles":
        count = bound.number("Number of groups", bound.kept("group.count", 4), min_value=2, max_value=100, step=1)
        spec = RecodeSpec(variable=name, quantiles=count)
    else:
        typed = bound.text("Cut points", bound.kept(f"group.cuts.{name}", ""), placeholder="Such as 25 45 65")
        spec = RecodeSpec(variable=name, cuts=parse_cuts(typed))
    new_name = bound.text("Name of the new variable", bound.kept("group.name", ""), placeholder=f"{name}_grouped")
    if not (spec.cuts or spec.quantiles):
        return
    recipe = with_groups(analysis, spec.but(name=new_name.strip() or None))
    preview = diagnostics.grouping_preview(analysis, recipe.recode[-1])
    if len(preview) < 2:
        raise InputError(f'These cut points put all of "{name}" in one group.', "Choose some within its range.")

    def apply() -> None:
        work.recipe = recipe
        work.extras.pop("group.variable", None)
        work.extras.pop("group.name", None)

    st.button("Group", on_click=apply)
    show.table(preview, "groups", PREVIEW, percent=["weighted_rate"])
