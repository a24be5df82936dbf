"""How the sample was drawn: a question in plain words, and the fields that its answer needs."""

from functools import partial
from typing import Any

import streamlit as st

from calimp_core.design.replicate_columns import matching_columns, notice_replicates
from calimp_core.errors import InputError, counted
from calimp_core.files.table import Table
from calimp_core.recipe.sample import SUPPLIED_METHODS, ReplicateWeightsSpec, SampleSpec, SecondPhaseSpec, StageSpec
from calimp_core.report.design import design_sentence
from pages.ui import bound, show
from pages.ui.conditions import pick_condition
from pages.ui.data.guesses import mark, role
from pages.ui.state import Workspace
from pages.ui.variables import SINGLE_UNIT

MAX_STRATA_LISTED = 5000
DRAWS = {
    "simple": "At random, with or without strata and clusters",
    "unequal": "With unequal chances, such as in proportion to size",
    "poisson": "Each unit independently, with its own chance (Poisson)",
    "stages": "In several stages, such as areas and then households",
    "supplied": "The file has replicate weights that stand for the design",
}
AFTERWARDS = {
    "all": "No, all were approached alike",
    "phase": "Yes, a subsample was examined (two phases)",
    "follow_up": "Yes, some nonrespondents were followed up",
}
FIRST_STAGE = {
    "without_replacement": "With unequal chances",
    "poisson": "Independently (Poisson)",
    "with_replacement": "With replacement",
}
_one, _several = partial(bound.select, none="None"), partial(bound.multiselect, placeholder="None")


def edit_design(work: Workspace, table: Table) -> None:
    spec, names = work.recipe.sample, list(table.columns)
    numeric, draw = [name for name in names if table.columns[name].kind != "text"], _draw_of(work)
    bound.select("How was the sample drawn?", bound.Binding("sample:draw", draw, partial(_choose, work, table)), DRAWS)
    _weights(work, draw, numeric)
    if draw == "supplied":
        _replicate_weights(work, table)
    _first_stage(work, draw, names, numeric)
    if draw == "stages":
        _later_stages(work, names, numeric)
    if draw != "supplied" or spec.second_phase:
        _second_phase(work, table)
    _links(work, numeric)
    _said_back(work)
    with st.container(horizontal=True):
        role(work, _one, "Identifier", "identifier", names, help="Copied to the weights, and used to join answers.")
        explanation = (
            "Columns of numbers that stand for categories. You need not list text columns, strata, or "
            "variables that classify the totals."
        )
        role(work, _several, "Numbers that are codes", "categorical", numeric, help=explanation)
    if draw != "supplied" or spec.take_all or spec.subsampled:
        _special_cases(work, table, draw)


def _draw_of(work: Workspace) -> str:
    spec = work.recipe.sample
    if spec.replicate_weights or spec.stage:
        return "supplied" if spec.replicate_weights else "stages"
    by_default = spec.probability and not (spec.population_size or spec.subsampled or spec.respondents_only)
    selection = spec.selection or (work.analysis().defaults.selection if by_default else None)
    return {"poisson": "poisson", "without_replacement": "unequal"}.get(selection or "", "simple")


def _choose(work: Workspace, table: Table, draw: str) -> None:
    """What the new answer has no field for is cleared, so that nothing unseen is in force."""
    spec = work.recipe.sample
    keys: dict[str, Any] = {"selection": None, "stage": (), "replicate_weights": None}
    if draw != "simple":
        keys["subsampled"] = False
    if draw in ("unequal", "poisson"):
        keys |= {"selection": "poisson" if draw == "poisson" else "without_replacement", "population_size": None}
    elif draw == "stages":
        keys["stage"] = (StageSpec(),)
    elif draw == "supplied":
        noticed = notice_replicates(table, spec.weight)
        keys |= {"population_size": None, "take_all": (), "second_phase": None}
        keys["replicate_weights"] = ReplicateWeightsSpec(columns=(noticed.pattern,) if noticed else ())
    elif spec.probability and not spec.population_size:
        keys["selection"] = "with_replacement"
    work.update("sample", **keys)


def _weights(work: Workspace, draw: str, numeric: list[str]) -> None:
    spec = work.recipe.sample

    def instead_of(key: str, other: str) -> bound.Binding:
        def store(name: str | None) -> None:
            work.update("sample", **{key: name}, **({other: None} if name else {}))

        return bound.Binding(f"sample.{key}", getattr(spec, key), store)

    with st.container(horizontal=True):
        explanation = "The inverse of the inclusion probability. Without it, probabilities or stratum sizes are used."
        if draw == "supplied":
            explanation = "The full sample's weight, to which the replicate weights belong."
        role(
            work, _one, "Design weight", "weight", numeric, target=instead_of("weight", "probability"), help=explanation
        )
        if draw != "supplied" or spec.probability:
            target, explanation = instead_of("probability", "weight"), "That of the row, over all stages together."
            role(work, _one, "Inclusion probability", "probability", numeric, target=target, help=explanation)


def _first_stage(work: Workspace, draw: str, names: list[str], numeric: list[str]) -> None:
    spec = work.recipe.sample
    with st.container(horizontal=True):
        if draw != "supplied" or spec.strata:
            role(work, _several, "Strata", "strata", names)
        if draw != "supplied" or spec.cluster:
            role(work, _one, "Cluster", "cluster", names, help="The first-stage unit. Labels are nested within strata.")
        if draw in ("simple", "stages") or spec.population_size:
            explanation = "The number of first-stage units in the row's stratum, for the finite population correction."
            role(work, _one, "Population size", "population_size", numeric, help=explanation)


def _later_stages(work: Workspace, names: list[str], numeric: list[str]) -> None:
    stages = work.recipe.sample.stage
    bound.select("Clusters drawn", "sample.selection", FIRST_STAGE, "As their size or probability says")
    for index in range(len(stages)):
        path, number = f"sample.stage.{index}", index + 2
        with st.container(horizontal=True):
            bound.select(f"Units of stage {number}", f"{path}.cluster", names, "The rows")
            explanation = (
                "The number of units that this stage could choose from, such as the pupils in the row's school."
            )
            _one(f"Population size at stage {number}", f"{path}.population_size", numeric, help=explanation)
            _several(f"Strata at stage {number}", f"{path}.strata", names)
    with st.container(horizontal=True):
        more = ("sample.stage", (*stages, StageSpec()))
        st.button(
            "Add a stage",
            icon=":material/add:",
            on_click=work.set,
            args=more,
            disabled=not stages[-1].cluster,
            help=None if stages[-1].cluster else "First name the units of the last stage.",
        )
        if len(stages) > 1:
            bound.remove_button("Remove the last stage", "sample.stage", len(stages) - 1)


def _second_phase(work: Workspace, table: Table) -> None:
    phase, path = work.recipe.sample.second_phase, "sample.second_phase"
    kind = "all" if phase is None else "phase" if phase.first_round is None else "follow_up"

    def choose(new: str) -> None:
        changed = (phase or SecondPhaseSpec()).but(first_round="" if new == "follow_up" else None)
        work.set(path, None if new == "all" else changed)

    def condition(label: str, key: str) -> None:
        target = bound.Binding(f"{path}.{key}", getattr(phase, key), lambda text: work.set(f"{path}.{key}", text or ""))
        pick_condition(label, target, table, everyone="Not said yet")

    bound.select("Was a subsample taken afterwards?", bound.Binding("sample:afterwards", kind, choose), AFTERWARDS)
    if phase is None:
        return
    if kind == "follow_up":
        condition("Responded in the first round", "first_round")
    condition("Selected for the follow-up" if kind == "follow_up" else "Selected for the second phase", "selected")
    with st.container(horizontal=True):
        _several("Selected within", f"{path}.strata", list(table.columns), help="The strata of the subsample.")
        explanation = "Groups of rows, such as households, that were selected as a whole."
        _one("Selected together", f"{path}.cluster", list(table.columns), help=explanation)


def _links(work: Workspace, numeric: list[str]) -> None:
    def store(ticked: bool) -> None:
        work.extras["asks_for_links"] = ticked
        if not ticked:
            work.set("sample.links", None)

    is_asked = bool(work.recipe.sample.links or work.extras.get("asks_for_links"))
    if bound.checkbox("Households were reached through persons", bound.Binding("sample:links", is_asked, store)):
        explanation = "How many persons in the frame lead to the row's household. Its weight is divided by that."
        _one("Persons who could have been drawn", "sample.links", numeric, help=explanation)


def _replicate_weights(work: Workspace, table: Table) -> None:
    spec, path = work.recipe.sample.replicate_weights, "sample.replicate_weights"
    assert spec is not None

    def listed(key: str) -> bound.Binding:
        def store(text: str) -> None:
            separated = text.split(",") if key == "columns" else text.replace(";", " ").replace(", ", " ").split()
            parts = tuple(filter(None, map(str.strip, separated)))
            work.update(path, **{key: parts}, **({"rho": None} if key == "scales" and parts else {}))

        return bound.Binding(f"{path}.{key}", ", ".join(map(str, getattr(spec, key))), store)

    def choose(method: str | None) -> None:
        work.update(path, method=method, rho=spec.rho if method == "fay" else None, scales=())

    with st.container(horizontal=True):
        with st.container(gap=None):
            bound.text(
                "Replicate weights", listed("columns"), placeholder="Such as repwt*", help="* stands for any text."
            )
            mark(work, "replicate_weights")
        methods = {key: name[0].upper() + name[1:] for key, name in SUPPLIED_METHODS.items()}
        target = bound.Binding(f"{path}.method", spec.method, choose)
        bound.select("Made by", target, methods, "Choose the method", help="The file's documentation says which.")
        if (spec.method == "fay" and not spec.scales) or spec.rho is not None:
            limits = {"min_value": 0.0, "max_value": 0.99, "step": 0.1}
            bound.number("Fay's coefficient", f"{path}.rho", optional=True, placeholder="Often 0.5", **limits)
        elif spec.method in (None, "jkn", "bootstrap") or spec.scales:
            explanation = (
                "If none of the methods fits, give the factor on each replicate's squared deviation, or one "
                "factor for all."
            )
            bound.text("Scales", listed("scales"), placeholder="From the method", help=explanation)
    try:
        found = matching_columns(table, spec.columns, work.recipe.sample.weight)
    except InputError:
        return  # The refusal stands at the top of the page.
    if found:
        st.caption(show.escape(f"{counted(len(found), 'column')}, from {found[0]} to {found[-1]}."))


def _said_back(work: Workspace) -> None:
    try:
        st.markdown(f":material/check_circle: {show.escape(design_sentence(work.analysis().sample))}")
    except InputError:
        return  # The refusal stands at the top of the page.


def _special_cases(work: Workspace, table: Table, draw: str) -> None:
    spec = work.recipe.sample
    with st.expander(
        "Take-all strata, strata with one unit, subsampling", _needs_treatment(work), icon=":material/tune:"
    ):
        bound.select("Strata with one unit", "sample.single_unit_strata", SINGLE_UNIT)
        _several("Take-all strata", "sample.take_all", _stratum_labels(table, spec))
        if draw == "simple" or spec.subsampled:
            explanation = "Uses the ultimate cluster method, without a finite population correction."
            bound.checkbox("Units were subsampled within the clusters", "sample.subsampled", help=explanation)
        if draw == "simple":
            replaced = bound.Binding(
                "sample:replaced",
                spec.selection == "with_replacement",
                lambda ticked: work.set("sample.selection", "with_replacement" if ticked else None),
            )
            explanation = "Leaves out the finite population correction, even if there is a population size."
            bound.checkbox("Take the units as drawn with replacement", replaced, help=explanation)


def _needs_treatment(work: Workspace) -> bool:
    spec = work.recipe.sample
    try:
        work.analysis().sample  # noqa: B018 - only its refusal matters
    except InputError as error:
        if "sample.single_unit_strata" in error.settings:
            return True
    return spec.single_unit_strata != "refuse" or bool(
        spec.take_all or spec.subsampled or spec.selection == "with_replacement"
    )


def _stratum_labels(table: Table, spec: SampleSpec) -> list[str]:
    if not spec.strata or not all(map(table.find, spec.strata)):
        return []
    strata = table.crossing(spec.strata)
    return [", ".join(strata.values(stratum)) for stratum in range(min(strata.count, MAX_STRATA_LISTED))]
