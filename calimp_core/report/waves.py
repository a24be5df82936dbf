"""Change and outliers in words. Each sentence takes one row of its table."""

import math

import pandas as pd

from calimp_core.report.estimates import capital, figure_like, subject_of
from calimp_core.report.numbers import number, percent


def change_sentence(row: pd.Series) -> str:
    what = f"The {subject_of(row)}"
    if math.isnan(row["estimate"]):
        return f"{what} cannot be compared with the previous wave."
    span = f"from {figure_like(row, row['before'])} to {figure_like(row, row['now'])}"
    size = figure_like(row, row["estimate"], " points")
    relative = "" if math.isnan(row["relative_change"]) else f" or {percent(row['relative_change'], 1)}"
    return capital(f"{what} went {span}, a change of {size}{relative}.")


def overlap_sentence(row: pd.Series, level: float) -> str:
    if not row["se"] > 0:
        return ""
    limits = " to ".join(figure_like(row, row[key], " points") for key in ("ci_low", "ci_high"))
    verdict = "includes" if row["ci_low"] <= 0 <= row["ci_high"] else "excludes"
    text = f"The {100 * level:g}% interval is {limits}, which {verdict} no change."
    if not abs(row["correlation"]) >= 0.005:
        return text
    own, apart = (figure_like(row, row[key], " points") for key in ("se", "se_independent"))
    correlation = number(row["correlation"], decimals=2)
    return f"{text} The waves correlate at {correlation}, so the standard error is {own} and not {apart}."


def outlier_sentence(row: pd.Series) -> str:
    if math.isnan(adjustment := row.get("outlier_adjustment", math.nan)):
        return ""
    return (
        f"It includes an adjustment for outliers of {figure_like(row, adjustment)}, and its root mean squared "
        f"error is about {figure_like(row, row['mse_robust'] ** 0.5)}. The standard error and interval are those of "
        "the unadjusted estimate."
    )
