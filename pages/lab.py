"""Lab: repeated sampling from a known population, where bias and coverage can be seen to happen."""

import time
from collections.abc import Callable

import streamlit as st

from calimp_core.errors import InputError
from calimp_core.files.writing import csv_bytes
from calimp_core.report.figures import style
from calimp_core.report.figures.lab import runs_figure
from calimp_core.report.lab import lab_sentence, with_errors
from calimp_core.report.numbers import number
from calimp_core.simulation.engine import Simulation
from calimp_core.simulation.lessons import LESSONS
from pages.ui import bound, show
from pages.ui.lab_setup import edit_setup
from pages.ui.lab_state import Lab, lab_of
from pages.ui.navigation import page
from pages.ui.state import Workspace

# Each tick leaves time over, or ticks would queue up before a click on Stop.
FIRST_SECONDS, TICK_SECONDS, WORK_SECONDS = 0.2, 1.0, 0.8
EMPTY_AXES = {axis: {"showticklabels": False, "showgrid": False, "range": [0, 1]} for axis in ("xaxis", "yaxis")}
VIEWS = {"estimates": "Estimates", "intervals": "Intervals"}
METHOD = r"""
Each run draws a sample and its nonresponse, and gives it to every treatment, which the same code analyses as on the
other pages. Run $i$ depends on the seed and $i$ alone. Over $R$ runs with estimates $\hat\theta_i$ and variance
estimates $\hat V_i$, the bias is $\bar{\hat\theta} - \theta$, the variance $S^2$ is that of the $\hat\theta_i$, and
the variance estimator's bias is $\bar{\hat V}/S^2 - 1$. The figure after ± is the Monte Carlo standard error, which
shrinks as $1/\sqrt{R}$.

For reweighting, the bias in large samples follows from the response probabilities $\theta_k$ without any simulation
(Lundström and Särndal 2001, eq. 10.2.1):

$$-\sum_U (1-\theta_k)\,(y_k - x_k' B_\theta), \qquad
B_\theta = \Big(\sum_U \theta_k c_k x_k x_k'\Big)^{-1} \sum_U \theta_k c_k x_k y_k$$
"""


def body(work: Workspace) -> None:
    lab = lab_of(work)

    def open_lesson(key: str) -> None:
        lab.setup, lab.simulation, lab.running = LESSONS[key].setup, None, True
        work.extras |= {"lab.view": LESSONS[key].view, "lab.shown_domain": LESSONS[key].domain}

    with st.container(horizontal=True, gap="xsmall"):
        for key, lesson in LESSONS.items():
            kind = "primary" if key == lab.lesson and (lab.running or lab.simulation) else "secondary"
            st.button(lesson.title, type=kind, on_click=open_lesson, args=(key,))  # type: ignore[arg-type]
    results = st.container()
    with st.container(border=True):
        edit_setup(lab, work)
        controls = st.container(horizontal=True, vertical_alignment="center")
    show.method(METHOD)
    with results, show.refusals():
        try:
            _study(lab, work, controls)
        except InputError:
            lab.running = False
            raise


def _study(lab: Lab, work: Workspace, controls: st.delta_generator.DeltaGenerator) -> None:
    study = lab.study(work)
    if lab.simulation is not None and lab.simulation.study != study:
        lab.simulation, lab.running = None, False
    with controls:
        begun = lab.running or lab.simulation is not None
        st.button("Run the study", type="primary", disabled=begun, on_click=setattr, args=(lab, "running", True))
        _download("Download the study file", "study.toml", lambda: study.to_toml().encode())
    waiting = st.empty()
    if lab.running and lab.simulation is None:
        with waiting, st.spinner("Preparing the population…"):
            simulation = Simulation(study, lab.source)
            simulation.experiment.try_out()
            _advance(simulation, FIRST_SECONDS)
        lab.simulation = simulation
    if lab.simulation is None:
        show.headline("Draw many samples from a known population, and see bias and coverage happen.")
        st.caption("Start with a lesson above, or set up a study below and run it.")
        # The browser fetches its chart library now, and not while a class waits for the first picture.
        show.chart(style.new_figure("Sample", "Estimate", height=140).update_layout(EMPTY_AXES), "lab")
        return
    st.fragment(_results, run_every=TICK_SECONDS if lab.busy else None)(lab, lab.busy)


def _advance(simulation: Simulation, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    simulation.advance(2)
    while not simulation.finished and time.monotonic() < deadline:
        simulation.advance(5)


def _results(lab: Lab, ticking: bool) -> None:
    simulation = lab.simulation
    if simulation is None or ticking != lab.busy:
        st.rerun()
    done, summary = len(simulation.runs), simulation.summary()
    domains = {domain: domain or "Whole population" for domain in summary["domain"]}
    chosen = bound.kept("lab.shown_domain", "", list(domains))
    rows = summary[summary["domain"] == chosen.value]
    show.headline(lab_sentence(rows, done))
    if lab.lesson:
        st.markdown(LESSONS[lab.lesson].text)
    with st.container(horizontal=True, vertical_alignment="center"):
        view = bound.radio("Picture", bound.kept("lab.view", "estimates"), VIEWS, label_visibility="collapsed")
        if len(domains) > 1:
            bound.select("Domain shown", chosen, domains, label_visibility="collapsed", width=220)
        if not simulation.finished:
            st.progress(done / simulation.study.runs, f"Run {done:,} of {simulation.study.runs:,}")
            label, icon = ("Stop", ":material/stop:") if ticking else ("Continue", ":material/play_arrow:")
            st.button(label, f"lab.{label}", icon=icon, on_click=setattr, args=(lab, "running", not ticking))
    show.chart(runs_figure(simulation, list(domains).index(chosen.value), view == "intervals"), "lab")
    show.table(with_errors(rows), "lab")
    st.caption(
        f"The true value is {number(rows['true_value'].iloc[0])}. After ± stands the Monte Carlo standard error."
    )
    if ticking:
        # The work comes after the drawing, so that the picture is not dimmed meanwhile.
        _advance(simulation, WORK_SECONDS)
        return
    with st.container(horizontal=True):
        _download("Download all figures", "summary.csv", lambda: csv_bytes(simulation.summary()))
        _download("Download every run", "runs.csv", lambda: csv_bytes(simulation.estimates()))
    show.findings(simulation.findings())


def _download(label: str, name: str, content: Callable[[], bytes]) -> None:
    st.download_button(label, content, name, on_click="ignore", type="tertiary", icon=":material/download:")


page("lab", body, needs_sample=False)
