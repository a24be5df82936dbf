"""How each file was read, the options that override it, and the file of answers."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd
import streamlit as st

from calimp_core.errors import Finding, InputError, counted, listing
from calimp_core.files.delimited import SEPARATORS
from calimp_core.files.interpreting import MARK_NAMES
from calimp_core.files.table import Table
from pages.ui import bound, show
from pages.ui.data.uploads import receive_answers, remove_answers
from pages.ui.reading import reading_options
from pages.ui.state import Workspace
from pages.ui.uploader import first_rows, uploader

PREVIEW_ROWS, PREVIEW_COLUMNS = 50, 200
KINDS = {"number": "numbers", "text": "categories", "mixed": "numbers, but some cells are not"}
DUPLICATES = {"refuse": "Stop and name them", "first": "Keep the first", "last": "Keep the last"}


@contextmanager
def refusals_not_yet_shown(work: Workspace) -> Iterator[None]:
    """As `show.refusals`, but without repeating the sample's refusal, which heads the page."""
    try:
        yield
    except InputError as error:
        try:
            work.analysis().sample  # noqa: B018 - only its refusal matters
        except InputError as shown:
            if str(shown) == str(error):
                return
        show.refusal(error)


def edit_files(work: Workspace) -> None:
    names = work.analysis().inputs.table_names()
    name = bound.select("File shown", bound.kept("file_shown", names[0], names), names) if names[1:] else names[0]
    table = None
    with refusals_not_yet_shown(work):
        table = first_rows(work, name)
        st.markdown(show.escape(_how_read(table)))
        show.findings(_not_numbers(table))
    with st.container(border=True):
        reading_options(work, name, table)
    if table is not None:
        _preview(table)
    with st.expander("Answers in a second file", work.recipe.answers is not None, icon=":material/merge:"):
        _answers(work)


def _how_read(table: Table) -> str:
    found = table.detected
    facts = [
        f'"{found[key]}"' if key == "member" else f'sheet "{found[key]}"' for key in ("member", "sheet") if key in found
    ]
    facts += [f"encoding {found['encoding']}"] if "encoding" in found else []
    facts += [f"{SEPARATORS.get(found['separator'], found['separator'])} between cells"] if "separator" in found else []
    facts += [f"decimal {MARK_NAMES[found['decimal']]}"] if "decimal" in found else []
    facts += [f"names in row {found['header_row']}"] if "header_row" in found else []
    facts += [f"{counted(found['footer_rows'], 'row')} left out at the end"] if found.get("footer_rows") else []
    return f"Read as {found.get('format', 'a table')}{': ' if facts else ''}{listing(facts, 9)}."


def _not_numbers(table: Table) -> Iterator[Finding]:
    """What would be refused if a column that is mostly numbers were used as a quantity."""
    for name in [name for name, column in table.columns.items() if column.kind == "mixed"][:PREVIEW_COLUMNS]:
        try:
            table.numbers(name)
        except InputError as error:
            yield Finding("not_numbers", "data", error.problem, error.remedy)


def _preview(table: Table) -> None:
    names = list(table.columns)
    overview = pd.DataFrame({"column": names, "holds": [KINDS[table.columns[name].kind] for name in names]})
    if table.labels:
        overview["label"] = [table.labels.get(name) for name in names]
    columns, rows = st.columns([1, 2])
    with columns:
        show.table(overview, "columns", {"column": "Column", "holds": "Read as", "label": "Label"})
    start = table.take(np.arange(min(table.rows, PREVIEW_ROWS)))
    rows.dataframe(start.to_frame(names[:PREVIEW_COLUMNS]), hide_index=True, placeholder="")


def _answers(work: Workspace) -> None:
    spec = work.recipe.answers
    hint = "One row for each unit that answered. It is joined to the sample by the identifier."
    uploader(work, "Answers file", receive_answers, spec and spec.file, hint)
    if spec is None:
        return
    columns: list[str] = []
    with suppress(InputError):  # The top of the page has the refusal.
        columns = list(first_rows(work, spec.file).columns)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        bound.select("Identifier in the answers", "answers.identifier", columns, none="As in the sample")
        bound.select("Several answers from one unit", "answers.duplicates", DUPLICATES)
        st.button("Remove the answers", on_click=remove_answers, args=(work,))
