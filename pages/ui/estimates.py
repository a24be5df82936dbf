"""What the pages call statistics and estimates."""

from collections.abc import Sequence
from typing import get_args

from calimp_core.estimation.statistics import statistics
from calimp_core.recipe.estimate import EstimateSpec, StatisticName
from calimp_core.report.estimates import subject
from calimp_core.report.short_labels import shortened
from pages.ui.labelling import variable_labels

_TITLE_LETTERS, _DOMAIN_LETTERS = 38, 26
STATISTICS = {name: statistics()[name].label for name in get_args(StatisticName)}


def estimate_names(specs: Sequence[EstimateSpec]) -> dict[int, str]:
    """What every page's picker calls the estimates."""
    labels = variable_labels()
    # Cut here, since a picker would cut away the middle, where the variable ends and the domains begin.
    titles = shortened([labels.text(spec.title) for spec in specs], _TITLE_LETTERS)
    domains = shortened([labels.text(", ".join(spec.by)) for spec in specs], _DOMAIN_LETTERS)
    return {
        index: f"{index + 1}. {subject(title, spec.statistic, spec.where, spec.probability)}"
        + (f"{',' * bool(spec.where)} by {by}" if by else "")
        for index, (spec, title, by) in enumerate(zip(specs, titles, domains, strict=True))
    }
