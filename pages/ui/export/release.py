"""The Export page's tab for a public-use file."""

import streamlit as st

from calimp_core.analysis.release import PublicUseFile, public_use_file, release_variables, suggested_release, ways_out
from calimp_core.errors import InputError
from calimp_core.release.domain import NoSolution
from calimp_core.release.public_file import STEM
from calimp_core.report.figures.release import movement_figure, target_figure
from calimp_core.report.figures.variance import MAX_DOMAINS, domain_names
from calimp_core.report.release import release_sentence
from pages.ui import bound, show
from pages.ui.downloads import download
from pages.ui.export.release_choices import edit_release
from pages.ui.remedies import with_controls
from pages.ui.state import Workspace

COMPARISON_COLUMNS = {
    "variable": "Variable",
    "domain": "Domain",
    "target": "Target",
    "estimate_before": "Before",
    "estimate_after": "After",
    "target_se": "Target SE",
    "se_before": "SE before",
    "se_after": "SE after",
    "factor": "Factor γ",
    "smallest_se": "Smallest SE",
}
MOVEMENT_COLUMNS = {
    "variable": "Variable",
    "imputed": "Imputed values",
    "moved": "Moved",
    "mean_change": "Mean change",
    "largest_change": "Largest change",
    "relative_change": "Mean change / SD",
    "at_bounds": "At a bound",
}
CORRELATION_COLUMNS = {
    "variable": "Variable",
    "other": "With",
    "domain": "Domain",
    "target": "Target correlation",
    "before": "Before",
    "after": "After",
}
METHOD = r"""
With $u = w\,y$ summed in each first-stage unit, the analyst computes

$$\hat t = \sum u \qquad \hat v = \sum_h \frac{n_h}{n_h-1}\sum_i (u_{hi} - \bar u_h)^2$$

The imputed values are first scaled so that $\hat t$ is the target. The units that hold imputed values then move
away from their mean, or toward it, until $\hat v$ is the target too:

$$u^* = \bar u_m + \beta\,(\hat u - \bar u_m) \qquad
\beta^2 = \frac{\text{target} - \text{floor}}{\text{variance before} - \text{floor}}$$

That is the smallest adjustment that does it. The floor is the variance at $\beta = 0$. For several variables $\beta$
is a matrix, and with bounds the values are clipped and $\beta$ is found by search. Each domain is calibrated on its
own, so their sums need a factor $\gamma$ on the standard error (Da Silva and Zhang 2019, Theorems 1 and 2).
"""


def release_section(work: Workspace) -> None:
    with show.refusals():
        variables = release_variables(work.analysis())
        if work.recipe.release is None:
            _invitation(work, variables)
        else:
            with st.container():
                file = _summary(work)
            with st.container(border=True):
                edit_release(work, variables)
            if file is not None:
                _details(file)
    if work.recipe.release is not None:
        st.button("Remove the public-use file", icon=":material/delete:", on_click=work.set, args=("release", None))
    show.method(METHOD)


def _invitation(work: Workspace, variables: list[str]) -> None:
    st.markdown(
        "In a public-use file the imputed values are adjusted, so that an analyst's ordinary formula gives your "
        "estimates and your standard errors."
    )
    if not variables:
        st.info("It needs a numeric variable with imputed values, and there is none.", icon=":material/info:")
        show.link("imputation")
    elif st.button("Make a public-use file", type="primary"):
        with st.spinner("Calibrating the imputed values…"):
            work.set("release", suggested_release(work.analysis()))
        st.rerun()


def _summary(work: Workspace) -> PublicUseFile | None:
    """The result in a sentence with the download, or why there is no file."""
    try:
        with st.spinner("Calibrating the imputed values…"):
            file = public_use_file(work.analysis())
    except NoSolution as failure:
        st.error(show.message(failure.problem), icon=":material/error:")
        _ways_out(work)
        return None
    except InputError as error:
        show.refusal(error)
        return None
    output = work.recipe.output
    sentence, button = st.columns([3, 1], vertical_alignment="center")
    with sentence:
        show.headline(release_sentence(file.comparison))
    with button:
        download("Download file and note", f"{STEM}.zip", lambda: file.to_zip(output), primary=True, width="stretch")
    return file


def _ways_out(work: Workspace) -> None:
    ways = ways_out(work.analysis())
    st.markdown("These were tried, and work:" if ways else "No single change of the choices below gives a file.")
    with st.container(horizontal=True):
        for sentence, spec in ways.items():
            st.button(with_controls(sentence), on_click=work.set, args=("release", spec))


def _details(file: PublicUseFile) -> None:
    show.findings(file.findings)
    labels = ["Targets", "Columns", "How far values moved", "Note for the analyst"]
    targets, columns, moved, note = show.tabs("release", labels)
    if columns.open:
        with columns:
            st.caption("Whether a combination of these columns gives a unit away is for you to judge.")
            headings = {"column": "Column", "in_file": "In the file", "reason": "Why not"}
            show.table(file.listing.sort_values("in_file", kind="stable"), "release_columns", headings)
    if targets.open:
        with targets:
            show.chart(target_figure(file.comparison), "release_targets")
            if len(file.comparison) > MAX_DOMAINS:
                st.caption(f"The chart shows the first {MAX_DOMAINS} rows; the table has all.")
            st.caption(
                "The analyst multiplies the standard error by the factor. The smallest SE is the least that any "
                "choice of imputed values can give."
            )
            rows = file.comparison.assign(domain=domain_names(file.comparison))
            show.table(rows, "release_targets", COMPARISON_COLUMNS, digits=5)
            if (pairs := file.correlations) is not None:
                show.table(pairs.assign(domain=domain_names(pairs)), "release_correlations", CORRELATION_COLUMNS)
    if moved.open:
        with moved:
            release, names = file.release, list(file.release.names)
            name = (
                bound.select("Variable shown", bound.kept("moved", names[0], names), names) if names[1:] else names[0]
            )
            values = (stage[:, names.index(name)] for stage in (release.before, release.after))
            imputed = release.imputed[:, names.index(name)]
            show.chart(movement_figure(name, *(stage[imputed] for stage in values)), "release_movement")
            show.table(file.movement, "release_movement", MOVEMENT_COLUMNS, digits=3)
    if note.open:
        with note:
            st.code(file.note, language=None, height=480)
