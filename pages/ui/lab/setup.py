"""The Lab's editor: population, design, response and treatments."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from calimp_core.errors import InputError, listing
from calimp_core.files.source import MemorySource
from calimp_core.recipe.files import FileSpec
from calimp_core.simulation.populations import BUILT_IN
from calimp_core.simulation.setup import (
    CURRENT_RECIPE,
    WITHOUT_PREDICTORS,
    Choice,
    Response,
    grouping_variables,
    numeric_variables,
)
from calimp_core.simulation.study import PopulationSpec
from pages.ui import bound, show
from pages.ui.lab.design import further_design
from pages.ui.lab.state import Lab
from pages.ui.state import Workspace
from pages.ui.uploader import file_picker, refused_file, set_aside

MAX_TREATMENTS = 6
MAX_DOMAINS = 100
MECHANISMS = {
    "full": "Everybody answers",
    "uniform": "Uniform",
    "group": "By group",
    "auxiliary": "By an auxiliary variable",
    "study": "By the study variable itself",
}
METHODS = {
    "mean": "Mean",
    "ratio": "Ratio",
    "regression": "Regression",
    "nearest_neighbour": "Nearest neighbour",
    "hot_deck": "Hot deck",
    "auxiliary_value": "Auxiliary value",
}
INFERENCES = {
    "full": "Full variance",
    "naive": "Naive variance",
    "multiple": "Multiple imputation",
    "released": "Public-use file",
    "flag_free": "File without flags",
}
_UPLOADED, _REFUSAL, _BRING = "(uploaded)", "lab.refusal", "Or bring a population"
_CLUSTERS = (
    "Whole categories of this variable are sampled as clusters. A cluster that lies in two strata counts as two."
)
_RATE: dict[str, Any] = {"min_value": 0.01, "max_value": 1.0, "step": 0.05}


def edit_setup(lab: Lab, work: Workspace) -> None:
    labels = ["Population and target", "Design", "Response", "Treatments"]
    population, design, response, treatments = show.tabs("lab_setup", labels)
    if population.open:
        with population:
            _population(lab, work)
    if design.open:
        with design:
            _design(lab)
    if response.open:
        with response:
            _response(lab, "unit", "Unit response")
            _response(lab, "item", "Item response")
    if treatments.open:
        with treatments:
            _treatments(lab, work)


def _population(lab: Lab, work: Workspace) -> None:
    spec, population = lab.setup.population, lab.population
    names = {name: f"{title} (synthetic)" for name, title in BUILT_IN.items()}
    if lab.source.contents:
        (names[_UPLOADED],) = lab.source.contents

    def choose(name: str) -> None:
        lab.move_to(PopulationSpec(file=names[name]) if name == _UPLOADED else PopulationSpec(built_in=name))

    with st.container(horizontal=True):
        chosen = bound.Binding("lab.population", spec.built_in or _UPLOADED, _refusing(choose))
        bound.select("Population", chosen, names, help="Another population starts a new study.")
        bound.select("Study variable", lab.at("variable"), numeric_variables(population))
        bound.select("Statistic", lab.at("statistic"), {"total": "Total", "mean": "Mean", "median": "Median"})
        bound.select("Domains", lab.at("domain"), grouping_variables(population, MAX_DOMAINS), "Whole population only")
    st.caption(f"{population.rows:,} units.")
    show.findings(population.findings)
    if spec.file is not None:
        bound.multiselect("Numbers that are codes", lab.at("population.categorical"), numeric_variables(population))
    _own_population(lab, work)
    if work.has_sample:
        explanation = (
            "Copies the open survey's design, response propensities and recipe. An example brings its own population."
        )
        st.button("Imitate the open survey", on_click=_refusing(lab.copy_survey), args=(work,), help=explanation)
    if error := st.session_state.pop(_REFUSAL, None):
        show.refusal(error)


def _own_population(lab: Lab, work: Workspace) -> None:
    def take(options: FileSpec, content: bytes) -> None:
        spec = PopulationSpec(file=options.name, reading=None if options == FileSpec(name=options.name) else options)
        try:
            lab.move_to(spec, MemorySource({options.name: content}))
        except InputError:
            set_aside(work, _BRING, options, content)

    explanation = "One row for each unit of the population, with the study variable known for all."
    file_picker(work, _BRING, lambda name, content: take(FileSpec(name=name), content), help=explanation)
    refused_file(work, _BRING, take, check=lambda table: lab.setup.moved_to(PopulationSpec(), table))
    if (name := lab.setup.population.file) is not None:
        arguments = (work, _BRING, lab.setup.population.reading or FileSpec(name=name), lab.source.contents[name])
        st.button("Change how it is read", icon=":material/tune:", on_click=set_aside, args=arguments)


def _refusing(change: Callable[..., None]) -> Callable[..., None]:
    """A callback runs before the page, so its refusal is kept until it can be shown."""

    def callback(*arguments: Any) -> None:
        try:
            change(*arguments)
        except InputError as error:
            st.session_state[_REFUSAL] = error

    return callback


def _design(lab: Lab) -> None:
    design, columns = lab.setup.design, list(lab.population.columns)

    total = design.size or sum(design.sizes.values())

    def at(key: str, value: Any) -> bound.Binding:
        """Sizes by stratum, copied from a survey, give way to any change."""

        def store(new: Any) -> None:
            changed = design.but(**{"size": total, "sizes": {}, key: new})
            changed = changed if changed.cluster else changed.but(units_per_cluster=None)
            lab.set("design", changed if changed.units_per_cluster else changed.but(cluster_sizes_known=False))

        return bound.Binding(f"lab.design.{key}", value, store)

    def subsample(most: int | None) -> None:
        lab.set(
            "design", design.but(units_per_cluster=most, cluster_sizes_known=design.cluster_sizes_known and bool(most))
        )

    with st.container(horizontal=True):
        bound.number("Clusters drawn" if design.cluster else "Sample size", at("size", total), min_value=2, step=50)
        bound.multiselect("Strata", at("strata", design.strata), columns, placeholder="None")
        if design.strata:
            allocation = at("allocation", None if design.sizes else design.allocation)
            options = {"proportional": "Proportional", "equal": "Equal"}
            bound.select("Allocation", allocation, options, "As in the survey" if design.sizes else None)
        bound.select("Clusters", at("cluster", design.cluster), columns, "None", help=_CLUSTERS)
        if design.cluster:
            target = bound.Binding("lab.design.units_per_cluster", design.units_per_cluster, subsample)
            bound.number("Units in each", target, optional=True, min_value=1, step=1, placeholder="All")
    further_design(lab)
    with st.container(horizontal=True):
        bound.number("Runs", lab.at("runs"), min_value=2, max_value=100_000, step=500)
        bound.number("Seed", lab.at("seed"), min_value=0, step=1)


def _response(lab: Lab, path: str, title: str) -> None:
    response: Response = getattr(lab.setup, path)
    population = lab.population

    def choose_group(name: str) -> None:
        lab.set(path, response.by_group(population, name))

    with st.container(horizontal=True):
        fitted = {"fitted": "As in the survey"} if response.log_odds else {}
        bound.select(title, lab.at(f"{path}.mechanism"), MECHANISMS | fitted)
        if response.mechanism == "group":
            group = bound.Binding(f"lab.{path}.group", response.group, choose_group)
            bound.select("Groups", group, grouping_variables(population))
            for label in response.rates:
                bound.number(f"Rate: {show.escape(label)}", _group_rate(lab, path, label), width=130, **_RATE)
        elif response.mechanism != "full":
            bound.number("Response rate", lab.at(f"{path}.rate"), **_RATE)
        if response.mechanism == "auxiliary":
            others = [name for name in numeric_variables(population) if name != lab.setup.variable]
            bound.select("Depends on", lab.at(f"{path}.auxiliary"), others)
        if response.mechanism in ("auxiliary", "study"):
            explanation = "The change in the log odds of answering when the variable rises by one standard deviation."
            bound.number("Slope", lab.at(f"{path}.slope"), min_value=-10.0, max_value=10.0, step=0.25, help=explanation)
    if response.mechanism == "fitted":
        st.caption(show.escape(f"By a logistic regression on {listing(list(response.log_odds), 20)} in the survey."))


def _group_rate(lab: Lab, path: str, label: str) -> bound.Binding:
    rates = lab.at(f"{path}.rates")
    return bound.Binding(
        f"{rates.key}.{label}", rates.value[label], lambda new: rates.store(rates.value | {label: new})
    )


def _treatments(lab: Lab, work: Workspace) -> None:
    choices = lab.setup.treatments
    for index, choice in enumerate(choices):
        with st.container(horizontal=True, border=True, vertical_alignment="bottom"):
            bound.text("Name", lab.at(f"treatments.{index}.name"), width=200)
            _treatment(lab, f"treatments.{index}", choice)
            st.space("stretch")
            key = f"lab.remove.{index}:{id(choice)}"
            st.button("Remove", key, icon=":material/delete:", on_click=bound.shifting(lab.remove), args=(choice,))
    taken = {choice.name for choice in choices}
    number = next(number for number in range(len(choices) + 1, 100) if f"Treatment {number}" not in taken)
    offers = {
        "Add a treatment": Choice(name=f"Treatment {number}"),
        "Add full response": Choice(name="Full response", kind="full_response"),
        "Add the current recipe": Choice(name=CURRENT_RECIPE, kind="recipe"),
    }
    with st.container(horizontal=True):
        for label, offer in offers.items():
            closed = offer.kind == "recipe" and not work.has_sample
            st.button(
                label,
                icon=":material/add:",
                on_click=lab.set,
                args=("treatments", (*choices, offer)),
                disabled=closed or offer.name in taken or len(choices) >= MAX_TREATMENTS,
                help="Open a survey first." if closed else None,
            )


def _treatment(lab: Lab, path: str, choice: Choice) -> None:
    if choice.kind == "given":
        st.caption("As the study file has it.")
        return
    if choice.kind == "recipe":
        st.caption(
            "The open survey's recodes, imputation, calibration and variance options, with this population's totals."
        )
        return
    others = [name for name in lab.population.columns if name != lab.setup.variable]
    bound.multiselect("Calibrate on", lab.at(f"{path}.auxiliary"), others, placeholder="Nothing", width=270)
    if choice.auxiliary:
        bound.select("Known for the", lab.at(f"{path}.level"), ["population", "sample"], width=130)
        bound.select("Distance", lab.at(f"{path}.distance"), {"linear": "Linear", "raking": "Raking"}, width=110)
        nobody_lost = lab.setup.item.mechanism == "full" and (choice.method or lab.setup.unit.mechanism == "full")
        if choice.level == "sample" and (nobody_lost or choice.kind == "full_response"):
            st.caption("The whole sample has a value here, so calibrating to it changes no weight.")
    if choice.kind == "full_response":
        st.caption("As if everybody had answered.")
        return
    explanation = (
        "Fills the missing items, or the nonrespondents if no items are missing. Otherwise they are reweighted for."
    )
    bound.select("Impute by", lab.at(f"{path}.method"), METHODS, "Nothing", width=190, help=explanation)
    if choice.method:
        explanation = "Categorical variables make the groups, except in a regression."
        if choice.method in (*WITHOUT_PREDICTORS, "auxiliary_value"):
            numeric = numeric_variables(lab.population)
            others = [name for name in others if (name in numeric) == (choice.method == "auxiliary_value")]
        bound.multiselect("Using", lab.at(f"{path}.using"), others, placeholder="Nothing", width=270, help=explanation)
        explanation = (
            "Multiple imputation draws five times: by the approximate Bayesian bootstrap for the donor methods "
            "and for a 0/1 variable, and otherwise by Bayesian regression."
        )
        bound.select("Interval from", lab.at(f"{path}.inference"), INFERENCES, width=200, help=explanation)
