"""A public-use file, and an estimate from a file without flags, in words."""

import math

import pandas as pd

from calimp_core.errors import counted, listing
from calimp_core.recipe.sample import SampleSpec
from calimp_core.report.estimates import subject
from calimp_core.report.numbers import decimals_by_error, number, percent


def release_sentence(comparison: pd.DataFrame) -> str:
    variables = listing(list(dict.fromkeys(comparison["variable"])))
    errors = (comparison["se_before"] / comparison["target_se"].where(comparison["target_se"] > 0) - 1).dropna()
    factors = ", with the published factors," if (comparison["factor"] != 1).any() else ""
    statistic = comparison["statistic"][0]
    estimates = statistic if len(comparison) == 1 else counted(len(comparison), statistic)
    sentence = (
        f"On this file the ordinary formula{factors} gives your {estimates} "
        f"of {variables} with the right standard {'error' if len(comparison) == 1 else 'errors'}."
    )
    if errors.empty:
        return sentence
    return f"{sentence} Before, it was off by {'up to ' if len(errors) > 1 else ''}{percent(errors.abs().max(), 1)}."


def design_sentence(sample: SampleSpec, rows: int) -> str:
    """The file and the design that a result rests on."""
    source = sample.weight or sample.probability or sample.population_size
    parts = [
        f"weights from {source}",
        f"strata by {listing(sample.strata)}" if sample.strata else "no strata",
        f"clusters by {sample.cluster}" if sample.cluster else "no clusters",
    ]
    return f"From {sample.file}: {counted(rows, 'row')}, with {listing(parts)}."


def flag_free_sentence(row: pd.Series) -> str:
    places = decimals_by_error(row["se"])
    value, low, high = (number(row[column], decimals=places) for column in ("estimate", "ci_low", "ci_high"))
    opening = f"The {subject(row['name'], row['statistic'])} is {value}"
    if math.isnan(row["se"]):
        return f"{opening}, but it has no corrected interval."
    sentence = f"{opening}, with the corrected interval {low} to {high}."
    if not row["se_ratio"] > 0 or abs(row["se_ratio"] - 1) < 1e-9:
        return sentence
    error = 1 / row["se_ratio"] - 1
    return f"{sentence} The naive interval is {percent(abs(error))} too {'short' if error < 0 else 'long'}."
