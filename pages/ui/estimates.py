"""What the pages call statistics and estimates."""

from collections.abc import Sequence
from typing import get_args

from calimp_core.estimation.statistics import statistics
from calimp_core.recipe.estimate import EstimateSpec, StatisticName
from calimp_core.report.estimates import subject

STATISTICS = {name: statistics()[name].label for name in get_args(StatisticName)}


def estimate_names(specs: Sequence[EstimateSpec]) -> dict[int, str]:
    """What every page's picker calls the estimates."""
    return {
        index: f"{index + 1}. {subject(spec.title, spec.statistic, spec.where, spec.probability)}"
        + (f"{',' * bool(spec.where)} by {', '.join(spec.by)}" if spec.by else "")
        for index, spec in enumerate(specs)
    }
