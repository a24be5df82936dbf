"""How each file was read, the options that override it, and the file of answers."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from calimp_core.errors import Finding, InputError, counted, listing
from calimp_core.files.delimited import SEPARATORS
from calimp_core.files.encoding import CODE_PAGES, WIDE_CODE_PAGES
from calimp_core.files.interpreting import MARK_NAMES
from calimp_core.files.numerals import MARKERS
from calimp_core.files.reading import available_options
from calimp_core.files.table import Table
from calimp_core.recipe.files import FileSpec
from pages.ui import bound, show
from pages.ui.data.uploads import first_rows, receive_answers, remove_answers, uploader
from pages.ui.state import Workspace

PREVIEW_ROWS, PREVIEW_COLUMNS = 50, 200
ENCODINGS = ("utf-8", "utf-16", *CODE_PAGES, *WIDE_CODE_PAGES)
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


def file_option(work: Workspace, name: str, key: str) -> bound.Binding:
    """A key of the recipe's [[file]] table for one file. The table exists only while it says something."""

    def store(value: Any) -> None:
        changed = work.analysis().inputs.options(name).but(**{key: value})
        others = [spec for spec in work.recipe.file if spec.name != name]
        work.set("file", (*others, *([] if changed == FileSpec(name=name) else [changed])))

    return bound.Binding(f"file:{name}:{key}", getattr(work.analysis().inputs.options(name), key), store)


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


def reading_options(work: Workspace, name: str, table: Table | None) -> None:
    _layout_options(work, name, table)
    _cell_options(work, name, table)


def _not_numbers(table: Table) -> Iterator[Finding]:
    """What would be refused if a column that is mostly numbers were used as a quantity."""
    for name in [name for name, column in table.columns.items() if column.kind == "mixed"][:PREVIEW_COLUMNS]:
        try:
            table.numbers(name)
        except InputError as error:
            yield Finding("not_numbers", "data", error.problem, error.remedy)


def _layout_options(work: Workspace, name: str, table: Table | None) -> None:
    options, detected = work.analysis().inputs.options(name), table.detected if table else {}
    content = work.source.contents.get(options.path or name)
    archive = FileSpec(name=name, path=options.path, member=options.member)
    available = work.cache.call(available_options, content, archive) if isinstance(content, bytes) else {}
    choices: dict[str, tuple[str, Any]] = {
        "member": ("File in the archive", available.get("member", [])),
        "sheet": ("Sheet", available.get("sheet", [])),
        "encoding": ("Encoding", ENCODINGS),
        "separator": ("Separator", SEPARATORS),
        "decimal": ("Decimal mark", MARK_NAMES),
    }
    with st.container(horizontal=True):
        for key, (label, values) in choices.items():
            if key in available or key == "decimal" or getattr(options, key) is not None:
                found = (values if isinstance(values, dict) else {}).get(detected.get(key), detected.get(key))
                bound.select(label, file_option(work, name, key), values, none=f"Found: {found}" if found else "Detect")
        for key, label, least in (
            ("header_row", "Row of the names", 1),
            ("footer_rows", "Footer rows", 0),
        ):
            if key in available or getattr(options, key) is not None:
                shown = f"Found: {detected[key]}" if key in detected else "Detect"
                bound.number(label, file_option(work, name, key), True, min_value=least, step=1, placeholder=shown)


def _cell_options(work: Workspace, name: str, table: Table | None) -> None:
    options, columns = work.analysis().inputs.options(name), list(table.columns) if table else []
    typed: dict[str, Any] = {"accept_new_options": True, "placeholder": "Type a code, such as -9"}
    by_column = file_option(work, name, "missing_in")
    with st.container(horizontal=True):
        bound.multiselect("Missing codes in every column", file_option(work, name, "missing"), [], **typed)
        offered = list(dict.fromkeys([*options.missing_in, *columns]))
        shown = bound.kept(f"missing_column:{name}", next(iter(options.missing_in), None), offered)
        if column := bound.select("Missing codes in one column", shown, offered, none="Choose a column"):

            def store(codes: tuple[str, ...]) -> None:
                by_column.store({key: kept for key, kept in (options.missing_in | {column: codes}).items() if kept})

            codes = bound.Binding(f"missing_in:{name}:{column}", options.missing_in.get(column, ()), store)
            bound.multiselect("Its missing codes", codes, [], **typed)
    if options.missing_in:
        declared = "; ".join(f"{column}: {', '.join(codes)}" for column, codes in options.missing_in.items())
        st.caption(f"Missing codes: {show.escape(declared)}")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        explanation = "In columns of text, these count as missing unless they are listed here or the totals use them."
        markers = file_option(work, name, "not_missing")
        bound.multiselect("Markers that are categories", markers, MARKERS, placeholder="None", help=explanation)
        explanation = "Columns with leading zeros or value labels count as categories unless they are listed here."
        quantities = file_option(work, name, "numeric")
        bound.multiselect("Codes that are quantities", quantities, columns, placeholder="None", help=explanation)
        if not options.value_labels or (table and table.detected.get("format") not in ("text", "workbook", "Parquet")):
            bound.checkbox("Show value labels", file_option(work, name, "value_labels"))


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
