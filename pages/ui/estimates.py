"""What the pages call statistics and estimates."""

from collections.abc import Sequence

from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.report.estimates import subject

STATISTICS = {
    "total": "Total",
    "mean": "Mean",
    "proportion": "Proportions",
    "count": "Count",
    "ratio": "Ratio",
    "median": "Median",
    "quantile": "Quantile",
    "expression": "Function of totals",
}


def estimate_names(specs: Sequence[EstimateSpec]) -> dict[int, str]:
    """What every page's picker calls the estimates."""
    return {
        index: f"{index + 1}. {subject(spec.title, spec.statistic, spec.where, spec.probability)}"
        + (f"{',' * bool(spec.where)} by {', '.join(spec.by)}" if spec.by else "")
        for index, spec in enumerate(specs)
    }
