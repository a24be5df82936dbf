"""Sentences on the same estimates under two recipes. They take rows of `analysis.side_by_side`."""

import numpy as np
import pandas as pd

from calimp_core.errors import counted
from calimp_core.report.estimates import ROUNDING, figure_like
from calimp_core.report.numbers import percent


def _change(ratio: float) -> str:
    if abs(ratio - 1) < 0.005:
        return "about as long"
    return f"{percent(abs(ratio - 1))} {'longer' if ratio > 1 else 'shorter'}"


def methods_sentence(row: pd.Series) -> str:
    finer = pd.Series({"statistic": row["statistic"], "se": row["se_after"] / 10})
    published, adjusted = (figure_like(finer, row[f"se_{side}"], " points") for side in ("before", "after"))
    sentence = f"The standard error is {published} by the published method, and {adjusted} by the adjusted one."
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
