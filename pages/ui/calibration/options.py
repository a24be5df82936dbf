"""The widgets of the Calibration page."""

import math
from collections.abc import Sequence
from typing import Any

import streamlit as st

from calimp_core.analysis.calibration import starting_bounds, starting_trim
from calimp_core.analysis.editing import model_terms
from calimp_core.auxiliary.model import model_text, parse_model, term_text
from calimp_core.calibration.presets import DESCRIPTIONS, NEED_GROUPS, NEED_SIZE, expand_preset
from calimp_core.diagnostics.candidates import is_answer
from calimp_core.errors import InputError
from calimp_core.recipe.calibration import CalibrationSpec, PresetName, PresetSpec, PropensitySpec, RidgeSpec
from pages.ui import bound, show
from pages.ui.conditions import pick_condition
from pages.ui.state import Workspace
from pages.ui.variables import data_columns, numeric_columns

DISTANCES = {"linear": "Linear", "raking": "Raking", "logit": "Logit", "truncated": "Truncated"}
TRIM_UNITS = {"quantile": "At quantiles", "median": "At multiples of the median", "weight": "At given weights"}
METHODS = {"groups": "Response groups", "logistic": "Logistic propensities", "classes": "Propensity classes"}
_FREE = (-math.inf, math.inf)


def distance_and_bounds(work: Workspace) -> None:
    def choose(name: str) -> None:
        work.update("calibration", distance=name, centre=None)
        if name in ("logit", "truncated") and work.recipe.calibration.bounds is None:
            work.update("calibration", bounds=starting_bounds(work.analysis()))

    spec = work.recipe.calibration
    with st.container(horizontal=True):
        explanation = "Linear weights can be negative. Raking keeps them positive; logit and truncated need bounds."
        bound.select("Distance", bound.Binding("distance", spec.distance, choose), DISTANCES, help=explanation)
        explanation = "Final weight ÷ design weight. At 60% response this ratio is about 1/0.6, so leave room above."
        _pair(work, "bounds", ("Lower bound on the ratio", "Upper bound on the ratio"), explanation, step=0.1)
        if spec.centre is not None or (spec.distance == "logit" and spec.propensity is None):
            explanation = (
                "The ratio of final to design weight from which logit starts. It is 1 where the bounds allow it, "
                "and else their midpoint."
            )
            bound.number("Centre", "calibration.centre", True, placeholder="Default", step=0.1, help=explanation)


def _pair(work: Workspace, key: str, labels: Sequence[str], explanation: str, step: float) -> None:
    """Two bounds, either of which may be left empty."""
    path = f"calibration.{key}"
    for side, label in enumerate(labels):

        def store(value: float | None, side: int = side) -> None:
            pair = list(work.get(path) or _FREE)
            pair[side] = _FREE[side] if value is None else value
            work.set(path, None if tuple(pair) == _FREE else pair)

        value = (work.get(path) or _FREE)[side]
        binding = bound.Binding(f"{key}.{side}", value if math.isfinite(value) else None, store)
        bound.number(label, binding, True, placeholder="None", step=step, help=explanation)


def preset(work: Workspace) -> None:
    spec, analysis = work.recipe.calibration, work.analysis()
    sizes = _known(work, numeric_columns(analysis))
    groups = [name for name in _known(work, data_columns(analysis)) if name not in sizes]

    def choose(name: PresetName | None) -> None:
        if name is None:
            own = work.extras.pop("own_model", None)
            work.set("calibration", spec.but(preset=None, **own) if own else _spelt_out(work))
            return
        keys = {"model": "", "sample_model": "", "factor": None, "factor_power": 1.0, "ridge": None}
        if spec.preset is None:
            work.extras["own_model"] = {key: getattr(spec, key) for key in keys}
        old = spec.preset or PresetSpec(name=name)
        chosen = PresetSpec(
            name=name,
            groups=(old.groups or tuple(groups[:1])) if name in NEED_GROUPS else (),
            size=(old.size or next(iter(sizes), None)) if name in NEED_SIZE else None,
        )
        work.update("calibration", preset=chosen, **keys)

    with st.container(horizontal=True):
        names = {name: f"{name}: {description}" for name, description in DESCRIPTIONS.items()}
        binding = bound.Binding("preset", spec.preset and spec.preset.name, choose)
        explanation = "The estimators that Lundström and Särndal name. Clear it to return to your own model."
        bound.select("Preset", binding, names, none="My own model", help=explanation)
        if spec.preset and (spec.preset.name in NEED_GROUPS or spec.preset.groups):
            bound.multiselect("Groups", "calibration.preset.groups", groups)
        if spec.preset and (spec.preset.name in NEED_SIZE or spec.preset.size):
            bound.select("Size variable", "calibration.preset.size", sizes, none="Choose")


def _spelt_out(work: Workspace) -> CalibrationSpec:
    try:
        return expand_preset(work.recipe.calibration)
    except InputError:
        return work.recipe.calibration.but(preset=None)


def _known(work: Workspace, names: Sequence[str]) -> list[str]:
    """Those known for nonrespondents first."""
    sample = work.analysis().sample
    return sorted(names, key=lambda name: is_answer(sample, name))


def extreme_weights(work: Workspace) -> None:
    spec = work.recipe.calibration
    st.caption("These limit the final weight itself, where the bounds above limit its ratio to the design weight.")
    with st.container(horizontal=True):
        explanation = "In population units, whatever the design weight is. The totals are still met."
        _pair(work, "weight_bounds", ("Smallest weight", "Largest weight"), explanation, step=1.0)

    explanation = "These respondents keep their design weights, and the others meet what is left of the totals."
    pick_condition("Fixed weights", "calibration.fixed", work.analysis().table, everyone="None", help=explanation)

    def choose_unit(unit: Any) -> None:
        work.set("calibration.trim", unit and starting_trim(work.analysis(), unit))

    with st.container(horizontal=True):
        explanation = "Cuts the calibrated weights at the limits, and moves the others so that the totals still hold."
        binding = bound.Binding("trim", spec.trim and spec.trim.unit, choose_unit)
        bound.select("Trimming", binding, TRIM_UNITS, none="None", help=explanation)
        if spec.trim is not None:
            step = 0.01 if spec.trim.unit == "quantile" else 0.5
            bound.number("Trim below", "calibration.trim.lower", True, placeholder="None", step=step)
            bound.number("Trim above", "calibration.trim.upper", True, placeholder="None", step=step)

    def choose_terms(terms: Sequence[str]) -> None:
        work.set("calibration.ridge", (spec.ridge or RidgeSpec()).but(terms=" + ".join(terms)) if terms else None)

    with st.container(horizontal=True):
        explanation = "Penalised calibration: these totals are approached rather than met, for steadier weights."
        binding = bound.Binding("ridge", _terms(spec.ridge.terms) if spec.ridge else [], choose_terms)
        bound.multiselect(
            "Totals that may be missed (ridge)", binding, _model(work), placeholder="None", help=explanation
        )
        if spec.ridge is not None:
            explanation = (
                "A category with m respondents closes about m/(m + strength) of the gap to its total. At the "
                "strength 10, one with 10 respondents closes half."
            )
            bound.number("Ridge strength", "calibration.ridge.strength", min_value=0.001, step=5.0, help=explanation)


def _terms(text: str) -> list[str]:
    """Text that cannot be read is shown as it is, so that it can be removed."""
    try:
        return [term_text(term) for term in parse_model(text)]
    except InputError:
        return [text]


def _model(work: Workspace) -> list[str]:
    try:
        return [term_text(term) for terms in model_terms(work.analysis()).values() for term in terms]
    except InputError:
        return []


def household_and_factor(work: Workspace) -> None:
    analysis, spec = work.analysis(), work.recipe.calibration
    with st.container(horizontal=True):
        explanation = "The members of a household get the same weight, and the totals of persons are still met."
        columns = list(analysis.table.columns)
        bound.select("One weight per household", "calibration.household", columns, none="No", help=explanation)

        def choose(name: str | None) -> None:
            work.update("calibration", factor=name, factor_power=spec.factor_power if name else 1.0)

        explanation = "A unit with a larger c has its weight moved more. A preset sets c itself."
        binding, fixed = bound.Binding("factor", spec.factor, choose), spec.preset is not None and spec.factor is None
        bound.select("Factor c", binding, numeric_columns(analysis), none="1", help=explanation, disabled=fixed)
        if spec.factor is not None or spec.factor_power != 1:
            bound.number("Power", "calibration.factor_power", step=0.5, help="c = variable ^ power. A ratio has −1.")


def response_model(work: Workspace) -> None:
    spec = work.recipe.calibration.propensity

    def choose(method: Any) -> None:
        changed = method and (spec or PropensitySpec()).but(method=method, classes=PropensitySpec().classes)
        work.update("calibration", propensity=changed, centre=None)

    st.caption("The two-phase approach: each design weight is divided by an estimated response probability first.")
    with st.container(horizontal=True):
        bound.select("Response model", bound.Binding("propensity", spec and spec.method, choose), METHODS, none="None")
        if spec is None:
            return
        names = {model_text([(name,)]): name for name in _known(work, data_columns(work.analysis()))}
        path = "calibration.propensity"
        binding = bound.Binding("explains", _terms(spec.model), lambda new: work.update(path, model=" + ".join(new)))
        explanation = (
            "These variables must be known for the nonrespondents too. Response groups are the cells of all "
            "of them. For an interaction in a logistic model, type `a:b`."
        )
        bound.multiselect("Variables that explain response", binding, names, accept_new_options=True, help=explanation)
        if spec.method == "classes" or spec.classes != PropensitySpec().classes:
            bound.number("Classes", f"{path}.classes", min_value=2, max_value=100, step=1, width=160)
    bound.checkbox("Fit with the design weights", f"{path}.weighted")


def frame_imperfections(work: Workspace) -> None:
    spec = work.recipe.calibration

    def choose(coverage: str) -> None:
        work.update("calibration", coverage=coverage, coverage_alternative=1, coverage_simplified=False)

    options = {"persistor": "The frame (persistor total)", "direct": "The target population (direct estimation)"}
    bound.radio("What do the totals describe?", bound.Binding("coverage", spec.coverage, choose), options)
    if spec.coverage == "persistor":
        st.caption(
            "Overcoverage is calibrated with the respondents and then counts for nothing. For what the frame lacks, "
            "add an undercoverage term to a total on the Variance page."
        )
        if work.analysis().sample.response.overcoverage_nonrespondent.any():
            path, in_force = "treatment.known_overcoverage", work.analysis().defaults.treatment.known_overcoverage
            shares = {"own_share": "Keep their own share of the frame", "reweighted": "Are reweighted for"}
            binding = bound.Binding(path, in_force, lambda value: work.set(path, value))
            bound.radio("Nonrespondents known to be outside the population", binding, shares)
    else:
        st.caption("Only respondents in the target population are calibrated, so they stand for undercoverage too.")
    if spec.coverage == "direct" or spec.coverage_alternative != 1 or spec.coverage_simplified:
        alternatives = {1: "1: from the whole sample", 2: "2: from the units in the target population"}
        explanation = "Alternative 2 needs every nonrespondent classified as inside or outside the population."
        label = "Response probabilities for the variance"
        bound.radio(label, "calibration.coverage_alternative", alternatives, help=explanation)
        explanation = (
            "Lundström and Särndal's formulas (11.3.6) to (11.3.10) as printed. They understate the variance "
            "when the frame lacks many units."
        )
        bound.checkbox("Take g = 1, as published", "calibration.coverage_simplified", help=explanation)
    if not work.analysis().sample.response.out_of_scope.any():
        show.link("data", "No status code marks overcoverage: classify the codes in 1 Data")
