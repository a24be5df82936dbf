"""Estimates in words. Each function takes one row of the estimates table."""

import math

import pandas as pd

from calimp_core.errors import listing
from calimp_core.report.numbers import decimals_for, number, percent

_SOURCES = {
    "var_sampling": "sampling",
    "var_nonresponse": "nonresponse",
    "var_imputation": "imputation",
    "var_mixed": "mixed",
}


def subject(name: str, statistic: str) -> str:
    return name if statistic == "expression" or name == statistic else f"{statistic} of {name}"


def estimate_sentence(row: pd.Series) -> str:
    places = decimals_for([row["se"]], 2) if row["se"] > 0 else None
    value, se = number(row["estimate"], decimals=places), number(row["se"], decimals=places)
    sentence = f"The {subject(row['name'], row['statistic'])} is {value}, with standard error {se}."
    if not row["var_total"] > 0 or math.isnan(row["var_sampling"]):
        return sentence
    shares = [
        f"{percent(row[part] / row['var_total'])} {word}" for part, word in _SOURCES.items() if abs(row[part]) > 0
    ]
    return f"{sentence} Its variance is {listing(shares)}."


def naive_sentence(row: pd.Series) -> str | None:
    """How wrong the interval would be if imputed values were taken as observed; None if nothing was imputed."""
    if not (row["var_imputation"] > 0 and row["var_total"] > 0 and row["var_naive"] >= 0):
        return None
    ratio = math.sqrt(row["var_naive"] / row["var_total"])
    verdict = f"{percent(1 - ratio, 1)} too short" if ratio < 1 else f"{percent(ratio - 1, 1)} too long"
    return f"Taking the imputed values as observed would make the interval {verdict}."
