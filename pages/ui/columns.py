"""How a table's columns are rounded and sized on a page."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from calimp_core.estimation.statistics import statistics
from calimp_core.linalg.arrays import Vector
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
    given = {column: frame[column] for column in labels if column in frame.columns}
    by_row = [column for column in row_unit if column in given]
    places = row_decimals(frame, by_row, digits) if by_row else []
    shown, config, is_mixed = dict[str, Any](), dict[str, Any](), len(set(places)) > 1
    naming = [column for column in (*NAMING_COLUMNS, "category", "candidate", "other") if column in given]
    for column, values in given.items():
        label = labels[column]
        if column in percent:
            # A precise estimate's standard error must not read 0.0%.
            common = min(max(max(places) - 2, 1), 3) if column in by_row and places else 1
            shown[column] = _without_minus_zero(100 * _numbers(values), common)
            config[column] = st.column_config.NumberColumn(label, format=f"%.{common}f%%")
        elif column in by_row and is_mixed:
            shown[column], config[column] = _numbers(values), st.column_config.NumberColumn(label)
        elif pd.api.types.is_bool_dtype(values):
            # The grid's tick boxes are faint, and look as if they could be ticked.
            shown[column], config[column] = values.map({True: "yes", False: "no"}).array, st.column_config.Column(label)
        elif pd.api.types.is_numeric_dtype(values):
            peers = [_numbers(given[name]) for name in (one_unit if column in one_unit else [column]) if name in given]
            common = places[0] if column in by_row and places else decimals_for(peers, digits)
            common = _DECIMALS.get(column, common)
            is_float = values.dtype.kind == "f"
            shown[column] = _without_minus_zero(_numbers(values), common) if is_float else values.array
            config[column] = st.column_config.NumberColumn(label, format=f"%,.{common}f")
        elif column in naming:
            whole = _texts(values)
            known = [text for text in whole if text is not None]
            variables, texts = readable(known, _LETTERS_OF_NAMES[min(len(naming), 3) - 1])
            shown[column] = [None if text is None else texts[text] for text in whole]
            heading = shortened([variables], _LETTERS_OF_NAMES[-1])[0] if variables and column != "versus" else label
            config[column] = st.column_config.Column(heading, width=_width(shown[column]))
        else:
            shown[column], config[column] = values.array, st.column_config.Column(label, width=_width(_texts(values)))
    table = pd.DataFrame(shown, copy=False)
    by_row = [name for name in by_row if name not in percent]
    return _rounded_by_row(table, by_row, places) if is_mixed else table, config


def _numbers(values: pd.Series) -> Vector:
    return values.to_numpy(float, na_value=np.nan)


def _texts(values: pd.Series) -> list[str | None]:
    return [None if value is None else str(value) for value in values.to_numpy(object, na_value=None)]


def _without_minus_zero(values: Vector, decimals: int) -> Vector:
    return np.where((values >= -0.5 * 10.0**-decimals) & (values <= 0), 0.0, values)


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
    largest = np.fmax.reduce(np.abs([_numbers(frame[column]) for column in columns]))
    errors = frame["se"] if "se" in frame else np.full(len(frame), np.nan)
    return [
        decimals_for([float(f"{size:.7g}")], digits) if own is None else own
        for own, size in zip(decimals_by_statistic(frame, errors, largest), largest, strict=True)
    ]


def _width(texts: Sequence[str | None]) -> int | None:
    """The grid sizes a column for its usual entries, and would cut off one that is much longer."""
    lengths = [len(text) for text in texts if text is not None]
    if not lengths or max(lengths) <= max(20, 1.5 * sum(lengths) / len(lengths)):
        return None
    return pixels_for(max(lengths))


def pixels_for(letters: int) -> int:
    return min(int(_PIXELS_A_LETTER * letters) + _PADDING, _WIDEST)
