"""Missing items and their imputation in words."""

from collections.abc import Mapping

import pandas as pd

from calimp_core.errors import counted, listing
from calimp_core.imputation.result import Completed
from calimp_core.report.numbers import percent


def missing_sentence(by_variable: pd.DataFrame) -> str:
    gaps = by_variable[by_variable["respondents_missing"] > 0]
    if gaps.empty:
        return "No respondent lacks any value."
    worst = gaps.iloc[0]
    where = "only" if len(gaps) == 1 else f"in {counted(len(gaps), 'variable')}, most often"
    return (
        f"Respondents lack values {where} in {worst['variable']}: "
        f"{worst['respondents_missing']:,} of them, or {worst['share_of_respondents']:.1%}."
    )


def gaps_sentence(gaps: Mapping[str, int]) -> str:
    if not gaps:
        return "No item is missing."
    return f"Items are missing in {listing([f'{name} ({count:,})' for name, count in gaps.items()], 4)}."


def imputation_sentence(completed: Completed) -> str:
    parts = [
        f"{counted(int(variable.imputed.sum()), 'value')} of {name} "
        f"({percent(variable.imputed.sum() / (variable.imputed | variable.observed).sum())})"
        for name, variable in completed.variables.items()
    ]
    return f"Imputed: {listing(parts, 3)}."
