"""Calibration: which weights meet the totals, and if none do, why."""

import math

import streamlit as st

from calimp_core.calibration.margins import totals_table
from pages.ui import bound, show
from pages.ui.model_picker import model_picker
from pages.ui.navigation import page
from pages.ui.state import Workspace

DISTANCES = {"linear": "Linear", "raking": "Raking", "logit": "Logit", "truncated": "Truncated"}


def body(work: Workspace) -> None:
    work.analysis().sample  # noqa: B018 - nothing here can be chosen until the sample is sound
    top = st.container()
    with st.container(horizontal=True):
        bound.select("Distance", "calibration.distance", DISTANCES)
        for side, label in enumerate(("Lower bound", "Upper bound")):
            bound.number(label, _side(work, side), optional=True)
    with st.expander("Model"):
        model_picker(work)
    with show.refusals():
        weighting = work.analysis().weighting
        show.findings(weighting.findings)
        if weighting.vector is not None:
            with top:
                show.headline(f"The weights meet all {weighting.vector.matrix.width:,} totals.")
            show.table(totals_table(weighting), "calibration_totals")


def _side(work: Workspace, side: int) -> bound.Binding:
    free = (-math.inf, math.inf)

    def store(value: float | None) -> None:
        pair = list(work.recipe.calibration.bounds or free)
        pair[side] = free[side] if value is None else value
        work.set("calibration.bounds", None if tuple(pair) == free else pair)

    value = (work.recipe.calibration.bounds or free)[side]
    return bound.Binding(f"bounds.{side}", value if math.isfinite(value) else None, store)


page("calibration", body)
