"""Sentences about the choice of auxiliary variables."""

import pandas as pd

from calimp_core.analysis import diagnostics
from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.suggestion import Suggestion
from calimp_core.auxiliary.model import model_text
from calimp_core.diagnostics.response import why_no_response_analysis
from calimp_core.errors import counted, listing, quoted
from calimp_core.files.columns import number_label
from calimp_core.recipe.recode import RecodeSpec
from calimp_core.report.numbers import decimals_for, number, percent


def response_sentence(analysis: Analysis) -> str:
    if reason := why_no_response_analysis(analysis.sample):
        return reason
    overall = f"The weighted response rate is {percent(diagnostics.overall_rate(analysis), 1)}"
    name = diagnostics.strongest_candidate(analysis)
    if name is None:
        return f"{overall}. No candidate explains more of response than chance would."
    rates = diagnostics.response_rates(analysis)
    rows = rates[rates["variable"] == name].sort_values("weighted_rate", kind="stable")
    low, high = (f"{percent(row['weighted_rate'])} ({row['category']})" for row in (rows.iloc[0], rows.iloc[-1]))
    return f"{overall}, and varies most with {name}: from {low} to {high}."


def domains_sentence(domains: pd.DataFrame) -> str:
    missed, in_sample = domains["identified"] == "no", int((domains["identified"] == "sample").sum())
    sentence = f"The model identifies {(~missed).sum():,} of {counted(len(domains), 'domain')}"
    sentence += f", {in_sample:,} of them at the sample level only." if in_sample else "."
    return (
        f"{sentence} It misses categories of {listing(domains['by'][missed].unique().tolist())}."
        if missed.any()
        else sentence
    )


def suggestion_sentence(suggestion: Suggestion, criterion: str) -> str:
    steps = suggestion.steps
    first, last = steps.iloc[0], steps.iloc[-1]
    if steps["p_value"].isna().all():
        sentence = f"No candidate passed the guards, so the model stays at {model_text(suggestion.terms[1:] or [()])}."
    else:
        sentence = (
            f"The suggested model has {counted(len(steps) - 1, 'term')}, "
            f"and reaches {criterion} = {number(last[criterion.lower()], 3)}."
        )
    if suggestion.followed is None or len(steps) == 1:
        return sentence
    before, after = (number(row["estimate"], decimals=decimals_for(steps["estimate"])) for row in (first, last))
    return f"{sentence} It moves the mean of {suggestion.followed} from {before} to {after}."


def recode_sentence(spec: RecodeSpec) -> str:
    changes = [f"{spec.quantiles} groups of about equal size"] if spec.quantiles else []
    changes += [f"cut at {listing([number_label(cut) for cut in spec.cuts], 12)}"] if spec.cuts else []
    changes += [f'{quoted(old)} as "{new}"' for new, old in spec.merge.items()]
    subject = f"{spec.name}, from {spec.variable}" if spec.name else spec.variable
    return f"{subject}: {listing(changes)}."
