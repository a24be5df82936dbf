"""The picker of the calibration model's terms, at the population level and the sample level."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import streamlit as st

from calimp_core.analysis import Analysis
from calimp_core.analysis.candidates import variables
from calimp_core.analysis.editing import model_terms, with_terms
from calimp_core.analysis.suggestion import with_stated_totals
from calimp_core.auxiliary.model import Term, model_text, parse_model, term_text
from calimp_core.calibration.presets import expand_preset
from calimp_core.errors import InputError, listing
from pages.ui import bound, show
from pages.ui.state import Workspace

LEVELS = {"model": "Known for the population", "sample_model": "Known for the sample only"}
_HELP = {
    "model": "Terms with population totals. 1 is the population size; a categorical term already includes it.",
    "sample_model": "Terms known for respondents and nonrespondents, without totals. 1 is the constant.",
}
_CROSSING = "crossing"


def model_picker(work: Workspace, refused: InputError | None = None) -> None:
    """Shows the model in force. A change to a preset's terms turns it into a model of one's own.

    `refused` is why it gives no weights, for a picker that stands too far down for the page's top to be seen.
    """
    analysis = work.analysis()
    names = variables(analysis)
    try:
        chosen = model_terms(analysis)
    except InputError as error:
        show.refusal(error)
        _texts(work)
        return
    singles: list[Term] = [(), *((name,) for name in names)]
    with_totals = [term for term in [*singles, *_crossings_in_totals(analysis)] if analysis.has_totals(term)]
    offered = {"model": [*with_totals, *singles], "sample_model": singles}
    for column, level in zip(st.columns(2), LEVELS, strict=True):
        with column:
            _terms(work, level, chosen[level], offered[level])
    _about_totals(work, chosen["model"], with_totals)
    if refused is not None and all(map(analysis.has_totals, chosen["model"])):
        st.caption(f":red[:material/error: This model gives no weights.] {show.escape(refused)}")
    if not any(chosen.values()) and not work.recipe.calibration.propensity and not analysis.sample.responding.all():
        st.caption("With no terms, the respondents are expanded to the sample within each stratum.")
    _crossing(work, names)
    _texts(work)


@contextmanager
def refusal_as_toast() -> Iterator[None]:
    """For a button's callback, which runs before there is a page to show a refusal on."""
    try:
        yield
    except InputError as error:
        st.toast(show.escape(f"Nothing was changed. {error}"), icon=":material/error:")


@refusal_as_toast()
def add_term(work: Workspace, term: Term) -> None:
    """Add a term at the population level if it has totals, and else at the sample level."""
    analysis = work.analysis()
    level = "model" if analysis.has_totals(term) else "sample_model"
    work.recipe = with_terms(work.recipe, **{level: [*model_terms(analysis)[level], term]})


def _crossings_in_totals(analysis: Analysis) -> list[Term]:
    totals, find = analysis.totals_for([]), analysis.table.find
    copies = {spec.name for spec in analysis.recipe.recode if spec.name != spec.variable}
    margins = totals.margins if totals else ()
    shapes = [[find(name) for name in (*margin.classes, *margin.of) if name not in copies] for margin in margins]
    return [tuple(filter(None, shape)) for shape in shapes if len(shape) > 1 and all(shape)]


def _terms(work: Workspace, level: str, chosen: Sequence[Term], offered: Sequence[Term]) -> None:
    def store(texts: Sequence[str]) -> None:
        work.recipe = with_terms(work.recipe, **{level: [parse_model(text)[0] for text in texts]})

    binding = bound.Binding(f"terms.{level}", [term_text(term) for term in chosen], store)
    options = {term_text(term): ":".join(term) or "1" for term in offered}
    bound.multiselect(LEVELS[level], binding, options, placeholder="Choose terms", help=_HELP[level])


def _about_totals(work: Workspace, chosen: Sequence[Term], with_totals: Sequence[Term]) -> None:
    analysis = work.analysis()
    lacking = [term for term in chosen if not analysis.has_totals(term)]

    def move() -> None:
        moved = [*model_terms(analysis)["sample_model"], *lacking]
        work.recipe = with_terms(work.recipe, model=[t for t in chosen if t not in lacking], sample_model=moved)

    if lacking:
        st.warning(
            show.escape(
                f"There are no population totals for {listing([term_text(term) for term in lacking])}. Add them on "
                "the Data page, or use the sample level, which reduces the bias as much but not the sampling variance."
            ),
            icon=":material/warning:",
        )
        st.button("Move to the sample level", on_click=move)
    elif with_totals:
        known = [term_text(term) if term else "the population size" for term in with_totals]
        st.caption(show.escape(f"Totals are known for {listing(known, 16)}."))
    else:
        st.caption("No population totals are given, so only the sample level can be used. The Data page takes totals.")


def _crossing(work: Workspace, names: Sequence[str]) -> None:
    picked = tuple(name for name in work.extras.get(_CROSSING, ()) if name in names)

    def add() -> None:
        add_term(work, picked)
        work.extras[_CROSSING] = ()

    with st.container(horizontal=True, vertical_alignment="bottom"):
        explanation = "A term with a cell for each combination. It goes to the population level if it has totals."
        binding = bound.Binding(_CROSSING, picked, lambda new: work.extras.update({_CROSSING: new}))
        bound.multiselect("Cross variables", binding, names, placeholder="Two or more", help=explanation)
        st.button("Add crossing", icon=":material/add:", on_click=add, disabled=len(picked) < 2)


def _texts(work: Workspace) -> None:
    try:
        spec = expand_preset(work.recipe.calibration)
    except InputError:
        spec = work.recipe.calibration.but(preset=None)
    labels = {"model": "Population level, as a formula", "sample_model": "Sample level, as a formula"}
    for column, (level, label) in zip(st.columns(2), labels.items(), strict=True):

        def store(text: str, level: str = level) -> None:
            work.set("calibration", spec.but(**{level: text}))

        with column:
            explanation = "The terms as a formula: `+` adds them, `:` crosses them, and `a*b` is `a + b + a:b`."
            bound.text(
                label,
                bound.Binding(f"text.{level}", getattr(spec, level), store),
                placeholder="Or type the terms, as a + b:c",
                help=explanation,
            )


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
            st.button("Calibrate to these totals", on_click=_use_totals, args=(work,), type="primary")
            st.caption(f"The totals are not used yet. This sets the model to {show.escape(model[:200])}.")


@refusal_as_toast()
def _use_totals(work: Workspace) -> None:
    try:
        work.recipe = with_stated_totals(work.analysis())
    except InputError:  # The design or the sample-level terms are still refused, and can be mended afterwards.
        work.set("calibration.model", model_text(work.analysis().inputs.stated_terms(work.analysis().table)))
