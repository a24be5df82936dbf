"""Estimates in words. Each sentence takes one row of the estimates table."""

import math

import numpy as np
import pandas as pd

from calimp_core.errors import listing
from calimp_core.estimation.statistics import statistics
from calimp_core.report.numbers import decimals_by_error, number, percent
from calimp_core.report.short_labels import readable, variable_and_category

ROUNDING = 1e-9
_SOURCES = {
    "var_sampling": "sampling",
    "var_nonresponse": "nonresponse",
    "var_imputation": "imputation",
    "var_mixed": "mixed",
}


def subject(name: str, statistic: str, where: str | None = None, probability: float | None = None) -> str:
    """Such as `mean of income where age >= 16`."""
    kind, where = statistics()[statistic], where if isinstance(where, str) else ""
    name = name.replace(f" (where {where})", "")
    if "category" in kind.own_keys() and "using" not in kind.own_keys() and (sides := variable_and_category(name)):
        name = f"“{sides[1]}” in “{sides[0]}”"
    words = kind.in_words(name, None if pd.isna(probability) else probability)
    return f"{words} where {where}" if where and where not in name else words


def subject_of(row: pd.Series) -> str:
    return subject(row["name"], row["statistic"], row.get("where"), row.get("probability"))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_per_cent(row: pd.Series) -> bool:
    return statistics()[row["statistic"]].in_per_cent


def figure_like(row: pd.Series, value: float, unit: str = "%") -> str:
    """A figure on the estimate's scale, to the digits that its standard error warrants."""
    if not in_per_cent(row) or math.isnan(value):
        return number(value, decimals=decimals_by_error(row["se"]))
    return number(100 * value, decimals=decimals_by_error(100 * row["se"])) + unit


def estimate_sentence(row: pd.Series) -> str:
    if math.isnan(row["estimate"]):
        return f"The {subject_of(row)} cannot be estimated."
    value, se = figure_like(row, row["estimate"]), figure_like(row, row["se"], " points")
    among = " among those who answered" if row.get("gaps") == "exclude" else ""
    sentence = f"The {subject_of(row)} is {value}{among}, with standard error {se}."
    if not row["var_total"] > 0 or math.isnan(row["var_sampling"]):
        return sentence
    shares = {word: row[part] / row["var_total"] for part, word in _SOURCES.items()}
    parts = [f"{percent(share)} {word}" for word, share in shares.items() if abs(share) > ROUNDING]
    return f"{sentence} Its variance is {listing(parts)}."


def interval_sentence(row: pd.Series, level: float) -> str | None:
    if not row["ci_high"] > row["ci_low"]:
        return None
    low, high = (figure_like(row, row[limit]) for limit in ("ci_low", "ci_high"))
    return f"The {100 * level:g}% interval runs from {low} to {high}."


def without_rounding_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """The whole table, with 0 where the mixed part or the model bias is zero but for rounding."""
    bias, ratio, mixed, se, total = (
        rows[name].to_numpy(float) for name in ("model_bias", "bias_ratio", "var_mixed", "se", "var_total")
    )
    no_bias, no_mixed = np.abs(bias) < ROUNDING * se, np.abs(mixed) < ROUNDING * total
    return rows.assign(
        var_mixed=np.where(no_mixed, 0.0, mixed),
        model_bias=np.where(no_bias, 0.0, bias),
        bias_ratio=np.where(no_bias, 0.0, ratio),
    )


def naive_sentence(row: pd.Series) -> str | None:
    """How wrong the interval would be if imputed values were taken as observed; None if nothing was imputed."""
    if not (row["var_imputation"] > 0 and row["var_total"] > 0 and row["var_naive"] >= 0):
        return None
    ratio = math.sqrt(row["var_naive"] / row["var_total"])
    verdict = f"{percent(1 - ratio, 1)} too short" if ratio < 1 else f"{percent(ratio - 1, 1)} too long"
    return f"Taking the imputed values as observed would make the interval {verdict}."


def differences_sentence(rows: pd.DataFrame, level: float) -> str:
    """Takes all the differences of one result."""
    clear, interval = (rows["ci_low"] > 0) | (rows["ci_high"] < 0), f"{100 * level:g}% interval"
    if len(rows) > 1:
        pairs = f"{clear.sum() or 'none'} of the {len(rows):,} pairs of domains"
        return f"In {pairs}, the {interval} of the difference excludes 0."
    row = rows.iloc[0]
    value, se = (figure_like(row, row[key], " points") for key in ("estimate", "se"))
    one, other = readable([row["domain"], row["versus"]], 200)[1].values()
    sentence = f"The difference, “{one}” less “{other}”, is {value}, with standard error {se}."
    if math.isnan(row["ci_low"]):
        return sentence
    return f"{sentence} Its {interval} {'excludes' if clear.iloc[0] else 'includes'} 0."
