"""How every page shows sentences, refusals, findings, charts and tables."""

import re
import time
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from calimp_core.analysis.outputs import Progress
from calimp_core.errors import Finding, Fix, InputError, counted
from calimp_core.files.writing import csv_bytes
from calimp_core.report.figures.fitting import fitted
from calimp_core.report.numbers import NOT_AVAILABLE
from pages.ui.columns import formatted
from pages.ui.labelling import variable_labels
from pages.ui.remedies import with_controls
from pages.ui.state import Workspace, workspace
from pages.ui.steps import STEPS, page_file, page_title

_OF_THE_SURVEY = (*STEPS, "tables", "change")
MAX_ROWS_SHOWN = 2000
MAX_FINDINGS_SHOWN = 2
_ROWS_IN_SIGHT = 10


def escape(text: object) -> str:
    """The user's text, or a sentence that holds it, as Markdown that shows it literally."""
    escaped = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(str(text).split()))
    # Addresses are made into links, and :codes: into icons, after the escapes are undone.
    return re.sub(r"(\\[:@](?=\S)|(?i:www)(?=\\\.))", "\\1\u2060", escaped)


def message(said: Finding | InputError | str) -> str:
    """A finding or a refusal as Markdown, with the names of controls in place of recipe keys."""
    text = said if isinstance(said, str) else said.sentences
    return escape(with_controls(workspace().analysis().in_file(text) if workspace().has_sample else text))


def headline(sentence: str) -> None:
    """The page's result in one sentence of plain text."""
    st.markdown(f"##### {escape(sentence)}", anchors=False)


def link(page: str, label: str | None = None) -> None:
    st.page_link(page_file(page), label=label or f"Go to {page_title(page)}", icon=":material/arrow_forward:")


def refusal(error: InputError) -> None:
    st.error(message(error), icon=":material/error:")
    if fixes := _on_offer(error.fixes):
        with st.container(horizontal=True):
            _buttons(fixes)
    if error.step is not None and error.step != st.session_state.get("page"):
        link(error.step, f"Mend this in {page_title(error.step)}")


@contextmanager
def refusals() -> Iterator[None]:
    """Show a refusal in place of the block's results, and go on with the rest of the page."""
    try:
        yield
    except InputError as error:
        refusal(error)


def findings(found: Iterable[Finding]) -> None:
    """The first warnings in the open, and the rest folded away."""
    ordered = sorted(dict.fromkeys(found), key=lambda finding: finding.severity == "note")
    open_count = min(MAX_FINDINGS_SHOWN, sum(finding.severity == "warning" for finding in ordered))
    each_finding(ordered[:open_count])
    if rest := ordered[open_count:]:
        noun = "more finding" if open_count else "note"
        with st.expander(counted(len(rest), noun), icon=":material/info:"):
            each_finding(rest)


def findings_in_brief(found: Iterable[Finding]) -> None:
    """For a page short of room: the first warning is shown, with the others and the remedies a click away."""
    ordered = sorted(dict.fromkeys(found), key=lambda finding: finding.severity == "note")
    warnings = [finding for finding in ordered if finding.severity == "warning"]
    if not warnings or len(ordered) == 1:
        findings(ordered)
        return
    lead = f"**{counted(len(warnings), 'warning')}{', the first:' if warnings[1:] else '.'}**"
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.warning(f"{lead} {message(warnings[0].message)}", icon=":material/warning:")
        with st.popover("Details and remedies"), st.container(width=800):
            each_finding(ordered)


def each_finding(found: Iterable[Finding]) -> None:
    for finding in found:
        _finding(finding)


def _finding(finding: Finding) -> None:
    """Beside it stand buttons that apply its fixes, or a link to the page that can."""
    page = st.session_state.get("page")
    fixes = _on_offer(finding.fixes)
    text = message(finding)
    box = partial(st.warning, icon=":material/warning:") if finding.severity == "warning" else st.info
    if not (fixes or (finding.remedy and page in _OF_THE_SURVEY and finding.step != page)):
        box(text)
        return
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        box(text)
        if fixes:
            _buttons(fixes)
        else:
            link(finding.step, page_title(finding.step))


def _on_offer(fixes: Sequence[Fix]) -> Sequence[Fix]:
    # The pages outside the steps have choices of their own, which a change to the recipe would not reach.
    return fixes if st.session_state.get("page") in _OF_THE_SURVEY else ()


def _buttons(fixes: Sequence[Fix]) -> None:
    for fix in fixes:
        st.session_state["remedies"] = count = st.session_state.get("remedies", 0) + 1
        # With the path in its key, a second click cannot land on the remedy that takes this one's place.
        st.button(
            escape(fix.label), key=f"remedy:{count}:{fix.path}", on_click=workspace().set, args=(fix.path, fix.value)
        )


def chart(figure: Any, key: str) -> None:
    st.plotly_chart(
        fitted(variable_labels().figure(figure)),
        key=f"chart:{key}",
        config={"displaylogo": False, "showSendToCloud": False},
    )


def table(
    frame: pd.DataFrame,
    name: str,
    labels: Mapping[str, str] | None = None,
    percent: Collection[str] = (),
    digits: int = 4,
    row_unit: Collection[str] = (),
    one_unit: Collection[str] = (),
    whole: pd.DataFrame | None = None,
) -> None:
    """A table with a download of all its rows and digits as `name`.csv, which must be unique on the page.

    `labels` picks and names the columns to show. `percent` lists the columns that hold shares, and `row_unit`
    those whose unit changes from row to row, which are rounded row by row. Those in `one_unit` are read
    against one another, and get the same decimals. If `frame` is one part of a result, the download has `whole`.
    """
    labels = labels or {column: column for column in frame.columns}
    shown, config = formatted(
        variable_labels().frame(frame[:MAX_ROWS_SHOWN]), labels, percent, digits, row_unit, one_unit
    )
    st.dataframe(shown, hide_index=True, column_config=config, placeholder=NOT_AVAILABLE)
    saved = frame if whole is None else whole
    rest = f" (all {len(saved):,} rows)" if len(saved) > min(len(frame), _ROWS_IN_SIGHT) else ""
    st.download_button(
        f"Download table{rest}",
        lambda: csv_bytes(saved),
        f"{name}.csv",
        "text/csv",
        key=f"download:{name}",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )


@st.fragment
def method(markdown: str) -> None:
    """The fold with the formula and its source. Typesetting is slow, so it waits until the fold is opened."""
    key = f"method:{zlib.crc32(markdown.encode())}"
    box = st.expander("How this is computed", icon=":material/function:", key=key, on_change="rerun")
    if box.open:
        # A formula of several lines is typeset only if its dollar signs have lines of their own.
        box.markdown(re.sub(r"\$\$\s*(.*?)\s*\$\$", r"$$\n\1\n$$", markdown, flags=re.DOTALL))


def fold(work: Workspace, label: str, icon: str, fill: Callable[[Workspace], None]) -> None:
    """Its widgets are built only while it is open."""
    box = st.expander(label, icon=f":material/{icon}:", key=f"fold:{label}", on_change="rerun")
    if box.open:
        with box, refusals():
            fill(work)


def tabs(key: str, labels: Sequence[str]) -> Sequence[Any]:
    """Tabs of which only the one with a true `.open` should be filled."""
    return st.tabs(labels, key=f"tabs:{key}", on_change="rerun")


def parts_in_tabs(key: str, parts: Mapping[str, Callable[[Workspace], None]], work: Workspace) -> None:
    """A tab for each part. Only the open one runs, and its refusal stays inside it."""
    for tab, part in zip(tabs(key, list(parts)), parts.values(), strict=True):
        if tab.open:
            with tab, refusals(), st.spinner("Computing…"):
                part(work)


@contextmanager
def progress(pause: float = 0.0) -> Iterator[Progress]:
    """A progress callback whose bar goes when the block ends.

    Each move makes the browser go over the whole page. So give a `pause` in seconds where most steps take no time.
    """
    place, shown = st.empty(), time.monotonic()

    def report(share: float, work: str) -> None:
        nonlocal shown
        if time.monotonic() - shown >= pause:
            place.progress(min(max(share, 0.0), 1.0), escape(work))
            shown = time.monotonic()

    try:
        yield report
    finally:
        place.empty()
