"""Tables: each question by each background variable, fit to publish."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
import streamlit as st

from calimp_core.analysis import Analysis
from calimp_core.analysis.publication import panel, panels, tests_frame
from calimp_core.analysis.table_specs import Question, cells_frame
from calimp_core.files.writing import csv_bytes
from calimp_core.report.estimates import estimate_sentence, interval_sentence, without_rounding_errors
from calimp_core.report.figures.variance import split_figure
from calimp_core.report.publication import Published, published, tests_sentence
from calimp_core.report.publication_workbook import publication_bytes
from pages.ui import bound, show
from pages.ui.downloads import download
from pages.ui.labelling import variable_labels
from pages.ui.navigation import page
from pages.ui.state import Workspace
from pages.ui.tables.choices import choose_table, edit_rules

MOST_SHOWN_TOGETHER = 6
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
    index = choose_table(work)
    with show.refusals():
        analysis = work.analysis()
        if not analysis.questions:
            st.info("Choose questions and background variables, to get each by each.", icon=":material/info:")
        elif _panels(analysis, [each for each in analysis.questions if each.table == work.recipe.table[index]]):
            _downloads(analysis, work.title)
    show.fold(work, "Weak cells", "flag", edit_rules)
    show.method(METHOD)


def _panels(analysis: Analysis, questions: Sequence[Question]) -> bool:
    """Whether all could be made."""
    if len(questions) > MOST_SHOWN_TOGETHER:
        names = [question.name for question in questions]
        name = bound.select("Question shown", bound.kept("tables.question", names[-1], names), names, width=400)
        questions = [questions[names.index(name)]]
    made = 0
    for question in questions:
        with show.refusals():
            with st.spinner("Estimating…"):
                table = published(analysis, panel(analysis, question))
            _table(table, analysis.recipe.variance.level)
            made += 1
    return made == len(questions)


def _table(table: Published, level: float) -> None:
    show.headline(table.title)
    st.markdown(show.escape(f"{table.subtitle}. {tests_sentence(table, level)}"))
    show.findings_in_brief(table.panel.findings)
    frame = table.to_frame()
    # A selection names its column by the heading, which unseen characters make unique.
    keys = [heading + "\u200b" * place for place, (_, heading) in enumerate(frame.columns)]
    frame.columns = pd.MultiIndex.from_arrays([frame.columns.get_level_values(0), keys])
    # The selection goes when the table gets other rows or columns.
    key = f"table:{table.panel.question.number}:{hash((*frame.index, *keys))}"
    chosen = st.dataframe(frame, key=key, on_select="rerun", selection_mode="single-cell").selection.cells
    cells = [(row, keys.index(name)) for row, name in chosen if row < len(table.rows) and name in keys]
    if cells:
        _cell(table, *cells[0], level)
    st.caption(show.escape(" ".join(["Click a figure to see where its variance comes from.", *table.notes])))


def _cell(table: Published, row: int, column: int, level: float) -> None:
    result, place = table.panel.result(row, column)
    rows = without_rounding_errors(result.to_frame()).iloc[[place]]
    cell = variable_labels().frame(rows).iloc[0]
    with st.container(border=True):
        lead = f"Column “{table.panel.columns[column].category or 'All'}”."
        withheld = "This figure is withheld from the publication." if table.panel.withheld[row, column] else None
        sentences = [lead, estimate_sentence(cell), interval_sentence(cell, level), withheld]
        st.markdown(show.escape(" ".join(filter(None, sentences))))
        if cell["var_total"] > 0 and rows["var_sampling"].notna().any():
            show.chart(split_figure(rows), f"cell:{table.panel.question.number}")


def _downloads(analysis: Analysis, title: str) -> None:
    with st.container(horizontal=True):
        download("Download the publication", "publication.xlsx", partial(publication_bytes, analysis, title), True)
        download("Every cell", "cells.csv", lambda: csv_bytes(cells_frame(analysis.questions, analysis.table_cells)))
        download("Every test", "tests.csv", lambda: csv_bytes(tests_frame(panels(analysis))))
    st.caption("The workbook is ready to print. The file of every cell withholds nothing.")


page("tables", body)
