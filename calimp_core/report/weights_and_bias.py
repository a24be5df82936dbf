"""The diagnostics of weights and bias in words."""

import math

import pandas as pd

from calimp_core.design.sample import Sample
from calimp_core.diagnostics.sensitivity import Sensitivity
from calimp_core.diagnostics.subjects import all_responded
from calimp_core.errors import quoted
from calimp_core.report.estimates import subject
from calimp_core.report.numbers import NOT_AVAILABLE, decimals_by_error, number, percent

CANNOT_BE_ESTIMATED = (
    "The bias in a study variable cannot be estimated from the sample, since the nonrespondents' values are unknown. "
    "These checks show only what the auxiliary variables reveal."
)
INDICATORS = {
    "response_rate": ("Response rate", "Weighted by the design"),
    "r_indicator": ("R-indicator", "1 if all are equally likely to respond; adjusted for chance"),
    "r_indicator_unadjusted": ("R-indicator, unadjusted", "Falls by chance with every column of the model"),
    "propensity_cv": ("CV of the propensities", "The most bias, in standard deviations, that the model can explain"),
    "imbalance": ("Imbalance", "0 if the respondents' means of the model equal the sample's"),
    "h3": ("H3", "The most that reweighting can move any mean, in standard deviations"),
    "h1": ("H1", "How far reweighting moves this variable's mean, in standard deviations"),
}


def weights_sentence(summary: pd.DataFrame) -> str:
    """From the overall rows of the summary."""
    rows = summary[summary["group"] == ""].set_index("weight")
    final, design = rows.loc["w"], rows.loc["d"]
    low, high = number(final["min"], 3), number(final["max"], 3)
    spread = f"are all {high}" if low == high else f"run from {low} to {high}"
    return (
        f"The {int(final['units']):,} weights {spread}. Kish's design effect is "
        f"{number(final['design_effect'], decimals=2)} ({number(design['design_effect'], decimals=2)} before "
        f"weighting), for an effective sample size of {number(final['effective_size'], decimals=0)} and a "
        f"weighting efficiency of {percent(1 / final['design_effect'])}."
    )


def bias_sentence(indicators: pd.DataFrame, hold_out: pd.DataFrame, sample: Sample) -> str:
    rows = indicators.set_index("indicator")
    rate, value = rows.at["response_rate", "value"], rows.at["r_indicator", "value"]
    if not rate < 1 - 1e-12:
        response = "The file holds respondents only." if math.isnan(rate) else f"{all_responded(sample)}."
    else:
        representative = "" if math.isnan(value) else f" and the model's R-indicator is {number(value, decimals=2)}"
        counting = ", counting overcoverage that responded," if sample.response.overcoverage.any() else ""
        response = f"The weighted response rate{counting} is {percent(rate, 1)}{representative}."
    tested = hold_out.loc[hold_out["note"] == "", "variable"].nunique()
    if large := list(hold_out.loc[hold_out["large"], "variable"].unique()):
        return f"{response} The weights leave a clear bias in {quoted(large, 3)}."
    checked = "the one hold-out variable" if tested == 1 else f"the {tested:,} hold-out variables"
    return f"{response} No clear bias is left in {checked}." if tested else response


def steps_sentence(steps: pd.DataFrame) -> str:
    """From the steps of one estimate."""
    first, last = steps.iloc[0], steps.iloc[-1]
    places = decimals_by_error(last["se"])
    start, end = (number(row["estimate"], decimals=places) for row in (first, last))
    if len(steps) == 1:
        return f"No term enters the weights, so the {subject(last['name'], last['statistic'])} stays at {end}."
    sentence = f"Weighting moves the {subject(last['name'], last['statistic'])} from {start} to {end}"
    if not last["se"] > 0 or math.isnan(first["estimate"]):
        return f"{sentence}."
    return (
        f"{sentence}, by {number(abs(last['estimate'] - first['estimate']) / last['se'], decimals=1)} standard errors."
    )


def tipping_sentence(found: Sensitivity) -> str:
    below, above = (number(abs(point), 2) for point in found.tipping_points)
    sides = [f"{size} {side}" for size, side in ((below, "below"), (above, "above")) if size != NOT_AVAILABLE]
    if sides and below == above:
        sides = [f"{below} below", "above"]
    start = f"Unobserved values of {found.variable} make up {percent(found.missing_share)} of the population."
    if not sides:
        return f"{start} No difference between them and similar respondents takes the value out of the interval."
    nearest = min(abs(point) for point in found.tipping_points if not math.isnan(point))
    return (
        f"{start} The interval stops covering if they lie on average {' or '.join(sides)} those of similar respondents "
        f"({number(nearest / found.sd, 2)} standard deviations)."
    )


def scenario_sentence(found: Sensitivity, difference: float) -> str:
    places = decimals_by_error(found.high - found.low)
    value, low, high = (number(each, decimals=places) for each in (found.value(difference), found.low, found.high))
    verdict = "inside" if found.covers(difference) else "outside"
    return f"At the chosen difference the value would be {value}, {verdict} the interval from {low} to {high}."
