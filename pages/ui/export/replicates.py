"""The Export page's tab for replicate weights."""

import streamlit as st

from calimp_core.analysis import replicates
from calimp_core.errors import counted
from calimp_core.report.result import result_files, zipped
from pages.ui import bound, show
from pages.ui.downloads import download
from pages.ui.replicates import METHOD, edit_replicates
from pages.ui.state import Workspace


def replicates_section(work: Workspace) -> None:
    """The Export page's tab for replicate weights."""
    top = st.container()
    invitation = (
        "With replicate weights, an analyst gets standard errors that allow for the design and the calibration."
    )
    if edit_replicates(work, invitation, "Make replicate weights", export=True):
        bound.checkbox("Include them in the full download and in `calimp run`", "replicates.export")
        with show.refusals():
            _downloads(work, top)
    show.method(METHOD)


def _downloads(work: Workspace, top: st.delta_generator.DeltaGenerator) -> None:
    analysis = work.analysis()
    with show.progress() as progress:
        made = replicates.calibrated_replicates(analysis, progress)
    calibrated = "" if made.weighting.vector is None else ", each calibrated anew"
    with top:
        show.headline(
            f"{counted(len(made.numbers), 'replicate')} of the {made.replication.name} are ready{calibrated}."
        )
    show.findings(replicates.export_findings(analysis, made))
    download(
        "Download weights, data and note",
        "replicate_weights.zip",
        lambda: zipped(result_files(analysis, replicates.exported(analysis, made))),
        primary=True,
    )
    st.caption("These hold unit records, and are as confidential as the sample.")
    st.code(replicates.note(analysis, made), language=None)
    if made.failures:
        labels = {"replicate": "Replicate", "reason": "Why it cannot be calibrated"}
        show.table(replicates.failures_table(made), "replicate_failures", labels)
