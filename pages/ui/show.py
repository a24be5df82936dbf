"""How every page shows sentences, refusals, findings, charts and tables."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import streamlit as st

from calimp_core.analysis.outputs import Progress
from calimp_core.errors import Finding, InputError, counted
from calimp_core.files.writing import csv_bytes
from calimp_core.report.numbers import NOT_AVAILABLE, decimals_for
from pages.ui.steps import page_file, page_title

MAX_ROWS_SHOWN = 2000
MAX_FINDINGS_SHOWN = 2


def escape(text: object) -> str:
    """The user's text, or a sentence that holds it, as Markdown that shows it literally."""
    escaped = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(str(text).split()))
    # Addresses are made into links, and :codes: into icons, after the escapes are undone.
    return re.sub(r"(\\[:@](?=\S)|(?i:www)(?=\\\.))", "\\1\u2060", escaped)


def headline(sentence: str) -> None:
    """The page's result in one sentence of plain text."""
    st.markdown(f"##### {escape(sentence)}", anchors=False)


def link(page: str, label: str | None = None) -> None:
    st.page_link(page_file(page), label=label or f"Go to {page_title(page)}", icon=":material/arrow_forward:")


def refusal(error: InputError) -> None:
    st.error(escape(error), icon=":material/error:")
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
    for finding in ordered[:open_count]:
        st.warning(escape(finding), icon=":material/warning:")
    if rest := ordered[open_count:]:
        noun = "more finding" if open_count else "note"
        with st.expander(counted(len(rest), noun), icon=":material/info:"):
            for finding in rest:
                (st.warning if finding.severity == "warning" else st.info)(escape(finding))


def chart(figure: Any, key: str) -> None:
    st.plotly_chart(figure, key=f"chart:{key}", config={"displaylogo": False, "showSendToCloud": False})


def table(
    frame: pd.DataFrame,
    name: str,
    labels: Mapping[str, str] | None = None,
    percent: Collection[str] = (),
    digits: int = 4,
) -> None:
    """A table with a download of all its rows and digits as `name`.csv, which must be unique on the page.

    `labels` picks and names the columns to show. `percent` lists the columns that hold shares.
    """
    labels = labels or {column: column for column in frame.columns}
    shown = frame.head(MAX_ROWS_SHOWN)[[column for column in labels if column in frame.columns]]
    config = {}
    for column in shown.columns:
        values = shown[column]
        if column in percent:
            shown = shown.assign(**{column: 100 * values})
            config[column] = st.column_config.NumberColumn(labels[column], format="%.1f%%")
        elif pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
            places = decimals_for(values.to_numpy(dtype=float), digits)
            config[column] = st.column_config.NumberColumn(labels[column], format=f"%,.{places}f")
        else:
            config[column] = st.column_config.Column(labels[column])
    st.dataframe(shown, hide_index=True, column_config=config, placeholder=NOT_AVAILABLE)
    rest = f" (all {len(frame):,} rows)" if len(frame) > len(shown) else ""
    st.download_button(
        f"Download table{rest}",
        lambda: csv_bytes(frame),
        f"{name}.csv",
        "text/csv",
        key=f"download:{name}",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )


def method(markdown: str) -> None:
    """The fold with the formula and its source."""
    with st.expander("How this is computed", icon=":material/function:"):
        st.markdown(markdown)


def tabs(key: str, labels: Sequence[str]) -> Sequence[Any]:
    """Tabs of which only the one with a true `.open` should be filled."""
    return st.tabs(labels, key=f"tabs:{key}", on_change="rerun")


@contextmanager
def progress() -> Iterator[Progress]:
    """A progress callback whose bar appears when first called and goes when the block ends."""
    place = st.empty()

    def report(share: float, work: str) -> None:
        place.progress(min(max(share, 0.0), 1.0), escape(work))

    try:
        yield report
    finally:
        place.empty()
