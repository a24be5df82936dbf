"""Sentences on the same estimates under two recipes. They take rows of `analysis.side_by_side`."""

import numpy as np
import pandas as pd

from calimp_core.errors import counted
from calimp_core.report.estimates import ROUNDING, subject_of
from calimp_core.report.numbers import decimals_by_error, number, percent


def _change(ratio: float) -> str:
    if abs(ratio - 1) < 0.005:
        return "about as long"
    return f"{percent(abs(ratio - 1))} {'longer' if ratio > 1 else 'shorter'}"


def methods_sentence(row: pd.Series) -> str:
    places = decimals_by_error(row["se_after"] / 10)
    published, adjusted = (number(row[f"se_{side}"], decimals=places) for side in ("before", "after"))
    sentence = f"The {subject_of(row)} has the standard error {published} as published, and {adjusted} adjusted."
    if np.isnan(row["length_ratio"]):
        return sentence
    return f"{sentence} The adjusted interval is {_change(row['length_ratio'])}."


def upgrade_sentence(table: pd.DataFrame) -> str:
    moved = ~np.isclose(table["estimate_before"], table["estimate_after"], ROUNDING, 0, equal_nan=True)
    sentence = "No estimate changes."
    if moved.any():
        sentence = f"The upgrade changes {counted(int(moved.sum()), 'estimate')} of {len(table):,}."
    ratios = table["length_ratio"].dropna()
    return f"{sentence} At the median, the intervals become {_change(ratios.median())}." if len(ratios) else sentence
