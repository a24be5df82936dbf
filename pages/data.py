"""Data: what is in the file, how it was sampled, who responded and what is known of the population."""

import streamlit as st

from calimp_core.analysis.fit import misfits
from calimp_core.analysis.spelling import loose_matches
from calimp_core.design.observed import observed_rows
from calimp_core.design.response import classify_response
from calimp_core.design.sample import Sample
from calimp_core.diagnostics.missing import missing_by_variable, missing_patterns
from calimp_core.errors import InputError, counted
from calimp_core.files.table import Table
from calimp_core.report.figures.missing import missing_figure
from calimp_core.report.imputation import missing_sentence
from calimp_core.report.numbers import number, percent
from pages.ui import show
from pages.ui.data.fieldwork import fieldwork_tab
from pages.ui.data.files import edit_files, refusals_not_yet_shown
from pages.ui.data.guesses import guess_once
from pages.ui.data.labels import edit_labels
from pages.ui.data.roles import edit_roles
from pages.ui.data.totals import edit_totals, model_in_force
from pages.ui.data.uploads import check_file_roles, receive_sample, receive_totals, start_afresh
from pages.ui.model_picker import offer_model
from pages.ui.navigation import page
from pages.ui.state import Workspace
from pages.ui.steps import page_title
from pages.ui.uploader import uploader
from pages.ui.variance.methods import offer_upgrade

MAX_MISFITS_SHOWN = 50
TABS = ["Design and response", "Population totals", "Missing values", "Fieldwork", "Labels", "Files"]
MISSING_COLUMNS = {
    "variable": "Variable",
    "respondents_missing": "Respondents lacking it",
    "not_applicable": "Not applicable",
    "share_of_respondents": "Share of respondents",
    "share_of_nonrespondents": "Of nonrespondents",
}
SAMPLE_LAYOUT = """
A sample may look like this. Any column names will do.

| region | weight | status | sex | income | hours |
|---|--:|---|---|--:|--:|
| north | 36 | respondent | female | 271 | 6.5 |
| north | 36 | respondent | male | 149 | |
| south | 12 | refusal | male | 191 | |
"""
TOTALS_LAYOUT = """
A total is a count, or the sum of the variable under “of”.

| sex | of | total |
|---|---|--:|
| female | | 30100 |
| male | | 29900 |
| | income | 10128619 |
"""
METHOD = r"""
The design weight is $d_k = 1/\pi_k$, or $N_h/n_h$ where only stratum sizes are given. With $n_h$ first-stage units
in stratum $h$, whose weighted totals are $t_{hi}$, the variance of an estimated total is

$$\sum_h (1-f_h)\,\frac{n_h}{n_h-1} \sum_i (t_{hi}-\bar t_h)^2$$

where $f_h = n_h/N_h$ if a population size is given, 1 in a take-all stratum, and otherwise 0. With unequal chances,
each unit has $1-\pi$ in place of $1-f_h$ (Deville 1993), and Poisson sampling has no $\bar t_h$. Each further stage,
and a second phase, adds a term of the same kind. Supplied replicate weights take the formula's place. The response
rate is the respondents' share of the sampled units, known overcoverage left out. The classes of status codes are those
of Lundström and Särndal (2001), Figure 11.1.1. A guess rests on column names and on how the columns agree; only you
know how the sample was drawn.
"""


def body(work: Workspace) -> None:
    top = st.container()
    sample_place, totals_place = st.columns(2)
    with sample_place:
        hint = "One row for each sampled unit, nonrespondents included. CSV, Excel, SPSS, Stata, SAS or Parquet."
        uploader(work, "Sample file", receive_sample, work.recipe.sample.file, hint)
    with totals_place:
        hint = "Optional: population totals to calibrate to. They can also be typed in or come from a frame."
        uploader(work, "Totals file", receive_totals, work.recipe.calibration.totals, hint)
    if not work.has_sample:
        top.markdown("Bring your sample, and its population totals if you have them.")
        for column, layout in zip(st.columns(2), (SAMPLE_LAYOUT, TOTALS_LAYOUT), strict=True):
            column.markdown(layout)
        show.link("start", "Or open an example")
        return

    with top:
        with st.spinner("Reading the sample…"):
            table = _readable_table(work)
            if table is not None:
                guess_once(work, table)
        check_file_roles(work)
        _result(work, table)
    offer_upgrade(work)
    offer_model(work)
    model_in_force(work)
    if table is None:
        edit_files(work)
        return
    roles, totals, missing, fieldwork, labels, files = show.tabs("data", TABS)
    if roles.open:
        with roles, show.refusals():
            edit_roles(work, table)
    if totals.open:
        with totals, refusals_not_yet_shown(work):
            edit_totals(work)
    if missing.open:
        with missing, refusals_not_yet_shown(work):
            _missing(work, _analysed(work, table))
    if fieldwork.open:
        with fieldwork, refusals_not_yet_shown(work):
            fieldwork_tab(work)
    if labels.open:
        with labels, show.refusals():
            edit_labels(work, table)
    if files.open:
        with files:
            edit_files(work)
    show.method(METHOD)


def _result(work: Workspace, table: Table | None) -> None:
    """The sample in one sentence or why it is refused, what else does not fit the files, and the findings."""
    unfit = misfits(work.analysis())
    found = [*table.findings, *loose_matches(work.recipe, table)] if table else []
    try:
        sample = work.analysis().sample
        show.headline(_sentence(sample))
        found += sample.findings
    except InputError as error:
        # The list names each absent column with its use, which says more than the refusal.
        if not (error.code == "no_column" and any(f.code == "misfit_column" for f in unfit)):
            show.refusal(error)
        unfit = [finding for finding in unfit if finding.message != error.problem]
    if unfit:
        items = [f"- **{page_title(f.step)}**: {show.message(f)}" for f in unfit[:MAX_MISFITS_SHOWN]]
        opening = f"The choices do not fit these files in {counted(len(unfit), 'place')}:"
        st.warning("\n".join([opening, *items]), icon=":material/rule:")
    if any(finding.code == "misfit_column" for finding in unfit):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.button("Start afresh with these files", on_click=start_afresh, args=(work,))
            st.caption("For another survey: this forgets every choice and the earlier totals, and guesses anew.")
    show.findings(found)


def _readable_table(work: Workspace) -> Table | None:
    """The sample with its recodes, or without them or its answers if those are refused."""
    analysis = work.analysis()
    inputs = analysis.inputs
    for read in (lambda: analysis.observed.file, inputs.sample_table, lambda: inputs.table(work.recipe.sample.file)):
        try:
            return read()
        except InputError:
            continue
    return None


def _analysed(work: Workspace, file: Table) -> Table:
    """Without the rows that have the weight 0 or are outside the second phase."""
    if any(spec.applies or spec.same_within for spec in work.recipe.variable):
        return work.analysis().table
    return work.cache.call(observed_rows, file, work.recipe.sample).table


def _sentence(sample: Sample) -> str:
    response, design, spec = sample.response, sample.design, sample.spec
    parts = [counted(sample.strata.count, "stratum", "strata")] if sample.spec.strata else []
    if spec.cluster:
        parts.append(counted(sample.table.crossing([*spec.strata, spec.cluster]).count, "first-stage unit"))
    within = f" in {' and '.join(parts)}" if parts else ""
    units = counted(sample.table.rows, "sampled unit") + " kept for the second phase" * bool(spec.second_phase)
    weighted = f"stand for {number(design.weights.sum(), decimals=0)}" if sample.has_scale else "have equal weights"
    opening = f"{units}{within} {weighted}"
    if sample.spec.respondents_only or response.respondent.all():
        return f"{opening}; all are taken as respondents."
    respondents, outside = int(response.respondent.sum()), int(response.out_of_scope.sum())
    rate = percent(respondents / (sample.table.rows - outside), 1)
    overcoverage = f", leaving out {outside:,} outside the population" if outside else ""
    return f"{opening}; {respondents:,} responded ({rate}{overcoverage})."


def _missing(work: Workspace, table: Table) -> None:
    response, _ = work.cache.call(classify_response, table, work.recipe.sample)
    by_variable = work.cache.call(missing_by_variable, table, response)
    st.markdown(show.escape(missing_sentence(by_variable)))
    shares = ["share_of_respondents", "share_of_nonrespondents"]
    if (by_variable[shares] > 0).any(axis=None):
        show.chart(missing_figure(by_variable), "missing")
    variables, patterns = st.columns([3, 2])
    with variables:
        show.table(
            by_variable,
            "missing_values",
            {key: label for key, label in MISSING_COLUMNS.items() if key in by_variable},
            percent=shares,
        )
    with patterns:
        labels = {"missing": "Missing together", "respondents": "Respondents", "share": "Share"}
        show.table(work.cache.call(missing_patterns, table, response), "missing_patterns", labels, percent=["share"])


page("data", body, needs_sample=False)
