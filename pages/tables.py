"""Tables: each question by each background variable, fit to publish."""

from collections.abc import Iterator, Sequence
from functools import partial

import streamlit as st

from calimp_core.analysis import Analysis
from calimp_core.analysis.cross_tables import prepare_tables
from calimp_core.analysis.publication import panels, tests_frame
from calimp_core.analysis.table_specs import Question, cells_frame
from calimp_core.analysis.workable import workable_tables
from calimp_core.errors import InputError, counted
from calimp_core.files.writing import csv_bytes
from calimp_core.report.estimates import estimate_sentence, interval_sentence, without_rounding_errors
from calimp_core.report.figures.variance import split_figure
from calimp_core.report.publication import Published, tests_sentence
from calimp_core.report.publication_workbook import publication_bytes
from pages.ui import bound, show
from pages.ui.columns import pixels_for
from pages.ui.downloads import download
from pages.ui.labelling import variable_labels
from pages.ui.model_picker import offer_model
from pages.ui.navigation import page
from pages.ui.state import Workspace
from pages.ui.tables.choices import choose_table
from pages.ui.tables.shown import MOST_SHOWN_TOGETHER, Shown, shown

_COLUMNS_IN_SIGHT = 8
METHOD = r"""
Each cell is an estimate for a domain, with the variance method of the Variance page. So its margin of error allows for
the design, the calibration, nonresponse and imputation. So do the tests, which rest on the cells' covariances.

Per cent are tested for independence by Rao and Scott's second-order $F$. With $\Delta$ the matrix of design effects
of the table's interactions, $X^2$ Pearson's statistic and $\nu$ the design's degrees of freedom:

$$F = \frac{X^2}{\operatorname{tr}\Delta} \qquad
d_1 = \frac{(\operatorname{tr}\Delta)^2}{\operatorname{tr}\Delta^2} \qquad d_2 = d_1\,\nu$$

Means and medians have an adjusted Wald test. The letters come from $t$ tests between the columns of one variable, with
Holm's rule within each row. Nothing allows for the number of rows or tables.
"""


def body(work: Workspace) -> None:
    work.analysis().sample  # noqa: B018 - nothing here can be chosen until the sample is sound
    offer_model(work)
    index = choose_table(work)
    # In a container of their own, since the browser builds anew whatever a further table moves.
    with st.container(), show.refusals():
        analysis = work.analysis()
        questions = [each for each in analysis.questions if each.table == work.recipe.table[index]]
        if not questions:
            st.info("Choose questions and background variables, to get each by each.", icon=":material/info:")
        else:
            analysis.completion.weightings()  # What all tables share is refused once.
            with st.container():
                _panels(analysis, questions)
        if analysis.questions:
            _downloads(analysis, work.title)
    show.method(METHOD)
    prepare_tables(work.analysis())  # Last, so that it is done while the visitor reads.


def _panels(analysis: Analysis, questions: Sequence[Question]) -> None:
    if len(questions) > MOST_SHOWN_TOGETHER:
        names = [question.name for question in questions]
        name = bound.select("Question shown", bound.kept("tables.question", names[-1], names), names)
        questions = [questions[names.index(name)]]
    said: set[str] = set()
    for question in questions:
        try:
            with st.spinner("Estimating…"):
                drawn = shown(analysis, question)
        except InputError as error:
            if str(error) not in said:
                show.refusal(error)
            said.add(str(error))
            continue
        _table(drawn, analysis.recipe.variance.level)
        # A note stands under the first table that needs it.
        if notes := [note for note in (*_hints(drawn.table), *drawn.table.notes) if note not in said]:
            st.caption(show.escape(" ".join(notes)))
        said.update(notes)


def _hints(table: Published) -> Iterator[str]:
    yield "Click a figure to see where its variance comes from."
    if len(table.panel.columns) > _COLUMNS_IN_SIGHT:
        yield f"Scroll sideways for all {len(table.panel.columns)} columns."


def _table(drawn: Shown, level: float) -> None:
    table, grid, rows, keys = drawn
    show.headline(table.title)
    st.markdown(show.escape(f"{table.subtitle}. {tests_sentence(table, level)}"))
    # The selection goes when the table gets other rows or columns.
    key = f"table:{table.panel.question.number}:{hash((*rows, *keys))}"
    warnings = [finding for finding in table.panel.findings if finding.severity == "warning"]
    show.findings_in_brief(warnings)
    # All rows are shown, or the bases and tests at the foot would be out of sight.
    names = {"_index": st.column_config.Column(width=pixels_for(max(map(len, rows))))}
    chosen = st.dataframe(
        grid, height="content", column_config=names, key=key, on_select="rerun", selection_mode="single-cell"
    )
    for row, name in chosen.selection.cells:
        if row < len(table.rows) and name in keys:
            _cell(table, row, keys.index(name), level)
    show.findings(finding for finding in table.panel.findings if finding not in warnings)


def _cell(table: Published, row: int, column: int, level: float) -> None:
    result, place = table.panel.result(row, column)
    rows = without_rounding_errors(result.to_frame()).iloc[[place]]
    cell = variable_labels().frame(rows).assign(gaps=table.panel.question.table.gaps).iloc[0]
    banner = next(banner for banner in table.banners if column in banner.columns)
    with st.container(border=True):
        lead = ": ".join(filter(None, [banner.label, table.panel.columns[column].category])) or "All"
        withheld = "This figure is withheld from the publication." if table.panel.withheld[row, column] else None
        sentences = filter(None, [estimate_sentence(cell), interval_sentence(cell, level), withheld])
        st.markdown(f"**{show.escape(lead)}**  \n{show.escape(' '.join(sentences))}")
        if cell["var_total"] > 0 and rows["var_sampling"].notna().any():
            show.chart(split_figure(rows), f"cell:{table.panel.question.number}")


def _downloads(whole: Analysis, title: str) -> None:
    with show.progress(pause=0.2) as progress:
        working = workable_tables(whole, progress)
    analysis = working.analysis
    if not analysis.questions:
        return
    if working.left_out:
        lacking = counted(len(working.left_out), "refused table")
        with st.expander(f"The downloads leave out {lacking}", icon=":material/warning:"):
            show.each_finding(working.left_out)
    with st.container(horizontal=True):
        download("Download the publication", "publication.xlsx", partial(publication_bytes, analysis, title), True)
        download("Every cell", "cells.csv", lambda: csv_bytes(cells_frame(analysis.questions, analysis.table_cells)))
        download("Every test", "tests.csv", lambda: csv_bytes(tests_frame(panels(analysis))))
    tables = counted(len(analysis.questions), "table")
    st.caption(f"The workbook has {tables}, ready to print. The file of every cell withholds nothing.")


page("tables", body)
