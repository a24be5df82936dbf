"""An imputation in words."""

from collections.abc import Mapping

from calimp_core.errors import counted, listing
from calimp_core.imputation.result import Completed
from calimp_core.report.numbers import percent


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
