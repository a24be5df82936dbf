"""The Lab's designs beyond strata and clusters."""

from typing import Any

import streamlit as st

from calimp_core.simulation.setup import numeric_variables
from calimp_core.simulation.study import SubsampleSpec
from pages.ui import bound
from pages.ui.lab.state import Lab

PHASES = {"phase": "A subsample of all", "follow_up": "A follow-up of nonrespondents"}
REPLICATE_WEIGHTS = {"fay": "Fay's method", "bootstrap": "Bootstrap"}


def further_design(lab: Lab) -> None:
    design, numeric = lab.setup.design, numeric_variables(lab.population)
    phase = design.second_phase

    def choose_phase(kind: str | None) -> None:
        changed = (phase or SubsampleSpec()).but(of_nonrespondents=kind == "follow_up", response_rate=1.0)
        lab.set("design.second_phase", kind and changed)

    with st.container(horizontal=True, vertical_alignment="bottom"):
        explanation = "The largest are taken with certainty. A cluster's size is the sum over its units."
        bound.select("Chances in proportion to", lab.at("design.proportional_to"), numeric, "Equal", help=explanation)
        kind = None if phase is None else "follow_up" if phase.of_nonrespondents else "phase"
        bound.select("Second phase", bound.Binding("lab.design.phase", kind, choose_phase), PHASES, "None")
        explanation = "The number of persons in each unit. Persons are drawn, and their units are observed."
        bound.select("Reached through persons", lab.at("design.links"), numeric, "No", help=explanation)
        explanation = "Each sample is analysed as a public file would be, through 80 replicate weights."
        target = lab.at("design.replicate_weights")
        bound.select("Replicate weights", target, REPLICATE_WEIGHTS, "None", help=explanation)
    if phase is not None:
        with st.container(horizontal=True):
            limits: dict[str, Any] = {"min_value": 0.01, "max_value": 1.0, "step": 0.05}
            bound.number("Share selected", lab.at("design.second_phase.fraction"), **limits)
            columns = list(lab.population.columns)
            bound.multiselect("Selected within", lab.at("design.second_phase.strata"), columns, placeholder="None")
            if phase.of_nonrespondents:
                bound.number("Response to the follow-up", lab.at("design.second_phase.response_rate"), **limits)
    with st.container(horizontal=True):
        bound.checkbox("Drawn independently (Poisson)", lab.at("design.poisson"))
        if design.units_per_cluster:
            explanation = "Otherwise the variance takes the clusters as drawn with replacement."
            bound.checkbox("The variance has both stages", lab.at("design.cluster_sizes_known"), help=explanation)
