"""The options that override how a file is read."""

from typing import Any

import streamlit as st

from calimp_core.files.delimited import SEPARATORS
from calimp_core.files.encoding import CODE_PAGES, WIDE_CODE_PAGES
from calimp_core.files.interpreting import MARK_NAMES
from calimp_core.files.numerals import MARKERS
from calimp_core.files.reading import available_options
from calimp_core.files.table import Table
from calimp_core.recipe.files import FileSpec
from pages.ui import bound, show
from pages.ui.state import Workspace

ENCODINGS = ("utf-8", "utf-16", *CODE_PAGES, *WIDE_CODE_PAGES)


def file_option(work: Workspace, name: str, key: str) -> bound.Binding:
    """A key of the recipe's [[file]] table for one file. The table exists only while it says something."""

    def store(value: Any) -> None:
        changed = work.analysis().inputs.options(name).but(**{key: value})
        others = [spec for spec in work.recipe.file if spec.name != name]
        work.set("file", (*others, *([] if changed == FileSpec(name=name) else [changed])))

    return bound.Binding(f"file:{name}:{key}", getattr(work.analysis().inputs.options(name), key), store)


def reading_options(work: Workspace, name: str, table: Table | None) -> None:
    _layout_options(work, name, table)
    _cell_options(work, name, table)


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
