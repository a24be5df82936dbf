"""What the pages call statistics and estimates."""

from collections.abc import Sequence
from typing import get_args

from calimp_core.estimation.statistics import statistics
from calimp_core.recipe.estimate import EstimateSpec, StatisticName
from calimp_core.report.estimates import subject
from pages.ui.labelling import variable_labels

STATISTICS = {name: statistics()[name].label for name in get_args(StatisticName)}


def estimate_names(specs: Sequence[EstimateSpec]) -> dict[int, str]:
    """What every page's picker calls the estimates."""
    labels = variable_labels()
    return {
        index: f"{index + 1}. {subject(labels.text(spec.title), spec.statistic, spec.where, spec.probability)}"
        + (f"{',' * bool(spec.where)} by {labels.text(', '.join(spec.by))}" if spec.by else "")
        for index, spec in enumerate(specs)
    }
