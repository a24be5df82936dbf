"""Lab: repeated sampling from a known population, where bias and coverage can be seen to happen."""

import time
from collections.abc import Callable
from typing import Any

import streamlit as st

from calimp_core.errors import InputError
from calimp_core.files.writing import csv_bytes
from calimp_core.report.figures.lab import runs_figure
from calimp_core.report.lab import lab_sentence, with_errors
from calimp_core.report.numbers import number
from calimp_core.simulation.engine import Simulation
from calimp_core.simulation.lessons import LESSONS
from calimp_core.simulation.study import Study
from pages.ui import bound, show
from pages.ui.lab.setup import edit_setup
from pages.ui.lab.state import Lab, lab_of
from pages.ui.navigation import page
from pages.ui.shell.loading import load_in_browser
from pages.ui.state import Workspace

# Each tick leaves time over, or ticks would queue up before a click on Stop.
FIRST_SECONDS, TICK_SECONDS, WORK_SECONDS = 0.1, 1.0, 0.8
RUNS_FOR_A_VERDICT = 50
VIEWS = {"estimates": "Estimates", "intervals": "Intervals"}
IN_THEORY = " The bias in theory is Lundström and Särndal's approximation (10.2.1), which needs no simulation."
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

    columns = st.columns([len(lesson.title) for lesson in LESSONS.values()], gap="xsmall")
    for column, (key, lesson) in zip(columns, LESSONS.items(), strict=True):
        kind: Any = "primary" if key == lab.lesson and (lab.running or lab.simulation) else "secondary"
        column.button(lesson.title, type=kind, on_click=open_lesson, args=(key,), width="stretch", wrap=True)
    results = st.container()
    with st.container(border=True):
        edit_setup(lab, work)
        controls = st.container()
    show.method(METHOD)
    study, error = None, None
    try:
        study = lab.study(work)
    except InputError as half_made:
        error, lab.running = half_made, False
    if lab.simulation is not None and lab.simulation.study != study:
        lab.simulation, lab.running = None, False
    with results:
        waiting = st.empty()
        if study is not None and lab.running and lab.simulation is None:
            with waiting, st.spinner("Preparing the population…"):
                _start(lab, study)
        # A refusal stands by the button, since the top of the page is often out of sight from there.
        with controls:
            _controls(lab, study, lab.refused[1] if lab.refused and lab.refused[0] == study else error)
        _picture(lab)


def _start(lab: Lab, study: Study) -> None:
    try:
        simulation = Simulation(study, lab.source)
        simulation.experiment.try_out()
    except InputError as error:
        lab.refused, lab.running = (study, error), False
        return
    _advance(simulation, time.monotonic() + FIRST_SECONDS)
    lab.simulation, lab.pictures = simulation, {}


def _controls(lab: Lab, study: Study | None, error: InputError | None) -> None:
    if error is not None:
        show.refusal(error)
    with st.container(horizontal=True, vertical_alignment="center"):
        closed = error is not None or lab.simulation is not None
        st.button("Run the study", type="primary", disabled=closed, on_click=setattr, args=(lab, "running", True))
        if study is not None:
            beside = f" Keep {show.escape(study.population.file)} in the same folder." if study.population.file else ""
            explanation = f"Open it on the Start page, or run it with `calimp simulate` for the same results.{beside}"
            _download("Download the study file", "study.toml", lambda: study.to_toml().encode(), explanation)
        if lab.simulation is not None:
            st.caption("The results are above. Change a choice to run again.")


def _picture(lab: Lab) -> None:
    if lab.simulation is None:
        show.headline("Draw many samples from a known population, and see bias and coverage happen.")
        st.caption("Start with a lesson above, or set up a study below and run it.")
        load_in_browser()  # For a visitor who came straight to this page.
        return
    st.fragment(_results, run_every=TICK_SECONDS if lab.busy else None)(lab, lab.busy)


def _advance(simulation: Simulation, deadline: float) -> None:
    """Make runs until the deadline, and two at least."""
    simulation.advance(2)
    while not simulation.finished and time.monotonic() < deadline:
        simulation.advance(5)


def _results(lab: Lab, ticking: bool) -> None:
    simulation, started = lab.simulation, time.monotonic()
    if simulation is None or ticking != lab.busy:
        st.rerun()
    done, summary = len(simulation.runs), simulation.summary()
    domains = {domain: domain or "Whole population" for domain in summary["domain"]}
    # The controls come first, so that Stop stays put while the sentence changes.
    with st.container(horizontal=True, vertical_alignment="center"):
        view = _choice(simulation, st.radio, "Picture", "lab.view", VIEWS, horizontal=True)
        domain = ""
        if len(domains) > 1:
            domain = _choice(simulation, st.selectbox, "Domain shown", "lab.shown_domain", domains, width=220)
        if not simulation.finished:
            st.progress(done / simulation.study.runs, f"Run {done:,} of {simulation.study.runs:,}")
            label, icon = ("Stop", ":material/stop:") if ticking else ("Continue", ":material/play_arrow:")
            st.button(label, f"lab.{label}", icon=icon, on_click=setattr, args=(lab, "running", not ticking))
    rows = summary[summary["domain"] == domain]
    too_early = ticking and done < RUNS_FOR_A_VERDICT
    show.headline("The first samples are being drawn. So few say little." if too_early else lab_sentence(rows, done))
    if lab.lesson:
        st.markdown(LESSONS[lab.lesson].text)
    _chart(lab, runs_figure(simulation, list(domains).index(domain), view == "intervals", steady=ticking))
    if ticking and lab.pictured is not simulation:
        # The table's library and further runs would both hold up the first picture. They come with the next tick.
        lab.pictured = simulation
        return
    show.table(with_errors(rows), "lab")
    st.caption(
        f"The true value is {number(rows['true_value'].iloc[0])}. The figure after ± is the Monte Carlo standard error."
        + (IN_THEORY if rows["approximate_bias"].notna().any() else "")
    )
    if ticking:
        show.findings(finding for finding in simulation.findings() if finding.code == "refused_runs")
        # The work comes after the drawing, so that the picture is not dimmed meanwhile.
        _advance(simulation, started + WORK_SECONDS)
        return
    with st.container(horizontal=True):
        _download("Download all figures", "summary.csv", lambda: csv_bytes(simulation.summary()))
        _download("Download every run", "runs.csv", lambda: csv_bytes(simulation.estimates()))
    show.findings(simulation.findings())


def _chart(lab: Lab, figure: Any) -> None:
    """A changed chart is drawn from scratch. So it takes the other of two places, and shows once it is drawn."""
    newest = next(reversed(lab.pictures), 0)
    if lab.pictures.get(newest, figure) != figure:
        newest = 1 - newest
    lab.pictures = {place: old for place, old in lab.pictures.items() if place != newest} | {newest: figure}
    with st.container(key="pictures", gap=None):
        for place in (0, 1):
            with st.container(key=f"picture{place}"):
                if place in lab.pictures:
                    show.chart(lab.pictures[place], f"lab{place}")
        st.html(f'<span class="newest{newest}"></span>')


def _choice(
    simulation: Simulation, widget: Callable[..., str], label: str, name: str, options: dict[str, str], **more: Any
) -> str:
    """A kept choice, given as the widget's default: a value that is sent once is lost if a tick overtakes it."""
    values, key = list(options), f"{name}:{id(simulation)}"
    kept = bound.kept(name, values[0], values)
    more |= {"key": key, "on_change": lambda: kept.store(st.session_state[key]), "label_visibility": "collapsed"}
    return widget(label, values, values.index(kept.value), options.get, **more)


def _download(label: str, name: str, content: Callable[[], bytes], explanation: str | None = None) -> None:
    icon = ":material/download:"
    st.download_button(label, content, name, help=explanation, on_click="ignore", type="tertiary", icon=icon)


page("lab", body, needs_sample=False)
