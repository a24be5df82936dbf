"""A simulation's results in words, and as a table that carries its Monte Carlo errors."""

import math

import numpy as np
import pandas as pd

from calimp_core.report.numbers import NOT_AVAILABLE, decimals_for, number, percent

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def lab_sentence(rows: pd.DataFrame, runs: int) -> str:
    """`rows` is the summary of one target. Names the treatments whose intervals cover least and most often."""
    ranked = rows.dropna(subset="coverage").sort_values("coverage", kind="stable")
    if ranked.empty:
        return f"In {runs:,} samples, no treatment gave estimates for this domain."
    least, most = ranked.iloc[0], ranked.iloc[-1]
    # A refused run has no interval, so it is in none of the shares.
    fewest = int(min(least["runs"], most["runs"]))
    samples = f"{runs:,} samples" + (f", up to {runs - fewest:,} of them without an estimate" if fewest < runs else "")
    sentence = f"In {samples}, {percent(least['coverage'])} of the intervals cover the truth under {_of(least)}"
    return f"{sentence}." if len(ranked) == 1 else f"{sentence}, and {percent(most['coverage'])} under {_of(most)}."


def _of(row: pd.Series) -> str:
    truth = abs(row["true_value"])
    return f"“{row['treatment']}” (bias {percent(row['bias'] / truth, 1) if truth else number(row['bias'])})"


def with_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """Each measure as `figure ± Monte Carlo error`, with large ones scaled by a power of ten."""
    table = {"Treatment": rows["treatment"].tolist()}
    for key, label in (("bias", "Bias"), ("variance", "Variance"), ("rmse", "Root MSE")):
        size = rows["variance" if key == "variance" else "rmse"].max()
        power = 3 * (int(math.log10(size)) // 3) if size >= 1e6 else 0
        unit = f" (×10{str(power).translate(_SUPERSCRIPTS)})" if power else ""
        values, errors = rows[key] / 10.0**power, rows[f"{key}_mc_error"] / 10.0**power
        decimals = decimals_for(errors, 2)
        table[label + unit] = [_pair(value, error, decimals) for value, error in zip(values, errors, strict=True)]
        if key == "bias" and rows["approximate_bias"].notna().any():
            table[f"Bias in theory{unit}"] = [
                number(b / 10.0**power, decimals=decimals) for b in rows["approximate_bias"]
            ]
    for key, label in (("variance_bias", "Bias of variance estimator (%)"), ("coverage", "Coverage (%)")):
        table[label] = [_pair(100 * row[key], 100 * row[f"{key}_mc_error"], 1) for _, row in rows.iterrows()]
    return pd.DataFrame(table)


def _pair(value: float, error: float, decimals: int) -> str:
    if np.isnan(value):
        return NOT_AVAILABLE
    return f"{number(value, decimals=decimals)} ± {number(error, decimals=decimals)}"
