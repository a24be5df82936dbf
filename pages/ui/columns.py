"""How a table's columns are rounded and sized on a page."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from calimp_core.estimation.statistics import statistics
from calimp_core.report.labels import NAMING_COLUMNS
from calimp_core.report.numbers import decimals_for, number
from calimp_core.report.short_labels import readable, shortened
from calimp_core.report.tables import decimals_by_statistic

IN_ITS_UNIT = ("estimate", "true_value", "se", "ci_low", "ci_high")
_DECIMALS = {"deff": 2}
_PIXELS_A_LETTER, _PADDING, _WIDEST = 6.4, 24, 480
# For each of one, two or more columns that name the rows. The numbers need the rest of the width.
_LETTERS_OF_NAMES = (56, 36, 30)


def formatted(
    frame: pd.DataFrame,
    labels: Mapping[str, str],
    percent: Collection[str],
    digits: int,
    row_unit: Collection[str],
    one_unit: Collection[str] = (),
) -> tuple[Any, dict[str, Any]]:
    """The columns to show, and their configuration for `st.dataframe`."""
    shown = frame[[column for column in labels if column in frame.columns]].reset_index(drop=True)
    by_row = [column for column in row_unit if column in shown.columns]
    places = row_decimals(frame, by_row, digits) if by_row else []
    config, is_mixed = {}, len(set(places)) > 1
    naming = [column for column in (*NAMING_COLUMNS, "category", "candidate", "other") if column in shown.columns]
    for column in shown.columns:
        values, label = shown[column], labels[column]
        if column in percent:
            # A precise estimate's standard error must not read 0.0%.
            common = min(max(max(places) - 2, 1), 3) if column in by_row and places else 1
            shown = shown.assign(**{column: _without_minus_zero(100 * values, common)})
            config[column] = st.column_config.NumberColumn(label, format=f"%.{common}f%%")
        elif column in by_row and is_mixed:
            shown = shown.assign(**{column: values.astype(float)})
            config[column] = st.column_config.NumberColumn(label)
        elif pd.api.types.is_bool_dtype(values):
            # The grid's tick boxes are faint, and look as if they could be ticked.
            shown = shown.assign(**{column: values.map({True: "yes", False: "no"})})
            config[column] = st.column_config.Column(label)
        elif pd.api.types.is_numeric_dtype(values):
            peers = shown[shown.columns.intersection(list(one_unit))] if column in one_unit else values
            common = places[0] if column in by_row and places else decimals_for(peers.to_numpy(dtype=float), digits)
            common = _DECIMALS.get(column, common)
            shown = shown.assign(**{column: _without_minus_zero(values, common)})
            config[column] = st.column_config.NumberColumn(label, format=f"%,.{common}f")
        elif column in naming:
            variables, texts = readable(values.dropna().astype(str), _LETTERS_OF_NAMES[min(len(naming), 3) - 1])
            shown = shown.assign(**{column: values.astype(str).map(texts)})
            heading = shortened([variables], _LETTERS_OF_NAMES[-1])[0] if variables and column != "versus" else label
            config[column] = st.column_config.Column(heading, width=_width(shown[column]))
        else:
            config[column] = st.column_config.Column(label, width=_width(values))
    return _rounded_by_row(
        shown, [name for name in by_row if name not in percent], places
    ) if is_mixed else shown, config


def _without_minus_zero(values: pd.Series, decimals: int) -> pd.Series:
    return values.mask(values.between(-0.5 * 10.0**-decimals, 0).fillna(False), 0)


def _rounded_by_row(frame: pd.DataFrame, columns: list[str], places: list[int]) -> Any:
    """A column's configuration has one format. A style gives each cell its own, and it still sorts as a number."""
    styled = frame.style
    for decimals in set(places):
        rows = [row for row, own in enumerate(places) if own == decimals]
        styled = styled.format(partial(number, decimals=decimals), subset=(rows, columns))
    return styled


def as_per_cent(rows: pd.DataFrame, columns: Collection[str] = IN_ITS_UNIT) -> tuple[str, ...]:
    """The columns, if all the rows are of statistics that read in per cent; else none."""
    return tuple(columns) if all(statistics()[name].in_per_cent for name in rows["statistic"].unique()) else ()


def without_blank(frame: pd.DataFrame, labels: Mapping[str, str]) -> dict[str, str]:
    """The labels, less those of text columns that hold nothing."""
    return {column: label for column, label in labels.items() if column in frame and not frame[column].eq("").all()}


def row_decimals(frame: pd.DataFrame, columns: list[str], digits: int) -> list[int]:
    """Two digits of the smallest standard error of the same statistic, or else `digits` of the largest figure."""
    largest = frame[columns].astype(float).abs().max(axis=1)
    errors = frame["se"] if "se" in frame else pd.Series(float("nan"), frame.index)
    return [
        decimals_for([float(f"{size:.7g}")], digits) if own is None else own
        for own, size in zip(decimals_by_statistic(frame, errors, largest), largest, strict=True)
    ]


def _width(values: pd.Series) -> int | None:
    """The grid sizes a column for its usual entries, and would cut off one that is much longer."""
    lengths = values.astype(str).str.len()
    if not lengths.max() > max(20, 1.5 * lengths.mean()):
        return None
    return min(int(_PIXELS_A_LETTER * lengths.max()) + _PADDING, _WIDEST)
